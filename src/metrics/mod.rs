//! How good a prediction is, and whether a kernel or a posterior is what it claims to be.

mod check;
mod equivariance;
mod scores;
mod structures;

pub use check::{Finding, check_kernel};
pub use equivariance::equivariance_error;
pub use scores::*;
pub use structures::{check_local_kernel, local_equivariance_error};
