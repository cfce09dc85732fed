// Streamlines with their uncertainty, from four drifters: what a symmetry adds to a few observations.

// The current in a square basin with four eddies. It has no sources, and a quarter turn leaves it as it is.
fn current(x) {
    let velocity = -0.5 * exp(-dot(x, x) / 6) * vector([-x[1], x[0]]);
    for quarter in 0..4 {
        let r = x - rotation(quarter * PI / 2) * vector([1.3, 0.5]);
        velocity += 2 * exp(-1.5 * dot(r, r)) * vector([-r[1], r[0]]);
    }
    velocity
}

// Each drifter reports its velocity five times.
let reports = [];
for start in [[1.8, 0.5], [0.3, 0.1], [2.3, -0.6], [0.9, 1.2]] {
    let place = vector(start);
    for step in 0..250 {
        if step % 50 == 0 { reports.push(place); }
        place += 0.015 * current(place);
    }
}
let x = matrix(reports);
let data = dataset(x, x.map(|place| current(place)) + normal(x.rows, 2, #{ sd: 0.02 }));

let stream_function = rbf(#{ lengthscale: 0.8 });
let models = [
    ["No sources", div_free(stream_function)],
    ["No sources, and the basin's symmetry", reynolds(cyclic(4), div_free(stream_function))],
];
let starts = [[-1.7, -0.5], [-0.5, 1.8], [0.5, -2.2], [-0.4, 0]];
let nodes = grid(linspace(-2.8, 2.8, 19), linspace(-2.8, 2.8, 19));
let truth = nodes.map(|place| current(place));

let figures = [];
for model in models {
    let post = gp(model[1]).fit(data);
    let pred = post.predict(nodes);
    print(`${model[0]}: RMSE ${signif(rmse(pred, truth), 2)}, and ${round(100 * coverage(pred, truth))}% of the 95% intervals hold`);
    figures.push(
        quiver(nodes, truth, #{ color: "grey", label: "true current", title: model[0], x_range: [-3, 3], y_range: [-3, 3] })
            + streamlines(post.path(#{ count: 15 }), starts, #{ length: 4, label: "starts of 15 paths" })
            + quiver(x, data.y, #{ color: "red", scale: 0.6, label: "drifters" })
    );
}
show(panels(figures), #{ file: "drifters.png" });
