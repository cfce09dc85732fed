// The exact GP that `energy_gp` takes on many forces. None of it is a name in scripts.

// Whether the data sets have enough frames with forces for validation to decide anything.
fn has_many_forces(sets) {
    sets.len > 1 && sets[1].of == "forces" && distinct(sets[1]).len >= 25
}

// The settings of the environments. An atom of a small molecule has few far neighbours, so each of them counts for more.
fn basis_for(sets, is_exact, options) {
    let data = sets[0];
    if !is_exact || max(data.sizes) > 64 || data.has_cells && touches_images(at_most(data, 200)).contains(true) {
        return #{ radial: 7, angular: 4 };
    }
    let radial = if data.elements.len > 2 { 5 } else { 7 };
    #{ cutoff: options.get("cutoff") ?? 6, damping: 2, radial: radial, angular: by_effort(options, 2, 2, 3) }
}

// About how many pairs of atoms have one element. An iteration of conjugate gradients costs in proportion to those.
fn pairs_in(data) {
    let few = at_most(data, 50);
    let atoms = [];
    for frame in 0..few.len {
        atoms += few.structure(frame).species;
    }
    let shares = vector(few.elements.map(|element| atoms.filter(|own| own == element).len)) / atoms.len;
    dot(shares, shares) * sum(data.sizes) ** 2
}

// Whether the effort affords conjugate gradients. The normal effort takes them only for one molecule, since a sparse model is
// faster in the dynamics of larger systems.
fn takes_exact(sets, options) {
    if !has_many_forces(sets) || method_of(options) != () || options.get("likelihood") != () {
        return false;
    }
    let pairs = pairs_in(sets[1]);
    by_effort(options, false, pairs < 2e8 && as_molecules(sets) != (), pairs < 1e9)
}

// The prior of the exact GP, chosen by its errors on a part of the data. A sparse fit there gives the variance and the ratios of
// the noises. Its noises also hold all that its few environments miss, so they are far too high, unless the labels are noisy.
fn exact_prior(env, prior, parts, options) {
    let train = parts.map(|part| part.train);
    let lengthscale = 2.5 * typical_distance(env, train[0]);
    let atoms = to_int(sum(train[1].sizes));
    let pilot = gp(atomwise(env, rbf(#{ lengthscale: fixed(lengthscale) })), prior).fit(
        train, dtc(#{ inducing: random_points(min(500, idiv(atoms, 2)), #{ seed: 0 }) }),
        #{ refine: "scales", priors: trust_in_energies(train), check_outliers: false },
    );
    let tried = |factor, stretch| {
        let noises = train.map(|data, set| {
            options.get("noise")?.get(label_name(data)) ?? factor * pilot.params[`noise_${set}`]
        });
        // The kernel's variance must grow with its lengthscale, or else the noises would count for more.
        let base = rbf(#{ lengthscale: stretch * lengthscale, variance: stretch ** 4 * pilot.params.variance });
        let model = gp(atomwise(env, base), prior + #{ noise: noises });
        let method = pcg(#{ inducing: atoms, tolerance: 0.02 * min(1, relative_error(pilot, parts[1].test)) });
        #{ model: model, factor: factor, error: relative_error(model.condition(train, method), parts[1].test) }
    };
    // A small part cannot show what a low noise gains on all the data, so any other setting has to be clearly better. A low noise
    // also takes more iterations, which the full effort can afford.
    let best = tried.call(0.001, 1);
    for factor in [0.03, 0.3] {
        let other = tried.call(factor, 1);
        if other.error < by_effort(options, (), 0.96, 0.9) * best.error {
            best = other;
        }
    }
    for stretch in by_effort(options, [], [], [0.5, 2]) {
        let other = tried.call(best.factor, stretch);
        if other.error < 0.98 * best.error {
            best = other;
        }
    }
    best
}

// The exact GP on all energies, forces and stresses.
fn exact_energies(basis, prior, sets, options) {
    let parts = for_validation(sets, by_effort(options, 0, 1200, 1800));
    let counts = if options.get("messages") != () { [options.messages] } else { by_effort(options, [], [0, 24], [64]) };
    let priors = counts.map(|count| exact_prior(with_messages(sets[0], basis, count, options), prior, parts, options));
    let best = if priors[-1].error < 0.97 * priors[0].error { priors[-1] } else { priors[0] };

    // The error falls about with this power of the frames. A residual well below the error changes no prediction.
    let expected = min(1, best.error) * (to_float(parts[1].train.len) / sets[1].len) ** 0.7;
    // Where iterations are dear, the normal effort gives up some accuracy to end sooner.
    let share = by_effort(options, (), max(0.3, pairs_in(sets[1]) / 1.3e8), 0.1);
    let inducing = by_effort(options, (), 3000, min(9000, to_int(1.6e8 / sum(sets[1].sizes))));
    let method = pcg(#{ inducing: inducing, tolerance: min(0.3, share * expected) });
    best.model.condition(sets, method, effort_of(options))
}
