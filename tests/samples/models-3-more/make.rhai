let x = normal(12, 2, #{ seed: 1 });
let flow = dataset(x, sin(x));
let centred = learned(#{ centre: real([0.1, 0.2]) }, |x, p| x - p.centre);
let noise = learned(#{ level: 0.05 }, |x, p| p.level * exp(x[0]));
let spread = likelihood(#{ scale: 0.5 }, |y, f, p| -ln(p.scale) - 2 * ln(2 * cosh((y - f) / (2 * p.scale))));
let squares = finite_group([rotation(PI / 2)], #{ lattice: 3 * eye(2) });

let posts = #{};
posts.learned = gp(matern(#{ nu: 1.3 }).on(centred), #{ mean: centred, noise: noise }).condition(flow);
posts.sphere = gp(tangent_div_free(rbf()) + tangent_curl_free(matern52()), #{ noise: 0.05 }).condition(dataset(30 * x, sin(x)));
posts.lattice = gp(reynolds(squares, rbf())).fit(flow, #{ priors: #{ lengthscale: |l| -l } });
posts.classes = gp(rbf(), #{ likelihood: bernoulli() }).condition(dataset(x, gt(x.col(0), 0)), vfe(#{ inducing: 5 }));
posts.density = gp(rbf(), #{ likelihood: spread }).fit(flow, #{ priors: |p| -ln(p.scale / p.variance) ** 2 });

for name in posts.keys() {
    let post = posts[name];
    let pred = post.predict(post.data.subset(1..3));
    post.save(`${name}.egp`);
    write_json(`${name}.json`, #{ mean: pred.mean, cov: pred.cov, error: pred.error, response: pred.response, params: post.params, method: post.info.method });
}
