//! Power series in place of the expressions in which singular terms cancel.
//!
//! Each node that depends on a distance t gets its series in t. Whatever else it depends on, other
//! distances included, goes into the coefficients. A node needs its series if a pole cancels in it, or if
//! its lowest odd power is higher than that of its operands: the odd powers are what is not smooth in t².

use super::marks::{DERIVATIVE_REACH, VALUE_REACH, is_own_condition};
use super::sampler::{Sampled, Sampler};
use super::series::{Series, TERMS, steepest};
use super::vanishing::Kinds;
use super::variable::Variable;
use crate::expr::{Algebra, Binary, Graph, Id, Map, Node, Set, Unary};

/// The terms that are exact to rounding within the reach of a series. Beyond it, the closed form of a value
/// loses at most two digits.
const USUAL_TERMS: i32 = 12;
/// The derivatives of a quotient lose more digits, so its series has all terms and reaches this much further.
const QUOTIENT_REACH: f64 = 5.0;
/// A bound this close to where a root or an arccosine ends is a clamp.
const CLAMP: f64 = 1e-10;
/// Each distance whose terms cancel in the same product multiplies the work, which stops at this many nodes.
const LARGEST_GRAPH: usize = 2_000_000;

/// `roots` with a series for each node that needs one, for one distance after the other.
pub fn replace(graph: &mut Graph, roots: &[Id], finished: &Set<Id>, for_derivatives: bool, params: &[f64]) -> Vec<Id> {
    let mut on = Sampler::new(graph, params);
    let (mut roots, mut kinds, mut done) = (roots.to_vec(), Kinds::default(), Set::default());
    'rewritten: while on.graph.size() < LARGEST_GRAPH {
        let graph = &*on.graph;
        let is_opaque = |id: Id| !graph.deps(id).is_pair() || finished.contains(&id) || is_own_condition(graph, id);
        let mut nodes = graph.reachable(&roots, is_opaque);
        nodes.retain(|&id| !is_opaque(id));
        for variable in Variable::among(graph, &mut kinds, &nodes) {
            let is_wanted = for_derivatives || !matches!(variable, Variable::Signed(_) | Variable::Cosine(_));
            if is_wanted && done.insert(variable) {
                let pass = Pass { on: &mut on, variable, for_derivatives, expansions: Map::default() };
                let rewritten = pass.run(&roots, &nodes, finished);
                if rewritten != roots {
                    roots = rewritten;
                    continue 'rewritten;
                }
            }
        }
        break;
    }
    roots
}

/// A node as a function of the distance.
#[derive(Clone)]
struct Expansion {
    series: Series,
    /// One over a distance that the series must not reach, because of a kink or of its operands.
    barrier: Id,
    has_root: bool,
    /// Whether a pole has cancelled in it or below it.
    is_quotient: bool,
    is_needed: bool,
}

struct Pass<'a, 'b> {
    on: &'a mut Sampler<'b>,
    variable: Variable,
    for_derivatives: bool,
    /// The nodes that depend on the distance. Those that have no series hold `None`.
    expansions: Map<Id, Option<Expansion>>,
}

impl Pass<'_, '_> {
    fn run(mut self, roots: &[Id], nodes: &[Id], finished: &Set<Id>) -> Vec<Id> {
        for (id, series) in self.variable.seeds(self.on) {
            let seed = self.plain(series);
            self.expansions.insert(id, Some(seed));
        }
        for &id in nodes {
            let node = self.on.graph.node(id).clone();
            let is_stepwise = matches!(node, Node::Unary(Unary::Sign | Unary::Floor, _));
            let depends = !is_stepwise && node.operands().iter().any(|a| self.expansions.contains_key(a));
            if depends && !self.expansions.contains_key(&id) {
                let expansion = self.expand(&node);
                self.expansions.insert(id, expansion);
            }
        }
        // The series of the outermost nodes that need one also serve all nodes within.
        let mut replaced = Map::default();
        let (mut open, mut seen) = (roots.to_vec(), Set::default());
        while let Some(id) = open.pop() {
            let Some(expansion) = self.expansions.get(&id).filter(|_| seen.insert(id)).cloned() else { continue };
            match expansion.filter(|own| own.is_needed).and_then(|own| self.with_series(id, &own)) {
                Some(smooth) => _ = replaced.insert(id, smooth),
                None => open.extend(self.on.graph.node(id).operands()),
            }
        }
        if replaced.is_empty() {
            return roots.to_vec();
        }
        self.on.graph.rewrite(roots, |graph, id| {
            let is_kept = !graph.deps(id).is_pair() || finished.contains(&id) || is_own_condition(graph, id);
            replaced.get(&id).copied().or(is_kept.then_some(id))
        })
    }

