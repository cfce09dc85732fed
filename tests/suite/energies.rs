//! `energy_gp` on one molecule.

use crate::support::{Folder, Run, check};

/// Water on a known surface of Morse bonds and a spring between the hydrogens, far from zero.
const WATER: &str = r#"
fn pair_energy(a, b, r) { if a == 0 { 4 * (1 - exp(-2 * (r - 0.96))) ** 2 } else { (r - 1.52) ** 2 } }
fn energy(x) {
    let atoms = reshape(x, 3, 3);
    -2080 + sum([[0, 1], [0, 2], [1, 2]].map(|p| pair_energy(p[0], p[1], norm(atoms[p[0]] - atoms[p[1]]))))
}
fn force(x) { eye(9).to_array().map(|e| (energy(x - 1e-5 * e) - energy(x + 1e-5 * e)) / 2e-5) }
fn water(count, seed) {
    let shifts = 0.05 * normal(count, 9, #{ seed: seed });
    let x = matrix(shifts.to_array().map(|shift| shift + vector([0, 0, 0, 0.76, 0.59, 0, -0.76, 0.59, 0])));
    let labelled = |y| dataset(x, y, #{ species: ["O", "H", "H"] });
    #{ energies: labelled.call(x.to_array().map(|x| energy(x))), forces: labelled.call(x.to_array().map(|x| force(x))) }
}
let train = water(20, 1);
let test = water(20, 2);
"#;

#[test]
fn forces_make_the_energies_more_accurate() {
    let run = check(&format!(
        "{WATER}{}",
        r#"let alone = energy_gp(train.energies);
        let both = energy_gp(train.energies, #{ forces: train.forces });
        let errors = [alone, both].map(|post| rmse(post.predict(test.energies), test.energies));
        assert(errors[0] < 0.05 && errors[1] < errors[0] / 10, `${errors}`);
        close(both.predict(test.forces, #{ of: "forces" }).mean, test.forces.y, 1e-2);

        let marked = dataset(train.forces.x, train.forces.y, #{ of: "forces" });
        close(energy_gp(train.energies, #{ forces: marked }).predict(test.energies).mean, both.predict(test.energies).mean, 1e-12);
        fails(|| energy_gp(train.energies, #{ forces: train.energies }), "three targets for each atom");
        fails(|| energy_gp(train.forces), "1 target");"#
    ));
    assert!(!run.err.contains("warning"), "{}", run.err);
}

/// The parts of a sum are predicted through the covariances of all derivatives, and the whole by one pass backwards.
#[test]
fn the_mean_as_a_function_gives_what_its_covariances_do() {
    check(&format!(
        "{WATER}{}",
        r#"let forces = dataset(train.forces.x, train.forces.y, #{ of: "forces" });
        let plain = rbf(#{ lengthscale: 0.3 }).on(log_distances());
        let exchanged = reynolds(exchangeable_atoms(train.energies), matern52(#{ lengthscale: 0.2 }).on(log_distances()), #{ output: "scalar" });
        for k in [plain + rbf(#{ lengthscale: 0.5 }), exchanged + 2 * exchanged] {
            for noise in [0.05, 1e-10] {
                for data in [[train.energies], [train.energies, forces]] {
                    let post = gp(k, #{ noise: noise }).condition(data, exact());
                    for of in ["value", "forces"] {
                        let parts = [0, 1].map(|part| post.predict(test.energies, #{ of: of, part: part }).mean);
                        close(post.predict(test.energies, #{ of: of }).mean, parts[0] + parts[1], 1e-6, `${of} at ${noise}`);
                    }
                }
            }
        }"#
    ));
}

#[test]
fn gradients_and_forces_in_another_unit_get_a_warning() {
    for (factor, shown) in [("-1", "about -1"), ("0.529", "about 0.5"), ("1.89", "about 1.9"), ("23.06", "about 23")] {
        let wrong = format!("dataset(train.forces.x, {factor} * train.forces.y)");
        let run = check(&format!("{WATER}energy_gp(train.energies, #{{ forces: {wrong} }});"));
        assert!(run.err.contains(shown), "{}", run.err);
    }
}

#[test]
fn a_plan_without_room_is_refused_and_a_quick_one_fits() {
    let run = |effort: &str| {
        let code = format!(
            r#"{WATER} let many = water(1250, 3);
            let post = energy_gp(many.energies, #{{ forces: many.forces, calibrate: false, effort: "{effort}" }});
            print(rmse(post.predict(test.energies), test.energies));"#
        );
        Run::from(Folder::new().command(&["--device=cpu", "-e", &code]).env("EGP_MEMORY_GB", "0.3").output().unwrap())
    };
    run("normal").fails(&["needs", "quick"]);
    let quick = run("quick").ok();
    assert!(quick.out.trim().parse::<f64>().unwrap() < 1e-3, "{}", quick.out);
}
