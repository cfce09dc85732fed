// Harmonic vibrations on a model of the energy. Lengths are in ångström, masses in daltons, and energies in eV.
//
// A `surface` is a map of a `model`, the quantity `of` that is asked of it, the `scale` that converts that quantity's unit,
// and the `structure` whose atoms are moved.

fn electronvolts(unit) {
    switch usual_spelling(unit) {
        "ev" => 1.0,
        "hartree" => 27.211386245988,
        "kcal_mol" => 0.04336410424180094,
        "kj_mol" => 0.010364269656262175,
        _ => throw `unknown energy unit "${unit}" (known: ev, hartree, kcal_mol, kj_mol)`,
    }
}

// The unit that the model was fitted with or that the option `name` gives, or () if neither has one.
fn unit_of(model, options, name) {
    let own = if type_of(model) == "posterior" { model.unit };
    if own != () && options[name] != () && usual_spelling(own) != usual_spelling(options[name]) {
        throw `the model was fitted in ${own}, and the option ${name} is ${options[name]}; leave the option out`;
    }
    own ?? options[name]
}

// The wavenumbers in 1/cm for eigenvalues of the mass-weighted Hessian. An imaginary one is negative.
fn wavenumbers(eigenvalues) {
    521.4708983725 * sign(eigenvalues) * sqrt(abs(eigenvalues))
}

// A mode's strength in a spectrum is |slope M|², for the derivative of a dipole or a polarisability by its normal coordinate.
// This M gives km/mol from e / √dalton.
fn to_infrared() {
    sqrt(974.8801) * eye(3)
}

// This M gives the Raman activity 45 a² + 7 γ², where a is a third of the trace, and γ² is 3/2 of the squares of the symmetric
// traceless part. The first column gives the first term.
fn to_raman() {
    let identity = vector(eye(3));
    let symmetric = transpose(symmetric_tensors()) * symmetric_tensors();
    columns([sqrt(45) / 3 * identity, sqrt(10.5) * (symmetric - outer(identity, identity) / 3)])
}

