//! Labels as people have them: fixed by symmetry, missing, weighted, or with the wrong sign.

use crate::support::{Folder, check};
use crate::toys::{CRYSTALS, WATERS};

#[test]
fn forces_that_symmetry_makes_zero_do_no_harm() {
    let run = check(&format!(
        r#"{CRYSTALS}
        let cells = crystals(30, 1, 0.01, 0, 1);
        let test = labels(crystals(10, 1, 0.008, 0, 2), "value");
        let posts = [(), dataset(cells, zeros(30, 3))].map(|forces| energy_gp(labels(cells, "value"), #{{ forces: forces }}));
        close(posts[1].predict(test).mean, posts[0].predict(test).mean, 1e-3 * norm(test.y));
        let pred = posts[1].predict(test, #{{ of: "forces" }});
        assert(max(abs(pred.mean)) < 1e-9 && max(pred.sd) < 1e-5 && max(pred.error) < 1e-3, `${{pred.error}}`);"#
    ));
    assert!(!run.err.contains("warning"), "{}", run.err);
}

#[test]
fn a_direction_that_symmetry_fixes_does_not_lower_the_noise() {
    // The dipoles have noise within the molecule's plane, and none out of it.
    check(&format!(
        r#"{WATERS}
        let frames = waters(150, 1, #{{}});
        let shakes = normal(150, 3, #{{ sd: 0.01, seed: 2 }});
        let in_plane = frames.map(|own, i| {{
            let normal = cross(own.positions[1] - own.positions[0], own.positions[2] - own.positions[0]);
            shakes[i] - normal * dot(normal, shakes[i]) / dot(normal, normal)
        }});
        let data = dataset(dipoles(frames), dipoles(frames).y + matrix(in_plane));
        let noise = gp(atomic_charges(rbf().on(log_distances()))).fit(data).params.noise;
        assert(abs(noise / 1e-4 - 1) < 0.18, `${{noise}}`);"#
    ));
}

#[test]
fn a_perfect_crystal_gets_no_force_and_no_error_bar() {
    check(&format!(
        r#"{CRYSTALS}
        let cells = crystals(30, 2, 0.015, 0.08, 1);
        let post = energy_gp(labels(cells, "value"), #{{ forces: labels(cells, "forces"), inducing: 20 }});
        let perfect = dataset(crystals(8, 2, 0.01, 0, 2), zeros(8, 6), #{{ of: "forces" }});
        let pred = post.predict(perfect);
        assert(max(abs(pred.mean)) < 1e-9 && max(pred.sd) < 1e-5 && max(pred.error) < 1e-4, `${{pred.error}}`);
        assert(coverage(pred, perfect) == 1);"#
    ));
}

#[test]
fn true_stresses_do_not_spoil_the_forces() {
    check(&format!(
        r#"{CRYSTALS}
        let cells = crystals(16, 2, 0.015, 0.08, 1);
        let test = labels(crystals(20, 2, 0.015, 0.08, 2), "forces");
        let errors = [(), labels(cells, "stress")].map(|stress| {{
            rmse(energy_gp(labels(cells, "value"), #{{ forces: labels(cells, "forces"), stress: stress, calibrate: false }}).predict(test), test)
        }});
        assert(errors[1] < errors[0], `${{errors}}`);"#
    ));
}

#[test]
fn noisy_energies_get_their_own_noise_in_a_fit_in_stages() {
    check(&format!(
        r#"{WATERS}
        let frames = waters(100, 1, #{{}});
        let noisy = dataset(energies(frames), energies(frames).y + normal(100, 1, #{{ seed: 2 }}));
        let post = gp(small_kernel(), #{{ trend: "elements" }}).fit([noisy, forces(frames)], dtc(#{{ inducing: 60 }}), #{{ first_stage: 0.3 }});
        assert(abs(post.params.noise_0 - 1) < 0.35, `${{post.params}}`);"#
    ));
}

#[test]
fn naming_the_unit_changes_nothing_near_the_data_even_after_an_update() {
    check(
        r#"let bonds = |r| structures(r.map(|r| #{ species: ["N", "N"], positions: [[0, 0, 0], [r, 0, 0]] }), r.map(|r| 9 * (1 - exp(2 - 1.8 * r)) ** 2));
        for kind in ["global", "local"] {
            let posts = [(), "ev"].map(|unit| energy_gp(bonds.call(linspace(1, 1.3, 10).to_array()), #{ energy_unit: unit, kind: kind }));
            close(posts[1].predict(bonds.call([0.95])).mean, posts[0].predict(bonds.call([0.95])).mean, 1e-6);
            let means = posts.map(|post| post.update(bonds.call([0.7, 0.8, 0.9])).predict(bonds.call([0.68, 0.75])).mean);
            close(means[1], means[0], 1e-4);
            assert(posts[1].predict(bonds.call([0.3])).mean[0][0] > 100);
        }"#,
    );
}

const FRAMES: &str = "1\nenergy=-3\nAr 0 0 0\n\
    2\nLattice=\"4 0 0 0 4 0 0 0 5\" Properties=species:S:1:pos:R:3:forces:R:3 virial=\"8 0 0 0 16 0 0 0 -8\" w=4\nAr 0 0 0 1 0 0\nAr 2 0 0 -1 0 0\n\
    2\nLattice=\"4 0 0 0 4 0 0 0 5\" energy=-7 w=0\nAr 0 0 0\nAr 2 1 0\n";

#[test]
fn a_frame_may_lack_a_label_and_may_have_a_virial_and_a_weight() {
    Folder::new()
        .write("a.xyz", FRAMES)
        .run(
            r#"let read = |key, more| read_xyz("a.xyz", #{ target: key, missing: true } + more);
            assert(read.call("energy", #{}).labelled().y == matrix([[-3], [-7]]));
            assert(read.call("forces", #{}).labelled().y == matrix([[0, 0, 0], [1, 0, 0], [-1, 0, 0]]));
            for of in ["virial", "stress"] {
                let stress = read.call("virial", #{ of: of }).labelled();
                assert(stress.of == "stress");
                close(stress.y, [[-0.1, 0, 0, 0, -0.2, 0, 0, 0, 0.1]], 1e-15);
            }
            let weighted = read.call("energy", #{ weight: "w" });
            assert(weighted.weights == vector([1, 4, 1]) && weighted.labelled().len == 1);
            fails(|| read.call("energi", #{}), "energy");
            fails(|| read.call("energy", #{ weight: "v" }), "no frame has the weight `v`");
            fails(|| read_xyz("a.xyz", #{ target: "energy" }), "line 5");"#,
        )
        .ok();
}

#[test]
fn a_weight_divides_the_noise() {
    check(
        r#"let x = linspace(0, 6, 30);
        let w = uniform(30, #{ low: 0.1, high: 10, seed: 1 });
        let data = dataset(x, sin(x) + normal(30, #{ sd: 0.1, seed: 2 }), #{ weights: w });
        let k = rbf(#{ lengthscale: 0.4, variance: 1 });
        for method in [exact(), vfe(#{ inducing: x[0..20] })] {
            for noise in [1e-10, 0.05] {
                gp(k, #{ noise: noise }).condition(data, method).save("m.egp");
                let known = gp(k, #{ noise: 0 }).condition(dataset(x, data.y, #{ noise: noise * w ** -1 }), method);
                close(load("m.egp").update(data.subset([3])).predict(x).mean, known.update(known.data.subset([3])).predict(x).mean, 1e-6);
            }
            for likelihood in [(), student_t()] {
                let at = |noise| gp(k, #{ noise: noise, likelihood: likelihood }).condition(data, method);
                close(at.call(0.05).gradient.noise / ((at.call(0.0505).objective - at.call(0.0495).objective) / 1e-3), 1, 0.02);
            }
        }
        fails(|| dataset(x, x, #{ weights: -w }), "point 0 has the weight");"#,
    );
}

#[test]
fn signs_are_checked_against_the_energies_when_cells_vary() {
    for (atoms, strain, of, factor, shown) in [
        (2, 0.001, "forces", -1, "the forces are about -"),
        (1, 0.01, "stress", -1, "times those that the energies imply"),
        (2, 0.001, "forces", 1, ""),
        (1, 0.01, "stress", 1, ""),
    ] {
        let run = check(&format!(
            r#"{CRYSTALS} let cells = crystals(30, {atoms}, {strain}, 0.08, 1);
            energy_gp(labels(cells, "value"), #{{ {of}: dataset(cells, {factor} * labels(cells, "{of}").y), calibrate: false }});"#
        ));
        assert!(run.err.contains(shown) && run.err.contains("are about") == (factor < 0), "{}", run.err);
    }
}

#[test]
fn zeroed_forces_on_frozen_atoms_get_a_warning() {
    let run = check(&format!(
        r#"{WATERS} let data = forces(waters(5, 1, #{{}}));
        gp(small_kernel()).condition(dataset(data, columns([zeros(5, 3), transpose(transpose(data.y)[3..9])]), #{{ of: "forces" }}));"#
    ));
    assert!(run.err.contains("in frame 0, some atoms have a force of exactly zero"), "{}", run.err);
}

#[test]
fn forces_that_are_given_as_values_are_named() {
    check(
        r#"let forces = bundled("clusters", #{ target: "forces" }).subset(300..304);
        let model = gp(atomwise(environments(), rbf()), #{ noise: 0.1 });
        fails(|| model.condition(dataset(forces, forces.y, #{ of: "value" })), "if they are forces");"#,
    );
}
