// Data in one wedge of the plane determines an equivariant field in every other.
//
// Experiment 2 of Steinert and Ginsbourger, "Triply-Scalable Equivariant Gaussian Process Modeling".

// An SO(2)-equivariant field: a radial and a tangential part, each a function of the radius.
fn so2_kernel(variances, lengthscales) {
    fundamental(polar_section(), diagonal([
        rbf(#{ variance: variances[0], lengthscale: lengthscales[0] }),
        rbf(#{ variance: variances[1], lengthscale: lengthscales[1] }),
    ]))
}

let x = uniform(6000, 2, #{ low: -100, high: 100 });
let field = dataset(x, gp(so2_kernel([3.77, 9.22], [9.92, 9.77])).sample(x));

// Only the wedge S between the angles 0 and π/6 is observed. S' is S turned by π/3.
let angle = atan2(x.col(1), x.col(0));
let wedge = field.subset(which(ge(angle, 0) * le(angle, PI / 6))).split(#{ test: 0.6 });
let turn = rotation(PI / 3);
let both = stack([wedge.test.x, so2().act(turn, wedge.test.x)]);

let start = so2_kernel(uniform(2, #{ low: 0.5, high: 2 }), uniform(2, #{ low: 0.5, high: 2 }));
let full = gp(start, #{ noise: fixed(1e-6) }).fit(wedge.train, exact(), #{ optimizer: adam(#{ rate: 0.05, steps: 100 }) });
let sparse = gp(start, #{ noise: 0.01 }).fit(wedge.train, svgp(#{
    inducing: region_grid(8, #{ low: 0.01 }),
    batch: 0.05, epochs: 20, natural_steps: 5, natural_rate: 0.2, adam_steps: 100,
}));

for model in [["full GP", full], ["SVGP", sparse]] {
    let error = equivariance_error(model[1], so2(), wedge.test.x);
    print(`${model[0]}: equivariance error of the mean ${signif(error.mean, 2)}, of the covariance ${signif(error.cov, 2)}`);
}

let of_full = full.predict(both);
let of_sparse = sparse.predict(both);
let axes = #{ x_label: "x₁", y_label: "x₂", x_range: [-12, 128], y_range: [-12, 128], equal: true };
let arrows = axes + #{ scale: 8 / max(row_norms(wedge.train.y)) };
show(panels([
    quiver(wedge.train.x, wedge.train.y, arrows + #{ title: "Observations", label: "observed in S" })
        + quiver(so2().act(turn, wedge.train.x), so2().act(turn, wedge.train.y), arrows + #{ label: "their copy in S'" }),
    scatter(both, axes + #{
        color: of_sparse.uncertainty - of_full.uncertainty,
        title: "Uncertainty: SVGP less full GP", color_label: "difference of ½ log det",
    }),
    quiver(both, of_full, arrows + #{ title: "Full GP mean on S and S'", color: "black" }),
    quiver(both, of_sparse, arrows + #{ title: "SVGP mean on S and S'", color: "black" })
        + scatter(sparse.inducing, #{ marker: "triangle", size: 4, color: "green", label: "inducing points" }),
]), #{ file: "so2_wedge.png" });
