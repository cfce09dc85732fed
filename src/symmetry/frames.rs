//! The formula of each section, as expressions in the coordinates of the left point.

use std::f64::consts::PI;

use super::action::Motion;
use super::closure::ORTHOGONALITY;
use super::lattice::Lattice;
use super::quadrature::quadrature;
use super::rotations::quaternion_rotation;
use super::{Action, Group, Guard, centred};
use crate::error::{Result, ensure};
use crate::expr::sorting::{eigen_rows, sorted_rows};
use crate::expr::{Algebra, Array, Binary, Graph, Id, Reals, Shape, Unary};
use crate::linalg::{Matrix, dot, mul_small};
use crate::parameter::Parametric;
use crate::runtime::random::Random;

/// The three frame atoms count as collinear, or nearly so, if 1 / sin of the angle that they span is above these.
const COLLINEAR: f64 = 1e7;
const NEARLY_COLLINEAR: f64 = 1e2;
/// This many squarings raise the Eckart matrix to the power 2²⁸, which separates eigenvalues that differ by 1e-7.
const SQUARINGS: usize = 28;

pub struct Frame {
    /// s(x)
    pub element: Motion<Id>,
    pub projected: Vec<Id>,
    pub guards: Vec<Guard>,
    /// The matrices that leave every projected point in place, unless only the identity does.
    pub stabiliser: Vec<Matrix>,
}

impl Frame {
    fn new(matrix: Array<Id>, projected: Vec<Id>, guards: Vec<Guard>) -> Self {
        Self { element: Motion::linear(matrix), projected, guards, stabiliser: Vec::new() }
    }
}

/// Turns the point onto the positive x-axis. At the origin it is the identity.
pub fn polar(graph: &mut Graph, x: &[Id]) -> Result<Frame> {
    ensure!(x.len() == 2, "polar_section() needs points in the plane, and these have {} coordinates", x.len());
    let (zero, one, r) = (graph.constant(0.0), graph.constant(1.0), graph.norm(x));
    let unit = graph.each(Binary::Div, x, r);
    let (cos, sin) = (graph.select(r, unit[0], one), graph.select(r, unit[1], zero));
    let matrix = Array::matrix(2, 2, vec![cos, sin, graph.scale(sin, -1.0), cos]);
    Ok(Frame::new(matrix, vec![r, zero], Vec::new()))
}

/// Takes the copy of the point that lies furthest along a fixed direction. In the plane, the sector of `cyclic` and `dihedral` starts at
/// the positive x-axis. With a lattice, it takes the copy that lies nearest to a fixed point of the first cell.
pub fn sector(graph: &mut Graph, group: &Group, x: &[Id]) -> Result<Frame> {
    let (elements, lattice) = (quadrature(group, None)?, group.lattice_of_points(x.len())?);
    let mut random = Random::new(0);
    let aim: Vec<f64> = if let Some(Lattice { vectors, .. }) = &lattice {
        mul_small(Matrix::from_fn(1, vectors.rows(), |_, _| 0.3 + 0.15 * random.uniform()).view(), vectors.view())
            .row(0)
    } else if x.len() == 2 && group.action == Action::Space && group.size == 2 {
        // The tilt keeps points on the x-axis clear of a tie.
        let angle = PI / elements.len() as f64 - 1e-9;
        vec![angle.cos(), angle.sin()]
    } else {
        x.iter().map(|_| random.normal()).collect()
    };
    let (mut best, mut chosen) = (graph.constant(f64::NEG_INFINITY), graph.identity(elements[0].0.rows()));
    for g in elements.iter().map(|(g, _)| group.element(g)) {
        let mut motion = g.motion(graph);
        let score = if let Some((of_points, own)) = lattice.as_ref().zip(group.lattice.as_ref()) {
            let moved = group.action.apply(graph, &motion, x);
            let counts = of_points.cells(graph, &moved);
            let back = own.back_by(graph, &counts);
            motion.shift = graph.zip(Binary::Add, &motion.shift, &back);
            let (moved, aim) =
                (group.action.apply(graph, &motion, x), Array::vector(aim.clone()).map(|v| graph.constant(v)));
            let square = graph.sqdist(&moved, &aim.values);
            graph.scale(square, -1.0)
        } else {
            let transposed = Motion::linear(Array::from(&g.matrix.transpose()));
            let pulled_back =
                Array::vector(group.action.apply(&mut Reals, &transposed, &aim)).map(|v| graph.constant(v));
            let score = graph.dot(x, &pulled_back.values);
            graph.with(Binary::Add, score, dot(&aim, g.apply(&Matrix::zeros(1, x.len())).data()))
        };
        let (is_better, matrix) = (graph.binary(Binary::Less, best, score), motion.whole(graph));
        best = graph.select(is_better, score, best);
        chosen = Array::from_fn(chosen.rows(), chosen.rows(), |i, j| {
            graph.select(is_better, matrix.at(i, j), chosen.at(i, j))
        });
    }
    let element = Motion::of(&chosen, group.size);
    Ok(Frame { projected: group.action.apply(graph, &element, x), element, guards: Vec::new(), stabiliser: Vec::new() })
}

