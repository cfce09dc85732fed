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
if by != () && !found.keys.contains(by) {
    throw `no frame has the key "${by}" (known: ${found.keys.keys()})`;
}
if post.outputs == 1 && post.unit == () {
    note("the model names no unit, so its energies are taken to be in eV");
}

let errors = error_table(post, labels, #{ by: if by != () { found.keys[by].map(|name| name ?? "none") } });
print(if as_json { json(errors.records()) } else { error_report(errors) });
if plot != () {
    error_plot(post, labels).save(plot);
    note(`wrote ${plot}`);
}
