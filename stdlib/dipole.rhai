// A dipole model that needs no expert. To change it, copy this file and recipes.rhai into your script, and call
// dipole_gp(data, #{}) there.

// The dipole of one elementary charge at one ångström, in each unit.
fn charge_times_angstrom(unit) {
    switch usual_spelling(unit) {
        "e_angstrom" => 1.0,
        "debye" => 4.803204712570263,
        "au" => 1.8897261246257702,
        _ => throw `unknown unit "${unit}" (known: debye, au, e_angstrom)`,
    }
}

fn centroid(x) {
    column_means(reshape(x, idiv(x.len, 3), 3))
}

// Nearly all molecules have an even number of electrons, so an odd one suggests that the charge is wrong.
fn check_electrons(data, charge) {
    let protons = data.atomic_numbers;
    if protons.contains(()) {
        return;
    }
    let electrons = sum(protons) - charge;
    if electrons % 2 == 1 {
        warn(`at charge ${charge} these molecules have an odd number of electrons, ${to_int(electrons)}; `
            + "unless they are radicals, give dipole_gp their `charge` and the dipoles' `unit`");
    }
}

// Warns if the dipoles move with the molecules' centroids by another factor than `strength`, which `ion` puts in words.
//
// Charges on the atoms cannot see a translation. So what a model of them misses of the centroids is the frames' translations,
// and what it misses of the dipoles is the true factor times those. Medians keep a few odd frames from deciding.
fn check_translations(data, group, strength, ion) {
    if data.len < 8 {
        return;
    }
    let k = reynolds(group, atomic_charges(matern52(#{ lengthscale: 2, variance: 1 }).on(log_distances())));
    let missed = |y| y - gp(k, #{ noise: 1e-8 }).condition(dataset(data.x, y)).loo().mean;
    let centroids = matrix(data.x.to_array().map(|x| centroid(x)));
    let shifts = missed.call(centroids);
    // Shifts as small as these may be the model's own error.
    if median(row_norms(shifts)) < max(0.02, 0.005 * median(row_norms(centroids))) {
        return;
    }
    let errors = missed.call(data.y);
    let factor = median(times(errors, shifts) * ones(3) / max(row_norms(shifts) ** 2, 1e-12));
    let misfit = |factor| median(row_norms(errors - factor * shifts));
    if abs(factor - strength) > 0.25 && misfit.call(factor) < misfit.call(strength) / 3 {
        warn(`the dipoles change by ${round(factor, 2)} for each ångström that a molecule is moved, where ${ion} gives `
            + `${round(strength, 2)}; check the charge and the unit (one charge gives 1 in e_angstrom, 1.89 in au and 4.8 in `
            + "debye), that positions are in ångström, and that each dipole refers to the origin of its coordinates");
    }
}

// Warns if a cell's dipole jumps by about a charge times a vector of the cell, as it does when an atom or an ion is wrapped.
// A smooth model misses such a frame by far more than the others, and along one of those vectors.
fn check_jumps(data, env) {
    if data.len < 8 {
        return;
    }
    let k = atomwise(env, linear(#{ offset: 1 }), #{ output: "vector" });
    let method = dtc(#{ inducing: random_points(min(to_int(sum(data.sizes)), max(2, min(idiv(data.len, 6), 30))), #{ seed: 0 }) });
    let errors = data.y - gp(k).condition(data, method).loo().mean;
    let sizes = row_norms(errors);
    let frames = [];
    for frame in 0..data.len {
        let cell = data.structure(frame).cell;
        if cell != () && sizes[frame] > 5 * median(sizes) && sizes[frame] > 0.5 * min(row_norms(cell).to_array().filter(|r| r > 0)) {
            frames.push(frame);
        }
    }
    if !frames.is_empty() {
        warn(`the dipole seems to jump at frame ${frames[0]}${if frames.len > 1 { ` and at ${frames.len - 1} more` } else { "" }}; `
            + "a cell's dipole is defined only up to a charge times a vector of the cell, so bring all frames to one branch");
    }
}

// On very many molecules, conjugate gradients may stop once the residual is a tenth of the noise that `post` has learned.
// That saves nearly half of the iterations. Without such a gain it gives (), which leaves the choice to egp.
fn method_for(data, post) {
    let tolerance = 0.1 * sqrt((post.params.get("noise") ?? 0) / mean(data.y ** 2));
    if data.len >= 12000 && tolerance > 1e-5 {
        pcg(#{ tolerance: min(tolerance, 1e-4), factorise: true })
    }
}

// Whether the first three atoms stay far from a line, so that they give every frame its axes.
fn has_clear_axes(data) {
    let sine = |x| {
        let atoms = reshape(x, idiv(x.len, 3), 3);
        norm(cross(atoms[1] - atoms[0], atoms[2] - atoms[0])) / (dist(atoms[1], atoms[0]) * dist(atoms[2], atoms[0]))
    };
    data.species.len > 2 && data.x.to_array().all(|x| sine.call(x) > 0.05)
}

// The better of `best` and a model of the dipole in the molecule's own axes, which often wins on the smallest molecules.
// Its average over the group costs much more, so the kernel without that has to come close first.
fn or_in_own_axes(best, group, prior, few) {
    let in_axes = |base| fundamental(molecular_section(), base);
    try {
        if left_out_error(fit_few(gp(in_axes.call(rbf()), prior), few)) < 1.5 * best.error {
            let other = choose_base(|base| fit_few(gp(reynolds(group, in_axes.call(base)), prior), few));
            return if other.error < best.error { other } else { best };
        }
    } catch {
        // Atoms that change places may have come onto a line.
    }
    best
}

// Charges on the atoms that depend on all the distances in one molecule.
fn global_dipoles(data, charge, options) {
    let group = exchangeable_atoms(data, #{ max_order: options.get("max_order") ?? 12 });
    let unit = options.get("unit");
    let strength = charge * charge_times_angstrom(unit ?? "debye");
    let ion = if charge == 0 { "charge 0" } else { `charge ${charge} in ${unit}` };
    let prior = if charge == 0 { #{} } else { #{ mean: |x| strength * centroid(x), mean_name: `the dipole of ${ion} at the centroid` } };
    prior += #{ noise: kept(options.get("noise")), likelihood: options.get("likelihood"), unit: unit };
    check_translations(at_most(data, 150), group, strength, ion);

    let few = at_most(data, learning_frames(500, options));
    // Inverse distances would crowd the stretched bonds together, and plain ones would give distant atoms too much weight.
    let best = choose_base(|base| fit_few(gp(reynolds(group, atomic_charges(base.on(log_distances()))), prior), few));
    if few.len >= 8 && has_clear_axes(data) {
        best = or_in_own_axes(best, group, prior, few);
    }
    let is_plain = prior.likelihood == () && by_effort(options, false, true, true);
    let method = method_of(options) ?? if is_plain { method_for(data, best.post) };
    let findings = `dipole_gp found ${exchanges(group)}${about_learning(few, data, options)}`;
    #{ post: best.post.condition(data, method, effort_of(options)), findings: findings }
}

// A dipole on each atom, and in a molecule also a charge. Both depend on the atom's environment.
fn local_dipoles(data, options) {
    let basis = #{ radial: 6, angular: 3 };
    let env = environments_for(data, basis, options);
    let prior = #{ noise: kept(options.get("noise")), likelihood: options.get("likelihood"), unit: options.get("unit") };
    let is_periodic = touches_images(data, #{ cutoff: env.cutoff }).contains(true);
    if is_periodic {
        check_jumps(data, env);
    } else if options.get("unit") != () {
        prior.mean = ion_dipole(options.unit);
    }
    let model_with = |env, base| {
        let k = atomwise(env, base, #{ output: "vector" });
        gp(if is_periodic { k } else { k + atomwise_charges(env, base) }, prior)
    };
    let env = validated_environments(model_with, [data], basis, options);
    #{ post: fit_local(|base| model_with.call(env, base), env, data, (), options), findings: `dipole_gp found a ${data}` }
}

/// dipole_gp(data, #{ charge: 0, unit, effort: "normal", kind, cutoff, messages, inducing, noise, max_order: 12, method, subset: 500, likelihood, calibrate: true })
/// A fitted model of dipoles, from a data set with species and positions in ångström: one molecule, mixed molecules or
/// periodic cells. It turns with the structure, and serves linear molecules and clusters too.
///
/// For one molecule, the dipole is that of invariant charges on the atoms (`atomic_charges`), averaged over at most `max_order`
/// permutations from `exchangeable_atoms`. The charges depend on the logarithms of the distances between the atoms, through
/// the base kernel with the least leave-one-out error. If `fundamental(molecular_section(), k)` has less, as it often has on three
/// atoms, that is averaged and taken instead; it alone is not built to mirror. The parameters are learned on `subset` molecules, and `method` then
/// conditions on all. From 12,000 molecules on, that is by default `pcg` to a residual of at most a tenth of the noise.
/// Anything else gets the local kernel `atomwise`, and unless it is periodic `atomwise_charges` too. For a molecule of 25 to
/// 64 atoms it fits both, and keeps the better. With `calibrate`, the error bars are calibrated by cross-validation, in blocks if the data is a trajectory.
/// That also warns of outliers, against which `likelihood: student_t()` helps.
///
/// `effort` is `"quick"`, `"normal"` or `"full"`, as in `fit`. A quick fit also learns on a third of the `subset` and compares no two models, and
/// a full one learns on three times as many, unless you give the `subset`. `kind` is `"global"` or `"local"`, `cutoff` and `messages` are those of a local model's
/// `environments`, `inducing` asks for `dtc` with so many inducing points, and `noise` is a variance that is then not learned. `post.plan` shows what was taken.
///
/// An ion's dipole depends on the origin. Give its `charge`, or read the frames' own charges with `read_xyz`, and the dipoles' `unit`
/// (`"debye"`, `"au"` or `"e_angstrom"`). The prior mean then carries charge times centroid. It warns if the charge leaves an odd
/// number of electrons, if frames that are translated contradict the charge or the unit, and if a cell's dipole jumps.
/// > let model = dipole_gp(molecules.train);
/// > print(rmse(model.predict(molecules.test), molecules.test.y));
fn dipole_gp(data, options) {
    require_targets(data, 3, "dipole");
    let charge = options.get("charge") ?? 0;
    let has_charges = max(abs(data.charges)) > 0;
    if charge != 0 && has_charges && max(abs(data.charges - charge)) > 0 {
        throw `the charge is given as ${charge}, and the frames have charges of their own that differ from it`;
    }
    if (charge != 0 || has_charges) && options.get("unit") == () {
        throw "an ion needs the option `unit`: \"debye\", \"au\" or \"e_angstrom\"";
    }
    let data = data.whole();
    let molecule = as_one_molecule(data);
    let candidates = [];
    for kind in kinds_to_fit(molecule, 24, options) {
        if kind == "global" {
            let charge = if has_charges { data.charges[0] } else { charge };
            check_electrons(molecule, charge);
            candidates.push(global_dipoles(if has_charges || charge == 0 { molecule } else { molecule.with_charge(charge) }, charge, options));
        } else {
            candidates.push(local_dipoles(if charge == 0 { data } else { data.with_charge(charge) }, options));
        }
    }
    conclude(best_of(candidates), options)
}