// A structure's atoms at other positions, of which each row has one set.
fn moved_to(structure, rows) {
    let frames = [];
    for row in matrix(rows) {
        frames.push(structure + #{ positions: row });
    }
    structures(frames)
}

fn surface_of(model, geometry, of, scale, outputs) {
    if type_of(model) != "posterior" {
        throw `expected a fitted model, and found ${type_of(model)}`;
    }
    if type_of(geometry) != "data" || geometry.len != 1 || geometry.sizes[0] < 2 {
        throw "the geometry must be a data set of one structure with two or more atoms, such as read_xyz(path).subset([0])";
    }
    if model.outputs != outputs {
        let needs = #{ "1": "energy needs 1 output", "3": "dipole needs 3 outputs", "9": "polarisability needs 9 outputs" };
        throw `the model of the ${needs[`${outputs}`]}, and has ${model.outputs}`;
    }
    // Isotopes have the same electrons, so a model of hydrogen serves them too.
    let known = if type_of(model.data) == "array" { model.data[0].elements } else { model.data.elements };
    let structure = geometry.whole().structure(0);
    structure.species = structure.species.map(|atom| if ["D", "T"].contains(atom) && !known.contains(atom) { "H" } else { atom });
    #{ model: model, structure: structure, of: of, scale: scale }
}

fn means_at(surface, rows) {
    surface.scale * surface.model.predict(moved_to(surface.structure, rows), #{ of: surface.of }).mean
}

// A shorter step would magnify the rounding error of the mean, which is large in a model of precise data.
fn difference_step() {
    0.01
}

// The derivatives of the mean by each coordinate, a row for each, by central differences.
fn differences_at(surface, x, h) {
    let steps = h * eye(x.len);
    (means_at(surface, x + steps) - means_at(surface, x - steps)) / (2 * h)
}

// The same to fourth order in the step, by Richardson's extrapolation.
fn slopes_at(surface, x) {
    (4 * differences_at(surface, x, difference_step()) - differences_at(surface, x, 2 * difference_step())) / 3
}

// The axes about which the atoms can turn at no cost: all for a molecule, also in a large box, one for a chain, and none for a crystal.
fn free_axes(forces) {
    let structure = forces.structure;
    if structure.cell == () {
        return eye(3).to_array();
    }
    let axes = [];
    let periodic = [0, 1, 2].filter(|k| structure.pbc[k]);
    if periodic.len == 1 {
        axes.push(structure.cell[periodic[0]] / norm(structure.cell[periodic[0]]));
    }
    // An arbitrary rotation.
    let turned = structure.positions * matrix([[1, -4, 8], [8, 4, 1], [-4, 7, 4]]) / 9;
    let energies = means_at(forces + #{ of: "value" }, [vector(structure.positions), vector(turned)]);
    if abs(energies[1][0] - energies[0][0]) < 1e-5 { eye(3).to_array() } else { axes }
}

// The vibrations at x, without translations and without rotations about `axes`. Their `eigenvalues` rise, and each row of `directions` says
// how the atoms move for a unit step in one normal coordinate.
fn vibrations(force_slopes, x, masses, axes) {
    let atoms = reshape(x, masses.len, 3);
    let centred = atoms - masses * atoms / sum(masses);
    let roots = vector(outer(sqrt(masses), ones(3)));
    let rigid = [];
    for axis in eye(3) {
        rigid.push(roots * vector(outer(ones(masses.len), axis)));
    }
    for axis in axes {
        rigid.push(roots * vector(centred.to_array().map(|atom| cross(axis, atom))));
    }
    // These eigenvalues are the total mass, the moments of inertia, and zeros. A linear molecule has one zero more.
    let motions = eigh(transpose(matrix(rigid)) * matrix(rigid));
    let internal = transpose(motions.vectors)[0..sum(lt(motions.values, 1e-6 * sum(masses)))] / roots;

    let hessian = -internal * force_slopes * transpose(internal);
    let found = eigh((hessian + transpose(hessian)) / 2);
    #{ eigenvalues: found.values, directions: transpose(found.vectors) * internal }
}

// Newton's method with the magnitudes of the curvatures, so that each step goes downhill. With `saddle`, it goes uphill
// along the softest direction. The result has the positions `x`, and the number of `steps`.
fn relax(forces, saddle) {
    let energy = forces + #{ of: "value" };
    let x = vector(forces.structure.positions);
    let longest = 0.1;
    let axes = free_axes(forces);
    for steps in 0..300 {
        let modes = vibrations(differences_at(forces, x, difference_step()), x, ones(idiv(x.len, 3)), axes);
        let pull = modes.directions * means_at(forces, [x])[0];
        let lengths = pull / max(abs(modes.eigenvalues), 1e-3);
        if saddle {
            lengths[0] = -lengths[0];
        }
        let step = lengths * modes.directions;
        if norm(step) < 1e-5 || norm(pull) < 1e-5 {
            return #{ x: x + step, steps: steps };
        }
        step *= min(1, longest / norm(step));
        // Near the end, the energies differ by less than their rounding error.
        while !saddle && norm(step) > 1e-3 && means_at(energy, [x + step])[0][0] > means_at(energy, [x])[0][0] {
            step /= 2;
        }
        x += step;
    }
    throw "the geometry had not relaxed after 300 steps; the model may have no such point near it, so start closer or add data";
}

// What the posterior leaves open around x: draws of the error in the `value` there, and in its `slope` along a direction.
// The step is long, because the covariance of close points has few digits.
fn drawn_errors(surface, x, direction, seed) {
    let h = 0.02 / norm(direction);
    let pred = surface.model.predict(moved_to(surface.structure, [x - h * direction, x, x + h * direction]), #{ of: surface.of });
    let centre = pred.mean;
    let errors = pred.sample(#{ count: 1000, seed: seed }).map(|draw| surface.scale * (draw - centre));
    let value = matrix(errors.map(|error| error[1]));
    let slope = matrix(errors.map(|error| (error[2] - error[0]) / (2 * h)));

    // The mean's rounding error shows as its scatter over points that are all but equal. It can exceed the posterior's spread.
    let scatter = means_at(surface, x + normal(8, x.len, #{ sd: 1e-12, seed: seed }));
    let rounding = |factor, seed| normal(value.rows, value.cols, #{ sd: factor * root_mean_square(scatter - column_means(scatter)), seed: seed });
    #{ value: value + rounding.call(1, seed + 1), slope: slope + rounding.call(norm(direction) / difference_step(), seed + 2) }
}

// How `slopes`, which are the differences at x, change along a direction.
fn change_of_slopes(surface, x, slopes, direction) {
    let h = difference_step() / norm(direction);
    (differences_at(surface, x + h * direction, difference_step()) - slopes) / h
}

fn root_mean_square(values) {
    norm(values) / sqrt(vector(values).len)
}

// The standard deviations of each mode's wavenumber, and of its strength in each of the `spectra`, by perturbation theory on posterior draws.
//
// An error δF in the forces shifts the stationary point by H⁻¹ δF. So the Hessian's column for a mode changes twice: by the
// error in the forces' slope, and by the anharmonicity along that shift. The column's own entry changes the eigenvalue,
// and its other entries mix the other modes in. The slope of a dipole or a polarisability changes in the same two ways.
fn mode_errors(forces, spectra, x, modes) {
    let directions = modes.directions;
    let values = modes.eigenvalues;
    let compliance = transpose(directions) * diag(1 / values) * directions;
    let force_slopes = differences_at(forces, x, difference_step());
    let all_slopes = spectra.map(|own| differences_at(own.surface, x, difference_step()));
    let errors = #{ wavenumber: [], strengths: spectra.map(|own| []) };
    for (direction, k) in directions {
        let drawn = drawn_errors(forces, x, direction, 6 * k);
        let shifts = drawn.value * compliance;
        let couplings = -(drawn.slope + shifts * change_of_slopes(forces, x, force_slopes, direction)) * transpose(directions);
        errors.wavenumber.push(root_mean_square(wavenumbers(values[k] + couplings.col(k)) - wavenumbers(values[k])));
        // Each share is that of two coupled modes alone, which stays finite if they are degenerate.
        let own = eye(values.len)[k];
        let shares = times(tan(atan(2 * couplings / (values[k] - values + 1e-30)) / 2), 1 - own) + own;
        for (spectrum, index) in spectra {
            let slopes = all_slopes[index];
            let change = drawn_errors(spectrum.surface, x, direction, 6 * k + 3).slope + shifts * change_of_slopes(spectrum.surface, x, slopes, direction);
            let sizes = row_norms((shares * (directions * slopes) + change) * spectrum.map) / row_norms(shares);
            errors.strengths[index].push(root_mean_square(sizes ** 2 - norm(direction * slopes * spectrum.map) ** 2));
        }
    }
    errors
}

/// normal_modes(energy, geometry, #{ dipole, polarizability, energy_unit, dipole_unit, polarizability_unit, masses, saddle: false, vectors: false })
/// Relaxes the one structure of the data set `geometry` on the fitted model `energy`, and gives a table of its harmonic
/// vibrations in rising order, without translations and rotations. `wavenumber` is in 1/cm. With a fitted model `dipole`
/// there is also the infrared `intensity`, in km/mol, and with one of the `polarizability` the `raman` activity 45 a′² + 7 γ′², in Å⁴/dalton.
/// `wavenumber_sd`, `intensity_sd` and `raman_sd` are what the posteriors leave
/// open, with the place of the minimum and the rounding of the models. They are not calibrated.
///
/// In a periodic structure the cell stays as it is, and the modes are those at the Γ point, without the splitting of
/// longitudinal and transverse ones.
///
/// Positions are in ångström. `energy_unit` is `"ev"`, `"hartree"`, `"kcal_mol"` or `"kj_mol"`, and `dipole_unit` is
/// `"debye"`, `"au"` or `"e_angstrom"`. `polarizability_unit` is `"angstrom3"`, `"au"` or `"e_angstrom2_volt"`. A model that was given its unit
/// needs no such option. Other energies are taken to be in eV, and other polarisabilities in Å³.
/// `masses` has one for each atom, in daltons; left out, they are the `atomic_masses`.
/// With `vectors`, the column `displacement` has each mode's motion of the atoms, with length 1.
///
/// A geometry may be held at a saddle point by its symmetry, and `saddle` looks for one on purpose. There is a warning then,
/// and the imaginary wavenumbers are negative.
///
/// A molecule counts as linear, with 3 N − 5 modes, if its N atoms relax to within about 0.001 Å of a line. The cost is about 6
/// N predictions of forces for each step of the relaxation, and 18 N² for the error bars.
/// > let r = linspace(0.8, 1.1, 12);
/// > let frames = |y| dataset(columns([zeros(12, 5), r]), y, #{ species: ["H", "F"] });
/// > let energy = gp(rbf().on(log_distances())).fit(frames.call(6 * (1 - exp(2.2 * (0.92 - r))) ** 2));
/// > let dipole = dipole_gp(frames.call(columns([zeros(12, 2), -0.45 * r ** 2])));
/// > print(normal_modes(energy, energy.data.subset([0]), #{ dipole: dipole, dipole_unit: "e_angstrom" }));
fn normal_modes(energy, geometry, options) {
    let energy_unit = unit_of(energy, options, "energy_unit") ?? "ev";
    let forces = surface_of(energy, geometry, "forces", electronvolts(energy_unit), 1);
    let spectra = [];
    if options.dipole != () {
        let unit = unit_of(options.dipole, options, "dipole_unit");
        if unit == () {
            throw "intensities need the option `dipole_unit`: \"debye\", \"au\" or \"e_angstrom\"";
        }
        spectra.push(#{ name: "intensity", map: to_infrared(), surface: surface_of(options.dipole, geometry, "value", 1 / charge_times_angstrom(unit), 3) });
    }
    if options.polarizability != () {
        let unit = unit_of(options.polarizability, options, "polarizability_unit");
        if unit == () {
            note("normal_modes takes the polarisabilities to be in Å³; the option `polarizability_unit` names another unit");
        }
        spectra.push(#{ name: "raman", map: to_raman(), surface: surface_of(options.polarizability, geometry, "value", cubic_angstroms(unit ?? "angstrom3"), 9) });
    }
    let atoms = geometry.sizes[0];
    let masses = vector(options.masses ?? atomic_masses(geometry.structure(0).species));
    if masses.len != atoms || !(min(masses) > 0 && sum(masses) < inf) {
        throw "`masses` needs a positive number " + `for each of the ${atoms} atoms`;
    }

    let found = relax(forces, options.saddle);
    let x = found.x;
    let furthest = max(row_norms(reshape(x - vector(forces.structure.positions), atoms, 3)));
    note(`normal_modes took energies in ${energy_unit}, and moved no atom by more than ${signif(furthest, 2)} Å in ${found.steps} steps`);

    let modes = vibrations(slopes_at(forces, x), x, masses, free_axes(forces));
    let errors = mode_errors(forces, spectra, x, modes);
    let result = table(#{ wavenumber: wavenumbers(modes.eigenvalues), wavenumber_sd: errors.wavenumber });
    for (own, index) in spectra {
        result = result.with_column(own.name, row_norms(modes.directions * slopes_at(own.surface, x) * own.map) ** 2);
        result = result.with_column(`${own.name}_sd`, errors.strengths[index]);
    }
    if options.vectors {
        result = result.with_column("displacement", modes.directions.to_array().map(|row| vector(row) / norm(row)));
    }
    let imaginary = to_int(sum(lt(modes.eigenvalues, 0)));
    if imaginary > 0 {
        warn(`the geometry is a saddle point of order ${imaginary}, and no minimum; its imaginary wavenumbers are given as negative`);
    } else if options.saddle {
        warn("the search for a saddle point ended at a minimum");
    }
    result
}

/// relaxed(energy, geometry, #{ energy_unit, saddle: false })
/// The structure at which `normal_modes` finds the vibrations, as a data set.
/// > let r = linspace(0.8, 1.1, 12);
/// > let frames = dataset(columns([zeros(12, 5), r]), (r - 0.92) ** 2, #{ species: ["H", "F"] });
/// > print(relaxed(gp(rbf().on(log_distances())).fit(frames), frames.subset([0])).x);
fn relaxed(energy, geometry, options) {
    let forces = surface_of(energy, geometry, "forces", electronvolts(unit_of(energy, options, "energy_unit") ?? "ev"), 1);
    moved_to(geometry.structure(0), [relax(forces, options.saddle).x])
}
