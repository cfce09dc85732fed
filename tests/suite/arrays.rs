//! Functions of arrays, and the kernels that are made of special functions.

use crate::support::{check, refused};

#[test]
fn factorisations_and_functions_of_matrices() {
    check(
        r#"let b = normal(6, 4, #{ seed: 0 });
        let a = transpose(b) * b;
        let l = cholesky(a);
        close(l * transpose(l), a, 1e-14);
        assert(l[0][3] == 0 && logdet(zeros(2, 2)) == -inf);
        close(logdet(a), ln(det(a)), 1e-13);
        close(logdet([[0, -2], [3, 0]]), ln(6), 1e-15);
        let found = svd(b);
        close(found.u * diag(found.values) * transpose(found.v), b, 1e-14);
        close(sort(found.values ** 2), eigh(a).values, 1e-13);
        close(expm([[0, -40], [40, 0]]), rotation(40), 1e-13);
        close(expm(a), eigh(a).vectors * diag(exp(eigh(a).values)) * transpose(eigh(a).vectors), 1e-12);
        close(kron(a, b) * vector(a), vector(a * a * transpose(b)), 1e-13);
        fails(|| cholesky([[1, 2], [2, 1]]), "not positive definite");
        fails(|| logdet([[0, 1], [1, 0]]), "negative");
        fails(|| expm(b), "square");"#,
    );
}

