//! Predictions that are computed from others: weighted sums of their points, and averages over parameters.

mod mixture;
mod sums;

pub use mixture::mixture;
pub use sums::{Average, combine, weighted_sums};
