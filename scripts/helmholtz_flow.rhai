// A flow from noisy samples: its curl-free and its divergence-free part, and maps of its divergence and its vorticity.

// A wide source on the left, and two opposite eddies.
fn flow(x) {
    let source = x - vector([-1.5, 0]);
    let velocity = 0.5 * source * exp(-dot(source, source) / 5);
    for eddy in [[1, 1, 1.5], [1, -1, -1.5]] {
        let r = x - vector([eddy[0], eddy[1]]);
        velocity += eddy[2] * vector([-r[1], r[0]]) * exp(-dot(r, r));
    }
    velocity
}

let x = uniform(120, 2, #{ low: -3, high: 3 });
let data = dataset(x, x.map(|point| flow(point)) + normal(120, 2, #{ sd: 0.02 }));
let nodes = grid(linspace(-3, 3, 23), linspace(-3, 3, 23));
let truth = nodes.map(|point| flow(point));

let post = gp(curl_free(rbf()) + div_free(rbf())).fit(data);
let plain = gp(rbf()).fit(data);
print(post);
print(`RMSE ${signif(rmse(post.predict(nodes), truth), 2)}, and ${signif(rmse(plain.predict(nodes), truth), 2)} with independent components`);

let pixels = grid(linspace(-3, 3, 60), linspace(-3, 3, 60));
let divergence = post.predict(pixels, #{ of: "divergence" });
let vorticity = post.predict(pixels, #{ of: "curl" });

let style = #{ scale: 0.6, color_range: [0, 0.8], color_label: "speed" };
show(panels([
    quiver(nodes, post.predict(nodes, #{ part: 0 }), style + #{ title: "Curl-free part" }),
    heatmap(pixels, divergence.mean, #{ title: "Divergence", diverging: true }),
    heatmap(pixels, divergence.sd, #{ title: "Its standard deviation" }),
    quiver(nodes, post.predict(nodes, #{ part: 1 }), style + #{ title: "Divergence-free part" }),
    heatmap(pixels, vorticity.mean, #{ title: "Vorticity", diverging: true }),
    heatmap(pixels, vorticity.sd, #{ title: "Its standard deviation" }),
], #{ cols: 3 }), #{ file: "helmholtz_flow.png" });
