//! `lie_group`, against groups whose elements are known in closed form.

use crate::support::check;

/// `turn(n, i, j)` generates the rotations from axis i towards axis j in n dimensions.
const GENERATORS: &str = "
    fn turn(n, i, j) { let a = zeros(n, n); a[j][i] = 1; a[i][j] = -1; a }
    fn about_z(t) { matrix([[cos(t), -sin(t), 0], [sin(t), cos(t), 0], [0, 0, 1]]) }
    let cylinder = lie_group([turn(3, 0, 1)]);
";

fn check_with_generators(code: &str) {
    check(&[GENERATORS, code].concat());
}

#[test]
fn random_elements_are_uniform_in_the_generated_group() {
    check_with_generators(
        r#"let draws = |group| permutation(400).map(|seed| group.random(#{ seed: seed }));
        for scale in [1, -1e-200, 1e200] {
            let g = lie_group([scale * turn(3, 0, 1)]).random(#{ seed: 1 });
            close(g, about_z(atan2(g[1][0], g[0][0])), 1e-14);
        }
        assert(abs(mean(draws.call(cylinder).map(|g| g[0][0]))) < 0.15);

        // Two turns generate all rotations of space, whose trace has the mean 0 and the mean square 1.
        let space = lie_group([turn(3, 0, 1), turn(3, 1, 2)]);
        let traces = vector(draws.call(space).map(|g| { close(g * transpose(g), eye(3), 1e-14); close(det(g), 1, 1e-14); trace(g) }));
        assert(abs(mean(traces)) < 0.2 && abs(mean(traces ** 2) - 1) < 0.3, traces);

        let dimension = |generators, expected| assert(`${lie_group(generators)}`.ends_with(`dimension ${expected})`));
        dimension.call([turn(3, 0, 1), 2 * turn(3, 0, 1)], 1);
        dimension.call([turn(4, 0, 1), turn(4, 2, 3)], 2);
        dimension.call([turn(3, 0, 1), turn(3, 1, 2)], 3);
        dimension.call([turn(4, 0, 1) + turn(4, 2, 3), turn(4, 0, 2) - turn(4, 1, 3)], 3);
        dimension.call([turn(5, 0, 1), turn(5, 1, 2), turn(5, 2, 3), turn(5, 3, 4)], 10);"#,
    );
}

#[test]
fn a_section_of_the_cylinder_gives_an_equivariant_posterior() {
    check_with_generators(
        r#"let k = fundamental(section(cylinder, |x| about_z(-atan2(x[1], x[0]))), rbf());
        for x in [normal(12, 3), normal(12, 9)] {
            assert(check_kernel(k, x, #{ group: cylinder }).ok);
            assert(!check_kernel(k, x, #{ group: lie_group([turn(3, 0, 1), turn(3, 1, 2)]) }).ok);
            assert(!check_kernel(rbf(), x, #{ group: cylinder }).ok);
            let post = gp(k, #{ noise: 0.01 }).condition(dataset(x, normal(12, 3)));
            let error = equivariance_error(post, cylinder, x / 2);
            assert(error.mean < 1e-11 && error.cov < 1e-12, error);
        }
        fails(|| section(cylinder, |x| about_z(atan2(x[1], x[0]))).project([1, 2, 3]), "one orbit");

        // A current in the plane, beside a time axis.
        let in_plane = |g| [g[0][0..2], g[1][0..2]];
        let flow = fundamental(section(cylinder, |x| about_z(-atan2(x[1], x[0]))), rbf(), #{ output: in_plane });
        assert(check_kernel(flow, normal(12, 3), #{ group: cylinder }).ok);"#,
    );
}

#[test]
fn haar_is_the_mean_over_one_period() {
    check_with_generators(
        r#"let x = normal(5, 2);
        close(haar(lie_group([3 * turn(2, 0, 1)]), rbf()).gram(x), haar(so2(), rbf()).gram(x), 1e-13);

        let molecules = normal(4, 6) / 2;
        close(haar(cylinder, rbf(), #{ nodes: 5 }).gram(molecules), reynolds(finite_group([about_z(2 * PI / 5)]), rbf()).gram(molecules), 1e-13);
        assert(check_kernel(haar(cylinder, rbf()), molecules, #{ group: cylinder }).ok);

        // One plane turns twice while the other turns three times, and neither lies along the axes.
        let q = lie_group([turn(4, 0, 1), turn(4, 1, 2), turn(4, 2, 3)]).random();
        let knot = lie_group([q * (0.2 * turn(4, 0, 1) + 0.3 * turn(4, 2, 3)) * transpose(q)]);
        let t = 2 * PI / 7;
        let step = q * matrix([[cos(2 * t), -sin(2 * t), 0, 0], [sin(2 * t), cos(2 * t), 0, 0], [0, 0, cos(3 * t), -sin(3 * t)], [0, 0, sin(3 * t), cos(3 * t)]]) * transpose(q);
        let x = normal(4, 4) / 2;
        close(haar(knot, rbf(), #{ nodes: 7 }).gram(x), reynolds(finite_group([step]), rbf()).gram(x), 1e-12);
        assert(check_kernel(haar(knot, rbf()), x, #{ group: knot }).ok);"#,
    );
}

#[test]
fn what_is_no_group_or_no_circle_is_refused() {
    check_with_generators(
        r#"fails(|| lie_group([]), "at least one");
        fails(|| lie_group([turn(3, 0, 1), turn(2, 0, 1)]), "generator 1 has the size 2");
        fails(|| lie_group([zeros(2, 2)]), "zero");
        fails(|| lie_group([[0, -1], [1, 0]]), "goes in an array");
        fails(|| haar(lie_group([turn(4, 0, 1), turn(4, 2, 3)]), rbf()), "2 independent generators");
        fails(|| haar(lie_group([turn(4, 0, 1) + sqrt(2) * turn(4, 2, 3)]), rbf()), "does not close");
        fails(|| haar(lie_group([turn(4, 0, 1) + 1e-7 * turn(4, 2, 3)]), rbf()), "does not close");
        fails(|| reynolds(cylinder, rbf()), "finite");
        fails(|| check_kernel(rbf(), normal(5, 2), #{ group: cylinder }), "does not fit");"#,
    );
}
