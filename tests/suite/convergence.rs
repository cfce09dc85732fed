//! A fit reaches its optimum, or says that it has not.

use crate::support::check;

fn check_without_warning(code: &str) {
    let run = check(code);
    assert!(!run.err.contains("warning"), "{}", run.err);
}

#[test]
fn the_posterior_says_whether_its_fit_has_converged() {
    check(
        r#"let x = linspace(0, 6, 30);
        let data = dataset(x, sin(x) + normal(30, #{ sd: 0.05, seed: 1 }));
        let ends = [#{}, #{ optimizer: lbfgs(#{ steps: 1 }) }, #{ optimizer: adam() }].map(|options| gp(rbf()).fit(data, options));
        assert(ends.map(|post| post.info.converged) == [true, false, ()]);
        ends[1].save("m.egp");
        assert(load("m.egp").info.converged == false && ends[1].update(data).info.converged == false);"#,
    );
}

#[test]
fn a_search_that_ends_at_a_wall_has_not_converged() {
    // The kernel has no value beyond a lengthscale of 0.3, and the optimum is near 2.
    let run = check(
        r#"let x = linspace(0, 6, 30);
        let k = kernel(#{ l: 0.2 }, |x, y, p| exp(-sqdist(x, y) / (2 * p.l ** 2)) * (1 + 1e-9 * sqrt(0.3 - p.l)));
        assert(gp(k, #{ noise: fixed(1e-2) }).fit(dataset(x, sin(x))).info.converged == false);"#,
    );
    assert!(run.err.contains("has not converged"), "{}", run.err);
}

#[test]
fn a_real_parameter_is_found_at_any_origin_and_in_any_unit() {
    check_without_warning(
        r#"let t = linspace(-5, 5, 60);
        let y = exp(-(t - 1) ** 2 / 4) * sin(3 * t) + normal(60, #{ sd: 0.02, seed: 1 });
        let found = [[0, 1], [1e6, 1], [-0.3, 1e-4], [-4e9, 1e5]].map(|move| {
            let origin = move[0];
            let unit = move[1];
            let window = kernel(#{ centre: real(origin + 0.3 * unit) }, |x, y, p| exp(-((x[0] - p.centre) ** 2 + (y[0] - p.centre) ** 2) / (4 * unit * unit)));
            let post = gp(window * rbf()).fit(dataset(origin + unit * t, y));
            assert(post.info.converged);
            [post.objective, (post.params.centre - origin) / unit]
        });
        close(found[0][1], 1, 0.3);
        for own in found { close(own, found[0], 1e-3); }"#,
    );
}

#[test]
fn gates_have_finite_derivatives_where_their_exponentials_overflow() {
    check(
        r#"let t = linspace(0, 1000, 41);
        let data = dataset(t, sin(t / 100));
        for gate in [|z| 1 / (1 + exp(-z)), |z| (1 + exp(-z)) ** -1.5, |z| exp(-exp(-z)), |z| 1 / cosh(z), |z| tanh(exp(z))] {
            let at = |c| {
                let k = kernel(#{ c: real(c), w: 0.5 }, |x, y, p| gate.call((x[0] - p.c) / p.w) * gate.call((y[0] - p.c) / p.w));
                gp(k + rbf(#{ lengthscale: 100, variance: 1 }), #{ noise: 0.05 }).condition(data)
            };
            close(at.call(500.2).gradient.c, (at.call(500.2001).objective - at.call(500.1999).objective) / 2e-4, 1e-5);
            assert(max(abs(at.call(500.2).predict(t, #{ of: "jacobian" }).mean)) < 10);
        }"#,
    );
}

#[test]
fn a_gate_keeps_its_second_derivative_where_it_is_zero() {
    // With one label at 1, the mean is x / (1 + exp(x)), whose second derivative at 0 is −1/2.
    check(
        r#"let k = kernel(#{ s: 1 }, |x, y, p| p.s * (x[0] / (1 + exp(x[0]))) * (y[0] / (1 + exp(y[0]))));
        let post = gp(k, #{ noise: 1e-12 }).condition(dataset([1], [1 / (1 + exp(1))]));
        close(post.predict([0], #{ of: "hessian" }).mean[0][0], -0.5, 1e-8);"#,
    );
}

#[test]
fn kernels_that_need_their_trend_give_the_solution_of_the_bordered_system() {
    check_without_warning(
        r#"let x = uniform(25, 2, #{ seed: 1 });
        let y = sin(4 * x.col(0)) * x.col(1);
        let fresh = uniform(5, 2, #{ seed: 2 });
        let plate = kernel(#{ s: 1 }, |x, y, p| p.s * sqdist(x, y) * log(sqdist(x, y) + 1e-300));
        let variogram = kernel(#{ s: 1 }, |x, y, p| -p.s * dist(x, y));
        for own in [[plate, "linear", |x| columns([ones(x.rows), x])], [variogram, "constant", |x| columns([ones(x.rows)])]] {
            for noise in [1e-10, 0.05] {
                let k = own[0];
                let h = own[2].call(x);
                let system = stack([columns([k.gram(x) + noise * eye(25), h]), columns([transpose(h), zeros(h.cols, h.cols)])]);
                let cross = columns([k.gram(fresh, x), own[2].call(fresh)]);
                let mean = cross * solve(system, vector(stack([columns([y]), zeros(h.cols, 1)])));
                let variance = diag(k.gram(fresh) - cross * solve(system, transpose(cross)));
                gp(k, #{ trend: own[1], noise: noise }).condition(dataset(x, y)).save("m.egp");
                let pred = load("m.egp").predict(fresh);
                close(vector(pred.mean), mean, 1e-6);
                close(vector(pred.variance), variance, 1e-6);
            }
        }
        let noisy = dataset(x, y + normal(25, #{ sd: 0.05, seed: 3 }));
        assert(rmse(gp(plate, #{ trend: "linear" }).fit(noisy).predict(x), y) < 0.06);"#,
    );
}

#[test]
fn random_features_do_not_depend_on_the_origin() {
    check_without_warning(
        r#"let t = linspace(0, 64, 33);
        let y = cos(t / 8) + normal(33, #{ sd: 0.02, seed: 4 });
        let at = |origin| gp(rbf(#{ lengthscale: [6] })).fit(dataset(t + origin, y), rff(#{ features: 200, seed: 2 })).objective;
        close(at.call(2e12), at.call(0), 1e-6);"#,
    );
}

#[test]
fn a_flat_ridge_is_named() {
    let run = check(
        r#"let x = linspace(0, 6, 30);
        let k = kernel(#{ a: 1, b: 2, l: 1 }, |x, y, p| p.a * p.b * exp(-sqdist(x, y) / p.l ** 2));
        gp(k).fit(dataset(x, sin(x) + normal(30, #{ sd: 0.05, seed: 1 })));"#,
    );
    assert!(run.err.contains("ridge: `a`, `b` make up"), "{}", run.err);
}
