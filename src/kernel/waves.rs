//! Random features of a whole kernel: those of its base kernels, carried through every construction.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::lower::Lowering;
use super::spectrum::Draw;
use super::tree::Node;
use super::{Form, Reduction};
use crate::backend::{PairFunction, Summand};
use crate::error::{Result, ensure};
use crate::expr::{Algebra, Array, Graph, Id};

/// Φ(x, draw), such that Σ Φ(x, draw) Φ(x', draw)ᵀ over the draws approaches one term of a part.
#[derive(Clone, Serialize, Deserialize)]
pub struct Wave {
    pub function: Arc<PairFunction>,
    pub draw: Draw,
}

pub(super) fn of(mut lowering: Lowering, node: &Node, form: &Form) -> Result<Vec<Vec<Wave>>> {
    lowering.waves = Some(Vec::new());
    let terms = lowering.lower(node, form.dim)?.terms;
    let (draws, graph) = (lowering.waves.unwrap_or_default(), &mut lowering.graph);
    let mut parts = vec![Vec::new(); form.parts.len()];
    for (term, draw) in terms.iter().zip(draws) {
        let term = if form.has_frame() { term.in_frame() } else { term.clone() };
        for (k, part) in parts.iter_mut().enumerate() {
            let block = match (form.reduction, term.core.at(k, k)) {
                (Reduction::Diagonal, Some(entry)) => Array::scalar(entry),
                _ => term.block(graph, form.parts[k].shape.0),
            };
            ensure!(block.rows() == form.parts[k].shape.0, "its features do not share the frame of the kernel");
            let used: Vec<usize> =
                (0..block.cols()).filter(|&j| (0..block.rows()).any(|i| !graph.is_zero(block.at(i, j)))).collect();
            if !used.is_empty() {
                let block = Array::from_fn(block.rows(), used.len(), |i, j| block.at(i, used[j]));
                let (left, right) = (term.left.elements.clone(), term.right.elements.clone());
                let summand = Summand { block: graph.extract(&block.values), left, right };
                let function = PairFunction::new((block.rows(), block.cols()), vec![summand], form.params(), form.dim);
                part.push(Wave { function: Arc::new(function), draw });
            }
        }
    }
    Ok(parts)
}

/// The features of a derivative kernel, from the gradient of a scalar feature: that gradient, or its
/// quarter turn in each coordinate plane.
pub(super) fn derivative(graph: &mut Graph, slopes: Vec<Id>, div_free: bool) -> Array<Id> {
    let dim = slopes.len();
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
