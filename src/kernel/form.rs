//! The normal form of a kernel on points of one dimension, and its reduction to smaller problems.
//!
//! If all terms share one orthogonal basis A, then K(x, x') = A(x) C(x, x') A(x')ᵀ, and targets that
//! are rotated into their frames have the covariance C, whose structure is often much simpler.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::lower::Lowering;
use super::term::{Basis, Core, Term};
use super::tree::Node;
use crate::backend::{Elements, PairFunction, Summand, map_orbits, map_points};
use crate::error::{Result, ensure};
use crate::expr::{Algebra, Array, Binary, Function, Graph, Id};
use crate::linalg::{Matrix, pieces};
use crate::symmetry::Guard;
use crate::text;

/// The structure of C.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Reduction {
    /// A multiple of the identity: one scalar problem with a right-hand side for each output.
    Shared,
    /// A scalar problem for each output.
    Diagonal,
    /// One problem with full blocks.
    Full,
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) enum Purpose {
    /// They are the arguments of the base kernel at this position.
    Base(usize),
    Guard(Guard),
}

/// The points that some part of the kernel receives.
#[derive(Serialize, Deserialize)]
pub(super) struct Tap {
    pub points: Function,
    pub elements: Elements,
    pub purpose: Purpose,
}

#[derive(Serialize, Deserialize)]
pub struct Form {
    pub dim: usize,
    /// `None` for a scalar kernel, which serves any number.
    pub outputs: Option<usize>,
    pub reduction: Reduction,
    /// K itself. It is a scalar if K is a multiple of the identity.
    pub(super) whole: Arc<PairFunction>,
    /// The independent blocks of C.
    pub(super) parts: Vec<Arc<PairFunction>>,
    /// A(x), row by row, unless it is the identity.
    pub(super) frame: Option<Function>,
    pub(super) region: Option<Function>,
    pub(super) taps: Vec<Tap>,
    pub(super) bases: usize,
    pub(super) slots: usize,
}

impl Form {
    pub(super) fn new(mut lowering: Lowering, node: &Node, dim: usize) -> Result<Self> {
        let lowered = lowering.lower(node, dim)?;
        let (graph, p) = (&mut lowering.graph, lowered.outputs.unwrap_or(1));
        let frame = shared_frame(graph, &lowered.terms);
        let local: Vec<Term> =
            lowered.terms.iter().map(|term| if frame.is_some() { term.in_frame() } else { term.clone() }).collect();
        let is_diagonal = |term: &Term| {
            term.left.basis.is_none() && term.right.basis.is_none() && !matches!(term.core, Core::Full(_))
        };
        let reduction = if p == 1 || local.iter().all(|term| term.as_scalar().is_some()) {
            Reduction::Shared
        } else if local.iter().all(is_diagonal) {
            Reduction::Diagonal
        } else {
            Reduction::Full
        };
        let mut function = |terms: &[Term], size: usize, entry: Option<usize>| {
            let blocks = terms.iter().map(|term| match entry.and_then(|k| term.core.at(k, k)) {
                Some(value) => Array::scalar(value),
                None => term.block(graph, size),
            });
            let blocks = blocks.collect();
            Arc::new(PairFunction::new((size, size), summands(graph, terms, blocks), lowering.params, dim))
        };
        let parts = match reduction {
            Reduction::Shared => vec![function(&local, 1, None)],
            Reduction::Diagonal => (0..p).map(|k| function(&local, 1, Some(k))).collect(),
            Reduction::Full => vec![function(&local, p, None)],
        };
        let whole =
            if frame.is_none() && parts.len() == 1 { parts[0].clone() } else { function(&lowered.terms, p, None) };
        let taps = lowered.taps.into_iter().map(|tap| Tap {
            points: graph.extract(&tap.points),
            elements: tap.elements,
            purpose: tap.purpose,
        });
        Ok(Self {
            dim,
            outputs: lowered.outputs,
            reduction,
            whole,
            parts,
            taps: taps.collect(),
            frame: frame.map(|frame| graph.extract(&frame.matrix.values)),
            region: lowered.region.map(|region| graph.extract(&region)),
            bases: lowering.bases,
            slots: lowering.slots,
        })
    }

    /// The number of values that its parameters have.
    pub fn params(&self) -> usize {
        self.whole.params
    }

