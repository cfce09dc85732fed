// A model of energies and forces that needs no expert. To change it, copy this file and recipes.rhai into your script, and
// call energy_gp(energies, #{}) there.

// The forces as observations of the energy's gradient, whether or not they were read as such.
fn as_forces(forces, energies) {
    if type_of(forces) != "data" || forces.y.cols != energies.x.cols {
        throw "`forces` must be a data set with three targets for each atom, as read_xyz(path, #{ target: \"forces\" }) gives";
    }
    if forces.of != "value" { forces } else {
        dataset(forces.x, forces.y, #{ species: forces.species, noise: forces.noise, of: "forces", missing: true })
    }
}

// Warns if the energies are in proportion to those that the forces imply, by a factor that is far from 1.
fn check_consistency(implied, energies) {
    let centred = |y| vector(y) - mean(vector(y));
    let implied = centred.call(implied);
    let given = centred.call(energies);
    if given.len < 8 || abs(dot(implied, given)) <= 0.8 * norm(implied) * norm(given) {
        return;
    }
    let factor = dot(implied, given) / dot(given, given);
    if factor < 0.4 || factor > 2 {
        warn(`the forces are about ${signif(factor, 2)} times minus the energies' gradient; check that they are forces `
            + "and not gradients, and that their unit is that of the energies over that of the positions");
    }
}

/// energy_gp(energies, #{ forces, max_order: 12, method, subset, likelihood, calibrate: true })
/// A fitted model of a molecule's energy, from a data set with species and one target for each geometry. `forces` is a
/// data set with three targets for each atom, at the same geometries or at others. The model's forces are the exact
/// gradient of its energy, and `predict(x, #{ of: "forces" })` gives them. Any units will do, if the forces' unit is that of the
/// energies over that of the positions. It warns if the two disagree.
///
/// The energy is an unknown constant plus a function of the logarithms of the distances between the atoms, averaged over at
/// most `max_order` permutations from `exchangeable_atoms`. The parameters are learned on `subset` geometries, and `method` then
/// conditions on all.
/// > let bonds = linspace(0.7, 1.3, 8);
/// > let x = columns([zeros(8, 5), bonds]);
/// > let energies = dataset(x, (bonds - 0.92) ** 2, #{ species: ["H", "F"] });
/// > let forces = dataset(x, columns([zeros(8, 2), 2 * (bonds - 0.92), zeros(8, 2), -2 * (bonds - 0.92)]));
/// > print(energy_gp(energies, #{ forces: forces }).predict([[0, 0, 0, 0, 0, 1]], #{ of: "forces" }).mean);
fn energy_gp(energies, options) {
    let group = exchange_group(energies, 1, "energy", options.get("max_order") ?? 12);
    let kernel_of = |base| reynolds(group, base.on(log_distances()), #{ output: "scalar" });
    let prior = #{ trend: "constant", likelihood: options.get("likelihood") };
    let model_of = |base| gp(kernel_of.call(base), prior);
    let post = if options.get("forces") == () {
        let few = at_most(energies, options.get("subset") ?? 500);
        choose_base(|base| fit_few(model_of.call(base), few)).post.condition(energies, options.get("method"))
    } else {
        // A geometry has many forces, so a few geometries settle the parameters. On so few, the leave-one-out error favours
        // rough kernels that do worse on all the data, so there is no choice of the base kernel.
        let forces = as_forces(options.forces, energies);
        let count = options.get("subset") ?? max(12, idiv(600, forces.y.cols));
        let few = [at_most(energies, count), at_most(forces, count)];
        let of_forces = gp(kernel_of.call(rbf(#{ lengthscale: 2 })), #{ noise: 1e-8 }).condition(few[1]);
        check_consistency(of_forces.predict(few[0]).mean, few[0].y);
        fit_few(model_of.call(rbf()), few).condition([energies, forces], options.get("method"))
    };
    conclude(post, `energy_gp found ${exchanges(group)}`, options)
}
