// The paper's molecular study: learning curves of the full GP, PCG and SVGP on N-methylformamide.
//
// After Steinert and Ginsbourger, "Triply-Scalable Equivariant Gaussian Process Modeling", on the bundled data.
//
//     egp nmf_learning_curves.rhai            a reduced grid, in about two minutes
//     egp nmf_learning_curves.rhai long       one replicate; beyond 1,000 molecules, one model of each kind
//     egp nmf_learning_curves.rhai paper      the paper's grid: 50 replicates, for `egp submit`
//
// All three share their results in one folder, and go on from what is there.

let paper = [100, 200, 300, 500, 750, 1000, 1500, 2000, 3000, 5000, 10000, 15000, 20000];
let scale = switch args.get(0) ?? "reduced" {
    "reduced" => #{ sizes: [100, 200, 500], replicates: 2, batch_study: 500, beyond: [] },
    "long" => #{ sizes: [100, 200, 500, 1000], replicates: 1, batch_study: 1000, beyond: [5000, 20000] },
    "paper" => #{ sizes: paper, replicates: 50, batch_study: 20000, beyond: [] },
    _ => throw `expected reduced, long or paper, and found ${args[0]}`,
};

fn base(kind) {
    let k = rbf(#{ lengthscale: 1, variance: 1 });
    if kind == "plain" { k } else { fundamental(molecular_section(), k) }
}

fn sparse_gp(train, job) {
    let m = floor(job.ratio * train.len);
    let inducing = if job.selector == "mmd_swaps" { mmd_swaps(m, #{ lambda: 1, aligned: false }) }
        else if job.selector == "greedy" { greedy(m, #{ aligned: false }) }
        else { Fn(job.selector).call(m) };
    gp(base(job.kernel), #{ noise: 0.01 }).fit(train, svgp(#{
        inducing: inducing, batch: max(10, floor(job.batch * (train.len - m))), exclude_inducing: true,
        epochs: 10, natural_steps: 10, natural_rate: 0.2, adam_steps: 10, adam_rate: 0.01,
    }))
}

fn fitted(train, job) {
    switch job.model {
        "full GP" => gp(base(job.kernel), #{ noise: fixed(1e-8) })
            .fit(train, exact(), #{ optimizer: adam(#{ rate: 0.01, steps: job.steps }), subset: 1000 }),
        "PCG" => gp(base(job.kernel), #{ noise: fixed(1e-6) })
            .fit(train, if train.len <= 2000 { exact() } else { pcg(#{ max_iterations: 4000 }) }, #{ subset: 2000 }),
        "SVGP" => sparse_gp(train, job),
        "dipole_gp" => dipole_gp(train),
    }
}

let selectors = ["random_points", "greedy", "mdpp", "recursive_rls", "kmeans_pp", "kmeans_lloyd", "mmd_swaps"];
let every = #{ replicate: 0..scale.replicates, n: scale.sizes, kernel: "equivariant" };
let small = every + #{ n: scale.sizes.filter(|n| n <= 2000) };
let sparse = #{ model: "SVGP", selector: selectors, ratio: 0.1, batch: 0.2 };
let grids = [
    every + #{ model: "full GP", steps: [10, 250, 1000] },
    every + #{ model: ["PCG", "dipole_gp"] },
    every + sparse,
    every + sparse + #{ ratio: [0.2, 0.3] },
    small + #{ kernel: "plain", model: "full GP", steps: 250 },
    small + sparse + #{ kernel: "plain", ratio: [0.1, 0.2, 0.3] },
    every + sparse + #{ n: scale.batch_study, batch: [0.025, 0.05, 0.2] },
];
for n in scale.beyond {
    grids += [#{ model: "full GP", steps: 1000 }, #{ model: "PCG" }, sparse + #{ selector: "random_points" }].map(|model| every + model + #{ n: n });
}

// A replicate is one shuffle: 1,000 molecules to test on, and nested training sets from the rest.
let data = bundled("nmf");
let runs = sweep(grids, |job| {
    let order = permutation(data.len, #{ seed: job.replicate });
    let test = data.subset(order.extract(0..1000));
    let clock = timestamp();
    let post = fitted(data.subset(order.extract(1000..1000 + job.n)), job);
    let fit_seconds = clock.elapsed;
    let clock = timestamp();
    let pred = post.predict(test);
    let error = rmse(pred, test.y);
    let mean_seconds = clock.elapsed;
    let score = log_score(pred, test.y);
    #{ rmse: error, logs: score, fit_seconds: fit_seconds, mean_seconds: mean_seconds, logs_seconds: clock.elapsed - mean_seconds }
}, #{ dir: "nmf_learning_curves" });
runs.save("nmf_learning_curves.csv");

// The figures.

let runs = runs.filter(|row| row.error == ()).with_column("gigabytes", |row| row.peak_bytes / 1e9).with_column("name", |row| switch row.model {
    "full GP" => `full GP, ${row.steps} steps`,
    "SVGP" => `SVGP, ${row.selector}`,
    _ => row.model,
}).with_column("family", |row| if row.model == "SVGP" { `SVGP, r = ${row.ratio}` } else { row.name });
let usual = runs.filter(|row| (row.batch ?? 0.2) == 0.2);
let equivariant = usual.filter(|row| row.kernel == "equivariant");
let largest = max(usual.n);
let main = equivariant.filter(|row| (row.ratio ?? 0.1) == 0.1);
show(main.filter(|row| row.n == largest).group_by("name", #{ rmse: "mean", logs: "mean", fit_seconds: "mean" }));

let curve = #{ x: "n", by: "name", band: "none", log_x: true, x_label: "training molecules" };
let of_rmse = #{ y: "rmse", log_y: true, y_label: "RMSE (debye)" };
let of_logs = #{ y: "logs", y_label: "LogS" };
show(panels([lines(main, curve + of_rmse), lines(main, curve + of_logs)]), #{ file: "nmf_curves.png" });

let few = equivariant.filter(|row| row.n <= 2000);
let envelope = curve + #{ by: "family", band: "sd" };
show(panels([lines(few, envelope + of_rmse), lines(few, envelope + of_logs)], #{ title: "Mean and standard deviation over selectors and replicates" }), #{ file: "nmf_envelopes.png" });

let small_data = [];
for ratio in [0.1, 0.2, 0.3] {
    let rows = usual.filter(|row| row.n <= 2000 && (row.ratio ?? ratio) == ratio && (row.steps ?? 250) == 250 && row.model.ends_with("GP"));
    let own = rows.filter(|row| row.kernel == "equivariant");
    let plain = rows.filter(|row| row.kernel == "plain");
    let titled = curve + #{ title: `r = ${ratio}` };
    small_data.push(lines(own, titled + of_rmse));
    small_data.push(lines(own, titled + of_logs));
    small_data.push(lines(own, curve + of_rmse + #{ title: `r = ${ratio}; dashed: the plain kernel` }) + lines(plain, curve + of_rmse + #{ dashed: true }));
}
show(panels(small_data), #{ file: "nmf_small_data.png" });

let batches = runs.filter(|row| row.n == scale.batch_study && row.ratio == 0.1 && row.kernel == "equivariant").sort("batch");
let boxes = #{ x: "selector", by: "batch" };
show(panels([boxplot(batches, boxes + of_rmse + #{ log_y: false }), boxplot(batches, boxes + of_logs)], #{ title: `Minibatch shares at n = ${scale.batch_study}` }), #{ file: "nmf_minibatches.png" });

let costs = [["fit_seconds", "seconds to fit"], ["mean_seconds", "seconds for the mean"], ["logs_seconds", "seconds for LogS"], ["gigabytes", "peak memory (GB)"]];
show(panels(costs.map(|cost| lines(equivariant, curve + #{ by: "family", y: cost[0], y_label: cost[1], log_y: true }))), #{ file: "nmf_costs.png" });