    fn plain(&mut self, series: Series) -> Expansion {
        let barrier = self.on.graph.constant(0.0);
        Expansion { series, barrier, has_root: false, is_quotient: false, is_needed: false }
    }

    fn operand(&mut self, id: Id) -> Option<Expansion> {
        if let Some(expansion) = self.expansions.get(&id) {
            return expansion.clone();
        }
        let coefficient = self.on.sampled(id);
        let series = Series::monomial(self.on, coefficient, 0);
        Some(self.plain(series))
    }

    fn expand(&mut self, node: &Node) -> Option<Expansion> {
        let operands = node.operands().into_iter().map(|id| self.operand(id)).collect::<Option<Vec<_>>>()?;
        let series: Vec<&Series> = operands.iter().map(|operand| &operand.series).collect();
        let mut result = match (node, &series[..]) {
            (Node::Unary(Unary::Abs, _), [a]) => self.by_sign(a, |on, is_negative| {
                let (minus, plus) = (on.constant(-1.0), on.constant(1.0));
                let sign = on.select(is_negative, minus, plus);
                a.times(on, sign)
            })?,
            (&Node::Binary(op @ (Binary::Min | Binary::Max | Binary::Less | Binary::LessOrEqual), ..), [a, b]) => {
                let gap = a.sub(self.on, b);
                self.by_sign(&gap, |on, is_less| match op {
                    Binary::Min => choose(on, is_less, a, b),
                    Binary::Max => choose(on, is_less, b, a),
                    _ => Series::monomial(on, is_less, 0),
                })?
            }
            (Node::Select(..), [condition, a, b]) => {
                let is_tie = condition.lowest > 0 && condition.leading().is_some();
                if is_tie && !self.for_derivatives {
                    return None;
                }
                let holds = condition.leading().unwrap_or_else(|| self.on.constant(0.0));
                let chosen = choose(self.on, holds, a, b);
                Expansion { is_needed: is_tie || operands[0].is_needed, ..self.plain(chosen) }
            }
            (Node::Unary(Unary::Sqrt, _) | Node::Binary(Binary::Pow, ..), [a, ..])
                if a.lowest != 0 && self.is_signed() =>
            {
                return None;
            }
            (&Node::Unary(op, _), [a]) => a.unary(self.on, op).map(|series| self.plain(series))?,
            (&Node::Binary(op, ..), [a, b]) => a.binary(self.on, op, b).map(|series| self.plain(series))?,
            _ => return None,
        };
        let is_root = matches!(node, Node::Unary(Unary::Sqrt | Unary::Acos, _) | Node::Binary(Binary::Pow, ..));
        let divides_by_zero = matches!(node, Node::Binary(Binary::Div, ..)) && series[1].lowest > 0;
        let loses_pole = divides_by_zero || series.iter().any(|series| series.lowest < 0);
        result.has_root = is_root || operands.iter().any(|operand| operand.has_root);
        result.is_quotient = loses_pole || operands.iter().any(|operand| operand.is_quotient);

        let graph = &*self.on.graph;
        let roughest = series.iter().map(|series| lowest_odd_power(graph, series)).min()?;
        let roughest = if is_root && series[0].lowest > 0 { 1 } else { roughest };
        let is_smoother = result.has_root && lowest_odd_power(graph, &result.series) > roughest;
        result.is_needed |= loses_pole || (self.for_derivatives && is_smoother);
        result.barrier = self.barrier(node, &operands, &result);
        Some(result)
    }

    fn is_signed(&self) -> bool {
        matches!(self.variable, Variable::Signed(_))
    }

    /// What `result` makes of the condition that `gap` is negative just beside t = 0.
    fn by_sign(&mut self, gap: &Series, result: impl FnOnce(&mut Sampler, Sampled) -> Series) -> Option<Expansion> {
        let is_clamp = self.for_derivatives
            && matches!(self.variable, Variable::Root(_) | Variable::Cosine(_))
            && gap.lowest == 0
            && self.on.graph.as_constant(gap.leading()?.id).is_some_and(|offset| offset.abs() <= CLAMP);
        let gap = if is_clamp { gap.tail(self.on) } else { gap.clone() };
        let is_tie = gap.lowest > 0;
        if (is_tie && !self.for_derivatives) || (self.is_signed() && gap.lowest % 2 != 0) {
            return None;
        }
        let is_negative = self.on.with(Binary::Less, gap.leading()?, 0.0);
        let series = result(self.on, is_negative);
        Some(Expansion { barrier: gap.steepness(self.on.graph), is_needed: is_tie, ..self.plain(series) })
    }

