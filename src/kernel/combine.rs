//! Sums, products and diagonals of kernels, as terms.

use std::sync::Arc;

use super::lower::{Lowered, Lowering};
use super::term::{Core, Half, Term};
use super::tree::Node;
use crate::error::{Result, ensure};
use crate::expr::Algebra;
use crate::text;

impl Lowering {
    pub(super) fn sum(&mut self, a: &Node, b: &Node, dim: usize) -> Result<Lowered> {
        let (mut a, b) = (self.lower(a, dim)?, self.lower(b, dim)?);
        if let (Some(p), Some(q)) = (a.outputs, b.outputs) {
            ensure!(p == q, "a kernel with {} cannot be added to one with {q}", text::count(p, "output"));
        }
        a.terms.extend(b.terms);
        a.taps.extend(b.taps);
        // Constant bases that differ, as those of `coregional` may, would keep the sum from sharing a frame.
        if self.waves.is_none() && a.terms.iter().any(|term| term.left.basis != a.terms[0].left.basis) {
            for term in &mut a.terms {
                let is_constant = |half: &Half| {
                    half.basis
                        .as_ref()
                        .is_some_and(|basis| basis.matrix.values.iter().all(|&id| self.graph.as_constant(id).is_some()))
                };
                if is_constant(&term.left) && is_constant(&term.right) {
                    *term = Term { core: Core::Full(term.block(&mut self.graph, 0)), ..term.in_frame() };
                }
            }
        }
        Ok(Lowered {
            outputs: a.outputs.or(b.outputs),
            region: a.region.filter(|own| Some(own) == b.region.as_ref()),
            ..a
        })
    }

    pub(super) fn product(&mut self, a: &Node, b: &Node, dim: usize) -> Result<Lowered> {
        ensure!(self.waves.is_none(), "a product of kernels has no known spectral density");
        let (a, b) = (self.lower(a, dim)?, self.lower(b, dim)?);
        let (a, b) = (self.flattened(a), self.flattened(b));
        let (mut kept, scalar) =
            if b.is_scalar() && (!a.is_scalar() || b.outputs <= a.outputs) { (a, b) } else { (b, a) };
        ensure!(
            scalar.is_scalar(),
            "two matrix-valued kernels cannot be multiplied: one factor must be a scalar kernel"
        );
        let mut terms = Vec::new();
        for (term, other) in kept.terms.iter().flat_map(|term| scalar.terms.iter().map(move |other| (term, other))) {
            let mut term = term.clone();
            other.as_scalar().into_iter().for_each(|factor| term.core.scale(&mut self.graph, factor));
            term.left.elements = term.left.elements.product(&other.left.elements);
            term.right.elements = term.right.elements.product(&other.right.elements);
            terms.push(term);
        }
        kept.taps.extend(scalar.taps);
        Ok(Lowered { terms, region: kept.region.filter(|own| Some(own) == scalar.region.as_ref()), ..kept })
    }

    /// With a single output, the bases are multiplied into the core.
    fn flattened(&mut self, mut lowered: Lowered) -> Lowered {
        for term in lowered.terms.iter_mut().filter(|_| lowered.outputs == Some(1)) {
            if let [value] = term.block(&mut self.graph, 1).values[..] {
                *term = Term { core: Core::Identity(value), ..term.in_frame() };
            }
        }
        lowered
    }

    pub(super) fn scalar(&mut self, node: &Node, dim: usize, user: &str) -> Result<Lowered> {
        let lowered = self.lower(node, dim)?;
        let lowered = self.flattened(lowered);
        ensure!(lowered.is_scalar(), "{user} needs a scalar kernel, and {node} is matrix-valued");
        Ok(lowered)
    }

    pub(super) fn diagonal(&mut self, entries: &[Arc<Node>], dim: usize) -> Result<Lowered> {
        let (p, zero) = (entries.len(), self.graph.constant(0.0));
        let mut whole = Lowered { terms: Vec::new(), outputs: Some(p), taps: Vec::new(), region: None };
        for (k, entry) in entries.iter().enumerate() {
            let mut lowered = self.scalar(entry, dim, "diagonal")?;
            lowered.map_scalars(|value| Core::Diagonal((0..p).map(|i| if i == k { value } else { zero }).collect()));
            whole.terms.extend(lowered.terms);
            whole.taps.extend(lowered.taps);
        }
        Ok(whole)
    }
}
