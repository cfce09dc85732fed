//! The Student-t likelihood, and the warning about a Gaussian fit that a few points dominate.

use crate::support::check;

/// An equivariant field at 250 points, of which eight have gross errors.
fn spoilt(noise: f64) -> String {
    format!(
        r#"
        let field = |x| matrix(x.to_array().map(|p| sin(2 * norm(p)) * p + cos(norm(p)) * vector([-p[1], p[0]])));
        let x = uniform(250, 2, #{{ low: -2, high: 2, seed: 1 }});
        let y = field.call(x) + sqrt({noise:e}) * normal(250, 2, #{{ seed: 2 }});
        let bad = [3, 40, 77, 101, 150, 188, 222, 249];
        let errors = 3 * normal(250, 2, #{{ seed: 3 }}) + 1;
        let clean = dataset(x, y);
        let data = dataset(x, y + matrix(errors.to_array().map(|row, i| if bad.contains(i) {{ row }} else {{ [0, 0] }})));
        let at = uniform(300, 2, #{{ low: -1.9, high: 1.9, seed: 4 }});
        let error = |post| rmse(post.predict(at), field.call(at));
        let k = fundamental(polar_section(), rbf());
        let model = gp(k, #{{ likelihood: student_t() }});
        "#
    )
}

#[test]
fn a_student_t_fit_ignores_gross_outliers_and_stays_equivariant() {
    for noise in [0.01, 1e-10] {
        let run = check(&format!(
            r#"{}
            for method in [exact(), vfe(#{{ inducing: 20 }}), fitc(#{{ inducing: 20 }})] {{
                let post = model.fit(data, method);
                let ratio = error.call(post) / error.call(gp(k).fit(clean, method));
                assert(ratio < 1.3 && post.outliers == bad, `${{method}}: ${{ratio}}, ${{post.outliers}}`);
                assert(equivariance_error(post, so2(), at[0..20]).mean < 1e-6);
            }}"#,
            spoilt(noise)
        ));
        assert!(!run.err.contains("dominated"), "{}", run.err);
    }
}

#[test]
fn a_gaussian_fit_names_the_points_that_dominate_it() {
    // The errors at 101 and 150 are too small to dominate.
    for options in ["", ", #{ subset: 0..200 }"] {
        let run = check(&format!("{} assert(gp(k).fit(data{options}).outliers.len == 6);", spoilt(0.01)));
        let named = if options.is_empty() { "[3, 40, 77, 188, 222, 249]" } else { "[3, 40, 77, 188]" };
        assert!(run.err.contains("dominated by") && run.err.contains(named), "{}", run.err);
    }
    assert!(
        !check(&format!("{} gp(k).fit(data, #{{ check_outliers: false }});", spoilt(0.01))).err.contains("dominated")
    );
}

#[test]
fn the_weights_are_the_fixed_point_of_the_dense_formulas() {
    check(&format!(
        r#"{}
        let few = data.subset(0..50);
        let k = div_free(rbf(#{{ lengthscale: 1, variance: 2 }}));
        let at_noise = |noise| gp(k, #{{ noise: noise, likelihood: student_t(#{{ dof: 3 }}) }}).condition(few);
        let post = at_noise.call(0.05);
        let weights = post.weights.to_array();
        let gaussian = gp(k, #{{ noise: 0 }}).condition(dataset(few.x, few.y, #{{ noise: weights.map(|w| 0.05 / w) }}));
        close(post.predict(at).mean, gaussian.predict(at).mean, 1e-9);
        let pred = gaussian.predict(few.x);
        let squares = vector(((few.y - pred.mean) ** 2 + pred.variance) * ones(2)).to_array();
        close(weights, squares.map(|square| 5 / (3 + square / 0.05)), 1e-2);
        close(post.gradient.noise, (at_noise.call(0.0505).objective - at_noise.call(0.0495).objective) / 0.001, 2e-2);

        // With many degrees of freedom, the bound is the Gaussian likelihood.
        let mild = clean.subset(0..50);
        let nearly = gp(k, #{{ noise: 0.5, likelihood: student_t(#{{ dof: 1e6 }}) }}).condition(mild);
        close(nearly.objective, gp(k, #{{ noise: 0.5 }}).condition(mild).objective, 1e-4);"#,
        spoilt(0.01)
    ));
}

#[test]
fn a_student_t_posterior_is_saved_updated_and_served_by_other_methods() {
    check(&format!(
        r#"{}
        let post = model.fit(data);
        post.save("m.egp");
        let loaded = load("m.egp");
        assert(loaded.weights == post.weights && loaded.predict(at).sd == post.predict(at).sd);
        assert(loaded.objective == post.objective && loaded.outliers == bad);
        assert(loaded.update(dataset([[1, 1]], [[9, 9]])).outliers == [3, 40, 77, 101, 150, 188, 222, 249, 250]);
        for method in [pcg(), svgp(#{{ inducing: 20 }}), rff(), dtc(#{{ inducing: 20 }})] {{
            assert(post.condition(data, method).outliers == bad, `${{method}}`);
        }}
        assert(gp(k).condition(clean).weights == ());
        fails(|| model.fit(data, svgp()), "fit with vfe");
        fails(|| model.fit(data, #{{ objective: "loo" }}), "for Gaussian noise");
        fails(|| gp(k, #{{ noise: 0, likelihood: student_t() }}).condition(data), "noise above 0");
        fails(|| student_t(#{{ dof: 0 }}), "dof");"#,
        spoilt(0.01)
    ));
}

#[test]
fn one_bad_force_costs_only_that_atom() {
    check(
        r#"
        let bonds = linspace(0.7, 1.3, 30);
        let x = columns([zeros(30, 5), bonds]);
        let forces = columns([zeros(30, 2), sin(4 * bonds), zeros(30, 2), -sin(4 * bonds)]);
        // One atom's force is spoilt at the first geometry, where only the other atom tells the true one.
        let labels = dataset(x, forces + outer(eye(30)[0], 5 * eye(6)[2]), #{ species: ["H", "F"], of: "forces" });
        let k = matern52(#{ lengthscale: 0.05, variance: 1 }).on(inverse_distances());
        let post = gp(k, #{ noise: 1e-4, likelihood: student_t() }).condition(labels);
        assert(post.outliers == [0]);
        close(post.predict(labels).mean[0], forces[0], 1e-2);"#,
    );
}
