//! The pieces that kernels are built from: base kernels, maps, group sums, derivatives and sums over atoms.

mod anchors;
pub mod atomwise;
mod average;
mod base;
mod derivative;
pub mod maps;
mod spectrum;

pub use anchors::Anchors;
pub use average::{Average, Integral};
pub use base::{Base, PairClosure};
pub use derivative::Derivative;
pub use maps::FeatureMap;
pub use spectrum::{Draw, Law, random_feature};
