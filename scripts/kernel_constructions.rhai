// Haar's integral, Reynolds' sum and the fundamental region: accuracy and time on one field.

// A swirl whose strength oscillates with the radius.
fn swirl(x) {
    let r = row_norms(x);
    columns([x.col(0) * cos(2 * r) - x.col(1) * sin(r), x.col(1) * cos(2 * r) + x.col(0) * sin(r)])
}

let x = uniform(150, 2, #{ low: -3, high: 3 });
let train = dataset(x, swirl(x) + normal(150, 2, #{ sd: 0.05 }));
let test = uniform(500, 2, #{ low: -3, high: 3 });

let kernels = [
    ["none", rbf()],
    ["Reynolds, 4 turns", reynolds(cyclic(4), rbf())],
    ["Reynolds, 12 turns", reynolds(cyclic(12), rbf())],
    ["Haar, double", haar(so2(), rbf(), #{ nodes: 32, integral: "double" })],
    ["Haar, single", haar(so2(), rbf(), #{ nodes: 32 })],
    ["fundamental region", fundamental(polar_section(), rbf())],
];
let results = table(kernels.map(|entry| {
    let post = gp(entry[1]).fit(train);
    #{
        construction: entry[0],
        rmse: rmse(post.predict(test), swirl(test)),
        equivariance_error: equivariance_error(post, so2(), test[0..50]).mean,
        seconds: post.info.seconds,
    }
}), #{ first: ["construction", "rmse"] });

show(results);
show(lines(results, #{ x: "seconds", y: "rmse", by: "construction", log_x: true, x_label: "seconds to fit", y_label: "RMSE" }), #{ file: "kernel_constructions.png" });
