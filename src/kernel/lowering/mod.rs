//! From the tree of a kernel to its terms, to its normal form, and to its random features.

mod combine;
mod invariance;
pub mod lower;
mod lowered;
pub mod reduce;
mod stored;
pub mod waves;

pub use waves::Wave;
