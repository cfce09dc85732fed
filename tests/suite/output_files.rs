//! Where a file is written, and what an XYZ file keeps and says.

use crate::support::{Folder, check};

/// A folder with a model of HF's energy in `m.egp`, and one frame in `in.xyz`.
fn with_model() -> Folder {
    let folder = Folder::new();
    let code = r#"let data = dataset([[0, 0, 0, 0, 0, 0.9], [0, 0, 0, 0, 0, 1.2]], [1, 2], #{ species: ["H", "F"] });
        gp(rbf().on(log_distances())).condition(data).save("m.egp")"#;
    folder.write("in.xyz", FRAME).run(code).ok();
    folder
}

const FRAME: &str = "2\nenergy=1.5\nH 0 0 0\nF 0 0 1\n";

#[test]
fn a_dash_is_standard_output() {
    let folder = with_model();
    folder.egp(&["predict", "m.egp", "in.xyz", "-o", "out.xyz"]).ok();
    assert_eq!(folder.egp(&["predict", "m.egp", "in.xyz", "-o", "-"]).ok().out, folder.text("out.xyz"));

    let frame = |k: i32| format!("2\nenergy={}\nH 0 0 0\nF 0 0 {}\n", (k - 4).pow(2), 0.8 + 0.03 * f64::from(k));
    folder.write("train.xyz", (0..10).map(frame).collect::<String>());
    let fit = folder.command(&["fit", "train.xyz", "--target", "energy", "-o", "-"]).output().unwrap();
    assert!(String::from_utf8_lossy(&fit.stderr).contains("RMSE") && !folder.path("-").exists());
    folder.write("piped.egp", fit.stdout).egp(&["info", "piped.egp"]).ok();
}

