//! Symbolic differentiation.
//!
//! It runs forwards, because then the branch that `select` discards cannot reach the result: in
//! reverse mode its zero adjoint would meet an infinite partial and give NaN.

use std::collections::HashMap;
use std::f64::consts::FRAC_2_SQRT_PI;

use super::{Algebra, Binary, Graph, Id, Node, Unary};

impl Graph {
    /// The derivatives of `roots` by the node `by`.
    pub fn derivative(&mut self, roots: &[Id], by: Id) -> Vec<Id> {
        self.partial(roots, by, &[])
    }

    /// The derivatives of `root` by each of `by`. The chain above a squared distance is built once
    /// and shared, so a lengthscale per dimension costs a few operations each.
    pub fn gradient(&mut self, root: Id, by: &[Id]) -> Vec<Id> {
        let is_distance = |id| matches!(self.node(id), Node::SqDist(_));
        let mut distances = self.reachable(&[root], |id| !self.deps(id).is_pair());
        distances.retain(|&id| is_distance(id));
        let mut outer = HashMap::new();
        let mut gradient = Vec::new();
        for &variable in by {
            let mut total = self.partial(&[root], variable, &distances)[0];
            for (&distance, inner) in distances.iter().zip(self.derivative(&distances, variable)) {
                if !self.is_zero(inner) {
                    let outer = *outer.entry(distance).or_insert_with(|| self.derivative(&[root], distance)[0]);
                    let term = self.mul(outer, inner);
                    total = self.add(total, term);
                }
            }
            gradient.push(total);
        }
        gradient
    }

    /// The derivatives with the nodes of `held`, a sorted list, treated as constants.
    fn partial(&mut self, roots: &[Id], by: Id, held: &[Id]) -> Vec<Id> {
        let (zero, one) = (self.constant(0.0), self.constant(1.0));
        let needs = self.deps(by);
        let is_constant = |graph: &Self, id: Id| {
            id < by || graph.deps(id).union(needs) != graph.deps(id) || held.binary_search(&id).is_ok()
        };
        let mut slopes = HashMap::from([(by, one)]);
        for id in self.reachable(roots, |id| id == by || is_constant(self, id)) {
            let varies = || self.node(id).operands().iter().any(|a| slopes.contains_key(a));
            if id != by && !is_constant(self, id) && varies() {
                let slope = self.chain(id, |a| slopes.get(&a).copied().unwrap_or(zero));
                slopes.insert(id, slope);
            }
        }
        roots.iter().map(|root| slopes.get(root).copied().unwrap_or(zero)).collect()
    }

    /// The derivative of a node, given `d` of its operands.
    fn chain(&mut self, id: Id, d: impl Fn(Id) -> Id) -> Id {
        match self.node(id).clone() {
            Node::Const(_) | Node::Leaf(_) => self.constant(0.0),
            Node::Unary(op, a) => {
                let slope = self.unary_slope(op, a, id);
                self.mul(slope, d(a))
            }
            Node::Binary(op, a, b) => self.binary_chain(op, id, (a, d(a)), (b, d(b))),
            Node::Select(condition, a, b) => self.select(condition, d(a), d(b)),
            Node::SqDist(pairs) => {
                let (gaps, slopes): (Vec<Id>, Vec<Id>) =
                    pairs.iter().map(|&(a, b)| (self.sub(a, b), self.sub(d(a), d(b)))).unzip();
                let half = self.dot(&gaps, &slopes);
                self.scale(half, 2.0)
            }
            Node::Dot(pairs) => {
                let (a, b): (Vec<Id>, Vec<Id>) = pairs.iter().flat_map(|&(a, b)| [(d(a), b), (a, d(b))]).unzip();
                self.dot(&a, &b)
            }
        }
    }

    /// f'(a), where `value` is f(a).
    fn unary_slope(&mut self, op: Unary, a: Id, value: Id) -> Id {
        let one = self.constant(1.0);
        let (a_squared, value_squared) = (self.mul(a, a), self.mul(value, value));
        let (factor, slope) = match op {
            Unary::Sign | Unary::Floor => (0.0, one),
            Unary::Abs => (1.0, self.unary(Unary::Sign, a)),
            Unary::Sqrt => (0.5, self.unary(Unary::Reciprocal, value)),
            Unary::Reciprocal => (-1.0, value_squared),
            Unary::Exp => (1.0, value),
            Unary::Ln => (1.0, self.div(one, a)),
            Unary::Sin => (1.0, self.unary(Unary::Cos, a)),
            Unary::Cos => (-1.0, self.unary(Unary::Sin, a)),
            Unary::Tan => (1.0, self.add(one, value_squared)),
            Unary::Asin | Unary::Acos => {
                let rest = self.sub(one, a_squared);
                let root = self.unary(Unary::Sqrt, rest);
                (if op == Unary::Asin { 1.0 } else { -1.0 }, self.unary(Unary::Reciprocal, root))
            }
            Unary::Atan => {
                let sum = self.add(one, a_squared);
                (1.0, self.div(one, sum))
            }
            Unary::Sinh => (1.0, self.unary(Unary::Cosh, a)),
            Unary::Cosh => (1.0, self.unary(Unary::Sinh, a)),
            Unary::Tanh => (1.0, self.sub(one, value_squared)),
            Unary::Erf => {
                let exponent = self.scale(a_squared, -1.0);
                (FRAC_2_SQRT_PI, self.unary(Unary::Exp, exponent))
            }
        };
        self.scale(slope, factor)
    }

    fn binary_chain(&mut self, op: Binary, value: Id, (a, da): (Id, Id), (b, db): (Id, Id)) -> Id {
        let zero = self.constant(0.0);
        match op {
            Binary::Less | Binary::LessOrEqual => zero,
            Binary::Add | Binary::Sub => self.binary(op, da, db),
            Binary::Mul => self.dot(&[da, a], &[b, db]),
            Binary::Div => {
                let lost = self.mul(value, db);
                let numerator = self.sub(da, lost);
                self.div(numerator, b)
            }
            Binary::Pow => {
                let (reciprocal, ln) = (self.unary(Unary::Reciprocal, a), self.unary(Unary::Ln, a));
                let (by_base, by_exponent) = (self.mul(reciprocal, b), self.select(a, ln, zero));
                let relative = self.dot(&[by_base, by_exponent], &[da, db]);
                self.mul(value, relative)
            }
            Binary::Min | Binary::Max => {
                let less = self.binary(Binary::Less, a, b);
                if op == Binary::Min { self.select(less, da, db) } else { self.select(less, db, da) }
            }
            Binary::Atan2 => {
                let minus_a = self.scale(a, -1.0);
                let (turn, square) = (self.dot(&[b, minus_a], &[da, db]), self.dot(&[a, b], &[a, b]));
                let reciprocal = self.unary(Unary::Reciprocal, square);
                self.mul(turn, reciprocal)
            }
        }
    }
}
