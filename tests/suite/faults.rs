//! Faults that users of other libraries have reported.

use crate::methods::KINDS;
use crate::support::{check, refused};

pub const METHODS: &str = "
    let z = #{ inducing: pivoted(12) };
    let methods = [exact(), pcg(), sod(#{ subset: 30 }), sor(z), dtc(z), fitc(z), pitc(z), vfe(z), svgp(z), rff(#{ features: 100 }), ski(#{ grid: 60 })];";

#[test]
fn matern_kernels_on_equal_and_close_points() {
    check(
        "let x = stack([matrix([[0, 0, 0], [0, 0, 0], [1e-8, 0, 0], [0, -1e-8, 0]]), normal(20, 3)]) + 30;
        for k in [matern12(), matern32(), matern52(), matern52(#{ lengthscale: [1, 1, 1] }), curl_free(matern52())] {
            for noise in [0.05, 1e-10] {
                let post = gp(k, #{ noise: noise }).condition(dataset(x, sin(x)));
                assert(norm(stack(post.gradient.values())) < inf && max(post.predict(x).variance) < 2 * noise, post);
            }
            assert(rmse(gp(k).fit(dataset(x, sin(x))).predict(x), sin(x)) < 0.1, k);
        }",
    );
}

#[test]
fn collinear_points_without_noise() {
    check(
        "let t = linspace(0, 1, 200);
        let post = gp(rbf(), #{ noise: 0 }).fit(dataset(columns([t, 2 * t]), 3 * t + 1));
        assert(post.info.jitter > 0 && post.params.noise == 0 && `${post}`.contains(\"jitter\"));
        close(post.predict([0.333, 0.666]).mean, 1.999, 1e-6);",
    );
}

#[test]
fn restarts_keep_the_best_though_some_fail() {
    check(
        "let x = uniform(5, 3);
        let data = dataset(x, x.col(0));
        let model = gp(rbf(#{ lengthscale: [1, 1, 1] }));
        assert(model.fit(data, #{ restarts: 10 }).objective >= model.fit(data).objective - 1e-6);
        let fragile = gp(kernel(#{ l: [1, 1, 1], s: 1 }, |x, y, p| sqrt(1.5 - p.s) * exp(-sqdist(x / p.l, y / p.l))), #{ noise: 0.01 });
        assert(fragile.fit(data, #{ restarts: 10 }).objective >= fragile.fit(data).objective - 1e-6);",
    );
}

#[test]
fn no_variance_is_negative_and_a_point_does_not_depend_on_its_batch() {
    check(&format!(
        "{KINDS} {METHODS}
        for method in methods {{
            for post in [gp(kinds[1], #{{ noise: 1e-10 }}).condition(data, method), gp(kinds[0]).fit(data, method)] {{
                let batch = post.predict(x);
                let alone = post.predict(x[7]);
                assert(min(batch.variance) >= 0, method);
                assert(gap(alone.mean, batch.mean[7]) < 1e-8 && gap(alone.variance, batch.variance[7]) < 1e-12, method);
            }}
        }}"
    ));
}

#[test]
fn variances_of_a_batch_by_pcg_keep_their_digits_without_noise() {
    check(&format!(
        "{KINDS}
        for seed in 1..6 {{
            let x = uniform(40, 2, #{{ low: -2, high: 2, seed: seed }});
            let data = dataset(x, gp(kinds[0]).sample(x, #{{ seed: 2 }}));
            let found = [pcg(), exact()].map(|method| gp(kinds[1], #{{ noise: 1e-10 }}).condition(data, method).predict(x));
            assert(gap(found[0].variance, found[1].variance) < 2e-14);
        }}"
    ));
}

#[test]
fn too_few_iterations_are_an_error() {
    refused(
        &format!("{KINDS} gp(kinds[0], #{{ noise: 1e-8 }}).condition(data, pcg(#{{ rank: 1, max_iterations: 2 }}))"),
        &["residual is", "2 iterations"],
    );
}

#[test]
fn a_fit_does_not_depend_on_units() {
    check(
        "let x = uniform(150, 2, #{ low: -2, high: 2 });
        let y = sin(x.col(0)) * x.col(1) + normal(150, #{ sd: 0.05 });
        for k in [rbf(), matern52() + rbf()] { for method in [exact(), vfe(#{ inducing: x.rows / 5 }), rff(#{ features: 100 })] {
            let own = gp(k).fit(dataset(x, y), method);
            let scaled = gp(k).fit(dataset(1000 * x + 1e6, 1e-6 * y), method);
            let tolerance = if own.info.method == \"rff\" { 0.1 } else { 1e-3 };
            close(1e6 * scaled.predict(1000 * x + 1e6).mean, own.predict(x).mean, tolerance, method);
            close(1e12 * scaled.params.noise, own.params.noise, tolerance, method);
        } }",
    );
}

#[test]
fn one_point_and_equal_targets() {
    check(
        "for method in [exact(), pcg(), vfe(), fitc(), svgp(), rff(#{ features: 50 }), ski(#{ grid: 10 })] {
            let pred = gp(rbf()).fit(dataset([[1, 2]], [[3, 4]]), method).predict([1, 2]);
            assert(gap(pred.mean, [3, 4]) < 1 && max(pred.variance) < 13, method);
        }
        let x = normal(30, 2);
        for level in [0, 5] { assert(gap(gp(rbf()).fit(dataset(x, level * ones(30))).predict([0.1, 0.2]).mean, level) < 1e-6); }",
    );
}

#[test]
fn a_natural_rate_that_is_too_large_is_refused() {
    refused("svgp(#{ natural_rate: 3 })", &["at most 1"]);
}

#[test]
fn fifty_updates_equal_one_conditioning() {
    check(&format!(
        "{KINDS}
        let x = uniform(110, 2, #{{ low: -2, high: 2 }});
        let data = dataset(x, gp(kinds[0]).sample(x));
        for noise in [0.05, 1e-10] {{ for method in [exact(), pcg(), vfe(#{{ inducing: x[0..8] }}), svgp(#{{ inducing: x[0..8] }})] {{
            let model = gp(kinds[2], #{{ noise: noise }});
            let post = model.condition(data.subset(0..10), method);
            for i in 5..55 {{ post = post.update(data.subset(2 * i..2 * i + 2)); }}
            let whole = model.condition(data, method).predict(test);
            close(post.predict(test).mean, whole.mean, 1e-6, method);
            assert(gap(post.predict(test).cov, whole.cov) < 1e-10, method);
        }} }}"
    ));
}

#[test]
fn noisy_tracks_and_large_offsets_do_not_lead_to_a_poor_optimum() {
    check(
        "let t = uniform(60, #{ low: -2, high: 2, seed: 1 });
        for offset in [0, 100, 200, 300, 1000] {
            let post = gp(rbf()).fit(dataset(t, offset + sin(3 * t) + normal(60, #{ sd: 0.1, seed: 1 })));
            assert(rmse(post.predict(t), offset + sin(3 * t)) < 0.1, post);
        }
        let x = uniform(500, 2, #{ high: 300 });
        let noisy = gp(rbf(#{ lengthscale: 40, variance: 1 }), #{ noise: 0.5 });
        let data = dataset(x, noisy.sample(x) + normal(500, #{ sd: 0.7 }));
        assert(gp(rbf()).fit(data).objective > noisy.condition(data).objective);",
    );
}

#[test]
fn scores_count_a_test_sets_known_noise_and_check_its_points() {
    check(
        "let post = gp(rbf(#{ variance: 3 }), #{ noise: 0.5, mean: 1 }).condition(dataset([0], [1]));
        let test = dataset([100, 200], [3, 1], #{ noise: [0.5, 12.5] });
        let expected = 1 + log(8 * PI) + log(32 * PI);
        close([log_score(post.predict(test), test.y), log_score(post.predict(test.x), test), 4 * nlpd(post.predict(test), test)], expected * ones(3), 1e-14);
        fails(|| rmse(post.predict(test), test.subset([1, 0])), \"other points\");",
    );
}

#[test]
fn points_stay_left_out_when_scored_with_other_known_noise() {
    check(
        "let post = gp(rbf(#{ variance: 3 }), #{ noise: 0.5 }).condition(dataset([0, 100], [2, 2]));
        let again = dataset([0, 100], [2, 2], #{ noise: 0.5 });
        close([nlpd(post.loo(), again), rmse(post.loo(), again)], [(1 + log(8 * PI)) / 2, 2], 1e-14);",
    );
}
