// Wrote the sample `with_counts`: an exact model whose file says how many environments its error bars were calibrated with.

let read = |key| bundled("clusters", #{ target: key });
let sets = ["energy", "forces"].map(|key| read.call(key).subset(300..312));
let env = environments(#{ cutoff: 3.5, radial: 3, angular: 2 });
let model = gp(atomwise(env, rbf(#{ lengthscale: 3 })), #{ noise: 1e-4, trend: "elements", unit: "ev" });
let post = model.condition(sets, pcg(#{ inducing: 30 })).calibrate();
post.save("with_counts.egp");

let pred = post.predict(read.call("forces").subset(320..322), #{ of: "forces" });
write_json("with_counts.json", #{ params: post.params, method: post.info.method, mean: pred.mean, error: pred.error, novelty: pred.atom_novelty });
