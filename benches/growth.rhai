// The time and the memory of each method and selector at n = 2,000 and 20,000, beside the growth that its cost allows.

let data = bundled("nmf").subset(20000);
let k = fundamental(molecular_section(), rbf(#{ lengthscale: 4, variance: 4 }));
let x = uniform(20000, 2, #{ low: -100, high: 100 });
let planar = fundamental(polar_section(), rbf(#{ lengthscale: 10, variance: 4 }));
let field = dataset(x, gp(planar).sample(x));

// The power of n in each one's time.
let powers = #{
    exact: 3, pcg: 2, sod: 0, sor: 1, dtc: 1, fitc: 1, pitc: 1, vfe: 1, svgp: 1, rff: 1, ski: 1,
    random_points: 1, pivoted: 1, greedy: 1, mdpp: 1, recursive_rls: 1, kmeans_pp: 1, kmeans_lloyd: 1, mmd_swaps: 1,
};
let sizes = #{ n: [2000, 20000] };
let quick = powers.keys().filter(|name| name != "exact" && name != "pcg");
let runs = sweep([sizes + #{ name: ["exact", "pcg"] }, sizes + #{ name: quick, replicate: 0..5 }], |job| {
    let train = (if job.name == "ski" { field } else { data }).subset(0..job.n);
    let model = gp(if job.name == "ski" { planar } else { k }, #{ noise: 1e-4 });
    let clock = timestamp();
    switch job.name {
        "exact" | "pcg" | "rff" | "ski" => model.condition(train, Fn(job.name).call()),
        "sod" => model.condition(train, sod(#{ subset: 1000 })),
        "sor" | "dtc" | "fitc" | "pitc" | "vfe" | "svgp" => model.condition(train, Fn(job.name).call(#{ inducing: train.x[0..200] })),
        "kmeans_lloyd" => kmeans_lloyd(200, #{ iterations: 10 }).pick(k, train),
        _ => Fn(job.name).call(200).pick(k, train),
    };
    #{ seconds: clock.elapsed }
}).group_by(["name", "n"], #{ seconds: "min", peak_bytes: "min" });
let names = powers.keys();
show(table(names.map(|name| {
    let own = runs.filter(|row| row.name == name);
    #{
        name: name, seconds_2000: signif(own.seconds[0], 2), seconds_20000: signif(own.seconds[1], 2),
        growth: signif(own.seconds[1] / own.seconds[0], 2), allowed: 10 ** powers[name],
        mb_2000: round(own.peak_bytes[0] / 1e6), mb_20000: round(own.peak_bytes[1] / 1e6),
    }
}), #{ first: ["name", "seconds_2000", "seconds_20000", "growth", "allowed"] }));

let x = uniform(1000000, 2, #{ low: -100, high: 100 });
let truth = gp(planar, #{ noise: 1e-8 }).condition(field.subset(2000));
let million = dataset(x, truth.predict(x).mean + normal(x.rows, 2, #{ sd: 0.05 }));
let post = gp(fundamental(polar_section(), rbf())).fit(million, svgp(#{ inducing: region_grid(200) }));
print(`svgp with 200 inducing points fits a million points in ${signif(post.info.seconds, 2)} s and ${round(post.info.peak_bytes / 1e6)} MB`);
print(`its RMSE is ${signif(rmse(post.predict(field), field.y), 2)}, and its noise ${signif(post.params.noise, 3)} for a true 0.0025`);
