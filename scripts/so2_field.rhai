// A rotation-equivariant field on 10,000 points, recovered by the full GP and by SVGP.
//
// Experiment 1 of Steinert and Ginsbourger, "Triply-Scalable Equivariant Gaussian Process Modeling".

// theta holds the radial and the tangential variance, then the two lengthscales.
fn so2_kernel(theta) {
    fundamental(polar_section(), diagonal([
        rbf(#{ variance: theta[0], lengthscale: theta[2] }),
        rbf(#{ variance: theta[1], lengthscale: theta[3] }),
    ]))
}

let x = uniform(10000, 2, #{ low: -100, high: 100 });
let truth = so2_kernel([3.77, 9.22, 9.92, 9.77]);
let field = dataset(x, gp(truth).sample(x));
let parts = field.split(#{ test: 0.6 });
let test = parts.test;

// The paper's two protocols share a random start. The last two fits are egp's defaults.
let start = so2_kernel(uniform(4, #{ low: 0.5, high: 2 }));
let radii = region_grid(40, #{ low: 0.01 });
let open = gp(fundamental(polar_section(), diagonal([rbf(), rbf()])));
let fits = [
    ["full GP, Adam", gp(start, #{ noise: fixed(1e-6) }).fit(parts.train, exact(), #{ optimizer: adam(#{ rate: 0.05, steps: 100 }) })],
    ["SVGP", gp(start, #{ noise: 0.01 }).fit(parts.train, svgp(#{
        inducing: radii, batch: 0.05, epochs: 20, natural_steps: 5, natural_rate: 0.2, adam_steps: 100,
    }))],
    ["exact, L-BFGS", open.fit(parts.train, exact())],
    ["vfe, L-BFGS", open.fit(parts.train, vfe(#{ inducing: radii }))],
];

let rows = fits.map(|fit| {
    let pred = fit[1].predict(test);
    let score = log_score(pred, test.y);
    fit[1].params + #{ model: fit[0], rmse: rmse(pred, test.y), logs: score, logs_per_point: score / test.len, seconds: fit[1].info.seconds }
});
show(table(rows, #{ first: ["model", "rmse", "logs", "logs_per_point", "seconds"] }));

let axes = #{ x_label: "x₁", y_label: "x₂" };
let nodes = grid(linspace(-96, 96, 24), linspace(-96, 96, 24));
let shown = field.subset(0..700);
let means = [quiver(shown.x, shown.y, axes + #{ title: "The field", color_label: "magnitude" })];
let errors = [];
let spreads = [];
for fit in fits.extract(0..2) {
    let pred = fit[1].predict(test);
    means.push(quiver(shown.x, fit[1].predict(shown), axes + #{ title: `Mean: ${fit[0]}`, color_label: "magnitude" }));
    errors.push(heatmap(test.x, row_norms(pred.mean - test.y), axes + #{ title: `Error: ${fit[0]}`, log_color: true, color_label: "norm of the error" }));
    spreads.push(heatmap(test.x, pred.uncertainty, axes + #{ title: `Uncertainty: ${fit[0]}`, color_label: "½ log det" }));
}
show(panels(means), #{ file: "so2_field_means.png" });
show(panels(errors + spreads), #{ file: "so2_field_errors.png" });

let samples = [];
for i in 0..6 {
    let theta = uniform(4, #{ low: 0.01, high: 20 });
    samples.push(quiver(nodes, gp(so2_kernel(theta)).sample(nodes), axes + #{ title: `θ = ${round(theta, 1)}`, color_label: "magnitude" }));
}
show(panels(samples, #{ title: "Prior samples" }), #{ file: "so2_field_samples.png" });
