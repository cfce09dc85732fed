// Every method on one problem. Changing the method is changing one argument.

let k = fundamental(polar_section(), matern52(#{ lengthscale: 0.7, variance: 1 }));
let x = uniform(4000, 2, #{ low: -10, high: 10 });
let parts = dataset(x, gp(k).sample(x) + normal(4000, 2, #{ sd: 0.05 })).split(#{ test: 500 });
let test = parts.test;

let z = region_grid(60);
let methods = [
    exact(), pcg(), sod(#{ subset: 500 }),
    sor(#{ inducing: z }), dtc(#{ inducing: z }), fitc(#{ inducing: z }), pitc(#{ inducing: z }),
    vfe(#{ inducing: z }), svgp(#{ inducing: z }), rff(#{ features: 300 }), ski(#{ grid: 200 }),
];
let model = gp(fundamental(polar_section(), matern52()));
let results = table(methods.map(|method| {
    let post = model.fit(parts.train, method);
    let pred = post.predict(test);
    #{
        method: post.info.method,
        rmse: rmse(pred, test.y),
        nlpd: nlpd(pred, test.y),
        coverage: coverage(pred, test.y),
        equivariance_error: equivariance_error(post, so2(), test.x[0..30]).mean,
        lengthscale: post.params.lengthscale,
        seconds: post.info.seconds,
    }
}), #{ first: ["method", "rmse", "nlpd", "coverage", "seconds"] });

show(results);
show(lines(results, #{ x: "seconds", y: "rmse", by: "method", log_x: true, x_label: "seconds to fit", y_label: "RMSE on noisy targets" }), #{ file: "compare_methods.png" });
