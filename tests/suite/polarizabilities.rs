//! `polarizability_gp`, on molecules whose tensors follow from a formula of another form than the model's.

use crate::support::check;

/// Randomly placed copies of a molecule of polarisable points that induce dipoles in each other.
const MOLECULES: &str = "
    fn tensor(atoms, alphas) {
        let n = atoms.rows;
        let block = |a, b| {
            let d = atoms[a] - atoms[b];
            if a == b { eye(3) / alphas[a] } else { (eye(3) - 3 * outer(d, d) / dot(d, d)) / norm(d) ** 3 }
        };
        let rows = [];
        let fields = [];
        for a in 0..n {
            let row = [];
            for b in 0..n { row.push(block.call(a, b)); }
            rows.push(columns(row));
            fields.push(eye(3));
        }
        vector(transpose(stack(fields)) * solve(stack(rows), stack(fields)))
    }
    fn molecules(shape, species, alphas, n) {
        let x = [];
        for i in 0..n { x.push(se3().act(se3().random(), vector(shape) + normal(3 * shape.len, #{ sd: 0.02 }))); }
        dataset(x, x.map(|x| tensor(reshape(x, shape.len, 3), alphas)), #{ species: species })
    }
    fn water(n) { molecules([[0, 0, 0], [0.76, 0.59, 0], [-0.76, 0.59, 0]], [\"O\", \"H\", \"H\"], [0.2, 0.06, 0.06], n) }
";

fn check_with_molecules(code: &str) -> crate::support::Run {
    check(&[MOLECULES, code].concat())
}

#[test]
fn diatomic_linear_and_planar_molecules() {
    let run = check_with_molecules(
        r#"let diatomic = molecules([[0, 0, 0], [0, 0, 1.1]], ["N", "N"], [0.3, 0.3], 30);
        let linear = molecules([[0, 0, 0], [0, 0, 1.2], [0, 0, -1.2]], ["C", "O", "O"], [0.4, 0.3, 0.3], 30);
        for data in [diatomic, linear, water(30)] {
            let post = polarizability_gp(data.subset(5..30));
            let x = data.x[0..5];
            close(post.predict(x).mean, data.y[0..5], 1e-3, data);
            for row in post.predict(x).mean { close(reshape(row, 3, 3), transpose(reshape(row, 3, 3)), 1e-12); }
            for group in [e3(), exchangeable_atoms(data)] {
                assert(equivariance_error(post, group, x).mean < 1e-6, group);
            }
        }
        let on_a_line = matrix([[0, 0, 0], [0, 0, 1.2], [0, 0, -1.2]]);
        close(polarizability_gp(linear).predict([vector(on_a_line)]).mean, tensor(on_a_line, [0.4, 0.3, 0.3]), 1e-3);"#,
    );
    assert!(run.err.contains("the atoms [[1, 2]]") && !run.err.contains("symmetric part"), "{}", run.err);
}

#[test]
fn the_noise_of_the_targets_is_learned() {
    check_with_molecules(
        r#"let data = water(30);
        let errors = normal(30, 9, #{ sd: 0.01 }).to_array().map(|e| vector(reshape(e, 3, 3) + transpose(reshape(e, 3, 3))) / 2);
        let post = polarizability_gp(dataset(data.x, data.y + errors, #{ species: data.species }));
        close(sqrt(post.params.noise), 0.01, 0.2);
        assert(rmse(post.predict(data), data.y) < rmse(data.y + errors, data.y) / 2);"#,
    );
}

#[test]
fn it_needs_nine_targets_and_keeps_their_symmetric_part() {
    let run = check_with_molecules(
        r#"let data = water(12);
        fails(|| polarizability_gp(dataset(data.x, data.x * ones(9, 6), #{ species: data.species })), "9 targets");
        fails(|| polarizability_gp(dataset(data.x, data.y)), "species");
        let skewed = dataset(data.x, data.y + vector([0, 0.1, 0, -0.1, 0, 0, 0, 0, 0]), #{ species: data.species });
        close(polarizability_gp(skewed).predict(data).mean, data.y, 1e-3);"#,
    );
    assert!(run.err.contains("only the tensors' symmetric part"), "{}", run.err);
}

#[test]
fn a_basis_takes_a_single_sum_only_where_that_equals_the_double_one() {
    check(
        r#"let x = normal(3, 9);
        let group = atom_permutations([[1, 2, 0], [1, 0, 2]]);
        let gram = |basis, k, integral| reynolds(group, equivariant_basis(basis, k), #{ integral: integral }).gram(x);
        let positions = |x| transpose(reshape(x, 3, 3));
        let invariant = rbf().on(log_distances());
        close(gram.call(positions, invariant, "single"), gram.call(positions, invariant, "double"), 1e-13);
        fails(|| gram.call(|x| columns([x[0..3], x[3..6]]), invariant, "single"), "not valid");
        fails(|| gram.call(positions, rbf().on(|x| x[0]), "single"), "not valid");"#,
    );
}
