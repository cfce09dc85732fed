let x = uniform(12, 2, #{ low: -2, high: 2 });
let k = fundamental(polar_section(), diagonal([rbf(), matern52(#{ lengthscale: [1, 2] })]));
let data = dataset(x, gp(k).sample(x), #{ noise: uniform(12, #{ high: 0.01 }) });
let model = gp(k, #{ noise: 0.05, mean: |x| x / 4 });
let z = #{ inducing: x[0..4] };
let own = kernel(#{ l: 1, c: bounded(0.3, -1, 1), a: real(0.1) }, |x, y, p| exp(p.a - dist(x, y) / p.l) * [[1, p.c], [p.c, 1]]);

let posts = #{
    script: gp(reynolds(cyclic(3), own) + curl_free(rbf()), #{ noise: fixed(0.05) }).condition(data),
    pitc: model.condition(data, pitc(z + #{ block_size: 5 })),
    molecules: dipole_gp(bundled("nmf").subset(8), #{ max_order: 3 }),
    low_rank: gp(linear(), #{ noise: 0.05 }).condition(dataset(linspace(0, 1, 400), linspace(0, 2, 400))),
};
for method in [exact(), pcg(), sod(#{ subset: 8 }), sor(z), dtc(z), fitc(z), vfe(z), svgp(z), rff(#{ features: 10 }), ski(#{ grid: 20 })] {
    let post = model.condition(data, method);
    posts[post.info.method] = post;
}
for name in posts.keys() {
    let post = posts[name];
    let at = post.data.x[1..3] * 0.99;
    let pred = post.predict(at);
    post.save(`${name}.egp`);
    write_json(`${name}.json`, #{ x: at, mean: pred.mean, cov: pred.cov, params: post.params, method: post.info.method });
}
