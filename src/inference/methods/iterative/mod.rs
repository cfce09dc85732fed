//! The methods that only multiply by the covariance. They share `solver`, which asks them for `products` and makes a
//! `system` of those.
//!
//! `pcg` multiplies by the kernel itself, under MPI through `distributed`, and on structures with the help of `environments`
//! and `by_columns`. `ski` interpolates it from a grid in `grid_space`. `schur` gives the variances at a small noise,
//! and `fewer_points` the solves of validation.

mod by_columns;
pub mod distributed;
mod environments;
mod fewer_points;
mod grid_space;
mod options;
pub mod pcg;
mod products;
mod schur;
pub mod ski;
mod solver;
mod system;

pub use options::CgOptions;
pub use pcg::Pcg;
pub use ski::Ski;