/// Puts the particles in rising order of their first coordinate. Where that ties, the next one decides.
pub fn sorting(graph: &mut Graph, particles: usize, x: &[Id]) -> Frame {
    let width = x.len() / particles;
    let numbered =
        Array::from_fn(
            particles,
            width + 1,
            |i, j| if j < width { x[i * width + j] } else { graph.constant(i as f64) },
        );
    let sorted = sorted_rows(graph, &numbered, width);
    let matrix = Array::from_fn(particles, particles, |i, j| {
        let [up_to, below] =
            [Binary::LessOrEqual, Binary::Less].map(|op| graph.with(op, sorted.at(i, width), j as f64));
        graph.sub(up_to, below)
    });
    Frame::new(matrix, (0..particles).flat_map(|i| sorted.row(i)[..width].to_vec()).collect(), Vec::new())
}

/// Turns a symmetric tensor with `size` rows to its axes, with the eigenvalues rising. Any further coordinates stay as they are.
pub fn eigen(graph: &mut Graph, size: usize, x: &[Id]) -> Frame {
    let tensor = Array::matrix(size, size, x[..size * size].to_vec());
    let ((values, axes), zero) = (eigen_rows(graph, &tensor), graph.constant(0.0));
    let diagonal = Array::from_fn(size, size, |i, j| if i == j { values[i] } else { zero });
    let skew = graph.zip(Binary::Sub, &tensor.values, &tensor.transpose().values);
    let error = "the tensor at point {} is not symmetric, so it has no axes";
    let guard = relative_defect(graph, (&skew, &tensor.values), error);
    // The sign of each axis is arbitrary.
    let flipped = |signs: usize| {
        Matrix::from_fn(size, size, |i, j| if i == j { 1.0 - 2.0 * (signs >> i & 1) as f64 } else { 0.0 })
    };
    let stabiliser = (0..1 << size).map(flipped).collect();
    Frame { stabiliser, ..Frame::new(axes, [&diagonal.values, &x[size * size..]].concat(), vec![guard]) }
}

/// Puts the anchor at the origin, the axis atom on the y-axis and the plane atom in the xy-plane.
pub fn molecular(graph: &mut Graph, [anchor, axis, plane]: [usize; 3], x: &[Id]) -> Result<Frame> {
    let (atoms, last) = (x.len() / 3, anchor.max(axis).max(plane));
    ensure!(
        atoms >= 3,
        "molecular_section() needs three or more atoms, and these molecules have {atoms}; use atomic_charges"
    );
    ensure!(last < atoms, "the frame names atom {last}, but the atoms are numbered from 0 to {}", atoms - 1);
    let moved = graph.zip(Binary::Sub, x, &x[3 * anchor..][..3].repeat(atoms));
    let (u, v) = (&moved[3 * axis..][..3], &moved[3 * plane..][..3]);
    let length = graph.norm(u);
    let e2 = graph.each(Binary::Div, u, length);
    let along = graph.dot(v, &e2);
    let shadow = graph.each(Binary::Mul, &e2, along);
    let w = graph.zip(Binary::Sub, v, &shadow);
    let across = graph.norm(&w);
    let e1 = graph.each(Binary::Div, &w, across);
    let matrix = Array::matrix(3, 3, [&e1[..], &e2, &graph.cross(&e1, &e2)].concat());

    let (zero, mut projected) =
        (graph.constant(0.0), Action::Space.apply(graph, &Motion::linear(matrix.clone()), &moved));
    projected[3 * axis..][..3].copy_from_slice(&[zero, length, zero]);
    projected[3 * plane..][..3].copy_from_slice(&[across, along, zero]);

    let reach = graph.norm(v);
    let cosecant = graph.div(reach, across);
    let (subject, advice) = (
        format!("the frame atoms {anchor}, {axis} and {plane} of molecule {{}}"),
        "choose other atoms for molecular_section, or use atomic_charges",
    );
    let guard = Guard::Defect {
        measure: graph.extract(&[cosecant]),
        limit: COLLINEAR,
        error: format!("{subject} are collinear, so they fix no frame; {advice}"),
        warning: Some((
            NEARLY_COLLINEAR,
            format!("{subject} are nearly collinear, so its frame is unsteady; {advice}"),
        )),
    };
    Ok(Frame::new(matrix, projected, vec![guard]))
}

