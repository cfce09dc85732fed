// `egp fit`. Its arguments are the variables `file`, `target`, `forces_key`, `stress_key`, `charge`, `charge_key`, `unit`,
// `share` and `output`.

// A line on how well a model predicts some labels that it has not seen.
fn report(post, name, labels) {
    let pred = post.predict(labels);
    let error = |score| signif(score, 3);
    let covered = |level| `${round(100 * coverage(pred, labels.y, #{ level: level }), 1)}%`;
    print(`${name}: RMSE ${error.call(rmse(pred, labels.y, #{ per: "component" }))} and `
        + `MAE ${error.call(mae(pred, labels.y, #{ per: "component" }))} per component; `
        + `coverage ${covered.call(0.95)} by the 95% intervals, and ${covered.call(0.5)} by the 50% intervals`);
}

let read = |key, of| {
    let data = read_xyz(file, #{ target: key, of: of, charge: charge_key });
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
// Both parts keep the order of the file, by which the recipes recognise a trajectory.
// Each element stays in the training part with its first frame, and so does each isolated atom.
let order = permutation(data.len);
let seen = [];
let sizes = data.sizes;
for frame in 0..data.len {
    if sizes[frame] == 1 && !data.has_cells || seen.len < data.elements.len && data.structure(frame).species.some(|atom| !seen.contains(atom)) {
        seen.append(data.structure(frame).species);
        seen.sort();
        seen.dedup();
        order.remove(order.index_of(frame));
        order.push(frame);
    }
}
let part = |indices| {
    indices.sort();
    sets.map(|set| set.subset(indices))
};
let train = part.call(order.extract(held));
let post = switch width {
    1 => energy_gp(train[0], #{ forces: train.find(|set| set.of == "forces"), stress: train.find(|set| set.of == "stress"), energy_unit: unit }),
    3 => dipole_gp(train[0], #{ unit: unit }),
    9 => polarizability_gp(train[0]),
};

if held > 0 {
    let test = part.call(order.extract(0, held));
    print(`trained on ${data.len - held} frames, and tested on ${held} held-out frames`);
    for (labels, index) in test {
        report(post, names[index], labels);
    }
    post = post.update(test);
}
post.save(output);
print(`saved the model of all ${data.len} frames as ${output}`);
