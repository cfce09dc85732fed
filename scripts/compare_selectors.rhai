// Where to put the inducing points: every selector on 3,000 molecules.

let parts = bundled("nmf").subset(3500).split(#{ test: 500 });
let fitted = gp(fundamental(molecular_section(), rbf())).fit(parts.train.subset(500), vfe(#{ inducing: 100 }));

let selectors = ["random_points", "greedy", "mdpp", "recursive_rls", "kmeans_pp", "kmeans_lloyd", "mmd_swaps", "pivoted"];
let results = sweep(#{ selector: selectors, m: [25, 50, 100, 200, 400], replicate: 0..3 }, |job| {
    let z = Fn(job.selector).call(job.m).points(fitted.kernel, parts.train.x);
    let post = fitted.condition(parts.train, vfe(#{ inducing: z }));
    #{ rmse: rmse(post.predict(parts.test), parts.test.y), bound: post.objective / parts.train.len }
});

show(results.filter(|row| row.m == 400).group_by("selector", #{ rmse: "mean", bound: "mean", seconds: "mean" }));
let curves = #{ x: "m", by: "selector", log_x: true, x_label: "inducing points" };
show(panels([
    lines(results, curves + #{ y: "rmse", log_y: true, y_label: "RMSE (debye)" }),
    lines(results, curves + #{ y: "seconds", band: "range", log_y: true, y_label: "seconds to select and condition" }),
]), #{ file: "compare_selectors.png" });
