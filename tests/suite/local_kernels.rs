//! Kernels on structures: their symmetries, their derivatives, and their way through every method.

use crate::support::check;

/// Random clusters and cells, the ways to move them, and a random field of each output to test.
pub const STRUCTURES: &str = r#"
fn cluster(atoms, seed) {
    let grid = [[0, 0, 0], [1, 0, 0], [0, 1, 0], [0, 0, 1], [1, 1, 0], [1, 0, 1], [0, 1, 1], [1, 1, 1]];
    let species = [];
    for atom in 0..atoms { species.push(["O", "H", "H"][(atom + seed) % 3]); }
    #{ species: species, positions: 1.2 * matrix(grid.extract(0, atoms)) + 0.15 * normal(atoms, 3, #{ seed: seed }) }
}
// It is skewed, left-handed, and smaller than the cutoff.
fn crystal(atoms, seed) {
    cluster(atoms, seed) + #{ cell: matrix([[2.5, 0, 0.2], [2.9, -2.4, 0], [0.3, 0.5, 2.6]]) + 0.05 * normal(3, 3, #{ seed: seed }) }
}
fn several(make, count, seed) {
    let frames = [];
    for k in 0..count { frames.push(make.call(3 + k % 4, seed + k)); }
    frames
}
fn turned(frame, g) {
    frame + #{ positions: frame.positions * transpose(g), cell: if frame.get("cell") != () { frame.cell * transpose(g) } }
}
fn shifted(frame, atom, by) {
    frame + #{ positions: frame.positions + outer(eye(frame.species.len)[atom], by) }
}
fn small_env() { environments(#{ cutoff: 3, radial: 3, angular: 2 }) }
fn local(output) { atomwise(small_env(), rbf(#{ lengthscale: 4 }), #{ output: output }) }
fn drawn(k, frames, of) { structures(frames, gp(k).sample(structures(frames), #{ seed: 1, of: of }), #{ of: of }) }
fn field(k, frames) { gp(k, #{ noise: 1e-6 }).condition(drawn(k, frames, "value")) }
fn at(post, frame) { vector(post.predict(structures([frame])).mean) }
let clusters = several(Fn("cluster"), 8, 0);
let crystals = several(Fn("crystal"), 8, 0);
let outputs = ["scalar", "vector", "tensor", "atom_scalars", "atom_vectors", "atom_tensors"];
let dipoles = local("vector") + atomwise_charges(small_env(), matern52(#{ lengthscale: 4 }));
"#;

fn on_structures(code: &str) -> crate::support::Run {
    check(&format!("{STRUCTURES}{code}"))
}

/// Runs the code with environments that have no messages, and with some that have.
fn with_each_descriptor(code: &str) {
    for more in ["", "messages: 3, message_weight: 0.05, "] {
        check(&format!("{STRUCTURES}{code}").replace("environments(#{ ", &format!("environments(#{{ {more}")));
    }
}

#[test]
fn every_output_turns_and_mirrors_and_follows_the_atoms() {
    with_each_descriptor(
        r#"fn moved(values, output, g, order) {
            let size = if output.contains("scalar") { 1 } else if output.contains("vector") { 3 } else { 9 };
            let rows = reshape(values, idiv(values.len, size), size).to_array();
            let turn = |row| switch size { 1 => row, 3 => g * row, _ => vector(g * reshape(row, 3, 3) * transpose(g)) };
            matrix((if output.starts_with("atom") { order.map(|atom| rows[atom]) } else { rows }).map(turn))
        }
        let v = vector([0.3, -0.5, 0.8]);
        let mirror = eye(3) - 2 * outer(v, v) / dot(v, v);
        let order = [2, 4, 0, 1, 3];
        for make in [Fn("cluster"), Fn("crystal")] {
            let kernels = outputs.map(|output| [output, local(output)]);
            if make.name == "cluster" { kernels.push(["vector", dipoles]); }
            for entry in kernels {
                let post = field(entry[1], several(make, 8, 0));
                let frame = make.call(5, 77);
                for g in [mirror, mirror * diag([1, 1, -1]), -eye(3)] {
                    let other = turned(frame, g);
                    other.species = order.map(|atom| frame.species[atom]);
                    other.positions = matrix(order.map(|atom| other.positions[atom] + vector([7, -3, 11])));
                    close(at(post, other), moved(at(post, frame), entry[0], g, order), 1e-9, entry[0]);
                }
            }
        }"#,
    );
}

#[test]
fn wrapping_and_the_basis_change_nothing_and_copies_add_up() {
    with_each_descriptor(
        r#"fn twice(frame, by) {
            frame + #{ species: frame.species + frame.species, positions: stack([frame.positions, frame.positions + outer(ones(4), by)]) }
        }
        for output in ["scalar", "vector", "tensor"] {
            let post = field(local(output), crystals + clusters);
            let frame = crystal(4, 50);
            let value = at(post, frame);
            close(at(post, shifted(frame, 1, 3 * frame.cell[0] - 2 * frame.cell[2])), value, 1e-9, "wrapping");
            close(at(post, frame + #{ cell: matrix([[1, 0, 0], [5, 1, 0], [-3, 7, -1]]) * frame.cell }), value, 1e-9, "the basis");
            close(at(post, twice(frame, frame.cell[1]) + #{ cell: diag([1, 2, 1]) * frame.cell }), 2 * value, 1e-9, "a supercell");
            let fragment = cluster(4, 51);
            close(at(post, twice(fragment, vector([1e5, 20, 0]))), 2 * at(post, fragment), 1e-8, "distant fragments");
            close(at(post, fragment + #{ cell: 30 * eye(3) }), at(post, fragment), 1e-10, "an empty box");

            let slab = frame + #{ pbc: [true, false, true], cell: diag([1, 0, 1]) * frame.cell };
            close(at(post, slab), at(post, frame + #{ cell: diag([1, 20, 1]) * frame.cell }), 1e-9, "a slab");
        }"#,
    );
}

#[test]
fn an_atom_crosses_the_cutoff_smoothly() {
    with_each_descriptor(
        r#"let flat = environments(#{ cutoff: 3, angular: 2, radial_basis: |r| [1, r] });
        for env in [small_env(), flat] {
            let post = field(atomwise(env, rbf(#{ lengthscale: 20 })), clusters);
            let pair = |r| structures([#{ species: ["O", "H", "H"], positions: [[0, 0, 0], [r, 0, 0], [-1, 0, 0]] }]);
            let change = |step, of| gap(post.predict(pair.call(3 - step), #{ of: of }).mean, post.predict(pair.call(3 + step), #{ of: of }).mean);
            close(change.call(1e-2, "value") / change.call(1e-3, "value"), 100, 0.05, "the energy");
            close(change.call(1e-2, "forces") / change.call(1e-3, "forces"), 10, 0.05, "the forces");
        }"#,
    );
}

#[test]
fn the_gram_matrix_is_a_double_sum_over_the_atoms_of_one_element() {
    on_structures(
        r#"let cosine = kernel(#{ power: fixed(2) }, |x, y, p| (dot(x, y) / (norm(x) * norm(y))) ** p.power);
        let data = structures([cluster(4, 1), crystal(3, 2) + #{ charge: 1 }, cluster(6, 3)]);
        let p = small_env().describe(data);
        let atoms = [];
        for frame in 0..3 { for element in data.structure(frame).species { atoms.push([frame, element]); } }
        let sums = matrix([0, 1, 2].map(|frame| atoms.map(|atom| if atom[0] == frame { 1 } else { 0 })));
        let others = atoms;
        let same = matrix(atoms.map(|a| others.map(|b| if a[1] == b[1] { 1 } else { 0 })));
        for k in [rbf(#{ lengthscale: 3 }), matern12() + 2 * linear(), cosine, rbf(#{ lengthscale: linspace(1, 9, p.cols) })] {
            close(atomwise(small_env(), k).gram(data), sums * times(k.gram(p), same) * transpose(sums), 1e-12);
            close(atomwise(small_env(), k, #{ output: "atom_scalars" }).gram(data), times(k.gram(p), same), 1e-12);
        }
        for output in outputs {
            assert(check_kernel(local(output), structures(crystals + clusters)).ok, output);
        }
        assert(check_kernel(dipoles, structures(clusters), #{ group: o3() }).ok);
        let indefinite = kernel(#{}, |x, y, p| 1 - sqdist(x, y));
        assert(check_kernel(atomwise(small_env(), indefinite), structures(clusters)).failed == ["positive semi-definite"]);"#,
    );
}

#[test]
fn derivatives_are_finite_differences_of_the_mean_and_the_covariance() {
    with_each_descriptor(
        r#"let cosine = kernel(#{}, |x, y, p| (dot(x, y) / (norm(x) * norm(y))) ** 3);
        let kernels = [dipoles, local("tensor"), local("atom_vectors"), local("scalar"), atomwise(small_env(), cosine)];
        for k in kernels {
            for method in [exact(), dtc(#{ inducing: 12 })] {
                let post = gp(k, #{ noise: 1e-3 }).condition(drawn(k, clusters, "value"), method);
                let frame = cluster(4, 9);
                let direction = normal(4, 3, #{ seed: 3 });
                let ends = post.predict(structures([1e-4, -1e-4].map(|step| frame + #{ positions: frame.positions + step * direction })));
                let p = ends.mean.cols;
                let difference = columns([eye(p), -eye(p)]) / 2e-4;
                let slopes = post.predict(structures([frame]), #{ of: "jacobian" });
                let along = matrix(eye(p).to_array().map(|e| vector(outer(e, vector(direction)))));
                close(along * vector(slopes.mean), difference * vector(ends.mean), 1e-5, k);
                close(along * slopes.cov * transpose(along), difference * ends.cov * transpose(difference), 1e-4, k);
                close(slopes.variance, diag(slopes.block(0)), 1e-9, k);

                // Where frames differ, the rows run over the atoms, and then over the outputs and the directions.
                if p != 12 {
                    let rows = post.predict(structures([frame, cluster(3, 1)]), #{ of: "jacobian" }).mean;
                    close(rows[2][3 * (p - 1) + 1], slopes.mean[0][12 * (p - 1) + 7], 1e-9, k);
                }
            }
        }"#,
    );
}

#[test]
fn forces_and_stress_are_derivatives_of_the_energy_of_a_small_skewed_cell() {
    with_each_descriptor(
        r#"let k = local("scalar");
        let sets = ["value", "forces", "stress"].map(|of| drawn(k, crystals, of));
        for method in [exact(), dtc(#{ inducing: 20 })] {
            let post = gp(k, #{ noise: 0.1, mean: repulsion("ev", structures([#{ species: ["H"], positions: [0, 0, 0] }])), trend: "elements" }).condition(sets, method);
            let frame = crystal(4, 60);
            let of = |what| vector(post.predict(structures([frame]), #{ of: what }).mean);
            let slope = |change| (at(post, change.call(1e-5)) - at(post, change.call(-1e-5)))[0] / 2e-5;
            let forces = eye(12).to_array().map(|e| -slope.call(|h| frame + #{ positions: frame.positions + h * reshape(e, 4, 3) }));
            close(of.call("forces"), forces, 1e-6, "forces");
            assert(norm(column_means(reshape(of.call("forces"), 4, 3))) < 1e-10 * norm(forces), "forces must sum to zero");
            let stress = eye(9).to_array().map(|e| slope.call(|h| turned(frame, eye(3) + h * reshape(e, 3, 3))));
            close(of.call("stress"), vector(stress) / abs(dot(frame.cell[0], cross(frame.cell[1], frame.cell[2]))), 1e-6, "stress");
            fails(|| post.predict(structures([frame, cluster(3, 1)]), #{ of: "stress" }).mean, "frame 1: it has no cell");
        }
        fails(|| field(atomwise(small_env(), matern12()), clusters).predict(structures(clusters), #{ of: "forces" }), "too rough");"#,
    );
}

#[test]
fn every_method_agrees_with_the_dense_formula_when_all_environments_are_inducing() {
    on_structures(
        r#"let k = atomwise(small_env(), matern52(#{ lengthscale: 2 }));
        let data = drawn(k, clusters + crystals, "value");
        let test = structures(several(Fn("cluster"), 3, 40));
        let all = to_int(sum(data.sizes));
        for noise in [0.05, 1e-10] {
            let sigma = k.gram(data) + noise * eye(16);
            let mean = k.gram(test, data) * solve(sigma, data.y);
            let cov = k.gram(test) - k.gram(test, data) * solve(sigma, k.gram(data, test));
            let options = #{ inducing: all };
            let by_svgp = svgp(options + #{ natural_rate: 1 });
            for method in [(), exact(), pcg(#{ tolerance: 1e-11 }), dtc(options), vfe(options), fitc(options), pitc(options + #{ block_size: 3 }), by_svgp] {
                let pred = gp(k, #{ noise: noise }).condition(data, method).predict(test);
                close(pred.mean, mean, 1e-6, method);
                close(pred.cov, cov, 1e-5, method);
            }
        }
        fails(|| gp(k).fit(data, ski()), "no atomwise kernel");
        fails(|| gp(k).fit(data, rff()), "no spectral density");
        for selector in [random_points(9), greedy(9), mdpp(9), recursive_rls(9), kmeans_pp(9), kmeans_lloyd(9), mmd_swaps(9)] {
            assert(gp(dipoles).condition(drawn(dipoles, clusters, "value"), dtc(#{ inducing: selector })).inducing.rows == 9, selector);
        }"#,
    );
}

#[test]
fn the_gradient_of_the_objective_matches_finite_differences() {
    on_structures(
        r#"let cases = [["scalar", ["value", "forces", "stress"]], ["vector", ["value", "jacobian"]], ["atom_tensors", ["value"]]];
        for entry in cases {
            let kinds = entry[1];
            let sets = kinds.map(|of| drawn(local(entry[0]), crystals.extract(0, 4), of));
            let model = |l, noise| gp(atomwise(small_env(), rbf(#{ lengthscale: l }), #{ output: entry[0] }), #{ noise: noise, trend: if entry[0] != "vector" { "elements" } });
            let z = model.call(3, 0.1).condition(sets, dtc(#{ inducing: 8 })).inducing;
            for method in [exact(), dtc(#{ inducing: z }), vfe(#{ inducing: z }), fitc(#{ inducing: z })] {
                let objective = |l, noise| model.call(l, noise).condition(sets, method).objective;
                let gradient = model.call(3, 0.1).condition(sets, method).gradient;
                close(gradient.lengthscale, (objective.call(3.0001, 0.1) - objective.call(2.9999, 0.1)) / 2e-4, 1e-5, method);
                close(gradient.noise, (objective.call(3, 0.100001) - objective.call(3, 0.099999)) / 2e-6, 1e-5, method);
            }
        }"#,
    );
}

#[test]
fn a_structure_is_left_out_with_all_its_labels() {
    on_structures(
        r#"let cases = [["scalar", ["value", "forces"]], ["atom_tensors", ["value"]]];
        for entry in cases {
            let model = gp(local(entry[0]), #{ noise: 0.05, trend: "elements" });
            let kinds = entry[1];
            let sets = kinds.map(|of| drawn(local(entry[0]), clusters, of));
            for method in [exact(), dtc(#{ inducing: model.condition(sets, dtc(#{ inducing: 10 })).inducing })] {
                let left_out = model.condition(sets, method).loo();
                let without = model.condition(sets.map(|data| data.subset(1..8)), method);
                for (data, index) in sets {
                    let own = if sets.len > 1 { left_out[index] } else { left_out };
                    let expected = without.predict(data.subset([0]));
                    close(own.mean[0..expected.len], expected.mean, 1e-7, method);
                    close(own.variance[0..expected.len], expected.variance, 1e-7, method);
                }
            }
        }"#,
    );
}

#[test]
fn update_takes_in_a_structure_and_the_environments_that_are_new() {
    on_structures(
        r#"let k = local("scalar");
        let far = #{ species: ["O", "H", "H", "O"], positions: 0.6 * cluster(4, 3).positions };
        let frames = clusters + [clusters[2] + #{ positions: clusters[2].positions + 1e-3 * normal(5, 3, #{ seed: 1 }) }, far];
        let sets = ["value", "forces"].map(|of| drawn(k, frames, of));
        let part = |range| sets.map(|data| data.subset(range));
        let test = structures(several(Fn("cluster"), 3, 40));
        for noise in [0.05, 1e-10] {
            let model = gp(k, #{ noise: noise, trend: "elements" });
            let before = model.condition(part.call(0..8), dtc(#{ inducing: 12 }));
            before.save("before.egp");
            let known = load("before.egp").update(part.call([8]));
            let again = model.condition(part.call(0..9), dtc(#{ inducing: before.inducing }));
            assert(known.inducing.rows == 12, "a structure like the old ones needs no environments");
            close(known.predict(test).mean, again.predict(test).mean, 1e-7, "the mean");
            close(known.predict(test).cov, again.predict(test).cov, 1e-7, "the covariance");
            close(known.objective, again.objective, 1e-7, "the objective");

            let grown = known.update(part.call([9]));
            let error = |post| rmse(post.predict(sets[1].subset([9])), sets[1].subset([9]));
            assert(grown.inducing.rows > 12 && error.call(grown) < error.call(known) / 1.5, `${error.call(grown)} of ${error.call(known)}`);
            assert(noise < 0.01 || min(grown.loo()[1].variance) > 0);
        }
        assert(field(k, clusters).suggest(structures([clusters[0], far, clusters[1]]), 1) == [1]);
        assert(field(k, clusters).suggest(structures([clusters[0], clusters[1], far]), 1, #{ of: "forces" }) == [2]);"#,
    );
}

#[test]
fn a_saved_model_predicts_the_same() {
    with_each_descriptor(
        r#"let ions = clusters.map(|frame, index| frame + #{ charge: index % 2 });
        let cases = [[dipoles, ions, ion_dipole("au")], [local("atom_tensors"), crystals, ()], [local("scalar"), crystals, repulsion("ev")]];
        for entry in cases {
            let data = drawn(entry[0], entry[1], "value");
            for method in [exact(), dtc(#{ inducing: 10 })] {
                let post = gp(entry[0], #{ noise: 0.01, mean: entry[2] }).condition(data, method).calibrate();
                post.save("local.egp");
                let loaded = load("local.egp");
                assert(loaded.predict(data).mean == post.predict(data).mean && `${loaded}` == `${post}`);
                close(loaded.predict(data).error, post.predict(data).error, 1e-9);
                assert(loaded.data.y == data.y && loaded.data.structure(1) == data.structure(1));
                close(loaded.condition(data, exact()).predict(data).mean, post.condition(data, exact()).predict(data).mean, 1e-12);
            }
        }"#,
    );
}

#[test]
fn bad_structures_are_refused_by_their_frame() {
    on_structures(
        r#"let post = field(local("scalar"), clusters);
        let second = |frame| post.predict(structures([cluster(3, 1), frame])).mean;
        fails(|| second.call(cluster(3, 1) + #{ species: ["H", "Cl", "O"] }), "frame 1: atom 1 is Cl, and the model knows only the elements H, O");
        fails(|| second.call(#{ species: ["H", "O"], positions: [[1, 2, 3], [1, 2, 3]] }), "frame 1: the atoms 0 and 1 are on top of each other");
        fails(|| second.call(#{ species: ["H", "O"], positions: [[0, 0, 0], [4, 0, 0]], cell: 4 * eye(3) }), "through the periodic boundary");
        fails(|| second.call(cluster(3, 1) + #{ cell: [[4, 0, 0], [0, 4, 0], [4, 4, 0]] }), "frame 1: its cell is singular");
        fails(|| second.call(cluster(3, 1) + #{ cell: diag([4, 4, 0]) }), "frame 1: its cell is singular");
        fails(|| second.call(cluster(3, 1) + #{ cell: 1e-9 * eye(3) }), "far smaller than the cutoff");
        fails(|| field(dipoles, clusters).predict(structures(crystals)), "frame 0: it is periodic");
        fails(|| gp(local("vector")).fit(post.data), "frame 0 has 1 target");
        fails(|| gp(rbf()).fit(post.data), "frame 1 has other atoms than frame 0");
        fails(|| post.predict([[0, 0, 0, 1, 0, 0]]), "needs a data set with species");
        fails(|| post.predict(post.data, #{ of: "hessian" }), "not the hessian");
        fails(|| local("scalar") + rbf(), "same output");
        fails(|| gp(local("scalar"), #{ mean: |x| x[0] }).fit(post.data), "must be a number");
        fails(|| gp(rbf(), #{ trend: "elements" }).fit(dataset([1, 2], [1, 2])), "atomwise");"#,
    );
}
