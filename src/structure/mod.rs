//! Molecules, clusters and periodic cells, and the descriptors of their atoms' environments.
//!
//! A [`SiteMap`] turns each atom into a site: a point of fixed width, made of the numbers of some [`Descriptor`]s, on which
//! an ordinary kernel works.
//! A [`Measure`] says which sum over the sites, or which derivative of it, is observed.

mod atoms;
mod cell;
mod chemistry;
mod descriptors;
mod fingerprint;
mod graph;
mod inputs;
mod known;
mod measure;
mod neighbours;
pub mod repulsion;
mod sites;
mod vector;
mod whole;

pub use atoms::{ChargeSource, SAME_PLACE, Structure, Structures};
pub use cell::Cell;
pub use chemistry::masses::atomic_mass;
pub use chemistry::{elements, units};
pub use descriptors::{
    BasisSet, Descriptor, Environments, Messages, Mixing, PowerSpectrum, Rank, Stored, restore_descriptor,
};
pub use graph::{Graph, Surroundings};
pub use inputs::Inputs;
pub use known::Known;
pub use measure::Measure;
pub use neighbours::Neighbour;
pub use sites::{
    Described, Describer, Moved, Searched, SiteMap, in_batches, invariant_jacobian, invariants, sample_sites, sites,
    with_jacobians,
};
pub use vector::Vector;

#[cfg(test)]
mod tests;
