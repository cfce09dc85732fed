//! One rule for the ties of `abs`, `sign`, `min`, `max` and the comparisons.
//!
//! A formula like min(x, y)³ / 3 + |x − y| min(x, y)² / 2 is smooth on either side of x = y, and where its
//! derivatives are continuous, those of either side are right. They are wrong if `abs` takes one side and
//! `min` the other. So each tie is decided as if the left point had moved a little in one fixed direction.

use super::marks::TIE;
use super::vanishing::{Kinds, Vanishing};
use super::variable::sign_unless;
use crate::expr::{Algebra, Binary, Graph, Id, Leaf, Node, Set, Side, Unary};
use crate::runtime::random::Random;

pub fn resolve(graph: &mut Graph, roots: &[Id], finished: &Set<Id>) -> Vec<Id> {
    let mut kinds = Kinds::default();
    let rule = |graph: &mut Graph, node: &Node| {
        let gap = match *node {
            Node::Unary(Unary::Abs | Unary::Sign, a) => a,
            Node::Binary(Binary::Min | Binary::Max | Binary::Less | Binary::LessOrEqual, a, b) => {
                let is_pair = graph.deps(a).union(graph.deps(b)).is_pair();
                if is_pair { graph.sub(a, b) } else { return None }
            }
            _ => return None,
        };
        if kinds.of(graph, gap) != Vanishing::Difference {
            return None;
        }
        let is_less = is_negative(graph, gap);
        Some(match *node {
            Node::Unary(op, a) => {
                let sign = sign_unless(graph, is_less);
                if op == Unary::Abs { graph.mul(a, sign) } else { sign }
            }
            Node::Binary(Binary::Min, a, b) => graph.select(is_less, a, b),
            Node::Binary(Binary::Max, a, b) => graph.select(is_less, b, a),
            _ => is_less,
        })
    };
    graph.transform(roots, |id| finished.contains(&id), rule)
}

/// Whether `gap` is negative, or at a tie whether it falls in the fixed direction.
fn is_negative(graph: &mut Graph, gap: Id) -> Id {
    let mut slope = graph.constant(0.0);
    for id in graph.reachable(&[gap], |id| !graph.deps(id).left) {
        if let Node::Leaf(Leaf::Input(Side::Left, k)) = *graph.node(id) {
            let partial = graph.derivative(&[gap], id)[0];
            let term = graph.scale(partial, 1.0 + Random::new(k as u64).uniform());
            slope = graph.add(slope, term);
        }
    }
    // Two numbers that differ by rounding are tied as well, since x / l − y / l may then be 0 where x − y is not.
    let core = graph.split(gap).0;
    let size = match *graph.node(core) {
        Node::Binary(Binary::Sub, a, _) => graph.unary(Unary::Abs, a),
        _ => graph.constant(0.0),
    };
    let (magnitude, size) = (graph.unary(Unary::Abs, core), graph.with(Binary::Add, size, 1e-280));
    let share = graph.div(magnitude, size);
    let is_tie = graph.with(Binary::Less, share, TIE);
    let decider = graph.select(is_tie, slope, gap);
    graph.with(Binary::Less, decider, 0.0)
}
