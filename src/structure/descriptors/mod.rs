//! Descriptors of an atom's environment. `descriptor` says what one must offer, and `power_spectrum` and `messages` are two.

mod all_products;
mod basis_set;
mod density;
mod descriptor;
mod harmonics;
mod lanes;
pub mod messages;
mod mixing;
pub mod power_spectrum;

use std::sync::Arc;

pub use basis_set::BasisSet;
pub use descriptor::{Descriptor, Environments, Rank, Stored, Workspace};
pub use messages::Messages;
pub use mixing::Mixing;
pub use power_spectrum::PowerSpectrum;

use crate::error::Result;
use crate::text;

type Restore = fn(&Stored, &[String]) -> Result<Arc<dyn Descriptor>>;

/// Every descriptor that a model file may name.
const DESCRIPTORS: &[(&str, Restore)] = &[
    (PowerSpectrum::NAME, |stored, elements| Ok(Arc::new(PowerSpectrum::restore(stored, elements)?))),
    (Messages::NAME, |stored, elements| Ok(Arc::new(Messages::restore(stored, elements)?))),
];

pub fn restore_descriptor(stored: &Stored, elements: &[String]) -> Result<Arc<dyn Descriptor>> {
    text::look_up("descriptor", &stored.name, DESCRIPTORS)?(stored, elements)
}
