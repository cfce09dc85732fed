//! A covariance from a kernel that is one only after a trend is taken out, such as that of a thin plate or minus a variogram.
//!
//! The field f becomes f(x) − Σ lᵢ(x) f(aᵢ), where the lᵢ are the functions of the trend that are 1 at the anchor aᵢ and 0 at the
//! others. A trend with a flat prior takes up the difference, so the posterior and the restricted likelihood do not depend on the
//! anchors (Wendland, Scattered Data Approximation, 2005, section 10.3).

use crate::expr::{Algebra, Function, Graph, Id, Side};
use crate::linalg::Matrix;

#[derive(Clone)]
pub struct Anchors {
    pub points: Matrix,
    /// The lᵢ, as functions of the left point.
    pub lagrange: Function,
}

impl Anchors {
    /// The covariance that a scalar kernel has after the change.
    pub fn covariance(&self, graph: &mut Graph, mut k: Id) -> Id {
        for side in [Side::Left, Side::Right] {
            let x = graph.point(side, self.points.cols());
            let at = |i: usize| {
                let anchor: Vec<Id> = self.points.row(i).into_iter().map(|value| graph.constant(value)).collect();
                graph.move_point(&[k], side, &anchor)[0]
            };
            let at_anchors: Vec<Id> = (0..self.points.rows()).map(at).collect();
            for (weight, value) in self.lagrange.at(graph, &x).into_iter().zip(at_anchors) {
                let interpolated = graph.mul(weight, value);
                k = graph.sub(k, interpolated);
            }
        }
        k
    }
}
