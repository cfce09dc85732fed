//! The CUDA back end. The features of single points come from the CPU, and the GPU does the pairs.
//!
//! All of it works through [`Gpu`]. The driver is one implementation; the tests have another, which runs
//! the same source on the host's threads.

mod device;
mod driver;
mod operations;
mod solver;
mod source;

#[cfg(test)]
pub mod shim;

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, OnceLock};

pub use device::Gpu;
#[cfg(test)]
pub use driver::compile;
pub use operations::Bound;
pub use solver::Resident;
#[cfg(test)]
pub use source::{VECTORS, of_program};

use crate::error::Result;
use crate::runtime::{self, Device};

/// From this many arithmetic operations on, `auto` takes the GPU. One core does them in a tenth of a second.
const WORTHWHILE: f64 = 2e9;

static USES: AtomicUsize = AtomicUsize::new(0);

/// The first GPU. Without one, the error says what is missing.
pub fn gpu() -> Result<Arc<dyn Gpu>> {
    #[cfg(test)]
    if let Some(stand_in) = shim::INSTALLED.get() {
        return Ok(stand_in.clone());
    }
    static FOUND: OnceLock<Result<Arc<dyn Gpu>>> = OnceLock::new();
    FOUND.get_or_init(|| Ok(Arc::new(driver::Driver::open()?))).clone()
}

pub fn require_device(device: Device) -> Result<()> {
    if device == Device::Cuda {
        gpu().map(drop).map_err(|error| error.about("the device cuda cannot be used"))
    } else {
        Ok(())
    }
}

/// The GPU, if the session's device and the amount of work call for it.
pub(super) fn chosen(operations: f64) -> Result<Option<Arc<dyn Gpu>>> {
    let gpu = match runtime::device() {
        Device::Cuda => Some(gpu()?),
        Device::Auto if operations >= WORTHWHILE => gpu().ok(),
        _ => None,
    };
    if gpu.is_some() {
        USES.fetch_add(1, Ordering::Relaxed);
    }
    Ok(gpu)
}

/// How often the GPU has been chosen so far.
pub fn uses() -> usize {
    USES.load(Ordering::Relaxed)
}