/// The rotation that best fits the centred molecule onto the centred reference. Its quaternion is
/// the leading eigenvector of Horn's 4 x 4 matrix, found by squaring, which has no branches.
pub fn eckart(graph: &mut Graph, reference: &[f64], x: &[Id]) -> Result<Frame> {
    let atoms = x.len() / 3;
    ensure!(
        x.len() == reference.len(),
        "the reference has {} atoms and the molecules have {atoms}",
        reference.len() / 3
    );
    let moved = centred(graph, x, 3);
    let reference = Array::matrix(atoms, 3, centred(&mut Reals, reference, 3)).map(|v| graph.constant(v));
    let s = graph.matmul(&Array::matrix(atoms, 3, moved.clone()).transpose(), &reference);
    let trace = graph.sum(&[s.at(0, 0), s.at(1, 1), s.at(2, 2)]);
    // No eigenvalue lies below minus twice the norm of s, so the shifted matrix is positive.
    let norm = graph.norm(&s.values);
    let shift = graph.scale(norm, 2.0);
    let (top, rest) = (graph.add(shift, trace), graph.sub(shift, trace));
    let mut q = Array::from_fn(4, 4, |i, j| match (i.min(j), i.max(j)) {
        (0, 0) => top,
        (0, k) => graph.sub(s.at(k % 3, (k + 1) % 3), s.at((k + 1) % 3, k % 3)),
        (i, j) => {
            let sum = graph.add(s.at(i - 1, j - 1), s.at(j - 1, i - 1));
            if i == j { graph.add(sum, rest) } else { sum }
        }
    });
    for _ in 0..SQUARINGS {
        q = graph.matmul(&q, &q);
        let trace = graph.sum(&[0, 1, 2, 3].map(|k| q.at(k, k)));
        q.values = graph.each(Binary::Div, &q.values, trace);
    }
    let matrix = quaternion_rotation(graph, &q);
    let error = "molecule {} has no single best fit onto the Eckart reference, as happens when it is linear; use atomic_charges";
    let guards = vec![orthogonality(graph, &matrix, error)];
    let projected = Action::Space.apply(graph, &Motion::linear(matrix.clone()), &moved);
    Ok(Frame::new(matrix, projected, guards))
}

/// `closure` gives s(x), and `params` are the nodes of its parameters.
pub fn script(graph: &mut Graph, group: &Group, closure: &Parametric, params: &[Id], x: &[Id]) -> Result<Frame> {
    let (size, traced) = (group.size, (closure.closure)(Shape::Vector(x.len()))?);
    // The translations of se3 may be left to the centroid.
    let is_centred = group.is_rigid() && group.has_translations() && traced.shape == Shape::Matrix(size, size);
    let rows = size + usize::from(group.has_translations() && !is_centred);
    ensure!(
        traced.shape == Shape::Matrix(rows, rows) || rows == 1 && traced.function.outputs() == 1,
        "a section of {} must return {}, and this one returns {}",
        group.name,
        Shape::Matrix(rows, rows),
        traced.shape
    );
    let seen = if is_centred { centred(graph, x, size) } else { x.to_vec() };
    let matrix = Array::matrix(rows, rows, traced.at_params(graph, &seen, params).values);
    let element = Motion::of(&matrix, size);
    let projected = group.action.apply(graph, &element, &seen);
    let mut guards = Vec::new();
    if group.is_orthogonal() {
        guards.push(orthogonality(
            graph,
            &element.matrix,
            "the section's matrix at point {} is not orthogonal, or not finite",
        ));
    }
    guards.push(Guard::Orbit { project: graph.extract(&projected), moves: group.probes(4, &mut Random::new(0)) });
    if !group.is_rigid() {
        guards.push(membership(graph, group, &matrix, x));
    }
    Ok(Frame { element, projected, guards, stabiliser: Vec::new() })
}

/// A matrix s(x) stays within a group if its change, ds s⁻¹, lies along the group's generators.
fn membership(graph: &mut Graph, group: &Group, matrix: &Array<Id>, x: &[Id]) -> Guard {
    let mut random = Random::new(0);
    let (direction, slopes) =
        (Vec::from_iter(x.iter().map(|_| graph.constant(random.normal()))), graph.jacobian(&matrix.values, x));
    let change =
        Array { shape: matrix.shape, values: slopes.chunks(x.len()).map(|row| graph.dot(row, &direction)).collect() };
    let motion = graph.eliminate(&matrix.transpose(), &change.transpose()).0.transpose().values;
    let mut outside = motion.clone();
    for tangent in group.tangents() {
        let tangent = graph.constants(&tangent).values;
        let share = graph.dot(&tangent, &motion);
        let along = graph.each(Binary::Mul, &tangent, share);
        outside = graph.zip(Binary::Sub, &outside, &along);
    }
    relative_defect(
        graph,
        (&outside, &motion),
        "the section's matrix at point {} is not an element of its group, or not finite",
    )
}

/// The condition that some numbers are negligible beside others.
pub(super) fn relative_defect(graph: &mut Graph, (small, large): (&[Id], &[Id]), error: &str) -> Guard {
    let (small, large) = (graph.norm(small), graph.norm(large));
    let reciprocal = graph.unary(Unary::Reciprocal, large);
    let share = graph.mul(small, reciprocal);
    Guard::Defect { measure: graph.extract(&[share]), limit: 1e-6, error: error.into(), warning: None }
}

pub(super) fn orthogonality(graph: &mut Graph, matrix: &Array<Id>, error: &str) -> Guard {
    let (product, identity) = (graph.matmul(matrix, &matrix.transpose()), graph.identity(matrix.rows()));
    let squares = graph.sqdist(&product.values, &identity.values);
    let defect = graph.unary(Unary::Sqrt, squares);
    Guard::Defect { measure: graph.extract(&[defect]), limit: ORTHOGONALITY, error: error.into(), warning: None }
}
