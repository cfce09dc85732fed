// A model of energies and forces that needs no expert. To change it, copy this file and recipes.rhai into your script, and
// call energy_gp(energies, #{}) there.

// The data set under one option as observations of that quantity, whether or not it was read as such.
fn labels_of(options, of, energies) {
    let data = options.get(of);
    let suits = type_of(data) == "data" && if of == "stress" { [6, 9].contains(data.y.cols) } else {
        data.y.rows * data.y.cols == if data.elements.is_empty() { data.len * energies.x.cols } else { 3 * sum(data.sizes) }
    };
    if !suits {
        let wanted = if of == "stress" { "nine or six targets for each cell" } else { "three targets for each atom" };
        throw `the option ${of} must be a data set with ${wanted}, as read_xyz(path, #{ target: "${of}" }) gives`;
    }
    if data.elements.is_empty() {
        data = dataset(data.x, data.y, #{ species: energies.species, noise: data.noise, of: data.of, missing: true });
    }
    if data.of == "value" { dataset(data, #{ of: of, missing: true }) } else { data }
}

// The data sets as those of one molecule, without any isolated atoms, or () if they are not all the same molecule.
fn as_molecules(sets) {
    let molecules = [];
    for data in sets {
        let kept = [];
        for (size, frame) in data.sizes {
            if size > 1 {
                kept.push(frame);
            }
        }
        let molecule = if !kept.is_empty() && data.of != "stress" { as_one_molecule(data.subset(kept)) };
        if molecule == () || !molecules.is_empty() && molecule.species != molecules[0].species {
            return;
        }
        molecules.push(molecule);
    }
    molecules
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

// The options of `gp` for either kernel.
fn energy_prior(trend, energies, options) {
    let unit = options.get("energy_unit");
    #{ trend: trend, mean: if unit != () { repulsion(unit, energies) }, likelihood: options.get("likelihood") }
}

// A function of all the distances in one molecule. `sets` are the energies, and perhaps the forces.
fn global_energies(sets, options) {
    let group = exchangeable_atoms(sets[0], #{ max_order: options.get("max_order") ?? 12 });
    let kernel_of = |base| reynolds(group, base.on(log_distances()), #{ output: "scalar" });
    let prior = energy_prior("constant", sets[0], options);
    let learned = if sets.len == 1 {
        let few = at_most(sets[0], options.get("subset") ?? 500);
        choose_base(|base| fit_few(gp(kernel_of.call(base), prior), few)).post
    } else {
        // A geometry has many forces, so a few geometries settle the parameters. On so few, the leave-one-out error favours
        // rough kernels that do worse on all the data, so there is no choice of the base kernel.
        let count = options.get("subset") ?? max(12, idiv(600, sets[1].y.cols));
        let few = sets.map(|data| at_most(data, count));
        let of_forces = gp(kernel_of.call(rbf(#{ lengthscale: 2 })), #{ noise: 1e-8 }).condition(few[1]);
        check_consistency(of_forces.predict(few[0]).mean, few[0].y);
        fit_few(gp(kernel_of.call(rbf()), prior), few)
    };
    #{ post: learned.condition(sets, options.get("method")), findings: `energy_gp found ${exchanges(group)}` }
}

// An energy for each atom, which depends on its environment, around a constant for each element.
fn local_energies(sets, options) {
    let k = atomwise(environments_for(sets[0], #{ radial: 7, angular: 4 }), rbf());
    let post = fit_local(gp(k, energy_prior("elements", sets[0], options)), sets, options);
    #{ post: post, findings: `energy_gp found ${sets[0]}` }
}

/// energy_gp(energies, #{ forces, stress, energy_unit, max_order: 12, method, subset, likelihood, calibrate: true })
/// A fitted model of an energy, from a data set with species and one target for each frame: one molecule, mixed molecules or
/// periodic cells, in ångström. `forces` is a data set with three targets for each atom, and `stress` one with nine for each cell, at the same
/// frames or at others. Their units must be that of the energies over ångström, and over ångström cubed. The model's forces and stress are exact
/// derivatives of its energy, and `predict(x, #{ of: "forces" })` gives them. With `energy_unit` (`"ev"`, `"hartree"`, `"kcal_mol"` or `"kj_mol"`),
/// the prior mean is the `repulsion` of the nuclei, which keeps atoms from collapsing where there is no data.
///
/// The local model is a constant for each element plus an `atomwise` kernel. The global model, for one molecule, is a constant plus a function
/// of the logarithms of all distances, averaged over at most `max_order` permutations from `exchangeable_atoms`; it leaves out isolated atoms.
/// A molecule of up to 9 atoms gets the global model, and one of up to 64 the better of the two. Beyond 30,000 labels only the local model is
/// fitted, unless a `method` is named. The global model's parameters are learned on `subset` frames, and `method` then conditions on all.
/// > let bonds = linspace(0.7, 1.3, 8);
/// > let x = columns([zeros(8, 5), bonds]);
/// > let energies = dataset(x, (bonds - 0.92) ** 2, #{ species: ["H", "F"] });
/// > let forces = dataset(x, columns([zeros(8, 2), 2 * (bonds - 0.92), zeros(8, 2), -2 * (bonds - 0.92)]));
/// > print(energy_gp(energies, #{ forces: forces }).predict([[0, 0, 0, 0, 0, 1]], #{ of: "forces" }).mean);
fn energy_gp(energies, options) {
    require_targets(energies, 1, "energy");
    let sets = [energies];
    for of in ["forces", "stress"] {
        if options.get(of) != () {
            sets.push(labels_of(options, of, energies));
        }
    }
    let molecules = as_molecules(sets);
    let labels = sum(sets.map(|data| data.y.rows * data.y.cols));
    let is_large = sets.len > 1 && labels > 12000 && options.get("method") == ();
    let candidates = [];
    if molecules != () && !is_large {
        candidates.push(global_energies(molecules, options));
    } else if molecules != () && labels <= 30000 {
        // Forces need a dense factor, for which there may be no room.
        try {
            candidates.push(global_energies(molecules, options + #{ method: exact() }));
        } catch (error) {
            if !`${error}`.contains("of memory") {
                throw error;
            }
            warn(`only the local model is fitted, since there is no room for the global one: ${error}`);
        }
    }
    if candidates.is_empty() || may_be_local(molecules[0], 9) {
        candidates.push(local_energies(sets, options));
    }
    conclude(best_of(candidates), options)
}
