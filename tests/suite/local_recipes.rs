//! The recipes on mixed molecules and on cells.

use crate::support::check;

/// Strained cells of two atoms with a known pair potential, and its energy, forces and stress from a sum over the images.
const PAIRS: &str = r#"
fn cell_of(seed) {
    let cell = 3.2 * (eye(3) + 0.04 * normal(3, 3, #{ seed: seed }));
    #{ species: ["Ar", "Ar"], cell: cell, positions: matrix([[0, 0, 0], [0.5, 0.5, 0.5]]) * cell + 0.1 * normal(2, 3, #{ seed: seed + 1000 }) }
}
// The potential is 0.1 (4 - r)^4 - 0.2 (4 - r)^3 up to r = 4.
fn labels(frame) {
    let shifts = grid_of_shifts() * frame.cell;
    let found = #{ energy: 0, forces: [], stress: zeros(3, 3) };
    for a in 0..2 {
        let force = zeros(3);
        for b in 0..2 {
            let vectors = shifts + outer(ones(shifts.rows), frame.positions[b] - frame.positions[a]);
            let r = max(row_norms(vectors), 1e-9);
            let s = times(max(4 - r, 0), gt(r, 0.1));
            let pulls = times(vectors, outer((0.6 * s ** 2 - 0.4 * s ** 3) / r, ones(3)));
            found.energy += sum(0.1 * s ** 4 - 0.2 * s ** 3) / 2;
            force += column_means(pulls) * pulls.rows;
            found.stress += transpose(vectors) * pulls / 2;
        }
        found.forces.push(force);
    }
    found.stress = vector(found.stress) / dot(frame.cell[0], cross(frame.cell[1], frame.cell[2]));
    found
}
fn grid_of_shifts() {
    let shifts = [];
    for a in -2..=2 { for b in -2..=2 { for c in -2..=2 { shifts.push([a, b, c]); } } }
    matrix(shifts)
}
fn cells(seeds) {
    let frames = [];
    for seed in seeds { frames.push(cell_of(seed)); }
    let all = frames.map(|frame| labels(frame));
    #{
        energies: structures(frames, all.map(|own| own.energy)),
        forces: structures(frames, all.map(|own| vector(matrix(own.forces)))),
        stress: structures(frames, all.map(|own| own.stress)),
    }
}
let train = cells(0..10);
let test = cells(50..60);
"#;

#[test]
fn training_on_stress_lowers_its_error() {
    check(&format!(
        "{PAIRS}{}",
        r#"let errors = [#{}, #{ stress: train.stress }].map(|more| {
            let post = energy_gp(train.energies, #{ forces: train.forces } + more);
            close(post.predict(test.forces, #{ of: "forces" }).mean, test.forces.y, 0.1, "forces");
            rmse(post.predict(test.stress, #{ of: "stress" }).mean, test.stress.y)
        });
        assert(errors[1] < 0.8 * errors[0] && errors[1] < 0.05 * rmse(0 * test.stress.y, test.stress.y), `${errors}`);"#
    ));
}

#[test]
fn a_small_model_takes_only_the_angular_orders_that_its_forces_need() {
    check(&format!(
        r#"{PAIRS} let train = cells(0..20);
        let test = cells(100..120).forces;
        let fitted = |options| energy_gp(train.energies, #{{ forces: train.forces, calibrate: false }} + options);
        let error = |post| rmse(post.predict(test, #{{ of: "forces" }}), test.y);
        let small = fitted.call(#{{ inducing: 30 }});
        assert(`${{small.kernel}}`.contains("angular: 0"), small.kernel);
        assert(error.call(small) < 0.7 * error.call(fitted.call(#{{ method: dtc(#{{ inducing: 30 }}) }})), error.call(small));"#
    ));
}

#[test]
fn the_full_effort_is_the_exact_gp_with_messages_and_its_error_bars_hold() {
    let run = check(&format!(
        r#"{PAIRS} let train = cells(0..40);
        let test = cells(100..160);
        let fitted = |options| energy_gp(train.energies, #{{ forces: train.forces, stress: train.stress }} + options);
        let error = |post| rmse(post.predict(test.forces, #{{ of: "forces" }}), test.forces.y);
        let full = fitted.call(#{{ effort: "full" }});
        assert(full.plan.method == "pcg" && `${{full.kernel}}`.contains("messages: 64"), full);
        assert(error.call(full) < error.call(fitted.call(#{{ method: dtc(#{{ inducing: 30 }}) }})) / 2, error.call(full));
        let covered = coverage(full.predict(test.forces, #{{ of: "forces" }}), test.forces.y);
        assert(covered > 0.88, covered);
        assert(`${{fitted.call(#{{ effort: "quick", messages: 2 }}).kernel}}`.contains("messages: 2"));"#
    ));
    assert!(run.err.contains("ms for each atom"), "{}", run.err);
}

#[test]
fn labels_of_cells_in_another_unit_get_a_warning() {
    let strained = |factor: f64| {
        let labels = format!("forces: train.forces, stress: dataset(train.stress, {factor} * train.stress.y)");
        check(&format!("{PAIRS}energy_gp(train.energies, #{{ {labels}, calibrate: false }});")).err
    };
    assert!(!strained(1.0).contains(" are about "));
    assert!(strained(160.2).contains("stresses are about"));

    let shaken = |factor: f64| {
        let code = format!(
            "let frames = [];
            for seed in 0..12 {{ frames.push(cell_of(seed) + #{{ cell: 3.2 * eye(3) }}); }}
            let all = frames.map(|frame| labels(frame));
            let forces = structures(frames, all.map(|own| {factor} * vector(matrix(own.forces))));
            energy_gp(structures(frames, all.map(|own| own.energy)), #{{ forces: forces, calibrate: false }});"
        );
        check(&format!("{PAIRS}{code}")).err
    };
    assert!(!shaken(1.0).contains(" are about "));
    assert!(shaken(0.529).contains("forces are about 0.5"));
}

#[test]
fn dynamics_conserves_energy_to_second_order_and_atoms_repel() {
    check(&format!(
        "{PAIRS}{}",
        r#"let post = energy_gp(train.energies, #{ forces: train.forces, energy_unit: "ev", method: dtc(#{ inducing: 20 }), calibrate: false });
        let start = cell_of(7);
        let of = |x, what| post.predict(structures([start + #{ positions: x }]), #{ of: what }).mean;
        let drifts = [10, 20].map(|steps| {
            let step = 1 / steps;
            let x = start.positions;
            let v = 0.1 * normal(2, 3, #{ seed: 1 });
            let first = of.call(x, "value")[0][0] + norm(v) ** 2 / 2;
            let drift = 0;
            for k in 0..steps {
                v += step / 2 * reshape(of.call(x, "forces"), 2, 3);
                x += step * v;
                v += step / 2 * reshape(of.call(x, "forces"), 2, 3);
                drift = max(drift, abs(of.call(x, "value")[0][0] + norm(v) ** 2 / 2 - first));
            }
            drift
        });
        close(drifts[0] / drifts[1], 4, 0.1, "the order");

        let closing = linspace(2.2, 0.2, 21).to_array().map(|r| of.call(matrix([[0, 0, 0], [r, r, r]]) / sqrt(3), "value")[0][0]);
        for k in 1..21 { assert(closing[k] > closing[k - 1], `${closing}`); }"#
    ));
}

#[test]
fn mixed_molecules_get_an_energy_for_each_element() {
    check(
        r#"let frames = [];
        for frame in 0..120 { if frame % 30 < 12 { frames.push(frame); } }
        let parts = ["energy", "forces"].map(|target| bundled("clusters", #{ target: target }).subset(frames).split(#{ test: 8, seed: 1 }));
        let post = energy_gp(parts[0].train, #{ forces: parts[1].train, method: dtc(#{ inducing: 120 }) });
        let pred = post.predict(parts[1].test);
        assert(rmse(pred, parts[1].test) < 0.3 * rmse(0 * pred.mean, parts[1].test), "forces");
        assert(rmse(post.predict(parts[0].test), parts[0].test) < 0.05, "energies");
        assert(post.trend.mean.len == 4 && pred.error.rows == parts[1].test.y.rows && min(pred.error) > 0);
        let draw = pred.sample(#{ stretch: 4, seed: 1 });
        close(mean(((draw - pred.mean) / pred.sd) ** 2), 1, 0.5);"#,
    );
}

#[test]
fn one_molecule_in_a_large_box_keeps_its_own_kernel() {
    check(
        r#"let data = bundled("nmf").subset(30, #{ seed: 1 });
        let frames = [];
        for frame in 0..30 { frames.push(data.structure(frame) + #{ cell: 30 * eye(3) }); }
        let boxed = dipole_gp(structures(frames, data.y), #{ calibrate: false });
        assert(boxed.predict(data.x).mean == dipole_gp(data, #{ calibrate: false }).predict(data.x).mean);"#,
    );
}

/// Clusters of ions with fixed charges, whose dipole is known exactly.
const IONS: &str = r#"
fn ions(seed) {
    let species = ["Na", "Cl", "Na", "Cl", "Na"].extract(0, 2 + seed % 4);
    let chain = outer(linspace(0, 2.2 * (species.len - 1), species.len), [1, 0, 0]);
    #{ species: species, positions: chain + 0.3 * normal(species.len, 3, #{ seed: seed }) + seed, charge: species.len % 2 }
}
fn dipole(frame) { transpose(frame.positions) * vector(frame.species.map(|element| if element == "Na" { 1 } else { -1 })) }
let frames = [];
for seed in 0..40 { frames.push(ions(seed)); }
"#;

#[test]
fn ions_of_different_charges_share_a_model() {
    check(&format!(
        "{IONS}{}",
        r#"let parts = structures(frames, frames.map(|frame| dipole(frame))).split(#{ test: 30..40 });
        fails(|| dipole_gp(parts.train), "unit");
        let post = dipole_gp(parts.train, #{ unit: "e_angstrom" });
        assert(rmse(post.predict(parts.test), parts.test) < 0.01);
        let slopes = post.predict(parts.test.subset([1]), #{ of: "jacobian" }).mean;
        close(column_means(slopes) * slopes.rows, eye(3), 1e-8, "the derivatives of an ion's dipole must sum to its charge");"#
    ));
}

#[test]
fn a_jump_in_a_cells_dipole_is_named() {
    let code = r#"let frames = [];
        for seed in 0..30 { frames.push(ions(4 * seed) + #{ cell: 6 * eye(3) }); }
        let y = frames.map(|frame| dipole(frame));
        y[17] += JUMP * frames[17].cell[1];
        dipole_gp(structures(frames, y), #{ calibrate: false });"#;
    let warnings = |jump: &str| check(&format!("{IONS}{}", code.replace("JUMP", jump))).err;
    assert!(warnings("1").contains("jump at frame 17;") && !warnings("0").contains("warning"));
}

#[test]
fn polarizabilities_of_mixed_molecules_are_symmetric_and_add_up() {
    check(&format!(
        "{IONS}{}",
        r#"fn tensor(frame) {
            let sum = 3 * frame.species.len * eye(3);
            for atom in 1..frame.species.len {
                let bond = frame.positions[atom] - frame.positions[atom - 1];
                sum += outer(bond, bond) / norm(bond);
            }
            vector(sum)
        }
        let parts = structures(frames, frames.map(|frame| tensor(frame))).split(#{ test: 30..40 });
        let pred = polarizability_gp(parts.train).predict(parts.test);
        close(pred.mean, parts.test.y, 0.03);
        close(reshape(pred.mean[0], 3, 3), transpose(reshape(pred.mean[0], 3, 3)), 1e-14);"#
    ));
}
