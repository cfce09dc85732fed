//! `dipole_gp`, on the bundled molecules and on small ones with known charges.

use crate::support::{check, refused};

/// Randomly placed copies of a molecule, whose charges depend on its first bond. They sum to `total`.
const MOLECULES: &str = "
    fn molecules(shape, species, charges, total, n) {
        let x = [];
        let y = [];
        for i in 0..n {
            let atoms = reshape(se3().act(se3().random(), vector(shape) + normal(3 * shape.len, #{ sd: 0.03 })), shape.len, 3);
            let stretch = mean(permutation(shape.len).map(|a| dist(atoms[0], atoms[a])));
            x.push(vector(atoms));
            y.push((vector(charges) * stretch + total / shape.len) * atoms);
        }
        dataset(x, y, #{ species: species })
    }";

#[test]
fn it_beats_the_frame_kernel_however_the_atoms_are_listed() {
    check(
        "let data = bundled(\"nmf\").subset(500, #{ seed: 1 });
        let error = |fit, data| {
            let parts = data.split(#{ test: 350, seed: 2 });
            rmse(fit.call(parts.train).predict(parts.test), parts.test.y)
        };
        let order = [8, 3, 0, 5, 2, 6, 1, 4, 7];
        let shuffled = dataset(atom_permutations([order]).act(order, data.x), data.y, #{ species: order.map(|a| data.species[a]) });
        let own = error.call(|train| dipole_gp(train), data);
        assert(own < error.call(|train| gp(fundamental(molecular_section(), rbf())).fit(train), data) / 2, own);
        close(error.call(|train| dipole_gp(train), shuffled), own, 0.01);
        assert(exchangeable_atoms(data).elements.all(|g| g.extract(0..6) == [0, 1, 2, 3, 4, 5]) && exchangeable_atoms(data).order >= 3);",
    );
}

#[test]
fn an_ions_dipole_moves_with_it() {
    let run = check(&format!(
        r#"{MOLECULES}
        let data = molecules([[0, 0, 0.3], [0.9, 0, 0], [-0.45, 0.78, 0], [-0.45, -0.78, 0]], ["O", "H", "H", "H"], [-0.6, 0.2, 0.2, 0.2], 1, 60);
        for unit in [["e_angstrom", 1], ["au", 1 / 0.529177210903], ["debye", 1.602176634e-29 * 299792458 / 1e-21]] {{
            let post = dipole_gp(dataset(data.x, unit[1] * data.y, #{{ species: data.species }}).subset(10..60), #{{ charge: 1, unit: unit[0] }});
            let x = data.x[0..10];
            assert(rmse(post.predict(x), unit[1] * data.y[0..10]) < 1e-3);
            close(post.predict(x + stack([[1, 2, 3], [1, 2, 3], [1, 2, 3], [1, 2, 3]])).mean - post.predict(x).mean, ones(10, 3) * 0 + unit[1] * vector([1, 2, 3]), 1e-7);
            post.save("ion.egp");
            assert(`${{load("ion.egp")}}`.contains(`mean = the dipole of charge 1 in ${{unit[0]}}`), load("ion.egp"));
        }}
        fails(|| dipole_gp(data, #{{ charge: 1 }}), "unit");"#
    ));
    assert!(run.err.contains("the atoms [[1, 2, 3]]") && run.err.contains("atom_permutations(order 6)"), "{}", run.err);
}

#[test]
fn diatomic_and_linear_molecules() {
    check(&format!(
        r#"{MOLECULES}
        for data in [molecules([[0, 0, 0], [0, 0, 1]], ["F", "H"], [-0.4, 0.4], 0, 50), molecules([[0, 0, 0], [0, 0, 1.2], [0, 0, -1.2]], ["C", "O", "O"], [0.6, -0.3, -0.3], 0, 50)] {{
            assert(rmse(dipole_gp(data.subset(10..50)).predict(data.x[0..10]), data.y[0..10]) < 1e-4, data);
        }}"#
    ));
}

#[test]
fn it_needs_species_and_the_same_atoms_later() {
    refused("dipole_gp(dataset(normal(5, 6), normal(5, 3)))", &["species"]);
    refused(
        r#"let x = normal(5, 6); dipole_gp(dataset(x, normal(5, 3), #{ species: ["H", "F"] })).predict(dataset(x, (), #{ species: ["F", "H"] }))"#,
        &["H F", "F H"],
    );
}

#[test]
fn log_distances_need_only_a_single_sum_over_permutations() {
    check(
        r#"let x = normal(4, 9);
        let by_hand = |x| [log(dist(x[0..3], x[3..6])), log(dist(x[0..3], x[6..9])), log(dist(x[3..6], x[6..9]))];
        let each = rbf(#{ lengthscale: [1, 2, 3] });
        close(each.on(log_distances()).gram(x), each.on(by_hand).gram(x), 1e-14);
        let group = atom_permutations([[1, 2, 0], [1, 0, 2]]);
        let single = reynolds(group, atomic_charges(matern52().on(log_distances())), #{ integral: "single" });
        close(single.gram(x), reynolds(group, atomic_charges(matern52().on(by_hand)), #{ integral: "double" }).gram(x), 1e-13);"#,
    );
}

const HYDRONIUM: &str = r#"
    let ion = molecules([[0, 0, 0.3], [0.9, 0, 0], [-0.45, 0.78, 0], [-0.45, -0.78, 0]], ["O", "H1", "H2", "H3"], [-0.6, 0.2, 0.2, 0.2], 1, 12);
    let with_dipoles = |y| dataset(ion.x, y, #{ species: ion.species });
    let centroids = ion.x * stack([eye(3), eye(3), eye(3), eye(3)]) / 4;"#;

#[test]
fn a_charge_or_a_unit_that_the_data_contradicts_is_pointed_out() {
    let (odd, moved) = ("odd number of electrons", "for each ångström that a molecule is moved");
    for (call, is_odd, factor) in [
        (r#"dipole_gp(ion, #{ charge: 1, unit: "e_angstrom" })"#, false, None),
        ("dipole_gp(ion)", true, Some("by 1.0 ")),
        (r#"dipole_gp(ion, #{ charge: -1, unit: "e_angstrom" })"#, false, Some("by 1.0 ")),
        (r#"dipole_gp(with_dipoles.call(4.8032 * ion.y), #{ charge: 1, unit: "au" })"#, false, Some("by 4.8 ")),
        // These dipoles refer to the centroid, and not to the origin.
        (r#"dipole_gp(with_dipoles.call(ion.y - centroids), #{ charge: 1, unit: "au" })"#, false, Some("0.0 for")),
        // Frames that are all centred say nothing about the charge, so only the electrons can.
        (
            "dipole_gp(dataset(ion.x - columns([centroids, centroids, centroids, centroids]), ion.y - centroids, #{ species: ion.species }))",
            true,
            None,
        ),
    ] {
        let err = check(&[MOLECULES, HYDRONIUM, call].concat()).err;
        assert_eq!((err.contains(odd), err.contains(moved)), (is_odd, factor.is_some()), "{call}\n{err}");
        assert!(factor.is_none_or(|factor| err.contains(factor)), "{call}\n{err}");
    }
}

#[test]
fn a_scan_far_from_the_origin_is_no_translation() {
    let run = check(
        r#"let r = linspace(0.7, 4, 8);
        let zero = zeros(8);
        dipole_gp(dataset(columns([zero, zero, zero + 20, zero, zero, r + 20]), columns([zero, zero, r ** 2]), #{ species: ["H", "F"] }));
        assert(dataset(zeros(1, 9), (), #{ species: ["D", "Cl2", "X"] }).atomic_numbers == [1, 17, ()]);"#,
    );
    assert!(!run.err.contains("charge` and") && !run.err.contains("is moved"), "{}", run.err);
}

#[test]
fn the_recipe_does_not_lose_to_the_kernel_in_the_molecules_axes() {
    // The dipole is a simple function in those axes, and no simple one of charges.
    check(&format!(
        r#"{}
        let labelled = |frames| structures(frames, frames.map(|own| {{
            let r = own.positions;
            (r[1] - r[0]) / dist(r[1], r[0]) + (r[2] - r[0]) / dist(r[2], r[0])
        }}));
        let train = labelled.call(waters(25, 1, #{{}}));
        let test = labelled.call(waters(50, 2, #{{}}));
        let errors = [dipole_gp(train), gp(fundamental(molecular_section(), rbf())).fit(train)].map(|post| rmse(post.predict(test), test));
        assert(errors[0] <= errors[1], `${{errors}}`);"#,
        crate::toys::WATERS
    ));
}
