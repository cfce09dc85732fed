// Wrote the samples beside it: a sparse model with messages, the file of its mean, and an exact one.

let read = |key| bundled("clusters", #{ target: key });
let sets = ["energy", "forces"].map(|key| read.call(key).subset(300..312));
let env = environments(#{ cutoff: 3.5, radial: 3, angular: 2, damping: 2, messages: 3, message_weight: 0.2 });
let model = gp(atomwise(env, rbf(#{ lengthscale: 3 })), #{ noise: 1e-4, trend: "elements", mean: repulsion("ev"), unit: "ev" });
let sparse = model.condition(sets, dtc(#{ inducing: 30 })).calibrate();
let test = read.call("forces").subset(320..322);

for entry in [["sparse", sparse], ["mean", sparse], ["exact", model.condition(sets, pcg(#{ inducing: 30 })).calibrate()]] {
    let post = entry[1];
    post.save(`${entry[0]}.egp`, #{ only: if entry[0] == "mean" { "mean" } });
    let pred = post.predict(test, #{ of: "forces" });
    let error = if entry[0] != "mean" { pred.error };
    write_json(`${entry[0]}.json`, #{ params: post.params, method: post.info.method, mean: pred.mean, error: error, novelty: pred.atom_novelty });
}
