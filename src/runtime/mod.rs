//! What long computations share: the threads, the interrupt flag, warnings and progress.
//!
//! Every thread of a [`Runtime`] can reach its context, so none of this is passed through the
//! mathematics. Outside a runtime, as in unit tests, the calls here do nothing.

pub mod files;
mod limits;
pub mod memory;
pub mod pages;
pub mod random;
pub mod ranks;
mod slurm;

use std::cell::OnceCell;
use std::collections::HashSet;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};
use std::time::{Duration, Instant};

use sysinfo::{CpuRefreshKind, RefreshKind};

use crate::error::{About, Error, Kind, Result};
use crate::text;

/// Scripts recurse on the pool's threads, so their stacks are large. Pages that are never touched take only address space.
const STACK_BYTES: usize = 256 << 20;
const MOST_THREADS: usize = 1024;
/// Progress is shown once a task has run this long.
const FIRST_REPORT: Duration = Duration::from_millis(700);
const REPORT_INTERVAL: Duration = Duration::from_millis(100);

/// Where kernels are evaluated.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Device {
    /// A GPU where there is one and the problem is large enough, else the CPU.
    #[default]
    Auto,
    /// The CPU.
    Cpu,
    /// An NVIDIA GPU; an error if there is none.
    Cuda,
}

/// How far a long task has come.
#[derive(Clone, Debug)]
pub struct Status {
    pub task: String,
    pub done: usize,
    pub total: Option<usize>,
    pub note: String,
    pub elapsed: Duration,
}

/// Receives what a computation has to say besides its result.
pub trait Observer: Send + Sync {
    fn warn(&self, message: &str);
    /// The status is `None` when the task has ended.
    fn progress(&self, status: Option<&Status>);
}

struct Context {
    observer: Arc<dyn Observer>,
    device: Device,
    interrupt: Arc<AtomicBool>,
    open_tasks: AtomicUsize,
    warned: Mutex<HashSet<String>>,
}

thread_local! {
    static CONTEXT: OnceCell<Arc<Context>> = const { OnceCell::new() };
}

fn with_context<T>(read: impl FnOnce(&Context) -> T) -> Option<T> {
    CONTEXT.with(|cell| cell.get().map(|context| read(context)))
}

#[derive(Clone)]
pub struct Runtime {
    pool: Arc<rayon::ThreadPool>,
    context: Arc<Context>,
}

impl Runtime {
    /// `threads` of 0 means one for each core.
    pub fn new(threads: usize, device: Device, observer: Arc<dyn Observer>) -> Result<Self> {
        let context = Arc::new(Context {
            observer,
            device,
            interrupt: Arc::default(),
            open_tasks: AtomicUsize::new(0),
            warned: Mutex::default(),
        });
        crate::error::ensure!(threads <= MOST_THREADS, "there may be {MOST_THREADS} threads, not {threads}");
        let threads = if threads == 0 { default_threads(&*context.observer) } else { threads };
        let shared = context.clone();
        let pool = rayon::ThreadPoolBuilder::new()
            .num_threads(threads)
            .stack_size(STACK_BYTES)
            .start_handler(move |_| CONTEXT.with(|cell| drop(cell.set(shared.clone()))))
            .build()
            .about(format_args!(
                "cannot start the threads, of which each needs {} of address space",
                text::bytes(STACK_BYTES as f64)
            ))?;
        Ok(Self { pool: Arc::new(pool), context })
    }

    /// Runs one request of the user's. An interrupt that came before it is forgotten.
    pub fn run<T: Send>(&self, work: impl FnOnce() -> T + Send) -> T {
        self.context.interrupt.store(false, Ordering::Relaxed);
        lock(&self.context.warned).clear();
        self.pool.install(work)
    }

    pub fn interrupt_flag(&self) -> Arc<AtomicBool> {
        self.context.interrupt.clone()
    }
}

