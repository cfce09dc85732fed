//! How much memory there is, and how much a task took.

use std::sync::mpsc;
use std::time::{Duration, Instant};

use sysinfo::{ProcessRefreshKind, ProcessesToUpdate, System};

use crate::error::{Result, ensure};
use crate::text;

/// Requests below this are granted without asking the system.
const SMALL: f64 = 16e6;
const SAMPLE_INTERVAL: Duration = Duration::from_millis(10);

/// The bytes that a computation may take: what is free, within the limits of the control group, of a
/// Slurm job and of `EGP_MEMORY_GB`.
pub fn available() -> f64 {
    let mut system = System::new();
    system.refresh_memory();
    let setting = |name: &str| std::env::var(name).ok()?.parse::<f64>().ok();
    let group = system.cgroup_limits().map(|limits| limits.total_memory.saturating_sub(limits.rss) as f64);
    let slurm = setting("SLURM_MEM_PER_NODE").filter(|&mb| mb > 0.0).map(|mb| mb * 1048576.0);
    let free = Some(system.available_memory() as f64).filter(|&bytes| bytes > 0.0);
    [free, group, slurm, setting("EGP_MEMORY_GB").map(|gb| gb * 1e9)]
        .into_iter()
        .flatten()
        .fold(f64::INFINITY, f64::min)
}

/// Whether this many reals fit.
pub fn fits(reals: f64) -> bool {
    8.0 * reals < SMALL || 8.0 * reals <= available()
}

/// Refuses, before anything is allocated, work that needs more reals than fit.
pub fn require(reals: f64, what: &str, alternative: &str) -> Result<()> {
    ensure!(
        fits(reals),
        "{what} needs {} of memory and {} are available; {alternative}",
        text::bytes(8.0 * reals),
        text::bytes(available())
    );
    Ok(())
}

#[derive(Clone, Copy, Debug, Default, serde::Serialize, serde::Deserialize)]
pub struct Usage {
    pub seconds: f64,
    /// The most that the whole process held in memory meanwhile, sampled every 10 ms.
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
