// `egp fit`. `keys` are the options of `read_labels`, `settings` those of `fit_and_test`, and `test_file` is a path or ().

note(`reading ${file}`);
let labels = read_labels(file, keys);
let width = labels[0].y.cols;
for flag in ["forces", "stress", "virial"].filter(|flag| keys[flag] != () && width != 1) {
    throw `--${flag} goes with energies, and the target has ${width} numbers`;
}
if settings.unit == () && width == 3 && max(abs(labels[0].charges)) > 0 {
    throw "the dipoles of ions need --unit: debye, au or e_angstrom";
}

for flag in ["stress", "virial"].filter(|flag| width == 9 && keys.target.to_lower().contains(flag)) {
    warn(`"${keys.target}" is fitted as a polarisability; for a ${flag}, give --target the key of the energies, and --${flag} ${keys.target}`);
}

if width == 1 {
    let found = xyz_keys(file);
    let remark = |names, word, flag| {
        for name in names.filter(|name| name.to_lower().contains(word) && !name.ends_with("_unit")) {
            note(`the file also has "${name}", which is not used; --${flag} ${name} would train on it`);
        }
    };
    if keys.forces == () {
        remark.call(found.columns, "force", "forces");
    }
    if keys.stress == () && keys.virial == () && labels[0].has_cells {
        remark.call(found.keys.keys().filter(|name| !name.to_lower().contains("virial")), "stress", "stress");
        remark.call(found.keys.keys(), "virial", "virial");
    }
}
if test_file != () {
    settings.test = read_labels(test_file, keys);
}
fit_and_test(labels, settings);
