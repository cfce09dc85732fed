// A model of energies and forces that needs no expert. To change it, copy this file, forces.rhai and recipes.rhai into your
// script, and call energy_gp(energies, #{}) there.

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
        let details = #{ noise: data.noise, weights: data.weights, missing: true };
        if data.x == energies.x {
            data = dataset(energies, data.y, details + #{ of: data.of });
        } else if energies.has_cells || max(abs(energies.charges)) > 0 {
            throw `the ${of} are at other coordinates than the energies, so their cells and charges are not known; read them with read_xyz`;
        } else {
            data = dataset(data.x, data.y, details + #{ species: energies.species, of: data.of });
        }
    }
    let data = if data.of == "value" { dataset(data, #{ of: of, missing: true }) } else { data };
    // A frame without a stress may have no cell either.
    if of == "stress" { data.labelled() } else { data }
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
        let molecule = if !kept.is_empty() && data.of != "stress" { as_one_molecule(data.subset(kept, #{ keep_numbers: kept.len < data.len })) };
        if molecule == () || !molecules.is_empty() && molecule.species != molecules[0].species {
            return;
        }
        molecules.push(molecule);
    }
    molecules
}

// The factor by which `implied` exceeds `given`, if they are in proportion and that factor is surely not within `slack` of 1.
// Errors in either would bias a regression on it, so the true factor lies between those of the two regressions.
fn mismatch(implied, given, slack) {
    let overlap = dot(implied, given);
    if given.len < 8 || abs(overlap) <= 0.8 * norm(implied) * norm(given) {
        return;
    }
    let low = overlap / dot(given, given);
    let high = dot(implied, implied) / overlap;
    if high < 1 / slack || low > slack { signif(sign(overlap) * sqrt(low * high), 2) }
}

// The factor by which the energies that a model implies exceed the given ones, if they contradict each other. Only what the
// columns of `known` do not explain counts. All frames must have the same atoms.
fn energy_mismatch(model, energies, known, slack) {
    let rest = |y| vector(y) - known * solve(transpose(known) * known, transpose(known) * vector(y));
    if energies.len >= 7 + known.cols {
        mismatch(rest.call(model.predict(energies).mean), rest.call(energies.y), slack)
    }
}

fn cells_of(data) {
    let cells = [];
    for frame in 0..data.len {
        cells.push(data.structure(frame).cell);
    }
    cells
}

// Warns if a model of the forces alone contradicts the energies. Forces say little of how the energy depends on the volume.
fn check_forces(of_forces, energies, slack) {
    let known = columns([ones(energies.len)]);
    let cells = cells_of(energies);
    if !cells.contains(()) {
        let volumes = vector(cells.map(|cell| abs(det(cell))));
        if max(volumes) > 1.000001 * min(volumes) {
            known = columns([known, volumes / mean(volumes) - 1]);
        }
    }
    let factor = energy_mismatch(of_forces, energies, known, slack);
    if factor != () {
        warn(`the forces are about ${factor} times minus the energies' gradient; check that they are forces `
            + "and not gradients, and that their unit is that of the energies over that of the positions");
    }
}

// Warns if a model of the forces alone contradicts the stresses. Forces say little of the pressure, so only shear counts.
fn check_stress(of_forces, stress) {
    let identity = vector(eye(3));
    let shear = |y| vector(y - outer(y * identity, identity) / 3);
    let given = shear.call(stress.y);
    let implied = shear.call(of_forces.predict(stress).mean);
    // Components in another order are not in proportion, but their size still shows a unit such as GPa.
    let size = norm(given) / norm(implied);
    let factor = mismatch(given, implied, 3) ?? if size > 30 && size < inf { signif(size, 2) };
    if factor != () {
        warn_of_stress(factor, "forces");
    }
}

fn warn_of_stress(factor, others) {
    warn(`the stresses are about ${factor} times those that the ${others} imply; they must be in the unit of the energies `
        + "over ångström cubed, positive in a stretched cell, and row by row or in the order xx yy zz yz xz xy");
}

// For each frame, a text that names its atoms and its charge.
fn kinds_of(data) {
    let kinds = [];
    for frame in 0..data.len {
        let own = data.structure(frame);
        own.species.sort();
        kinds.push(`${own.species} ${own.charge}`);
    }
    kinds
}

fn most_frequent(texts) {
    let counts = #{};
    for text in texts {
        counts[text] = (counts.get(text) ?? 0) + 1;
    }
    counts.keys()[counts.values().index_of(max(counts.values()))]
}

// The frames whose entry in `texts` is `wanted`, or () if there are none.
fn frames_with(data, texts, wanted) {
    let frames = [];
    for (text, frame) in texts {
        if text == wanted {
            frames.push(frame);
        }
    }
    if !frames.is_empty() { data.subset(frames) }
}

// A small model of some labels of frames that all have the same atoms, or () if they are too few.
fn small_model(k, data) {
    let atoms = to_int(data.sizes[0]);
    let few = at_most(data, if data.of == "stress" { 30 } else { max(8, idiv(1500, atoms)) });
    if few.len >= 4 && (atoms > 1 || data.of == "stress") {
        gp(k).condition(few, dtc(#{ inducing: random_points(min(100, idiv(few.len * atoms, 2)), #{ seed: 0 }) }))
    }
}

// Checks the signs and the units of structures' labels against each other, on the most frequent kind of structure.
fn check_local_units(k, sets) {
    if sets.len == 1 {
        return;
    }
    let samples = sets.map(|data| at_most(data, 200));
    let kind = most_frequent(kinds_of(samples[1]));
    let alike = samples.map(|data| frames_with(data, kinds_of(data), kind));
    let energies = alike[0];
    let stress = alike.find(|data| data?.of == "stress");
    let of_forces = if samples[1].of == "forces" { small_model(k, alike[1]) };
    if of_forces != () && energies != () {
        // Frames with one cell make the best test, if there are enough of them.
        let cells = cells_of(energies).map(|cell| `${cell?.to_array()}`);
        let same = frames_with(energies, cells, most_frequent(cells));
        check_forces(of_forces, at_most(if same.len >= 8 { same } else { energies }, 30), if same.len >= 8 { 1.5 } else { 2.5 });
    }
    if stress == () {
        return;
    }
    if of_forces != () {
        check_stress(of_forces, at_most(stress, 30));
    }
    let of_stress = if energies != () { small_model(k, stress) };
    if of_stress != () {
        let few = at_most(energies, 30);
        let factor = energy_mismatch(of_stress, few, columns([ones(few.len)]), 3);
        if factor != () {
            warn_of_stress(factor, "energies");
        }
    }
}

fn label_name(data) {
    if data.of == "value" { "energy" } else { data.of }
}

// The noise of each data set under the option `noise`, or () if all are to be learned.
fn noises_of(sets, options) {
    let given = options.get("noise");
    if given == () {
        return;
    }
    let names = sets.map(|data| label_name(data));
    if type_of(given) != "map" || given.keys().some(|name| !names.contains(name)) {
        throw `the option noise must be a map with a variance for some of ${names}`;
    }
    let noises = names.map(|name| kept(given.get(name)));
    if noises.len == 1 { noises[0] } else { noises }
}

// The options of `gp` for either kernel.
fn energy_prior(trend, sets, options) {
    let unit = options.get("energy_unit");
    let mean = if unit != () { repulsion(unit, sets[0]) };
    #{ trend: trend, mean: mean, noise: noises_of(sets, options), likelihood: options.get("likelihood"), unit: unit }
}

// A function of all the distances in one molecule. `sets` are the energies, and perhaps the forces.
fn global_energies(sets, options) {
    let group = exchangeable_atoms(sets[0], #{ max_order: options.get("max_order") ?? 12 });
    let kernel_of = |base| reynolds(group, base.on(log_distances()), #{ output: "scalar" });
    let prior = energy_prior("constant", sets, options);
    // This refuses a plan that does not fit in memory before any work is done.
    gp(kernel_of.call(rbf()), prior).plan(sets, method_of(options), effort_of(options));

    // A geometry has many forces, so with those a few geometries settle the parameters.
    let count = learning_frames(if sets.len == 1 { 500 } else { max(12, idiv(600, sets[1].y.cols)) }, options);
    let few = sets.map(|data| at_most(data, count));
    let learned = if sets.len == 1 {
        choose_base(|base| fit_few(gp(kernel_of.call(base), prior), few[0])).post
    } else {
        let of_forces = gp(kernel_of.call(rbf(#{ lengthscale: 2 })), #{ noise: 1e-8 }).condition(few[1]);
        check_forces(of_forces, few[0], 1.3);
        // On so few, the leave-one-out error favours rough kernels that do worse on all the data, so there is no choice of the base.
        fit_few(gp(kernel_of.call(rbf()), prior), few)
    };
    let findings = `energy_gp found ${exchanges(group)}${about_learning(few[0], sets[0], options)}`;
    #{ post: learned.condition(sets, method_of(options), effort_of(options)), findings: findings }
}

// The evidence takes the errors of the many forces to be independent, which they are not, and would let them drown the few energies.
// So an energy is believed to be about as good as a force's work over 0.4 Å. The prior lowers its noise by at most ten times.
fn trust_in_energies(sets) {
    let strength = 4.5 * sets[0].len;
    let flat_then_falling = |ratio| -strength * softplus(8 * ln(ratio / 0.4 ** 2)) / 8;
    if sets.len > 1 && sets[1].of == "forces" { #{ "noise_0 / noise_1": flat_then_falling } }
}

// An energy for each atom, which depends on its environment, around a constant for each element.
fn local_energies(sets, options) {
    let prior = energy_prior("elements", sets, options);
    check_local_units(atomwise(environments_for(sets[0], #{ radial: 7, angular: 4 }, options), rbf()), sets);
    let is_exact = takes_exact(sets, options);
    let basis = basis_for(sets, is_exact, options);
    let post = if is_exact {
        exact_energies(basis, prior, sets, options)
    } else {
        let model_with = |env, base| gp(atomwise(env, base), prior);
        let env = validated_environments(model_with, sets.filter(|data| data.of != "stress"), basis, options);
        fit_local(|base| model_with.call(env, base), env, sets, trust_in_energies(sets), options)
    };
    #{ post: post, findings: `energy_gp found a ${sets[0]}` }
}

/// energy_gp(energies, #{ forces, stress, energy_unit, effort: "normal", kind, cutoff, messages, inducing, noise, max_order: 12, method, subset, likelihood, calibrate: true })
/// A fitted model of an energy, from a data set with species and one target for each frame: one molecule, mixed molecules or
/// periodic cells, in ångström. `forces` is a data set with three targets for each atom, and `stress` one with nine for each cell, at the same
/// frames or at others. Their units must be that of the energies over ångström, and over ångström cubed. The model's forces and stress are exact
/// derivatives of its energy, and `predict(x, #{ of: "forces" })` gives them. With `energy_unit` (`"ev"`, `"hartree"`, `"kcal_mol"` or `"kj_mol"`),
/// the prior mean is the `repulsion` of the nuclei, which keeps atoms from collapsing where there is no data.
///
/// The local model is a constant for each element plus an `atomwise` kernel. The global model, for one molecule, is a constant plus a function
/// of the logarithms of all distances, averaged over at most `max_order` permutations from `exchangeable_atoms`; it leaves out isolated atoms.
/// A molecule of up to 8 atoms gets the global model, and one of up to 64 the better of the two. With more than 6,000 labels of such a molecule, or
/// 30,000 of any, only the local model is fitted, unless a `method` or the `kind` is named. The global model's parameters are learned on `subset`
/// frames, and `method` then conditions on all.
///
/// On many forces, the local model of `effort: "full"` is the exact GP with messages, and for one molecule that of `"normal"` is a lighter one.
/// Otherwise it is sparse, and takes messages if they pay in validation. `messages` sets their number, and 0 keeps dynamics fast.
/// With forces and at most 1,000 `inducing` environments, it takes fewer angular orders if those do better in validation.
/// `noise` is a map with a variance for some of `energy`, `forces` and `stress`, which are then not learned. The other options are those of `dipole_gp`.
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
    let kinds = kinds_to_fit(molecules?[0], 8, options);
    // The global model needs a dense factor of all labels, and with many forces the local one beats it on all but small molecules.
    let labels = sum(sets.map(|data| data.y.rows * data.y.cols));
    if sets.len > 1 && labels > if kinds.len > 1 { 6000 } else { 30000 } && options.get("kind") == () && method_of(options) == () {
        kinds = ["local"];
    }
    let candidates = kinds.map(|kind| if kind == "global" { global_energies(molecules, options) } else { local_energies(sets, options) });
    conclude(best_of(candidates), options)
}
