//! Exact inference by a factor: `dense` of the whole covariance, and `low_rank` of its numerical rank.

pub mod dense;
pub mod low_rank;

pub use dense::{Dense, Exact, record_weights, restore_weights};
pub use low_rank::promising_rank;
