// Which points to measure next: the model's suggestions against random choices.

// The field has the symmetry of a square. Most candidates lie near the centre, as in a simulation.
let k = reynolds(dihedral(4), rbf(#{ lengthscale: 0.7, variance: 8 }));
let x = stack([normal(3000, 2), grid(linspace(-2.5, 2.5, 20), linspace(-2.5, 2.5, 20))]);
let parts = dataset(x, gp(k).sample(x) + normal(x.rows, 2, #{ sd: 0.001 })).split(#{ test: 3000..3400 });
let pool = parts.train;

let rows = [];
let maps = [];
for strategy in ["suggested", "random"] {
    let post = gp(k, #{ noise: 1e-6 }).condition(pool.subset(0..4));
    for batch in 1..=14 {
        post = post.update(if strategy == "suggested" { pool.subset(post.suggest(pool, 4)) } else { pool.subset(4) });
        rows.push(#{ strategy: strategy, n: post.data.len, rmse: rmse(post.predict(parts.test), parts.test.y) });
    }
    maps.push(
        scatter(pool.x, #{ color: "#d0d0d0", equal: true, title: `The ${strategy} points among the candidates`, x_label: "x₁", y_label: "x₂" })
            + scatter(post.data.x, #{ label: strategy }),
    );
}

let results = table(rows, #{ first: "strategy" });
show(results.filter(|row| row.n == 60));
let curves = lines(results, #{ x: "n", y: "rmse", by: "strategy", log_y: true, x_label: "measured points", y_label: "RMSE" });
show(panels([curves] + maps), #{ file: "active_learning.png" });
