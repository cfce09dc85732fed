//! How much memory there is, and how much a task took.

use std::sync::atomic::{AtomicI64, Ordering};
use std::sync::mpsc;
use std::time::{Duration, Instant};

use sysinfo::{ProcessRefreshKind, ProcessesToUpdate, System};

use super::{limits, ranks, slurm};
use crate::error::{Error, Kind, Result};
use crate::text;

/// Asking the system takes time, so requests of fewer bytes than this are paid from an allowance.
const SMALL: f64 = 16e6;
/// These bytes of a hard limit are kept for what is allocated without a request, such as an error's message.
const RESERVE: f64 = 48e6;
const SAMPLE_INTERVAL: Duration = Duration::from_millis(10);

/// The bytes that small requests may take before the system is asked again.
static ALLOWANCE: AtomicI64 = AtomicI64::new(0);

/// The bytes that the system can still give: what is free, within `ulimit`, the control groups and a Slurm job.
fn left() -> f64 {
    let mut system = System::new();
    system.refresh_memory();
    // sysinfo reports 0 where it cannot tell.
    let free = if system.available_memory() > 0 { system.available_memory() as f64 } else { f64::INFINITY };
    // Ranks ask at the same moment, so each may count on its part only.
    let ranks = ranks::at_work_on_node() as f64;
    let allowed = limits::address_space_left().min(limits::control_group_left() / ranks);
    let in_job = slurm::memory().map_or(f64::INFINITY, |all| all / ranks - resident(&mut system).unwrap_or(0) as f64);
    (free / ranks).min(allowed - RESERVE).min(in_job).max(0.0)
}

/// The bytes that a computation may take: what the system can give, within `EGP_MEMORY_GB`.
pub fn available() -> f64 {
    let cap = std::env::var("EGP_MEMORY_GB").ok().and_then(|gb| gb.parse::<f64>().ok());
    left().min(cap.map_or(f64::INFINITY, |gb| gb * 1e9))
}

/// Whether this many reals fit.
pub fn fits(reals: f64) -> bool {
    let bytes = 8.0 * reals;
    if bytes >= SMALL || bytes.is_nan() {
        ALLOWANCE.store(0, Ordering::Relaxed);
        return bytes <= available();
    }
    let cost = bytes.max(0.0) as i64;
    if ALLOWANCE.fetch_sub(cost, Ordering::Relaxed) >= cost {
        return true;
    }
    let remaining = left() - bytes;
    // Near a limit on address space, the allocator may spend a whole page on each small value.
    ALLOWANCE.store((remaining / 64.0).min(SMALL) as i64, Ordering::Relaxed);
    remaining >= 0.0
}

/// Refuses, before anything is allocated, work that needs more reals than fit.
pub fn require(reals: f64, what: &str, alternative: &str) -> Result<()> {
    if fits(reals) {
        return Ok(());
    }
    let (needed, left) = (text::bytes(8.0 * reals), text::bytes(available()));
    Err(Error::new(Kind::Memory, format!("{what} needs {needed} of memory and {left} are available; {alternative}")))
}

/// Sweep folders hold this as it is, so its fields keep their names.
#[derive(Clone, Copy, Debug, Default, serde::Serialize, serde::Deserialize)]
pub struct Usage {
    pub seconds: f64,
    /// The largest resident memory of the whole process during the task, sampled every 10 ms.
    pub peak_bytes: u64,
}

pub fn measure<T>(work: impl FnOnce() -> T) -> (T, Usage) {
    let (working, finished) = mpsc::channel::<()>();
    std::thread::scope(|scope| {
        let sampler = scope.spawn(move || {
            let mut system = System::new();
            let mut peak = 0;
            loop {
                let done = finished.recv_timeout(SAMPLE_INTERVAL) != Err(mpsc::RecvTimeoutError::Timeout);
                peak = peak.max(resident(&mut system).unwrap_or(0));
                if done {
                    return peak;
                }
            }
        });
        let started = Instant::now();
        let result = work();
        let seconds = started.elapsed().as_secs_f64();
        drop(working);
        (result, Usage { seconds, peak_bytes: sampler.join().unwrap_or(0) })
    })
}

fn resident(system: &mut System) -> Option<u64> {
    let pid = sysinfo::get_current_pid().ok()?;
    let memory_only = ProcessRefreshKind::nothing().without_tasks().with_memory();
    system.refresh_processes_specifics(ProcessesToUpdate::Some(&[pid]), false, memory_only);
    system.process(pid).map(sysinfo::Process::memory)
}
