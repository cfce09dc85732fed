// `egp fit`. Its arguments are the variables `file`, `target`, `forces_key`, `charge`, `unit`, `share` and `output`.

// A line on how well a model predicts some labels that it has not seen.
fn report(post, name, labels) {
    let pred = post.predict(labels);
    let error = |score| signif(score, 3);
    let covered = |level| `${round(100 * coverage(pred, labels.y, #{ level: level }), 1)}%`;
    print(`${name}: RMSE ${error.call(rmse(pred, labels.y, #{ per: "component" }))} and `
        + `MAE ${error.call(mae(pred, labels.y, #{ per: "component" }))} per component; `
        + `coverage ${covered.call(0.95)} by the 95% intervals, and ${covered.call(0.5)} by the 50% intervals`);
}

// A column of three atoms could pass for a tensor, so the target must belong to the whole frame.
let data = read_xyz(file, #{ target: if target.starts_with("frame:") { target } else { "frame:" + target } });
let width = data.y.cols;
if ![1, 3, 9].contains(width) {
    throw `the target has ${width} numbers, where an energy has 1, a dipole 3 and a polarisability 9`;
}
if forces_key != () && width != 1 {
    throw `--forces goes with energies, and the target has ${width} numbers`;
}
if unit != () && width != 3 {
    throw "--charge and --unit go with dipoles, which have 3 numbers";
}
let sets = [data];
if forces_key != () {
    sets.push(read_xyz(file, #{ target: forces_key, of: "forces" }));
}

let held = to_int(floor(share * data.len + 1e-9));
if share > 0 && held == 0 {
    throw `--test ${share} of ${data.len} frames is no frame; give a larger share, or --test 0`;
}
// Both parts keep the order of the file, by which the recipes recognise a trajectory.
let order = permutation(data.len);
let part = |indices| {
    indices.sort();
    sets.map(|set| set.subset(indices))
};
let train = part.call(order.extract(held));
let post = switch width {
    1 => energy_gp(train[0], #{ forces: train.get(1) }),
    3 => dipole_gp(train[0], #{ charge: charge, unit: unit }),
    9 => polarizability_gp(train[0]),
};

if held > 0 {
    let test = part.call(order.extract(0, held));
    print(`trained on ${data.len - held} frames, and tested on ${held} held-out frames`);
    for (labels, index) in test {
        report(post, [target, forces_key][index], labels);
    }
    post = post.update(test);
}
post.save(output);
print(`saved the model of all ${data.len} frames as ${output}`);
