//! Calibration, error bars and novelty.

use crate::support::{Folder, check};

/// A wave with noise of variance 0.01, and a model of it that believes in a hundredth of that.
const WAVE: &str = r#"
let wave = |n, seed| {
    let x = uniform(n, 1, #{ low: 0, high: 10, seed: seed });
    dataset(x, sin(x) + 0.1 * normal(n, 1, #{ seed: seed + 1 }))
};
let train = wave.call(400, 1);
let test = wave.call(2000, 3);
let model = gp(rbf(#{ lengthscale: 1.5, variance: 1 }), #{ noise: 1e-4 });
"#;

#[test]
fn without_calibration_error_bars_are_gaussian_with_the_noise() {
    check(&format!(
        r#"{WAVE}
        let pred = model.condition(train).predict(dataset([[1], [30]], [0, 0], #{{ noise: [0.5, 0] }}));
        close(pred.error, sqrt(pred.variance + 1e-4 + matrix([[0.5], [0]])), 1e-12);
        close(pred.interval(0.95).high - pred.mean, 1.959963984540054 * pred.error, 1e-12);
        close(pred.interval(0.5).low, pred.mean - 0.6744897501960817 * pred.error, 1e-12);
        fails(|| pred.interval(95), "between 0 and 1");
        assert(pred.len == 2 && model.condition(train).calibration == ());"#
    ));
}

#[test]
fn calibration_mends_the_coverage_of_every_method_and_leaves_the_rest() {
    check(&format!(
        r#"{WAVE}
        let z = #{{ inducing: linspace(0, 10, 15) }};
        for method in [exact(), pcg(), vfe(z), dtc(z), fitc(z), sor(z), pitc(z), svgp(z), rff(), ski()] {{
            let plain = model.condition(train, method);
            let before = plain.predict(test);
            assert(coverage(before, test) < 0.3);
            for post in [plain.calibrate(), plain.calibrate(wave.call(400, 5))] {{
                let pred = post.predict(test);
                let shares = coverage(pred, test, #{{ level: [0.5, 0.95] }});
                assert(abs(shares[0] - 0.5) < 0.06 && abs(shares[1] - 0.95) < 0.025, `${{method}}: ${{shares}}`);
                close(median(pred.error), 0.1, 0.12, `${{method}}`);
                close(post.calibration.rmse, 0.1, 0.12);
                // These are the scores of the true law.
                close(nlpd(pred, test), -0.8836, 0.06);
                close(crps(pred, test), 0.0564, 0.06);
                let ends = pred.interval(0.95);
                close(mean(times(ge(test.y, ends.low), le(test.y, ends.high))), shares[1], 1e-12);
                assert(pred.mean == before.mean && pred.sd == before.sd);
            }}
        }}"#
    ));
}

#[test]
fn on_draws_from_the_prior_calibration_changes_next_to_nothing() {
    check(
        r#"
        for noise in [0.05, 1e-10] {
            let changes = [];
            for seed in 0..8 {
                let model = gp(fundamental(polar_section(), matern52(#{ lengthscale: 0.05, variance: 1 })), #{ noise: noise });
                let x = normal(300, 2, #{ seed: seed });
                let y = model.sample(x, #{ seed: 100 + seed }) + sqrt(noise) * normal(300, 2, #{ seed: 200 + seed });
                let post = model.condition(dataset(x, y));
                let at = normal(50, 2, #{ seed: 300 });
                let ratios = vector(post.calibrate().predict(at).error) / vector(post.predict(at).error);
                changes.push(median(abs(ratios - 1)));
            }
            // Left-out errors are correlated, so now and then a draw has ones that call for other error bars.
            assert(changes.filter(|change| change > 0.01).len <= 1 && max(changes) < 0.5, `${changes}`);
        }"#,
    );
}

#[test]
fn calibrated_error_bars_turn_with_the_molecule() {
    let run = check(
        r#"
        let all = bundled("nmf");
        let post = dipole_gp(all.subset(80, #{ seed: 1 }));
        let test = all.subset(300, #{ seed: 2 });
        let pred = post.predict(test);
        assert(abs(coverage(pred, test) - 0.95) < 0.04 && post.calibration.block == 1);

        // A general rotation keeps the sum of the squares, and one that permutes the axes permutes the error bars.
        let turned = |g| post.predict([vector(reshape(test.x[0], 9, 3) * transpose(g))]).error[0];
        close(norm(turned.call(matrix([[0.6, -0.8, 0], [0.8, 0.6, 0], [0, 0, 1]]))), norm(pred.error[0]), 1e-6);
        let own = pred.error[0];
        close(turned.call(matrix([[0, 1, 0], [0, 0, 1], [1, 0, 0]])), [own[1], own[2], own[0]], 1e-6);
        assert(dipole_gp(all.subset(20, #{ seed: 1 }), #{ calibrate: false }).calibration == ());"#,
    );
    assert!(run.err.contains("calibrated by cross-validation, where a component's RMSE is 0."), "{}", run.err);
}

#[test]
fn components_that_symmetry_makes_zero_do_not_count() {
    check(
        r#"
        let flat = |n, seed| {
            let moves = 0.1 * normal(n, 4, #{ seed: seed });
            let x = moves.to_array().map(|m| [0, 0, 0, 1 + m[0], m[1], 0, m[2], 1 + m[3], 0]);
            let y = moves.to_array().map(|m| [1 + m[0] + m[2], 1 + m[1] + m[3], 0]);
            dataset(x, matrix(y) + 0.01 * columns([normal(n, 2, #{ seed: seed + 1 }), zeros(n)]))
        };
        let k = atomic_charges(rbf(#{ lengthscale: 5, variance: 1 }).on(inverse_distances()));
        let test = flat.call(1000, 3);
        let pred = gp(k, #{ noise: 1e-6 }).condition(flat.call(300, 1)).calibrate().predict(test);
        assert(abs(coverage(pred, test, #{ level: 0.5 }) - 0.5) < 0.05);
        close(median(pred.error * vector([1, 0, 0])), 0.01, 0.1);
        assert(max(pred.error * vector([0, 0, 1])) < 1e-9);"#,
    );
}

#[test]
fn each_kind_of_label_is_calibrated_by_itself() {
    check(
        r#"
        let x = uniform(300, 1, #{ low: 0, high: 10, seed: 1 });
        let noise = normal(300, 1, #{ seed: 2 });
        let values = dataset(x, sin(x) + 0.01 * noise);
        let slopes = dataset(x, cos(x) + 0.3 * normal(300, 1, #{ seed: 3 }), #{ of: "jacobian" });
        let plain = gp(rbf(#{ lengthscale: 1.5, variance: 1 }), #{ noise: [1e-5, 0.5], trend: "constant" }).condition([values, slopes]);
        let post = plain.calibrate();
        close(post.predict([5]).error, 0.01, 0.15);
        close(post.predict([5], #{ of: "jacobian" }).error, 0.3, 0.15);
        let curvature = post.predict([5], #{ of: "hessian" });
        close(curvature.error, curvature.sd, 1e-12);

        let others = dataset(x + 0.01, cos(x + 0.01) + 0.1 * noise, #{ of: "jacobian" });
        let partly = plain.calibrate(others);
        assert(partly.calibration[0] == () && partly.predict([5]).error == plain.predict([5]).error);
        close(partly.predict([5], #{ of: "jacobian" }).error, 0.1, 0.15);
        fails(|| plain.calibrate(dataset(x + 1, x, #{ of: "hessian" })), "not trained on labels like these");"#,
    );
}

#[test]
fn a_block_is_left_out_as_if_the_model_had_never_seen_it() {
    check(
        r#"
        let x = normal(40, 2, #{ seed: 1 });
        let data = dataset(x, sin(2 * x));
        for method in [exact(), dtc(#{ inducing: x[0..10] }), fitc(#{ inducing: x[0..10] })] {
            let model = gp(curl_free(matern52(#{ lengthscale: 2, variance: 1 })), #{ noise: 1e-3, trend: "constant" });
            let squares = [0, 1, 2, 3].map(|k| {
                let parts = data.split(#{ test: 10 * k..10 * k + 10 });
                rmse(model.condition(parts.train, method).predict(parts.test), parts.test, #{ per: "component" }) ** 2
            });
            close(model.condition(data, method).calibrate(#{ block: 10 }).calibration.rmse, sqrt(mean(squares)), 1e-7);
        }
        fails(|| gp(rbf()).condition(data).calibrate(#{ block: 30 }), "more than half");
        fails(|| gp(rbf()).condition(data).calibrate(#{ block: "all" }), "`block` must be");"#,
    );
}

#[test]
fn a_trajectory_is_left_out_in_blocks() {
    check(
        r#"
        let path = |t| columns([sin(t), sin(1.618 * t + 1), sin(2.414 * t + 2), sin(0.732 * t)]);
        let labelled = |x| dataset(x, abs(x * vector([1, 1, 0, 1])) + sin(3 * x * vector([0, 1, -1, 0])));
        let model = gp(matern52(#{ lengthscale: 2, variance: 1 }), #{ noise: 1e-6 });
        let post = model.condition(labelled.call(path.call(linspace(0, 60, 1000))));
        let later = labelled.call(path.call(linspace(100, 900, 1000)));
        let blocks = post.calibrate(#{ block: "auto" });
        let error = rmse(post.predict(later), later);
        assert(blocks.calibration.block == 100 && blocks.calibration.rmse > error / 2 && post.calibrate().calibration.rmse < error / 10);
        assert(coverage(blocks.predict(later), later) > 0.9);
        assert(model.condition(later).calibrate(#{ block: "auto" }).calibration.block == 1);"#,
    );
}

#[test]
fn a_calibration_is_saved_and_done_again_by_update() {
    let folder = Folder::new();
    let run = folder.run(&format!(
        r#"{WAVE}
        let plain = model.condition(train);
        let more = wave.call(100, 7);
        let held = wave.call(300, 9);
        for data in [(), held] {{
            let post = plain.calibrate(data);
            post.save("m.egp");
            let loaded = load("m.egp");
            assert(loaded.predict(test).error == post.predict(test).error && loaded.calibration == post.calibration);
            close(loaded.update(more).predict(test).error, plain.update(more).calibrate(data).predict(test).error, 1e-4);
        }}
        let after = plain.calibrate(held).update(held).calibration;
        assert(!after.held_out && after.points == 700);
        assert(plain.calibrate(held.join(train.subset(0..5))).calibration.points == 300);
        fails(|| plain.calibrate(train), "trained on all of these points");

        let molecules = bundled("nmf").subset(0..30);
        let k = atomic_charges(rbf().on(inverse_distances()));
        let pred = gp(k).condition(molecules).calibrate().predict(molecules);
        write_xyz("p.xyz", molecules, pred);
        assert(read_xyz("p.xyz", #{{ target: "prediction_error" }}).y == pred.error);"#
    ));
    assert!(run.ok().err.contains("calibrate leaves out 5 points"));
}

#[test]
fn novelty_ranks_a_variance_among_those_of_the_training_points() {
    let script = |at: &str| {
        format!(
            r#"
            let x = normal(60, 2, #{{ seed: 1 }});
            let post = gp(matern52(#{{ lengthscale: 1, variance: 1 }}), #{{ noise: 1e-10 }}).condition(dataset(x, x * ones(2)));
            let at = {at};
            let expected = vector(post.predict(at).variance).to_array().map(|own| mean(lt(post.loo().variance, own)));
            close(post.predict(at).novelty, expected, 1e-12);
            close(post.calibrate().predict(at, #{{ of: "jacobian" }}).novelty, expected, 1e-12);"#
        )
    };
    assert!(!check(&script("normal(30, 2, #{ seed: 2 })")).err.contains("warning"));
    assert!(check(&script("[[0, 0], [20, 0], [0, 30]]")).err.contains("further from the training data"));
}

#[test]
fn beyond_a_size_conjugate_gradients_take_their_error_bars_from_pivots() {
    check(&format!(
        r#"{WAVE}
        let model = gp(matern52(#{{ lengthscale: 2, variance: 1 }}), #{{ noise: 1e-3 }});
        let post = model.condition(wave.call(6100, 11), pcg(#{{ rank: 200 }})).calibrate();
        assert(post.calibration.pivots && abs(coverage(post.predict(test), test) - 0.95) < 0.02);
        post.save("m.egp");
        close(load("m.egp").predict([1, 2]).error, post.predict([1, 2]).error, 1e-9);
        close(post.predict([1, 2]).sd, model.condition(post.data, exact()).predict([1, 2]).sd, 1e-5);

        // A loaded model has no preconditioner to lend to the solve without a fold, so it takes the other way.
        close(load("m.egp").calibrate().calibration.rmse, post.calibration.rmse, 1e-5);"#
    ));
}
