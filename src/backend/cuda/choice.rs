//! Which work goes to the GPU, and what happens when the GPU fails.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, LazyLock, Mutex};

use super::driver::Driver;
use super::gpu::{CALLS_WITHOUT_ROOM, Gpu};
use crate::error::{Error, Kind, Result, invalid};
use crate::linalg::Place;
use crate::linalg::storage::device::Device as _;
use crate::runtime::{self, Device, lock, warn};

/// The operations from which on `auto` takes the GPU, if the user has set them.
static GIVEN_LEAST: LazyLock<Option<f64>> = LazyLock::new(|| std::env::var("EGP_GPU_FROM").ok()?.parse().ok());
/// Fewer operations take a core less time than a few launches and copies take the GPU.
const LEAST: f64 = 1e8;
/// The operations of one core in a second.
const RATE_OF_CORE: f64 = 3e10;
/// The doubles that cross the bus in a second.
const RATE_OF_BUS: f64 = 1e9;
/// Starting the GPU and compiling a first kernel take about so long. So `auto` starts it only once the work that it could
/// have taken adds up to so much time on the CPU.
const SECONDS_TO_START: f64 = 1.0;
/// The few hundred launches of a pass over some atoms take about so long.
const SECONDS_OF_LAUNCHES: f64 = 0.003;

static USES: AtomicUsize = AtomicUsize::new(0);
static SHARED: Mutex<Shared> = Mutex::new(Shared::NONE);

struct Shared {
    leases: usize,
    /// The seconds that the CPU has spent on work which the GPU could have taken.
    missed: f64,
    /// It is `None` until it has been asked for.
    gpu: Option<Result<Gpu>>,
    is_given_up: bool,
}

impl Shared {
    const NONE: Self = Self { leases: 0, missed: 0.0, gpu: None, is_given_up: false };
}

pub fn hold() {
    lock(&SHARED).leases += 1;
}

/// The last release frees all that the process has on the GPU, as soon as no matrix is left there.
pub fn release() {
    let mut shared = lock(&SHARED);
    shared.leases -= 1;
    if shared.leases == 0 {
        *shared = Shared::NONE;
    }
}

pub fn gpu() -> Result<Gpu> {
    lock(&SHARED).gpu.get_or_insert_with(|| Ok(Gpu(Arc::new(Driver::open()?)))).clone()
}

/// What some work costs.
#[derive(Clone, Copy)]
pub struct Cost {
    pub operations: f64,
    /// The doubles that would be copied to the GPU or from it.
    pub copied: usize,
}

impl Cost {
    /// Whether `auto` calls for a GPU, if there is one.
    fn is_worthwhile(self) -> bool {
        let rate = RATE_OF_CORE * rayon::current_num_threads() as f64;
        let seconds = self.operations / rate;
        if self.operations < GIVEN_LEAST.unwrap_or(LEAST) || seconds < self.copied as f64 / RATE_OF_BUS {
            return false;
        }
        let mut shared = lock(&SHARED);
        shared.missed += seconds;
        let is_due = GIVEN_LEAST.is_some() || shared.gpu.is_some() || shared.missed >= SECONDS_TO_START;
        drop(shared);
        // Many cards are slow at doubles, and a machine without a GPU is no reason for a warning.
        let is_faster = |gpu: Gpu| GIVEN_LEAST.is_some() || gpu.0.rate > rate;
        is_due && gpu().map_or_else(|error| error.kind != Kind::Invalid, is_faster) && !lock(&SHARED).is_given_up
    }
}

/// Leaves all further work of `auto` to the CPU.
fn give_up(error: &Error) {
    let mut shared = lock(&SHARED);
    if let Some(Ok(gpu)) = &shared.gpu {
        gpu.0.is_given_up.store(true, Ordering::Relaxed);
    }
    if !std::mem::replace(&mut shared.is_given_up, true) {
        warn(format!("the GPU cannot be used, so the CPU does the work from here on: {error}"));
    }
}

fn is_of_gpu(error: &Error) -> bool {
    matches!(error.kind, Kind::Device | Kind::DeviceFull)
}

/// Does `work` on the GPU if it belongs there. Its operands must be on the host. `None` means that the CPU must do it: it does
/// not belong there, `work` has declined, or the GPU has failed under `auto`.
pub fn attempt<T>(cost: Cost, work: impl FnOnce(&Gpu) -> Result<Option<T>>) -> Result<Option<T>> {
    let device = runtime::device();
    if device == Device::Cpu || device == Device::Auto && !cost.is_worthwhile() {
        return Ok(None);
    }
    match gpu().and_then(|gpu| work(&gpu)) {
        Ok(result) => {
            USES.fetch_add(usize::from(result.is_some()), Ordering::Relaxed);
            Ok(result)
        }
        Err(error) if device == Device::Auto && error.kind == Kind::DeviceFull => {
            warn("the GPU has too little memory, so the CPU does some of its work");
            Ok(None)
        }
        Err(error) if device == Device::Auto && error.kind == Kind::Device => {
            give_up(&error);
            Ok(None)
        }
        error => error,
    }
}

/// Does work of many launches at the place that suits so many operations. Its inputs and its result must be on the host, where it is
/// done again if the GPU fails.
pub fn at_best_place<T>(operations: f64, work: impl Fn(&Place) -> Result<T>) -> Result<T> {
    let copied = if GIVEN_LEAST.is_some() { 0 } else { (SECONDS_OF_LAUNCHES * RATE_OF_BUS) as usize };
    let on_gpu = |gpu: &Gpu| {
        if gpu.is_lost() || !gpu.has_blas()? { Ok(None) } else { work(&Place::on(Arc::new(gpu.clone()))).map(Some) }
    };
    attempt(Cost { operations, copied }, on_gpu)?.map_or_else(|| work(&Place::HOST), Ok)
}

/// Does a call of the user's, and does it again if matrices that it kept on the GPU were lost or did not fit.
/// `rewind` must undo whatever the call has changed.
pub fn recovering<T>(call: impl Fn() -> Result<T>, rewind: impl Fn()) -> Result<T> {
    let mut outcome = call();
    if outcome.as_ref().is_err_and(|error| error.kind == Kind::DeviceFull) {
        warn("the GPU has too little memory to hold the matrices, so they pass through it in parts");
        rewind();
        CALLS_WITHOUT_ROOM.fetch_add(1, Ordering::Relaxed);
        let again = std::panic::catch_unwind(std::panic::AssertUnwindSafe(&call));
        CALLS_WITHOUT_ROOM.fetch_sub(1, Ordering::Relaxed);
        outcome = again.unwrap_or_else(|cause| std::panic::resume_unwind(cause));
    }
    match outcome {
        Err(error) if is_of_gpu(&error) && runtime::device() == Device::Cuda => {
            Err(invalid!("the GPU failed: {error}; --device auto would go on with the CPU"))
        }
        Err(error) if is_of_gpu(&error) => {
            give_up(&error);
            rewind();
            call()
        }
        outcome => outcome,
    }
}

/// How often work has gone to the GPU so far.
pub fn uses() -> usize {
    USES.load(Ordering::Relaxed)
}
