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
fn compositions_can_be_picked_out() {
    let folder = Folder::new();
    folder.write("a.xyz", format!("3\n\n{ATOMS}2\n\nH 0 0 0\nF 0 0 1\n3\n\n{ATOMS}3\n\nH 0 0 0\nO 0 0 1\nH 0 1 1\n"));
    folder.run(r#"read_xyz("a.xyz").x"#).fails(&["frame 1 has other atoms than frame 0"]);
    folder.run(r#"read_xyz("a.xyz", #{ composition: "H2O" }).x"#).fails(&["frame 2 has other atoms than frame 0"]);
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
    let periodic = format!("3\nLattice=\"4 0 0 0 4 0 0 0 4\" dipole=\"0.5 -1 0.002\"\n{ATOMS}");
    let code = format!("{CHECK} gp(rbf()).condition(d);");
    assert!(Folder::new().write("a.xyz", periodic).run(&code).ok().err.contains("periodic cell"));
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

#[test]
fn a_value_ends_where_its_writer_meant_it_to() {
    let comments = [
        r#"Properties=species:S:1:pos:R:3 dipole="_JSON [[0.5], [-1.0], [0.002]]" pbc="F F F""#,
        r#"path="C:\\" note="_JSON {\"dipole\": 9}" smiles=C=O dipole="0.5 -1 0.002" 300 K"#,
        "dipole=[0.5, -1, 0.002] 7",
        "dipole [0.5] [-1] [0.002]",
        "dipole 0.5 -1 0.002D",
        "The dipole: 0.5, -1.0, 0.002. 2nd run",
        "dipole 0.5D -1D 0.002D 300K",
        "dipole = 0.5 a.u. -1 a.u. 0.002 a.u. 300 K",
        r#"dipole="0.5 -1 0.002 Debye""#,
        "Dipole (Debye): 0.5 -1 0.002 6-31G*",
        "step=1,dipole[e*Å] = 0.5 -1 0.002",
        "it's (nearly the dipole 0.5 -1 0.002",
    ];
    for comment in comments {
        let run = Folder::new().write("a.xyz", format!("3\n{comment}\n{ATOMS}")).run(CHECK);
        assert_eq!((run.code, run.err.as_str()), (Some(0), ""), "{comment}");
    }
    let energy = r#"assert(read_xyz("a.xyz", #{ target: "energy" }).y == [[-76.4]])"#;
    let doubts = |comment: &str| Folder::new().write("a.xyz", format!("3\n{comment}\n{ATOMS}")).run(energy).ok().err;
    for comment in
        ["energy=-76.4eV", "energy:-76.4 Ha", "a=1,energy=-76.4,b=2", "energy -76.4kcal/mol 300K", "energy=-76.4."]
    {
        assert_eq!(doubts(comment), "", "{comment}");
    }
    for comment in ["Properties=species:S:1:pos:R:3 energy=-76.4 300 K", "energy=-76.4 12", "energy: -76.4 300 K"] {
        assert!(doubts(comment).contains("unclear where the value of `energy` ends"), "{comment}");
    }
    let parts = r#"assert(read_xyz("a.xyz", #{ target: ["X", "Y", "Z"] }).y == [[0.1, 0.2, -1.8]])"#;
    for comment in ["Dipole (Debye): X= 0.1 Y= 0.2 Z= -1.8", "Dipole : X=0.1, Y=0.2, Z=-1.8 D"] {
        Folder::new().write("a.xyz", format!("3\n{comment}\n{ATOMS}")).run(parts).ok();
    }
    for (comment, text) in
        [("dipole 0.5 -1 0.002x", "0.002x"), ("dipole=\"0.5 -1", "never closed"), ("dipole (0,5 1,5)", "decimal")]
    {
        Folder::new().write("a.xyz", format!("3\n{comment}\n{ATOMS}")).run(CHECK).fails(&["line 2", text]);
    }
}

#[test]
fn orca_and_ipi_are_understood() {
    let frame = |comment: &str| format!("3\n{comment} dipole 0.5 -1 0.002\n{ATOMS}");
    let orca = Folder::new();
    orca.write("a.xyz", format!("{0}>\n{0}>\n", frame("Coordinates from ORCA-job scan")));
    orca.run(&format!("{CHECK} assert(d.len == 2)")).ok();
    let in_cell = frame("# CELL{H}: 8 0 0 0 8 0 0 0 8 cell{angstrom} positions{angstrom}");
    Folder::new().write("a.xyz", in_cell).run(&format!("{CHECK} assert(d.structure(0).cell == 8 * eye(3))")).ok();
    let cases = [
        ("# CELL[GENH]: 8 0 0 0 8 0 0 0 8 x_centroid{atomic_unit}", "in bohr"),
        ("# CELL(abcABC): 8 8 8 90 90 90 Step: 1 positions{nanometer} cell{nanometer}", "in nanometer"),
        ("# CELL(abcABC): 8 8 8 90 90 90 forces{ev/ang} cell{angstrom}", "holds forces"),
    ];
    for (comment, warning) in cases {
        assert!(Folder::new().write("a.xyz", frame(comment)).run(CHECK).ok().err.contains(warning), "{comment}");
    }
}

#[test]
fn a_column_before_x_is_never_taken_for_it() {
    let file = |starts: [&str; 3]| {
        let atoms = starts
            .iter()
            .zip(ATOMS.replace("1e-3", "0.001").lines())
            .map(|(start, atom)| format!("{start}{}\n", &atom[1..]))
            .collect::<String>();
        format!("3\ndipole 0.5 -1 0.002\n{atoms}")
    };
    for starts in
        [["O 8.0", "H 1.0", "H 1.0"], ["1 O", "2 H", "3 H"], ["1 8 0", "2 1 0", "3 1 0"], ["O OW", "H HW", "H HW"]]
    {
        assert!(Folder::new().write("a.xyz", file(starts)).run(CHECK).ok().err.contains("`x_column`"), "{starts:?}");
    }
    for starts in [["O 1", "H 2", "H 3"], ["O -1", "H 0", "H 0"], ["O 15.999", "H 1.008", "H 1.008"]] {
        let folder = Folder::new();
        folder.write("a.xyz", file(starts)).run(CHECK).fails(&["line 3", "`x_column`"]);
        assert_eq!(folder.run(&CHECK.replace("#{ target", "#{ x_column: 2, target")).ok().err, "");
    }
}

#[test]
fn another_format_is_named() {
    let cases = [
        ("2 water\n1 O 0.0 0.0 0.1 1 2\n2 H 0.0 0.7 -0.4 2 1\n", "Tinker"),
        ("2 box\n9 9 9 90 90 90\n1 O 0.0 0.0 0.1 1 2\n2 H 0.0 0.7 -0.4 2 1\n", "Tinker"),
        ("HEADER\nHETATM    1  O   HOH A   1       0.000   0.000   0.117\n", "PDB"),
        ("water\n1.0\n9 0 0\n0 9 0\n0 0 9\nO\n1\nDirect\n0 0 0\n", "VASP"),
        ("ITEM: TIMESTEP\n0\n", "LAMMPS"),
        ("water\n1\n    1SOL     OW    1   0.126   1.624   1.679\n1 1 1\n", "GROMACS"),
        ("962\n  -OEChem-\n\n  3  2  0     0  0  0  0  0  0999 V2000\n", "SDF"),
        ("$coord\n0 0 0 o\n$end\n", "Turbomole"),
        ("- of UlmASE-Trajectory\0\0", "ASE"),
    ];
    for (file, name) in cases {
        Folder::new().write("a.xyz", file).run(CHECK).fails(&["a.xyz", name]);
    }
}

#[test]
fn a_cell_may_follow_the_atoms() {
    let frame = format!("3\n\n{ATOMS}VEC1 8 0 0\nVEC2 1 9 0\n");
    let folder = Folder::new();
    // The file fills two of the blocks in which `predict_xyz` reads it.
    let code = r#"let data = read_xyz("a.xyz");
        let last = data.structure(data.len - 1);
        assert(data.len == 5000 && last.cell == [[8, 0, 0], [1, 9, 0], [0, 0, 0]] && last.pbc == [true, true, false]);
        gp(rbf()).condition(dataset(data.x[0..1], [1])).predict_xyz("a.xyz", "b.xyz");"#;
    folder.write("a.xyz", frame.repeat(5000)).run(code).ok();
    assert_eq!(folder.text("b.xyz").matches("pbc=\"T T F\"").count(), 5000);
    folder.write("a.xyz", frame + "VEC3 0 0\n").run(code).fails(&["line 8", "`VEC3` needs three numbers"]);
}

#[test]
fn a_vacuum_changes_no_neighbour() {
    Folder::new()
        .run(
            r#"let positions = uniform(1500, 3, #{ low: -14, high: 14, seed: 1 });
            let species = [];
            species.pad(1500, "Cu");
            let env = environments(#{ cutoff: 3, radial: 2, angular: 1 });
            let described = |more| env.describe(structures([#{ species: species, positions: positions } + more]));
            let bare = described.call(#{});
            for pbc in [true, [true, false, true]] {
                close(described.call(#{ cell: [[2000, 0, 0], [300, 2000, 0], [0, 0, 40]], pbc: pbc }), bare, 1e-9);
            }"#,
        )
        .ok();
}