/// The cores that this process may use. `RAYON_NUM_THREADS` decides if it is set.
pub fn cores() -> usize {
    let chosen = std::env::var("RAYON_NUM_THREADS").ok().and_then(|count| count.parse().ok());
    let present = std::thread::available_parallelism().map_or(1, usize::from);
    let mut own = present.min(slurm::cpus().unwrap_or(present));
    // A launcher need not bind its ranks to cores, or may bind several to one socket.
    if let (_, ranks @ 2..) = ranks::on_node() {
        let system = sysinfo::System::new_with_specifics(RefreshKind::nothing().with_cpu(CpuRefreshKind::nothing()));
        own = own.min(slurm::cpus_on_node().unwrap_or(system.cpus().len()) / ranks).max(1);
    }
    chosen.filter(|&count| count > 0).unwrap_or(own)
}

/// One thread for each core, unless their stacks would take over half of the address space.
fn default_threads(observer: &dyn Observer) -> usize {
    let affordable = ((limits::address_space_left() / 2.0 / STACK_BYTES as f64) as usize).max(1);
    if affordable >= cores() {
        return cores();
    }
    observer.warn(&format!(
        "the limit on address space (ulimit -v or -d) leaves room for {}",
        text::count(affordable, "thread")
    ));
    affordable
}

/// Locks a mutex whose contents stay valid if a holder panics.
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

pub fn device() -> Device {
    with_context(|context| context.device).unwrap_or(Device::Cpu)
}

/// Fails once the user has asked to stop. Call it at least every few tenths of a second.
pub fn check_interrupt() -> Result<()> {
    if with_context(|context| context.interrupt.load(Ordering::Relaxed)) == Some(true) {
        return Err(Error::new(Kind::Interrupted, "interrupted"));
    }
    Ok(())
}

/// Warns once per request, however often it is called with the same text.
pub fn warn(message: impl Into<String>) {
    let message = message.into();
    with_context(|context| {
        if lock(&context.warned).insert(message.clone()) {
            context.observer.warn(&message);
        }
    });
}

/// A long task. Only the outermost one is shown, and only once it has run for a while.
pub struct Progress {
    status: Status,
    started: Instant,
    next_report: Duration,
    outermost: bool,
}

impl Progress {
    pub fn new(task: &str, total: Option<usize>) -> Self {
        let depth = with_context(|context| context.open_tasks.fetch_add(1, Ordering::Relaxed));
        Self {
            status: Status { task: task.into(), done: 0, total, note: String::new(), elapsed: Duration::ZERO },
            started: Instant::now(),
            next_report: FIRST_REPORT,
            outermost: depth == Some(0),
        }
    }

    /// Records a step, and fails if the user has asked to stop.
    pub fn step(&mut self, note: impl FnOnce() -> String) -> Result<()> {
        self.status.done += 1;
        self.status.elapsed = self.started.elapsed();
        if self.outermost && self.status.elapsed >= self.next_report {
            self.next_report = self.status.elapsed + REPORT_INTERVAL;
            self.status.note = note();
            with_context(|context| context.observer.progress(Some(&self.status)));
        }
        check_interrupt()
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        with_context(|context| {
            context.open_tasks.fetch_sub(1, Ordering::Relaxed);
            if self.next_report > FIRST_REPORT {
                context.observer.progress(None);
            }
        });
    }
}

/// The cell's value, computed if it has none. A failure leaves it empty.
pub fn get_or_try<T>(cell: &OnceLock<T>, compute: impl FnOnce() -> Result<T>) -> Result<&T> {
    if let Some(value) = cell.get() {
        return Ok(value);
    }
    let value = compute()?;
    Ok(cell.get_or_init(|| value))
}

/// The result of `work`, or the message of its panic.
pub fn catch_panic<T>(work: impl FnOnce() -> T) -> std::result::Result<T, String> {
    std::panic::catch_unwind(std::panic::AssertUnwindSafe(work)).map_err(|cause| {
        let text = cause.downcast_ref::<String>().map(String::as_str).or(cause.downcast_ref::<&str>().copied());
        text.unwrap_or("no reason was given").to_owned()
    })
}
