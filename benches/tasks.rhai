// egp's side of the comparison. The arguments are the task and the archive that measuring.py wrote.

// The least time of some runs, and the last one's answer.
fn timed(runs, work) {
    let result = #{ seconds: inf };
    for run in 0..runs {
        let clock = timestamp();
        result.answer = work.call();
        result.seconds = min(result.seconds, clock.elapsed);
    }
    result
}

let task = args[0];
let train = read_npz(args[1], #{ x: "x", y: "y" });
let test = read_npz(args[1], #{ x: "x_test", y: "y_test" });
let lifted = |base| fundamental(molecular_section(), base);
let k = lifted.call(rbf(#{ lengthscale: 4, variance: 4 }));
let product = |k| {
    let x = train.x;
    timed(5, || vector(k.multiply(x, train.y)[0..20]))
};

let result = switch task {
    "product" => product.call(k),
    "product_matern" => product.call(lifted.call(kernel(#{ l: 4, s: 4 }, |x, y, p| {
        let r = sqrt(5) * dist(x, y) / p.l;
        p.s * (1 + r + r ** 2 / 3) * exp(-r)
    }))),
    "product_rational" => product.call(lifted.call(kernel(#{ l: 4, s: 4, a: 1.7 }, |x, y, p| {
        p.s * (1 + sqdist(x, y) / (2 * p.a * p.l ** 2)) ** (-p.a)
    }))),
    "gradient" => timed(7, || {
        let post = gp(k, #{ noise: 1e-4 }).condition(train, exact());
        [post.objective, 4 * post.gradient.variance, 4 * post.gradient.lengthscale, 1e-4 * post.gradient.noise]
    }),
    "exact" => timed(2, || [log_score(gp(k, #{ noise: 1e-4 }).condition(train, exact()).predict(test), test.y)]),
    "exact_score" | "pcg_score" => {
        let method = if task == "exact_score" { exact() } else { pcg() };
        timed(1, || log_score(gp(k, #{ noise: 1e-6 }).condition(train, method).predict(test), test.y))
    },
    "pcg" => {
        let result = timed(1, || gp(k, #{ noise: 8e-6 }).condition(train, pcg()));
        result + #{ answer: vector(result.answer.predict(test.x[0..20]).mean), note: `${result.answer.info.iterations} iterations, rank ${result.answer.info.rank}` }
    },
    "pcg_means" | "pcg_joint" | "dtc" => timed(3, || {
        let method = if task == "dtc" { dtc(#{ inducing: train.x[0..idiv(train.len, 5)] }) } else { pcg() };
        let pred = gp(k, #{ noise: 1e-4 }).condition(train, method).predict(test);
        if task == "pcg_joint" { [log_score(pred, test.y)] } else { vector(pred.mean[0..20]) }
    }),
    "svgp" => {
        let model = gp(k, #{ noise: 0.01 });
        let method = |steps, rate| svgp(#{ inducing: train.x[0..500], batch: 1000, epochs: steps, natural_steps: 1, natural_rate: rate, adam_steps: 1 });
        let fit = timed(4, || model.fit(train, method.call(10, 0.1)));
        #{ seconds: fit.seconds / 10, answer: vector(model.condition(train, method.call(1, 1)).predict(test.x[0..20]).mean) }
    },
    "network" | "small_network" => {
        let width = if task == "network" { 40 } else { 12 };
        let start = |rows, cols| real(reshape(sin(linspace(1, rows * cols, rows * cols) ** 2), rows, cols) / cols);
        let weights = #{ first: start.call(width, 27), bias: real(zeros(width)), last: start.call(2, width) };
        let deep = rbf(#{ lengthscale: 4, variance: 4 }).on(learned(weights, |x, p| p.last * tanh(p.first * x + p.bias)));
        let model = gp(lifted.call(deep), #{ noise: 0.01 });
        let fit = timed(2, || model.fit(train, exact(), #{ optimizer: adam(#{ steps: 100 }), check_outliers: false }));
        #{ seconds: fit.seconds / 100, answer: model.condition(train, exact()).gradient.bias }
    },
    "path" => {
        let post = gp(k, #{ noise: 1e-4 }).condition(train, exact());
        let many = kron(ones(100, 1), test.x);
        timed(3, || post.path().at(many)) + #{ answer: vector(post.predict(test.x[0..20]).mean) }
    },
    "laplace" | "classes" => {
        let sizes = row_norms(train.y);
        let classes = dataset(train.x, gt(sizes, mean(sizes)));
        let model = gp(fundamental(molecular_section(), rbf(#{ lengthscale: 4, variance: 4 }), #{ output: "scalar" }), #{ likelihood: bernoulli() });
        if task == "laplace" {
            timed(3, || {
                let post = model.condition(classes, exact());
                [post.objective, 4 * post.gradient.variance, 4 * post.gradient.lengthscale]
            })
        } else {
            timed(3, || [model.condition(classes, vfe(#{ inducing: train.x[0..200] })).objective])
        }
    },
    "field" => {
        let k = fundamental(polar_section(), diagonal([rbf(#{ variance: 3.77, lengthscale: 9.92 }), rbf(#{ variance: 9.22, lengthscale: 9.77 })]));
        let result = timed(7, || gp(k, #{ noise: 1e-6 }).condition(train, exact()));
        result + #{ answer: vector(result.answer.predict(test.x[0..20]).mean) }
    },
};
print(json(result));
