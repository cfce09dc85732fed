//! The leave-one-out objective, folds, and the uncertainty of parameters.

use crate::support::check;

const DATA: &str = r#"
let x = normal(40, 2, #{ seed: 1 });
let data = dataset(x, sin(2 * x) + 0.1 * normal(40, 2, #{ seed: 2 }));
let z = #{ inducing: x[0..12] };
"#;

#[test]
fn the_leave_one_out_objective_and_its_gradient_match_the_left_out_predictions() {
    check(&format!(
        r#"{DATA}
        let slopes = dataset(x[0..15], normal(15, 4, #{{ seed: 3 }}), #{{ of: "jacobian" }});
        for lift in [|k| k, |k| curl_free(k) + div_free(k)] {{ for trend in [(), "constant"] {{
            for method in [exact(), sor(z), fitc(z)] {{ for sets in [data, [data, slopes]] {{
                let at = |p| {{
                    let k = lift.call(rbf(#{{ lengthscale: p.lengthscale, variance: fixed(0.8) }}));
                    gp(k, #{{ noise: p.noise, trend: trend }}).fit(sets, method, #{{ objective: "loo", optimizer: lbfgs(#{{ steps: 0 }}) }})
                }};
                let p = #{{ lengthscale: 0.9, noise: 0.05 }};
                let post = at.call(p);
                if type_of(sets) == "data" {{
                    close(post.objective, -40 * nlpd(post.loo(), data), 1e-8, `${{method}}`);
                }}
                for name in ["lengthscale", "noise"] {{
                    let moved = |step| {{ let q = p; q[name] += step; at.call(q).objective }};
                    let slope = sum(post.gradient.filter(|key, value| key.starts_with(name)).values());
                    close(slope, (moved.call(1e-5) - moved.call(-1e-5)) / 2e-5, 1e-5, `${{method}} ${{trend}} ${{name}}`);
                }}
            }} }}
        }} }}"#
    ));
}

#[test]
fn a_leave_one_out_fit_has_the_better_leave_one_out_score() {
    check(&format!(
        r#"{DATA}
        let post = gp(matern32()).fit(data, #{{ objective: "loo" }});
        assert(nlpd(post.loo(), data) < nlpd(gp(matern32()).fit(data).loo(), data));
        assert(abs(post.gradient.lengthscale * post.params.lengthscale) < 0.01);
        post.save("m.egp");
        close(load("m.egp").objective, post.objective, 1e-12);
        assert(gp(rbf()).fit(data, vfe(z), #{{ objective: "loo" }}).params == gp(rbf()).fit(data, sor(z), #{{ objective: "loo" }}).params);
        for method in [pcg(), svgp(z), pitc(z), ski()] {{
            fails(|| gp(rbf()).fit(data, method, #{{ objective: "loo" }}), "no closed form");
        }}
        fails(|| gp(rbf()).fit(data, #{{ objective: "cv" }}), "unknown objective");"#
    ));
}

#[test]
fn each_point_is_tested_in_one_fold() {
    check(
        r#"
        let t = linspace(0, 9, 10);
        let data = dataset(t, t);
        let tested = [];
        for fold in data.folds(3, #{ seed: 1 }) {
            assert(fold.test.len >= 3 && fold.train.len + fold.test.len == 10 && sum(fold.train.y) + sum(fold.test.y) == 45);
            tested.append(vector(fold.test.y).to_array());
        }
        assert(tested != t.to_array());
        tested.sort();
        close(tested, t, 1e-15);
        close(data.folds(3, #{ shuffle: false })[1].test.y, [3, 4, 5], 1e-15);
        fails(|| data.folds(1), "from 2 to");
        fails(|| data.folds(11), "from 2 to");"#,
    );
}

#[test]
fn a_parameter_s_standard_deviation_comes_from_the_curvature() {
    let run = check(&format!(
        r#"{DATA}
        // The variance of 80 independent Gaussian numbers is known to a share of √(2 / 80).
        let white = gp(rbf(#{{ lengthscale: fixed(1), variance: fixed(1e-12) }})).fit(data);
        assert(white.param_sd.keys() == ["noise"]);
        close(white.param_sd.noise, white.params.noise * sqrt(2 / 80), 1e-3);

        let post = gp(rbf(), #{{ noise: 0.01 }}).fit(data, #{{ fix: "noise", priors: #{{ variance: normal_prior(1, 0.2) }} }});
        let best = vector([post.params.lengthscale, post.params.variance]);
        let penalised = |p| {{
            let density = -0.5 * (((p[1] - 1) / 0.2) ** 2 + log(2 * PI() * 0.04));
            gp(rbf(#{{ lengthscale: p[0], variance: p[1] }}), #{{ noise: 0.01 }}).condition(data).objective + density
        }};
        close(post.penalised_objective, penalised.call(best), 1e-12);
        let second = |a, b| (penalised.call(best + a + b) - penalised.call(best + a - b) - penalised.call(best - a + b)
            + penalised.call(best - a - b)) / 4e-6;
        let steps = (1e-3 * eye(2)).to_array().map(|step| vector(step));
        let h = [second.call(steps[0], steps[0]), second.call(steps[0], steps[1]), second.call(steps[1], steps[1])];
        let determinant = h[0] * h[2] - h[1] ** 2;
        close([post.param_sd.lengthscale, post.param_sd.variance], sqrt(vector([-h[2], -h[0]]) / determinant), 1e-2);
        post.save("m.egp");
        assert(load("m.egp").param_sd == post.param_sd && white.penalised_objective == ());
        print(post);

        // Only the product of two variances is determined.
        let both = gp(rbf() * rbf(#{{ lengthscale: fixed(5) }})).fit(data).param_sd;
        assert(both.values().filter(|sd| sd == inf).len == 2, `${{both}}`);"#
    ));
    assert!(run.out.contains("penalised objective = ") && run.err.contains("standard deviation is infinite"));
}
