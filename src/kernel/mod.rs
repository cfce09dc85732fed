//! Kernels: the algebra that builds them, and the normal form in which they are evaluated.
//!
//! A [`Kernel`] is a tree of constructions (`tree`). `lower` turns the tree into terms, and `reduce`
//! turns the terms into a [`Form`]. `waves` follows the same tree to make random features. A kernel on
//! structures is a sum of `atomwise` terms, whose form is one on the sites of their atoms.

mod algebra;
mod atomwise;
mod average;
mod base;
mod combine;
mod covariance;
mod derivative;
mod describe;
mod form;
mod invariance;
mod kinks;
mod local;
mod lower;
mod lowered;
mod maps;
mod output;
mod param;
mod reduce;
mod regroup;
mod representation;
mod smoothness;
mod spectrum;
mod stored;
mod term;
mod tree;
mod waves;

pub use algebra::Kernel;
pub use average::{Average, Integral};
pub use base::{Base, PairClosure};
pub use covariance::{Covariance, Part, rotate};
pub use form::{Form, InnerPoints, Purpose, Reduction, TermFunctions};
pub use local::{Local, Property};
pub use maps::FeatureMap;
pub use param::{Domain, Param, Scale};
pub use representation::Representation;
pub use spectrum::{Draw, Law};
pub use waves::Wave;
