//! Conjugate gradients, and matrices that are only multiplied by, such as those on a grid.

pub mod block_cg;
pub mod cg;
mod grid;
mod least_residual;
mod preconditioner;
mod toeplitz;

pub use grid::Axis;
pub use grid::Grid;
pub use grid::varying_axes;
pub use least_residual::least_residual;
pub use preconditioner::{Affordable, AlongQ, PIVOT_THRESHOLD, Preconditioner, RankRule, Restriction};
pub use toeplitz::Toeplitz;
