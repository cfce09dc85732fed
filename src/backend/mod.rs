//! Evaluation of a traced function over all pairs of two sets of points.
//!
//! There are four operations: fill the matrix, take its diagonal blocks, multiply by it without
//! storing it, and contract its derivatives with weights without storing them.

mod bases;
pub mod compare;
pub mod cpu;
pub mod cuda;
mod directions;
mod evaluator;
mod function;
mod gram;
mod many_params;
mod operation;
mod points;
mod programs;
mod recent;
mod sum_programs;
mod wide;

pub use cpu::{ScalarMap, ScalarMapper, vectorised};
pub use cuda::{Edges, Pass, at_best_place};
pub use directions::DIRECTIONS;
pub use evaluator::Evaluator;
pub use function::PairFunction;
pub use gram::{Gram, HeldPoints};
pub use operation::Weights;
pub use points::{map_orbits, map_points};
pub use programs::circuit::{Circuit, Table};
pub use programs::elements::{Elements, Summand};
pub use recent::Recent;
pub use wide::{Distances, KernelSum, Readings, Share};
