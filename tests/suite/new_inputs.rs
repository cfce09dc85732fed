//! A model knows what its inputs were: their charges, cells, layouts and numbers.

use crate::support::{Folder, Run, check};
use crate::toys::{CRYSTALS, WATERS};

fn with_waters(code: &str) -> Run {
    check(&format!("{WATERS}{code}"))
}

#[test]
fn a_charge_that_the_model_has_not_seen_gets_a_warning() {
    for kind in ["global", "local"] {
        let run = with_waters(&format!(
            r#"energy_gp(energies(waters(15, 1, #{{}})), #{{ kind: "{kind}" }}).save("m.egp");
            load("m.egp").predict(energies(waters(1, 2, #{{}}) + waters(1, 3, #{{ charge: 1 }})));"#
        ));
        assert!(run.err.contains("frame 1 has the charge 1, and the model has seen only the charge 0"), "{}", run.err);
    }
}

#[test]
fn only_a_frame_that_states_no_charge_takes_that_of_the_training_frames() {
    with_waters(
        r#"let post = gp(small_kernel(), #{ noise: 1e-4 }).condition(energies(waters(10, 1, #{ charge: 1 })));
        let bare = energies(waters(1, 2, #{})).structure(0);
        let more = energies(waters(1, 3, #{}) + [bare, bare + #{ charge: 1 }] + waters(1, 4, #{ charge: 0 }));
        assert(post.update(more).data.charges.to_array().extract(10) == [1.0, 1.0, 1.0, 0.0]);
        close(post.predict(more).mean[1], post.predict(more).mean[2], 1e-12);"#,
    );
}

#[test]
fn a_model_of_several_charges_finds_them_in_a_file() {
    let folder = Folder::new();
    let ions = r#"write_xyz("a.xyz", energies(waters(10, 1, #{ charge: 1 }) + waters(10, 2, #{ charge: -1 })), #{ target: "energy" });"#;
    folder.run(&format!("{WATERS}{ions}")).ok();
    folder.write("q.xyz", folder.text("a.xyz").replace("charge=", "q="));
    let run = folder.run(&format!(
        r#"{WATERS}
        let data = read_xyz("q.xyz", #{{ target: "energy", charge: "q" }});
        gp(small_kernel(), #{{ noise: 1e-6 }}).condition(data).save("m.egp");
        load("m.egp").predict_xyz("q.xyz", "out.xyz");
        close(read_xyz("out.xyz", #{{ target: "prediction" }}).y, data.y, 0.05);
        close(load("m.egp").predict(read_xyz("a.xyz")).mean, data.y, 0.05);"#
    ));
    assert!(!run.ok().err.contains("warning"));
    let unknown = folder.run(r#"load("m.egp").predict(read_xyz("q.xyz"));"#).ok();
    assert!(unknown.err.contains("taken to be neutral; the model has read its charges under `q`"), "{}", unknown.err);
    let unread = folder.run(r#"gp(rbf()).condition(read_xyz("a.xyz", #{ target: "energy" }));"#).ok();
    assert!(unread.err.contains("the frames differ in their `charge`"), "{}", unread.err);
}

#[test]
fn a_wrapped_molecule_has_the_modes_of_the_whole_one() {
    with_waters(
        r#"let frames = waters(25, 1, #{ cell: 14 * eye(3) });
        let post = energy_gp(energies(frames), #{ forces: forces(frames) });
        let modes = [frames[0], wrapped(frames[0])].map(|own| normal_modes(post, structures([own])).to_matrix().col(0));
        assert(modes[0].len == 3);
        close(modes[1], modes[0], 1e-2);"#,
    );
}

#[test]
fn a_cell_that_is_ignored_or_lost_gets_a_warning() {
    let ignored =
        with_waters("energy_gp(energies(waters(15, 1, #{}))).predict(energies(waters(1, 2, #{ cell: 3 * eye(3) })));");
    assert!(ignored.err.contains("frame 0 has a periodic cell, which is ignored"), "{}", ignored.err);
    let lost = with_waters(
        "gp(small_kernel()).condition(energies(waters(5, 1, #{ cell: 3 * eye(3) }))).predict(energies(waters(1, 2, #{})));",
    );
    assert!(lost.err.contains("frame 0 has no cell"), "{}", lost.err);
}

#[test]
fn bare_forces_get_the_cells_of_the_energies() {
    check(&format!(
        r#"{CRYSTALS}
        let e = labels(crystals(8, 2, 0.01, 0.1, 1), "value");
        let f = labels(e, "forces");
        let bare = dataset(e.x, f.y, #{{ of: "forces" }});
        close(energy_gp(e, #{{ forces: bare }}).predict(f).mean, energy_gp(e, #{{ forces: f }}).predict(f).mean, 1e-9);
        let model = gp(atomwise(environments(#{{ cutoff: 4, radial: 3, angular: 1 }}), rbf()));
        close(model.condition([e, bare]).objective, model.condition([e, f]).objective, 1e-9);
        fails(|| energy_gp(e, #{{ forces: dataset(e.x + 1, f.y) }}), "cells and charges are not known");"#
    ));
}

#[test]
fn a_global_model_keeps_the_layout_and_the_numbers_of_data_with_isolated_atoms() {
    let run = with_waters(
        r#"let atoms = structures(["O", "H"].map(|atom| #{ species: [atom], positions: [[0, 0, 0]] }), [3, 4]);
        let frames = waters(40, 1, #{});
        let y = energies(frames).y;
        y[20] = y[20] + 2;
        let post = energy_gp(atoms.join(structures(frames, y)));
        post.save("m.egp");
        assert(post.plan.kind == "global" && load("m.egp").outliers == [22]);

        let by_frame = forces(frames.extract(0, 4));
        let by_atom = dataset(atoms.join(energies(frames)).subset(2..6), reshape(by_frame.y, 12, 3), #{ of: "forces" });
        let preds = [by_frame, by_atom].map(|data| post.predict(data));
        assert(preds[1].len == 12 && preds[1].mean == reshape(preds[0].mean, 12, 3) && preds[1].sd == reshape(preds[0].sd, 12, 3));
        close(diag(preds[1].block(4)), preds[1].variance[4], 1e-12);
        close(rmse(preds[1], by_atom, #{ per: "component" }), rmse(preds[0], by_frame, #{ per: "component" }), 1e-12);"#,
    );
    assert!(run.err.contains("[22]"), "{}", run.err);
}

#[test]
fn a_point_keeps_the_noise_of_its_data_set() {
    let run = check(
        r#"let x = linspace(0, 5, 12);
        let sets = [dataset(x, cos(x)), dataset(x + 0.2, cos(x))];
        let post = gp(rbf(), #{ noise: [1e-6, 0.09] }).condition(sets);
        close(post.predict(sets[1].subset([4])).error[0], post.predict(sets[1]).error[4], 1e-12);
        post.predict(sets[0].join(sets[1]));"#,
    );
    assert!(run.err.contains("all get the noise of data set 0"), "{}", run.err);
}

#[test]
fn the_command_fits_on_all_frames_and_names_them_as_the_file_does() {
    let folder = Folder::new();
    let files = r#"let data = energies(waters(40, 1, #{}));
        write_xyz("ion.xyz", data.join(energies(waters(1, 2, #{ charge: 1 }))), #{ target: "energy" });
        write_xyz("wrong.xyz", dataset(data, vector(data.y) + 3 * eye(40).col(33)), #{ target: "energy" });
        write_xyz("two.xyz", data.subset(0..2), #{ target: "energy" });"#;
    folder.run(&format!("{WATERS}{files}")).ok();
    let fit = |file: &str, more: &[&str]| {
        folder.egp(&[&["fit", file, "--target", "energy", "-o", "m.egp"], more].concat()).ok()
    };
    let wrong = fit("wrong.xyz", &[]).err;
    assert!(
        wrong.contains("[33]") && wrong.lines().all(|line| !line.contains("dominated") || line.contains("[33]")),
        "{wrong}"
    );
    fit("ion.xyz", &["--charge", "charge", "--test", "0.9"]);
    folder
        .run(r#"let d = read_xyz("ion.xyz", #{ target: "energy" }); assert(rmse(load("m.egp").predict(d), d) < 0.05);"#)
        .ok();
    fit("two.xyz", &["--test", "0.5"]);
    folder.run(r#"assert(load("m.egp").data.len == 2);"#).ok();
}
