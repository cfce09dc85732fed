//! Parameters in closures, shared parameters and matrices of parameters.

use crate::support::{Folder, check};

/// `build` makes a model of a vector of numbers, which are its parameters `names` one after the other.
const GRADIENTS: &str = r#"
fn gradients_hold(build, values, names, data, method, options) {
    let at = |values| build.call(values).fit(data, method, #{ optimizer: adam(#{ steps: 0 }), check_outliers: false } + options);
    let values = vector(values);
    let post = at.call(values);
    let found = stack(names.map(|name| vector(post.gradient[name])));
    let expected = eye(values.len).map(|e| (at.call(values + 1e-5 * e).objective - at.call(values - 1e-5 * e).objective) / 2e-5);
    close(found, expected, 1e-5, `the gradient of ${method} by ${names}`);
    post.save("model.egp");
    let loaded = load("model.egp");
    assert(`${loaded.params}` == `${post.params}`);
    close(loaded.predict(data.x * 0.9).mean, post.predict(data.x * 0.9).mean, 1e-11);
    close(loaded.predict(data.x * 0.9).error, post.predict(data.x * 0.9).error, 1e-8);
}
fn gradients_hold(build, values, names, data) {
    let z = #{ inducing: data.x[0..8] };
    for method in [exact(), sor(z), dtc(z), vfe(z), fitc(z), pitc(z), rff(#{ features: 30, seed: 1 })] {
        gradients_hold(build, values, names, data, method, #{});
    }
    for method in [exact(), fitc(z)] {
        gradients_hold(build, values, names, data, method, #{ objective: "loo" });
    }
}"#;

const FIELD: &str = "let x = normal(30, 2, #{ seed: 0 }); let data = dataset(x, sin(x * [[1, 2], [-1, 0.5]]));";

fn with_field(code: &str) {
    check(&format!("{FIELD}\n{code}\n{GRADIENTS}"));
}

#[test]
fn gradients_by_maps_sections_and_bases() {
    with_field(
        r#"let model = |k| gp(k, #{ noise: fixed(0.05) });
        let centred = |v| learned(#{ centre: real(v) }, |x, p| x - p.centre);
        gradients_hold(|v| model.call(fundamental(polar_section(), matern52(#{ lengthscale: 1, variance: 1 })).on(centred.call(v))), [0.2, -0.1], ["centre"], data);
        let base = matern52(#{ lengthscale: 1, variance: 1 });
        let spiral = |v| section(so2(), learned(#{ twist: real(v[0]) }, |x, p| rotation(p.twist * norm(x) - atan2(x[1], x[0]))));
        gradients_hold(|v| model.call(fundamental(spiral.call(v), base)), [0.3], ["twist"], data);
        let basis = |v| learned(#{ rate: v[0], shear: real(reshape(v[1..], 2, 2)) }, |x, p| exp(-p.rate * dot(x, x)) * p.shear);
        gradients_hold(|v| model.call(equivariant_basis(basis.call(v), base)), [0.3, 1, 0.2, -0.4, 0.8], ["rate", "shear"], data);

        // A section must hold at the parameters that a fit ends at.
        let wrong = section(so2(), learned(#{ c: real([0, 0]) }, |x, p| rotation(-atan2(x[1] - p.c[1], x[0] - p.c[0]))));
        fails(|| gp(fundamental(wrong, rbf())).fit(data), "whole orbit");"#,
    );
}

#[test]
fn gradients_by_the_mean_and_the_noise() {
    with_field(
        r#"let base = rbf(#{ lengthscale: 1, variance: 1 });
        let options = |v| #{
            mean: learned(#{ flow: real(v[0..2]), decay: v[2] }, |x, p| p.flow * exp(-p.decay * dot(x, x))),
            noise: learned(#{ level: v[3], slope: real(v[4]) }, |x, p| p.level * exp(p.slope * x[0])),
        };
        let values = [0.5, -0.3, 0.4, 0.05, 0.3];
        let rough = matern32(#{ lengthscale: 1, variance: 1 });
        let names = ["flow", "decay", "level", "slope"];
        for k in [base, fundamental(polar_section(), diagonal([rough, rough])), div_free(base)] {
            gradients_hold(|v| gp(k, options.call(v)), values, names, data);
        }
        gradients_hold(|v| gp(base, options.call(v) + #{ trend: "constant" }), values, names, data);
        let slopes = dataset(x[0..9], cos(x[0..9].col(0)), #{ of: "divergence", weights: linspace(1, 2, 9) });
        let post = |v| gp(base, options.call(v)).condition([data, slopes]);
        let step = 1e-5 * eye(5)[2] + 1e-5 * eye(5)[4];
        let gradient = post.call(vector(values)).gradient;
        close(gradient.decay + gradient.slope, (post.call(values + step).objective - post.call(values - step).objective) / 2e-5, 1e-6);

        // The other methods have the same gradient where they are exact.
        let expected = gp(base, options.call(vector(values))).condition(data).gradient;
        for method in [pcg(), svgp(#{ inducing: x }), ski(#{ grid: 60 })] {
            let found = gp(base, options.call(vector(values))).condition(data, method).gradient;
            close(found.flow, expected.flow, 2e-3, `${method}`);
        }
        let robust = |v| gp(base, options.call(v) + #{ likelihood: student_t() }).condition(data);
        let gradient = robust.call(vector(values)).gradient;
        close(gradient.decay + gradient.slope, (robust.call(values + 300 * step).objective - robust.call(values - 300 * step).objective) / 6e-3, 0.03);"#,
    );
}

#[test]
fn a_noise_function_is_a_known_noise() {
    with_field(
        r#"let variances = 0.05 * exp(x.col(0));
        let by_closure = gp(rbf(), #{ noise: |x| 0.05 * exp(x[0]) }).condition(data);
        let known = dataset(x, data.y, #{ noise: variances });
        let by_data = gp(rbf(), #{ noise: 0 }).condition(known);
        close(by_closure.objective, by_data.objective, 1e-13);
        close(by_closure.predict(x).error, by_data.predict(known).error, 1e-10);
        close(nlpd(by_closure.loo(), data), nlpd(by_data.loo(), known), 1e-10);
        close(log_score(by_closure.predict(x), data), log_score(by_data.predict(x), known), 1e-10);
        assert(by_closure.params.keys() == ["lengthscale", "variance"]);
        close(by_closure.update(data.subset(0..3)).objective, by_data.update(known.subset(0..3)).objective, 1e-12);
        fails(|| gp(rbf(), #{ noise: learned(#{ level: 1 }, |x, p| p.level) }).fit(data, #{ fix: "noise" }), "no parameter `noise`");
        fails(|| gp(rbf(), #{ noise: |x| x[0] }).fit(data), "no variance");
        fails(|| gp(rbf(), #{ noise: |x| x * x }).fit(data), "one variance");
        fails(|| gp(rbf(), #{ mean: learned(#{ variance: 1 }, |x, p| p.variance) }), "both be called");"#,
    );
}

#[test]
fn shared_parameters_are_one() {
    with_field(
        r#"let build = |v| {
            let length = parameter(v[0]);
            let centred = learned(#{ centre: real(v[1..3]) }, |x, p| x - p.centre);
            let k = rbf(#{ lengthscale: length, variance: 1 }) + matern(#{ nu: v[3], lengthscale: length, variance: 1 }).on(|x| x * x).on(centred);
            gp(k, #{ noise: fixed(0.05), mean: centred })
        };
        gradients_hold(build, [0.8, 0.1, 0.2, 1.7], ["lengthscale", "centre", "nu"], data, exact(), #{});
        let post = build.call(vector([0.8, 0.1, 0.2, 1.7])).fit(data, #{ fix: ["centre", "nu"], priors: #{ lengthscale: log_normal_prior(0, 1e-3) } });
        assert(post.params.keys() == ["centre", "lengthscale", "noise", "nu", "variance_0", "variance_1"]);
        assert(post.params.centre == [0.1, 0.2] && abs(post.params.lengthscale - 1) < 0.01);
        post.save("shared.egp");
        close((linear() + load("shared.egp").kernel).gram(x), linear().gram(x) + post.kernel.gram(x), 1e-13);"#,
    );
}

#[test]
fn a_network_in_a_kernel_has_exact_gradients() {
    with_field(
        r#"let net = |v| learned(#{ first: real(reshape(v[0..16], 8, 2)), bias: real(v[16..24]), last: real(reshape(v[24..], 2, 8)) }, |x, p| {
            p.last * softplus(p.first * x + p.bias)
        });
        let weights = normal(40, #{ seed: 1 }) / 2;
        let names = ["first", "bias", "last"];
        let base = matern52(#{ lengthscale: 1.5, variance: 1 });
        let model = |k| gp(k, #{ noise: fixed(0.05) });
        gradients_hold(|v| model.call(base.on(net.call(v))), weights, names, data);
        for method in [exact(), vfe(#{ inducing: x[0..8] })] {
            gradients_hold(|v| model.call(reynolds(cyclic(2), base.on(net.call(v)))), weights, names, data, method, #{});
            gradients_hold(|v| model.call(curl_free(base.on(net.call(v)))), weights, names, data, method, #{});
        }
        assert(check_kernel(base.on(net.call(weights)), x).ok);"#,
    );
}

#[test]
fn a_learned_coregional_finds_the_correlation() {
    let run = check(
        r#"let x = uniform(150, #{ high: 60, seed: 0 });
        let b = matrix([[1, -0.9, 0.3], [-0.9, 1, -0.2], [0.3, -0.2, 1]]);
        let y = gp(coregional(rbf(), b)).sample(x, #{ seed: 1 }) + 0.05 * normal(150, 3, #{ seed: 2 });
        for rank in [1, 3] {
            let post = gp(coregional(rbf(), #{ outputs: 3, rank: rank })).fit(dataset(x, y));
            let found = post.kernel.gram([0]);
            close(found, post.params.variance * (post.params.mixing * transpose(post.params.mixing) + diag(post.params.get("specific") ?? zeros(3))), 1e-13);
            close(found[0][1] / sqrt(found[0][0] * found[1][1]), -0.9, 0.06);
            assert(post.objective > gp(coregional(rbf(), b)).fit(dataset(x, y)).objective - if rank == 3 { 0.01 } else { 5 });
        }"#,
    );
    assert!(!run.err.contains("collapsed") && !run.err.contains("ridge"), "{}", run.err);
}

/// The data and the optimum are from `tests/reference/make_vortex.py`.
#[test]
fn a_fit_reaches_scipys_optimum() {
    let reference = std::fs::read(crate::support::project("tests/reference/vortex.json")).unwrap();
    let run = Folder::new().write("vortex.json", reference).run(
        r#"let known = read_json("vortex.json");
        let centred = learned(#{ centre: real([0, 0]) }, |x, p| x - p.centre);
        let swirl = learned(#{ rate: 1 }, |x, p| exp(-p.rate * dot(x, x)) * vector([-x[1], x[0]]));
        let noise = learned(#{ level: 0.01, slope: real(0) }, |x, p| p.level * exp(p.slope * x[0]));
        let k = equivariant_basis(swirl, rbf(#{ lengthscale: fixed(2) }).on(|x| norm(x))).on(centred);
        let post = gp(k, #{ noise: noise }).fit(dataset(known.x, known.y));
        close(post.objective, known.objective, 1e-6);
        for name in ["centre", "rate", "level", "slope"] {
            close(post.params[name], known.optimum[name], 2e-3, name);
            close(post.params[name], known.truth[name], 0.3, name);
        }
        assert(max(post.param_sd.centre) < 0.02);"#,
    );
    assert!(!run.ok().err.contains("warning"));
}
