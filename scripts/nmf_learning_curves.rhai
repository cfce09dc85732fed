// The paper's molecular study: learning curves of the full GP, PCG and SVGP on N-methylformamide.
//
// After Steinert and Ginsbourger, "Triply-Scalable Equivariant Gaussian Process Modeling", on the bundled data.
//
//     egp nmf_learning_curves.rhai            a reduced grid, in a minute or two
//     egp nmf_learning_curves.rhai long       up to 20,000 molecules, with fewer models at the large sizes
//     egp nmf_learning_curves.rhai paper      the paper's grid: 50 replicates, for `egp submit`
//
// All three share their results in one folder, and go on from what is there.
//
// The protocol differs from the paper's in these ways.
// - Adam moves the logarithms of the lengthscale and the variance.
// - The full GP learns its parameters on one subset of 1,000 molecules throughout, at all three budgets.
// - Greedy selection takes the farthest point when a pass adds none, since it need not end otherwise.
// - PCG's preconditioner has the rank 0.6 n, and at most 8,000. Its parameters are learned exactly, on at most 2,000 molecules.
//   Its joint covariance comes from block conjugate gradients at every size.
// - The paper does not list its sizes between 100 and 20,000, so this script has its own 13.
// - Peak memory is that of the whole process during a job.

// The models.

fn base(kind) {
    let k = rbf(#{ lengthscale: 1, variance: 1 });
    if kind == "plain" { k } else { fundamental(molecular_section(), k) }
}

fn variational(k, train, inducing, batch_share) {
    gp(k, #{ noise: 0.01 }).fit(train, svgp(#{
        inducing: inducing, batch: max(10, floor(batch_share * (train.len - inducing.rows))), exclude_inducing: true,
        epochs: 10, natural_steps: 10, natural_rate: 0.2, adam_steps: 10, adam_rate: 0.01,
    }))
}

// A selector that depends on the kernel gets its parameters from a small SVGP, and the main fit starts from them.
fn sparse_gp(train, job) {
    let m = floor(job.ratio * train.len);
    let k = base(job.kernel);
    let preliminary = switch job.selector {
        "greedy" | "mmd_swaps" | "random_points, refitted" => floor(0.05 * train.len),
        "mdpp" => m,
        "recursive_rls" => 3,
        _ => 0,
    };
    if preliminary > 0 {
        let few = train.subset(0..min(train.len, 1000));
        let count = if train.len > 1000 { min(preliminary, 200) } else { preliminary };
        k = variational(k, few, random_points(count).points(k, few.x), 0.2).kernel;
    }
    let chooser = switch job.selector {
        "mmd_swaps" => mmd_swaps(m, #{ lambda: 1, aligned: false }),
        "greedy" => greedy(m, #{ aligned: false }),
        "random_points, refitted" => random_points(m),
        _ => Fn(job.selector).call(m),
    };
    variational(k, train, chooser.points(k, train.x), job.batch)
}

fn fitted(train, job) {
    // At the paper's small noise, the default rank takes several times as long.
    let solver = pcg(#{ rank: min(floor(0.6 * train.len), 8000), max_iterations: 4000 });
    switch job.model {
        "full GP" => gp(base(job.kernel), #{ noise: fixed(1e-8) })
            .fit(train, exact(), #{ optimizer: adam(#{ rate: 0.01, steps: job.steps }), subset: 1000, seed: job.replicate }),
        "PCG" => {
            // The parameters are learned exactly, on at most 2,000 molecules.
            let model = gp(base(job.kernel), #{ noise: fixed(1e-6) });
            if train.len <= 2000 { model.fit(train, exact()).condition(train, solver) } else { model.fit(train, solver, #{ subset: 2000 }) }
        }
        "SVGP" => sparse_gp(train, job),
        "dipole_gp" => dipole_gp(train),
    }
}

// The grids. "random_points, refitted" is a control of ours: it has the preliminary fit, and does not choose by it.

fn sparse() {
    let selectors = ["random_points", "greedy", "mdpp", "recursive_rls", "kmeans_pp", "kmeans_lloyd", "mmd_swaps"];
    #{ model: "SVGP", selector: selectors, ratio: 0.1, batch: 0.2 }
}

fn all_models(sizes, replicates) {
    let every = #{ replicate: 0..replicates, n: sizes, kernel: "equivariant" };
    let plain = every + #{ n: sizes.filter(|n| n <= 2000), kernel: "plain" };
    [
        every + #{ model: "full GP", steps: [10, 250, 1000] },
        every + #{ model: ["PCG", "dipole_gp"] },
        every + sparse() + #{ ratio: [0.1, 0.2, 0.3] },
        every + sparse() + #{ selector: "random_points, refitted" },
        plain + #{ model: "full GP", steps: 250 },
        plain + sparse() + #{ ratio: [0.1, 0.2, 0.3] },
    ]
}

fn large_models() {
    let every = #{ replicate: 0, kernel: "equivariant" };
    [
        every + #{ n: [5000, 10000, 20000], model: "full GP", steps: 1000 },
        every + #{ n: [5000, 10000, 20000], model: "PCG" },
        every + sparse() + #{ n: [10000, 20000], selector: "greedy" },
        every + sparse() + #{ n: 10000, selector: "random_points" },
    ]
}

fn minibatches(n, replicates) {
    [sparse() + #{ replicate: 0..replicates, n: n, kernel: "equivariant", batch: [0.025, 0.05, 0.2] }]
}

let grids = switch args.get(0) ?? "reduced" {
    "reduced" => all_models([100, 200], 2) + all_models([500], 1) + minibatches(200, 2),
    "long" => all_models([100, 200, 500], 3) + all_models([1000, 2000], 1) + minibatches(5000, 1) + large_models(),
    "paper" => all_models([100, 200, 300, 500, 750, 1000, 1500, 2000, 3000, 5000, 10000, 15000, 20000], 50) + minibatches(20000, 50),
    _ => throw `expected reduced, long or paper, and found ${args[0]}`,
};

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
    let logs = log_score(pred, test.y);
    #{ rmse: error, logs: logs, fit_seconds: fit_seconds, mean_seconds: mean_seconds, logs_seconds: clock.elapsed - mean_seconds }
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
let curves = [];
for part in [["Exact models, and one SVGP", |row| (row.selector ?? "greedy") == "greedy"], ["SVGP, r = 0.1", |row| row.model == "SVGP"]] {
    curves += [of_rmse, of_logs].map(|score| lines(main.filter(part[1]), curve + score + #{ title: part[0] }));
}
show(panels(curves), #{ file: "nmf_curves.png" });

let few = equivariant.filter(|row| row.n <= 2000 && (row.steps == 250 || row.selector in sparse().selector));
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

let batch_study = max(runs.filter(|row| row.batch == 0.025).n);
let batches = runs.filter(|row| row.n == batch_study && row.ratio == 0.1 && row.kernel == "equivariant").sort("batch");
let boxes = #{ x: "selector", by: "batch" };
show(panels([boxplot(batches, boxes + of_rmse + #{ log_y: false }), boxplot(batches, boxes + of_logs)], #{ title: `Minibatch shares at n = ${to_int(batch_study)}` }), #{ file: "nmf_minibatches.png" });

let costs = [["fit_seconds", "seconds to fit"], ["mean_seconds", "seconds for the mean"], ["logs_seconds", "seconds for LogS"], ["gigabytes", "peak memory (GB)"]];
show(panels(costs.map(|cost| lines(equivariant, curve + #{ by: "family", y: cost[0], y_label: cost[1], log_y: true }))), #{ file: "nmf_costs.png" });
