// A polarisability model that needs no expert. To change it, copy this file and recipes.rhai into your script, and call
// polarizability_gp(data, #{}) there.

// An orthonormal basis of the symmetric tensors. Each of its six rows is one tensor, written row by row.
fn symmetric_tensors() {
    let s = sqrt(0.5);
    matrix([
        [1, 0, 0, 0, 0, 0, 0, 0, 0],
        [0, 0, 0, 0, 1, 0, 0, 0, 0],
        [0, 0, 0, 0, 0, 0, 0, 0, 1],
        [0, s, 0, s, 0, 0, 0, 0, 0],
        [0, 0, s, 0, 0, 0, s, 0, 0],
        [0, 0, 0, 0, 0, s, 0, s, 0],
    ])
}

// The identity, and u uᵀ for the unit vector u between each two atoms. Each is a column of nine.
fn bond_dyads(x) {
    let atoms = reshape(x, idiv(x.len, 3), 3);
    let dyads = [vector(eye(3))];
    for a in 0..atoms.rows {
        for b in 0..a {
            let bond = atoms[a] - atoms[b];
            dyads.push(vector(outer(bond, bond)) / dot(bond, bond));
        }
    }
    columns(dyads)
}

// The size of a unit of polarisability in cubic ångström.
fn cubic_angstroms(unit) {
    switch usual_spelling(unit) {
        "angstrom3" => 1.0,
        "au" => 0.14818471147216278,
        "e_angstrom2_volt" => 14.399645478425668,
        _ => throw `unknown unit "${unit}" (known: angstrom3, au, e_angstrom2_volt)`,
    }
}

// An isotropic part and a part along each pair of atoms, which depend on all the distances in one molecule.
fn global_polarizabilities(data, options) {
    let group = exchangeable_atoms(data, #{ max_order: options.get("max_order") ?? 12 });
    let identity = vector(eye(3));
    let isotropic = mean(data.y * identity) / 3 * identity;

    // Exchanging atoms only reorders the dyads, so one sum over the group is enough.
    let kernel_of = |basis, base, output| {
        reynolds(group, equivariant_basis(basis, base.on(log_distances())), #{ output: output, integral: "single" })
    };

    // The parameters are learned on six components. With all nine, the three that symmetry fixes would drive the noise to zero.
    let to_six = symmetric_tensors();
    let few = at_most(dataset(data, data.y * transpose(to_six)), learning_frames(150, options));
    let likelihood = options.get("likelihood");
    let best = choose_base(|base| {
        let k = kernel_of.call(|x| to_six * bond_dyads(x), base, "scalar");
        fit_few(gp(k, #{ mean: to_six * isotropic, noise: kept(options.get("noise")), likelihood: likelihood }), few)
    });

    let k = kernel_of.call(|x| bond_dyads(x), best.base, "tensor");
    let model = gp(k, #{ mean: isotropic, noise: best.post.params.noise, likelihood: likelihood, unit: options.get("unit") });
    let findings = `polarizability_gp found ${exchanges(group)}${about_learning(few, data, options)}`;
    #{ post: model.condition(data, method_of(options), effort_of(options)), findings: findings }
}

// A tensor on each atom, which depends on its environment, around an isotropic one for each element.
fn local_polarizabilities(data, options) {
    let prior = #{ trend: "elements", noise: kept(options.get("noise")), likelihood: options.get("likelihood"), unit: options.get("unit") };
    let model_with = |env, base| gp(atomwise(env, base, #{ output: "tensor" }), prior);
    // Free molecules gain from one more angular order.
    let basis = #{ radial: 6, angular: if data.has_cells { 3 } else { 4 } };
    let env = validated_environments(model_with, [data], basis, options);
    let post = fit_local(|base| model_with.call(env, base), env, data, (), options);
    #{ post: post, findings: `polarizability_gp found a ${data}` }
}

/// polarizability_gp(data, #{ unit, effort: "normal", kind, cutoff, messages, inducing, noise, max_order: 12, method, subset: 150, likelihood, calibrate: true })
/// A fitted model of polarisabilities, from a data set with species and nine targets for each molecule or cell: the
/// tensor, row by row. It turns and mirrors with the structure, treats exchangeable atoms alike, and needs no frame, so it
/// serves linear and planar molecules too. It learns the symmetric part, and warns of any other.
/// Positions are in ångström, and the tensors in any unit. The model remembers a `unit`, which is `"angstrom3"`, `"au"` or `"e_angstrom2_volt"`.
///
/// For one molecule, the tensor is an invariant multiple of the identity, plus one of u uᵀ for the direction u between each two atoms.
/// The multiples depend on the logarithms of the distances, and the prior mean is the data's mean isotropic part.
/// Anything else gets the local kernel `atomwise`. That choice, the base kernel and the options are as in `dipole_gp`.
/// > let bonds = normal(12, 3, #{ seed: 1 });
/// > let tensors = bonds.to_array().map(|d| vector(5 * eye(3) + outer(d, d)));
/// > let data = dataset(columns([zeros(12, 3), bonds]), tensors, #{ species: ["H", "F"] });
/// > print(reshape(polarizability_gp(data).predict([[0, 0, 0, 0, 0, 2]]).mean, 3, 3));
fn polarizability_gp(data, options) {
    require_targets(data, 9, "polarizability");
    if options.get("unit") != () {
        cubic_angstroms(options.unit);
    }
    let to_six = symmetric_tensors();
    let symmetric = data.y * transpose(to_six) * to_six;
    let asymmetry = norm(data.y - symmetric) / norm(data.y);
    if asymmetry > 1e-3 {
        warn(`polarizability_gp learns only the tensors' symmetric part, and the rest is ${signif(100 * asymmetry, 2)}% of them`);
    }
    let data = dataset(data, symmetric);
    let molecule = as_one_molecule(data);
    let fit_of = |kind| if kind == "global" { global_polarizabilities(molecule, options) } else { local_polarizabilities(data, options) };
    let candidates = kinds_to_fit(molecule, 24, options).map(fit_of);
    conclude(best_of(candidates), options)
}
