//! Conjugate gradients, and matrices that are only multiplied by.

pub mod block_cg;
pub mod cg;
mod preconditioner;
mod toeplitz;

pub use preconditioner::Affordable;
pub use preconditioner::AlongQ;
pub use preconditioner::PIVOT_THRESHOLD;
pub use preconditioner::Preconditioner;
pub use preconditioner::RankRule;
pub use preconditioner::Restriction;
pub use toeplitz::Toeplitz;
