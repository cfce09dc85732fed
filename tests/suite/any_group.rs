//! Groups that stretch, shear, translate or sort, and their sections.

use crate::support::check;

/// `holds` tests a kernel against its group: the prior, the posterior of each method at two noises, and a saved model.
const HOLDS: &str = r#"
fn holds(k, group, x, options) {
    let report = check_kernel(k, x, #{ group: group, seed: 1 } + options);
    assert(report.ok, `${k}\n${report}`);
    let data = dataset(x, gp(k).sample(x, #{ seed: 2 }));
    let z = #{ inducing: x[0..12] };
    for noise in [1e-10, 0.05] {
        let methods = [exact(), pcg(), sod(#{ subset: 12 }), sor(z), dtc(z), vfe(z), fitc(z), pitc(z), svgp(z), rff(#{ features: 40 })];
        for method in methods {
            let post = gp(k, #{ noise: noise }).condition(data, method);
            let error = equivariance_error(post, group, x[12..20] * 1.01, #{ seed: 3 } + options);
            assert(error.mean < if noise < 1e-5 { 1e-5 } else { 1e-9 } && error.cov < 1e-7, `${method} at ${noise}: ${error}`);
        }
    }
    let post = gp(k, #{ noise: 0.05 }).condition(data);
    post.save("model.egp");
    close(load("model.egp").predict(x * 1.01).mean, post.predict(x * 1.01).mean, 1e-12);
}
fn holds(k, group, x) { holds(k, group, x, #{}) }

// The Gram matrix of the field Σ basis f(point), where `lift` gives the [basis, point] of each term.
fn dense_gram(lift, x) {
    let rows = [];
    for a in x {
        let blocks = [];
        for b in x {
            let block = 0;
            for s in lift.call(a) {
                for t in lift.call(b) { block += exp(-sqdist(s[1], t[1]) / 2) * s[0] * transpose(t[0]); }
            }
            blocks.push(block);
        }
        rows.push(columns(blocks));
    }
    stack(rows)
}"#;

fn with_helpers(code: &str) {
    let run = check(&format!("{code}\n{HOLDS}"));
    assert!(!run.err.contains("warning"), "{}", run.err);
}

#[test]
fn scalings_keep_the_frame_reduction() {
    with_helpers(
        r#"let x = normal(24, 2, #{ seed: 0 });
        let scalings = lie_group([eye(2)]);
        let k = fundamental(section(scalings, |x| eye(2) / norm(x)), rbf());
        holds(k, scalings, x);
        close(k.gram(x[0..4]), dense_gram(|x| [[norm(x) * eye(2), x / norm(x)]], x[0..4]), 1e-13);
        assert(gp(k).condition(dataset(x, x)).info.reduction == "scalar");

        // A field that falls like 1 / r², and turns with the point.
        let spirals = so2() * scalings;
        let onto_one = section(spirals, |x| [[x[0], x[1]], [-x[1], x[0]]] / dot(x[0..2], x[0..2]));
        holds(fundamental(onto_one, rbf(), #{ output: |g| g / det(g) ** 1.5 }), spirals, 1 + uniform(24, 4, #{ seed: 0 }));
        fails(|| haar(scalings, rbf()), "not compact");
        fails(|| haar(lie_group([[[0.1, -1], [1, 0.1]]]), rbf()), "not compact");
        fails(|| finite_group([2 * eye(2)]), "changes volumes");"#,
    );
}

#[test]
fn boosts_solve_their_outputs_together() {
    with_helpers(
        r#"let x = columns([2 + uniform(24, #{ seed: 0 }), uniform(24, #{ low: -1, seed: 1 })]);
        let boosts = lie_group([[[0, 1], [1, 0]]]);
        let to_rest = |x| [[x[0], -x[1]], [-x[1], x[0]]] / sqrt(x[0] ** 2 - x[1] ** 2);
        let k = fundamental(section(boosts, to_rest), rbf());
        holds(k, boosts, x);
        holds(fundamental(section(boosts, to_rest), rbf(), #{ output: "tensor" }), boosts, x);
        close(k.gram(x[0..4]), dense_gram(|x| [[inv(to_rest.call(x)), to_rest.call(x) * x]], x[0..4]), 1e-13);
        assert(gp(k).condition(dataset(x, x)).info.reduction == "none");
        fails(|| haar(boosts, rbf()), "not compact");"#,
    );
}

#[test]
fn a_wrong_section_is_caught() {
    let run = check(
        r#"let x = 1 + uniform(10, 2, #{ seed: 0 });
        let scalings = lie_group([eye(2)]);
        fails(|| section(scalings, |x| eye(2) / dot(x, x)).project(x), "whole orbit");
        // This one also turns the point, which the group cannot do.
        fails(|| section(scalings, |x| [[x[0], x[1]], [-x[1], x[0]]] / dot(x, x)).project(x), "not an element");
        fails(|| fundamental(section(scalings, |x| diag([1, 2]) / norm(x)), rbf()).gram(x), "not an element");
        fails(|| section(scalings, |x| eye(2) / norm(x)).project([0, 0]), "not finite");
        fails(|| section(lie_group([[[0, 1], [0, 0]]], #{ affine: true }), |x| [[1, x[0]], [0, 1]]).project([[1], [2]]), "whole orbit");
        fails(|| eigen_section().project([1, 2, 3, 4]), "not symmetric");
        fails(|| fundamental(eigen_section(), rbf()).gram([[1, 0, 0, 2]]), "can only be zero");
        fails(|| so2() * lie_group([diag([1, 2])]), "do not commute");
        fails(|| finite_group([rotation(PI / 3)], #{ lattice: eye(2) }), "onto itself");
        fails(|| finite_group([[[1, 0, 1], [0, 1, 0], [0, 0, 1]]], #{ affine: true }), "need a `lattice`");
        fails(|| lie_group([eye(2)], #{ affine: true }), "not homogeneous");
        fails(|| reynolds(symmetric_group(9), rbf()), "sorting_section");
        fails(|| check_kernel(rbf(), x, #{ group: so2().on(["vector", "scalar"]) }), "3 coordinates");
        assert(!check_kernel(rbf(), x, #{ group: scalings }).ok);

        // The axes of a tensor have arbitrary signs, which a section of one's own does not know of.
        let tensors = o2().on(["tensor"]);
        let axes = section(tensors, |x| transpose(eigh(reshape(x, 2, 2)).vectors));
        let x = x.map(|p| [p[0], 0.3, 0.3, -p[1]]);
        assert(!check_kernel(fundamental(axes, rbf(), #{ output: "tensor" }), x, #{ group: tensors, seed: 1 }).ok);"#,
    );
    assert!(run.err.contains("no single frame"), "{}", run.err);
}

#[test]
fn finite_groups_may_shear_and_translate() {
    with_helpers(
        r#"let x = normal(24, 2, #{ seed: 0 });
        // The rotations of a triangle in skew coordinates, and a half turn about the point (1, 0).
        let skew = finite_group([[[0, -1], [1, -1]]]);
        let off_centre = finite_group([[[-1, 0, 2], [0, -1, 0], [0, 0, 1]]], #{ affine: true });
        for group in [skew, off_centre] {
            holds(reynolds(group, rbf()), group, x);
            holds(fundamental(sector_section(group), rbf()), group, x);
            let terms = |x| group.elements.map(|g| [inv(g[0..2].col(0..2)) / group.order, group.act(g, x)]);
            close(reynolds(group, rbf()).gram(x[0..3]), dense_gram(terms, x[0..3]), 1e-13);
        }
        // An output that is not orthogonal needs the double sum.
        let stretch = diag([1, 3]);
        holds(reynolds(cyclic(4), rbf(), #{ output: |g| stretch * g * inv(stretch) }), cyclic(4), x);
        let about_a_point = lie_group([[[0, -1, 0], [1, 0, -1], [0, 0, 0]]], #{ affine: true });
        assert(check_kernel(haar(about_a_point, rbf(#{ lengthscale: 2 })), x, #{ group: about_a_point }).ok);"#,
    );
}

#[test]
fn wallpaper_groups_and_space_groups() {
    with_helpers(
        r#"let x = normal(24, 2, #{ seed: 0 });
        let hexagons = [[1, 0], [0.5, sqrt(0.75)]];
        let p6m = finite_group([rotation(PI / 3), diag([1, -1])], #{ lattice: hexagons });
        let pg = finite_group([[[1, 0, 0.5], [0, -1, 0], [0, 0, 1]]], #{ affine: true, lattice: eye(2) });
        let frieze = finite_group([[[1, 0, 1], [0, -1, 0.4], [0, 0, 1]]], #{ affine: true, lattice: [[2, 0]] });
        assert([p6m.order, pg.order, frieze.order] == [12, 2, 2]);
        let short = rbf(#{ lengthscale: 0.2 });
        for group in [p6m, pg, frieze] {
            holds(reynolds(group, short), group, x);
            holds(fundamental(sector_section(group), short), group, x);
        }
        let cells = finite_group([], #{ lattice: hexagons });
        holds(fundamental(lattice_section(hexagons), short), cells, x);
        close(lattice_section(eye(2)).project([[2.25, -0.25], [1 - 1e-16, 3]]) + 1, [[1.25, 1.75], [1, 1]], 1e-14);

        // A kernel that repeats already is averaged as it is, and stays periodic when its period is learned.
        let gram = |a, b| exp(-2 * sum(sin(PI * (a - b)) ** 2));
        let expected = 0;
        for g in pg.elements { for h in pg.elements { expected += gram.call(pg.act(g, x[0]), pg.act(h, x[1])) / 4; } }
        let k = reynolds(pg, periodic(#{ period: 1 }), #{ output: "scalar" });
        close(k.gram(x[0..2])[0][1], expected, 1e-13);
        let post = gp(k).fit(dataset(x, cos(2 * PI * x.col(1)) + 0.1 * normal(24, #{ seed: 1 })), #{ optimizer: adam(#{ steps: 5 }) });
        assert(post.params.period != 1 && equivariance_error(post, pg, x).mean < 1e-10);

        let screw = [[0, -1, 0, 0], [1, 0, 0, 0], [0, 0, 1, 0.5], [0, 0, 0, 1]];
        let p41 = finite_group([screw], #{ affine: true, lattice: diag([1, 1, 2]) });
        assert(p41.order == 4);
        holds(reynolds(p41, short), p41, normal(24, 3, #{ seed: 0 }));"#,
    );
}

#[test]
fn particles_are_sorted() {
    with_helpers(
        r#"for n in 1..=17 {
            let x = normal(5, n, #{ seed: n });
            close(sorting_section(n).project(x), x.map(|row| sort(row)), 0);
        }
        assert(sorting_section(3, #{ width: 2 }).project([1, 5, 0, 9, 1, 2]) == [0, 9, 1, 2, 1, 5]);
        let x = normal(24, 8, #{ seed: 0 });
        let pairs = symmetric_group(4, #{ width: 2 });
        let sorted = sorting_section(4, #{ width: 2 });
        holds(fundamental(sorted, rbf(), #{ output: "atom_vectors" }), pairs, x);
        holds(reynolds(pairs, rbf(), #{ output: "atom_scalars" }), pairs, x);
        let by_place = |x| [[transpose(eye(8)[argsort(x)]), sort(x)]];
        close(fundamental(sorting_section(8), rbf(), #{ output: "atom_scalars" }).gram(x[0..3]), dense_gram(by_place, x[0..3]), 1e-13);

        let many = symmetric_group(60);
        assert(many.order > 8e81 && many.order < 9e81 && symmetric_group(5).elements.len == 120);
        holds(fundamental(sorting_section(60), rbf(), #{ output: "scalar" }), many, normal(24, 60, #{ seed: 0 }));"#,
    );
}

#[test]
fn tensors_turn_to_their_axes() {
    with_helpers(
        r#"for n in [2, 3] {
            let x = normal(24, n * n, #{ seed: n }).map(|row| vector(reshape(row, n, n) + transpose(reshape(row, n, n))) / 2);
            let tensors = if n == 2 { o2() } else { so3() }.on(["tensor"]);
            let k = fundamental(eigen_section(), rbf(), #{ output: "tensor" });
            holds(k, tensors, x);
            holds(fundamental(eigen_section(), rbf(), #{ output: "scalar" }), tensors, x);
            let along_axes = |x| {
                let found = eigh(reshape(x, n, n));
                [[transpose(transpose(found.vectors).map(|axis| kron(axis, axis))), found.values]]
            };
            close(k.gram(x[0..3]), dense_gram(along_axes, x[0..3]), 1e-12);

            // The stress of an elastic energy is a derivative through the eigenvalues.
            let post = gp(fundamental(eigen_section(), rbf(), #{ output: "scalar" })).condition(dataset(x, row_norms(x)));
            let step = 1e-5 * (x[5] - x[6]);
            let slope = post.predict([x[0] * 0.9 + step, x[0] * 0.9 - step]).mean;
            close(dot(post.predict([x[0] * 0.9], #{ of: "jacobian" }).mean[0], 2 * step), slope[0][0] - slope[1][0], 1e-6);
        }"#,
    );
    let tied = check(r#"fundamental(eigen_section(), rbf(), #{ output: "tensor" }).gram([vector(diag([1, 1, 2]))]);"#);
    assert!(tied.err.contains("eigenvalues"), "{}", tied.err);
}

#[test]
fn kinds_and_products_of_groups() {
    with_helpers(
        r#"let mixed = o3().on(["scalar", "vector", "pseudovector", "tensor"]);
        let g = diag([1, 1, -1]) * so3().random(#{ seed: 1 });
        let p = normal(16, #{ seed: 0 });
        let expected = stack([p[0..1], g * p[1..4], -g * p[4..7], vector(g * reshape(p[7..16], 3, 3) * transpose(g))]);
        close(mixed.act(g, p), expected, 1e-14);

        // The plane turns, and time runs backwards.
        let x = normal(24, 3, #{ seed: 0 });
        let turns = cyclic(3).on(["vector", "scalar"]);
        let both = turns * finite_group([[[-1]]]).on(["scalar", "scalar", "vector"]);
        assert(both.order == 6);
        holds(reynolds(both, rbf(), #{ output: |g| g[2][2] * g[0..2].col(0..2) }), both, x);
        holds(fundamental(sector_section(both), rbf(), #{ output: "scalar" }), both, x);
        fails(|| reynolds(both, rbf()).gram(x), "disagree");

        // Translations move two positions on a line, and not a velocity.
        let moves = lie_group([[[0, 1], [0, 0]]], #{ affine: true }).on(["vector", "vector", "direction"]);
        holds(fundamental(section(moves, |x| [[1, -x[0]], [0, 1]]), rbf()), moves, x);

        let x = normal(24, 6, #{ seed: 0 });
        let swaps = symmetric_group(3, #{ width: 2 });
        holds(reynolds(cyclic(4) * swaps, rbf(), #{ output: "atom_vectors" }), cyclic(4) * swaps, x);
        assert(check_kernel(haar(so2() * swaps, rbf(#{ lengthscale: 3 })), x, #{ group: so2() * swaps }).ok);
        assert(!check_kernel(haar(so2(), rbf(#{ lengthscale: 3 })), x, #{ group: so2() * swaps }).ok);
        let distances = reynolds(symmetric_group(3, #{ width: 3 }), rbf().on(log_distances()), #{ output: "scalar" });
        assert(check_kernel(distances, normal(9, 9), #{ group: e3() * symmetric_group(3, #{ width: 3 }) }).ok);"#,
    );
}

#[test]
fn a_lattice_means_the_same_in_any_basis_and_unit() {
    with_helpers(
        r#"let x = normal(6, 2, #{ seed: 0 });
        let gram = |lattice, x| reynolds(finite_group([], #{ lattice: lattice }), rbf(#{ lengthscale: 0.2 }), #{ output: "scalar" }).gram(x);
        close(gram.call([[1, 0], [7, 1]], x), gram.call(eye(2), x), 1e-12);
        let hexagons = [[1, 0], [0.5, sqrt(0.75)]];
        close(gram.call(hexagons, x * rotation(PI / 3)), gram.call(hexagons, x), 1e-12);
        let a = 5e-10;
        assert(finite_group([[[1, 0, a / 2], [0, 1, a / 2], [0, 0, 1]]], #{ affine: true, lattice: a * eye(2) }).order == 2);

        let in_time = finite_group([], #{ lattice: eye(2) }).on(["vector", "scalar"]);
        fails(|| reynolds(in_time, rbf().on(|x| x[0..2]) * rbf().on(|x| x[2])), "only on the distance");
        fails(|| reynolds(finite_group([], #{ lattice: eye(2) }), div_free(rbf())), "only on the distance");

        // All points have one projection, whose slope is rounding error and no kink.
        let k = fundamental(section(lie_group([eye(2)]), |x| eye(2) / norm(x)), fundamental(polar_section(), rbf()));
        gp(k, #{ noise: 0.05 }).condition(dataset(x, x)).predict(0.9 * x, #{ of: "jacobian" }).mean;"#,
    );
}
