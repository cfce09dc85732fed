//! Scalar expression graphs: built and simplified in one step, then differentiated.

mod algebra;
mod derive;
mod function;
mod graph;
mod hash;
pub mod limits;
mod matern;
mod node;
mod operator;
mod simplify;
pub mod sorting;
pub mod special;

pub use algebra::{Algebra, Array, Reals, Shape};
pub use function::{Function, PointClosure, Traced};
pub use graph::Graph;
pub use hash::{Map, Set};
pub use limits::Smoothing;
pub use node::{Binary, COSINE_ROUNDING, Deps, Id, Leaf, Node, RECIPROCAL_CUTOFF, Side, Unary};
pub use operator::{Combination, Operator, Partial};

#[cfg(test)]
mod tests;
