//! The methods with m inducing points z, in O(n m²) time. Memory is O(n m) where there is room for that, and otherwise O(m²).
//!
//! With K(z, z) = L Lᵀ, V = L⁻¹ K(z, x) and Q = VᵀV, each is a regression on V:
//!
//! ```text
//!            Λ                          objective                          prior at test points
//! sor        noise                      log N(y; Q + Λ)                    Q
//! dtc        noise                      the same                           K
//! vfe        noise                      the same − ½ tr Λ⁻¹ (K − Q)        K
//! fitc, pitc noise + blocks of K − Q    log N(y; Q + Λ)                    K
//! ```
//!
//! The bound of `vfe` is from Titsias, Variational Learning of Inducing Variables in Sparse Gaussian Processes
//! (2009). The others are named as in Quiñonero-Candela and Rasmussen, A Unifying View of Sparse Approximate
//! Gaussian Process Regression (2005).
//!
//! `family` has Λ, `inducing` has V, and `weight_space` has the regression. `fit` passes over the data, under MPI through
//! `distributed`, and `statistics` keeps a pass for other scales. `svgp` and `variational` reach the same bound in batches.

mod distributed;
mod family;
mod fit;
mod inducing;
mod solver;
mod statistics;
pub mod svgp;
mod variational;
mod weight_space;

pub use family::Sparse;
pub use fit::{FitShare, fit_features};
pub use inducing::{Basis, InducingPosterior, unexplained};
pub use solver::SparseSolver;
pub use statistics::{Evidence, Pass, Statistics};
pub use svgp::{Batches, Svgp, SvgpSolver};
pub use variational::{Frozen, Variational};
pub use weight_space::{Block, Regression, TrainingNoise, features_times, place_for, require_features};
