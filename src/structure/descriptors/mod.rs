//! Descriptors of an atom's environment. `descriptor` says what one must offer, and `power_spectrum` is one.

mod basis_set;
mod descriptor;
mod harmonics;
mod mixing;
pub mod power_spectrum;

use std::sync::Arc;

pub use basis_set::BasisSet;
pub use descriptor::{Descriptor, Environments, Rank, Stored, Workspace};
pub use mixing::Mixing;
pub use power_spectrum::PowerSpectrum;

use crate::error::Result;
use crate::text;

type Restore = fn(&Stored, &[String]) -> Result<Arc<dyn Descriptor>>;

/// Every descriptor that a model file may name.
const DESCRIPTORS: &[(&str, Restore)] = &[(PowerSpectrum::NAME, PowerSpectrum::restore)];

pub fn restore_descriptor(stored: &Stored, elements: &[String]) -> Result<Arc<dyn Descriptor>> {
    text::look_up("descriptor", &stored.name, DESCRIPTORS)?(stored, elements)
}