#[test]
fn summaries_and_orders() {
    check(
        r#"let m = matrix([[1, 5, 3], [4, 2, 9]]);
        assert(sum(m, #{ axis: 0 }) == [5, 7, 12] && mean(m, #{ axis: 1 }) == [3, 5]);
        assert(min(m, #{ axis: 1 }) == [1, 2] && max(m, #{ axis: 0 }) == [4, 5, 9] && sd(m, #{ axis: 1 })[0] == 2);
        close(cov(m), [[4.5, -4.5, 9], [-4.5, 4.5, -9], [9, -9, 18]], 1e-15);
        close(cor(m)[0], [1, -1, 1], 1e-15);
        let v = vector([3, 1, 2, 1]);
        assert(sort(v) == [1, 1, 2, 3] && argsort(v) == [1, 3, 2, 0] && [argmin(v), argmax(v)] == [1, 0] && cumsum(v) == [3, 4, 6, 7]);
        assert(sort([3, 1.5, 2]) == [1.5, 2, 3] && v % 2 == [1, 1, 0, 1]);
        assert(grid([1, 2], [3], [4, 5]) == [[1, 3, 4], [2, 3, 4], [1, 3, 5], [2, 3, 5]] && grid([[1, 2], [3]]) == grid([1, 2], [3]));
        fails(|| sum(m, #{ axis: 2 }), "no axis 2");
        fails(|| sort(m), "expected a vector");"#,
    );
}

#[test]
fn rows_columns_and_closures() {
    check(
        r#"let m = matrix([[1, 5, 3], [4, 2, 8]]);
        assert(m / [1, 2] == [[1, 5, 3], [2, 1, 4]] && m - [1, 2, 3] == [[0, 3, 0], [3, 0, 5]]);
        assert(eye(2) + [1, 2] == [[2, 2], [1, 3]] && eye(2) + matrix([1, 2]) == [[2, 1], [2, 3]]);
        assert(m.col(1..3) == [[5, 3], [2, 8]] && m.col([-1, 0]) == [[3, 1], [8, 4]]);
        let n = zeros(3, 2);
        let before = n;
        n[[0, 2]] = [[1, 2], [3, 4]];
        n[1..2] = 7;
        assert(n == [[1, 2], [7, 7], [3, 4]] && before == zeros(3, 2));
        n[1..] = [8, 9];
        assert(n == [[1, 2], [8, 9], [8, 9]]);
        fails(|| { let own = n; own[0..2] = [1, 2, 3]; }, "expected a 2 x 2 matrix");

        let v = vector([1, 2, 3]);
        assert(v.map(|a| a * a) + 1 == [2, 5, 10] && m.map(|row, i| sum(row) + i) == [9, 15] && v.map(|a| `${a}`)[0] == "1.0");
        let list = [1, 2, 3];
        let both = #{ list: list };
        assert(list.map(|a| a + list[0]) == [2, 3, 4] && v.map(|a| a / sum(v))[2] == 0.5);
        assert(both.list.filter(|a| a > both.list[0]).len == 2);
        let add = |a| a + list[0];
        assert(list.map(add) == [2, 3, 4]);"#,
    );
    refused(
        "let list = [1, 2]; list.sort();\nlist.retain(|a| a > list[0])",
        &["closure uses the variable", "test.rhai:2"],
    );
}

#[test]
fn traced_functions_equal_those_of_numbers() {
    check(
        r#"let x = uniform(50, 4, #{ low: -3, high: 3, seed: 0 });
        let functions = [
            |x| sort(x), |x| sort([x[2], x[0], 1]), |x| round(x, 1), |x| x % 0.7, |x| sigmoid(300 * x), |x| softplus(x), |x| softplus(300 * x),
            |x| lgamma(exp(2 * x)), |x| cumsum(x), |x| max(reshape(x, 2, 2), #{ axis: 0 }), |x| x.map(|a| a * a),
            |x| ln(bessel_k(x[0] * 3, exp(x))), |x| eigh(outer(x, x) + diag(x)).values, |x| abs(eigh(outer(x, x) + diag(x)).vectors),
        ];
        for (f, index) in functions {
            let features = x.map(|point| vector(f.call(point)));
            close(linear().on(f).gram(x), features * transpose(features), 1e-12, `function ${index}`);
        }
        close(bessel_k(0.5, [0.1, 3]), sqrt(PI / 2 / vector([0.1, 3])) * exp(-vector([0.1, 3])), 1e-14);
        assert(bessel_k(1, 0) == inf && bessel_k(1, 1e4) == 0 && sigmoid(-800) == 0);"#,
    );
}

#[test]
fn minimize_finds_minima_inside_and_on_bounds() {
    check(
        r#"let valley = |v| 100 * (v[1] - v[0] ** 2) ** 2 + (1 - v[0]) ** 2;
        close(minimize(valley, [-1.2, 1]).x, [1, 1], 1e-6);
        let found = minimize(valley, [0, 0], #{ low: -1, high: [0.5, 2] });
        close([found.x[0], found.x[1], found.value], [0.5, 0.25, 0.25], 1e-6);
        close(minimize(|t| 1e-12 * (t - 3e4) ** 2, 0, #{ low: 0 }).x, 3e4, 1e-6);
        let post = gp(rbf()).condition(dataset([-1, 0, 1], [0, -1, 0]));
        assert(abs(minimize(|t| post.predict([t]).mean, 0.4).x) < 1e-6);
        fails(|| minimize(valley, [3, 3], #{ high: 1 }), "`start`");"#,
    );
}

#[test]
fn matern_kernels_of_any_order() {
    check(
        r#"let r = logspace(1e-6, 30, 40);
        for nu in [0.1, 0.5, 1, 1.3, 2, 7.7, 30] {
            let z = sqrt(2 * nu) * r;
            let expected = exp((1 - nu) * ln(2) - lgamma(nu) + nu * ln(z)) * bessel_k(nu, z);
            close(matern(#{ nu: nu }).gram([0], stack([0, r])), stack([1, expected]), 2e-13, `the order ${nu}`);
        }
        let x = normal(40, 2, #{ seed: 0 });
        close(matern(#{ nu: 1e9 }).gram(x), rbf().gram(x), 1e-8);
        for nu in [2.5, fixed(2.5)] {
            close(matern(#{ nu: nu }).gram(x), matern52().gram(x), 3e-15);
            close(curl_free(matern(#{ nu: nu })).gram(x), curl_free(matern52()).gram(x), 1e-13);
            let data = dataset(x, sin(x.col(0)));
            let options = #{ noise: 0.1 };
            close(gp(matern(#{ nu: nu }), options).condition(data, rff(#{ features: 8000, seed: 0 })).objective, gp(matern52(), options).condition(data).objective, 0.03);
        }
        for k in [matern(#{ nu: 0.4, lengthscale: [1, 2] }), matern(#{ nu: 1 }), div_free(matern(#{ nu: 1.7 })), wendland(#{ radius: 2 }), curl_free(wendland())] {
            assert(check_kernel(k, x).ok, `${k}`);
        }
        fails(|| curl_free(matern(#{ nu: 0.9 })).gram(x), "too rough");
        let slope = gp(matern(#{ nu: 1.05 })).condition(dataset([0], [0])).predict([90], #{ of: "jacobian" });
        close(slope.variance, 1.05 / 0.05, 1e-3);
        close(curl_free(matern(#{ nu: 1.1 })).gram([0]), 1.1 / 0.1, 1e-6);
        let smooth = gp(curl_free(matern(#{ nu: 1.5 }))).condition(dataset(x, x));
        fails(|| smooth.with_params(#{ nu: 0.98 }), "too rough");
        assert(check_kernel(wendland(#{ radius: 5 }), normal(200, 8)).ok && wendland(#{ radius: 2 }).gram([0], [1, 2, 3]) == [[3 / 16, 0, 0]]);

        let t = uniform(300, #{ high: 20, seed: 1 });
        let y = gp(matern(#{ nu: 1.2 })).sample(t, #{ seed: 2 });
        close(gp(matern(), #{ noise: fixed(1e-10) }).fit(dataset(t, y)).params.nu, 1.2, 0.1);"#,
    );
}

#[test]
fn thin_plates_and_angles_need_no_guard() {
    check(
        r#"let x = normal(30, 2, #{ seed: 0 });
        let data = dataset(x, sin(x.col(0)));
        let guarded = kernel(#{ l: 1 }, |x, y, p| { let r = dist(x, y) / p.l; select(gt(r, 0), r ** 2 * log(r), 0) });
        let expected = gp(guarded, #{ trend: "linear", noise: 1e-10 }).condition(data);
        for formula in [|r| r ** 2 * log(r), |r| r * log(r) * r, |r| r ** 2 * log(r ** 2) / 2] {
            let plate = kernel(#{ l: 1 }, |x, y, p| formula.call(dist(x, y) / p.l));
            let post = gp(plate, #{ trend: "linear", noise: 1e-10 }).condition(data);
            close(post.predict(0.9 * x).mean, expected.predict(0.9 * x).mean, 1e-9);
            close(post.gradient.l, expected.gradient.l, 1e-6);
        }
        fails(|| kernel(#{}, |x, y, p| -log(dist(x, y))).gram(x), "NaN or infinite");

        let u = normal(200, 3, #{ seed: 0 });
        let by_angle = kernel(#{ l: 1 }, |x, y, p| exp(-acos(dot(x, y) / (norm(x) * norm(y))) / p.l));
        assert(diag(by_angle.gram(u)) == ones(200) && check_kernel(by_angle, stack([u, -u])).ok);
        fails(|| kernel(#{}, |x, y, p| acos(dot(x, y))).gram(u), "NaN");"#,
    );
}
