//! The limit of a product such as r² log r, which is zero at distance zero.

use super::vanishing::{Kinds, Vanishing};
use super::variable::LEAST_SQUARE;
use crate::expr::{Algebra, Binary, Graph, Id, Node, Unary};

/// Keeps the logarithm of a distance finite wherever it is multiplied by something that vanishes with it.
pub fn keep_finite(graph: &mut Graph, roots: &[Id]) -> Vec<Id> {
    let mut kinds = Kinds::default();
    let is_logarithm = |id: &Id| matches!(graph.node(*id), Node::Unary(Unary::Ln, _));
    if !graph.pair_nodes(roots).iter().any(is_logarithm) {
        return roots.to_vec();
    }
    let rule = |graph: &mut Graph, node: &Node| {
        let Node::Binary(Binary::Mul, a, b) = *node else { return None };
        let (factor, other) = [(a, b), (b, a)].into_iter().find(|&(own, _)| kinds.of(graph, own) != Vanishing::No)?;
        let finite = graph.transform(&[other], |_| false, |graph, node| with_floor(graph, &mut kinds, node))[0];
        (finite != other).then(|| graph.mul(factor, finite))
    };
    graph.transform(roots, |_| false, rule)
}

fn with_floor(graph: &mut Graph, kinds: &mut Kinds, node: &Node) -> Option<Id> {
    let Node::Unary(Unary::Ln, distance) = *node else { return None };
    if kinds.of(graph, distance) != Vanishing::Distance {
        return None;
    }
    let floored = graph.with(Binary::Add, distance, LEAST_SQUARE);
    Some(graph.unary(Unary::Ln, floored))
}
