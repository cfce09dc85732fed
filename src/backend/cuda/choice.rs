//! Which work goes to the GPU, and what happens when the GPU fails.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Arc, LazyLock, Mutex};

use super::device::Device as Gpu;
use super::driver::Driver;
use crate::error::{Error, Kind, Result};
use crate::runtime::{self, Device, lock, warn};

/// From this many arithmetic operations on, `auto` takes the GPU. One core does them in a tenth of a second.
static WORTHWHILE: LazyLock<f64> =
    LazyLock::new(|| std::env::var("EGP_GPU_FROM").ok().and_then(|count| count.parse().ok()).unwrap_or(2e9));

/// Most of that pays for starting the GPU. Once it has been used, this share of it is enough.
const ONCE_STARTED: f64 = 0.05;
/// The operations that one core does while a double crosses the bus: 30 GFlop/s against 8 GB/s.
const OPERATIONS_PER_COPY: f64 = 30.0;

static USES: AtomicUsize = AtomicUsize::new(0);
/// Whether `auto` has stopped taking the GPU.
static IS_GIVEN_UP: AtomicBool = AtomicBool::new(false);
/// The number of leases, and the GPU once it has been asked for.
static SHARED: Mutex<(usize, Option<Result<Gpu>>)> = Mutex::new((0, None));

pub fn hold() {
    lock(&SHARED).0 += 1;
}

/// The last release frees all that the process has on the GPU.
pub fn release() {
    let mut shared = lock(&SHARED);
    shared.0 -= 1;
    if shared.0 == 0 {
        shared.1 = None;
        IS_GIVEN_UP.store(false, Ordering::Relaxed);
    }
}

pub fn gpu() -> Result<Gpu> {
    lock(&SHARED).1.get_or_insert_with(|| Ok(Gpu(Arc::new(Driver::open()?)))).clone()
}

/// What some work costs.
#[derive(Clone, Copy)]
pub struct Cost {
    pub operations: f64,
    /// The doubles that would be copied to the GPU or from it.
    pub copied: usize,
}

impl Cost {
    /// Whether the session's device calls for a GPU, if there is one.
    fn is_for_gpu(self) -> bool {
        match runtime::device() {
            Device::Cuda => true,
            Device::Auto => {
                let least = *WORTHWHILE * if uses() > 0 { ONCE_STARTED } else { 1.0 };
                let of_copies = OPERATIONS_PER_COPY * (rayon::current_num_threads() * self.copied) as f64;
                self.operations >= least.max(of_copies) && !IS_GIVEN_UP.load(Ordering::Relaxed)
            }
            Device::Cpu => false,
        }
    }
}

/// Does `work` on the GPU if it belongs there. `None` means that the CPU must do it: it does not belong
/// there, `work` has declined, or the GPU has failed under `auto`.
pub fn attempt<T>(cost: Cost, work: impl FnOnce(&Gpu) -> Result<Option<T>>) -> Result<Option<T>> {
    if !cost.is_for_gpu() {
        return Ok(None);
    }
    let is_optional = runtime::device() == Device::Auto;
    let outcome = match gpu() {
        // A machine without a GPU is no reason for a warning.
        Err(error) if is_optional && error.kind != Kind::Device => {
            IS_GIVEN_UP.store(true, Ordering::Relaxed);
            return Ok(None);
        }
        gpu => gpu.and_then(|gpu| work(&gpu)),
    };
    match outcome {
        Ok(result) => {
            USES.fetch_add(usize::from(result.is_some()), Ordering::Relaxed);
            Ok(result)
        }
        Err(error) if error.kind != Kind::Device => Err(error),
        Err(error) if is_optional => {
            if !IS_GIVEN_UP.swap(true, Ordering::Relaxed) {
                warn(format!("the GPU cannot be used, so the CPU does the work from here on: {error}"));
            }
            Ok(None)
        }
        Err(error) => Err(Error::device(format!("the GPU failed: {error}; --device auto would go on with the CPU"))),
    }
}

/// How many operations the GPU has done so far.
pub fn uses() -> usize {
    USES.load(Ordering::Relaxed)
}
