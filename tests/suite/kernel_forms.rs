//! What the engine derives from a kernel's constructions: its reduced problems, its random features and its output.

use crate::support::{Folder, check};

/// Kernels with every construction, nested and in sums, each with the dimension of its points.
const KERNELS: &str = r#"
let b = [[1, 0.9], [0.9, 1]];
let polar = polar_section();
let mixed = coregional(rbf(), b);
let invariant = rbf(#{ lengthscale: 2 }).on(log_distances());
let wide = rbf(#{ lengthscale: 3 });
let swaps = atom_permutations([[0, 1, 2, 4, 3]]);
let sign = |g| [[det(g)]];
let kernels = [
    [2 * rbf() + matern32(), 2],
    [mixed, 2],
    [mixed + 0.2 * rbf(), 2],
    [mixed + coregional(matern52(), [[1, -0.5], [-0.5, 2]]), 2],
    [coregional(rbf() + matern52(), eye(9) + 0.5) + 0.3 * matern32(), 1],
    [diagonal([rbf(), 3 * matern52() + rbf()]) + rational_quadratic(), 2],
    [fundamental(polar, rbf()), 2],
    [fundamental(polar, rbf()) + rbf(), 2],
    [rbf() + fundamental(polar, diagonal([rbf(), 2 * rbf()])), 2],
    [fundamental(polar, rbf()) + fundamental(polar, mixed), 2],
    [fundamental(polar, rbf()) + fundamental(polar, rbf(), #{ output: "scalar" }), 2],
    [fundamental(polar, rbf()) + fundamental(sector_section(cyclic(3)), rbf()), 2],
    [fundamental(polar, mixed + 0.001 * rbf()), 2],
    [fundamental(polar, mixed + diagonal([rbf(), 0.1 * rbf()])), 2],
    [fundamental(polar, curl_free(rbf()) + mixed), 2],
    [fundamental(polar, reynolds(cyclic(1), mixed) + rbf()), 2],
    [fundamental(polar, equivariant_basis(|x| [[1, 2], [0, 1]], rbf()) + rbf()), 2],
    [fundamental(sector_section(dihedral(2)), rbf(), #{ output: sign }) + rbf(), 2],
    [fundamental(polar, rbf()).on(|x| [x[0] + x[1], x[2]]), 3],
    [fundamental(molecular_section(), coregional(wide, eye(9) + 0.5) + wide, #{ output: "tensor" }), 9],
    [reynolds(swaps, fundamental(molecular_section(), diagonal([wide, 2 * wide, wide]))), 15],
    [reynolds(cyclic(3), mixed + rbf()) + rbf(), 2],
    [reynolds(dihedral(2), fundamental(sector_section(cyclic(3)), mixed)), 2],
    [haar(so2(), rbf(), #{ nodes: 16 }), 2],
    [reynolds(swaps, atomic_charges(invariant)) + wide, 15],
    [equivariant_basis(|x| [[x[0], -x[1]], [x[1], x[0]]], mixed + rbf()), 2],
    [curl_free(rbf()) + 2 * div_free(rbf().on(|x| [x[0], x[0] + x[1], x[2]])), 3],
    [curl_free(equivariant_basis(|x| [[1, x[0]]], rbf())), 2],
    [coregional(curl_free(rbf()), b), 1],
];
"#;

#[test]
fn the_reduced_problems_give_the_posterior_of_the_gram_matrix() {
    let body = r#"kernels += [[fundamental(polar, rbf()) * matern52() + linear(), 2], [mixed * (rbf() + linear()), 2]];
        for entry in kernels {
            let k = entry[0];
            let x = 2 * normal(4, entry[1]);
            let z = x + 0.3;
            let p = idiv(k.gram(x).rows, 4);
            let y = gp(k).sample(x);
            close(k.multiply(x, reshape(vector(y), 4, p)), k.gram(x) * vector(y), 1e-12, k);
            for noise in [0.05, 1e-10] {
                let post = gp(k, #{ noise: noise }).condition(dataset(x, y));
                let weights = solve(k.gram(x) + noise * eye(4 * p), k.gram(x, z));
                close(post.predict(z).mean, transpose(weights) * vector(y), 1e-5, k);
                let expected = k.gram(z) - k.gram(z, x) * weights;
                assert(gap(post.predict(z).cov, expected) < 1e-5 * max(k.gram(z)), k);
            }
            gp(k, #{ noise: 0.05 }).condition(dataset(x, y)).save("model.egp");
            close((2 * load("model.egp").kernel).gram(x, z), 2 * k.gram(x, z), 1e-12, k);
        }"#;
    check(&[KERNELS, body].concat());
}

/// Under so much noise the data say nothing, so the prediction is the prior of the features.
#[test]
fn random_features_have_the_prior_of_their_kernel() {
    let body = "for entry in kernels {
            let k = entry[0];
            let z = normal(3, entry[1]);
            let exact = k.gram(z);
            let model = gp(k, #{ noise: 1e12 });
            let data = dataset(z[0..1] + 5 * normal(1, entry[1]), zeros(1, idiv(exact.rows, 3)));
            let mean = 0 * exact;
            for seed in 0..25 {
                mean += model.condition(data, rff(#{ features: 40, seed: seed })).predict(z).cov / 25;
            }
            close(mean, exact, 0.12, k);
        }";
    check(&[KERNELS, body].concat());
}

/// The data say nothing here either. `sor` has only the prior that its inducing points span, so the test points are among them.
#[test]
fn every_other_method_has_the_prior_of_its_kernel() {
    let body = r#"for entry in kernels {
            let k = entry[0];
            let z = normal(2, entry[1], #{ seed: 1 });
            let data = dataset(z + 0.5, zeros(2, idiv(k.gram(z).rows, 2)));
            let few = #{ inducing: data.x[0..1] };
            for method in [exact(), pcg(), sod(#{ subset: 1 }), sor(#{ inducing: z }), dtc(few), fitc(few), pitc(few), vfe(few), svgp(few + #{ epochs: 1 })] {
                close(gp(k, #{ noise: 1e12 }).condition(data, method).predict(z).cov, k.gram(z), 1e-6, `${method} on ${k}`);
            }
        }"#;
    check(&[KERNELS, body].concat());
}

#[test]
fn ski_refuses_a_kernel_or_agrees_with_it_near_the_data_and_far_away() {
    let body = r#"let accepted = 0;
        for entry in kernels {
            let model = gp(entry[0], #{ noise: 0.05 });
            let x = normal(2, entry[1], #{ seed: 1 });
            let data = dataset(x, model.sample(x, #{ seed: 2 }));
            let post = ();
            try { post = model.condition(data, ski(#{ grid: if entry[1] < 3 { 40 } else { 14 } })); } catch (error) {
                assert(`${error}`.contains("ski needs"), error);
                continue;
            }
            accepted += 1;
            let z = stack([x[0..1] + 0.2, x[0..1] + 100]);
            close(post.predict(z).mean, model.condition(data).predict(z).mean, 0.02, entry[0]);
            close(post.predict(z).cov, model.condition(data).predict(z).cov, 0.02, entry[0]);
        }
        assert(accepted >= 15, accepted);"#;
    check(&[KERNELS, body].concat());
}

#[test]
fn coregional_serves_512_outputs() {
    check(
        "let b = eye(512) + 0.1;
        let k = coregional(rbf(), b) + matern12();
        close(k.gram([0], [1]), exp(-0.5) * b + exp(-1) * eye(512), 1e-12);
        let y = normal(1, 512);
        let post = gp(k, #{ noise: 0.05 }).condition(dataset([0], y));
        close(post.predict([1]).mean, (exp(-0.5) * b + exp(-1) * eye(512)) * solve(b + 1.05 * eye(512), vector(y)), 1e-11);",
    );
}

#[test]
fn the_output_is_found_through_the_constructions() {
    check(
        r#"let invariant = rbf().on(log_distances());
        let swaps = atom_permutations([[1, 0, 2]]);
        let even = reynolds(dihedral(3), rbf(), #{ output: "scalar" });
        let axial = reynolds(dihedral(3), rbf(), #{ output: "pseudovector" });
        let cases = [
            [curl_free(invariant), e3(), 9, 9],
            [reynolds(swaps, curl_free(invariant), #{ output: "atom_vectors" }), swaps, 9, 9],
            [reynolds(swaps, atomic_charges(invariant), #{ output: "scalar" }), e3(), 9, 3],
            [invariant * fundamental(molecular_section(), rbf(), #{ output: "tensor" }), se3(), 9, 9],
            [curl_free(even), dihedral(3), 2, 2],
            [div_free(even), dihedral(3), 2, 2],
            [even * axial, dihedral(3), 2, 2],
            [axial.on(|x| 2 * x), dihedral(3), 2, 2],
            [diagonal([even, 2 * even]), dihedral(3), 2, 2],
            [coregional(even, [[2, 1], [1, 2]]), dihedral(3), 2, 2],
        ];
        for entry in cases {
            let x = normal(6, entry[2]);
            let post = gp(entry[0], #{ noise: 0.05 }).condition(dataset(x, normal(6, entry[3])));
            assert(equivariance_error(post, entry[1], x).mean < 1e-9, entry[0]);
        }
        let x = normal(6, 2);
        gp(2 * axial, #{ noise: 0.05 }).condition(dataset(x, sin(x))).save("model.egp");
        assert(equivariance_error(load("model.egp"), dihedral(3), x).mean < 1e-9);"#,
    );
}

#[test]
fn atomic_charges_warns_only_about_a_kernel_that_is_not_invariant() {
    let warns = |k: &str| Folder::new().run(&format!("({k}).gram(normal(2, 9))")).ok().err.contains("not invariant");
    for k in ["rbf()", "rbf(#{ lengthscale: 100 })", "rbf().on(|x| norm(x))", "rbf().on(log_distances()) + linear()"] {
        assert!(warns(&format!("reynolds(atom_permutations([[1, 0, 2]]), atomic_charges({k}))")), "{k}");
    }
    for k in [
        "atomic_charges(matern12().on(inverse_distances()))",
        "atomic_charges(rbf().on(|x| dist(x[0..3], x[3..6])))",
        r#"atomic_charges(fundamental(molecular_section(), rbf(), #{ output: "scalar" }))"#,
        "fundamental(molecular_section(), atomic_charges(rbf()))",
    ] {
        assert!(!warns(k), "{k}");
    }
}
