//! How the constructions move the left point, and the bases that they multiply a field with.
//!
//! A construction turns a field f into A(x) f(φ(x)). A covariance takes that on both sides, and a
//! random feature on one.

use crate::error::{Result, ensure};
use crate::expr::{Algebra, Array, Binary, Graph, Id, PointClosure, Shape, Side, Unary};
use crate::kernel::term::Basis;
use crate::symmetry::{Guard, Output, Section, centred};
use crate::text;

/// The map φ of `kernel.on(φ)`.
#[derive(Clone)]
pub enum FeatureMap {
    InverseDistances,
    LogDistances,
    Script(PointClosure),
}

impl FeatureMap {
    /// The features of the left point.
    pub fn features(&self, graph: &mut Graph, dim: usize) -> Result<Vec<Id>> {
        let x = graph.point(Side::Left, dim);
        let features = match self {
            Self::Script(closure) => closure(Shape::Vector(dim))?.at(graph, &x).values,
            Self::InverseDistances => {
                let distances = distances(graph, &x, "inverse_distances()")?;
                distances.into_iter().map(|distance| graph.with(Binary::Pow, distance, -1.0)).collect()
            }
            Self::LogDistances => {
                let distances = distances(graph, &x, "log_distances()")?;
                distances.into_iter().map(|distance| graph.unary(Unary::Ln, distance)).collect()
            }
        };
        ensure!(!features.is_empty(), "the feature map returns nothing");
        Ok(features)
    }
}

/// The distances |r_a − r_b| between the atoms a < b.
fn distances(graph: &mut Graph, x: &[Id], construction: &str) -> Result<Vec<Id>> {
    let atoms = atom_count(x.len(), construction)?;
    let mut distances = Vec::new();
    for a in 0..atoms {
        for b in a + 1..atoms {
            let square = graph.sqdist(&x[3 * a..][..3], &x[3 * b..][..3]);
            distances.push(graph.unary(Unary::Sqrt, square));
        }
    }
    Ok(distances)
}

fn atom_count(dim: usize, construction: &str) -> Result<usize> {
    ensure!(
        dim >= 6 && dim.is_multiple_of(3),
        "{construction} needs x, y and z of two or more atoms, and the points have {}",
        text::count(dim, "coordinate")
    );
    Ok(dim / 3)
}

/// What `fundamental` does: f(x) becomes ρ(s(x))ᵀ f(s(x) x).
pub struct Projection {
    pub point: Vec<Id>,
    /// ρ(s(x))ᵀ, unless it is the identity.
    pub basis: Option<Basis>,
    pub guards: Vec<Guard>,
}

pub fn projection(graph: &mut Graph, section: &Section, output: &Output, dim: usize) -> Result<Projection> {
    let x = graph.point(Side::Left, dim);
    let frame = section.frame(graph, &x)?;
    let rho = output.rho(graph, section.group.action, &frame.matrix, dim)?;
    let basis = rho.map(|rho| Basis { matrix: rho.transpose(), orthogonal: true });
    Ok(Projection { point: frame.projected, basis, guards: frame.guards })
}

/// The basis of `atomic_charges`, whose columns are the atoms' positions from their centroid.
pub fn atom_positions(graph: &mut Graph, dim: usize) -> Result<Basis> {
    let (atoms, x) = (atom_count(dim, "atomic_charges")?, graph.point(Side::Left, dim));
    Ok(Basis { matrix: Array::matrix(atoms, 3, centred(graph, &x, 3)).transpose(), orthogonal: false })
}

/// The basis of `equivariant_basis`.
pub fn traced_basis(graph: &mut Graph, closure: &PointClosure, dim: usize) -> Result<Basis> {
    let x = graph.point(Side::Left, dim);
    let basis = closure(Shape::Vector(dim))?.at(graph, &x);
    Ok(Basis { matrix: Array::matrix(basis.rows(), basis.cols(), basis.values), orthogonal: false })
}
