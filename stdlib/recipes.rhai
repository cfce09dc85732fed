// What the recipes for one molecule share. None of it is a name in scripts: to change a recipe, copy this file with it.

// The group of atoms that change places, in a data set that must have `targets` numbers for each molecule.
// `key` is a usual name for those numbers in an XYZ file.
fn exchange_group(data, targets, key, max_order) {
    if type_of(data) != "data" || data.y.cols != targets {
        let wanted = if targets == 1 { "1 target" } else { `${targets} targets` };
        throw `it needs a data set with ${wanted} for each molecule, as read_xyz(path, #{ target: "${key}" }) gives`;
    }
    let group = exchangeable_atoms(data, #{ max_order: max_order });
    if data.species.len < 2 {
        throw "it needs molecules of two or more atoms";
    }
    group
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

// At most `count` of the molecules, the same ones in every run.
fn at_most(data, count) {
    data.subset(min(count, data.len), #{ seed: 0 })
}

// A fit to some of the molecules. It does not name outliers, since its numbers are not the user's; calibration does.
fn fit_few(model, few) {
    model.fit(few, #{ check_outliers: false })
}

// Chooses among three base kernels by the leave-one-out error. `fit_with` is a closure from a base kernel to a posterior.
// The result has the best posterior as `post`, and as `base` its base kernel with the parameters that were learned.
fn choose_base(fit_with) {
    let best = ();
    for family in [|p| matern52(p), |p| rbf(p), |p| rational_quadratic(p)] {
        let post = fit_with.call(family.call(#{}));
        let error = mae(post.loo(), post.data.y);
        if best == () || error < best.error {
            let learned = post.params.filter(|name, value| ["lengthscale", "variance", "alpha"].contains(name));
            best = #{ post: post, base: family.call(learned), error: error };
        }
    }
    best
}

// How every recipe ends. It calibrates the error bars, unless the option `calibrate` is false, and says what it has done.
// `findings` are the first words of that note.
fn conclude(post, findings, options) {
    let wanted = options.get("calibrate") ?? true;
    if type_of(wanted) != "bool" {
        throw "`calibrate` must be true or false";
    }
    let sets = if type_of(post.data) == "array" { post.data } else { [post.data] };
    if wanted && sets.some(|data| data.len > 1) {
        try {
            post = post.calibrate(#{ block: "auto" });
        } catch (error) {
            warn(`the error bars are not calibrated: ${error}`);
        }
    }
    note(`${findings}, and chose a ${post}`);
    post
}
