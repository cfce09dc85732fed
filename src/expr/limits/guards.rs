//! Removes what only keeps a formula away from distance zero, and so hides its derivatives there:
//! `max(s, 1e-36)`, `s + 1e-12`, `select(gt(r, 0), a, b)`, and the like.

use super::sampler::Values;
use super::vanishing::{Kinds, Vanishing};
use crate::expr::{Algebra, Binary, Graph, Id, Node, Set, Unary};

/// A distance that is compared with a number below this may be guarded. The series of a value is such a guard.
pub const LARGEST: f64 = 0.0201;
/// The largest number that is added to a distance as a guard. A larger one is part of the formula.
const LARGEST_OFFSET: f64 = 1e-10;
/// Without its guards, a formula must keep its values to this share of the largest.
const TOLERANCE: f64 = 1e-6;

/// A formula without its guards.
pub struct Unguarded {
    pub roots: Vec<Id>,
    /// The formula with its guards.
    written: Vec<Id>,
    /// The largest number among the guards, if there were any.
    pub largest: Option<f64>,
    /// The guarded distances and differences, each with the power of the distance that it is.
    guarded: Vec<(Id, i32)>,
}

/// Removes the guards whose number is less than `below`, and the roots that a square undoes.
pub fn remove(graph: &mut Graph, roots: &[Id], finished: &Set<Id>, below: f64, params: &[f64]) -> Unguarded {
    let roots = graph.transform(roots, |id| finished.contains(&id), without_root);
    let (kinds, values) = (Kinds::default(), Values::new(params));
    let mut remover = Remover { kinds, values, below, largest: None, guarded: Vec::new() };
    let rule =
        |graph: &mut Graph, node: &Node| remover.without_guard(graph, node).or_else(|| without_root(graph, node));
    let unguarded = graph.transform(&roots, |id| finished.contains(&id), rule);
    Unguarded { roots: unguarded, written: roots, largest: remover.largest, guarded: remover.guarded }
}

/// √a √a is a, and √(u u) is |u|. On a line, the distance is therefore |u| and needs no series.
fn without_root(graph: &mut Graph, node: &Node) -> Option<Id> {
    match *node {
        Node::SqDist(ref pairs) if pairs.len() == 1 => {
            let difference = graph.sub(pairs[0].0, pairs[0].1);
            Some(graph.mul(difference, difference))
        }
        Node::Binary(Binary::Mul, a, b) if a == b => match *graph.node(a) {
            Node::Unary(Unary::Sqrt, square) => Some(square),
            Node::Unary(Unary::Abs, u) => Some(graph.mul(u, u)),
            _ => None,
        },
        Node::Unary(Unary::Sqrt, argument) if graph.deps(argument).is_pair() => {
            let (core, factor) = graph.split(argument);
            let Node::Binary(Binary::Mul, u, other) = *graph.node(core) else { return None };
            if u != other {
                return None;
            }
            let factor = factor.unwrap_or_else(|| graph.constant(1.0));
            let (magnitude, factor) = (graph.unary(Unary::Abs, u), graph.unary(Unary::Sqrt, factor));
            Some(graph.mul(magnitude, factor))
        }
        _ => None,
    }
}

struct Remover<'a> {
    kinds: Kinds,
    values: Values<'a>,
    below: f64,
    largest: Option<f64>,
    guarded: Vec<(Id, i32)>,
}

impl Remover<'_> {
    /// What a node is at all but the smallest distances, if it is a guard.
    fn without_guard(&mut self, graph: &mut Graph, node: &Node) -> Option<Id> {
        match *node {
            Node::Binary(op @ (Binary::Max | Binary::Add), a, b) => {
                let most = if op == Binary::Add { LARGEST_OFFSET } else { LARGEST };
                [(a, b), (b, a)].into_iter().find(|&(a, b)| self.is_guard(graph, a, b, most)).map(|pair| pair.0)
            }
            Node::Binary(Binary::Less | Binary::LessOrEqual, a, b) => {
                if self.is_guard(graph, a, b, LARGEST) {
                    return Some(graph.constant(0.0));
                }
                self.is_guard(graph, b, a, LARGEST).then(|| graph.constant(1.0))
            }
            Node::Select(condition, a, _) => self.accept(graph, condition, 0.0).then_some(a),
            _ => None,
        }
    }

    /// Whether `distance` is one, and `bound` is a number from 0 to `most` for all parameters.
    fn is_guard(&mut self, graph: &Graph, distance: Id, bound: Id, most: f64) -> bool {
        if !graph.deps(bound).is_uniform() || self.kinds.of(graph, distance) != Vanishing::Distance {
            return false;
        }
        let bounds = self.values.of(graph, bound);
        bounds.iter().all(|bound| (0.0..=most).contains(bound))
            && self.accept(graph, distance, bounds.into_iter().fold(0.0, f64::max))
    }

    /// Records a guard on `vanishing` with this number, unless the number is too large or there are other zeros.
    fn accept(&mut self, graph: &Graph, vanishing: Id, number: f64) -> bool {
        let Some((source, true)) = self.kinds.source(graph, vanishing) else { return false };
        if number >= self.below {
            return false;
        }
        self.largest = Some(self.largest.map_or(number, |largest| largest.max(number)));
        self.guarded.push((source, if self.kinds.of(graph, source) == Vanishing::Distance { 2 } else { 1 }));
        true
    }
}

impl Unguarded {
    /// Whether `smooth` has the values of the written formula at the distances at which a guard acts.
    pub fn keeps_values(&self, graph: &Graph, smooth: &[Id], params: &[f64]) -> bool {
        let mut distances = (0..=40).map(|k| 10f64.powf(-0.5 * f64::from(k))).chain([0.0]);
        distances.all(|distance| {
            let mut values = Values::new(params);
            for &(source, power) in &self.guarded {
                values.set(source, distance.powi(power));
            }
            let mut samples = |roots: &[Id]| -> Vec<_> { roots.iter().map(|&root| values.of(graph, root)).collect() };
            let (written, unguarded, smooth) = (samples(&self.written), samples(&self.roots), samples(smooth));
            (0..written[0].len()).all(|k| {
                let size = written.iter().map(|values| values[k].abs()).fold(0.0, f64::max);
                (0..written.len()).all(|i| {
                    let agrees = |other: f64| (written[i][k] - other).abs() <= TOLERANCE * size;
                    written[i][k].is_nan() || agrees(unguarded[i][k]) || agrees(smooth[i][k])
                })
            })
        })
    }
}
