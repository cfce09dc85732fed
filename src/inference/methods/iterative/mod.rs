//! The methods that only multiply by the covariance. They share `solver`, which asks them for `products`.
//!
//! `pcg` multiplies by the kernel itself, under MPI through `distributed`, and on structures with the help of `environments`
//! and `by_columns`. `ski` interpolates it from a grid in `grid_space`. `schur` gives the variances at a small noise.

mod by_columns;
pub mod distributed;
mod environments;
mod grid_space;
pub mod pcg;
mod products;
mod schur;
pub mod ski;
mod solver;

pub use pcg::Pcg;
pub use ski::Ski;
pub use solver::CgOptions;
