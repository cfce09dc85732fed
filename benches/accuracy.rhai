// The accuracy of the recipes on a public data set, and how well their error bars hold.
//
//     egp benches/accuracy.rhai KIND TRAIN TEST [KEY] [OPTIONS] [MODEL]
//
// KIND is dipole, polarizability, atom_tensors or energy. TEST is a file, or the number of frames at the end of TRAIN that are
// held out. KEY names the targets; for energy they are `energy` and `forces`. OPTIONS are the recipe's, in JSON.
// The model is saved as MODEL if that is given.

fn train_and_test(args, key) {
    let data = read_xyz(args[1], #{ target: key });
    if args[2].ends_with("xyz") {
        return #{ train: data, test: read_xyz(args[2], #{ target: key }) };
    }
    data.split(#{ test: (data.len - parse_int(args[2]))..data.len })
}

// The RMSE of some columns over the spread of their targets.
fn relative_error(predicted, y, kept) {
    let pick = transpose(matrix(kept.map(|column| eye(y.cols)[column])));
    rmse(predicted * pick, y * pick, #{ per: "component" }) / sqrt(mean((y * pick - mean(y * pick)) ** 2))
}

// How well the error bars hold, after calibration and before it.
fn error_bars(plain, calibrated, test, of) {
    let before = plain.predict(test, #{ of: of });
    let after = calibrated.predict(test, #{ of: of });
    #{
        coverage: coverage(after, test, #{ level: [0.95, 0.5] }),
        worst_fifth: min(error_bins(after, test).coverage),
        nlpd_change: nlpd(after, test) - nlpd(before, test),
        uncalibrated: coverage(before, test, #{ level: [0.95, 0.5] }),
    }
}

let kind = args[0];
let parts = train_and_test(args, args.get(3) ?? "energy");
let forces = if kind == "energy" { train_and_test(args, "forces") };
let settings = #{ calibrate: false } + parse_json(args.get(4) ?? "{}");
let clock = timestamp();
let plain = switch kind {
    "dipole" => dipole_gp(parts.train, settings),
    "polarizability" => polarizability_gp(parts.train, settings),
    "atom_tensors" => gp(atomwise(environments(), rbf(), #{ output: kind }), #{ trend: "elements" }).fit(parts.train),
    "energy" => energy_gp(parts.train, #{ forces: forces.train, energy_unit: "ev" } + settings),
};
// This is how the recipes calibrate. It is done here so that the model is known without it too.
let post = if kind == "atom_tensors" { plain } else { plain.calibrate(#{ block: "auto" }) };
let result = #{ seconds: round(clock.elapsed, 0) };
if args.len > 5 {
    post.save(args[5]);
}

let pred = post.predict(parts.test);
result.rmse_per_component = rmse(pred, parts.test, #{ per: "component" });
if kind == "dipole" {
    result.relative = relative_error(pred.mean, parts.test.y, [0, 1, 2]);
} else if kind == "polarizability" {
    result.rmse_per_atom = rmse(pred, parts.test, #{ per: "atom" });
    result.relative_diagonal = relative_error(pred.mean, parts.test.y, [0, 4, 8]);
    result.relative_off_diagonal = relative_error(pred.mean, parts.test.y, [1, 2, 5]);
} else if kind == "energy" {
    let of_forces = post.predict(forces.test, #{ of: "forces" });
    result.mae_per_atom = mae(pred, parts.test, #{ per: "atom" });
    result.force_mae = mae(of_forces, forces.test, #{ per: "component" });
    result.force_rmse = rmse(of_forces, forces.test, #{ per: "component" });
    // The 95% intervals of differences, before calibration and after it. Each frame is paired with the next, or with 12 across the file.
    let frames = parts.test.len;
    for pairs in [["neighbours", [1]], ["far_pairs", linspace(1, 12, 12).to_array().map(|k| to_int(k * max(1, idiv(frames, 25))))]] {
        let weights = stack(pairs[1].map(|shift| eye(frames) - stack([eye(frames)[shift..], eye(frames)[0..shift]])));
        result[pairs[0]] = [plain.predict(parts.test), pred].map(|own| coverage(own.combine(weights), weights * parts.test.y));
    }
    result += error_bars(plain, post, forces.test.subset(min(forces.test.len, 200), #{ seed: 0 }), "forces");
}
if kind == "dipole" || kind == "polarizability" {
    result += error_bars(plain, post, parts.test, "value");
}
print(json(result));
