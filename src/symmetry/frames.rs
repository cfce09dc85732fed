//! The formula of each section, as expressions in the coordinates of the left point.

use std::f64::consts::PI;

use super::closure::ORTHOGONALITY;
use super::group::quaternion_rotation;
use super::{Action, Group, Guard, act, centred};
use crate::error::{Result, ensure};
use crate::expr::{Algebra, Array, Binary, Graph, Id, PointClosure, Reals, Shape, Unary};
use crate::runtime::random::Random;

/// The three frame atoms count as collinear, or nearly so, if 1 / sin of the angle that they span is above these.
const COLLINEAR: f64 = 1e7;
const NEARLY_COLLINEAR: f64 = 1e2;
/// This many squarings raise the Eckart matrix to the power 2²⁸, which separates eigenvalues that differ by 1e-7.
const SQUARINGS: usize = 28;

pub struct Frame {
    pub matrix: Array<Id>,
    pub projected: Vec<Id>,
    pub guards: Vec<Guard>,
}

/// Turns the point onto the positive x-axis. At the origin it is the identity.
pub fn polar(graph: &mut Graph, x: &[Id]) -> Result<Frame> {
    ensure!(x.len() == 2, "polar_section() needs points in the plane, and these have {} coordinates", x.len());
    let (zero, one, r) = (graph.constant(0.0), graph.constant(1.0), graph.norm(x));
    let unit = graph.each(Binary::Div, x, r);
    let (cos, sin) = (graph.select(r, unit[0], one), graph.select(r, unit[1], zero));
    let matrix = Array::matrix(2, 2, vec![cos, sin, graph.scale(sin, -1.0), cos]);
    Ok(Frame { matrix, projected: vec![r, zero], guards: Vec::new() })
}

/// Takes the copy of the point that lies nearest to a fixed direction. In the plane, the sector of
/// `cyclic` and `dihedral` starts at the positive x-axis.
pub fn sector(graph: &mut Graph, group: &Group, x: &[Id]) -> Frame {
    let elements = group.elements().unwrap_or_default();
    let direction: Vec<f64> = if x.len() == 2 && group.action == Action::Space && group.size == 2 {
        // The tilt keeps points on the x-axis clear of a tie.
        let angle = PI / elements.len() as f64 - 1e-9;
        vec![angle.cos(), angle.sin()]
    } else {
        let mut random = Random::new(0);
        x.iter().map(|_| random.normal()).collect()
    };
    let (mut best, mut matrix) = (graph.constant(f64::NEG_INFINITY), graph.identity(group.size));
    for g in elements {
        let pulled_back = act(&mut Reals, group.action, &Array::from(&g.transpose()), &direction);
        let pulled_back: Vec<Id> = pulled_back.into_iter().map(|v| graph.constant(v)).collect();
        let score = graph.dot(x, &pulled_back);
        let (better, g) = (graph.binary(Binary::Less, best, score), graph.constants(g));
        best = graph.select(better, score, best);
        matrix = Array::from_fn(group.size, group.size, |i, j| graph.select(better, g.at(i, j), matrix.at(i, j)));
    }
    Frame { projected: act(graph, group.action, &matrix, x), matrix, guards: Vec::new() }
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

    let (zero, mut projected) = (graph.constant(0.0), act(graph, Action::Space, &matrix, &moved));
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
    Ok(Frame { matrix, projected, guards: vec![guard] })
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
    Ok(Frame { projected: act(graph, Action::Space, &matrix, &moved), matrix, guards })
}

pub fn script(graph: &mut Graph, group: &Group, closure: &PointClosure, x: &[Id]) -> Result<Frame> {
    let matrix = closure(Shape::Vector(x.len()))?.at(graph, x);
    let expected = Shape::Matrix(group.size, group.size);
    ensure!(
        matrix.shape == expected,
        "a section of {} must return {expected}, and this one returns {}",
        group.name,
        matrix.shape
    );
    let moved = if group.has_translations() { centred(graph, x, group.size) } else { x.to_vec() };
    let projected = act(graph, group.action, &matrix, &moved);
    let guards = vec![
        orthogonality(graph, &matrix, "the section's matrix at point {} is not orthogonal, or not finite"),
        Guard::Orbit { project: graph.extract(&projected), moves: group.probes(4, &mut Random::new(0)) },
    ];
    Ok(Frame { matrix, projected, guards })
}

fn orthogonality(graph: &mut Graph, matrix: &Array<Id>, error: &str) -> Guard {
    let (product, identity) = (graph.matmul(matrix, &matrix.transpose()), graph.identity(matrix.rows()));
    let squares = graph.sqdist(&product.values, &identity.values);
    let defect = graph.unary(Unary::Sqrt, squares);
    Guard::Defect { measure: graph.extract(&[defect]), limit: ORTHOGONALITY, error: error.into(), warning: None }
}
