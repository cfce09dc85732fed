//! Predictions at many points by block conjugate gradients, and at single points from kept features.

use crate::support::check;

#[test]
fn block_conjugate_gradients_give_the_dense_covariance_at_repeated_and_turned_points() {
    check(
        r#"
        let all = bundled("nmf").subset(340, #{ seed: 1 });
        let train = all.subset(0..300);
        let turn = matrix([[0.6, -0.8, 0], [0.8, 0.6, 0], [0, 0, 1]]);
        let points = all.x[290..340].to_array();
        for i in 10..20 {
            points.append([points[i], vector(reshape(points[i], 9, 3) * turn).to_array()]);
        }
        let at = matrix(points);
        for noise in [0.05, 1e-6, 1e-10] { for rank in [0, 20, 100, 150] {
            let model = gp(fundamental(molecular_section(), matern52(#{ lengthscale: 3, variance: 1 })), #{ noise: noise });
            let dense = model.condition(train, exact()).predict(at);
            let post = model.condition(train, pcg(#{ rank: rank, max_iterations: 5000 }));
            let pred = post.predict(at);
            let sizes = sqrt(vector(dense.variance) + noise);
            let error = max(abs(vector(pred.cov - dense.cov)) / vector(outer(sizes, sizes)));
            // The dense covariance is itself only good to about 1e-14.
            let tolerance = 2e-6 + 1e-14 / noise;
            assert(error < tolerance && min(pred.variance) >= 0, `noise ${noise}, rank ${rank}: ${error}`);
            close(post.predict(at[12..13]).variance[0], pred.variance[12], tolerance * (1 + noise / pred.variance[12][0]));
        } }"#,
    );
}

/// The second prediction has so many points that its variances come from a dense factor.
#[test]
fn pcg_gives_one_variance_whether_few_or_many_points_are_asked_for() {
    check(
        r#"
        let all = bundled("nmf").subset(900, #{ seed: 1 });
        for noise in [0.05, 1e-10] {
            let model = gp(fundamental(molecular_section(), rbf(#{ lengthscale: 5, variance: 4 })), #{ noise: noise });
            let post = model.condition(all.subset(0..800), pcg(#{ max_iterations: 5000 }));
            let few = post.predict(all.x[800..810]).variance;
            let many = post.predict(all.x[800..900]).variance[0..10];
            assert(max(abs(few - many) / (many + noise)) < 1e-5, `${few} and ${many}`);
        }"#,
    );
}

#[test]
fn a_variance_far_below_the_prior_keeps_its_digits_alone_and_in_a_batch() {
    check(
        r#"
        let all = bundled("nmf").subset(820, #{ seed: 1 });
        let at = all.x[800..820];
        for noise in [1e-6, 1e-10] {
            let model = gp(fundamental(molecular_section(), rbf(#{ lengthscale: 5, variance: 4 })), #{ noise: noise });
            let dense = model.condition(all.subset(0..800), exact()).predict(at).variance;
            let post = model.condition(all.subset(0..800), pcg(#{ rank: 350, max_iterations: 5000 }));
            for found in [post.predict(at).variance[3][0], post.predict(at[3..4]).variance[0][0]] {
                assert(abs(found - dense[3][0]) < 2e-7 * (dense[3][0] + noise) + 5e-14, `${found} and ${dense[3][0]}`);
            }
        }"#,
    );
}

/// Pivots take only some rows of a point here, and the rows have different noises.
#[test]
fn eliminating_rows_gives_the_dense_covariance_of_mixed_data() {
    check(
        r#"
        let x = uniform(90, 2, #{ low: -3, high: 3, seed: 1 });
        let values = dataset(x[0..60], sin(x[0..60]));
        let curls = dataset(x[40..90], cos(x[40..90]) * ones(2), #{ of: "curl" });
        let at = stack([x[0..5], uniform(25, 2, #{ low: -3, high: 3, seed: 2 })]);
        for noise in [0.05, 1e-6, 1e-10] { for of in ["value", "jacobian"] {
            let model = gp(div_free(rbf(#{ lengthscale: 0.6, variance: 1 })), #{ noise: [noise, 3 * noise] });
            let dense = model.condition([values, curls], exact()).predict(at, #{ of: of });
            let method = pcg(#{ rank: 40, max_iterations: 20000, tolerance: 1e-6 });
            let pred = model.condition([values, curls], method).predict(at, #{ of: of });
            let sizes = sqrt(vector(dense.variance) + noise);
            let error = max(abs(vector(pred.cov - dense.cov)) / vector(outer(sizes, sizes)));
            assert(error < 1e-5 + 1e-13 / noise && min(pred.variance) >= 0, `noise ${noise}, ${of}: ${error}`);
        } }"#,
    );
}

#[test]
fn a_single_point_is_predicted_as_in_a_batch_whatever_was_predicted_before() {
    check(
        r#"
        let x = normal(40, 2, #{ seed: 1 });
        let at = normal(30, 2, #{ seed: 2 });
        for lift in [|k| k, |k| haar(so2(), k, #{ nodes: 5 }), |k| fundamental(polar_section(), k), |k| div_free(k)] {
            let model = gp(lift.call(rbf(#{ lengthscale: 1, variance: 1 })), #{ noise: 1e-3, mean: |x| x / 3 });
            let first = model.condition(dataset(x, sin(x)));
            // These share the kernel's function, with other points or with other parameters.
            let posts = [first, first.condition(dataset(x + 0.1, sin(x))), first.fit(first.data, #{ optimizer: adam(#{ steps: 3 }) })];
            for of in ["value", "jacobian"] { for i in 0..2 { for post in posts {
                let batch = post.predict(at, #{ of: of });
                let single = post.predict(at[i..i + 1], #{ of: of });
                close(single.mean[0], batch.mean[i], 1e-9);
                close(single.sd[0], batch.sd[i], 1e-8);
            } } }
        }"#,
    );
}

#[test]
fn thousands_of_derivatives_beside_values_give_the_posterior_of_conjugate_gradients() {
    check(
        r#"let x = uniform(1600, 2, #{ low: -2, high: 2, seed: 1 });
        let values = dataset(x[0..50], sin(x[0..50]) * ones(2));
        let slopes = dataset(x, cos(x) + normal(1600, 2, #{ sd: 0.2, seed: 2 }), #{ of: "jacobian" });
        let model = gp(rbf(#{ lengthscale: 0.7, variance: 1 }), #{ noise: 0.05 });
        let found = [exact(), pcg(#{ tolerance: 1e-10 })].map(|method| model.condition([values, slopes], method).predict(x[0..9] / 2));
        close(found[0].mean, found[1].mean, 1e-7);
        close(found[0].variance, found[1].variance, 1e-7);"#,
    );
}

#[test]
fn a_product_through_the_bases_is_that_with_the_gram_matrix() {
    check(
        r#"
        let charges = atomic_charges(matern52(#{ lengthscale: 3, variance: 2 }).on(log_distances()));
        let turns = atom_permutations([[1, 2, 0, 3]]);
        let cases = [
            [reynolds(turns, charges), 12],
            [reynolds(turns, charges) + 0.5 * atomic_charges(rbf().on(inverse_distances())), 12],
            [charges, 42],
            [equivariant_basis(|x| [[x[0], -x[1], 1 + x[0]], [x[1], x[0], x[1] ** 2]], rbf()), 2],
        ];
        for own in cases {
            let x = normal(450, own[1], #{ seed: 1 });
            let gram = own[0].gram(x);
            let v = normal(450, idiv(gram.rows, 450), #{ seed: 2 });
            close(vector(own[0].multiply(x, v)), gram * vector(v), 1e-12);
        }"#,
    );
}
