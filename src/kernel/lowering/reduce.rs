//! From the terms of a kernel to its normal form: the frame that they share, and the problems that remain in it.

use std::sync::Arc;

use super::lowered::{Lowered, Numbering};
use crate::backend::{PairFunction, Summand};
use crate::expr::{Algebra, Binary, Graph, Id};
use crate::kernel::compiled::{Form, InnerPoints, Potential, Reduction, TermFunctions};
use crate::kernel::term::{Basis, Core, Term};

/// The form of a lowered kernel. Its geometry, and how its outputs transform, are left open.
pub fn form(mut graph: Graph, lowered: Lowered, numbering: Numbering, dim: usize) -> Form {
    let (graph, p) = (&mut graph, lowered.outputs.unwrap_or(1));
    let frame = shared_frame(graph, &lowered.terms);
    let local: Vec<Term> = match frame {
        Some(_) => lowered.terms.iter().map(Term::without_bases).collect(),
        None => lowered.terms.clone(),
    };
    let reduction = reduction(&local, p);
    let parts = match reduction {
        Reduction::Shared => vec![Blocks::of(graph, &local, 1)],
        Reduction::Diagonal => (0..p).map(|k| Blocks::diagonal_entry(&local, k)).collect(),
        Reduction::Full => vec![Blocks::of(graph, &local, p)],
    };
    let is_own_part = frame.is_none() && parts.len() == 1;
    let whole = if is_own_part { None } else { Some(Blocks::of(graph, &lowered.terms, p)) };

    let mut functions = |position: Option<usize>| {
        let mut function = |blocks: &Blocks| Arc::new(blocks.function(graph, position, numbering.params, dim));
        let parts: Vec<_> = parts.iter().map(&mut function).collect();
        TermFunctions { whole: whole.as_ref().map_or_else(|| parts[0].clone(), function), parts }
    };
    let TermFunctions { whole, parts } = functions(None);
    let terms = match local.iter().map(|term| term.position).max() {
        Some(last) if last > 0 => (0..=last).map(|position| functions(Some(position))).collect(),
        _ => Vec::new(),
    };
    let mut potential = |(terms, operator): (Vec<Term>, _)| Potential {
        kernel: Arc::new(Blocks::of(graph, &terms, 1).function(graph, None, numbering.params, dim)),
        operator,
    };
    let potentials = lowered.potentials.into_iter().map(|own| own.map(&mut potential)).collect();
    let inner_points = lowered.arguments.into_iter().map(|argument| InnerPoints {
        points: graph.extract(&argument.points),
        elements: argument.elements,
        purpose: argument.purpose,
    });
    Form {
        outputs: lowered.outputs,
        reduction,
        parts,
        terms,
        potentials,
        inner_points: inner_points.collect(),
        frame: frame.map(|frame| graph.extract(&frame.matrix.values)),
        region: lowered.region.map(|region| graph.extract(&region)),
        bases: numbering.bases,
        slots: numbering.slots,
        ..Form::plain(whole)
    }
}

/// The kernel of a lowered piece as one function, which is a scalar if the piece is one.
pub fn whole(graph: &mut Graph, lowered: &Lowered, params: usize, dim: usize) -> PairFunction {
    let size = if lowered.is_scalar() { 1 } else { lowered.outputs.unwrap_or(1) };
    Blocks::of(graph, &lowered.terms, size).function(graph, None, params, dim)
}

/// The orthogonal basis that every term has on both sides. A multiple of the identity does not have it:
/// in frames that depend on the point, k I would become k A(x)ᵀ A(x'). A frame that is learned would turn the targets anew at each step.
fn shared_frame(graph: &mut Graph, terms: &[Term]) -> Option<Basis> {
    let left = terms.first()?.left.basis.as_ref()?;
    if !left.orthogonal || left.matrix.values.iter().any(|&id| graph.deps(id).element || graph.deps(id).param) {
        return None;
    }
    let entries = &left.matrix.values;
    let mirrored = if left.is_constant(graph) { entries.clone() } else { graph.mirror(entries) };
    let has_frame = |term: &Term| {
        term.left.basis.as_ref() == Some(left)
            && term.right.basis.as_ref().is_some_and(|right| right.matrix.values == mirrored)
    };
    terms.iter().all(has_frame).then(|| left.clone())
}

fn reduction(terms: &[Term], outputs: usize) -> Reduction {
    let is_diagonal =
        |term: &Term| term.left.basis.is_none() && term.right.basis.is_none() && !matches!(term.core, Core::Full(_));
    if outputs == 1 || terms.iter().all(|term| term.as_scalar().is_some()) {
        Reduction::Shared
    } else if terms.iter().all(is_diagonal) {
        Reduction::Diagonal
    } else {
        Reduction::Full
    }
}

/// Some terms, each with the entries of its square block.
struct Blocks<'a> {
    size: usize,
    blocks: Vec<(&'a Term, Vec<Id>)>,
}

impl<'a> Blocks<'a> {
    fn of(graph: &mut Graph, terms: &'a [Term], size: usize) -> Self {
        Self { size, blocks: terms.iter().map(|term| (term, term.block(graph, size).values)).collect() }
    }

    /// Entry (k, k) of terms that are diagonal.
    fn diagonal_entry(terms: &'a [Term], k: usize) -> Self {
        Self { size: 1, blocks: terms.iter().map(|term| (term, Vec::from_iter(term.core.at(k, k)))).collect() }
    }

    /// The sum of the blocks, or of those at one position in the outermost sum. Blocks that run over the
    /// same group elements become one summand.
    fn function(&self, graph: &mut Graph, position: Option<usize>, params: usize, dim: usize) -> PairFunction {
        let mut sums: Vec<(&Term, Vec<Id>)> = Vec::new();
        for (term, block) in self.blocks.iter().filter(|(term, _)| position.is_none_or(|own| own == term.position)) {
            if let Some((_, sum)) = sums.iter_mut().find(|(other, _)| term.has_same_elements(other)) {
                *sum = graph.zip(Binary::Add, sum, block);
            } else if sums.is_empty() || !block.iter().all(|&id| graph.is_zero(id)) {
                sums.push((term, block.clone()));
            }
        }
        let summand = |(term, block): (&Term, Vec<Id>)| Summand {
            block: graph.extract(&block),
            left: term.left.elements.clone(),
            right: term.right.elements.clone(),
        };
        PairFunction::new((self.size, self.size), sums.into_iter().map(summand).collect(), params, dim)
    }
}
