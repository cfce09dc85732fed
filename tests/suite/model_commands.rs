//! `egp fit`, `test`, `predict`, `suggest` and `info MODEL`.

use crate::support::Folder;

/// The ion NeH⁺ in 40 frames, with an energy, forces, a dipole of charge 1 in atomic units, and a tensor.
fn frames() -> String {
    let frame = |k: i32| {
        let (r, (sin, cos), shift) =
            (0.8 + 0.3 * (0.618 * f64::from(k)).fract(), f64::from(k).sin_cos(), f64::from(k % 3));
        let (energy, force) = (20.0 * (r - 0.92).powi(2), -40.0 * (r - 0.92));
        let dipole = [shift / 0.529177210903 + r * r * cos, r * r * sin, 0.0].map(|entry| entry.to_string()).join(" ");
        let alpha = [1.0 + r * cos * cos, r * cos * sin, 0.0, r * cos * sin, 1.0 + r * sin * sin, 0.0, 0.0, 0.0, 1.0];
        let alpha = alpha.map(|entry| entry.to_string()).join(" ");
        let (x, y, fx, fy) = (shift + r * cos, r * sin, force * cos, force * sin);
        format!(
            "2\nProperties=species:S:1:pos:R:3:forces:R:3 energy={energy} mu=\"{dipole}\" alpha=\"{alpha}\" pair=\"1 2\"\n\
             Ne {shift} 0 0 {} {} 0\nH {x} {y} 0 {fx} {fy} 0\n",
            -fx, -fy
        )
    };
    (0..40).map(frame).collect()
}

fn words(line: &str) -> Vec<&str> {
    line.split(' ').collect()
}

#[test]
fn each_recipe_goes_from_a_file_to_predictions() {
    let folder = Folder::new();
    folder.write("in.xyz", frames());
    for (fit, predict, key) in [
        ("--target energy --forces forces", "--of forces", "forces"),
        ("--target energy --test 0", "--name energy", "energy"),
        ("--target mu --charge 1 --unit AU --test 0.25", "--name mu", "mu"),
        ("--target alpha", "--name alpha", "alpha"),
    ] {
        let out = folder.egp(&words(&format!("fit in.xyz {fit} -o m.egp"))).ok().out;
        assert_eq!(out.contains("RMSE") && out.contains("coverage"), !fit.ends_with("--test 0"), "{out}");
        assert!(key != "mu" || out.contains("tested on 10 held-out"), "{out}");
        let info = folder.egp(&["info", "m.egp"]).ok().out;
        assert!(info.contains("posterior by") && info.contains("40 molecules (Ne H)"), "{info}");
        assert!(key != "mu" || info.contains("in au"), "{info}");
        folder.egp(&words(&format!("predict m.egp in.xyz -o out.xyz {predict}"))).ok();
        let read = |file: &str| format!("read_xyz(\"{file}\", #{{ target: \"{key}\" }}).y");
        folder.run(&format!("close({}, {}, 1e-3)", read("out.xyz"), read("in.xyz"))).ok();
        assert!(["sd", "novelty"].iter().all(|ending| folder.text("out.xyz").contains(&format!("{key}_{ending}"))));
    }
    folder.egp(&["m.egp"]).fails(&["an egp model", "egp info"]);
    folder.egp(&["info", "in.xyz"]).fails(&["not an egp model"]);
    for (line, text) in [
        ("--target pair -o m.egp", "has 2 numbers"),
        ("--target forces -o m.egp", "--forces"),
        ("--target dipole -o m.egp", "mu"),
        ("--target mu --forces forces -o m.egp", "--forces goes with energies"),
        ("--target alpha --unit debye -o m.egp", "angstrom3"),
        ("--target mu --charge 1 -o m.egp", "need --unit"),
        ("--target mu --test 0.001 -o m.egp", "no frame"),
        ("--target mu -o ./in.xyz", "would replace an input"),
        ("--target mu -o nowhere/m.egp", "does not exist"),
    ] {
        folder.egp(&words(&format!("fit in.xyz {line}"))).fails(&[text]);
    }
}

