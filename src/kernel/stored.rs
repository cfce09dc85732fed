//! The kernel of a model file as terms again, so that it can be part of a new kernel.

use super::Form;
use super::form::{Purpose, Reduction};
use super::lower::{Lowered, Lowering, Tap};
use super::term::{Basis, Core, Half, Term};
use crate::backend::Elements;
use crate::error::{Result, ensure};
use crate::expr::{Algebra, Array, Graph, Leaf};

impl Lowering {
    pub(super) fn stored(&mut self, form: &Form, dim: usize) -> Result<Lowered> {
        ensure!(
            dim == form.dim,
            "this kernel was loaded for points with {} coordinates, and these have {dim}",
            form.dim
        );
        ensure!(self.waves.is_none(), "the kernel of a loaded model has no spectral density");
        ensure!(!self.under_derivative, "the kernel of a loaded model cannot be differentiated; build it anew");
        let (params, bases, slots) = (self.params, self.bases, self.slots);
        (self.params, self.bases, self.slots) = (params + form.whole.params, bases + form.bases, slots + form.slots);
        let renumber = |graph: &mut Graph, leaf| match leaf {
            Leaf::Param(k) => graph.leaf(Leaf::Param(params + k)),
            Leaf::Element(side, k) => graph.leaf(Leaf::Element(side, slots + k)),
            leaf => graph.leaf(leaf),
        };
        let (p, zero) = (form.outputs.unwrap_or(1), self.graph.constant(0.0));
        let mut terms = Vec::new();
        for (k, summand) in
            form.parts.iter().enumerate().flat_map(|(k, part)| part.summands.iter().map(move |s| (k, s)))
        {
            let entries = summand.block.apply(&mut self.graph, renumber);
            let core = match form.reduction {
                Reduction::Shared => Core::Identity(entries[0]),
                Reduction::Diagonal => Core::Diagonal((0..p).map(|i| if i == k { entries[0] } else { zero }).collect()),
                Reduction::Full => Core::Full(Array::matrix(p, p, entries)),
            };
            let half = |elements: &Elements| Half { basis: None, elements: elements.shifted(slots) };
            terms.push(Term { left: half(&summand.left), core, right: half(&summand.right) });
        }
        let taps = form.taps.iter().map(|tap| Tap {
            points: tap.points.apply(&mut self.graph, renumber),
            elements: tap.elements.shifted(slots),
            purpose: if let Purpose::Base(k) = tap.purpose { Purpose::Base(bases + k) } else { tap.purpose.clone() },
        });
        let taps = taps.collect();
        let region = form.region.as_ref().map(|region| region.apply(&mut self.graph, renumber));
        let lowered = Lowered { terms, outputs: form.outputs, taps, region };
        let Some(frame) = &form.frame else { return Ok(lowered) };
        let matrix = Array::matrix(p, p, frame.apply(&mut self.graph, renumber));
        self.lift(lowered, Basis { matrix, orthogonal: true }, "load")
    }
}
