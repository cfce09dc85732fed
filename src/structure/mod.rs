//! Molecules, clusters and periodic cells, and the descriptors of their atoms' environments.
//!
//! A [`SiteMap`] turns each atom into a site: a point of fixed width, made of the numbers of some [`Descriptor`]s, on which
//! an ordinary kernel works.
//! A [`Measure`] says which sum over the sites, or which derivative of it, is observed.

mod atoms;
mod cell;
mod describer;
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

pub use atoms::{ChargeSource, SAME_PLACE, Structure, Structures};
pub use cell::Cell;
pub use describer::{Describer, Searched, sample_sites, sites};
pub use descriptors::{
    BasisSet, Descriptor, Environments, Messages, Mixing, PowerSpectrum, Rank, Stored, restore_descriptor,
};
pub use graph::Graph;
pub use graph::Surroundings;
pub use inputs::Inputs;
pub use inspect::{invariant_jacobian, invariants};
pub use known::Known;
pub use masses::atomic_mass;
pub use measure::Measure;
pub use neighbours::Neighbour;
pub use site_map::SiteMap;
pub use vector::Vector;

#[cfg(test)]
mod tests;
