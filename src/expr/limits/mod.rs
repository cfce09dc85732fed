//! Formulas rewritten so that they and their derivatives are exact at and near distance zero.
//!
//! Differentiating g(√s) twice leaves terms in 1 / √s that cancel only on paper, with an error of ε / r at
//! distance r. A guard or a clamp has the derivative of a constant there, and |x − y| has none. So:
//!
//! 1. `guards` removes the guards and clamps that only keep a formula away from zero.
//! 2. `expansion` replaces, near zero, each expression in which singular terms cancel by its power series.
//!    The same series gives the limit of a quotient like sin(r) / r.
//! 3. `ties` puts all of `abs`, `min` and `max` on the same side of a tie.
//! 4. `logarithms` gives r² log r its limit.

pub mod expansion;
mod guards;
mod logarithms;
mod marks;
mod sampler;
mod series;
mod ties;
mod vanishing;
mod variable;

#[cfg(test)]
mod tests;

use super::{Binary, Graph, Id, Node};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Smoothing {
    /// For values, and derivatives by the parameters. It changes a formula only where that is 0 / 0 at distance zero.
    Limits,
    /// For derivatives by the points.
    Derivatives,
}

impl Graph {
    /// `roots`, rewritten as the module describes. `params` are typical values of the parameters.
    /// What has been smoothed and differentiated before is left as it is.
    pub fn smooth(&mut self, roots: &[Id], smoothing: Smoothing, params: &[f64]) -> Vec<Id> {
        let divides = |id: Id| matches!(self.node(id), Node::Binary(Binary::Div, ..));
        if smoothing == Smoothing::Limits && !self.pair_nodes(roots).into_iter().any(divides) {
            return logarithms::keep_finite(self, roots);
        }
        // Most of the series that are tried are not used, so they are made in a graph of their own.
        let mut scratch = Self::default();
        let written = self.extract(roots).apply(&mut scratch, Self::leaf);
        let smooth = match smoothing {
            Smoothing::Limits => expansion::replace(&mut scratch, &written, &Default::default(), false, params),
            Smoothing::Derivatives => for_derivatives(&mut scratch, &written, params),
        };
        let smooth = logarithms::keep_finite(&mut scratch, &smooth);
        scratch.extract(&smooth).apply(self, Self::leaf)
    }
}

/// A small constant may be a guard or a true part of the formula. All are taken for guards at first, and
/// then ever fewer, until the formula keeps its values.
fn for_derivatives(graph: &mut Graph, written: &[Id], params: &[f64]) -> Vec<Id> {
    let finished = marks::finished(graph, written);
    let mut below = guards::LARGEST;
    loop {
        let unguarded = guards::remove(graph, written, &finished, below, params);
        let expanded = expansion::replace(graph, &unguarded.roots, &finished, true, params);
        match unguarded.largest {
            Some(largest) if !unguarded.keeps_values(graph, &expanded, params) => below = largest,
            _ => return ties::resolve(graph, &expanded, &finished),
        }
    }
}
