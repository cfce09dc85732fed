//! Small data sets with exact labels, as the start of a script.

/// `waters(count, seed, extra)` gives frames with the keys of `extra`, and `energies`, `forces` and `dipoles` label them.
pub const WATERS: &str = r#"
fn waters(count, seed, extra) {
    let shakes = normal(count, 9, #{ sd: 0.05, seed: seed }).to_array();
    shakes.map(|shake| #{ species: ["O", "H", "H"], positions: reshape(vector(shake) + [0, 0, 0, 0.76, 0.59, 0, -0.76, 0.59, 0], 3, 3) } + extra)
}
fn energy_at(r) { 20 * (dist(r[0], r[1]) - 0.96) ** 2 + 20 * (dist(r[0], r[2]) - 0.96) ** 2 + cos(2 * dist(r[1], r[2])) }
fn energies(frames) { structures(frames, frames.map(|own| energy_at(own.positions) + 9 * (own.get("charge") ?? 0))) }
fn forces(frames) {
    let slope = |r, e| (energy_at(r - 1e-5 * reshape(vector(e), 3, 3)) - energy_at(r + 1e-5 * reshape(vector(e), 3, 3))) / 2e-5;
    structures(frames, frames.map(|own| eye(9).to_array().map(|e| slope.call(own.positions, e))), #{ of: "forces" })
}
fn dipoles(frames) {
    let bond = |r, k| (r[k] - r[0]) * exp(-dist(r[k], r[0]) * dist(r[1], r[2]) / 2);
    structures(frames, frames.map(|own| bond.call(own.positions, 1) + bond.call(own.positions, 2)))
}
// The frame with each atom in its box, which must be a cube.
fn wrapped(frame) { frame + #{ positions: frame.positions - frame.cell[0][0] * floor(frame.positions / frame.cell[0][0]) } }
// The frame turned about the z-axis and moved, with its hydrogens exchanged.
fn disguised(frame, angle) {
    let turn = matrix([[cos(angle), -sin(angle), 0], [sin(angle), cos(angle), 0], [0, 0, 1]]);
    frame + #{ positions: matrix([0, 2, 1].map(|atom| turn * frame.positions[atom] + [1, 2, 3])) }
}
fn small_kernel() { atomwise(environments(#{ cutoff: 3, radial: 3, angular: 1 }), rbf(#{ lengthscale: 2, variance: 10 })) }
"#;

/// `crystals(count, atoms, strain, shake, seed)` gives cells of one or two atoms, and `labels(cells, of)` gives them the energies,
/// forces or stresses of one smooth surface.
pub const CRYSTALS: &str = r#"
fn crystals(count, atoms, strain, shake, seed) {
    let sites = matrix([[0, 0, 0], [0.5, 0.5, 0.5]])[0..atoms];
    structures(normal(count, 15, #{ seed: seed }).to_array().map(|draw| {
        let shear = reshape(vector(draw.extract(0, 9)), 3, 3);
        let cell = (2.1 + 0.4 * atoms) * (eye(3) + strain * (shear + transpose(shear)));
        #{ species: ["Fe", "Fe"].extract(0, atoms), positions: sites * cell + shake * reshape(vector(draw.extract(9, 3 * atoms)), atoms, 3), cell: cell }
    }))
}
fn labels(cells, of) {
    let anchors = crystals(6, 2, 0.03, 0.15, 90).join(crystals(6, 1, 0.03, 0, 91));
    let k = atomwise(environments(#{ cutoff: 4, radial: 3, angular: 1, shortest: 2 }), rbf(#{ lengthscale: 4, variance: 1 }));
    let surface = gp(k, #{ noise: 1e-3 }).condition(dataset(anchors, normal(12, #{ seed: 92 })));
    dataset(cells, surface.predict(cells, #{ of: of }).mean, #{ of: of })
}
"#;
