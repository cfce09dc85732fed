// What `egp fit` and `egp test` do once the labels are read: a recipe by their shape, and a report of the errors in units.

fn as_array(value) {
    if type_of(value) == "array" { value } else { [value] }
}

// What some labels are, the unit in which their errors are reported, and the `factor` from the model's unit to that.
fn quantity_of(post, data) {
    if data.of == "value" && data.y.cols > post.outputs && post.outputs == 1 {
        throw `the model has 1 output, and these labels have ${data.y.cols} numbers; read forces with #{ of: "forces" }, and stresses likewise`;
    }
    if post.outputs == 1 && ["value", "forces", "stress"].contains(data.of) && !data.elements.is_empty() {
        let electronvolt = electronvolts(post.unit ?? "ev");
        return switch data.of {
            "value" => #{ name: "energy", unit: "meV/atom", factor: 1000 * electronvolt, per: "atom" },
            "forces" => #{ name: "forces", unit: "meV/Å", factor: 1000 * electronvolt, per: "component" },
            "stress" => #{ name: "stress", unit: "GPa", factor: 160.21766208 * electronvolt, per: "component" },
        };
    }
    let names = if data.of == "value" && !data.elements.is_empty() { #{ "3": "dipole", "9": "polarizability" } } else { #{} };
    #{ name: names.get(`${post.outputs}`) ?? data.of, unit: if data.of == "value" { post.unit ?? "" } else { "" }, factor: 1, per: "component" }
}

// One row of `error_table`. A file that holds only means gives no coverage.
fn errors_on(post, data) {
    let quantity = quantity_of(post, data);
    let pred = post.predict(data);
    let row = #{ quantity: quantity.name, unit: quantity.unit, frames: data.len, coverage_95: (), coverage_50: () };
    row.rmse = quantity.factor * rmse(pred, data, #{ per: quantity.per });
    row.mae = quantity.factor * mae(pred, data, #{ per: quantity.per });
    if post.has_error_bars {
        let covered = coverage(pred, data, #{ level: [0.95, 0.5] });
        row += #{ coverage_95: covered[0], coverage_50: covered[1] };
    }
    row
}

fn has_labels(data) {
    vector(data.y).to_array().some(|label| label == label)
}

/// error_table(post, labels, #{ by })
/// The errors of a model on a data set, or on an array of them at the same frames, as a table with a row for each quantity. Energies
/// are in meV/atom, and the components of forces in meV/Å and of stresses in GPa, and a model without a unit is taken to be in eV. Other quantities keep the model's unit.
/// `coverage_95` and `coverage_50` are the shares within those intervals. `by` has a name for each frame, and adds rows for the frames of each name.
/// > let model = dipole_gp(molecules.train.subset(40), #{ unit: "debye" });
/// > print(error_table(model, molecules.test.subset(0..4), #{ by: ["a", "a", "b", "b"] }));
fn error_table(post, labels, options) {
    let groups = [["all", as_array(labels)]];
    if options.by != () {
        let by = options.by.map(|name| `${name}`);
        assert(as_array(labels).all(|data| data.len == by.len), `by has ${by.len} names, and needs one for each frame`);
        let names = by;
        names.sort();
        names.dedup();
        groups += names.map(|name| [name, as_array(labels).map(|data| frames_with(data, by, name))]);
    }
    let rows = [];
    for group in groups {
        for data in group[1].filter(|data| has_labels(data)) {
            rows.push(errors_on(post, data.labelled()) + if options.by != () { #{ group: group[0] } } else { #{} });
        }
    }
    assert(!rows.is_empty(), "the data has no labels; read_xyz and dataset take their key");
    table(rows, #{ first: if options.by != () { ["group"] } else { [] } + ["quantity", "frames", "rmse", "mae", "unit", "coverage_95"] })
}

/// error_report(errors)
/// The table of `error_table` as text, with a line for each row.
/// > print(error_report(error_table(dipole_gp(molecules.train.subset(40)), molecules.test)));
fn error_report(errors, options) {
    let lines = "";
    for row in errors.records() {
        let group = if row.get("group") != () { `${row.group}, ${row.frames} frames, ` } else { "" };
        let in_unit = |error| `${three_digits(error)}${if (row.unit ?? "") != "" { " " }}${row.unit}`;
        let percent = |share| `${round(100 * share, 1)}%`;
        lines += `${group}${row.quantity}: RMSE ${in_unit.call(row.rmse)}, MAE ${in_unit.call(row.mae)}`;
        if row.coverage_95 != () {
            lines += `; coverage ${percent.call(row.coverage_95)} by the 95% intervals, ${percent.call(row.coverage_50)} by the 50% intervals`;
        }
        lines += "\n";
    }
    lines.trim();
    lines
}

/// error_plot(post, labels)
/// A parity plot of each quantity, in the units of `error_table`. Energies count from the lowest observed one, and the bars are `pred.error`.
/// > show(error_plot(dipole_gp(molecules.train.subset(40), #{ unit: "debye" }), molecules.test));
fn error_plot(post, labels, options) {
    let panel = |data| {
        let quantity = quantity_of(post, data);
        let pred = post.predict(data);
        let factor = if quantity.per == "atom" { quantity.factor / matrix(vector(data.sizes)) } else { quantity.factor + 0 * data.y };
        // Total energies have so many digits that their ticks would be hard to read.
        let zero = if quantity.per == "atom" { min(times(factor, data.y)) } else { 0 };
        let errors = if post.has_error_bars && data.y.rows * data.y.cols <= 500 { times(factor, pred.error) } else { false };
        let settings = #{ title: quantity.name, unit: quantity.unit, errors: errors };
        if zero != 0 {
            settings += #{ x_label: "observed, above the lowest" };
        }
        parity_figure(times(factor, pred.mean) - zero, times(factor, data.y) - zero, settings)
    };
    panels(as_array(labels).filter(|data| has_labels(data)).map(|data| panel.call(data.labelled())))
}

// For each frame, whether it is among about `count` random ones, or a copy of one. Each element stays in the training part with
// its first frame, and so does each isolated atom.
fn held_out(data, count) {
    let firsts = data.first_copies;
    let order = permutation(data.len).filter(|frame| firsts[frame] == frame);
    let count = max(1, idiv(count * order.len, data.len));
    let seen = [];
    let sizes = data.sizes;
    for frame in 0..data.len {
        if sizes[frame] == 1 && !data.has_cells || seen.len < data.elements.len && data.structure(frame).species.some(|atom| !seen.contains(atom)) {
            seen.append(data.structure(frame).species);
            seen.sort();
            seen.dedup();
            order.retain(|other| other != frame);
            order.push(frame);
        }
    }
    let is_chosen = firsts.map(|first| false);
    for frame in order.extract(0, count) {
        is_chosen[frame] = true;
    }
    firsts.map(|first| is_chosen[first])
}

// The model by the recipe that suits the width of the first data set.
fn by_recipe(sets, options) {
    let settings = #{ effort: options.effort, cutoff: options.cutoff };
    options.unit = if options.unit != () { usual_spelling(options.unit) };
    switch sets[0].y.cols {
        1 => energy_gp(sets[0], settings + #{ forces: sets.find(|own| own.of == "forces"), stress: sets.find(|own| own.of == "stress"), energy_unit: options.unit }),
        3 => dipole_gp(sets[0], settings + #{ unit: options.unit }),
        9 => polarizability_gp(sets[0], settings + #{ unit: options.unit }),
    }
}

/// fit_and_test(labels, #{ unit, effort: "normal", cutoff, test: 0.2, save })
/// What `egp fit` does. `labels` is a data set of energies, dipoles or polarisabilities, or an array of energies and their forces or stresses. It
/// returns the recipe's model of all frames, saves that if `save` is a path, and prints the errors on other frames. `test` is either
/// those frames, in the form of `labels`, or a share. A second model is then fitted without that share.
/// > let model = fit_and_test(molecules.train.subset(40), #{ unit: "debye", test: molecules.test });
fn fit_and_test(labels, options) {
    let sets = as_array(labels);
    let data = sets[0];
    if ![1, 3, 9].contains(data.y.cols) || data.y.rows != data.len {
        throw `the target has ${data.y.cols} numbers, where an energy has 1, a dipole 3 and a polarisability 9`;
    }
    if sets.len > 1 && data.y.cols != 1 {
        throw `${sets[1].of} go with energies, and the target has ${data.y.cols} numbers`;
    }
    let is_share = is_scalar(options.test);
    let held = if is_share { to_int(floor(options.test * data.len + 1e-9)) } else { 0 };
    if is_share && !(options.test >= 0 && options.test < 1) {
        throw `the share of the test must be from 0 to below 1, and is ${options.test}`;
    }
    if is_share && options.test > 0 && held == 0 {
        throw `a test of ${options.test} of ${data.len} frames is no frame; give a larger share, or 0`;
    }
    note(`fitting ${data.len} frames at effort "${options.effort}"`);
    let post = by_recipe(sets, options);
    if options.save != () {
        post.save(options.save);
        print(`saved the model of all ${data.len} frames as ${options.save}`);
    }
    if data.y.cols == 1 && options.unit == () {
        note("no unit was given, so the report takes the energies to be in eV");
    } else if options.unit == () {
        note("no unit was given, so ASE's calculator will take the model to be in ASE's own");
    }
    try {
        if !is_share {
            print(`tested on ${as_array(options.test)[0].len} other frames`);
            print(error_report(error_table(post, options.test, #{ by: () }), #{}));
        } else if held > 0 {
            let is_held = held_out(data, held);
            let frames = |wanted| is_held.map(|own, frame| if own == wanted { frame }).filter(|frame| frame != ());
            let part = |wanted| sets.map(|own| own.subset(frames.call(wanted), #{ keep_numbers: true }));
            let train = part.call(false);
            note(`fitting ${train[0].len} frames for the test`);
            let second = by_recipe(train, options);
            print(`trained on ${train[0].len} frames, and tested on ${data.len - train[0].len} held-out frames`);
            print(error_report(error_table(second, part.call(true), #{ by: () }), #{}));
        }
    } catch (error) {
        warn(`the model is ${if options.save != () { "saved" } else { "fitted" }}, but its test has failed: ${error}`);
    }
    post
}

/// read_labels(path, #{ target, forces, stress, virial, weight, charge })
/// The labels of an XYZ file as an array of data sets, which may have gaps. `target`, `forces`, `stress` and `virial` are their keys.
/// `weight` is as in `read_xyz`, and `charge` is a key or a number.
/// > write_xyz("few.xyz", molecules.test, #{ target: "mu" });
/// > print(read_labels("few.xyz", #{ target: "mu" }));
fn read_labels(path, options) {
    if ["forces", "force"].contains(`${options.target}`.to_lower()) {
        throw "forces are learned together with energies: give --target the key of the energies, and --forces that of the forces";
    }
    if options.stress != () && options.virial != () {
        throw "give either the stress or the virial";
    }
    // A column of three atoms could pass for a tensor, so the target must belong to the whole frame.
    let target = if options.target != () && !options.target.starts_with("frame:") { "frame:" + options.target } else { options.target };
    let is_number = is_scalar(options.charge);
    let read = |key, of| {
        let data = read_xyz(path, #{ target: key, of: of, charge: if !is_number { options.charge }, weight: options.weight, missing: true });
        if is_number { data.with_charge(options.charge) } else { data }
    };
    let wanted = [[target, ()], [options.forces, "forces"], [options.stress, "stress"], [options.virial, "virial"]];
    wanted.filter(|own| own[0] != ()).map(|own| read.call(own[0], own[1]))
}
