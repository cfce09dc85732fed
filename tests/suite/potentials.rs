//! Local models of energies as simulations use them: the exact GP on forces, one pass for a step, novelty, and small files.

use crate::local_kernels::STRUCTURES;
use crate::support::{Folder, check};

/// Smooth labels of skewed cells with two elements, and models of them without and with messages.
pub const SURFACES: &str = r#"
fn env_with(messages) { environments(#{ cutoff: 3, radial: 3, angular: 2, messages: messages, message_weight: 0.1 }) }
fn labelled(frames) {
    let truth = field(atomwise(env_with(0), rbf(#{ lengthscale: 8 })), several(Fn("crystal"), 8, 0));
    ["value", "forces", "stress"].map(|of| structures(frames, truth.predict(structures(frames), #{ of: of }).mean, #{ of: of }))
}
// So long a repulsion acts between most neighbours.
fn far_repulsion() { repulsion("ev", structures([#{ species: ["H"], positions: [0, 0, 0] }])) }
fn surface(messages, sets) {
    let k = atomwise(env_with(messages), rbf(#{ lengthscale: 6 }));
    gp(k, #{ noise: 1e-4, trend: "elements", mean: far_repulsion(), unit: "ev" }).condition(sets, dtc(#{ inducing: 40 }))
}
fn repeated(frame, times) {
    let copies = [];
    let species = [];
    for k in 0..times {
        copies.push(frame.positions + outer(ones(frame.species.len), k * frame.cell[0]));
        species += frame.species;
    }
    #{ species: species, positions: stack(copies), cell: diag([times, 1, 1]) * frame.cell }
}
let sets = labelled(several(Fn("crystal"), 24, 100));
"#;

fn on_surfaces(code: &str) {
    check(&format!("{STRUCTURES}{SURFACES}{code}"));
}

#[test]
fn conjugate_gradients_on_forces_give_the_dense_solution() {
    on_surfaces(
        r#"let few = sets.map(|data| data.subset(0..8));
        let test = structures(several(Fn("crystal"), 3, 40));
        let cosine = kernel(#{}, |x, y, p| (dot(x, y) / (norm(x) * norm(y))) ** 3);
        let lengths = linspace(2, 6, env_with(0).describe(test).cols);
        let kernels = [rbf(#{ lengthscale: 3 }), matern52(#{ lengthscale: 4 }) + 0.1 * linear()].map(|base| atomwise(env_with(3), base));
        kernels += [atomwise(env_with(0), rbf(#{ lengthscale: lengths })) + atomwise(env_with(2), cosine)];
        for k in kernels {
            for noise in [0.05, 1e-10] {
                let model = gp(k, #{ noise: noise, trend: "elements", mean: repulsion("ev") });
                let dense = model.condition(few, exact());
                let post = model.condition(few, pcg(#{ inducing: 15, tolerance: 1e-9 }));
                assert(post.info.rank == 15 && post.info.iterations > 3, post.info);
                post.save("exact.egp");
                for of in ["value", "forces", "stress"] {
                    close(load("exact.egp").predict(test, #{ of: of }).mean, dense.predict(test, #{ of: of }).mean, 1e-5, `${k} at ${noise}`);
                }
                // Its variances are those of a sparse model, which knows less.
                let variances = [post, dense].map(|own| sum(own.predict(test, #{ of: "forces" }).variance));
                assert(variances[0] > variances[1], variances);
            }
        }
        fails(|| gp(kernels[0], #{ noise: 1e-10 }).condition(few, pcg(#{ inducing: 5, max_iterations: 3 })), "did not converge");"#,
    );
}

#[test]
fn a_large_solve_passes_through_the_fold_that_calibration_leaves_out() {
    on_surfaces(
        r#"let many = labelled(several(Fn("crystal"), 330, 100));
        let test = structures(several(Fn("crystal"), 3, 40));
        assert(sum(many.map(|data| data.y.rows * data.y.cols)) > 6000);
        let model = gp(atomwise(env_with(0), rbf(#{ lengthscale: 3 })), #{ noise: 1e-3, trend: "elements" });
        let post = model.condition(many, pcg(#{ inducing: 400, tolerance: 1e-3 }));
        let dense = model.condition(many, exact());
        let gap = rmse(post.predict(test, #{ of: "forces" }).mean, dense.predict(test, #{ of: "forces" }).mean);
        assert(gap < 0.02 * mean(abs(many[1].y)), gap);
        // A loaded model solves the fold from nothing. A solution that had seen the fold would make far smaller errors there.
        post.save("large.egp");
        let errors = |own| vector(own.calibrate().calibration.map(|set| set.rmse));
        close(errors.call(post) / errors.call(load("large.egp")), ones(3), 0.1, "the errors in the fold");"#,
    );
}

/// A sparse model that has every environment gives the dense formula for the derivatives at new structures.
#[test]
fn covariances_of_sites_with_forces_and_stress_give_the_dense_formula() {
    on_surfaces(
        r#"let few = sets[0].subset(0..6);
        let test = structures(several(Fn("crystal"), 3, 40) + several(Fn("crystal"), 2, 50));
        let cosine = kernel(#{}, |x, y, p| (dot(x, y) / (norm(x) * norm(y))) ** 3);
        for base in [rbf(#{ lengthscale: 3 }), matern52(#{ lengthscale: 4 }) + 0.1 * linear(), cosine] {
            for noise in [0.05, 1e-10] {
                let model = gp(atomwise(env_with(2), base), #{ noise: noise });
                let posts = [exact(), dtc(#{ inducing: to_int(sum(few.sizes)) })].map(|method| model.condition(few, method));
                for of in ["forces", "stress"] {
                    let preds = posts.map(|post| post.predict(test, #{ of: of }));
                    close(preds[1].cov, preds[0].cov, 1e-5, `${base} at ${noise}`);
                }
            }
        }"#,
    );
}

#[test]
fn one_pass_gives_what_predict_does_and_the_atoms_shares_add_up() {
    on_surfaces(
        r#"let frame = repeated(crystal(5, 7), 15);
        let data = structures([frame + #{ positions: frame.positions + 0.05 * normal(75, 3) }]);
        let constant = gp(atomwise(env_with(2), matern52(#{ lengthscale: 6 })), #{ noise: 1e-4, trend: "constant", mean: 3 });
        for post in [surface(0, sets), surface(5, sets), constant.condition(sets.map(|own| own.subset(0..4)), exact())] {
            let found = post.evaluate(data);
            let of = |what| vector(post.predict(data, #{ of: what }).mean);
            close([found.energy, sum(of.call("atom_energies"))], [1, 1].map(|one| of.call("value")[0]), 1e-10, "the energy");
            close(found.forces, of.call("forces"), 1e-10, "the forces");
            close(found.stress, of.call("stress"), 1e-10, "the stress");
            close(75 * column_means(reshape(of.call("atom_stresses"), 75, 9)), of.call("stress"), 1e-10, "the atoms' stresses");
            close(found.atom_energies, of.call("atom_energies"), 1e-12);
            assert(post.predict(sets[0].subset(0..2), #{ of: "atom_energies" }).mean.rows == 7);
            fails(|| post.predict(data, #{ of: "atom_energies" }).sd, "only a `.mean`");
            fails(|| post.evaluate(sets[0]), "one frame");
        }
        assert(!field(dipoles, clusters).has_potential);
        fails(|| field(dipoles, clusters).evaluate(structures([clusters[0]])), "a model of an energy");"#,
    );
}

#[test]
fn novelty_belongs_to_environments_and_tells_the_size_of_errors() {
    on_surfaces(
        r#"let post = surface(0, sets);
        let frame = crystal(4, 7);
        let squeezed = turned(crystal(4, 8), 0.85 * eye(3));
        let pool = structures([frame, repeated(frame, 6), squeezed]);
        let pred = post.predict(pool);
        let novelty = pred.atom_novelty;
        close(novelty[24..28], novelty[0..4], 1e-6, "a supercell");
        assert(pred.novelty[0] == pred.novelty[1] && pred.novelty[2] == 1 && min(novelty[28..]) > 3 * max(novelty[0..4]), novelty);
        assert(post.suggest(structures([repeated(frame, 20), squeezed, squeezed, crystal(5, 9)]), 2).filter(|pick| [1, 2].contains(pick)).len == 1);

        // The labels have no repulsion, which would add large errors of its own at close pairs.
        let plain = gp(post.kernel, #{ noise: 1e-4, trend: "elements" }).condition(sets, dtc(#{ inducing: 40 }));
        let test = labelled(several(Fn("crystal"), 60, 500))[1];
        let pred = plain.predict(test);
        let ratio = sqrt(mean((row_norms(pred.mean - test.y) / pred.atom_novelty) ** 2));
        assert(ratio > 0.6 && ratio < 1.5, ratio);

        let taught = post.update(labelled([squeezed]));
        assert(max(taught.predict(structures([squeezed])).atom_novelty) < min(novelty[28..]) / 2);
        fails(|| surface(0, sets[0]).predict(pool).atom_novelty, "trained on forces");"#,
    );
}

#[test]
fn a_file_of_the_mean_is_small_and_predicts_the_same() {
    let folder = Folder::new();
    let code = r#"let k = atomwise(env_with(8), rbf(#{ lengthscale: 6 }));
        let post = gp(k, #{ noise: 1e-6, trend: "elements" }).condition(sets, dtc(#{ inducing: 100 })).calibrate();
        post.save("all.egp");
        post.save("mean.egp", #{ only: "mean" });
        load("mean.egp").save("again.egp");
        let test = structures(several(Fn("crystal"), 3, 40));
        for name in ["all", "mean", "again"] {
            for of in ["value", "forces", "stress"] {
                assert(load(`${name}.egp`).predict(test, #{ of: of }).mean == post.predict(test, #{ of: of }).mean, name);
            }
            close(load(`${name}.egp`).predict(test).atom_novelty, post.predict(test).atom_novelty, 1e-9, name);
        }
        close(load("all.egp").predict(test, #{ of: "forces" }).error, post.predict(test, #{ of: "forces" }).error, 1e-9);
        fails(|| load("mean.egp").predict(test).sd, "only: \"mean\"");
        fails(|| post.save("other.egp", #{ only: "means" }), "mean");

        let x = normal(50, 2);
        let on_points = gp(rbf(), #{ noise: 1e-10 }).condition(dataset(x, sin(x)), vfe(#{ inducing: 20 }));
        on_points.save("points.egp", #{ only: "mean" });
        close(load("points.egp").predict(x / 2).mean, on_points.predict(x / 2).mean, 1e-9);"#;
    folder.run(&format!("{STRUCTURES}{SURFACES}{code}")).ok();
    // The whole file has one triangle more, and neither has the sites.
    let [all, mean] = ["all.egp", "mean.egp"].map(|name| folder.read(name).len());
    assert!((4 * 100 * 100..6 * 100 * 100).contains(&(all - mean)), "{all} and {mean}");
}
