// A dipole model that needs no expert. To change it, copy this file and recipes.rhai into your script, and call
// dipole_gp(data, #{}) there.

// The dipole of one elementary charge at one ångström, in each unit.
fn charge_times_angstrom(unit) {
    switch unit {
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
    if abs(factor - strength) > 0.03 && misfit.call(factor) < misfit.call(strength) / 3 {
        warn(`the dipoles change by ${round(factor, 2)} for each ångström that a molecule is moved, where ${ion} gives `
            + `${round(strength, 2)}; check the charge and the unit (one charge gives 1 in e_angstrom, 1.89 in au and 4.8 in `
            + "debye), that positions are in ångström, and that each dipole refers to the origin of its coordinates");
    }
}

/// dipole_gp(data, #{ charge: 0, unit, max_order: 12, method, subset: 500, likelihood, calibrate: true })
/// A fitted model of molecular dipoles, from a data set with species and positions in ångström. It turns and mirrors with
/// the molecule, treats exchangeable atoms alike, and needs no frame, so it serves linear molecules and clusters too.
///
/// The dipole is that of invariant charges on the atoms (`atomic_charges`), averaged over at most `max_order`
/// permutations from `exchangeable_atoms`. The charges depend on the logarithms of the distances between the atoms, through
/// the base kernel with the least leave-one-out error. Its parameters are learned on `subset` molecules, and `method` then
/// conditions on all. With `calibrate`, the error bars are calibrated by cross-validation, in blocks if the data is a trajectory.
/// That also warns of outliers, against which `likelihood: student_t()` helps.
///
/// An ion's dipole depends on the origin. Give its `charge` and the dipoles' `unit` (`"debye"`, `"au"` or `"e_angstrom"`),
/// and the prior mean carries charge times centroid. It warns if the charge leaves an odd number of electrons, and if frames
/// that are translated contradict the charge or the unit.
/// > let model = dipole_gp(molecules.train);
/// > print(rmse(model.predict(molecules.test), molecules.test.y));
fn dipole_gp(data, options) {
    let group = exchange_group(data, 3, "dipole", options.get("max_order") ?? 12);

    let charge = options.get("charge") ?? 0;
    let unit = options.get("unit");
    if charge != 0 && unit == () {
        throw "an ion needs the option `unit`: \"debye\", \"au\" or \"e_angstrom\"";
    }
    let strength = charge * charge_times_angstrom(unit ?? "debye");
    let ion = if charge == 0 { "charge 0" } else { `charge ${charge} in ${unit}` };
    let prior = if charge == 0 { #{} } else { #{ mean: |x| strength * centroid(x), mean_name: `the dipole of ${ion} at the centroid` } };
    prior.likelihood = options.get("likelihood");
    check_electrons(data, charge);
    check_translations(at_most(data, 150), group, strength, ion);

    let few = at_most(data, options.get("subset") ?? 500);
    // Inverse distances would crowd the stretched bonds together, and plain ones would give distant atoms too much weight.
    let best = choose_base(|base| fit_few(gp(reynolds(group, atomic_charges(base.on(log_distances()))), prior), few));
    let post = best.post.condition(data, options.get("method"));
    conclude(post, `dipole_gp found ${exchanges(group)}`, options)
}
