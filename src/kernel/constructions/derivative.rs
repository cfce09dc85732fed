//! Curl-free and divergence-free fields, from the derivatives of a scalar one.
//!
//! The curl-free field is its gradient. The divergence-free field is the divergence of an antisymmetric
//! potential, whose entries above the diagonal are independent copies of the scalar field.

use crate::expr::{Algebra, Array, Graph, Id, Side};

/// H = ∂²k / ∂x ∂x'ᵀ, or trace(H) I − Hᵀ if `div_free`. The transpose matters where k is not stationary.
pub fn covariance(graph: &mut Graph, k: Id, dim: usize, div_free: bool) -> Array<Id> {
    let (x, y) = (graph.point(Side::Left, dim), graph.point(Side::Right, dim));
    let slopes = graph.gradient(k, &x);
    let h = Array::matrix(dim, dim, graph.jacobian(&slopes, &y));
    if !div_free {
        return h;
    }
    Array::from_fn(dim, dim, |i, j| {
        if i == j {
            let others: Vec<Id> = (0..dim).filter(|&k| k != i).map(|k| h.at(k, k)).collect();
            graph.sum(&others)
        } else {
            graph.scale(h.at(j, i), -1.0)
        }
    })
}

/// The gradient of a random feature as one column, or if `div_free` its quarter turn in each coordinate plane.
pub fn features(graph: &mut Graph, feature: Id, dim: usize, div_free: bool) -> Array<Id> {
    let x = graph.point(Side::Left, dim);
    let slopes = graph.gradient(feature, &x);
    if !div_free {
        return Array::matrix(dim, 1, slopes);
    }
    let planes: Vec<(usize, usize)> = (0..dim).flat_map(|a| (a + 1..dim).map(move |b| (a, b))).collect();
    Array::from_fn(dim, planes.len(), |i, j| match planes[j] {
        (a, b) if i == a => slopes[b],
        (a, b) if i == b => graph.scale(slopes[a], -1.0),
        _ => graph.constant(0.0),
    })
}
