//! Fits from poor starts, fits that end where they mean little, and the grid of `ski`.

use crate::support::{check, refused};

#[test]
fn a_start_far_from_the_datas_scale_ends_as_well_as_one_from_the_data() {
    check(
        r#"let x = uniform(120, 2, #{ seed: 1 });
        let y = sin(4 * x.col(0)) + cos(3 * x.col(1)) + normal(120, #{ sd: 0.05, seed: 2 });
        let own = kernel(#{ rate: 1, size: 1 }, |x, y, p| p.size * exp(-p.rate * sqdist(x, y)));
        // Each has a kernel with given values, one that takes them from the data, and the units of x and y.
        for example in [
            [rbf(#{ lengthscale: [1, 1] }), rbf(#{ lengthscale: [from_data("length"), from_data("length")] }), [1000, 1000], 1],
            [matern52(#{ lengthscale: [1, 1], variance: 1 }), matern52(#{ lengthscale: [from_data("length"), from_data("length")] }), [1e-4, 1e4], 1e5],
            [rbf(#{ lengthscale: 1, variance: 1 }), rbf(), [1e-5, 1e-5], 1e-6],
            [own, rbf(), [1e4, 1e4], 1e3],
        ] {
            let data = dataset(x * diag(example[2]), example[3] * y);
            let best = gp(example[1]).fit(data).objective;
            assert(best > 150 - 120 * log(example[3]), example[1]);
            for noise in [(), 1] {
                close(gp(example[0], #{ noise: noise }).fit(data).objective - best + 1, 1, 0.01, example[0]);
            }
            for method in [vfe(#{ inducing: 40 }), svgp(#{ inducing: 40 }), pcg()] {
                assert(gp(example[0]).fit(data, method).condition(data).objective > best - 10, `${method} with ${example[0]}`);
            }
        }"#,
    );
}

#[test]
fn a_parameter_without_effect_at_its_start_is_moved_to_where_it_matters() {
    check(
        "let x = uniform(150, 2, #{ low: -100, high: 100, seed: 1 });
        let y = sin(x / 25) + 0.01 * x + [100, -50] + normal(150, 2, #{ sd: 0.05, seed: 11 });
        assert(gp(rbf() + linear(#{ offset: 1 })).fit(dataset(x, y)).objective > 304);",
    );
}

#[test]
fn the_terms_of_a_sum_try_each_others_scales() {
    check(
        "let x = uniform(130, 2, #{ low: -4, high: 4, seed: 1 });
        let sum = |a, b| curl_free(rbf(#{ lengthscale: a, variance: a ** 2 })) + div_free(rbf(#{ lengthscale: b, variance: b ** 2 }));
        let data = dataset(x, gp(sum.call(6, 0.9)).sample(x, #{ seed: 2 }) + normal(130, 2, #{ sd: 0.1, seed: 3 }));
        let right = gp(sum.call(6, 0.9)).fit(data).objective;
        assert(gp(sum.call(0.9, 6)).fit(data).objective > right - 0.01);",
    );
}

/// At such a noise, a kernel whose rounding error grows with `alpha` stalls the line search.
#[test]
fn a_rational_quadratic_that_nears_the_rbf_still_converges() {
    check(
        "let x = uniform(40, 2, #{ seed: 1 });
        let wave = x * [2, 1];
        let data = [dataset(x, sin(wave)), dataset(x, outer(cos(wave), [2, 1]), #{ of: \"jacobian\" })];
        let limit = gp(rbf()).fit(data).objective;
        for alpha in [0.25, 1, 1e4] {
            let objective = gp(rational_quadratic(#{ alpha: alpha })).fit(data).objective;
            assert(objective > limit - 10, [alpha, objective, limit]);
        }",
    );
}

#[test]
fn a_collapsed_or_flat_fit_warns() {
    let data = "let x = uniform(80, 2, #{ seed: 1 }); let noise = normal(80, #{ seed: 2 });";
    let warnings = |code: &str| check(&format!("{data} {code};")).err;
    let collapsed = warnings(
        "gp(rbf(#{ lengthscale: 1e-4 }), #{ noise: fixed(1e-6) }).fit(dataset(x, noise), #{ optimizer: adam() })",
    );
    assert!(collapsed.contains("has collapsed"), "{collapsed}");
    let unused = warnings("gp(rbf(#{ lengthscale: [1, 1] })).fit(dataset(x, sin(5 * x.col(0)) + 0.05 * noise))");
    assert!(unused.contains("flat in `lengthscale[1]`"), "{unused}");
    assert_eq!(warnings("gp(rbf(#{ lengthscale: [1, 1] })).fit(dataset(x, sin(x * [5, 2]) + 0.05 * noise))"), "");
    let one_close_pair = "let t = linspace(0, 1, 80) - 0.01265 * eye(80)[1]; \
        gp(rbf(#{ lengthscale: fixed(1e-4) }), #{ noise: 0 }).fit(dataset(t, noise), #{ fix: [\"noise\"] })";
    assert!(warnings(one_close_pair).contains("has collapsed"));
}

#[test]
fn a_default_noise_that_the_data_contradicts_warns() {
    let warnings = |sd: f64| {
        let data = format!("let t = linspace(0, 6, 80); let y = sin(t) + {sd} * normal(80, #{{ seed: 2 }});");
        check(&format!("{data} gp(rbf()).condition(dataset(t, y));")).err
    };
    assert!(warnings(0.05).contains("`noise` was not given"));
    assert_eq!(warnings(0.001), "");
}

#[test]
fn ski_takes_its_grid_from_the_lengthscale_and_warns_of_a_coarse_one() {
    let data = "let x = linspace(0, 3000, 3000);
        let t = linspace(100, 200, 50);
        let model = gp(rbf(#{ lengthscale: 1.5 }), #{ noise: 0.01 });";
    let default =
        check(&format!("{data} assert(rmse(model.condition(dataset(x, sin(x)), ski()).predict(t), sin(t)) < 0.007);"));
    assert_eq!(default.err, "");
    let coarse = check(&format!("{data} model.condition(dataset(x, sin(x)), ski(#{{ grid: 1000 }}));"));
    assert!(coarse.err.contains("too coarse") && coarse.err.contains("raise `grid`"), "{}", coarse.err);
    check(
        "let x = uniform(100, 2, #{ seed: 1 }) * diag([100, 1]);
        let model = gp(matern52(#{ lengthscale: [0.8, 2] }), #{ noise: 0.01 });
        let data = dataset(x, model.sample(x, #{ seed: 2 }));
        close(model.condition(data, ski()).predict(x[0..9]).mean, model.condition(data).predict(x[0..9]).mean, 0.01);",
    );
}

#[test]
fn a_large_offset_in_the_inputs_changes_no_method() {
    check(
        "let t = linspace(0, 117, 40);
        for k in [rbf(#{ lengthscale: 20 }), matern52(#{ lengthscale: [20] })] {
            for method in [ski(#{ grid: 60 }), ski(), exact(), pcg(), vfe(#{ inducing: 15 }), rff(#{ features: 200 })] {
                let at = |offset| gp(k, #{ noise: 1e-4 }).condition(dataset(t + offset, sin(t / 10)), method).predict([offset + 50, offset + 1e4]);
                assert(gap(at.call(1e12).mean, at.call(0).mean) < 1e-3 && gap(at.call(1e12).sd, at.call(0).sd) < 1e-3, method);
            }
        }",
    );
}

#[test]
fn ski_refuses_a_kernel_whose_short_lengthscale_varies() {
    refused(
        "let x = linspace(1, 300, 300);
        gp(kernel(#{}, |x, y, p| exp(-sqdist(x ** 1.2, y ** 1.2))), #{ noise: 0.01 }).condition(dataset(x, sin(x)), ski());",
        &["stationary"],
    );
}

#[test]
fn conjugate_gradients_tell_an_indefinite_kernel_from_slow_convergence() {
    refused(
        "let x = linspace(0, 9, 60);
        let hump = kernel(#{}, |x, y, p| exp(-sqdist(x, y) ** 4));
        gp(hump, #{ noise: 1e-3 }).condition(dataset(x, normal(60)), pcg(#{ rank: 0 }));",
        &["not positive definite", "check_kernel"],
    );
}
