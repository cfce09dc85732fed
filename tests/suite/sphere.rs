//! Fields on the sphere and in space and time, and their potentials.

use crate::support::check;

const GLOBE: &str = r#"
let x = columns([uniform(40, #{ low: -180, high: 180, seed: 0 }), asin(uniform(40, #{ low: -0.95, high: 0.95, seed: 1 })) * 180 / PI]);
let degree = PI / 180;
fn unit(p) { let a = vector(p) * PI / 180; vector([cos(a[1]) * cos(a[0]), cos(a[1]) * sin(a[0]), sin(a[1])]) }
fn tangents(p) { let a = p[0] * PI / 180; let east = vector([-sin(a), cos(a), 0]); matrix([east, cross(unit(p), east)]) }
"#;

#[test]
fn tangent_kernels_are_those_of_space_along_the_sphere() {
    check(&format!(
        r#"{GLOBE}
        let turn = matrix([[0, 1], [-1, 0]]);
        for pair in [[x[0], x[1]], [x[2], x[2]], [vector([30, 90]), vector([-100, 80])], [vector([30, -90]), vector([10, -90])]] {{
            let expected = tangents(pair[0]) * curl_free(matern52()).gram([unit(pair[0])], [unit(pair[1])]) * transpose(tangents(pair[1]));
            close(tangent_curl_free(matern52()).gram([pair[0]], [pair[1]]), expected, 1e-12);
            close(tangent_div_free(matern52()).gram([pair[0]], [pair[1]]), turn * expected * transpose(turn), 1e-12);
        }}
        fails(|| tangent_div_free(rbf()).gram([[10, 120]]), "longitude comes first");"#
    ));
}

#[test]
fn the_divergence_and_the_curl_are_the_spheres_own() {
    check(&format!(
        r#"{GLOBE}
        // The gradient of the height z, plus a rigid rotation about the axis.
        let x = stack([x, x * diag([0.7, -1]) + [50, 0]]);
        let z = sin(x.col(1) * degree);
        let data = dataset(x, columns([2 * cos(x.col(1) * degree), cos(x.col(1) * degree)]));
        let smooth = rbf(#{{ lengthscale: 3 }});
        let post = gp(tangent_curl_free(smooth) + tangent_div_free(smooth), #{{ noise: 1e-10 }}).condition(data);
        let at = stack([x[0..5] * 0.9, [[10, 90], [0, -90]]]);
        let height = sin(at.col(1) * degree);
        close(post.predict(at, #{{ of: "divergence" }}).mean, -2 * height, 1e-3);
        close(post.predict(at, #{{ of: "curl" }}).mean, 4 * height, 1e-3);
        assert(max(post.predict(at, #{{ of: "curl" }}).sd) < 0.01);
        assert(max(abs(post.predict(at, #{{ of: "divergence", part: 1 }}).mean)) < 1e-6);
        assert(max(abs(post.predict(at, #{{ of: "curl", part: 0 }}).mean)) < 1e-6);
        post.save("globe.egp");
        for model in [post, load("globe.egp")] {{
            for (factor, part) in [1, 2] {{
                let potential = vector(model.predict(at, #{{ of: "potential", part: part }}).mean);
                close(potential - potential[0], factor * (height - height[0]), 1e-3);
            }}
            close(model.predict(at, #{{ of: "curl" }}).mean, 4 * height, 1e-3);
        }}

        let scalar = gp(smooth.on(unit_vectors()), #{{ noise: 1e-10 }}).condition(dataset(x, z));
        close(scalar.predict(at, #{{ of: "laplacian" }}).mean, -2 * height, 1e-3);
        let from_curls = gp(tangent_div_free(smooth), #{{ noise: 1e-10 }}).condition(dataset(x, 4 * z, #{{ of: "curl" }}));
        close(from_curls.predict(at).mean.col(0), 2 * cos(at.col(1) * degree), 1e-3);
        fails(|| gp(tangent_div_free(smooth).on(|x| x)).condition(data).predict(at, #{{ of: "curl" }}), "which coordinates");"#
    ));
}

#[test]
fn the_matern_kernel_of_the_sphere_is_its_series() {
    check(&format!(
        r#"{GLOBE}
        let c = dot(unit(x[0]), unit(x[1]));
        let legendre = [1, c];
        for n in 1..100 {{ legendre.push(((2 * n + 1) * c * legendre[n] - n * legendre[n - 1]) / (n + 1)); }}
        let n = linspace(0, 100, 101);
        let weights = (2 * n + 1) * (5 / 0.7 ** 2 + n * (n + 1)) ** -3.5;
        let k = sphere_matern(#{{ nu: 2.5, lengthscale: 0.7, variance: 3 }});
        close(k.on(unit_vectors()).gram(x[0..2])[0], [3, 3 * dot(weights, legendre) / sum(weights)], 1e-12);
        assert(check_kernel(tangent_div_free(k), x).ok);
        fails(|| k.gram(x), "unit_vectors()");"#
    ));
}

#[test]
fn time_is_no_part_of_space() {
    check(
        r#"let x = normal(30, 3, #{ seed: 0 });
        let k = rbf(#{ lengthscale: [1, 2, 3] });
        close(curl_free(k, #{ dims: [0, 2] }).gram(x[0..1], x[1..2]), curl_free(k).gram(x[0..1], x[1..2])[[0, 2]].col([0, 2]), 1e-14);
        let flow = div_free(k, #{ dims: 2 }) + 2 * curl_free(k, #{ dims: [0, 1] });
        let data = dataset(x, gp(flow).sample(x, #{ seed: 1 }));
        let z = #{ inducing: x[0..20] };
        for noise in [1e-10, 0.05] {
            for method in [exact(), pcg(), dtc(z), fitc(z), svgp(z)] {
                let post = gp(flow, #{ noise: noise, trend: "constant" }).condition(data, method);
                let at = x[0] * 0.8;
                let slopes = reshape(post.predict([at], #{ of: "jacobian" }).mean, 2, 3);
                close(post.predict([at], #{ of: "divergence" }).mean, slopes[0][0] + slopes[1][1], 1e-7);
                close(post.predict([at], #{ of: "curl" }).mean, slopes[1][0] - slopes[0][1], 1e-7);
                for (turn, part) in [matrix([[0, 1], [-1, 0]]), eye(2)] {
                    let potential = post.predict(stack([at + 1e-3 * eye(3), at - 1e-3 * eye(3)]), #{ of: "potential", part: part });
                    let differences = columns([eye(3)[0..2], -eye(3)[0..2]]) / 2e-3;
                    let field = post.predict([at], #{ part: part });
                    close(turn * differences * potential.mean, field.mean, 1e-5);
                    close(turn * differences * potential.cov * transpose(turn * differences), field.cov, 1e-3);
                }
            }
        }
        assert(gp(flow).condition([data, dataset(x, x.col(0), #{ of: "curl" })]).outputs == 2);
        fails(|| gp(flow).condition(data).predict(x, #{ of: "potential" }), "`part`");
        fails(|| gp(flow + k).condition(data).predict(x, #{ of: "potential", part: 2 }), "have a potential");
        fails(|| gp(flow).condition(data, rff()).predict(x, #{ of: "potential", part: 0 }).mean, "rff");
        fails(|| curl_free(k, #{ dims: [0, 3] }).gram(x), "coordinate 3");

        // In space the field is the curl of a potential with three components.
        let post = gp(div_free(k), #{ noise: 0.01 }).condition(dataset(x, sin(x * [[0, 1, 0], [0, 0, 1], [1, 0, 0]])));
        let a = (post.predict(1e-4 * eye(3), #{ of: "potential" }).mean - post.predict(-1e-4 * eye(3), #{ of: "potential" }).mean) / 2e-4;
        close([a[1][2] - a[2][1], a[2][0] - a[0][2], a[0][1] - a[1][0]], post.predict([[0, 0, 0]]).mean, 1e-6);"#,
    );
}
