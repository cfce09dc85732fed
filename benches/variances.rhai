// The joint LogS on 1,000 molecules by one method, with its time and memory. Run it once for each, since the peak is the process's:
//
//     egp benches/variances.rhai exact 5000
//     egp benches/variances.rhai pcg 5000

let n = parse_int(args.get(1) ?? "5000");
let method = if args.get(0) == "exact" { exact() } else { pcg() };
let all = bundled("nmf");
let order = permutation(all.len, #{ seed: 0 });
let test = all.subset(order.extract(0..1000));
let model = gp(fundamental(molecular_section(), rbf(#{ lengthscale: 4, variance: 4 })), #{ noise: 1e-6 });

let run = sweep(#{ n: n }, |job| {
    let post = model.condition(all.subset(order.extract(1000..1000 + job.n)), method);
    #{ logs: log_score(post.predict(test), test.y) }
});
print(run);
