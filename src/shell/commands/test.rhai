// `egp test`. `keys` are the options of `read_labels`, and `model`, `file`, `by`, `plot` and `as_json` are the other arguments.

let post = load(model);
let found = xyz_keys(file);

// Without any key, it takes the usual ones that the file has.
if ["target", "forces", "stress", "virial"].all(|name| keys[name] == ()) {
    let usual = |names, wanted| names.find(|name| wanted.contains(name.to_lower()));
    let targets = #{ "1": ["energy"], "3": ["dipole", "mu"], "9": ["polarizability", "alpha"] };
    keys.target = usual.call(found.keys.keys(), targets.get(`${post.outputs}`) ?? []);
    if post.outputs == 1 {
        keys.forces = usual.call(found.columns, ["forces"]);
        keys.stress = if post.plan.kind == "local" { usual.call(found.keys.keys(), ["stress"]) };
    }
}
let labels = read_labels(file, keys);
if labels.is_empty() {
    throw `--target must name the key of the labels, and ${file} has ${found.keys.keys()}`;
}
let used = [keys.target, keys.forces, keys.stress, keys.virial].filter(|key| key != ());
note(`testing on the keys ${used}`);
let spelling = |unit| unit.to_lower().split("/").reduce(|all, part| `${all}${part}_`, "");
for key in used {
    if found.keys.contains(`${key}_sd`) || found.columns.contains(`${key}_sd`) {
        warn(`"${key}" has error bars, so it is a prediction; egp predict keeps the labels as "input_${key}"`);
    }
    let unit = found.keys.get(`${key}_unit`)?.find(|own| own != ());
    if unit != () && post.unit != () && !spelling.call(unit).starts_with(spelling.call(post.unit)) {
        throw `"${key}" is in ${unit}, and the model is in ${post.unit}`;
    }
}
if by != () && !found.keys.contains(by) {
    throw `no frame has the key "${by}" (known: ${found.keys.keys()})`;
}
if post.outputs == 1 && post.unit == () {
    note("the model names no unit, so its energies are taken to be in eV");
}

let errors = error_table(post, labels, #{ by: if by != () { found.keys[by].map(|name| name ?? "none") } });
print(if as_json { json(errors.records()) } else { error_report(errors) });
if post.has_error_bars && post.calibration != () {
    // This warns if most frames are unlike the training data.
    post.predict(labels[0]).novelty;
}
if plot != () {
    error_plot(post, labels).save(plot);
    note(`wrote ${plot}`);
}
