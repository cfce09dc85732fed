//! How good a prediction is, and whether a kernel or a posterior is what it claims to be.

mod check;
mod equivariance;
mod scores;

pub use check::{Finding, check_kernel};
pub use equivariance::equivariance_error;
pub use scores::*;
