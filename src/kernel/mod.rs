//! Kernels: the algebra that builds them, and the normal form in which they are evaluated.

mod average;
mod base;
mod combine;
mod covariance;
mod derivative;
mod describe;
mod form;
mod invariance;
mod lower;
mod param;
mod spectrum;
mod stored;
mod term;
mod tree;
mod waves;

pub use average::{Average, Integral};
pub use base::{Base, PairClosure};
pub use covariance::{Covariance, Part, rotate};
pub use form::{Form, Reduction};
pub use param::{Domain, Param, Scale};
pub use spectrum::Law;
pub use tree::{Features, Kernel};
pub use waves::Wave;
