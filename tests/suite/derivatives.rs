//! Predictions and samples of linear functions of the field, and of one term of a sum.

use crate::support::{Folder, check, refused};

/// Each quantity of a field with `p` outputs in the plane, as a matrix that takes the field on a stencil of
/// 3 x 3 points to its central differences.
const DIFFERENCES: &str = r#"
    fn stencil(points, h) {
        stack(points.to_array().map(|point| grid([-h, 0, h], [-h, 0, h]) + point))
    }
    fn difference(p, output, by, h) {
        let nodes = grid([-1, 0, 1], [-1, 0, 1]);
        let row = [];
        for node in nodes.to_array() {
            let weight = 1;
            for axis in 0..2 {
                let order = by.filter(|own| own == axis).len;
                weight *= [1 - abs(node[axis]), node[axis] / (2 * h), (3 * abs(node[axis]) - 2) / h ** 2][order];
            }
            for r in 0..p { row.push(if r == output { weight } else { 0 }); }
        }
        vector(row)
    }
    fn differences(of, p, point, h) {
        let d = |output, by| difference(p, output, by, h);
        let rows = [];
        for r in 0..p {
            if of == "jacobian" { rows.append([d.call(r, [0]), d.call(r, [1])]); }
            if of == "forces" { rows.append([-d.call(r, [0]), -d.call(r, [1])]); }
            if of == "hessian" { rows.append([[0, 0], [0, 1], [1, 0], [1, 1]].map(|by| d.call(r, by))); }
            if of == "laplacian" { rows.push(d.call(r, [0, 0]) + d.call(r, [1, 1])); }
        }
        if of == "divergence" { rows.push(d.call(0, [0]) + d.call(1, [1])); }
        if of == "curl" { rows.push(d.call(1, [0]) - d.call(0, [1])); }
        if of == "closure" { rows.append([point[0] * d.call(0, [1]) - 2 * d.call(p - 1, []), sin(point[1]) * d.call(p - 1, [0, 1])]); }
        matrix(rows)
    }
    // Compares the mean and the joint covariance at two points with differences of those of the values.
    fn compare(post, of, at, part, tolerance, what) {
        let h = 0.004;
        let values = post.predict(stencil(at, h), #{ part: part });
        let p = values.mean.cols;
        let blocks = [0, 1].map(|i| differences(of, p, at[i], h));
        let zero = 0 * blocks[0];
        let d = stack([columns([blocks[0], zero]), columns([zero, blocks[1]])]);
        let own = |u, x| [x[0] * u.jacobian[0][1] - 2 * u.value[p - 1], sin(x[1]) * u.hessian[p - 1][0][1]];
        let pred = post.predict(at, #{ of: if of == "closure" { own } else { of }, part: part });
        let mean = d * vector(values.mean);
        let cov = d * values.cov * transpose(d);
        assert(gap(pred.mean, mean) < tolerance * (1 + max(abs(mean))), `${what}: the mean of ${of} is off by ${gap(pred.mean, mean)}`);
        assert(gap(pred.cov, cov) < tolerance * (1 + max(abs(cov))), `${what}: the covariance of ${of} is off by ${gap(pred.cov, cov)}`);
        close(vector(pred.variance) + 1, diag(pred.cov) + 1, 1e-9, what);
    }
    let x = uniform(25, 2, #{ low: -2, high: 2, seed: 1 });
    let data = dataset(x, sin(x) + 0.3 * cos(x * [[0, 1], [1, 0]]));
    let at = matrix([[0.9, 0.4], [-0.5, 1.1]]);
    let base = |l| rbf(#{ lengthscale: l, variance: 1 });
    let all = ["jacobian", "forces", "hessian", "laplacian", "divergence", "curl", "closure"];"#;

#[test]
fn every_construction_agrees_with_finite_differences() {
    check(&format!(
        r#"{DIFFERENCES}
        let k = base.call(1.2);
        let kernels = [
            k, diagonal([k, base.call([1, 2])]), coregional(k, [[1, 0.5], [0.5, 2]]), k.on(|x| [x[0] + x[1] ** 2 / 4, x[1]]),
            fundamental(polar_section(), k), fundamental(polar_section(), diagonal([k, base.call(2)])),
            fundamental(sector_section(cyclic(3)), k), reynolds(dihedral(3), k), haar(so2(), k, #{{ nodes: 12 }}),
            equivariant_basis(|x| [[x[0], -x[1]], [x[1], x[0]]], k.on(|x| norm(x))),
            curl_free(base.call(2)) + div_free(base.call(1.5)), rational_quadratic() * periodic(#{{ period: 9 }}),
        ];
        for k in kernels {{
            let post = gp(k, #{{ noise: 0.05, mean: |x| [x[0] * x[1], sin(x[0])] }}).condition(data);
            for of in all {{ compare(post, of, at, (), 2e-3, k); }}
        }}"#
    ));
}

#[test]
fn every_method_agrees_with_finite_differences_also_after_loading() {
    check(&format!(
        r#"{DIFFERENCES}
        let z = #{{ inducing: x[0..7] }};
        let methods = [exact(), pcg(#{{ tolerance: 1e-11 }}), sod(#{{ subset: 15 }}), sor(z), dtc(z), fitc(z), pitc(z), vfe(z), svgp(z),
            rff(#{{ features: 40 }}), ski(#{{ grid: 30, tolerance: 1e-11 }})];
        for k in [fundamental(polar_section(), base.call(1.2) + base.call(3)), curl_free(base.call(2)) + div_free(base.call(1.5))] {{
            for method in methods {{
                gp(k, #{{ noise: 0.05 }}).condition(data, method).save("model.egp");
                let post = load("model.egp");
                for of in all {{ compare(post, of, at, (), 2e-3, method); }}
                compare(post, "jacobian", at, 1, 2e-3, method);
                let parts = [0, 1].map(|part| post.predict(at, #{{ part: part }}).mean);
                close(parts[0] + parts[1], post.predict(at).mean, 1e-9, method);
            }}
        }}"#
    ));
}

#[test]
fn the_rbf_kernel_has_its_closed_form() {
    check(
        r#"let t = vector([-1, 0, 0.4, 1.5]);
        let s = vector([0, 0.7]);
        // The n-th derivative of exp(-r² / 2) is that function times a Hermite polynomial.
        let slope = |n, r| exp(-r ** 2 / 2) * [1, -r, r ** 2 - 1, 3 * r - r ** 3, r ** 4 - 6 * r ** 2 + 3][n];
        let gram = |a, m, b, n| matrix(a.to_array().map(|x| b.to_array().map(|y| 2 * (-1) ** n * slope.call(m + n, (x - y) / 0.8) / 0.8 ** (m + n))));
        for noise in [0.05, 1e-10] { for (observed, m) in ["value", "jacobian", "hessian"] { for (wanted, n) in ["value", "jacobian", "laplacian"] {
            let post = gp(rbf(#{ lengthscale: 0.8, variance: 2 }), #{ noise: noise }).condition(dataset(t, cos(t), #{ of: observed }));
            let sigma = gram.call(t, m, t, m) + noise * eye(4);
            let weights = solve(sigma, gram.call(t, m, s, n));
            let pred = post.predict(s, #{ of: wanted });
            close(pred.mean, cos(t) * weights, 1e-10);
            assert(gap(pred.cov, gram.call(s, n, s, n) - gram.call(s, n, t, m) * weights) < 1e-10);
            close(post.objective, -(dot(cos(t), solve(sigma, cos(t))) + log(det(2 * PI * sigma))) / 2, 1e-10);
        } } }"#,
    );
}

#[test]
fn a_part_has_the_covariance_of_its_own_term() {
    check(&format!(
        r#"{DIFFERENCES}
        let terms = [curl_free(base.call(2)), div_free(base.call(1.5)), 0.1 * diagonal([base.call(1), base.call(3)])];
        let k = terms[0] + terms[1] + terms[2];
        let post = gp(k, #{{ noise: 0.05, mean: 1 }}).condition(data);
        for (term, part) in terms {{
            let weights = solve(k.gram(x) + 0.05 * eye(50), term.gram(x, at));
            let pred = post.predict(at, #{{ part: part }});
            close(pred.mean, vector(data.y - 1) * weights, 1e-10);
            close(pred.error, pred.sd, 1e-10);
            close(pred.cov, term.gram(at) - term.gram(at, x) * weights, 1e-10);
        }}
        let of_eddies = post.predict(x, #{{ of: "divergence", part: 1 }});
        assert(max(abs(of_eddies.mean)) < 1e-12 && max(of_eddies.variance) < 1e-12);
        fails(|| post.predict(at, #{{ part: 3 }}), "must be below 3");
        fails(|| gp(rbf()).condition(data).predict(at, #{{ part: 0 }}), "a kernel that is a sum");"#
    ));
}

#[test]
fn derivatives_of_an_equivariant_posterior_are_equivariant() {
    check(&format!(
        r#"{DIFFERENCES}
        let g = rotation(2 * PI / 3);
        let jacobians = dataset(x[0..5], normal(5, 4), #{{ of: "jacobian" }});
        for k in [fundamental(polar_section(), matern52()), reynolds(cyclic(3), rbf())] {{ for noise in [0.05, 1e-10] {{
            let post = gp(k, #{{ noise: noise }}).condition([data.subset(5..12), jacobians]);
            let turned = |of| [post.predict(at[0], #{{ of: of }}), post.predict(g * at[0], #{{ of: of }})];
            let jacobian = turned.call("jacobian");
            close(jacobian[1].mean, g * reshape(jacobian[0].mean, 2, 2) * transpose(g), 1e-6);
            let laplacian = turned.call("laplacian");
            close(laplacian[1].block(0), g * laplacian[0].block(0) * transpose(g), 1e-6);
            let curl = turned.call("curl");
            close([curl[1].mean[0][0], curl[1].sd[0][0]], [curl[0].mean[0][0], curl[0].sd[0][0]], 1e-6);
        }} }}"#
    ));
}

#[test]
fn samples_have_the_law_of_their_quantity() {
    check(&format!(
        r#"{DIFFERENCES}
        let model = gp(fundamental(polar_section(), base.call(1)), #{{ noise: 0.05, mean: |x| x }});
        let post = model.condition(data);
        let draws = matrix(post.sample(at, #{{ of: "jacobian", count: 4000, seed: 1 }}).map(|draw| vector(draw)));
        let pred = post.predict(at, #{{ of: "jacobian" }});
        let centred = draws - vector(pred.mean);
        assert(max(abs(column_means(centred))) < 0.06 * max(pred.sd));
        close(transpose(centred) * centred / 4000, pred.cov, 0.08);
        let prior = model.sample(at, #{{ of: "divergence", count: 2000, seed: 1 }});
        close(column_means(matrix(prior.map(|draw| vector(draw)))), [2, 2], 0.06);
        assert(max(abs(gp(div_free(rbf())).sample(x, #{{ of: "divergence" }}))) < 1e-6);"#
    ));
}

#[test]
fn models_of_format_1_give_derivatives() {
    for name in ["exact", "vfe", "rff", "ski", "pcg"] {
        let file = crate::support::project(&format!("tests/samples/models-1/{name}.egp"));
        check(&format!(r#"{DIFFERENCES} compare(load("{}"), "jacobian", at, (), 2e-3, "{name}");"#, file.display()));
    }
}

#[test]
fn an_ions_dipole_derivatives_sum_to_its_charge() {
    check(
        r#"let x = normal(30, 12, #{ sd: 0.05, seed: 1 }) + vector([0, 0, 0.1, 0.94, 0, -0.2, -0.47, 0.81, -0.2, -0.47, -0.81, -0.2]);
        let y = x * stack([-0.35 * eye(3), 0.45 * eye(3), 0.45 * eye(3), 0.45 * eye(3)]);
        let post = dipole_gp(dataset(x, y, #{ species: ["O", "H", "H", "H"] }), #{ charge: 1, unit: "e_angstrom" });
        let jacobian = reshape(post.predict(x[3] * 1.02, #{ of: "jacobian" }).mean, 3, 12);
        close(jacobian * stack([eye(3), eye(3), eye(3), eye(3)]), eye(3), 1e-7);"#,
    );
}

#[test]
fn what_has_no_derivative_says_so() {
    let post = |k: &str| format!("let t = linspace(0, 3, 9); let post = gp({k}).condition(dataset(t, sin(t)));");
    refused(&format!(r#"{} post.predict(t, #{{ of: "jacobian" }})"#, post("matern12()")), &["too rough"]);
    refused(&format!(r#"{} post.predict(t, #{{ of: "hessian" }})"#, post("matern32()")), &["too rough", "matern52"]);
    refused(r#"gp(matern12()).fit(dataset([1, 2], [1, 2], #{ of: "forces" }))"#, &["too rough"]);
    check(&format!(r#"{} post.predict(t, #{{ of: "jacobian", part: 1 }}).sd"#, post("matern12() + rbf()")));
    let polar = "let x = normal(9, 2); let post = gp(fundamental(polar_section(), rbf())).condition(dataset(x, x));";
    let warnings =
        |at: &str| Folder::new().run(&format!(r#"{polar} post.predict({at}, #{{ of: "curl" }}).mean"#)).ok().err;
    assert!(warnings("[[1, 0], [0, 0]]").contains("no derivative at point 1"));
    assert_eq!(warnings("[[1, 0], [-1, 0], [0, 1e-3]]"), "");
}

#[test]
fn a_closure_must_be_linear_and_a_name_must_suit_the_field() {
    check(
        r#"let x = normal(9, 2);
        let post = gp(rbf()).condition(dataset(x, x.col(0)));
        for of in [|u, x| u.value ** 2, |u, x| u.value + 1, |u, x| abs(u.jacobian[0]), |u, x| u.value + floor(u.value), |u, x| x[0] / u.value,
            |u, x| u.value * u.hessian[0][0], |u, x| select(gt(u.value, 0), u.value, 0), |u, x| x[0]] {
            fails(|| post.predict(x, #{ of: of }), "not linear");
        }
        let slope = post.predict(x, #{ of: "jacobian" }).mean;
        close(post.predict(x, #{ of: |u, x| select(gt(x[0], 0), dot(x, u.jacobian) / 2, 0) }).mean,
            times(gt(x.col(0), 0), times(x, slope) * [0.5, 0.5]), 1e-9);
        fails(|| post.predict(x, #{ of: "divergence" }), "an output for each of the 2 coordinates");
        fails(|| post.predict(x, #{ of: "jacobain" }), "did you mean `jacobian`");
        fails(|| post.predict([0, 0], #{ of: |u, x| u.value / x[0] }), "NaN or infinite at point 0");"#,
    );
}
