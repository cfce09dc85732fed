// `pcg` beside the dense solution, on 20,000 molecules and 1,000 test points.

let parts = bundled("nmf").split(#{ test: 1000 });
let model = gp(fundamental(molecular_section(), rbf(#{ lengthscale: 4, variance: 4 })), #{ noise: 8e-6 });
for method in [pcg(), exact()] {
    let post = model.condition(parts.train, method);
    let pred = post.predict(parts.test);
    print(post.info);
    print(`RMSE ${rmse(pred, parts.test.y)}`);
    let clock = timestamp();
    print(`LogS ${log_score(pred, parts.test.y)}, in ${round(clock.elapsed)} s`);
}
