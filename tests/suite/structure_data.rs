//! Data sets of structures: their two layouts, and their way through XYZ files.

use crate::support::{Folder, check};

const MIXED: &str = "\
1
Properties=species:S:1:pos:R:3 energy=-13.6 q=0 pbc=\"F F F\"
H 0 0 0
3
Lattice=\"4 0 0 1 5 0 0 0 0\" Properties=species:S:1:pos:R:3:forces:R:3:mulliken:R:1 energy=-76 q=1 pbc=\"T T F\"
O 0 0 0 1 2 3 -0.8
H 1 0 0 4 5 6 0.4
H 0 1 0 7 8 9 0.4
2
Lattice=\"0 0 0 0 0 0 0 0 0\" Properties=species:S:1:pos:R:3:forces:R:3:mulliken:R:1 energy=-31 q=-1 pbc=\"T T T\"
H 0 0 0 10 11 12 0.1
F 0 0 1 13 14 15 -0.1
2
Lattice=\"9 0 0 0 9 0 0 0 9\" Properties=species:S:1:pos:R:3:forces:R:3:mulliken:R:1 energy=-32 q=0 pbc=\"F F F\"
H 0 0 0 16 17 18 0.2
F 0 0 2 19 20 21 -0.2
";

fn with_file(code: &str) {
    let read = r#"let read = |key| read_xyz("mixed.xyz", #{ target: key, charge: "q" });"#;
    Folder::new().write("mixed.xyz", MIXED).run(&format!("{read}{code}")).ok();
}

#[test]
fn frames_that_differ_keep_their_atoms_cells_and_charges() {
    with_file(
        r#"let energies = read.call("energy");
        assert(`${energies}` == "data set of 4 structures (1 to 3 atoms of F H O, 1 periodic) and 1 target", energies);
        close(energies.y, [-13.6, -76, -31, -32], 0);
        close(energies.charges, [0, 1, -1, 0], 0);
        let slab = energies.structure(1);
        assert(slab.species == ["O", "H", "H"] && slab.pbc == [true, true, false] && slab.charge == 1);
        close(slab.cell, [[4, 0, 0], [1, 5, 0], [0, 0, 0]], 0);
        assert([0, 2, 3].all(|frame| energies.structure(frame).cell == ()));
        fails(|| energies.x, "frame 1 has other atoms than frame 0");
        fails(|| read.call("mulliken"), "mulliken");
        fails(|| read.call(["energy", "forces"]), "read each by itself");
        fails(|| read_xyz("mixed.xyz", #{ charge: "forces" }), "forces");"#,
    );
}

#[test]
fn targets_of_atoms_have_a_row_for_each_atom_unless_all_frames_are_alike() {
    with_file(
        r#"let forces = read.call("forces");
        close(forces.y, stack([zeros(1, 3), reshape(linspace(1, 21, 21), 7, 3)]), 0);
        let pairs = forces.subset([3, 2]);
        close(pairs.y, [[16, 17, 18], [19, 20, 21], [10, 11, 12], [13, 14, 15]], 0);
        assert([pairs.y.rows, pairs.y.cols, pairs.by_frame().y.rows, pairs.by_frame().y.cols] == [4, 3, 2, 6] && forces.by_frame() == ());
        close(pairs.by_frame().x[0], [0, 0, 0, 0, 0, 2], 0);

        let parts = forces.split(#{ test: [2, 3] });
        assert(parts.train.join(parts.test).y == forces.y && parts.train.join(parts.test.by_frame()).y == forces.y);
        let water = read_xyz("mixed.xyz", #{ target: "forces", composition: "H2O" });
        assert(water.y.cols == 9 && water.join(pairs.by_frame()).y.rows == 7);

        let again = structures([0, 1, 2, 3].map(|frame| forces.structure(frame)), forces.y);
        assert(again.y == forces.y && again.structure(1) == forces.structure(1));
        fails(|| structures([forces.structure(1)], zeros(2, 3)), "a row for each of the 1 frames or for each of their 3 atoms");
        fails(|| structures([#{ species: ["H"], position: [0, 0, 0] }]), "positions");"#,
    );
}

#[test]
fn what_is_written_reads_back() {
    with_file(
        r#"for key in ["energy", "forces"] {
            let data = read.call(key);
            write_xyz("copy.xyz", data, #{ target: key });
            let copy = read_xyz("copy.xyz", #{ target: key, charge: "charge" });
            assert(copy.y == data.y && [0, 1, 2, 3].all(|frame| copy.structure(frame) == data.structure(frame)), key);
        }
        let data = read.call("energy");
        let pred = gp(atomwise(environments(#{ cutoff: 3 }), rbf())).condition(data).predict(data, #{ of: "forces" });
        write_xyz("predicted.xyz", data, pred, #{ target: "energy" });
        assert(read_xyz("predicted.xyz", #{ target: "forces" }).y == pred.mean);
        assert(read_xyz("predicted.xyz", #{ target: "forces_sd" }).y == pred.sd);"#,
    );
}

#[test]
fn a_jacobian_in_the_atoms_columns_has_the_same_meaning_in_both_layouts() {
    check(
        r#"let frames = [1, 2].map(|r| #{ species: ["H", "F"], positions: [[0, 0, 0], [0, 0, r]] });
        let by_atom = reshape(linspace(1, 36, 36), 4, 9);
        let data = structures(frames, by_atom, #{ of: "jacobian" });
        close(data.y[0], [1, 2, 3, 10, 11, 12, 4, 5, 6, 13, 14, 15, 7, 8, 9, 16, 17, 18], 0);
        let atom = structures([#{ species: ["H"], positions: [0, 0, 0] }], zeros(1, 9), #{ of: "jacobian" });
        close(data.join(atom).y[0..4], by_atom, 0);
        write_xyz("apt.xyz", data, #{ target: "apt" });
        assert(read_xyz("apt.xyz", #{ target: "apt", of: "jacobian" }).y == data.y);
        close(structures([frames[0] + #{ cell: 5 * eye(3) }], [[1, 2, 3, 4, 5, 6]], #{ of: "stress" }).y, [1, 6, 5, 6, 2, 4, 5, 4, 3], 0);"#,
    );
}

#[test]
fn the_invariants_come_with_their_jacobian() {
    check(
        r#"let env = environments(#{ cutoff: 3, radial: 2, angular: 1 });
        let frame = #{ species: ["H", "F", "H"], positions: matrix([[0, 0, 0], [0, 0.2, 1], [0, 0, 3.5]]) };
        let found = env.jacobian(structures([frame]));
        close(found.pairs, [[0, 0], [0, 1], [1, 0], [1, 1], [1, 2], [2, 1], [2, 2]], 0);
        let moved = |step| env.describe(structures([frame + #{ positions: frame.positions + outer([0, 0, 1], [0, step, 0]) }]))[1];
        close(found.slopes[3 * 4 + 1], (moved.call(1e-6) - moved.call(-1e-6)) / 2e-6, 1e-7);"#,
    );
}
