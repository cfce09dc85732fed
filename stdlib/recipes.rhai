// What the recipes share. None of it is a name in scripts: to change a recipe, copy this file with it.

// Fails unless the data has `targets` numbers for each frame. `key` is a usual name for them in an XYZ file.
fn require_targets(data, targets, key) {
    if type_of(data) != "data" || data.y.cols != targets || data.y.rows != data.len {
        let wanted = if targets == 1 { "1 target" } else { `${targets} targets` };
        throw `it needs a data set with ${wanted} for each molecule, as read_xyz(path, #{ target: "${key}" }) gives`;
    }
    if data.elements.is_empty() {
        throw "the data has no species; read_xyz sets them, and so does dataset(x, y, #{ species })";
    }
}

// The data with a row for each frame, if a kernel on all its coordinates can serve it, and otherwise (). The frames must
// then be one molecule of at most 64 atoms with one charge, and any box must be so large that the molecule is alone in it.
fn as_one_molecule(data) {
    let molecule = data.by_frame();
    if molecule == () || molecule.species.len > 64 || min(data.charges) < max(data.charges) {
        return;
    }
    if data.has_cells && touches_images(data).contains(true) {
        return;
    }
    if molecule.species.len < 2 {
        throw "it needs molecules of two or more atoms";
    }
    dataset(molecule.x, molecule.y, #{ species: molecule.species, noise: molecule.noise, of: molecule.of, missing: true })
}

// The environments of the local kernel. They start a little below the usual distance between neighbours, and reach well
// beyond the next ones. The other settings are in `options`.
fn environments_for(data, options) {
    let distances = nearest_distances(at_most(data, 200), #{ cutoff: 8 }).to_array().filter(|r| r < 8);
    let usual = if distances.is_empty() { 1 } else { median(distances) };
    environments(#{ shortest: round(0.7 * usual, 2), cutoff: round(max(4.5, 3.3 + 0.8 * usual), 2) } + options)
}

// A model with a local kernel, fitted with the option `method`. Calibration looks for outliers.
fn fit_local(model, data, options) {
    model.fit(data, options.get("method"), #{ check_outliers: false })
}

// Whether some frames are worth a local model beside the one on all coordinates, which does better on small molecules.
fn may_be_local(molecule, atoms) {
    molecule == () || molecule.species.len > atoms
}

// Of some models with their `findings`, the one whose last data set has the least error when its frames are left out.
// A comparison calibrates the models, so the winner then has that posterior as `calibrated`.
fn best_of(candidates) {
    if candidates.len == 1 {
        return candidates[0];
    }
    let calibrated = candidates.map(|own| own.post.calibrate(#{ block: "auto" }));
    let errors = calibrated.map(|post| if type_of(post.calibration) == "array" { post.calibration[-1].rmse } else { post.calibration.rmse });
    let winner = errors.index_of(min(errors));
    let best = candidates[winner] + #{ calibrated: calibrated[winner] };
    best.findings += `, compared the errors of the global and the local kernel (${signif(errors[0], 3)} and ${signif(errors[1], 3)})`;
    best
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
// `best` is from `best_of`, and its `findings` are the first words of that note.
fn conclude(best, options) {
    let post = best.post;
    let wanted = options.get("calibrate") ?? true;
    if type_of(wanted) != "bool" {
        throw "`calibrate` must be true or false";
    }
    let sets = if type_of(post.data) == "array" { post.data } else { [post.data] };
    if wanted && sets.some(|data| data.len > 1) {
        try {
            post = best.get("calibrated") ?? post.calibrate(#{ block: "auto" });
        } catch (error) {
            warn(`the error bars are not calibrated: ${error}`);
        }
    }
    note(`${best.findings}, and chose a ${post}`);
    post
}
