//! Base kernels: closures of two points and some parameters.

use std::sync::Arc;

use super::spectrum::Law;
use crate::error::Result;
use crate::expr::{Algebra, Graph, Leaf, Node, Side, Traced};
use crate::parameter::Param;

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
    pub fn trace(&self, dim: usize) -> Result<Traced> {
        (self.closure)(dim, &self.params)
    }

    /// Whether it is a scalar that the points enter only through their distance, their inner product
    /// and their norms, so that no orthogonal map of both changes it.
    pub fn is_isotropic(&self, dim: usize) -> Result<bool> {
        let mut graph = Graph::default();
        let roots = self.trace(dim)?.function.apply(&mut graph, Graph::leaf);
        let (x, y) = (graph.point(Side::Left, dim), graph.point(Side::Right, dim));
        let whole = [graph.sqdist(&x, &y), graph.dot(&x, &y), graph.dot(&x, &x), graph.dot(&y, &y)];
        let outside = graph.reachable(&roots, |id| whole.contains(&id));
        Ok(roots.len() == 1 && !outside.into_iter().any(|id| matches!(graph.node(id), Node::Leaf(Leaf::Input(..)))))
    }
}
