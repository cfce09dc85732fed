//! Predictions that are computed from others: weighted sums of their points, averages over parameters, and the shares of atoms.

mod mixture;
mod shares;
mod sums;

pub use mixture::mixture;
pub use shares::shares_of_atoms;
pub use sums::{Average, combine, weighted_sums};
