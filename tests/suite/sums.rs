//! Weighted sums of a prediction's points, averages, and several parts at once.

use crate::support::check;

const DENSE: &str = r#"
fn sums_hold(pred, weights) {
    let sums = pred.combine(weights);
    let columns = pred.mean.cols;
    let map = kron(weights, eye(columns));
    let expected = map * pred.cov * transpose(map);
    close(sums.mean, weights * pred.mean, 1e-13);
    close(sums.cov, expected, 1e-5);
    close(sums.variance, diag(expected), 1e-5);
    close(sums.block(1), expected[columns..2 * columns].col(columns..2 * columns), 1e-5);
    close(sums.combine([1, -1, 0]).cov, pred.combine(weights[0] - weights[1]).cov, 1e-5);
}"#;

#[test]
fn sums_equal_the_dense_formula() {
    check(&format!(
        r#"let x = normal(30, 2, #{{ seed: 0 }});
        let data = dataset(x, sin(x));
        let at = 1.5 * normal(6, 2, #{{ seed: 1 }});
        let weights = matrix([[1, -1, 0, 0, 0, 0], [0, 2, 0, 0, 3, 0], [1, 1, 1, 1, 1, 1]]);
        let z = #{{ inducing: x[0..10] }};
        for noise in [1e-10, 0.05] {{
            for k in [matern52(), fundamental(polar_section(), diagonal([matern52(), matern32()])), div_free(matern52()) + curl_free(rbf())] {{
                for method in [exact(), pcg(), sor(z), fitc(z), svgp(z)] {{
                    let post = gp(k, #{{ noise: noise }}).condition(data, method);
                    sums_hold(post.predict(at), weights);
                    sums_hold(post.predict(at, #{{ of: "curl" }}), weights);
                }}
            }}
        }}
        let post = gp(matern52(), #{{ noise: 0.05, trend: "linear" }}).condition(data);
        let pred = post.predict(dataset(at, at, #{{ noise: 0.1 }}));
        sums_hold(pred, weights);
        close(pred.combine([2, 0, -1, 0, 0, 0]).error ** 2, pred.combine([2, 0, -1, 0, 0, 0]).variance + 5 * 0.15, 1e-9);
        close(pred.combine(eye(6)).interval(0.9).low, pred.interval(0.9).low, 1e-12);
        close(nlpd(pred.combine(eye(6)), at), nlpd(pred, at), 1e-12);
        assert(pred.combine(zeros(6)).error == [[0, 0]] && pred.combine(weights).sample().rows == 3);
        let many = post.predict(normal(700, 2, #{{ seed: 2 }}));
        close(many.combine(eye(700)).variance, many.variance, 1e-12);
        let twice = post.predict(many.x).combine(stack([eye(700), 2 * eye(700)]));
        close(twice.variance, stack([many.variance, 4 * many.variance]), 1e-12);
        fails(|| pred.combine([1, 2]), "weights");
        fails(|| post.loo().combine(ones(30)), "no joint law");
        fails(|| log_score(pred.combine(weights), zeros(3, 2)), "share their noise");
        {DENSE}"#
    ));
}

#[test]
fn sums_of_structures_and_of_their_atoms() {
    check(&format!(
        r#"let all = bundled("clusters", #{{ target: "energy" }});
        let k = atomwise(environments(#{{ cutoff: 3, radial: 2, angular: 1 }}), rbf());
        let post = gp(k, #{{ noise: 0.01, trend: "elements" }}).condition(all.subset([0, 5, 40, 50, 120, 125, 300]), dtc(#{{ inducing: 12 }}));
        for frames in [[1, 41, 121], [1, 2, 3]] {{
            for of in ["value", "forces"] {{
                let pred = post.predict(all.subset(frames), #{{ of: of }});
                sums_hold(pred, normal(3, pred.len, #{{ seed: 0 }}));
            }}
        }}
        {DENSE}"#
    ));
}

#[test]
fn averages_and_arrays_of_parts() {
    check(
        r#"let x = normal(30, 2, #{ seed: 0 });
        let post = gp(rbf() + matern32() + linear(), #{ noise: 0.01 }).condition(dataset(x, sin(x)));
        let at = x[0..2] * 0.9;
        let slope = post.predict(at, #{ of: average([[1e-3, 0], [-1e-3, 0]], [500, -500]), part: [0, 2] });
        let expected = post.predict(at, #{ of: |u, x| u.jacobian.col(0), part: [2, 0] });
        close(slope.mean, expected.mean, 1e-5);
        close(slope.cov, expected.cov, 1e-5);
        assert(slope.x == at);
        close(post.predict(at, #{ part: [0, 1, 2] }).cov, post.predict(at).cov, 1e-10);
        close(post.predict(at, #{ part: [0, 2] }).mean, post.predict(at).mean - post.predict(at, #{ part: 1 }).mean, 1e-12);
        close(post.predict(at, #{ of: average([[0, 0], [0, 1]]) }).mean, (post.predict(at).mean + post.predict(at + [0, 1]).mean) / 2, 1e-13);
        fails(|| post.predict(at, #{ part: [1, 1] }), "twice");
        fails(|| post.predict(at, #{ of: average([1, 2, 3]) }), "offsets have 1 coordinate");
        fails(|| dataset(x, x, #{ of: average([[0, 0]]) }), "not observed");"#,
    );
}

/// The kernel is too smooth for the field, so its own error bars are far too narrow.
#[test]
fn calibrated_differences_cover() {
    check(
        r#"let field = |x| abs(x.col(0)) + sin(3 * x.col(1));
        let x = uniform(1300, 2, #{ low: -1, seed: 0 });
        let parts = dataset(x, field.call(x)).split(#{ test: 1000, seed: 1 });
        let test = parts.test;
        let pairs = eye(1000)[0..500] - eye(1000)[500..];
        let truth = pairs * test.y;
        let model = gp(rbf(#{ lengthscale: 0.6 }), #{ noise: 1e-5 });
        let z = #{ inducing: pivoted(60) };
        for method in [exact(), dtc(z), svgp(z)] {
            let post = model.condition(parts.train, method);
            assert(coverage(post.predict(test).combine(pairs), truth) < 0.7);
            let held_out = uniform(400, 2, #{ low: -1, seed: 2 });
            for calibrated in [post.calibrate(), post.calibrate(#{ block: 5 }), post.calibrate(dataset(held_out, field.call(held_out)))] {
                let pred = calibrated.predict(test);
                let shares = coverage(pred.combine(pairs), truth, #{ level: [0.5, 0.95] });
                assert(abs(shares[0] - 0.5) < 0.12 && abs(shares[1] - 0.95) < 0.04, `${method}: ${shares}`);
                close(pred.combine(627 * pairs[0..3]).error, 627 * pred.combine(pairs[0..3]).error, 1e-6);
                close(pred.combine(eye(1000)[0..3]).error, pred.error[0..3], 1e-6);
            }
        }"#,
    );
}
