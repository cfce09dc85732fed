//! `curl_free` and `div_free` at and near distance zero, however the kernel is written.

use crate::support::{check, refused};

/// Each profile comes with −g''(0), so that `curl_free` of a point with itself is that multiple of the identity.
#[test]
fn guards_and_clamps_do_not_hide_the_limit() {
    check(
        r#"fn m32(r) { (1 + r) * exp(-r) }
        fn m52(r) { (1 + r + r ** 2 / 3) * exp(-r) }
        let cases = [
            [|x, y| m52(sqrt(5) * sqrt(max(sqdist(x, y), 1e-36))), 5 / 3],
            [|x, y| m32(sqrt(max(3 * sqdist(x, y), 1e-12))), 3],
            [|x, y| m32(max(dist(x, y), 1e-8)), 1],
            [|x, y| m32(sqrt(sqdist(x, y) + 1e-12)), 1],
            [|x, y| m52(dist(x, y) + 1e-12), 1 / 3],
            [|x, y| m52(sqrt(abs(sqdist(x, y)))), 1 / 3],
            [|x, y| { let s = sqdist(x, y); let r = sqrt(s + 1e-30); (1 + r + s / 3) * exp(-r) }, 1 / 3],
            [|x, y| { let s = sqdist(x, y); m32(select(gt(s, 0), sqrt(select(gt(s, 0), s, 1)), 0)) }, 1],
            [|x, y| { let r = dist(x, y); select(gt(r, 0), sin(r) / r, 1) }, 1 / 3],
            [|x, y| { let r = dist(x, y); select(lt(r, 1e-3), 1 - r ** 2 / 6, sin(r) / r) }, 1 / 3],
            [|x, y| { let r = dist(x, y); select(r, sin(r) * r ** -1, 1) }, 1 / 3],
            [|x, y| { let r = max(dist(x, y), 1e-10); sin(r) / r }, 1 / 3],
            [|x, y| { let r = dist(x, y); 3 * (sin(r) / r ** 3 - cos(r) / r ** 2) }, 1 / 5],
            [|x, y| { let s = sqdist(x, y); (1 - exp(-s)) / s }, 1],
            [|x, y| exp(-dist(x, y) ** 2), 2],
            [|x, y| exp(-(dist(x, y) / 2) ** 2) / (1 + norm(x - y) ** 2), 2.5],
            [|x, y| exp(-max(sqdist(x, y), 0)), 2],
            [|x, y| { let r = dist(x, y); max(1 - r, 0) ** 4 * (1 + 4 * r) }, 20],
            [|x, y| { let r = dist(x, y); select(lt(r, 0.01), (1 - 100 * r) ** 4 * (1 + 400 * r), 0) }, 2e5],
            [|x, y| { let r = min(dist(x, y), 1); (1 - r) ** 4 * (1 + 4 * r) }, 20],
            [|x, y| m32(sqrt(sum(sin(x - y) ** 2))), 1],
            [|x, y| m32(sqrt(max(sum(sin(x - y) ** 2), 1e-30))), 1],
            [|x, y| { let k = 1; for i in 0..x.len { k *= m32(abs(sin(x[i] - y[i]))); } k }, 1],
            [|x, y| { let k = 1; for i in 0..x.len { k *= 1 + abs(x[i] - y[i]); } k * exp(-sum(abs(x - y))) }, 1],
            [|x, y| { let k = 1; for i in 0..x.len { let u = x[i] - y[i]; k *= select(u, sin(u) / u, 1); } k }, 1 / 3],
            [|x, y| { let a = dist(x, y); let b = dist(2 * x, 2 * y); (1 + a) * (1 + b) * exp(-a - b) }, 5],
        ];
        for (entry, index) in cases {
            let formula = entry[0];
            let k = curl_free(kernel(#{}, |x, y, p| formula.call(x, y)));
            for dim in 1..4 {
                let x = normal(1, dim);
                for offset in [0, 3e-16, 1e-14] {
                    close(k.gram(x, x + offset), entry[1] * eye(dim), 1e-10, `case ${index} in ${dim}-D at ${offset}`);
                }
            }
        }"#,
    );
}

#[test]
fn factors_and_lengthscales_may_depend_on_the_points() {
    check(
        r#"let product = kernel(#{}, |x, y, p| { let s = sqrt(3) * dist(x, y); (1 + dot(x, y)) * (1 + s) * exp(-s) });
        close(curl_free(product).gram([[1, 0]]), 7 * eye(2), 1e-13);
        close(curl_free(linear(#{ offset: 1 }) * matern32()).gram([[1, 0]]), 7 * eye(2), 1e-13);
        let varying = kernel(#{}, |x, y, p| { let r = dist(x, y) / sqrt(1 + dot(x, x) + dot(y, y)); (1 + r) * exp(-r) });
        close(div_free(varying).gram([[1, 2]]), eye(2) / 11, 1e-13);
        let gaussian = kernel(#{}, |x, y, p| exp(-dist(x, y) ** 2 / (1 + dot(x, x) + dot(y, y))));
        close(curl_free(gaussian).gram([[1, 2]]), 2 * eye(2) / 11, 1e-13);
        let geodesic = kernel(#{}, |x, y, p| { let t = acos(min(dot(x, y) / norm(x) / norm(y), 1)); (1 + t) * exp(-t) });
        close(curl_free(geodesic).gram([[0, 2]]), [[0.25, 0], [0, 0]], 1e-7);
        let expanded = kernel(#{}, |x, y, p| { let r = sqrt(max(dot(x, x) + dot(y, y) - 2 * dot(x, y), 0)); (1 + r) * exp(-r) });
        close(curl_free(expanded).gram([[0.3, 0.7]]), eye(2), 1e-7);"#,
    );
}

/// The cubic spline's derivative is Brownian motion.
#[test]
fn ties_of_abs_min_and_max_fall_on_one_side() {
    check(
        "let splines = [
            |x, y, p| min(x, y) ** 3 / 3 + abs(x - y) * min(x, y) ** 2 / 2,
            |x, y, p| min(y, x) ** 3 / 3 + dist(x, y) * min(x, y) ** 2 / 2,
            |x, y, p| min(x[0], y[0]) ** 2 * (3 * max(x[0], y[0]) - min(y[0], x[0])) / 6,
            |x, y, p| 27 * min(x / 3, y / 3) ** 3 / 3 + abs(y - x) * min(x, y) ** 2 / 2,
            |x, y, p| select(le(x[0], y[0]), x[0] ** 2 * (3 * y[0] - x[0]), y[0] ** 2 * (3 * x[0] - y[0])) / 6,
        ];
        let x = [1, 1 + 2 ** -52, 1.9, 1.9 + 2 ** -52, 2];
        let z = x;
        for spline in splines {
            close(curl_free(kernel(#{}, spline)).gram(x), x.map(|a| z.map(|b| min(a, b))), 1e-13);
        }",
    );
}

/// The second derivative of a Matérn 5/2 field has the covariance (25 − 125 s / 3 + 25 s² / 3) exp(−s), s = √5 r.
#[test]
fn nested_derivatives_are_exact_at_every_distance() {
    check(
        "for r in [0, 1e-16, 1e-13, 1e-9, 1e-5, 1e-3, 0.02, 0.03, 0.5] {
            let s = sqrt(5) * r;
            let expected = (25 - 125 * s / 3 + 25 * s * s / 3) * exp(-s);
            close(curl_free(curl_free(matern52())).gram([0.25], [0.25 + r]), [expected], 1e-12, r);
        }",
    );
}

#[test]
fn a_derivative_without_a_limit_is_refused() {
    refused("curl_free(curl_free(matern32())).gram([0])", &["matern32 is too rough", "matern52"]);
    refused("div_free(rbf() + 1e-9 * matern12(#{ lengthscale: 1e6 })).gram([[0, 0]])", &["matern12 is too rough"]);
    let formulas = [
        ("min(x[0], y[0])", "too rough"),
        ("exp(-dist(x, y) ** 1.9)", "too rough"),
        ("max(1 - dist(x, y), 0) ** 2", "too rough"),
        ("exp(-sqrt(max(sqdist(x, y), 1e-36)))", "too rough"),
        ("exp(-sqdist(x, y)) + 0.001 * le(dist(x, y), 0)", "too rough"),
        ("exp(-(x[0] - y[0]) ** 2 - 1e-7 * abs(x[1] - y[1]))", "too rough"),
        ("exp(-sqdist(x, y) ** p.one)", "cannot be found"),
        ("exp(-max(sqdist(x, y), 1e-4))", "distance zero"),
    ];
    for (formula, text) in formulas {
        refused(&format!("curl_free(kernel(#{{ one: 1 }}, |x, y, p| {formula})).gram([[1, 2]])"), &[text]);
    }
}

#[test]
fn smooth_kernels_of_any_scale_are_accepted() {
    check(
        "for l in [1e-13, 1e-10, 1e-3, 1e4, 1e9] {
            for entry in [[matern32(#{ lengthscale: l }), 3], [matern52(#{ lengthscale: [l, l] }), 5 / 3], [rational_quadratic(#{ lengthscale: l }), 1]] {
                close(curl_free(entry[0]).gram([[l, 0]]), entry[1] / l ** 2 * eye(2), 1e-12, entry[0]);
            }
        }
        let two_scales = kernel(#{}, |x, y, p| { let r = dist(x, y); (1 + r) * exp(-r) + 1e-3 * (1 + 1e3 * r) * exp(-1e3 * r) });
        close(curl_free(two_scales).gram([[1, 1]]), 1001 * eye(2), 1e-12);",
    );
}

/// A turned and permuted copy of a molecule has the same features only up to rounding.
#[test]
fn a_loaded_kernel_has_the_derivatives_of_the_original() {
    check(
        r#"let swaps = atom_permutations([[1, 0, 2]]);
        let sinc = kernel(#{}, |x, y, p| { let r = dist(x, y); select(gt(r, 0), sin(r) / r, 1) });
        let x = normal(3, 9);
        let x = stack([x, swaps.act([1, 0, 2], se3().act(se3().random(), x))]);
        for base in [matern32(), matern52() * rbf() + sinc] {
            let k = reynolds(swaps, base.on(log_distances()), #{ output: "scalar" });
            gp(k, #{ noise: 0.05 }).condition(dataset(x, normal(6))).save("model.egp");
            let forces = curl_free(load("model.egp").kernel);
            close(forces.gram(x), curl_free(k).gram(x), 1e-10, k);
            assert(check_kernel(forces, x, #{ group: e3() }).ok);
        }
        gp(matern12(), #{ noise: 0.05 }).condition(dataset(x, normal(6))).save("rough.egp");
        fails(|| curl_free(load("rough.egp").kernel).gram(x), "too rough");"#,
    );
}

/// Between distinct points, the kernel of the forces is a finite difference of the kernel of the energy.
#[test]
fn derivatives_pass_through_features_and_group_sums() {
    check(
        r#"let k = reynolds(atom_permutations([[1, 2, 0, 3]]), matern52().on(log_distances()), #{ output: "scalar" });
        let x = normal(2, 12);
        let h = 1e-4;
        let moved = |point, sign| sign * h * eye(12) + x[point];
        let corner = |a, b| k.gram(moved.call(0, a), moved.call(1, b));
        let expected = (corner.call(1, 1) - corner.call(1, -1) - corner.call(-1, 1) + corner.call(-1, -1)) / (4 * h * h);
        close(curl_free(k).gram(x[0..1], x[1..2]), expected, 1e-5);"#,
    );
}

/// If a profile has the term b r⁴, its Laplacian in the plane has the variance 64 b.
#[test]
fn second_derivatives_of_a_finished_kernel_have_their_limits() {
    check(
        r#"fn prior(k, outputs, of, x) {
            gp(k, #{ noise: 1e30 }).condition(dataset([[9, 9]], zeros(1, outputs))).predict(x, #{ of: of }).cov
        }
        let clamped = kernel(#{}, |x, y, p| { let s = sqrt(max(5 * sqdist(x, y), 1e-36)); (1 + s + s ** 2 / 3) * exp(-s) });
        let sinc = kernel(#{}, |x, y, p| { let r = dist(x, y); select(gt(r, 0), sin(r) / r, 1) });
        let x = [[0.3, 0.7], [0.3, 0.7 + 1e-16], [0.3 + 1e-14, 0.7]];
        let cases = [[matern52(), 25 / 24], [clamped, 25 / 24], [sinc, 1 / 120], [clamped * sinc + matern52(), 25 / 12 + 1 / 120 + 5 / 36]];
        for entry in cases {
            let expected = zeros(3, 3) + 64 * entry[1];
            close(prior(entry[0], 1, "laplacian", x), expected, 1e-12, entry[0]);
            close(prior(curl_free(entry[0]), 2, "divergence", x), expected, 1e-12, entry[0]);
        }
        fails(|| prior(rbf() + 1e-9 * matern32(), 1, "laplacian", x), "too rough");
        fails(|| prior(curl_free(matern32()), 2, "divergence", x), "too rough");"#,
    );
}
