let x = uniform(12, 2, #{ low: -2, high: 2 });
let y = sin(x) + x * [[0, 0.3], [-0.3, 0]];
let data = dataset(x, y, #{ noise: uniform(12, #{ high: 0.01 }) });
let model = gp(fundamental(polar_section(), diagonal([rbf(), matern52()])), #{ noise: 0.05, mean: |x| x / 4 });
let z = #{ inducing: x[0..4] };

let posts = #{};
let methods = [exact(), pcg(), sod(#{ subset: 8 }), sor(z), dtc(z), fitc(z), pitc(z + #{ block_size: 5 }), vfe(z), svgp(z)];
for method in methods + [rff(#{ features: 10 }), ski(#{ grid: 20 })] {
    let post = model.condition(data, method);
    posts[post.info.method] = post;
}

// Observations of derivatives, gaps, trends and outliers.
let gappy = dataset(stack([x, [[0, 1]]]), stack([y, [[nan, 1]]]), #{ missing: true });
let divergences = dataset(x / 2, cos(x / 2) * ones(2), #{ of: "divergence" });
let shears = dataset(x / 3, zeros(12), #{ of: |u, x| u.jacobian[0][1] + u.jacobian[1][0] });
let t = linspace(0, 6, 40);
let spoilt = dataset(t, sin(t) + 0.02 * normal(40) + 3 * eye(40)[7]);
posts.derivatives = gp(curl_free(rbf()) + div_free(rbf()), #{ noise: [0.01, 0.02, 0.03] }).condition([gappy, divergences, shears]);
posts.trend = gp(rbf(), #{ trend: "linear", noise: [0.01, 0.1] }).condition(gappy, vfe(z));
posts.student_t = gp(rbf(), #{ likelihood: student_t() }).fit(spoilt).calibrate();
posts.held_out = gp(matern32()).condition(dataset(t, sin(t))).calibrate(dataset(t + 0.07, sin(t + 0.07) + 0.02 * normal(40)));
posts.lie_group = gp(haar(lie_group([[[0, -1], [1, 0]]]), rbf(), #{ nodes: 8 }), #{ noise: 0.05 }).condition(data);

// Mixed molecules, and cells.
let read = |key| bundled("clusters", #{ target: key }).subset([0, 40, 120, 200, 300, 310, 320, 330]);
let few = dtc(#{ inducing: 12 });
let env = environments(#{ cutoff: 4, angular: 2, radial_basis: |r| sin(PI * [1, 2] * r / 4) / r });
let cells = [];
for i in 0..4 {
    let cell = 3 * eye(3) + 0.1 * normal(3, 3);
    cells.push(#{ species: ["Na", "Cl"], cell: cell, positions: matrix([[0, 0, 0], [0.5, 0.5, 0.45]]) * cell });
}
posts.molecule = dipole_gp(bundled("nmf").subset(8), #{ max_order: 3 });
posts.dipoles = dipole_gp(read.call("dipole"), #{ method: few });
posts.energies = energy_gp(read.call("energy"), #{ forces: read.call("forces"), energy_unit: "ev", method: few });
posts.tensors = gp(atomwise(env, matern52(), #{ output: "tensor" }), #{ trend: "elements" }).condition(structures(cells, normal(4, 9)));
posts.stress = gp(atomwise(env, rbf())).condition([structures(cells, normal(4)), dataset(structures(cells, normal(4, 9)), #{ of: "stress" })]);
posts.unit = gp(rbf(), #{ noise: 0.01, unit: "m/s" }).condition(dataset(t, sin(t)));

for name in posts.keys() {
    let post = posts[name];
    let first = if type_of(post.data) == "array" { post.data[0] } else { post.data };
    let pred = post.predict(first.subset(1..3));
    post.save(`${name}.egp`);
    write_json(`${name}.json`, #{ mean: pred.mean, cov: pred.cov, error: pred.error, params: post.params, method: post.info.method });
}