#[test]
fn the_report_has_each_quantity_in_its_unit_and_by_any_key() {
    let folder = Folder::new();
    let kinds = frames().replacen("pair=", "kind=early pair=", 10);
    folder.write("in.xyz", frames()).write("kinds.xyz", kinds);
    folder.write("cells.xyz", frames().replace("alpha=", "stress="));
    let mistaken = folder.egp(&words("fit cells.xyz --target stress --effort quick --test 0 -o m.egp")).ok();
    assert!(mistaken.err.contains("--stress stress"), "{}", mistaken.err);
    let unused = folder.egp(&words("fit in.xyz --target energy --effort quick --test kinds.xyz -o m.egp")).ok();
    assert!(unused.err.contains("--forces forces would train") && unused.out.contains("40 other frames"));

    let code = r#"let read = |key| read_xyz("in.xyz", #{ target: key }).subset(0..3);
        let model = gp(rbf(#{ lengthscale: 0.2 }).on(log_distances()), #{ noise: 0.01, unit: "Hartree" });
        model.condition(read.call("energy")).save("m.egp")"#;
    folder.run(code).ok();
    let report = folder.egp(&words("test m.egp kinds.xyz --by kind --plot parity.svg")).ok().out;
    for text in ["all, 40 frames, energy: RMSE", "early, 10 frames, forces", "none, 30 frames", "meV/atom", "meV/Å"] {
        assert!(report.contains(text), "{report}");
    }
    assert!(folder.text("parity.svg").contains("predicted (meV/Å)"));

    folder.write("report.json", folder.egp(&words("test m.egp kinds.xyz --by kind --json")).ok().out);
    let code = r#"let rows = read_json("report.json").filter(|row| row.group == "early");
        let errors = |key, of| {
            let data = read_xyz("in.xyz", #{ target: key }).subset(0..10);
            27211.386 * (load("m.egp").predict(data, #{ of: of }).mean - data.y)
        };
        close(rows[0].rmse, sqrt(mean((errors.call("energy", "value") / 2) ** 2)), 1e-6);
        close(rows[1].mae, mean(abs(errors.call("forces", "forces"))), 1e-6);"#;
    folder.run(code).ok();
    folder.egp(&words("test m.egp in.xyz --by kind")).fails(&["no frame has the key", "alpha"]);
    folder.egp(&words("test m.egp in.xyz --target mu")).fails(&["3"]);
    folder.egp(&words("test m.egp in.xyz --plot in.xyz")).fails(&["would replace an input"]);

    // ASE's key `energy` gets electronvolts, and this model is in hartree.
    folder.egp(&words("predict m.egp in.xyz --of energy,forces -o out.xyz")).ok();
    folder.egp(&words("test m.egp out.xyz")).fails(&["is a prediction", "is in ev, and the model is in Hartree"]);
}

#[test]
fn suggest_writes_the_frames_that_are_least_like_the_data_and_predict_takes_several_quantities() {
    let folder = Folder::new();
    let far = "2\nProperties=species:S:1:pos:R:3:forces:R:3 note=far\nNe 0 0 0 0 0 0\nH 0 0 1.7 0 0 0\n";
    folder.write("in.xyz", frames()).write("pool.xyz", [frames(), far.into(), frames()].concat());
    folder.egp(&words("fit in.xyz --target energy --forces forces --test 0 -o m.egp")).ok();
    folder.egp(&words("suggest m.egp pool.xyz -n 1 -o next.xyz")).ok();
    folder.run(r#"close(read_xyz("next.xyz").x, [[0, 0, 0, 0, 0, 1.7]], 1e-12)"#).ok();
    folder.egp(&words("suggest m.egp pool.xyz -n 82 -o next.xyz")).fails(&["81"]);

    folder.egp(&words("predict m.egp in.xyz -o out.xyz --of value,forces")).ok();
    let read = |file: &str, key: &str| format!("read_xyz(\"{file}\", #{{ target: \"{key}\" }}).y");
    for key in ["energy", "forces"] {
        folder.run(&format!("close({}, {}, 1e-3)", read("out.xyz", key), read("in.xyz", key))).ok();
    }
}

#[test]
fn a_charge_that_the_file_states_and_the_model_does_not_read_gets_a_warning() {
    let folder = Folder::new();
    folder.write("in.xyz", frames()).write("ions.xyz", frames().replace("pair=", "charge=1 pair="));
    let code =
        r#"gp(atomwise(environments(), rbf())).condition(read_xyz("in.xyz", #{ target: "energy" })).save("m.egp")"#;
    folder.run(code).ok();
    let warnings = |rest: &str| folder.egp(&words(&format!("predict m.egp -o out.xyz {rest}"))).ok().err;
    assert!(!warnings("in.xyz").contains("charge"));
    assert!(warnings("ions.xyz").contains("has the charge 1, and the model has seen only the charge 0"));
    assert!(warnings("ions.xyz --charge charge").contains("has seen only the charge 0"));
}

#[test]
fn batches_give_what_the_whole_file_gives_and_a_late_fault_keeps_the_old_output() {
    let folder = Folder::new();
    // It fills three blocks, so frames and line ends are cut where the blocks end.
    let long = frames().repeat(45);
    folder.write("in.xyz", &long);
    folder
        .run(
            r#"let data = read_xyz("in.xyz", #{ target: "energy" });
            let post = gp(rbf().on(log_distances()), #{ noise: 0.01 }).condition(data.subset(0..5));
            post.save("m.egp");
            write_xyz("whole.xyz", read_xyz("in.xyz"), post.predict(data));"#,
        )
        .ok();
    let predicted = |file: &str| format!(r#"read_xyz("{file}", #{{ target: ["prediction", "prediction_sd"] }})"#);
    let predict = || folder.egp(&words("predict m.egp in.xyz -o out.xyz"));
    predict().ok();
    let [batched, whole] = ["out.xyz", "whole.xyz"].map(predicted);
    folder.run(&format!("let a = {batched}; let b = {whole}; assert(a.x == b.x && a.y == b.y)")).ok();
    let first = folder.text("out.xyz");
    let wide: Vec<u8> = "\u{feff}".encode_utf16().chain(long.encode_utf16()).flat_map(u16::to_le_bytes).collect();
    for bytes in [long.replace('\n', "\r\n").into(), long.replace('\n', "\r").into(), wide] {
        folder.write("in.xyz", bytes);
        assert!(predict().ok().err.contains("wrote 1800 frames"));
        assert!(folder.text("out.xyz") == first);
    }
    for (ending, text) in [("2\n\nNe 0 0 0\nH 0 x 1\n", "line 7204"), ("2\n\nNe 0 0 0\n", "line 7201 announces")] {
        folder.write("in.xyz", long.clone() + ending);
        predict().fails(&["in.xyz", text]);
        assert!(folder.text("out.xyz") == first);
    }
    folder.write("in.xyz", "2\n\nH 0 0 0\nNe 0 0 1\n");
    predict().fails(&["Ne H", "H Ne"]);
    folder.write("in.xyz", "\n");
    predict().fails(&["no frames"]);
}

#[test]
fn a_script_may_be_called_fit_or_predict() {
    let folder = Folder::new();
    assert_eq!(folder.egp(&["fit", "a"]).code, Some(2));
    assert_eq!(folder.egp(&["-e", "args", "predict"]).ok().out, "[\"predict\"]\n");
    for name in ["fit", "predict", "test", "suggest", "export"] {
        folder.write(name, "print(args)");
        assert_eq!(folder.egp(&["--seed", "1", name, "a", "--", "-o"]).ok().out, "[\"a\", \"-o\"]\n");
    }
    folder.egp(&words("fit missing.xyz --target mu -o m.egp")).fails(&["cannot read missing.xyz"]);
}
