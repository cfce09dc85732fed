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
    let molecule = data.whole().by_frame();
    if molecule == () || molecule.species.len > 64 || min(data.charges) < max(data.charges) {
        return;
    }
    if data.has_cells && touches_images(molecule).contains(true) {
        return;
    }
    if molecule.species.len < 2 {
        throw "it needs molecules of two or more atoms";
    }
    molecule
}

// The one of three values that belongs to the option `effort`.
fn by_effort(options, quick, normal, full) {
    switch options.get("effort") ?? "normal" {
        "quick" => quick,
        "normal" => normal,
        "full" => full,
        _ => throw `unknown effort "${options.effort}" (known: quick, normal, full)`,
    }
}

// The options of `fit` and `condition` that pass the effort on.
fn effort_of(options) {
    #{ effort: by_effort(options, "quick", "normal", "full") }
}

// The method that the options name, or () if they leave it to the plan.
fn method_of(options) {
    if options.get("inducing") == () {
        return options.get("method");
    }
    if options.get("method") != () {
        throw "give either `inducing`, which stands for dtc with so many inducing points, or `method`";
    }
    dtc(#{ inducing: options.inducing })
}

// A noise that the user has given is kept as it is.
fn kept(noise) {
    if type_of(noise) == "parameter" || noise == () { noise } else { fixed(noise) }
}

// Which kernels to fit: "global", "local" or both. `molecule` is () unless a global kernel can serve the data. That kernel does
// better on molecules of up to `small` atoms, and on larger ones either may win.
fn kinds_to_fit(molecule, small, options) {
    let kind = options.get("kind") ?? if options.get("cutoff") != () || (options.get("messages") ?? 0) > 0 { "local" };
    if kind != () && kind != "global" && kind != "local" {
        throw `unknown kind "${kind}" (known: global, local)`;
    }
    if kind == "global" && (options.get("cutoff") != () || (options.get("messages") ?? 0) > 0) {
        throw "a global model sees all atoms, so it takes no `cutoff` and no `messages`";
    }
    if kind == "global" && molecule == () {
        throw "a global model needs frames of one molecule, with at most 64 atoms in the same order, one charge and no stress";
    }
    if kind != () {
        [kind]
    } else if molecule == () {
        ["local"]
    } else if molecule.species.len <= small {
        ["global"]
    } else {
        by_effort(options, ["local"], ["global", "local"], ["global", "local"])
    }
}

// The environments of the local kernel. They start a little below the usual distance between neighbours, and reach well
// beyond the next ones. `basis` has the other settings.
fn environments_for(data, basis, options) {
    let distances = nearest_distances(at_most(data, 200), #{ cutoff: 8 }).to_array().filter(|r| r < 8);
    let usual = if distances.is_empty() { 1 } else { median(distances) };
    let cutoff = options.get("cutoff") ?? round(max(4.5, 3.3 + 0.8 * usual), 2);
    environments(#{ shortest: round(0.7 * usual, 2), cutoff: cutoff } + basis)
}

// The root mean square distance between the environments of some atoms.
fn typical_distance(env, data) {
    let invariants = env.describe(at_most(data, max(8, idiv(1500, to_int(median(data.sizes))))));
    sqrt(2 / invariants.rows) * norm(invariants - column_means(invariants))
}

// Those environments with so many messages, which together vary half as much as the other invariants.
fn with_messages(data, basis, count, options) {
    let plain = environments_for(data, basis, options);
    if count == 0 {
        return plain;
    }
    let with_weight = |weight| environments_for(data, basis + #{ messages: count, message_weight: weight }, options);
    let without = typical_distance(plain, data);
    let added = typical_distance(with_weight.call(1), data) ** 2 - without ** 2;
    with_weight.call(if without > 0 && added > 0 { signif(0.5 * without / sqrt(added), 2) } else { 1 })
}

// Of each data set, some frames with about so many atoms in all, as `train` and `test`.
fn for_validation(sets, atoms) {
    sets.map(|data| at_most(data, max(25, to_int(atoms / mean(data.sizes)))).split(#{ test: 0.25, seed: 0 }))
}

// The root mean square of the errors that a posterior makes on some labels, as a share of those.
fn relative_error(post, data) {
    rmse(post.predict(data), data, #{ per: "component" }) / rmse(0 * data.y, data, #{ per: "component" })
}

// The environments that a sparse model may take, with the usual ones first. A few inducing environments cannot span a large basis,
// so on forces they may do better with fewer angular orders. A model of the plan's own size may do better with messages.
fn candidate_environments(sets, basis, options) {
    let frames = distinct(sets[-1]).len;
    let messages = options.get("messages");
    let inducing = options.get("inducing");
    if type_of(inducing) == "i64" && inducing <= 1000 && sets.len > 1 && frames >= 8 && (messages ?? 0) == 0 {
        return [basis.angular, 2, 0].map(|angular| environments_for(sets[0], basis + #{ angular: angular }, options));
    }
    let is_settled = messages != () || method_of(options) != () || frames < 100;
    // Without forces, what messages gain in a small model can be lost again in a large one.
    let normal = if sets.len > 1 { [0, 24] } else { [0] };
    let counts = if is_settled { [messages ?? 0] } else { by_effort(options, [0], normal, [0, 48]) };
    counts.map(|count| with_messages(sets[0], basis, count, options))
}

// Each of those candidates takes the place of the one before if it lowers the error that a small model makes on the last data set
// by a twentieth. `model_with` is a closure from environments and a base kernel to a model.
fn validated_environments(model_with, sets, basis, options) {
    let candidates = candidate_environments(sets, basis, options);
    let best = candidates[0];
    if candidates.len == 1 {
        return best;
    }
    let parts = for_validation(sets, if sets.len > 1 { 3000 } else { 20000 });
    let inducing = random_points(min(options.get("inducing") ?? 800, to_int(sum(parts[0].train.sizes) / 2)), #{ seed: 0 });
    let error_of = |env| {
        let model = model_with.call(env, rbf(#{ lengthscale: fixed(2.5 * typical_distance(env, sets[0])) }));
        let post = model.fit(parts.map(|part| part.train), dtc(#{ inducing: inducing }), #{ refine: "scales", check_outliers: false });
        relative_error(post, parts[-1].test)
    };
    try {
        let least = error_of.call(best);
        for env in candidates.extract(1) {
            let error = error_of.call(env);
            if error >= 0.95 * least {
                break;
            }
            best = env;
            least = error;
        }
    } catch {
        // The part may lack an element that its test has.
    }
    best
}

// Fits a local model. `model_with` is a closure from a base kernel to that model. Calibration looks for outliers.
//
// A sparse fit learns its lengthscale on a few structures, which would make the kernel nearly linear. So it gets a bound on the
// lengthscale, and the `priors`. It mostly ends at that bound, so the quick effort takes the bound at once.
fn fit_local(model_with, env, data, priors, options) {
    let method = method_of(options);
    let settings = effort_of(options) + #{ check_outliers: false };
    let distance = typical_distance(env, if type_of(data) == "array" { data[0] } else { data });
    if distance == 0 || model_with.call(rbf()).plan(data, method, effort_of(options) + #{ fit: true }).inducing == () {
        return model_with.call(rbf()).fit(data, method, settings);
    }
    if options.get("inducing") != () {
        settings.refine = "scales";
    }
    let learned = bounded(2 * distance, 0, 2.5 * distance);
    let base = rbf(#{ lengthscale: by_effort(options, fixed(2.5 * distance), learned, learned) });
    model_with.call(base).fit(data, method, settings + #{ priors: priors })
}

// The option `subset`, unless it was left out and only has its default.
fn given_subset(options) {
    if !(options.get("left_out") ?? []).contains("subset") { options.get("subset") }
}

// The number of frames on which a global model's parameters are learned, where the normal effort takes `usual`.
fn learning_frames(usual, options) {
    given_subset(options) ?? by_effort(options, max(idiv(usual, 3), min(usual, 12)), usual, 3 * usual)
}

// In words, what a global model was learned on, and what the next effort would change.
fn about_learning(few, all, options) {
    if few.len == distinct(all).len {
        return "";
    }
    let next = if given_subset(options) == () { by_effort(options, "normal", "full", ()) };
    `, learned the parameters on ${few.len} frames${if next != () { ` (effort "${next}" would take more)` }}`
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

// The frames that have labels and are no copies of earlier ones.
fn distinct(data) {
    let data = data.labelled();
    data.subset(data.first_copies.filter(|first, frame| first == frame))
}

// At most `count` of those, the same ones in every run.
fn at_most(data, count) {
    let data = distinct(data);
    data.subset(min(count, data.len), #{ seed: 0 })
}

// A fit to some of the molecules. It does not name outliers, since its numbers are not the user's; calibration does.
fn fit_few(model, few) {
    model.fit(few, #{ check_outliers: false })
}

fn left_out_error(post) {
    mae(post.loo(), post.data.y)
}

// Chooses among three base kernels by the leave-one-out error. `fit_with` is a closure from a base kernel to a posterior.
// The result has the best posterior as `post`, and as `base` its base kernel with the parameters that were learned.
fn choose_base(fit_with) {
    let best = ();
    for family in [|p| matern52(p), |p| rbf(p), |p| rational_quadratic(p)] {
        let post = fit_with.call(family.call(#{}));
        let error = left_out_error(post);
        if best == () || error < best.error {
            let learned = post.params.filter(|name, value| ["lengthscale", "variance", "alpha"].contains(name));
            best = #{ post: post, base: family.call(learned), error: error };
        }
    }
    best
}

// In words, how long a local model of energies takes for a step of dynamics.
fn about_speed(post, data) {
    if !post.has_potential {
        return "";
    }
    let frame = data.subset([argmax(vector(data.sizes))]);
    let seconds = [0, 1, 2].map(|run| {
        let clock = timestamp();
        post.evaluate(frame);
        clock.elapsed
    });
    "\n" + `a step of dynamics takes about ${signif(1000 * min(seconds) / frame.sizes[0], 2)} ms for each atom here`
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
    note(`${best.findings}, and chose a ${post}${about_speed(post, sets[0])}`);
    post
}

// A unit's name as egp has it, so that "eV" and "kcal/mol" serve too.
fn usual_spelling(unit) {
    let name = `${unit}`.to_lower();
    name.replace("/", "_");
    name
}
