//! Base kernels: closures of two points and some parameters.

use std::sync::Arc;

use super::{Law, Param};
use crate::error::{Result, ensure};
use crate::expr::{Algebra, Function, Graph, Leaf, Node, Side, Traced};

/// Traces a closure for points of a dimension. Its `Param` leaves count the values of the given
/// parameters, and a fixed parameter is a constant.
pub type PairClosure = Arc<dyn Fn(usize, &[Param]) -> Result<Traced> + Send + Sync>;

#[derive(Clone)]
pub struct Base {
    pub name: String,
    pub params: Vec<Param>,
    pub closure: PairClosure,
    pub spectrum: Option<Law>,
}

impl Base {
    pub(super) fn trace(&self, dim: usize) -> Result<Traced> {
        (self.closure)(dim, &self.params)
    }

    /// The number of `Param` leaves.
    pub(super) fn width(&self) -> usize {
        self.params.iter().map(|param| param.values.len()).sum()
    }

    /// Whether it is a scalar that the points enter only through their distance, their inner product
    /// and their norms, so that no orthogonal map of both changes it.
    pub(super) fn is_isotropic(&self, dim: usize) -> Result<bool> {
        let mut graph = Graph::default();
        let roots = self.trace(dim)?.function.apply(&mut graph, Graph::leaf);
        let (x, y) = (graph.point(Side::Left, dim), graph.point(Side::Right, dim));
        let whole = [graph.sqdist(&x, &y), graph.dot(&x, &y), graph.dot(&x, &x), graph.dot(&y, &y)];
        let outside = graph.reachable(&roots, |id| whole.contains(&id));
        Ok(roots.len() == 1 && !outside.into_iter().any(|id| matches!(graph.node(id), Node::Leaf(Leaf::Input(..)))))
    }

    /// Fails unless the field is differentiable in mean square: along each axis, the variance of an
    /// increment must fall with the square of its length.
    pub(super) fn require_smooth(&self, function: &Function, dim: usize, values: &[f64]) -> Result<()> {
        for axis in 0..dim.min(8) {
            let k = |left: f64, right: f64| at_offsets(function, values, axis, left, right);
            let increment = |h: f64| k(0.0, 0.0) + k(h, h) - 2.0 * k(0.0, h);
            let steps = || (-20..60).map(|e| 0.5f64.powi(e));
            let size = k(0.0, 0.0).abs();
            let Some(h) = steps().rfind(|&h| increment(h) > 1e-7 * size) else { continue };
            let order = (increment(h) / increment(h / 16.0)).log2() / 4.0;
            ensure!(
                order.is_nan() || order > 1.97,
                "{} is too rough to differentiate: its fields have no derivative; use matern32, matern52 or rbf",
                self.name
            );
        }
        Ok(())
    }
}

/// The function between two points that lie at these offsets along `axis` from an arbitrary point.
fn at_offsets(function: &Function, values: &[f64], axis: usize, left: f64, right: f64) -> f64 {
    function.evaluate(|leaf| match leaf {
        Leaf::Param(k) => values[k],
        Leaf::Input(side, k) if k == axis => 0.375 + if side == Side::Left { left } else { right },
        _ => 0.375,
    })[0]
}
