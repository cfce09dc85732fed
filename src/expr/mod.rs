//! Scalar expression graphs: built and simplified in one step, then differentiated.

mod algebra;
mod derive;
mod function;
mod graph;
mod node;
mod operator;
mod radial;
mod series;
mod simplify;

pub use algebra::{Algebra, Array, Reals, Shape};
pub use function::{Function, PointClosure, Traced};
pub use graph::Graph;
pub use node::{Binary, Deps, Id, Leaf, Node, RECIPROCAL_CUTOFF, Side, Unary};
pub use operator::{Operator, Partial};
pub use radial::Smoothing;

#[cfg(test)]
mod tests;
