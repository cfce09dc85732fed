//! Every method on every kind of kernel, and what surrounds a fit.

use crate::support::{Folder, Run, check, refused};

/// A scalar, a diagonal, a full block and a sum of terms, with data from the first.
pub const KINDS: &str = "
    let base = |l| rbf(#{ lengthscale: l, variance: 1 });
    let kinds = [
        fundamental(polar_section(), base.call(1)),
        fundamental(polar_section(), diagonal([base.call(1), base.call(1.3)])),
        fundamental(polar_section(), coregional(base.call(1), [[1, 0.5], [0.5, 2]]) + diagonal([base.call(1.5), base.call(2)])),
        fundamental(polar_section(), base.call(1)) + equivariant_basis(|x| [[x[0]], [x[1]]], base.call(2).on(|x| norm(x))),
    ];
    let x = uniform(40, 2, #{ low: -2, high: 2, seed: 1 });
    let data = dataset(x, gp(kinds[0]).sample(x, #{ seed: 2 }));
    let test = uniform(7, 2, #{ low: -1.3, high: 1.3, seed: 3 });";

#[test]
fn every_method_is_equivariant_and_exact_in_its_limit() {
    check(&format!(
        r#"{KINDS}
        // Each method in a rough form, then in its exact limit with the error that is left there.
        let all = #{{ inducing: x }};
        let few = #{{ inducing: random_points(4) }};
        let methods = [
            [exact(), exact(), 1e-12],
            [pcg(#{{ rank: 8 }}), pcg(#{{ tolerance: 1e-9 }}), 1e-6],
            [sod(#{{ subset: 9 }}), sod(#{{ subset: 40 }}), 1e-9],
            [sor(few), sor(all), 1e-5], [dtc(few), dtc(all), 1e-5], [fitc(few), fitc(all), 1e-5], [vfe(few), vfe(all), 1e-5],
            [pitc(few + #{{ block_size: 6 }}), pitc(all), 1e-5],
            [svgp(few + #{{ batch: 10, natural_rate: 0.3 }}), svgp(all + #{{ epochs: 1, natural_steps: 1, natural_rate: 1 }}), 1e-5],
            [rff(#{{ features: 10 }}), rff(#{{ features: 1500 }}), 0.05],
            [ski(#{{ grid: 12 }}), ski(#{{ grid: 400 }}), 1e-4],
        ];
        for noise in [0.05, 1e-10] {{
            for (k, kind) in kinds {{
                let model = gp(k, #{{ noise: noise }});
                let exact = model.condition(data, exact()).predict(test);
                for method in methods {{
                    let what = `${{method[0]}} on kind ${{kind}} at noise ${{noise}}`;
                    if what.starts_with("ski") && kind == 3 {{
                        fails(|| model.condition(data, method[0]), "ski");
                        continue;
                    }}
                    // An iterative covariance is equivariant to the tolerance of its solves.
                    let allowed = if what.starts_with("pcg") || what.starts_with("ski") {{ 1e-7 }} else {{ 1e-12 }};
                    let is_pcg = what.starts_with("pcg") && noise < 1e-3;
                    let error = equivariance_error(model.condition(data, method[if is_pcg {{ 1 }} else {{ 0 }}]), so2(), test);
                    assert(error.mean < if noise < 1e-3 {{ 1e-6 }} else {{ 1e-11 }} && error.cov < allowed, `${{what}}: ${{error}}`);
                    let limit = model.condition(data, method[1]).predict(test);
                    close(limit.mean, exact.mean, if noise < 1e-3 {{ max(method[2], 1e-5) }} else {{ method[2] }}, what);
                    assert(gap(limit.cov, exact.cov) < method[2] / 10, `${{what}}: the covariance is off by ${{gap(limit.cov, exact.cov)}}`);
                }}
            }}
        }}"#
    ));
}

#[test]
fn a_plain_kernel_is_far_from_equivariant() {
    check(&format!(
        "{KINDS} let error = equivariance_error(gp(rbf()).fit(data.subset(15)), so2(), test * 3); assert(error.mean > 0.1 && error.cov > 0.01, error);"
    ));
}

#[test]
fn gradients_match_finite_differences() {
    check(&format!(
        "{KINDS}
        let z = #{{ inducing: x[0..5] }};
        for method in [exact(), sor(z), dtc(z), fitc(z), pitc(z + #{{ block_size: 7 }}), vfe(z), rff(#{{ features: 30 }})] {{
            let at = |l, v, noise| gp(fundamental(polar_section(), matern52(#{{ lengthscale: l, variance: v }})), #{{ noise: noise }}).condition(data, method);
            let slope = |l, v, noise| (at.call(0.9 + l, 1.2 + v, 0.05 + noise).objective - at.call(0.9 - l, 1.2 - v, 0.05 - noise).objective) / 2e-6;
            let g = at.call(0.9, 1.2, 0.05).gradient;
            close([g.lengthscale, g.variance, g.noise], [slope.call(1e-6, 0, 0), slope.call(0, 1e-6, 0), slope.call(0, 0, 1e-6)], 1e-6, method);
        }}"
    ));
}

#[test]
fn every_method_learns_the_parameters() {
    check(
        "let x = uniform(500, 2, #{ low: -8, high: 8 });
        let data = dataset(x, gp(fundamental(polar_section(), rbf())).sample(x) + normal(500, 2, #{ sd: 0.05 }));
        let model = gp(fundamental(polar_section(), rbf()));
        let best = model.fit(data);
        assert(abs(best.params.noise / 0.0025 - 1) < 0.15 && abs(best.params.lengthscale - 1) < 0.2, best);
        let z = #{ inducing: region_grid(25) };
        for method in [pcg(#{ rank: 10 }), sod(#{ subset: 400 }), sor(z), dtc(z), fitc(z), pitc(z), vfe(z), svgp(z), rff(#{ features: 300 }), ski()] {
            let post = model.fit(data, method);
            // Random features are a kernel of their own, with its own best parameters.
            assert(best.objective - post.condition(data, exact()).objective < if post.info.method == \"rff\" { 30 } else { 8 }, `${method} gave ${post}`);
        }
        let estimate = best.condition(data, pcg(#{ rank: 5, probes: 64 }));
        assert(estimate.standard_error > 0 && abs(estimate.objective - best.objective) < 4 * estimate.standard_error);",
    );
}

#[test]
fn inducing_points_move_up_the_bound() {
    check(&format!(
        "{KINDS}
        let model = gp(kinds[1], #{{ noise: 0.01 }});
        let z = matrix([[0.1, 0], [0, 0.3], [0.5, 0], [0.7, 0.1]]);
        let start = model.condition(data, vfe(#{{ inducing: z }})).objective;
        let options = #{{ inducing: z, learn_inducing: true }};
        for method in [vfe(options), fitc(options), dtc(options), svgp(options + #{{ epochs: 100, adam_rate: 0.05 }})] {{
            let moved = model.condition(data, method);
            assert(moved.params == kinds[1].params + #{{ noise: 0.01 }} && moved.objective > start + 100, `${{method}}: ${{moved}}`);
        }}"
    ));
}

#[test]
fn the_low_rank_path_is_exact() {
    check(
        "let k = fundamental(polar_section(), rbf(#{ lengthscale: 10, variance: 4 }));
        let x = uniform(1300, 2, #{ low: -100, high: 100 });
        let parts = dataset(x, gp(k).sample(x)).split(#{ test: 100 });
        let post = gp(k, #{ noise: 1e-12 }).condition(parts.train, exact());
        assert(post.info.rank < 70 && rmse(post.predict(parts.test), parts.test.y) < 1e-5, post.info);
        let few = parts.train.subset(0..600);
        let post = gp(k, #{ noise: 0.05 }).condition(few, exact());
        let weights = solve(k.gram(few.x) + 0.05 * eye(1200), k.gram(few.x, x[0..3]));
        assert(post.info.rank < 70);
        close(post.predict(x[0..3]).mean, vector(few.y) * weights, 1e-10);
        close(post.predict(x[0..3]).cov, k.gram(x[0..3]) - k.gram(x[0..3], few.x) * weights, 1e-9);",
    );
}

#[test]
fn fix_priors_and_subset_steer_a_fit() {
    check(&format!(
        r#"{KINDS}
        let noisy = dataset(x, data.y + normal(40, 2, #{{ sd: 0.1 }}));
        let model = gp(kinds[0], #{{ noise: 0.3 }});
        let held = model.fit(noisy, #{{ fix: ["variance", "noise"] }});
        assert(held.params.variance == 1 && held.params.noise == 0.3 && abs(held.gradient.lengthscale) < 1e-2);
        let pulled = model.fit(noisy, #{{ priors: #{{ lengthscale: normal_prior(3, 0.1) }} }});
        close(pulled.gradient.lengthscale, (pulled.params.lengthscale - 3) / 0.01, 0.02);
        let some = model.fit(noisy, #{{ subset: 0..20 }});
        close(some.params.values(), model.fit(noisy.subset(0..20)).params.values(), 1e-6);
        assert(some.data.len == 40);
        fails(|| model.fit(noisy, #{{ fix: ["lenghtscale"] }}), "did you mean `lengthscale`");"#
    ));
}

#[test]
fn leaving_one_out_matches_conditioning_without_it() {
    check(&format!(
        "{KINDS}
        for k in kinds {{ for method in [exact(), fitc(#{{ inducing: x[5..9] }}), vfe(#{{ inducing: x[5..9] }})] {{
            let model = gp(k, #{{ noise: 0.05 }});
            let all = model.condition(data, method).loo();
            let one = model.condition(data.subset(1..40), method).predict(x[0]);
            close(all.mean[0], one.mean, 1e-8, method);
            close(all.block(0), one.block(0), 1e-8, method);
        }} }}"
    ));
}

#[test]
fn pcg_leaves_points_out_only_if_it_may_factorise() {
    let model = format!("{KINDS} let model = gp(kinds[0], #{{ noise: 0.05 }});");
    refused(&format!("{model} model.condition(data, pcg()).loo()"), &["inverse", "factorise"]);
    check(&format!(
        "{model}
        close(model.condition(data, pcg(#{{ factorise: true }})).loo().mean, model.condition(data, exact()).loo().mean, 1e-5, \"loo\");"
    ));
}

#[test]
fn a_preconditioner_that_misses_far_more_than_the_noise_still_gives_the_exact_posterior() {
    check(
        r#"let x = uniform(300, 6, #{ seed: 1 });
        let data = dataset(x, sin(3 * x.col(0)) * x.col(1));
        let test = uniform(20, 6, #{ seed: 2 });
        for noise in [1e-10, 1e-4, 0.05] {
            let model = gp(matern52(#{ lengthscale: 1, variance: 1 }), #{ noise: noise });
            let wanted = model.condition(data, exact()).predict(test);
            let found = model.condition(data, pcg(#{ rank: 40 })).predict(test);
            close(found.mean, wanted.mean, 1e-5, noise);
            close(found.cov, wanted.cov, 1e-6, noise);
        }"#,
    );
}

#[test]
fn suggestions_follow_the_variance_and_avoid_orbits() {
    check(&format!(
        "{KINDS}
        let post = gp(kinds[0], #{{ noise: 5 }}).condition(data);
        let picks = post.suggest([[1, 0], [9, 0], [0, 9], [-9, 0], [3, 0]], 3);
        assert(picks[0] in 1..=3 && picks.extract(1) == [4, 0], picks);"
    ));
}

#[test]
fn scores_match_their_formulas() {
    check(
        "let pred = gp(rbf(#{ variance: 3 }), #{ noise: 1 }).condition(dataset([[0]], [[0, 0]])).predict([100, 200]);
        let y = matrix([[3, 4], [0, 0]]);
        close([rmse(pred, y), mae(pred, y)], [sqrt(12.5), 2.5], 1e-14);
        close([log_score(pred, y), 4 * nlpd(pred, y)], ones(2) * (25 / 4 + 4 * log(8 * PI)), 1e-14);
        assert(coverage(pred, y) == 0.75 && coverage(pred, y, #{ level: 0.8 }) == 0.5);
        let t = linspace(-20, 20, 40000);
        let integral = |y| sum(((1 + erf(t / 2 / sqrt(2))) / 2 - ge(t, y)) ** 2) * (t[1] - t[0]);
        close(crps(pred, y), (integral.call(3) + integral.call(4) + 2 * integral.call(0)) / 4, 1e-3);
        close(pred.uncertainty, [log(3), log(3)], 1e-12);",
    );
}

#[test]
fn the_route_suits_the_memory() {
    let script = "let data = bundled(\"nmf\").subset(0..3000); let model = gp(fundamental(molecular_section(), rbf()), #{ noise: 0.01 });";
    let with_little = |code: &str| -> Run {
        Folder::new()
            .command(&["-e", &format!("{script} {code}")])
            .env("EGP_MEMORY_GB", "0.05")
            .output()
            .unwrap()
            .into()
    };
    assert_eq!(with_little("model.condition(data).info.method").ok().out, "pcg\n");
    with_little("model.condition(data, exact())").fails(&["72.0 MB", "pcg()"]);
    assert_eq!(check(&format!("{script} print(model.condition(data).info.method)")).out, "exact\n");
}

#[test]
fn a_method_that_cannot_serve_names_one_that_can() {
    refused("gp(periodic()).condition(dataset([1, 2], [1, 2]), rff())", &["spectr", "vfe"]);
    refused("gp(rbf()).condition(bundled(\"nmf\").subset(20), ski())", &["dimensions", "pcg"]);
}

#[test]
fn results_do_not_depend_on_the_number_of_threads() {
    let code = "let x = normal(900, 3); json(matern32().multiply(x, x))";
    let [one, three] = ["1", "3"].map(|threads| Folder::new().egp(&["--threads", threads, "-e", code]).ok().out);
    assert_eq!(one, three);
}

/// Close copies of a few points give a low rank with tiny pivots, and the last points are each alone in some direction.
#[test]
fn a_point_with_a_leverage_of_one_is_left_out_as_by_a_new_solve() {
    check(
        r#"
        let sites = normal(12, 2, #{ seed: 1 });
        let copies = [];
        for i in 0..60 { copies.push(sites[0..9]); }
        let x = stack([stack(copies) + normal(540, 2, #{ sd: 1e-6, seed: 2 }), 3 * sites[9..12]]);
        let y = sin(x) * ones(2);
        for family in [|p| matern52(p), |p| rbf(p)] { for noise in [0.05, 1e-10, 2e-13] {
            let k = family.call(#{ lengthscale: 1, variance: 1 });
            let post = gp(k, #{ noise: noise }).condition(dataset(x, y), exact());
            assert(post.info.solver == "low rank");
            let cross = vector(k.gram(x[0..542], x[542..543]));
            let weights = solve(k.gram(x[0..542]) + noise * eye(542), cross);
            close(post.loo().variance[542][0], 1 - dot(weights, cross), 1e-9 + 1e-14 / noise, noise);
            close(post.loo().mean[542][0], dot(weights, y[0..542]), 1e-9 + 1e-14 / noise, noise);
        } }"#,
    );
}
