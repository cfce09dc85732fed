// A flow from noisy samples, split into its curl-free and its divergence-free part.

// A source on the left, and two opposite eddies.
fn flow(x) {
    let source = x - vector([-1.5, 0]);
    let velocity = source * exp(-dot(source, source));
    for eddy in [[1, 1, 1.5], [1, -1, -1.5]] {
        let r = x - vector([eddy[0], eddy[1]]);
        velocity += eddy[2] * vector([-r[1], r[0]]) * exp(-dot(r, r));
    }
    velocity
}

let x = uniform(120, 2, #{ low: -3, high: 3 });
let data = dataset(x, matrix(x.to_array().map(|point| flow(point))) + normal(120, 2, #{ sd: 0.02 }));
let nodes = grid(linspace(-3, 3, 23), linspace(-3, 3, 23));
let truth = matrix(nodes.to_array().map(|point| flow(point)));

let post = gp(curl_free(rbf()) + div_free(rbf())).fit(data);
let plain = gp(rbf()).fit(data);
print(post);
print(`RMSE ${signif(rmse(post.predict(nodes), truth), 2)}, and ${signif(rmse(plain.predict(nodes), truth), 2)} with independent components`);

// Each part's mean is its own covariance with the data, times the weights of the whole.
let p = post.params;
let weights = solve(post.kernel.gram(x) + p.noise * eye(2 * x.rows), vector(data.y));
let part = |k| reshape(k.gram(nodes, x) * weights, nodes.rows, 2);
let sources = part.call(curl_free(rbf(#{ lengthscale: p.lengthscale_0, variance: p.variance_0 })));
let eddies = part.call(div_free(rbf(#{ lengthscale: p.lengthscale_1, variance: p.variance_1 })));

let style = #{ scale: 0.6, color_range: [0, 0.8], color_label: "speed", x_label: "x₁", y_label: "x₂" };
show(panels([
    quiver(x, data.y, style + #{ title: "Observations" }),
    quiver(nodes, post.predict(nodes), style + #{ title: "Posterior mean" }),
    quiver(nodes, sources, style + #{ title: "Its curl-free part" }),
    quiver(nodes, eddies, style + #{ title: "Its divergence-free part" }),
]), #{ file: "helmholtz_flow.png" });
