// Which molecules to compute next: the model's suggestions against random choices.

let parts = bundled("nmf").subset(6000).split(#{ test: 1000 });
let pool = parts.train;
let first = gp(fundamental(molecular_section(), rbf())).fit(pool.subset(100));

let rows = [];
for strategy in ["suggested", "random"] {
    let post = first;
    for round in 1..=14 {
        let next = if strategy == "suggested" { pool.subset(post.suggest(pool, 50)) } else { pool.subset(50) };
        post = post.update(next);
        if round % 4 == 2 {
            post = post.fit(post.data);
        }
        let errors = row_norms(post.predict(parts.test).mean - parts.test.y);
        rows.push(#{ strategy: strategy, n: post.data.len, rmse: sqrt(mean(errors ** 2)), worst: max(errors) });
    }
}

let results = table(rows);
show(results.filter(|row| row.n == 800));
let curves = #{ x: "n", by: "strategy", log_y: true, x_label: "training molecules" };
show(panels([
    lines(results, curves + #{ y: "rmse", y_label: "RMSE (debye)" }),
    lines(results, curves + #{ y: "worst", y_label: "largest error (debye)" }),
]), #{ file: "active_learning.png" });
