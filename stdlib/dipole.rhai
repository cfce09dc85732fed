// A dipole model that needs no expert. To change it, copy this file and call dipole_gp(data, #{}) from there.

// The dipole of one elementary charge at one ångström, in each unit.
fn charge_times_angstrom(unit) {
    switch unit {
        "e_angstrom" => 1.0,
        "debye" => 4.803204712570263,
        "au" => 1.8897261246257702,
        _ => throw `unknown unit "${unit}" (known: debye, au, e_angstrom)`,
    }
}

// In words, the sets of atoms that change places.
fn exchanges(group) {
    let orbits = [];
    for atom in 0..group.elements[0].len {
        let orbit = group.elements.map(|g| g[atom]);
        orbit.sort();
        orbit.dedup();
        if orbit.len > 1 && orbit[0] == atom {
            orbits.push(orbit);
        }
    }
    if orbits.is_empty() { "no atoms that change places" } else { `that the atoms ${orbits} change places` }
}

/// dipole_gp(data, #{ charge: 0, unit, max_order: 12, method, subset: 500 })
/// A fitted model of molecular dipoles, from a data set with species and positions in ångström. It turns and mirrors with
/// the molecule, treats exchangeable atoms alike, and needs no frame, so it serves linear molecules and clusters too.
///
/// The dipole is that of invariant charges on the atoms (`atomic_charges`), averaged over at most `max_order`
/// permutations from `exchangeable_atoms`. The charges depend on the logarithms of the distances between the atoms, through
/// the base kernel with the least leave-one-out error. Its parameters are learned on `subset` molecules, and `method` then
/// conditions on all.
///
/// An ion's dipole depends on the origin. Give its `charge` and the dipoles' `unit` (`"debye"`, `"au"` or `"e_angstrom"`),
/// and the prior mean carries charge times centroid.
/// > let model = dipole_gp(molecules.train);
/// > print(rmse(model.predict(molecules.test), molecules.test.y));
fn dipole_gp(data, options) {
    if type_of(data) != "data" || data.y.cols != 3 {
        throw "it needs a data set with three targets for each molecule, as read_xyz(path, #{ target: \"dipole\" }) gives";
    }
    let atoms = data.species.len;
    let group = exchangeable_atoms(data, #{ max_order: options.get("max_order") ?? 12 });
    if atoms < 2 {
        throw "it needs molecules of two or more atoms";
    }

    let charge = options.get("charge") ?? 0;
    let unit = options.get("unit");
    if charge != 0 && unit == () {
        throw "an ion needs the option `unit`: \"debye\", \"au\" or \"e_angstrom\"";
    }
    let strength = charge * charge_times_angstrom(unit ?? "debye");
    let prior = if charge == 0 { #{} } else { #{ mean: |x| strength * column_means(reshape(x, atoms, 3)) } };

    let few = data.subset(min(options.get("subset") ?? 500, data.len), #{ seed: 0 });
    let best = ();
    for base in [matern52(), rbf(), rational_quadratic()] {
        // Inverse distances would crowd the stretched bonds together, and plain ones would give distant atoms too much weight.
        let k = reynolds(group, atomic_charges(base.on(log_distances())));
        let fitted = gp(k, prior).fit(few);
        let error = mae(fitted.loo(), few.y);
        if best == () || error < best.error {
            best = #{ post: fitted, error: error };
        }
    }
    let post = best.post.condition(data, options.get("method"));
    note(`dipole_gp found ${exchanges(group)}, and chose a ${post}`);
    post
}