#[cfg(target_os = "linux")]
#[test]
fn links_and_pipes_are_written_through() {
    use std::os::unix::fs::{PermissionsExt, symlink};
    use std::process::Command;

    let folder = Folder::new();
    let links = [
        ("out", "/proc/self/fd/1"),
        ("again", "out"),
        ("third", "/proc/self/fd/3"),
        ("early", "late"),
        ("ring", "ring"),
    ];
    links.iter().for_each(|(link, target)| symlink(target, folder.path(link)).unwrap());
    assert_eq!(folder.run(r#"print(0); write_json("again", 1); print(2)"#).ok().out, "0\n1\n2\n");

    let script = r#"set -e; echo old > log; echo old > other; mkfifo pipe; umask 027
        "$0" -e 'write_json("out", 1); write_json("third", 3); write_json("early", 4); print(2)' >> log 3>> other
        cat pipe > piped & "$0" -e 'write_json("pipe", 5)'; wait"#;
    let shell = Command::new("sh").args(["-c", script, crate::support::EGP]).current_dir(folder.path("")).output();
    crate::support::Run::from(shell.unwrap()).ok();
    assert_eq!(
        ["log", "other", "late", "piped"].map(|name| folder.text(name)),
        ["old\n1\n2\n", "old\n3\n", "4\n", "5\n"]
    );
    folder.run(r#"write_json("ring", 1)"#).fails(&["cannot write ring", "circle"]);
    assert!(links.iter().all(|(link, _)| folder.path(link).is_symlink()));

    // A new file gets the usual permissions, and one that is replaced keeps its own.
    let mode = || folder.path("late").metadata().unwrap().permissions().mode() & 0o777;
    assert_eq!(mode(), 0o640);
    folder.run(r#"write_json("early", 6)"#).ok();
    assert_eq!((mode(), folder.text("late").as_str()), (0o640, "6\n"));
}

#[cfg(target_os = "linux")]
#[test]
fn a_killed_process_leaves_the_old_file_and_no_other() {
    use std::io::Write;
    use std::process::Stdio;

    let folder = with_model();
    let names = || std::fs::read_dir(folder.path("")).unwrap().map(|entry| entry.unwrap().file_name());
    let before = folder.write("out.xyz", "old").path("").read_dir().unwrap().count();
    let mut command = folder.command(&["predict", "m.egp", "/dev/stdin", "-o", "out.xyz"]);
    let mut child = command.stdin(Stdio::piped()).spawn().unwrap();
    // The pipe takes this much only once egp has written its first batch.
    child.stdin.as_mut().unwrap().write_all(FRAME.replace("1.5", &"1".repeat(200)).repeat(2000).as_bytes()).unwrap();
    child.kill().unwrap();
    child.wait().unwrap();
    assert_eq!((names().count(), folder.text("out.xyz").as_str()), (before, "old"));
}

#[test]
fn predictions_keep_all_that_the_input_holds() {
    let folder = with_model();
    let predict = |input: &str, args: &[&str]| {
        let run = folder.write("in.xyz", input).egp(&[&["predict", "m.egp", "in.xyz", "-o", "out.xyz"], args].concat());
        (run.ok().err, folder.text("out.xyz"))
    };
    let has_all = |text: &str, parts: &[&str]| assert!(parts.iter().all(|part| text.contains(part)), "{text}");

    let extended = "2\nLattice=\"9 0 0 0 9 0 0 0 9\" Properties=species:S:1:tag:I:1:pos:R:3:forces:R:3 done \
        energy=1.5 input_energy=7 energy_unit=ry note=\"a \\\"b\\\"\" pbc=\"F F F\"\nH1 4 0 0 0 1 2 3D0\nF 5 0 0 1 4 5 6\n";
    let (warnings, out) = predict(extended, &["--name", "energy"]);
    has_all(&warnings, &["`energy` too, which is written as `input_input_energy`"]);
    has_all(&out, &[":tag:I:1:forces:R:3:labels:S:1 ", " input_input_energy=1.5 input_energy=7 input_energy_unit=ry "]);
    has_all(&out, &["Lattice=\"9 0", "note=\"a \\\"b\\\"\" done\n", " 4 1 2 3.0 H1\n"]);
    predict(extended, &["--of", "forces"]);
    folder
        .run(r#"assert(read_xyz("out.xyz", #{ target: ["energy", "input_forces"] }).y == [[1.5, 1, 2, 3, 4, 5, 6]])"#)
        .ok();

    let (_, out) = predict("2\nIt's step 3, Dipole (Debye): 0.5 -1 2\n1 H 0 0 0 0.3\n2 F 0 0 1 -0.3\n", &[]);
    has_all(
        &out,
        &[" step=3", "Dipole=\"0.5 -1 2\"", "comment=\"It's step 3, Dipole (Debye): 0.5 -1 2\"", " -0.3 2\n"],
    );
    folder
        .run(r#"assert(read_xyz("out.xyz", #{ target: ["dipole", "columns"] }).y == [[0.5, -1, 2, 0.3, -0.3]])"#)
        .ok();
}

#[test]
fn predicting_over_the_input_keeps_its_labels() {
    with_model()
        .run(
            r#"let post = load("m.egp");
            fails(|| post.predict_xyz("in.xyz", "./in.xyz", #{ name: "energy" }), "would replace the input");
            post.predict_xyz("in.xyz", "in.xyz");
            let data = read_xyz("in.xyz", #{ target: ["energy", "prediction"] });
            assert(data.y == [[1.5, post.predict(data.x).mean[0][0]]]);"#,
        )
        .ok();
}

#[test]
fn a_file_names_its_unit_and_ases_keys_have_ases_units() {
    let folder = with_model();
    let run = folder.run(
        r#"let data = read_xyz("in.xyz", #{ target: "energy" });
        let predicted = |unit, of| gp(rbf().on(log_distances()), #{ unit: unit }).condition(load("m.egp").data).predict(data, #{ of: of });
        let back = |file, key| read_xyz(file, #{ target: key }).y;
        let forces = predicted.call("hartree", "forces");
        write_xyz("ase.xyz", data, forces, #{ target: "energy" });
        close(back.call("ase.xyz", ["energy", "forces", "forces_sd"]), 27.211386246 * columns([data.y, forces.mean, forces.sd]), 1e-10);
        write_xyz("own.xyz", data, forces, #{ name: "f" });
        assert(back.call("own.xyz", ["target", "f"]) == columns([data.y, forces.mean]));
        fails(|| write_xyz("own.xyz", data, forces, #{ unit: "ev" }), "fitted in hartree");
        write_xyz("other.xyz", data, predicted.call("meV", "value"), #{ name: "energy" });

        let dipoles = bundled("nmf").subset(0..2);
        write_xyz("dipoles.xyz", dipoles, #{ target: "dipole", unit: "debye" });
        close(back.call("dipoles.xyz", "dipole"), 0.20819433 * dipoles.y, 1e-7);
        write_xyz("unknown.xyz", dipoles, gp(rbf()).condition(dipoles).predict(dipoles), #{ name: "dipole" });"#,
    );
    let warnings = run.ok().err;
    for text in ["`forces` is converted from hartree to ev", "the key is `energy_meV`", "the model has no unit"] {
        assert!(warnings.contains(text), "{warnings}");
    }
    folder.egp(&["predict", "m.egp", "in.xyz", "-o", "given.xyz", "--unit", "kj_mol"]).ok();
    for (file, text) in [
        ("ase.xyz", r#"energy_unit="ev" forces_unit="ev/angstrom""#),
        ("own.xyz", r#"target_unit="hartree" f_unit="hartree/angstrom""#),
        ("other.xyz", r#"energy_meV_unit="meV""#),
        ("dipoles.xyz", r#"dipole_unit="e_angstrom""#),
        ("given.xyz", r#"prediction_unit="kj_mol""#),
    ] {
        assert!(folder.text(file).contains(text), "{}", folder.text(file));
    }
}

#[test]
fn a_predicted_jacobian_reads_back_in_its_order() {
    check(
        r#"let frames = bundled("nmf").subset(0..5);
        let few = dataset(frames.x[0..2], (), #{ species: frames.species });
        let pred = gp(atomic_charges(rbf().on(log_distances()))).condition(frames).predict(few, #{ of: "jacobian" });
        for per_atom in [false, true] {
            write_xyz("a.xyz", few, pred, #{ name: "apt", per_atom: per_atom });
            let back = |key| read_xyz("a.xyz", #{ target: key, of: "jacobian" }).y;
            assert(back.call("apt") == pred.mean && back.call("apt_sd") == pred.sd);
        }"#,
    );
}

#[test]
fn isotopes_read_back_and_a_model_of_hydrogen_serves_them() {
    let folder = with_model();
    let code = r#"let global = load("m.egp");
        let heavy = dataset(global.data.x, global.data.y, #{ species: ["D", "F"] });
        write_xyz("heavy.xyz", heavy);
        assert(read_xyz("heavy.xyz").species == ["D", "F"]);
        for post in [global, gp(atomwise(environments(), rbf())).condition(global.data)] {
            assert(post.predict(heavy).mean == post.predict(global.data).mean && post.update(heavy).data.len == 4);
            post.predict_xyz("heavy.xyz", "out.xyz");
            assert(read_xyz("out.xyz").species == ["D", "F"]);
        }"#;
    folder.run(code).ok();
    assert!(["heavy.xyz", "out.xyz"].iter().all(|file| folder.text(file).contains(" D 2.014101778\nF ")));
}
