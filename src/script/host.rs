//! What the functions of one session share.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::atomic::AtomicBool;
use std::sync::{Arc, Mutex, OnceLock, Weak};

use rhai::{AST, Engine, EvalAltResult};

use super::Console;
use super::language::Sources;
use crate::error::{Error, Result, invalid};
use crate::runtime::lock;
use crate::runtime::random::Random;

pub type Digest = [u8; 32];

/// One of the processes among which the jobs of sweeps are shared.
#[derive(Clone, Copy, Debug)]
pub struct Task {
    pub index: usize,
    pub count: usize,
}

pub struct Host {
    pub console: Arc<dyn Console>,
    pub seed: u64,
    pub random: Mutex<Random>,
    pub sources: Mutex<Sources>,
    pub engine: OnceLock<Weak<Engine>>,
    /// The functions of `stdlib/`, which are compiled when one of them is first called.
    pub stdlib: OnceLock<Arc<AST>>,
    /// Puts an error of Rhai's own into plain words.
    pub explain: fn(&EvalAltResult) -> String,
    /// Looks a name up in the reference. That is made from the bindings, so they cannot import it.
    pub help: fn(Option<&str>) -> Result<String>,
    pub task: Option<Task>,
    /// Set when a task has done its share of the last sweep, and so stops.
    pub task_is_done: AtomicBool,
    /// While a job of a sweep runs, the files that it has read.
    pub reads: Mutex<Option<BTreeMap<PathBuf, Digest>>>,
}

impl Host {
    pub fn engine(&self) -> Result<Arc<Engine>> {
        self.engine.get().and_then(Weak::upgrade).ok_or_else(|| invalid!("the session has ended"))
    }

    /// An error of Rhai's that arose in `source`, as one of ours.
    pub fn lower(&self, error: &EvalAltResult, source: &str) -> Error {
        lock(&self.sources).lower(error, source, &self.explain)
    }
}
