//! Molecules, clusters and periodic cells, and the descriptors of their atoms' environments.
//!
//! A [`SiteMap`] turns each atom into a site: a point of fixed width, made of the numbers of some [`Descriptor`]s, on which
//! an ordinary kernel works.
//! A [`Measure`] says which sum over the sites, or which derivative of it, is observed.

mod atoms;
mod cell;
mod descriptors;
pub mod elements;
mod fingerprint;
mod graph;
mod inputs;
mod inspect;
mod known;
mod masses;
mod measure;
mod neighbours;
pub mod repulsion;
mod site_map;
pub mod units;
mod vector;
mod whole;

pub use atoms::{ChargeSource, Structure, Structures};
pub use cell::Cell;
pub use descriptors::{BasisSet, Descriptor, Environments, Mixing, PowerSpectrum, Rank, Stored, restore_descriptor};
pub use inputs::Inputs;
pub use inspect::{invariant_jacobian, invariants};
pub use known::Known;
pub use masses::atomic_mass;
pub use measure::Measure;
pub use site_map::{Describer, SiteMap};

#[cfg(test)]
mod tests;
