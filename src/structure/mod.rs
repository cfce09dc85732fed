//! Molecules, clusters and periodic cells, and the descriptors of their atoms' environments.
//!
//! A [`Descriptor`] turns each atom into a site: a point of fixed width, on which an ordinary kernel works.
//! A [`Measure`] says which sum over the sites, or which derivative of it, is observed.

mod atoms;
mod cell;
mod descriptor;
pub mod elements;
mod environments;
mod expansion;
mod harmonics;
mod inputs;
mod inspect;
mod known;
mod measure;
mod mixing;
mod neighbours;
pub mod repulsion;
mod vector;

pub use atoms::{Structure, Structures};
pub use cell::Cell;
pub use descriptor::{Describer, Descriptor};
pub use environments::Environments;
pub use expansion::{Expansion, Rank};
pub use inputs::Inputs;
pub use known::Known;
pub use measure::Measure;
pub use mixing::Mixing;

#[cfg(test)]
mod tests;
