//! Other views of a form: with less of its reduction, or with one term of its sum alone.

use std::sync::Arc;

use super::form::{Form, Reduction, TermFunctions};
use crate::backend::{PairFunction, Summand};
use crate::expr::{Algebra, Graph};

/// A scalar function times the identity of this size. Any other function stays as it is.
pub(super) fn widened(function: &Arc<PairFunction>, size: usize) -> Arc<PairFunction> {
    if function.shape.0 == size {
        return function.clone();
    }
    let summand = |summand: &Summand| {
        let mut graph = Graph::default();
        let (value, zero) = (summand.block.apply(&mut graph, Graph::leaf)[0], graph.constant(0.0));
        let block: Vec<_> = (0..size * size).map(|k| if k % (size + 1) == 0 { value } else { zero }).collect();
        Summand { block: graph.extract(&block), ..summand.clone() }
    };
    Arc::new(PairFunction::new(
        (size, size),
        function.summands.iter().map(summand).collect(),
        function.params,
        function.dim,
    ))
}

impl Form {
    /// The same kernel on `outputs` outputs without frames, in parts of this kind. `Diagonal` is for a kernel
    /// that is a multiple of the identity, and `Shared` for one output.
    pub fn regrouped(&self, reduction: Reduction, outputs: usize) -> Self {
        let parts = |whole: &Arc<PairFunction>| match reduction {
            Reduction::Shared => vec![whole.clone()],
            Reduction::Diagonal => vec![whole.clone(); outputs],
            Reduction::Full => vec![widened(whole, outputs)],
        };
        let terms =
            self.terms.iter().map(|term| TermFunctions { parts: parts(&term.whole), whole: term.whole.clone() });
        let (parts, terms) = (parts(&self.whole), terms.collect());
        Self { outputs: Some(outputs), reduction, parts, terms, frame: None, ..self.clone() }
    }

    /// The places of the parameters' values that one term of the sum depends on.
    pub fn params_of_term(&self, term: usize) -> Vec<usize> {
        self.terms[term].whole.summands.iter().flat_map(|summand| summand.block.params()).collect()
    }
}
