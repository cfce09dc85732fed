// `egp fit`. Its arguments are the variables `file`, `target`, `forces_key`, `stress_key`, `charge`, `charge_key`, `unit`,
// `weight_key`, `share` and `output`.

// A line on how well a model predicts some labels that it has not seen.
fn report(post, name, labels) {
    let pred = post.predict(labels);
    let error = |score| signif(score, 3);
    let covered = |level| `${round(100 * coverage(pred, labels.y, #{ level: level }), 1)}%`;
    print(`${name}: RMSE ${error.call(rmse(pred, labels.y, #{ per: "component" }))} and `
        + `MAE ${error.call(mae(pred, labels.y, #{ per: "component" }))} per component; `
        + `coverage ${covered.call(0.95)} by the 95% intervals, and ${covered.call(0.5)} by the 50% intervals`);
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

let read = |key, of| {
    let data = read_xyz(file, #{ target: key, of: of, charge: charge_key, weight: weight_key, missing: true });
    if charge == () { data } else { data.with_charge(charge) }
};

if ["forces", "force"].contains(target.to_lower()) {
    throw "forces are learned together with energies: give --target the key of the energies, and --forces that of the forces";
}
// A column of three atoms could pass for a tensor, so the target must belong to the whole frame.
let data = read.call(if target.starts_with("frame:") { target } else { "frame:" + target }, ());
let width = data.y.cols;
if ![1, 3, 9].contains(width) {
    throw `the target has ${width} numbers, where an energy has 1, a dipole 3 and a polarisability 9`;
}
if unit != () && width == 9 {
    throw "--unit goes with energies and dipoles, and the target has 9 numbers";
}
if unit == () && width == 3 && max(abs(data.charges)) > 0 {
    throw "the dipoles of ions need --unit: debye, au or e_angstrom";
}
let sets = [data];
let names = [target];
for entry in [["forces", forces_key], ["stress", stress_key]].filter(|entry| entry[1] != ()) {
    if width != 1 {
        throw `--${entry[0]} goes with energies, and the target has ${width} numbers`;
    }
    sets.push(read.call(entry[1], entry[0]));
    names.push(entry[1]);
}

let held = to_int(floor(share * data.len + 1e-9));
if share > 0 && held == 0 {
    throw `--test ${share} of ${data.len} frames is no frame; give a larger share, or --test 0`;
}
let fitted = |sets| switch width {
    1 => energy_gp(sets[0], #{ forces: sets.find(|set| set.of == "forces"), stress: sets.find(|set| set.of == "stress"), energy_unit: unit }),
    3 => dipole_gp(sets[0], #{ unit: unit }),
    9 => polarizability_gp(sets[0]),
};
fitted.call(sets).save(output);
print(`saved the model of all ${data.len} frames as ${output}`);

// The test is that of a second model, which has not seen the frames that are held out.
if held > 0 {
    try {
        let is_held = held_out(data, held);
        let part = |wanted| sets.map(|set| set.subset(is_held.map(|own, frame| if own == wanted { frame }).filter(|frame| frame != ()), #{ keep_numbers: true }));
        let train = part.call(false);
        let post = fitted.call(train);
        print(`trained on ${train[0].len} frames, and tested on ${data.len - train[0].len} held-out frames`);
        for (labels, index) in part.call(true) {
            report(post, names[index], labels.labelled());
        }
    } catch (error) {
        warn(`the model is saved, but its test on held-out frames has failed: ${error}`);
    }
}
