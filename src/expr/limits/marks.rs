//! The constants by which a smoothed expression is known again, also after it has been saved and loaded.

use crate::expr::{Binary, Graph, Id, Node, Set, Unary};

/// The series for a value is used where the distance is below this share of the lengthscale.
pub const VALUE_REACH: f64 = 0.02;
/// The same for a series that will be differentiated.
pub const DERIVATIVE_REACH: f64 = 0.0201171875;
/// Two numbers are tied if they differ by less than this share of their size.
pub const TIE: f64 = 1.1368683772161603e-13;

/// The constant c of a comparison a < c.
fn threshold(graph: &Graph, id: Id) -> Option<f64> {
    let Node::Binary(Binary::Less, _, limit) = *graph.node(id) else { return None };
    graph.as_constant(limit)
}

/// Whether it is a comparison that smoothing for derivatives has added.
pub fn is_own_condition(graph: &Graph, id: Id) -> bool {
    matches!(threshold(graph, id), Some(DERIVATIVE_REACH | TIE))
}

/// The choices that an earlier smoothing for derivatives has made, which need no second one.
pub fn finished(graph: &Graph, roots: &[Id]) -> Set<Id> {
    let (mut finished, mut differentiated) = (Set::default(), Set::default());
    for id in graph.pair_nodes(roots) {
        let node = graph.node(id);
        if matches!(node, Node::Unary(Unary::Reciprocal, _))
            || node.operands().iter().any(|a| differentiated.contains(a))
        {
            differentiated.insert(id);
        }
        let Node::Select(condition, ..) = *node else { continue };
        // Model files of format 1 use the reach of values for derivatives too.
        let is_old = threshold(graph, condition) == Some(VALUE_REACH) && differentiated.contains(&id);
        if is_old || is_own_condition(graph, condition) {
            finished.insert(id);
        }
    }
    finished
}
