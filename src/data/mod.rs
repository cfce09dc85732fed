//! Data sets, and the envelope of egp's own files.

pub mod charges;
pub mod copies;
mod dataset;
pub mod envelope;
mod frames;
mod isotopes;
mod splits;
mod subset;

pub use dataset::{Dataset, require_finite};
pub use frames::in_row_order;
pub use isotopes::without_new_isotopes;
pub use subset::{Amount, Subset};
