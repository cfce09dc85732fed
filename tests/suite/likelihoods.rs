//! Labels with a log density.

use crate::support::{Folder, check, project};

const DATA: &str = r#"
let x = uniform(40, 2, #{ low: -2, high: 2, seed: 0 });
let field = 2 * sin(x.col(0)) + x.col(1);
let classes = dataset(x, lt(uniform(40, #{ seed: 1 }), sigmoid(field)));
let counts = dataset(x, round(exp(field + 0.3 * normal(40, #{ seed: 2 }))));
let reals = dataset(x, field + 0.2 * normal(40, #{ seed: 3 }) + 4 * eye(40)[7]);
let z = #{ inducing: x[0..12] };
"#;

fn with_data(code: &str) {
    check(&format!("{DATA}\n{code}"));
}

/// The reference is from `tests/reference/make_classes.py`.
#[test]
fn classification_equals_scikit_learn() {
    let reference = std::fs::read(project("tests/reference/classes.json")).unwrap();
    let code = r#"let known = read_json("classes.json");
        let data = dataset(known.x, known.y);
        let model = gp(rbf(#{ variance: 6, lengthscale: 0.9 }), #{ likelihood: bernoulli() });
        let post = model.condition(data);
        close(post.objective, known.objective, 1e-8);
        close([6 * post.gradient.variance, 0.9 * post.gradient.lengthscale], known.gradient, 1e-6);
        let pred = post.predict(known.at);
        close(pred.mean, known.mean, 1e-6);
        close(pred.variance, known.variance, 1e-6);
        // scikit-learn approximates the logistic function by five error functions.
        close(pred.response, known.probabilities, 1e-3);
        close(model.fit(data).objective, known.best_objective, 1e-6);"#;
    Folder::new().write("classes.json", reference).run(code).ok();
}

#[test]
fn a_scripted_gaussian_is_the_exact_model() {
    with_data(
        r#"for noise in [1e-10, 0.05] {
            let gaussian = likelihood(#{ spread: noise }, |y, f, p| -((y - f) ** 2 / p.spread + ln(2 * PI * p.spread)) / 2);
            let data = dataset(x, field);
            for method in [exact(), vfe(#{ inducing: if noise < 0.01 { x } else { z.inducing } })] {
                for options in [#{}, #{ trend: "linear", mean: |x| x[0] ** 2 }] {
                    let post = gp(matern52(), options + #{ likelihood: gaussian }).condition(data, method);
                    let expected = gp(matern52(), options + #{ noise: noise }).condition(data, method);
                    close(post.objective, expected.objective, 1e-4, `${method} at ${noise}`);
                    close(post.gradient.lengthscale, expected.gradient.lengthscale, 1e-3);
                    let test = dataset(0.9 * x[0..4], field[0..4]);
                    let both = [post.predict(test), expected.predict(test)];
                    close(both[0].response, both[1].mean, 1e-5);
                    close(nlpd(both[0], test), nlpd(both[1], test), 1e-3);
                    close(crps(both[0], test), crps(both[1], test), 5e-3);
                    assert(coverage(both[0], test) == coverage(both[1], test));
                    close(post.loo().mean, expected.loo().mean, 1e-4);
                }
            }
        }"#,
    );
}

#[test]
fn a_scripted_poisson_equals_the_built_in_one() {
    with_data(
        r#"let scripted = likelihood(#{}, |y, f, p| y * f - exp(f) - lgamma(y + 1));
        for method in [exact(), vfe(z), svgp(z)] {
            let both = [poisson(), scripted].map(|own| gp(rbf(), #{ likelihood: own }).condition(counts, method));
            close(both[0].objective, both[1].objective, 1e-12);
            let pred = both[0].predict(x[0..5]);
            close(pred.response, exp(pred.mean + pred.variance / 2), 1e-10);
            close(both[1].predict(x[0..5]).response, pred.response, 1e-6);
        }
        let huge = dataset(x, round(1e6 * exp(field)));
        for method in [exact(), vfe(#{ inducing: x })] {
            let post = gp(matern52(), #{ likelihood: poisson(), trend: "constant" }).fit(huge, method);
            close(post.predict(x).mean, ln(huge.y), 1e-3);
        }"#,
    );
}

#[test]
fn gradients_match_finite_differences() {
    with_data(
        r#"let negative_binomial = likelihood(#{ size: 3 }, |y, f, p| {
            lgamma(y + p.size) - lgamma(p.size) - lgamma(y + 1) + y * f + p.size * ln(p.size) - (y + p.size) * ln(p.size + exp(f))
        });
        let cauchy = likelihood(#{ scale: 0.3 }, |y, f, p| -ln(PI * p.scale * (1 + ((y - f) / p.scale) ** 2)));
        let tilted = learned(#{ tilt: real(0.3) }, |x, p| p.tilt * x[0]);
        let cases = [[bernoulli(), classes], [poisson(), counts], [negative_binomial, counts], [bernoulli(), dataset(x, gt(x, 0.2))], [cauchy, reals]];
        for (own, index) in cases {
            for method in if index < 4 { [exact(), vfe(z)] } else { [exact()] } {
                for options in [#{ mean: tilted }, #{ trend: "constant" }] {
                    let post = gp(rbf(#{ variance: 2 }), options + #{ likelihood: own[0] }).condition(own[1], method);
                    for name in post.params.keys() {
                        let at = |step| { let change = #{}; change[name] = post.params[name] + step; post.with_params(change).objective };
                        let expected = (at.call(1e-3) - at.call(-1e-3)) / 2e-3;
                        assert(abs(post.gradient[name] - expected) < 1e-3 * max(abs(expected), 1), `case ${index}, ${method}, ${name}: ${post.gradient[name]} and ${expected}`);
                    }
                }
            }
        }"#,
    );
}

#[test]
fn the_bound_is_no_lower_than_at_laplaces_gaussian() {
    with_data(
        r#"let k = matern52(#{ variance: 4 });
        let nodes = linspace(-8, 8, 161);
        let weights = 0.1 * exp(-nodes ** 2 / 2) / sqrt(2 * PI);
        let cases = [[bernoulli(), classes, |y, f| y * f - softplus(f)], [poisson(), counts, |y, f| y * f - exp(f) - lgamma(y + 1)]];
        for own in cases {
            let log_density = own[2];
            let y = vector(own[1].y);
            let bound = |q| {
                let m = vector(q.mean);
                let expected = sum(m.map(|centre, i| dot(weights, log_density.call(y[i], centre + q.sd[i][0] * nodes))));
                expected - (trace(solve(k.gram(x), q.cov)) + dot(m, solve(k.gram(x), m)) - 40 + logdet(k.gram(x)) - logdet(q.cov)) / 2
            };
            let model = gp(k, #{ likelihood: own[0] });
            for method in [vfe(#{ inducing: x }), svgp(#{ inducing: x })] {
                let post = model.condition(own[1], method);
                close(post.objective, bound.call(post.predict(x)), 1e-7);
                assert(post.objective > bound.call(model.condition(own[1]).predict(x)));
            }
        }"#,
    );
}

#[test]
fn fits_are_learned_scored_and_saved() {
    with_data(
        r#"let t = uniform(1600, #{ high: 12, seed: 4 });
        let chance = sigmoid(3 * sin(t));
        let parts = dataset(t, lt(uniform(1600, #{ seed: 5 }), chance)).split(#{ test: 1000, seed: 0 });
        let test = parts.test;
        let truth = sigmoid(3 * sin(test.x));
        let best = -mean(times(test.y, ln(truth)) + times(1 - test.y, ln(1 - truth)));
        let few = #{ inducing: linspace(0, 12, 15) };
        for method in [exact(), vfe(few), svgp(few + #{ batch: 200 })] {
            let post = gp(rbf(), #{ likelihood: bernoulli() }).fit(parts.train, method);
            let pred = post.predict(test);
            assert(nlpd(pred, test) < best + 0.02 && post.params.keys() == ["lengthscale", "variance"], `${post}`);
            close(nlpd(pred, test), -mean(ln(abs(1 - test.y - pred.response))), 1e-9);
            close(crps(pred, test), rmse(pred, test) ** 2, 1e-9);
            close(coverage(pred, test, #{ level: 0.8 }), 0.8, 0.04);
            post.save("model.egp");
            close(load("model.egp").predict(test).response, pred.response, 1e-12);
            close(load("model.egp").objective, post.objective, 1e-9);
            assert(post.suggest([6, 40], 1) == [1] && post.update(test.subset(5)).data.len == 605);
        }
        let model = gp(rbf(), #{ likelihood: poisson() });
        for method in [exact(), vfe(#{ inducing: x })] {
            let alone = model.condition(counts.subset(1..40), method).predict(x[0..1]);
            let left_out = model.condition(counts, method).loo();
            assert(abs(left_out.mean[0][0] - alone.mean[0][0]) < 0.1 * alone.sd[0][0]);
            close(left_out.sd[0], alone.sd, 0.05);
        }
        // Labels at one point are no copies of each other.
        let coins = dataset(stack([zeros(40), ones(40) * 9]), stack([lt(linspace(0, 1, 40), 0.8), lt(linspace(0, 1, 40), 0.2)]));
        close(gp(rbf(#{ lengthscale: fixed(1) }), #{ likelihood: bernoulli() }).fit(coins).predict([0, 9]).response, [0.8, 0.2], 0.06);

        let spread = likelihood(#{ scale: 1 }, |y, f, p| -abs(y - f) / p.scale - ln(2 * p.scale));
        let noisy = dataset(t, sin(t) + 0.2 * (ln(uniform(1600, #{ seed: 6 })) - ln(uniform(1600, #{ seed: 7 })))).subset(500);
        for method in [vfe(few), svgp(few + #{ batch: 200 })] {
            close(gp(rbf(), #{ likelihood: spread }).fit(noisy, method).params.scale, 0.2, 0.15);
        }
        fails(|| gp(rbf(), #{ likelihood: spread }).condition(noisy), "smooth in the field");"#,
    );
}

#[test]
fn what_a_likelihood_cannot_take_is_refused() {
    with_data(
        r#"let model = gp(rbf(), #{ likelihood: bernoulli() });
        fails(|| model.fit(dataset([1, 2, 3], [0, 1, -1])), "row 2 is -1");
        fails(|| gp(rbf(), #{ likelihood: poisson() }).fit(dataset([1, 2], [0.5, 1])), "row 0 is 0.5");
        fails(|| gp(rbf(), #{ likelihood: likelihood(#{}, |y, f, p| -(ln(y) - f) ** 2) }).fit(dataset([1, 2], [1, -1])), "row 1 is -1");
        for method in [pcg(), ski(), rff(), dtc(z), fitc(z)] {
            fails(|| model.condition(classes, method), "vfe and svgp");
        }
        fails(|| gp(rbf(), #{ likelihood: poisson(), noise: 1 }), "no `noise`");
        fails(|| likelihood(#{}, |y, f, p| [y, f]), "one number");
        let post = model.condition(classes);
        fails(|| post.calibrate(), "never observed");
        fails(|| log_score(post.predict(x), classes), "use nlpd");
        fails(|| nlpd(post.predict(x), 2 * ones(40)), "row 0");
        fails(|| post.predict(x, #{ of: "jacobian" }).response, "response");
        let bare = likelihood(#{}, |y, f, p| -(y - f) ** 2);
        fails(|| gp(rbf(), #{ likelihood: bare }).condition(reals).predict(x).response, "does not sum to 1");"#,
    );
}

#[test]
fn the_law_of_a_label_is_found_whatever_the_labels() {
    with_data(
        r#"let gaussian = likelihood(#{}, |y, f, p| -((y - f) ** 2 + ln(2 * PI)) / 2);
        for y in [field + 9.5, round(field + 9)] {
            let pred = gp(rbf(#{ variance: 20 }), #{ likelihood: gaussian }).condition(dataset(x, y)).predict([[0, 0], [9, 9]]);
            close(pred.response, pred.mean, 1e-7);
        }
        // Counts of a million are Gaussian, with the variance of their mean besides their own.
        let level = 1e6 + 1e3 * normal(40, #{ seed: 4 });
        let pred = gp(rbf(#{ variance: 1e-12 }), #{ likelihood: poisson(), trend: "constant" }).condition(dataset(x, round(level))).predict(x);
        let expected = gp(rbf(#{ variance: 1e-12 }), #{ noise: 1e6, trend: "constant" }).condition(dataset(x, level)).predict(x);
        close(crps(pred, round(level)), crps(expected, level), 2e-3);
        assert(coverage(pred, round(level), #{ level: 0.5 }) == coverage(expected, level, #{ level: 0.5 }));

        for method in [exact(), vfe(z)] {
            let flat = gp(rbf(#{ variance: 1e-12 }), #{ likelihood: poisson(), trend: "constant" }).condition(counts, method).predict([0, 0]);
            close([flat.response[0][0], flat.variance[0][0] * sum(counts.y)] / vector([mean(counts.y), 1]), [1, 1], 1e-2);
        }
        close(ln_normal_cdf(vector([-4.5, -3.9, 0.3])), ln((1 + erf(vector([-4.5, -3.9, 0.3]) / sqrt(2))) / 2), 1e-10);
        let probits = [|y, f, p| ln_normal_cdf((2 * y - 1) * f), |y, f, p| ln((1 + erf((2 * y - 1) * f / sqrt(2))) / 2)];
        let both = probits.map(|own| gp(rbf(#{ variance: 2 }), #{ likelihood: likelihood(#{}, own) }).condition(classes, vfe(z)));
        close(both[0].objective, both[1].objective, 1e-5);
        let pred = both[0].predict(x);
        close(pred.response, exp(ln_normal_cdf(pred.mean / sqrt(1 + pred.variance))), 1e-6);"#,
    );
}

#[test]
fn a_skewed_posterior_is_warned_of() {
    let fit = |data: &str| check(&format!("{DATA} gp(rbf(), #{{ likelihood: poisson() }}).fit({data});")).err;
    assert!(fit("dataset(x, zeros(40))").contains("suits this posterior badly"));
    assert!(!fit("counts").contains("warning"));
}
