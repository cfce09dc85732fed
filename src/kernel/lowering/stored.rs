//! The kernel of a model file as terms again, so that it can be part of a new kernel.

use std::sync::Arc;

use super::combine::diagonal_terms;
use super::lowered::{Argument, Lowered, Numbering};
use crate::backend::{Elements, PairFunction, Summand};
use crate::error::Result;
use crate::expr::{Array, Function, Graph, Id, Leaf};
use crate::kernel::compiled::{Form, Purpose, Reduction};
use crate::kernel::term::{Basis, Core, Half, Term};

/// Where the parameters, the base kernels and the elements of a stored kernel go in a larger one.
#[derive(Clone, Copy)]
pub struct Renumbering<'a> {
    pub places: &'a [usize],
    pub first: Numbering,
}

/// The terms of `form`.
pub fn lower(graph: &mut Graph, form: &Form, numbers: Renumbering) -> Result<Lowered> {
    let mut terms = Vec::new();
    for (position, parts) in parts_of_each_term(form).into_iter().enumerate() {
        terms.extend(terms_of(graph, form, parts, numbers).into_iter().map(|term| Term { position, ..term }));
    }
    let arguments = form.inner_points.iter().map(|inner| Argument {
        points: renumbered(graph, &inner.points, numbers),
        elements: inner.elements.shifted(numbers.first.slots),
        purpose: match &inner.purpose {
            Purpose::Base(k) => Purpose::Base(numbers.first.bases + k),
            Purpose::Guard(guard) => Purpose::Guard(guard.placed(numbers.places)),
        },
    });
    let arguments = arguments.collect();
    let region = form.region.as_ref().map(|region| renumbered(graph, region, numbers));
    let mut lowered = Lowered { terms, outputs: form.outputs, arguments, region, potentials: Vec::new() };
    if let Some(frame) = &form.frame {
        let p = form.outputs.unwrap_or(1);
        let matrix = Array::matrix(p, p, renumbered(graph, frame, numbers));
        lowered.multiply_by_basis(graph, &Basis { matrix, orthogonal: true }, "load")?;
    }
    Ok(lowered)
}

/// The parts of each term of the outermost sum. A kernel without a sum counts as one term.
pub fn parts_of_each_term(form: &Form) -> Vec<&[Arc<PairFunction>]> {
    if form.terms.is_empty() { vec![&form.parts] } else { form.terms.iter().map(|term| &term.parts[..]).collect() }
}

fn terms_of(graph: &mut Graph, form: &Form, parts: &[Arc<PairFunction>], numbers: Renumbering) -> Vec<Term> {
    let p = form.outputs.unwrap_or(1);
    let mut term = |summand: &Summand| {
        let entries = renumbered(graph, &summand.block, numbers);
        let core = match form.reduction {
            Reduction::Shared | Reduction::Diagonal => Core::Identity(entries[0]),
            Reduction::Full => Core::Full(Array::matrix(p, p, entries)),
        };
        let half = |elements: &Elements| Half::without_basis(elements.shifted(numbers.first.slots));
        Term { left: half(&summand.left), core, right: half(&summand.right), position: 0 }
    };
    let of_parts: Vec<Vec<Term>> = parts.iter().map(|part| part.summands.iter().map(&mut term).collect()).collect();
    if form.reduction == Reduction::Diagonal { diagonal_terms(graph, &of_parts) } else { of_parts.concat() }
}

fn renumbered(graph: &mut Graph, function: &Function, numbers: Renumbering) -> Vec<Id> {
    function.apply(graph, |graph, leaf| match leaf {
        Leaf::Param(k) => graph.leaf(Leaf::Param(numbers.places[k])),
        Leaf::Element(side, k) => graph.leaf(Leaf::Element(side, numbers.first.slots + k)),
        leaf => graph.leaf(leaf),
    })
}
