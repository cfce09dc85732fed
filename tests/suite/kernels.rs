//! Base kernels against their formulas, and the symmetry of every construction.

use crate::support::{check, refused};

#[test]
fn base_kernels_match_their_formulas_and_pass_their_checks() {
    check(
        r#"let o = #{ lengthscale: [0.7, 1.3], variance: 2 };
        let cases = [
            [rbf(o), |r, a, b| exp(-r * r / 2)],
            [matern12(o), |r, a, b| exp(-r)],
            [matern32(o), |r, a, b| (1 + sqrt(3) * r) * exp(-sqrt(3) * r)],
            [matern52(o), |r, a, b| (1 + sqrt(5) * r + 5 * r * r / 3) * exp(-sqrt(5) * r)],
            [rational_quadratic(o + #{ alpha: 1.5 }), |r, a, b| (1 + r * r / 3) ** -1.5],
            [periodic(o + #{ period: 2 }), |r, a, b| exp(-2 * (sin(PI * (a[0] - b[0]) / 2) ** 2 / 0.49 + sin(PI * (a[1] - b[1]) / 2) ** 2 / 1.69))],
            [linear(o + #{ offset: 0.5 }), |r, a, b| 0.5 + a[0] * b[0] / 0.49 + a[1] * b[1] / 1.69],
            [polynomial(o + #{ degree: 3 }), |r, a, b| (1 + a[0] * b[0] / 0.49 + a[1] * b[1] / 1.69) ** 3],
        ];
        let x = normal(71, 2);
        for entry in cases {
            let gram = entry[0].gram(x);
            for i in [0, 5, 70] {
                close(gram[i], to_array(x).map(|b| 2 * entry[1].call(norm((x[i] - b) / [0.7, 1.3]), x[i], b)), 1e-13, entry[0]);
            }
            let report = check_kernel(entry[0], x);
            assert(report.ok, report);
        }"#,
    );
}

#[test]
fn the_product_matches_the_gram_matrix() {
    check(
        "let x = normal(533, 2);
        for k in [fundamental(polar_section(), matern32()), curl_free(rbf()), reynolds(cyclic(3), diagonal([rbf(), linear()]))] {
            let v = normal(533, 2);
            close(k.multiply(x, v), k.gram(x) * vector(v), 1e-13, k);
        }
        for columns in [1, 40] { let v = normal(533, columns); close(rbf().multiply(x, v), rbf().gram(x) * v, 1e-13); }",
    );
}

#[test]
fn close_points_far_from_the_origin_keep_their_distance() {
    check(
        "close(matern12(#{ lengthscale: 2 ** -20 }).gram([[1e6, 1e6], [1e6 + 2 ** -20, 1e6]])[0][1], exp(-1), 1e-14)",
    );
}

/// ρ is written out here, so that it does not rest on the engine's own.
#[test]
fn constructions_are_equivariant_in_each_argument() {
    check(
        r#"fn turn(g) { if g.rows == 4 { transpose(transpose(g[0..3])[0..3]) } else { g } }
        fn kron(a, b) {
            let m = zeros(a.rows * b.rows, a.rows * b.rows);
            for i in 0..m.rows { for j in 0..m.rows { m[i][j] = a[idiv(i, b.rows)][idiv(j, b.rows)] * b[i % b.rows][j % b.rows]; } }
            m
        }
        let ard = rbf(#{ lengthscale: [1, 2] });
        let mixed = coregional(matern52(#{ lengthscale: 3 }), [[2, 1, 0], [1, 2, 0], [0, 0, 1]]);
        let invariant = rbf().on(inverse_distances());
        let swaps = atom_permutations([[1, 2, 0, 3], [1, 0, 2, 3]]);
        let cube = finite_group([[[0, -1, 0], [1, 0, 0], [0, 0, 1]], [[0, 0, 1], [1, 0, 0], [0, 1, 0]], -eye(3)]);
        let upright = section(so2(), |x| [[x[1], -x[0]], [x[0], x[1]]] / norm(x));
        let vec = |g| turn(g);
        let cases = [
            [fundamental(polar_section(), diagonal([rbf(), matern32()])), so2(), 2, vec, 1e-10],
            [fundamental(upright, ard), so2(), 2, vec, 1e-10],
            [fundamental(polar_section(), ard, #{ output: |g| g * g }), so2(), 2, |g| g * g, 1e-10],
            [fundamental(sector_section(dihedral(5)), ard), dihedral(5), 2, vec, 1e-10],
            [fundamental(sector_section(cube), mixed, #{ output: "pseudovector" }), cube, 3, |g| det(g) * g, 1e-10],
            [fundamental(molecular_section(), mixed), se3(), 12, vec, 1e-10],
            [fundamental(molecular_section(), rbf(#{ lengthscale: 3 }), #{ output: "tensor" }), se3(), 9, |g| kron(turn(g), turn(g)), 1e-10],
            [fundamental(molecular_section(), rbf(#{ lengthscale: 3 }), #{ output: "atom_vectors" }), se3(), 9, |g| kron(eye(3), turn(g)), 1e-10],
            [fundamental(eckart_section(normal(4, 3)), mixed), se3(), 12, vec, 1e-10],
            [reynolds(cyclic(3), ard), cyclic(3), 2, vec, 1e-10],
            [reynolds(dihedral(4), rbf(), #{ output: "scalar" }), dihedral(4), 2, |g| eye(1), 1e-10],
            [reynolds(cube, mixed), cube, 3, vec, 1e-10],
            [reynolds(swaps, rbf(#{ lengthscale: 3 }), #{ output: "atom_scalars" }), swaps, 12, |g| eye(4)[g], 1e-10],
            [reynolds(swaps, fundamental(molecular_section(), mixed)), swaps, 12, |g| eye(3), 1e-10],
            [reynolds(swaps, atomic_charges(invariant)), swaps, 12, |g| eye(3), 1e-10],
            [reynolds(swaps, atomic_charges(invariant)), e3(), 12, vec, 1e-10],
            [haar(so2(), ard, #{ nodes: 48 }), so2(), 2, vec, 1e-9],
            [haar(o2(), rbf()), o2(), 2, vec, 1e-9],
            [haar(so3(), rbf(#{ lengthscale: 2 }), #{ nodes: 4000 }), so3(), 3, vec, 1e-6],
            [haar(o3(), rbf(#{ lengthscale: 2 }), #{ nodes: 8000 }), o3(), 3, vec, 1e-6],
            [equivariant_basis(|x| [[x[0], -x[1]], [x[1], x[0]]], rbf().on(|x| norm(x))), so2(), 2, vec, 1e-10],
            [div_free(rbf().on(|x| dot(x, x))), so2(), 2, vec, 1e-10],
            [curl_free(invariant), e3(), 9, |g| kron(eye(3), turn(g)), 1e-10],
            [curl_free(fundamental(polar_section(), matern52(), #{ output: "scalar" })), so2(), 2, vec, 1e-10],
        ];
        for entry in cases {
            let k = entry[0];
            let group = entry[1];
            for seed in 0..5 {
                let x = normal(2, entry[2]);
                let g = group.random();
                let h = group.random();
                let moved = k.gram([group.act(g, x[0])], [group.act(h, x[1])]);
                let expected = entry[3].call(g) * k.gram(x[0..1], x[1..2]) * transpose(entry[3].call(h));
                assert(gap(moved, expected) <= entry[4] * max(k.gram(x)), `${k} is off by ${gap(moved, expected)}`);
            }
            let report = check_kernel(k, normal(6, entry[2]));
            assert(report.ok, `${k}: ${report}`);
        }"#,
    );
}

#[test]
fn the_single_sum_is_used_only_where_it_equals_the_double_one() {
    check(
        r#"let x = normal(5, 2);
        close(haar(so2(), matern52(), #{ integral: "single" }).gram(x), haar(so2(), matern52(), #{ integral: "double" }).gram(x), 1e-12);
        fails(|| haar(so2(), rbf(#{ lengthscale: [1, 2] }), #{ integral: "single" }).gram(x), "not valid");"#,
    );
}

#[test]
fn samples_have_no_curl_or_no_divergence() {
    check(
        "let h = 1e-2;
        let stencil = matrix([[h, 0], [-h, 0], [0, h], [0, -h]]) + [0.3, -0.2];
        for seed in 0..4 {
            let measures = [curl_free(rbf()), div_free(rbf())].map(|k| {
                let f = gp(k).sample(stencil, #{ seed: seed });
                abs(vector([f[0][1] - f[1][1] - f[2][0] + f[3][0], f[0][0] - f[1][0] + f[2][1] - f[3][1]]) / (2 * h))
            });
            let f = gp(div_free(rbf().on(|x| [sin(x[0]) + x[1], x[0] * x[1]]))).sample(stencil, #{ seed: seed });
            assert(abs(f[0][0] - f[1][0] + f[2][1] - f[3][1]) / (2 * h) < 1e-3);
            assert(measures[0][0] < 1e-3 && measures[1][1] < 1e-3 && measures[0][1] + measures[1][0] > 0.1, measures);
        }",
    );
}

#[test]
fn check_kernel_names_what_is_wrong() {
    check(
        r#"let x = normal(30, 2);
        let lopsided = check_kernel(kernel(#{}, |x, y, p| exp(-sqdist(x, y)) * (2 + sin(x[0]))), x);
        assert("symmetric" in lopsided.failed && `${lopsided}`.contains("point"), lopsided);
        assert(check_kernel(kernel(#{}, |x, y, p| exp(-sqdist(x, y) ** 2)), x).failed == ["positive semi-definite"]);
        assert(check_kernel(diagonal([rbf(), rbf()]), x, #{ group: so2() }).failed == ["equivariant"]);
        assert(!check_kernel(kernel(#{ a: 1 }, |x, y, p| rbf_like(x, y, floor(p.a * 1e7) / 1e7)), x).ok);
        fn rbf_like(x, y, a) { a * exp(-sqdist(x, y)) }"#,
    );
}

#[test]
fn what_cannot_be_a_kernel_is_refused() {
    refused("curl_free(matern12()).gram([[0, 0]])", &["too rough"]);
    refused("finite_group([[[1, 1], [0, 1]]])", &["do not close"]);
    refused("finite_group([rotation(1)], #{ max_order: 100 })", &["100"]);
    refused("atom_permutations([[0, 0, 1]])", &["not a permutation"]);
    refused("fundamental(section(so2(), |x| eye(2)), rbf()).gram([[1, 2]])", &["orbit", "[1, 2]"]);
    refused(
        "fundamental(molecular_section(), rbf()).gram([[0, 0, 0, 1, 0, 0, 0, 1, 0], [0, 0, 0, 1, 0, 0, 2, 0, 0]])",
        &["molecule 1", "atomic_charges"],
    );
    refused("(curl_free(rbf()) * div_free(rbf())).gram([[0, 0]])", &["scalar"]);
    refused("coregional(rbf(), [[1, 2], [2, 1]])", &["positive semi-definite"]);
    refused("reynolds(cyclic(3), rbf(), #{ output: |g| -g })", &["not a representation"]);
    refused("-1 * rbf()", &["positive"]);
}

#[test]
fn a_large_power_keeps_its_digits() {
    check(
        "let x = linspace(0, 3, 40);
        for alpha in [1e7, 1e12, 1e20] {
            let series = exp(-x ** 2 / 2 + x ** 4 / (8 * alpha) - x ** 6 / (24 * alpha ** 2));
            close(rational_quadratic(#{ alpha: alpha }).gram(x, [0]), series, 1e-15);
        }
        let formula = |f| kernel(#{}, |x, y, p| f.call(dot(x, y))).gram([-3, -0.9, 1e-12, 5], [1]);
        close(formula.call(|a| (1 + a) ** 70) / matrix([2.0 ** 70, 0.1 ** 70, 1 + 7e-11, 6.0 ** 70]), ones(4), 1e-13);
        close(formula.call(|a| log(1 + a * a))[2], 1e-24, 1e-15);",
    );
}

#[test]
fn a_kernel_that_only_the_noise_makes_positive_definite_gets_a_warning() {
    let warnings = |power: i32| {
        let k = format!("kernel(#{{}}, |x, y, p| exp(-dist(x, y) ** {power}))");
        check(&format!("gp({k}, #{{ noise: 5 }}).condition(dataset(linspace(0, 8, 30), ones(30)));")).err
    };
    assert!(warnings(3).contains("not positive definite"));
    assert_eq!(warnings(2), "");
}
