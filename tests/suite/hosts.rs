//! A model inside other programs: the C interface, and LAMMPS.

use std::path::Path;
use std::process::Command;

use crate::local_kernels::STRUCTURES;
use crate::potentials::SURFACES;
use crate::support::{EGP, Folder, Run, mpirun, project};

fn run(folder: &Folder, code: &str) -> Run {
    folder.run(&format!("{STRUCTURES}{SURFACES}{code}")).ok()
}

#[test]
fn a_model_that_lammps_cannot_run_is_refused_with_the_reason() {
    let folder = Folder::new();
    run(
        &folder,
        r#"surface(0, sets).save("good.egp");
        field(dipoles, clusters).save("dipoles.egp");
        gp(rbf()).condition(dataset([1, 2], [3, 4])).save("points.egp");
        gp(local("scalar"), #{ trend: "constant" }).condition(sets[0]).save("constant.egp");
        field(local("scalar"), clusters.map(|frame, index| frame + #{ charge: index % 2 })).save("ions.egp");"#,
    );
    for (model, reason) in
        [("dipoles", "an energy"), ("points", "a local model"), ("constant", "belongs to no atom"), ("ions", "charge")]
    {
        folder.egp(&["export", &format!("{model}.egp"), "--lammps", "out"]).fails(&["cannot export", reason]);
    }
    folder.egp(&["export", "good.egp", "--lammps", "out", "--types", "O,Cu"]).fails(&["Cu", "H, O"]);
    folder.egp(&["export", "good.egp", "--lammps", "out", "--library", "none.so"]).fails(&["none.so"]);
    assert!(!folder.path("out").exists());
}

/// Calls that are each wrong in one way. It prints the code and the message of each.
const WRONG_CALLS: &str = r#"
#include <math.h>
#include <stdio.h>
#include "egp.h"
static void say(int code) { printf("%d %s\n", code, code ? egp_error() : "fine"); }
int main(void) {
    egp_model *model;
    say(egp_load("none.egp", 1, &model));
    say(egp_load("model.egp", 1, &model));
    double positions[] = {0, 0, 0, 1, 0, 0};
    int elements[] = {0, 1}, offsets[] = {0, 1, 2}, neighbours[] = {1, 0};
    egp_atoms atoms = {2, 2, positions, elements, offsets, neighbours, 0};
    egp_results results = {0};
#define WITH(place, wrong, right) place = wrong; say(egp_compute(model, &atoms, &results)); place = right;
    WITH(elements[1], 2, 1) WITH(neighbours[0], -1, 1) WITH(positions[3], NAN, 1) WITH(positions[3], 0, 1)
    WITH(offsets[2], 1, 2) WITH(offsets[1], 3, 1) WITH(atoms.owned, 3, 2) WITH(atoms.positions, NULL, positions)
    WITH(atoms.owned, 0, 2)
    say(egp_compute(NULL, &atoms, &results));
    egp_free(model);
    egp_free(NULL);
}"#;

#[test]
#[ignore = "needs a C compiler"]
fn a_c_program_gets_the_same_numbers_and_errors_as_codes() {
    let (folder, libraries) = (Folder::new(), Path::new(EGP).with_file_name("deps"));
    let compiled = |source: &Path| {
        let mut compiler = Command::new("cc");
        compiler.args(["-std=c99", "-Wall", "-Werror", "-o", "program", "-I"]).arg(project("src/c")).arg(source);
        Run::from(compiler.arg("-L").arg(&libraries).arg("-legp").current_dir(folder.path("")).output().unwrap()).ok();
        let mut program = Command::new(folder.path("program"));
        Run::from(
            program.arg("model.egp").env("LD_LIBRARY_PATH", &libraries).current_dir(folder.path("")).output().unwrap(),
        )
        .ok()
        .out
    };
    run(&folder, r#"surface(4, sets).calibrate().save("model.egp", #{ only: "mean" });"#);
    folder.write("found.txt", compiled(&project("src/c/example.c")).replace(['H', 'O'], "0").replace(' ', ","));
    run(
        &folder,
        r#"let chain = #{ species: ["H", "O", "H", "O"], positions: [[0, 0, 0], [1.2, 0.1, 0], [1.5, 1.3, 0.2], [2.6, 1.6, 0.9]] };
        let own = load("model.egp").evaluate(structures([chain]), #{ novelty: true });
        close(read_csv("found.txt", #{ header: false, y: [0] }).x, columns([own.atom_energies, own.forces, own.atom_novelty]), 1e-9);"#,
    );
    let said = compiled(&folder.write("wrong.c", WRONG_CALLS).path("wrong.c"));
    let expected = [
        "none.egp",
        "fine",
        "has the element 2",
        "none of the 2 atoms",
        "NaN",
        "on top of each other",
        "needs the neighbours of atom 1",
        "must not fall",
        "cannot be owned",
        "`positions` is NULL",
        "fine",
        "is NULL",
    ];
    assert_eq!(said.lines().count(), expected.len(), "{said}");
    for (line, text) in said.lines().zip(expected) {
        assert!(line.contains(text) && line.starts_with(if text == "fine" { '0' } else { '1' }), "{line}");
    }
}

/// A skewed cell, as LAMMPS and as egp have it. Its atoms have the types 1 for O and 2 for H.
const CELL: &str = r#"
let cell = matrix([[7.5, 0, 0], [0.9, 2.5, 0], [-0.7, 0.5, 2.6]]);
let x = matrix([[0.1, 0.2, 0.1], [1.2, 0.3, 0.2], [0.5, 1.3, 0.4], [0.4, 0.5, 1.4]]);
let x = stack([0, 1, 2].map(|k| x + outer(ones(4), [2.5 * k + 0.5, 0, 0]))) + 0.04 * normal(12, 3, #{ seed: 1 });
let frame = structures([#{ species: ["O", "H", "H", "O", "H", "H", "O", "H", "H", "O", "H", "H"], positions: x, cell: cell }]);
"#;
const INPUT: &str = "
units metal
atom_modify map array
region cell prism 0 7.5 0 2.5 0 2.6 0.9 -0.7 0.5
create_box 2 cell
include atoms.in
mass 1 16
mass 2 1
include exported/in.egp
compute energy all pe/atom
compute stress all stress/atom NULL virial
compute pressure all pressure NULL virial
dump atoms all custom 1000 atoms.txt c_energy fx fy fz c_stress[*]
dump_modify atoms sort id format float %.15g
thermo_style custom step pe etotal c_pressure[1]
run 0
print \"$(pe:%.15g),$(c_pressure[1]:%.15g),$(c_pressure[2]:%.15g),$(c_pressure[3]:%.15g),$(c_pressure[4]:%.15g),$(c_pressure[5]:%.15g),$(c_pressure[6]:%.15g)\" file whole.csv
undump atoms
variable start equal $(etotal)
fix move all nve
timestep 0.00001
run 300
print \"$(etotal-v_start),$(ke)\" file drift.csv
";

#[test]
#[ignore = "needs LAMMPS and Open MPI"]
fn lammps_gets_the_same_numbers_on_one_and_two_ranks_and_conserves_the_energy() {
    for messages in [0, 4] {
        let folder = Folder::new();
        let code = format!(
            r#"{CELL} surface({messages}, sets).save("model.egp");
            for atom in 0..12 {{ print(`create_atoms ${{min(atom % 3, 1) + 1}} single ${{x[atom][0]}} ${{x[atom][1]}} ${{x[atom][2]}} remap yes units box`); }}"#
        );
        folder.write("atoms.in", run(&folder, &code).out).write("input", INPUT);
        folder.egp(&["export", "model.egp", "--lammps", "exported", "--types", "O,H"]).ok();
        for ranks in [1, 2] {
            Run::from(mpirun(&folder, ranks, &["lmp", "-in", "input"]).output().unwrap()).ok();
            folder.write(
                "atoms.csv",
                Vec::from_iter(folder.text("atoms.txt").lines().skip(9).map(|line| line.trim().replace(' ', ",")))
                    .join("\n"),
            );
            let checks = r#"let own = load("model.egp").evaluate(frame);
                let read = |name| read_csv(name, #{ header: false, y: [0] });
                let atoms = read.call("atoms.csv");
                let whole = read.call("whole.csv");
                close(whole.y, [own.energy], 1e-11, "the energy");
                close(atoms.y, own.atom_energies, 1e-10, "the atoms' energies");
                close(atoms.x.col(0..3), own.forces, 1e-9, "the forces");
                // LAMMPS gives pressures in bar, and the stress of an atom times the volume.
                let stresses = 1.6021765e6 * own.atom_stresses.col([0, 4, 8, 1, 2, 5]);
                close(whole.x, -12 * column_means(stresses), 1e-9, "the stress");
                close(atoms.x.col(3..9), det(cell) * stresses, 1e-9, "the atoms' stresses");
                let drift = read.call("drift.csv");
                assert(drift.x[0][0] > 0.01 && abs(drift.y[0][0]) < 1e-4 * drift.x[0][0], [drift.x, drift.y]);"#;
            folder.run(&format!("{CELL}{checks}")).ok();
        }
    }
}
