//! Evaluation of a traced function over all pairs of two sets of points.
//!
//! There are four operations: fill the matrix, take its diagonal blocks, multiply by it without
//! storing it, and contract its derivatives with weights without storing them.

mod bases;
pub mod compare;
pub mod cpu;
pub mod cuda;
mod directions;
mod elements;
mod evaluator;
mod function;
mod gram;
mod many_params;
mod operation;
mod points;
mod program;
mod recent;
mod sum_programs;
mod tape;
mod wide;

pub use cpu::{ScalarMap, ScalarMapper, vectorised};
pub use directions::DIRECTIONS;
pub use elements::{Elements, Summand};
pub use evaluator::Evaluator;
pub use function::PairFunction;
pub use gram::{Gram, HeldPoints};
pub use operation::Weights;
pub use points::{map_orbits, map_points};
pub use recent::Recent;
pub use wide::{Distances, KernelSum, Readings};
