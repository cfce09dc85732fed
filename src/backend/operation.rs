//! The arguments that the operations of the CPU and of the GPU share.

use std::ops::Range;

use crate::linalg::{Place, Slice, View};

/// The matrix W of a contraction Σ W ∘ ∂K, as a [`View`] or a [`Slice`].
#[derive(Clone, Copy)]
pub enum Weights<M> {
    Dense(M),
    /// The lower triangle of a symmetric W, for a set of points with itself.
    Symmetric(M),
    /// U Vᵀ
    LowRank(M, M),
}

impl<'a, M: Into<Slice<'a>>> Weights<M> {
    pub fn into_slices(self) -> Weights<Slice<'a>> {
        match self {
            Self::Dense(w) => Weights::Dense(w.into()),
            Self::Symmetric(w) => Weights::Symmetric(w.into()),
            Self::LowRank(u, v) => Weights::LowRank(u.into(), v.into()),
        }
    }

    /// It is `None` if any part of them is on a device.
    pub(super) fn on_host(self) -> Option<Weights<View<'a>>> {
        match self.into_slices() {
            Weights::Dense(Slice::Host(w)) => Some(Weights::Dense(w)),
            Weights::Symmetric(Slice::Host(w)) => Some(Weights::Symmetric(w)),
            Weights::LowRank(Slice::Host(u), Slice::Host(v)) => Some(Weights::LowRank(u, v)),
            _ => None,
        }
    }
}

impl Weights<Slice<'_>> {
    pub fn place(self) -> Place {
        let (Self::Dense(w) | Self::Symmetric(w) | Self::LowRank(w, _)) = self;
        w.place()
    }
}

/// The rows that a run of points has, with `by` rows for each.
pub fn scaled(range: &Range<usize>, by: usize) -> Range<usize> {
    range.start * by..range.end * by
}
