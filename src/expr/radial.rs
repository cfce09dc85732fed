//! Functions of a distance, made exact near zero.
//!
//! Differentiating g(√s) twice leaves terms in 1 / √s that cancel only on paper, with an error of
//! ε / r at distance r. So each largest subexpression that depends on the points through one
//! squared distance s is replaced, below 2% of its lengthscale, by its series in √s, from which the
//! odd powers that vanish are removed. The same series gives the limit of a quotient like sin(r) / r.

use std::collections::HashMap;

use super::series::Series;
use super::{Algebra, Binary, Graph, Id, Leaf, Node, Unary};

/// The series is used below this share of the lengthscale. There its ten or more terms are exact to
/// rounding, and above it the closed form loses at most two digits.
const SWITCH: f64 = 0.02;
/// An odd coefficient this small, in units of the lengthscale, is rounding error.
const VANISHING: f64 = 1e-11;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Smoothing {
    /// For values and first derivatives: only where the expression is 0 / 0 at distance zero.
    Limits,
    /// For second derivatives by the points: wherever a square root is taken.
    Derivatives,
}

/// A node as a function of one squared distance.
#[derive(Clone)]
struct Radial {
    distance: Id,
    series: Series,
    /// One over the distance to the nearest kink, beyond which the series does not hold.
    kinks: Id,
    has_root: bool,
    has_limit: bool,
}

impl Graph {
    /// `roots`, rewritten as the module describes. `params` are typical values of the parameters.
    pub fn smooth(&mut self, roots: &[Id], smoothing: Smoothing, params: &[f64]) -> Vec<Id> {
        let mut order = self.reachable(roots, |id| !self.deps(id).is_pair());
        order.retain(|&id| self.deps(id).is_pair());
        let divides = |&id: &Id| matches!(self.node(id), Node::Binary(Binary::Div, ..));
        if smoothing == Smoothing::Limits && !order.iter().any(divides) {
            return roots.to_vec();
        }
        let mut radial = HashMap::new();
        for id in order {
            if let Some(found) = self.expand(id, &radial) {
                radial.insert(id, found);
            }
        }
        let mut smoothed = HashMap::new();
        for id in self.reachable(roots, |id| radial.contains_key(&id)) {
            let Some(found) = radial.get(&id) else { continue };
            if found.has_limit || (found.has_root && smoothing == Smoothing::Derivatives) {
                smoothed.insert(id, self.switch_to_series(id, found, params));
            } else {
                smoothed.insert(id, id);
            }
        }
        self.rewrite(roots, |_, id| smoothed.get(&id).copied())
    }

    fn expand(&mut self, id: Id, known: &HashMap<Id, Radial>) -> Option<Radial> {
        let (zero, one) = (self.constant(0.0), self.constant(1.0));
        let start = |distance, series, has_root| Radial { distance, series, kinks: zero, has_root, has_limit: false };
        match *self.node(id) {
            Node::SqDist(_) => Some(start(id, Series::monomial(self, one, 2), false)),
            Node::Unary(Unary::Sqrt, a) if !known.contains_key(&a) => {
                let (distance, factor) = self.split(a);
                let factor = self.unary(Unary::Sqrt, factor.unwrap_or(one));
                Some(start(distance, Series::monomial(self, factor, 1), true))
            }
            Node::Unary(Unary::Abs, a) if !known.contains_key(&a) => {
                Some(start(self.mul(a, a), Series::monomial(self, one, 1), true))
            }
            _ => self.combine(id, known),
        }
    }

    /// The series of a node whose operands are uniform or functions of one and the same distance.
    fn combine(&mut self, id: Id, known: &HashMap<Id, Radial>) -> Option<Radial> {
        let node = self.node(id).clone();
        let mut result = node.operands().iter().find_map(|a| known.get(a))?.clone();
        let mut series = Vec::new();
        for operand in node.operands() {
            if self.deps(operand).is_uniform() {
                series.push(Series::monomial(self, operand, 0));
                continue;
            }
            let part = known.get(&operand).filter(|part| part.distance == result.distance)?;
            result.has_root |= part.has_root;
            result.has_limit |= part.has_limit;
            result.kinks = self.binary(Binary::Max, result.kinks, part.kinks);
            series.push(part.series.clone());
        }
        let branch = |graph: &mut Self, condition, a: &Series, b: &Series| {
            Series(a.0.iter().zip(&b.0).map(|(&a, &b)| graph.select(condition, a, b)).collect())
        };
        result.series = match (node, &series[..]) {
            (Node::Unary(op, _), [a]) => {
                result.has_root |= op == Unary::Sqrt;
                a.unary(self, op)?
            }
            (Node::Binary(op @ (Binary::Min | Binary::Max | Binary::Less | Binary::LessOrEqual), ..), [a, b]) => {
                let gap = a.sub(self, b);
                (gap.order(self)? == 0).then_some(())?;
                let kink = gap.steepness(self);
                result.kinks = self.binary(Binary::Max, result.kinks, kink);
                let less = self.binary(Binary::Less, a.0[0], b.0[0]);
                match op {
                    Binary::Min => branch(self, less, a, b),
                    Binary::Max => branch(self, less, b, a),
                    _ => Series::monomial(self, less, 0),
                }
            }
            (Node::Binary(op, ..), [a, b]) => {
                result.has_limit |= op == Binary::Div && b.order(self) != Some(0);
                result.has_root |= op == Binary::Pow;
                a.binary(self, op, b)?
            }
            (Node::Select(..), [condition, a, b]) if condition.0[1..].iter().all(|&c| self.is_zero(c)) => {
                branch(self, condition.0[0], a, b)
            }
            _ => return None,
        };
        Some(result)
    }

    fn switch_to_series(&mut self, closed_form: Id, radial: &Radial, params: &[f64]) -> Id {
        let Radial { distance, ref series, kinks, .. } = *radial;
        let Some(order) = series.order(self) else { return closed_form };
        let steepness = series.steepness(self);
        // The parameters are moved off any special value that they were given.
        let values = self.extract(&[&series.0[..], &[steepness]].concat()).evaluate(|leaf| match leaf {
            Leaf::Param(k) => params[k] * (1.0 - 0.0173 / (k + 1) as f64),
            _ => f64::NAN,
        });
        let typical = values[series.0.len()];
        if typical == 0.0 && !radial.has_limit {
            return closed_form;
        }
        let zero = self.constant(0.0);
        let (mut even, mut odd) = (zero, zero);
        for (k, &coefficient) in series.0.iter().enumerate().rev() {
            let size = values[order].abs() * typical.powi(k as i32 - order as i32);
            let vanishes = k % 2 == 1 && values[k].abs() < VANISHING * size;
            let part = if k % 2 == 0 { &mut even } else { &mut odd };
            let raised = self.mul(*part, distance);
            *part = self.add(raised, if vanishes { zero } else { coefficient });
        }
        let r = self.unary(Unary::Sqrt, distance);
        let odd = self.mul(odd, r);
        let near = self.add(even, odd);

        let steepness = self.binary(Binary::Max, steepness, kinks);
        let scaled = self.mul(r, steepness);
        let is_near = self.with(Binary::Less, scaled, SWITCH);
        self.select(is_near, near, closed_form)
    }
}
