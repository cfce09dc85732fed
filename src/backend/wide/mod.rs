//! A scalar kernel between wide points x and z, such as sites, with its derivatives by x, by matrix products.
//!
//! The kernel is taken as g(q, a, b). Each q is a squared distance or an inner product between features φ(x) and ψ(z), and a and b
//! are the few features that it reads by themselves. One matrix product gives q for all pairs, and another takes ∂g/∂q on to x.

mod columns;
mod on_gpu;
mod readings;
mod sum;

pub use readings::{Readings, Share};
pub use sum::{Distances, KernelSum};