    /// Fails unless the points have the right dimension, are finite, and suit every section.
    pub fn check(&self, x: &Matrix) -> Result<()> {
        ensure!(
            x.cols() == self.dim,
            "the points must have {}, and have {}",
            text::count(self.dim, "coordinate"),
            x.cols()
        );
        if let Some((row, col)) = x.find_non_finite() {
            crate::error::bail!("coordinate {col} of point {row} is {}", x[(row, col)]);
        }
        for tap in &self.taps {
            let Purpose::Guard(guard) = &tap.purpose else { continue };
            let orbits = map_orbits(&tap.points, &tap.elements, x)?;
            for columns in pieces(orbits.cols(), tap.points.outputs()) {
                guard.check(&Matrix::copy_of(orbits.view().get(.., columns)))?;
            }
        }
        Ok(())
    }

    /// The frames of the points, each as a row, or `None` if they are all the identity.
    pub fn frames(&self, x: &Matrix) -> Result<Option<Matrix>> {
        self.frame.as_ref().map(|frame| map_points(frame, x)).transpose()
    }

    pub fn has_frame(&self) -> bool {
        self.frame.is_some()
    }

    /// The points moved to the fundamental region, or as they are if the kernel has none.
    pub fn project(&self, x: &Matrix) -> Result<Matrix> {
        self.region.as_ref().map_or_else(|| Ok(x.clone()), |region| map_points(region, x))
    }

    fn base_tap(&self, base: usize) -> Option<&Tap> {
        self.taps.iter().find(|tap| matches!(tap.purpose, Purpose::Base(own) if own == base))
    }

    /// The points as a base kernel sees them, in the first term of any group sum.
    pub fn features(&self, base: usize, x: &Matrix) -> Result<Matrix> {
        let Some(tap) = self.base_tap(base) else { return Ok(x.clone()) };
        map_orbits(&tap.points, &tap.elements.first(), x)
    }

    /// A map of the points, and a part as a function of two mapped points. The map is the one that the
    /// first base kernel sees if the part depends on nothing else, and otherwise the identity.
    pub fn factorised(&self, part: &PairFunction) -> (Function, PairFunction) {
        let through = |tap: &Tap| {
            let summands = part
                .summands
                .iter()
                .map(|summand| Some(Summand { block: summand.block.after(&tap.points)?, ..summand.clone() }));
            let function =
                PairFunction::new(part.shape, summands.collect::<Option<_>>()?, part.params, tap.points.outputs());
            Some((tap.points.clone(), function))
        };
        self.base_tap(0).filter(|tap| tap.elements == Elements::none()).and_then(through).unwrap_or_else(|| {
            let copy = PairFunction::new(part.shape, part.summands.clone(), part.params, self.dim);
            (Function::of_point(self.dim, |_, x| x.to_vec()), copy)
        })
    }
}

/// The orthogonal basis that every term has on both sides. A multiple of the identity has any.
fn shared_frame(graph: &mut Graph, terms: &[Term]) -> Option<Basis> {
    let mut based = terms.iter().filter(|term| term.as_scalar().is_none());
    let frame = based.clone().next()?.left.basis.clone()?;
    let mirrored = graph.mirror(&frame.matrix.values);
    let shared = based.all(|term| {
        term.left.basis.as_ref() == Some(&frame)
            && term.right.basis.as_ref().is_some_and(|right| right.matrix.values == mirrored)
    });
    let fixed = !frame.matrix.values.iter().any(|&id| graph.deps(id).element);
    (shared && fixed && frame.orthogonal).then_some(frame)
}

/// Adds up the blocks of terms that sum over the same elements.
fn summands(graph: &mut Graph, terms: &[Term], blocks: Vec<Array<Id>>) -> Vec<Summand> {
    let mut merged: Vec<(&Term, Vec<Id>)> = Vec::new();
    for (term, block) in terms.iter().zip(blocks) {
        let same =
            |other: &Term| other.left.elements == term.left.elements && other.right.elements == term.right.elements;
        match merged.iter().position(|(other, _)| same(other)) {
            Some(k) => merged[k].1 = graph.zip(Binary::Add, &merged[k].1, &block.values),
            None if merged.is_empty() || !block.values.iter().all(|&id| graph.is_zero(id)) => {
                merged.push((term, block.values))
            }
            None => {}
        }
    }
    let summand = |(term, block): (&Term, Vec<Id>)| Summand {
        block: graph.extract(&block),
        left: term.left.elements.clone(),
        right: term.right.elements.clone(),
    };
    merged.into_iter().map(summand).collect()
}
