//! The arguments that the operations of the CPU and of the GPU share.

use std::ops::Range;

use crate::linalg::View;

/// The matrix W of a contraction Σ W ∘ ∂K.
#[derive(Clone, Copy)]
pub enum Weights<'a> {
    Dense(View<'a>),
    /// The lower triangle of a symmetric W, for a set of points with itself.
    Symmetric(View<'a>),
    /// U Vᵀ
    LowRank(View<'a>, View<'a>),
}

/// Which part of a matrix to fill.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Fill {
    Whole,
    /// At least the lower triangle, for a set of points with itself.
    Lower,
}

/// The rows that a run of points has, with `by` rows for each.
pub fn scaled(range: &Range<usize>, by: usize) -> Range<usize> {
    range.start * by..range.end * by
}
