//! Data sets, and the envelope of egp's own files.

mod dataset;
pub mod envelope;
mod frames;
mod subset;

pub use dataset::{Dataset, require_finite};
pub use frames::in_row_order;
pub use subset::{Amount, Subset};
