// The seconds of each stage of some fits. The argument is the archive that measuring.py wrote, with 20,000 molecules.

let all = read_npz(args[0], #{ x: "x", y: "y" });
let test = read_npz(args[0], #{ x: "x_test", y: "y_test" });
let k = fundamental(molecular_section(), rbf(#{ lengthscale: 4, variance: 4 }));
let model = gp(k, #{ noise: 1e-4 });
let seconds = [];

// The last result of some runs. Their least time joins `seconds`.
let timed = |name, runs, work| {
    let least = inf;
    let result = ();
    for run in 0..runs {
        let clock = timestamp();
        result = work.call();
        least = min(least, clock.elapsed);
    }
    seconds.push([name, least]);
    result
};

let x = all.x;
timed.call("product with K, n = 20,000", 3, || k.multiply(x, all.y));
for size in [[2000, 7], [6000, 2]] {
    let train = all.subset(0..size[0]);
    let posteriors = [];
    timed.call(`exact, n = ${size[0]}`, size[1], || posteriors.push(model.condition(train, exact())));
    timed.call("its gradient", size[1], || posteriors.pop().gradient);
}
let dense = model.condition(all.subset(0..6000), exact());
timed.call("its joint score", 2, || log_score(dense.predict(test), test.y));
let iterative = timed.call("pcg, n = 6000", 2, || model.condition(all.subset(0..6000), pcg(#{ rank: 1300 })));
timed.call("its joint score", 1, || log_score(iterative.predict(test), test.y));
let sparse = timed.call("dtc, n = 20,000 and m = 2,000", 2, || model.condition(all, dtc(#{ inducing: x[0..2000] })));
timed.call("its means", 3, || sparse.predict(test).mean);

let forces = dataset(bundled("clusters", #{ target: "forces" }), #{ of: "forces" });
let local = gp(atomwise(environments(), rbf(#{ lengthscale: 3 })), #{ noise: 1e-4 });
let surface = timed.call("dtc on forces, m = 1,000", 1, || local.condition(forces, dtc(#{ inducing: 1000 })));
timed.call("its forces", 3, || surface.predict(forces, #{ of: "forces" }).mean);
print(json(#{ seconds: seconds }));
