//! From atoms to their sites, and the derivatives of those.
//!
//! ```text
//! site_map     what a site holds
//! describer    a batch of atoms on the CPU
//! on_gpu       the same batch on the GPU
//! described    either of the two, for callers that name no device
//! inspect      the invariants for people to look at
//! ```

mod described;
mod describer;
mod inspect;
mod on_gpu;
mod site_map;

pub use described::{Described, in_batches, with_jacobians};
pub use describer::{Describer, Moved, Searched, sample_sites, sites};
pub use inspect::{invariant_jacobian, invariants};
pub use site_map::SiteMap;
