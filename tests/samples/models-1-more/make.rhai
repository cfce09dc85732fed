let x = uniform(12, 2, #{ low: -2, high: 2 });
let data = dataset(x, sin(x) + x * [[0, 0.3], [-0.3, 0]]);
let known = dataset(x, data.y, #{ noise: uniform(12, #{ high: 0.1 }) });
let ions = normal(8, 12, #{ sd: 0.05 }) + vector([0, 0, 0.1, 0.94, 0, -0.2, -0.47, 0.81, -0.2, -0.47, -0.81, -0.2]);
let dipoles = ions * stack([-0.35 * eye(3), 0.45 * eye(3), 0.45 * eye(3), 0.45 * eye(3)]);

let posts = #{
    reynolds_with_mean: gp(reynolds(dihedral(3), matern52(), #{ output: "pseudovector" }), #{ noise: 0.05, mean: |x| x / 4 }).condition(data),
    derivative: gp(curl_free(matern52()) + div_free(rbf(#{ lengthscale: 2 })), #{ noise: 1e-6 }).condition(data),
    haar: gp(haar(so2(), rbf(), #{ nodes: 8 }), #{ noise: 0.05 }).condition(data, vfe(#{ inducing: 5 })),
    known_noise: gp(coregional(rbf(), [[1, 0.5], [0.5, 2]]), #{ noise: 0, mean: [1, -1] }).condition(known),
    default_grid: gp(rbf(), #{ noise: 0.05 }).condition(dataset(x.col(0), data.y), ski()),
    ion: dipole_gp(dataset(ions, dipoles + normal(8, 3, #{ sd: 0.01 }), #{ species: ["O", "H", "H", "H"] }), #{ charge: 1, unit: "e_angstrom", max_order: 2 }),
};
for name in posts.keys() {
    let post = posts[name];
    let at = post.data.x[1..3] * 0.99;
    let pred = post.predict(at);
    post.save(`${name}.egp`);
    write_json(`${name}.json`, #{ x: at, mean: pred.mean, cov: pred.cov, params: post.params, method: post.info.method });
}
