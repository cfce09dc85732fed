//! XYZ files as they are found.

use crate::support::Folder;

const ATOMS: &str = "O 0.0 0.0 0.5\nH 0.75 0.0 0.0\nH -0.75 0.0 1e-3\n";
const CHECK: &str = r#"let d = read_xyz("a.xyz", #{ target: "dipole" });
    assert(d.species == ["O", "H", "H"] && d.x[-1] == [0, 0, 0.5, 0.75, 0, 0, -0.75, 0, 0.001] && d.y[-1] == [0.5, -1, 0.002], d.y);"#;

#[test]
fn every_dialect_gives_the_same_numbers() {
    let comments = [
        r#"Properties=species:S:1:pos:R:3 energy=-1.5 dipole="0.5 -1 2e-3" pbc="F F F""#,
        r#"note="a \"dipole\" = 9" flag Dipole = [0.5, -1, 0.002] Lattice="0 0 0 0 0 0 0 0 0""#,
        "dipole={0.5 -1.0 2.0D-3} <R2>=4",
        "  charge  0.00  dipole   0.5  -1.0   2.*^-3",
        "frame 7, energy: -76.4, dipole: 0.5, -1.0, 0.002 (debye)",
        "dipole=0.5,-1.0,0.002",
    ];
    let plain = format!("3\n{}\n{ATOMS}", comments[0]);
    let mut files: Vec<Vec<u8>> = comments.iter().map(|comment| format!("3\n{comment}\n{ATOMS}").into()).collect();
    files.extend([
        format!("\u{feff}{plain}{plain}").replace('\n', "\r\n").into(),
        format!("\n  {plain}\n\n{plain}\n\n").replace(" 0.0", "\t0.0").into(),
        plain.replace("O ", "8 ").replace("H ", "h ").trim_end().into(),
        plain.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        "3\nProperties=id:I:1:pos:R:3:ok:L:1:species:S:1 dipole='0.5 -1 0.002'\n1 0 0 0.5 T O\n2 0.75 0 0 F H\n3 -0.75 0 0.001 T H\n".into(),
    ]);
    for file in files {
        assert_eq!(Folder::new().write("a.xyz", file).run(CHECK).ok().err, "");
    }
}

#[test]
fn targets_come_per_frame_per_atom_or_not_at_all() {
    let qm9 = "2\ngdb 9\t1\t2\t3\t4.5\t5\t6\t7\t8\t9\t10\t11\t12\t13\t14\t15\t\nH\t0\t0\t0\t0.25\nF\t0\t0\t1\t-0.25\n4000.1\nF\tF\nInChI=1S/FH\tInChI=1S/FH\n";
    let folder = Folder::new();
    folder
        .write("q.xyz", qm9.repeat(2))
        .write("f.xyz", "2\nProperties=species:S:1:pos:R:3:f:R:2 e=7\nH 0 0 0 1 2\nH 0 0 1 3 4\n");
    folder
        .run(
            r#"assert(read_xyz("q.xyz", #{ target: ["mu", "charges"] }).y[1] == [4.5, 0.25, -0.25]);
            assert(read_xyz("f.xyz", #{ target: "f" }).y[0] == [1, 2, 3, 4] && read_xyz("f.xyz").y.cols == 0);
            fails(|| read_xyz("f.xyz", #{ target: "dipole" }), "(known: e, species, pos, f)");"#,
        )
        .ok();
}

#[test]
fn compositions_are_never_mixed() {
    let folder = Folder::new();
    folder.write("a.xyz", format!("3\n\n{ATOMS}2\n\nH 0 0 0\nF 0 0 1\n3\n\n{ATOMS}3\n\nH 0 0 0\nO 0 0 1\nH 0 1 1\n"));
    folder.run(r#"read_xyz("a.xyz")"#).fails(&["frame 1 (line 6)", "H F", "composition"]);
    folder.run(r#"read_xyz("a.xyz", #{ composition: "H2O" })"#).fails(&["frame 3", "H O H"]);
    folder
        .run(r#"assert([0, "HF", ["H", "O", "H"]].map(|c| read_xyz("a.xyz", #{ composition: c }).len) == [2, 1, 1])"#)
        .ok();
}

#[test]
fn damage_is_placed_and_doubts_are_voiced() {
    let cases = [
        (String::new(), "no frames"),
        ("3\ndipole 1 2 3\nO 0 0 0\n".into(), "line 1 announces 3 atoms, and the file ends after 1"),
        ("99999999999\n\n".into(), "ends after 0"),
        (format!("3\ndipole 1 2 3\n{}", ATOMS.replace("0.75", "nan")), "line 4: expected a finite number"),
        (format!("3\ndipole 1 2 3\n{}", ATOMS.replace(" 1e-3", "")), "line 5"),
        (format!("3\ndipole 1 2 3\n{ATOMS}3\ndipole 1 2\n{ATOMS}"), "line 7: the target has 2 numbers"),
        (format!("3\ndipole=\"0,5 1,5 2,5\"\n{ATOMS}"), "decimal"),
        (format!("3\ndipole=1 dipole=2\n{ATOMS}"), "ambiguous"),
    ];
    for (file, text) in cases {
        Folder::new().write("a.xyz", file).run(CHECK).fails(&["a.xyz", text]);
    }
    let periodic = format!("3\nLattice=\"9 0 0 0 9 0 0 0 9\" dipole=\"0.5 -1 0.002\"\n{ATOMS}");
    assert!(Folder::new().write("a.xyz", periodic).run(CHECK).ok().err.contains("periodic cell"));
    assert!(
        Folder::new()
            .write("a.xyz", "3\n\nH 0 0 1.000\nH 0 0 2.000\nH 0 0 3.1")
            .run("read_xyz(\"a.xyz\")")
            .ok()
            .err
            .contains("cut short")
    );
}

#[test]
fn what_is_written_reads_back_exactly() {
    Folder::new()
        .run(
            r#"let data = bundled("nmf").subset(5);
            let pred = gp(rbf()).condition(data).predict(data);
            write_xyz("a.xyz", data, pred, #{ name: "mu" });
            let back = read_xyz("a.xyz", #{ target: ["target", "mu", "mu_sd"] });
            assert(back.x == data.x && back.species == data.species && back.y == columns([data.y, pred.mean, sqrt(pred.variance)]));
            fails(|| write_xyz("a.xyz", data, #{ target: "a b=1" }), "cannot be a key");"#,
        )
        .ok();
}

#[test]
fn numbered_labels_are_their_elements() {
    let run = Folder::new()
        .write("water.xyz", "3\n\nOW 0 0 0\nHW1 1 0 0\nHW2 0 1 0\n3\n\nO_1 0 0 0\nH5 0 1 0\nH6 1 0 0\n")
        .run(
            r#"let water = read_xyz("water.xyz");
            assert(water.species == ["O", "H", "H"] && exchangeable_atoms(water).order == 2);
            assert(dataset(water.x, (), #{ species: ["CA", "CL1", "X"] }).species == ["Ca", "Cl", "X"]);"#,
        )
        .ok();
    assert!(run.err.contains("`CA` is taken as Ca") && run.err.contains("`X` names no element"), "{}", run.err);
}
