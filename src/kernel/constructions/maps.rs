//! How the constructions move the left point, and the bases that they multiply a field with.
//!
//! A construction turns a field f into A(x) f(φ(x)). A covariance takes that on both sides, and a
//! random feature on one.

use std::f64::consts::PI;
use std::sync::Arc;

use crate::error::{Result, ensure};
use crate::expr::{Algebra, Array, Binary, Function, Graph, Id, Leaf, Shape, Side, Traced, Unary};
use crate::kernel::term::Basis;
use crate::linalg::mul_small;
use crate::parameter::{Domain, Param, Parametric};
use crate::symmetry::{Guard, Lift, centred};
use crate::text;

/// The map φ of `kernel.on(φ)`.
#[derive(Clone)]
pub enum FeatureMap {
    InverseDistances,
    LogDistances,
    /// From the longitude and the latitude in degrees to the unit vector. Any further coordinates follow it.
    UnitVectors,
    /// A map that the translations of a lattice leave alone. `is_isometric` if the group of that lattice keeps the distances between features.
    Periodic {
        features: Function,
        is_isometric: bool,
    },
    Script(Parametric),
}

impl FeatureMap {
    /// The features of the left point. `params` are the nodes of a closure's parameters.
    pub fn features(&self, graph: &mut Graph, dim: usize, params: &[Id]) -> Result<Vec<Id>> {
        let x = graph.point(Side::Left, dim);
        let features = match self {
            Self::Script(closure) => closure.at(graph, &x, params)?.values,
            Self::Periodic { features, .. } => features.at(graph, &x),
            Self::UnitVectors => {
                ensure!(
                    dim >= 2,
                    "a point on the sphere needs a longitude and a latitude, and these have one coordinate"
                );
                let [longitude, latitude] = [x[0], x[1]].map(|degrees| graph.scale(degrees, PI / 180.0));
                let [[east_cos, east_sin], [cos, sin]] =
                    [longitude, latitude].map(|angle| [Unary::Cos, Unary::Sin].map(|op| graph.unary(op, angle)));
                [&[graph.mul(cos, east_cos), graph.mul(cos, east_sin), sin], &x[2..]].concat()
            }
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

    /// The condition that it puts on the points.
    pub fn guard(&self) -> Option<Guard> {
        let error = "point {} has a latitude beyond 90 degrees; the longitude comes first";
        let measure = || Function::of_point(2, |graph, x| vec![graph.unary(Unary::Abs, x[1])]);
        matches!(self, Self::UnitVectors).then(|| Guard::Defect {
            measure: measure(),
            limit: 90.0 + 1e-6,
            error: error.into(),
            warning: None,
        })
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

/// The bases by which `fundamental` multiplies a field with this many outputs, in turn.
pub fn lifting_bases(graph: &mut Graph, lift: &Lift, outputs: usize) -> Vec<Basis> {
    // A field that has all outputs is projected onto the invariant ones, and any other gives their coefficients.
    let invariants =
        lift.invariants.iter().map(|u| if outputs == u.rows() { mul_small(u.view(), u.t()) } else { u.clone() });
    let invariants = invariants.map(|matrix| Basis { matrix: graph.constants(&matrix), orthogonal: false });
    invariants.chain(lift.basis.clone().map(|matrix| Basis { matrix, orthogonal: lift.is_orthogonal })).collect()
}

/// The basis of `atomic_charges`, whose columns are the atoms' positions from their centroid.
pub fn atom_positions(graph: &mut Graph, dim: usize) -> Result<Basis> {
    let (atoms, x) = (atom_count(dim, "atomic_charges")?, graph.point(Side::Left, dim));
    Ok(Basis { matrix: Array::matrix(atoms, 3, centred(graph, &x, 3)).transpose(), orthogonal: false })
}

/// The basis of `equivariant_basis`.
pub fn traced_basis(graph: &mut Graph, closure: &Parametric, dim: usize, params: &[Id]) -> Result<Basis> {
    let x = graph.point(Side::Left, dim);
    let basis = closure.at(graph, &x, params)?;
    Ok(Basis { matrix: Array::matrix(basis.rows(), basis.cols(), basis.values), orthogonal: false })
}

/// The basis [W, diag(√κ)] of a learned `coregional`, whose matrix is W Wᵀ + diag(κ). At full rank there is no κ.
pub fn mixing(outputs: usize, rank: usize) -> Parametric {
    let start = (0..outputs * rank).map(|k| if k / rank % rank == k % rank { 0.8 } else { 0.1 }).collect();
    let mut params =
        vec![Param { values: start, shape: Shape::Matrix(outputs, rank), ..Param::new("mixing", 0.0, Domain::Real) }];
    if rank < outputs {
        params.push(Param {
            values: vec![0.3; outputs],
            shape: Shape::Vector(outputs),
            ..Param::new("specific", 1.0, Domain::Positive)
        });
    }
    let mut graph = Graph::default();
    let basis = Array::from_fn(outputs, if rank < outputs { rank + outputs } else { rank }, |i, j| {
        if j < rank {
            graph.leaf(Leaf::Param(i * rank + j))
        } else if j - rank == i {
            let variance = graph.leaf(Leaf::Param(outputs * rank + i));
            graph.unary(Unary::Sqrt, variance)
        } else {
            graph.constant(0.0)
        }
    });
    let traced = Traced { shape: basis.shape, function: graph.extract(&basis.values) };
    Parametric { params, closure: Arc::new(move |_| Ok(traced.clone())) }
}
