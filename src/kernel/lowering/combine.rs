//! Sums, products and diagonals of lowered kernels.

use super::lowered::Lowered;
use crate::error::{Result, ensure};
use crate::expr::{Algebra, Graph};
use crate::kernel::term::{Basis, Core, Term};
use crate::text;

/// Up to this many outputs, `coregional` plus a scalar kernel is one problem with blocks, on which the
/// random features of a seed depend. With more outputs it splits into scalar problems.
const FEW_OUTPUTS: usize = 8;

pub fn sum(graph: &mut Graph, mut a: Lowered, b: Lowered) -> Result<Lowered> {
    if let (Some(p), Some(q)) = (a.outputs, b.outputs) {
        ensure!(p == q, "a kernel with {} cannot be added to one with {q}", text::count(p, "output"));
    }
    a.terms.extend(b.terms);
    a.arguments.extend(b.arguments);
    a.potentials.extend(b.potentials);
    if a.terms.iter().any(|term| term.left.basis != a.terms[0].left.basis) {
        match common_constant_basis(graph, &a.terms) {
            // For a constant orthogonal V, a multiple of the identity is also V (k I) Vᵀ.
            Some(basis) if basis.matrix.rows() > FEW_OUTPUTS => {
                for term in &mut a.terms {
                    term.left.basis = Some(basis.clone());
                    term.right.basis = Some(basis.clone());
                }
            }
            _ => multiply_out_constant_bases(graph, &mut a.terms),
        }
    }
    let region = if a.region == b.region { b.region } else { None };
    Ok(Lowered { outputs: a.outputs.or(b.outputs), region, ..a })
}

/// The constant orthogonal basis that all terms have on both sides, apart from the scalar ones.
fn common_constant_basis(graph: &Graph, terms: &[Term]) -> Option<Basis> {
    let mut matrices = terms.iter().filter(|term| term.as_scalar().is_none());
    let first = &matrices.clone().next()?.left.basis;
    let is_common = matrices.all(|term| term.left.basis == *first && term.right.basis == *first);
    first.clone().filter(|basis| is_common && basis.orthogonal && basis.is_constant(graph))
}

/// Constant bases that differ would keep the terms from sharing the frame of a section around them.
fn multiply_out_constant_bases(graph: &mut Graph, terms: &mut [Term]) {
    for term in terms {
        let (Some(left), Some(right)) = (&term.left.basis, &term.right.basis) else { continue };
        if left.is_constant(graph) && right.is_constant(graph) {
            *term = term.with_core(Core::Full(term.block(graph, left.matrix.rows())));
        }
    }
}

pub fn product(graph: &mut Graph, mut a: Lowered, mut b: Lowered) -> Result<Lowered> {
    a.flatten_single_output(graph);
    b.flatten_single_output(graph);
    let is_factor = b.is_scalar() && (!a.is_scalar() || b.outputs <= a.outputs);
    let (mut kept, scalar) = if is_factor { (a, b) } else { (b, a) };
    ensure!(scalar.is_scalar(), "two matrix-valued kernels cannot be multiplied: one factor must be a scalar kernel");
    let mut terms = Vec::new();
    for term in &kept.terms {
        for other in &scalar.terms {
            let mut term = Term { position: 0, ..term.clone() };
            if let Some(factor) = other.as_scalar() {
                term.core.scale(graph, factor);
            }
            term.left.elements = term.left.elements.product(&other.left.elements);
            term.right.elements = term.right.elements.product(&other.right.elements);
            terms.push(term);
        }
    }
    kept.arguments.extend(scalar.arguments);
    let region = if kept.region == scalar.region { scalar.region } else { None };
    Ok(Lowered { terms, region, ..kept })
}

/// The diagonal matrix of some scalar kernels.
pub fn diagonal(graph: &mut Graph, entries: Vec<Lowered>) -> Lowered {
    let outputs = Some(entries.len());
    let (terms, arguments): (Vec<_>, Vec<_>) = entries.into_iter().map(|entry| (entry.terms, entry.arguments)).unzip();
    let arguments = arguments.into_iter().flatten().collect();
    Lowered { terms: diagonal_terms(graph, &terms), outputs, arguments, region: None, potentials: Vec::new() }
}

/// Diagonal terms from the scalar terms of each entry. Those with the same group sums become one.
pub fn diagonal_terms(graph: &mut Graph, entries: &[Vec<Term>]) -> Vec<Term> {
    let zeros = Core::Diagonal(vec![graph.constant(0.0); entries.len()]);
    let mut terms: Vec<Term> = Vec::new();
    for (k, scalars) in entries.iter().enumerate() {
        for scalar in scalars {
            let Some(value) = scalar.as_scalar() else { continue };
            let at = terms.iter().position(|term| term.has_same_elements(scalar)).unwrap_or(terms.len());
            if at == terms.len() {
                terms.push(Term { position: 0, ..scalar.with_core(zeros.clone()) });
            }
            let entry = &mut terms[at].core.entries_mut()[k];
            *entry = graph.add(*entry, value);
        }
    }
    terms
}
