// The seconds of one prediction, and its share of a batch, for each recipe on one molecule and on mixed ones.

// The least time for each structure, when `count` of them are predicted together.
fn time_of(post, data, of, count, runs) {
    let indices = [];
    for i in 0..count {
        indices.push(i % data.len);
    }
    let some = data.subset(indices);
    let least = inf;
    for run in 0..runs {
        let clock = timestamp();
        post.predict(some, #{ of: of }).mean;
        least = min(least, clock.elapsed);
    }
    least / count
}

// Made-up polarisabilities for the frames of some dipoles. They cost as much as real ones.
fn tensors(dipoles) {
    let frames = [];
    for frame in 0..dipoles.len {
        frames.push(dipoles.structure(frame));
    }
    structures(frames, matrix(dipoles.y.to_array().map(|mu| vector(outer(mu, mu)))))
}

let clusters = |key, frames| bundled("clusters", #{ target: key }).subset(frames);
let seconds = #{};
for kind in ["global", "local"] {
    // The frames from 240 to 270 are of ethanol, and the first 300 are of ten molecules.
    let frames = if kind == "global" { 240..270 } else { 0..300 };
    let dipoles = if kind == "global" { bundled("nmf").subset(0..500) } else { clusters.call("dipole", frames) };
    let energies = clusters.call("energy", frames);
    let options = #{ calibrate: false, method: if kind == "local" { dtc(#{ inducing: 200 }) } };
    let models = [
        ["dipole_gp", dipole_gp(dipoles, options), dipoles, "value"],
        ["polarizability_gp", polarizability_gp(tensors(dipoles.subset(100, #{ seed: 0 })), options), dipoles, "value"],
        ["energy_gp, forces", energy_gp(energies, options + #{ forces: clusters.call("forces", frames) }), energies, "forces"],
    ];
    for model in models {
        seconds[`${kind} ${model[0]}`] = [time_of(model[1], model[2], model[3], 1, 100), time_of(model[1], model[2], model[3], 256, 3)];
    }
}
print(json(#{ seconds: seconds }));
