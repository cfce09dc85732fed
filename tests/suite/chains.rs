//! Parameters as data: other values, their covariance, priors as closures, and draws.

use crate::support::check;

const DATA: &str = "let x = linspace(0, 5, 12); let data = dataset(x, sin(x) + 0.2 * normal(12, #{ seed: 0 }));";

#[test]
fn chains_match_quadrature() {
    let run = check(&format!(
        r#"{DATA}
        // The nodes are even in the logarithms, so each has the weight of its values' product.
        let moments_hold = |chains, post, nodes, names, log_prior| {{
            let posts = nodes.to_array().map(|node| {{ let values = #{{}}; for (name, k) in names {{ values[name] = node[k]; }} post.with_params(values) }});
            let weights = exp(vector(posts.map(|own, k| own.objective + log_prior.call(own.params) + sum(ln(nodes[k])))));
            weights /= sum(weights);
            for (name, k) in names {{
                let exact = ln(nodes.col(k));
                let spread = sqrt(dot(weights, (exact - dot(weights, exact)) ** 2));
                let draws = ln(chains.draws[name]);
                assert(abs(mean(draws) - dot(weights, exact)) < 0.12 * spread, `${{name}}: ${{mean(draws)}} and ${{dot(weights, exact)}}`);
                close(sd(draws), spread, 0.1, name);
            }}
            assert(max(chains.summary["r_hat"]) < 1.02 && min(chains.summary["ess"]) > 300 && chains.draws.len == 2000);
            let preds = posts.map(|own| own.predict([6]));
            let means = vector(preds.map(|pred| pred.mean[0][0]));
            let variance = dot(weights, vector(preds.map(|pred| pred.variance[0][0])) + (means - dot(weights, means)) ** 2);
            let pred = chains.predict([6, 2], #{{ draws: 600 }});
            assert(abs(pred.mean[0][0] - dot(weights, means)) < 0.06 * sqrt(variance));
            close(pred.variance[0], variance, 0.1);
            close(diag(pred.cov), pred.variance, 1e-12);
            close(pred.combine([1, -1]).variance, dot([1, -1], pred.cov * vector([1, -1])), 1e-10);
        }};
        let model = gp(rbf(#{{ variance: 1 }}), #{{ noise: 0.05 }});
        let post = model.condition(data);
        let chains = model.mcmc(data, #{{ fix: ["variance", "noise"], priors: #{{ lengthscale: |l| ln(l) - l }}, seed: 1 }});
        moments_hold.call(chains, post, matrix(logspace(0.05, 20, 100)), ["lengthscale"], |p| ln(p.lengthscale) - p.lengthscale);

        let joint = |p| -(ln(p.lengthscale) ** 2 + (ln(p.noise / p.lengthscale) + 3) ** 2) / 2 - ln(p.lengthscale * p.noise);
        let chains = model.mcmc(data, #{{ fix: "variance", priors: joint, seed: 2 }});
        moments_hold.call(chains, post, grid(logspace(0.1, 10, 30), logspace(1e-3, 3, 30)), ["lengthscale", "noise"], joint);

        // The data says nothing of these two, so they keep their priors.
        let idle = learned(#{{ share: bounded(0.5, 0, 2), shift: real(0.1) }}, |x, p| 1e-9 * p.share * p.shift);
        let chains = gp(rbf(), #{{ mean: idle, noise: fixed(0.05) }}).mcmc(data, #{{ fix: ["lengthscale", "variance"], priors: #{{ shift: normal_prior(1, 2) }}, seed: 3 }});
        close(chains.summary["mean"], [1, 1], 0.2);
        close(chains.summary["sd"], [sqrt(1 / 3), 2], 0.06);"#
    ));
    assert!(!run.err.contains("disagree"), "{}", run.err);
}

#[test]
fn short_chains_and_divergences_are_warned_of() {
    let run = check(&format!("{DATA} gp(rbf()).mcmc(data, #{{ draws: 10, warmup: 10 }});"));
    assert!(run.err.contains("chains disagree") && run.err.contains("no prior was given"), "{}", run.err);
    let wall = "#{ lengthscale: |l| select(lt(l, 1.2), 0, -1e9) }";
    let run = check(&format!(
        "{DATA} gp(rbf(#{{ lengthscale: 1 }})).mcmc(data, #{{ draws: 100, warmup: 50, fix: \"variance\", priors: {wall} }});"
    ));
    assert!(run.err.contains("diverged"), "{}", run.err);
}

#[test]
fn other_parameters_their_covariance_and_priors() {
    check(&format!(
        r#"{DATA}
        let post = gp(rbf()).fit(data, #{{ optimizer: lbfgs(#{{ tolerance: 1e-12 }}) }});
        let other = post.with_params(#{{ lengthscale: 2, noise: 0.3 }});
        let expected = gp(rbf(#{{ lengthscale: 2, variance: post.params.variance }}), #{{ noise: 0.3 }}).condition(data);
        assert(other.objective == expected.objective && other.params == expected.params);
        let gradient = |name, step| {{
            let change = #{{}};
            change[name] = post.params[name] * (1 + step);
            vector(post.with_params(change).gradient.values()) / post.params[name]
        }};
        let hessian = matrix(post.params.keys().map(|name| (gradient.call(name, 1e-4) - gradient.call(name, -1e-4)) / 2e-4));
        close(post.param_cov, -inv(hessian), 1e-2);
        close(sqrt(diag(post.param_cov)), post.param_sd.values(), 1e-12);
        fails(|| post.with_params(#{{ lenghtscale: 1 }}), "did you mean");
        fails(|| post.with_params(#{{ variance: -1 }}), "must be positive");
        fails(|| post.with_params(#{{ variance: [1, 2] }}), "was given");
        fails(|| gp(rbf(#{{ variance: fixed(1) }})).condition(data).with_params(#{{ variance: 2 }}), "`fixed`");

        let model = gp(rbf(), #{{ noise: fixed(0.05) }});
        let built_in = model.fit(data, #{{ priors: #{{ lengthscale: gamma_prior(2, 9) }} }});
        for priors in [#{{ lengthscale: |l| ln(81 * l) - 9 * l }}, |p| ln(81 * p.lengthscale) - 9 * p.lengthscale] {{
            model.fit(data, #{{ priors: priors }}).save("model.egp");
            close(load("model.egp").penalised_objective, built_in.penalised_objective, 1e-6);
            close(load("model.egp").param_cov, built_in.param_cov, 1e-2);
        }}"#
    ));
}
