let x = normal(12, 3, #{ seed: 1 });
let flow = dataset(x, columns([sin(x.col(1)), cos(x.col(0))]));
let level = dataset(x, cos(x.col(0)), #{ weights: linspace(1, 2, 12) });
let network = learned(#{ weights: real(normal(2, 3, #{ seed: 2 })) }, |x, p| tanh(p.weights * x));
let turns = so2().on(["vector", "scalar"]);
let flips = finite_group([[[-1]]]).on(["scalar", "scalar", "vector"]);
let onto_axis = |x| rotation(-atan2(x[1], x[0]));
let upwards = |x| {
    let r = onto_axis.call(x);
    [[r[0][0], r[0][1], 0], [r[1][0], r[1][1], 0], [0, 0, sign(x[2])]]
};
let priors = #{ lengthscale: gamma_prior(2, 1), variance: log_normal_prior(0, 1), noise: normal_prior(0.1, 1) };
let rough = matern12() + matern32() + rational_quadratic();
let local = gp(atomwise(environments(#{ cutoff: 3, radial: 2, angular: 1 }), rbf()), #{ noise: 0.01 });
let unread = read_xyz("water.xyz", #{ target: "energy" });

let posts = #{};
posts.axes = gp(div_free(rbf(), #{ dims: 2 }), #{ noise: 0.05 }).condition(flow);
posts.mapped_axes = gp(div_free(rbf(), #{ dims: 2 }).on(|x| 2 * x), #{ noise: 0.05 }).condition(flow);
posts.network_and_weights = gp(rbf().on(network), #{ noise: 0.05 }).condition(level);
posts.kinds = gp(fundamental(section(turns, onto_axis), rbf(), #{ output: "scalar" }), #{ noise: 0.05 }).condition(level);
posts.joint = gp(fundamental(section(turns * flips, upwards), rbf(), #{ output: "scalar" }), #{ noise: 0.05 }).condition(level);
posts.priors = gp(rbf()).fit(flow, #{ priors: priors });
posts.waves = gp(rough, #{ noise: 0.05 }).condition(flow, rff(#{ features: 12, seed: 1 }));
posts.output = gp(reynolds(dihedral(3), rbf(), #{ output: |g| det(g) * g }), #{ noise: 0.05 }).condition(dataset(flow.y, sin(flow.y)));
posts.counts = gp(rbf(), #{ likelihood: poisson() }).condition(dataset(x, round(exp(x.col(0)))));
posts.unread_charge = local.condition(unread);
posts.read_charge = local.condition(read_xyz("water.xyz", #{ target: "energy", charge: "charge" }));
posts.given_charge = local.condition(unread.with_charge(-1));

for name in posts.keys() {
    let post = posts[name];
    let pred = post.predict(post.data.subset(1..3));
    post.save(`${name}.egp`);
    write_json(`${name}.json`, #{ mean: pred.mean, cov: pred.cov, error: pred.error, params: post.params, method: post.info.method });
}