    /// A series whose coefficients depend on the points does not show its own reach, since its first one may be
    /// zero for some pair. It takes the reach of its operands, and of the argument of its function.
    fn barrier(&mut self, node: &Node, operands: &[Expansion], result: &Expansion) -> Id {
        let graph = &mut *self.on.graph;
        let mut rates = vec![result.barrier];
        if is_uniform(graph, &result.series) {
            rates.extend(operands.iter().map(|operand| operand.barrier));
            return steepest(graph, &rates);
        }
        for operand in operands {
            rates.push(total_steepness(graph, operand));
        }
        let (first, last) = (&operands[0].series, &operands[operands.len() - 1].series);
        match node {
            Node::Unary(Unary::Abs, _) => {}
            Node::Unary(Unary::Sqrt | Unary::Ln, _) | Node::Binary(Binary::Div, ..) => {
                rates.push(last.steepness(graph))
            }
            Node::Unary(..) => rates.push(first.absolute_steepness(graph)),
            Node::Binary(Binary::Pow, ..) => rates.extend([first.steepness(graph), last.absolute_steepness(graph)]),
            _ => {}
        }
        steepest(graph, &rates)
    }

    /// The series near t = 0, and the closed form elsewhere.
    fn with_series(&mut self, closed_form: Id, expansion: &Expansion) -> Option<Id> {
        let (graph, series) = (&mut *self.on.graph, &expansion.series);
        if series.lowest < 0 || series.end() < USUAL_TERMS / 2 {
            return None;
        }
        let is_long = self.for_derivatives && expansion.is_quotient;
        let end = series.lowest + if is_long { TERMS as i32 } else { USUAL_TERMS };
        let (square, t) = self.variable.square_and_root(graph, self.for_derivatives);
        let terms: Vec<(i32, Id)> = series.terms(graph).into_iter().filter(|&(power, _)| power < end).collect();
        let [even, odd] = [0, 1].map(|parity| {
            // Horner's rule runs over the powers of t² that have this parity in t.
            (0..=end / 2).rev().fold(graph.constant(0.0), |sum, k| {
                let raised = graph.mul(sum, square);
                terms.iter().find(|term| term.0 == 2 * k + parity).map_or(raised, |term| graph.add(raised, term.1))
            })
        });
        let odd = graph.mul(odd, t);
        let near = graph.add(even, odd);

        let steepness = total_steepness(graph, expansion);
        if graph.is_zero(steepness) {
            // Nothing limits the series, so it should be the formula itself, as t² is for √s √s.
            let (closed_form, sampled) = (self.on.sampled(closed_form), self.on.sampled(near));
            let gap = self.on.sub(closed_form, sampled);
            return self.on.is_zero(gap).then_some(near);
        }
        let distance = if matches!(self.variable, Variable::Signed(_)) { graph.unary(Unary::Abs, t) } else { t };
        let steepness = graph.scale(steepness, if is_long { QUOTIENT_REACH.recip() } else { 1.0 });
        let scaled = graph.mul(distance, steepness);
        let is_near =
            graph.with(Binary::Less, scaled, if self.for_derivatives { DERIVATIVE_REACH } else { VALUE_REACH });
        Some(graph.select(is_near, near, closed_form))
    }
}

/// `a` where the condition is not zero, and otherwise `b`.
fn choose(on: &mut Sampler, condition: Sampled, a: &Series, b: &Series) -> Series {
    match on.graph.as_constant(condition.id) {
        Some(0.0) => b.clone(),
        Some(_) => a.clone(),
        None => a.zip(on, b, |on, a, b| on.select(condition, a, b)),
    }
}

/// The lowest odd power of a series, or a power too high to matter.
fn lowest_odd_power(graph: &Graph, series: &Series) -> i32 {
    let odd = series.terms(graph).into_iter().map(|(power, _)| power).find(|power| power % 2 != 0);
    odd.unwrap_or(USUAL_TERMS).min(USUAL_TERMS)
}

/// Whether the coefficients are the same for every pair of points.
fn is_uniform(graph: &Graph, series: &Series) -> bool {
    series.terms(graph).into_iter().all(|(_, coefficient)| graph.deps(coefficient).is_uniform())
}

/// One over the length within which the series holds.
fn total_steepness(graph: &mut Graph, expansion: &Expansion) -> Id {
    if !is_uniform(graph, &expansion.series) {
        return expansion.barrier;
    }
    let own = expansion.series.steepness(graph);
    steepest(graph, &[own, expansion.barrier])
}
