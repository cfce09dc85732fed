//! The elements, their masses, and units.

pub mod elements;
pub mod masses;
pub mod units;
