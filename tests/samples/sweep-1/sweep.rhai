const SHIFT = 0.5;
fn score(post) { post.objective + global::SHIFT }

let data = dataset([[1, 2], [2, 0.5]], [[1, 0], [0, 1]]);
let own = kernel(#{ l: bounded(1, 0, 2) }, |x, y, p| exp(-dist(x, y) ** 2 / p.l));
let k = fundamental(polar_section(), own + 2 * rbf(#{ lengthscale: [1, 2] }));
let method = vfe(#{ inducing: pivoted(2, #{ seed: 1 }) });

let results = sweep(#{ noise: [0.1, 1], label: "a \"b\"", flag: true }, |job| {
    print(`ran ${job}`);
    #{ score: score(gp(k, #{ noise: job.noise }).condition(data, method)), draw: uniform(1)[0], count: 3, text: "=1" }
}, #{ dir: "results" });
results.save("table.csv");
