//! What the functions of one session share.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, OnceLock, Weak};

use rhai::{AST, Engine, EvalAltResult};

use super::Console;
use super::language::Sources;
use crate::error::{Error, Result, invalid};
use crate::runtime::lock;
use crate::runtime::random::Random;

pub type Digest = [u8; 32];

/// The part that a process plays where the jobs of sweeps are shared among several.
#[derive(Clone, Copy, Debug)]
pub enum Task {
    /// It does share `index` of `count`.
    Share { index: usize, count: usize },
    /// It follows an array of tasks, does the little that they have left, and runs the rest of the script.
    Gather { tasks: usize, was_cancelled: bool },
}

/// How a task's own jobs have gone.
#[derive(Default)]
pub struct TaskProgress {
    /// Whether it has done its share of the last sweep, and so stops.
    pub is_done: bool,
    pub has_succeeded: bool,
    /// What went wrong first.
    pub failure: Option<String>,
}

pub struct Host {
    pub console: Arc<dyn Console>,
    pub seed: u64,
    pub random: Mutex<Random>,
    pub sources: Mutex<Sources>,
    pub engine: OnceLock<Weak<Engine>>,
    /// The functions of `stdlib/`, which are compiled when one of them is first called.
    pub stdlib: OnceLock<Arc<AST>>,
    /// Puts an error of Rhai's own into plain words, given the sources and the variables that hold closures.
    pub explain: fn(&EvalAltResult, &Sources, &[&str]) -> String,
    /// Looks a name up in the reference. That is made from the bindings, so they cannot import it.
    pub help: fn(Option<&str>) -> Result<String>,
    pub task: Option<Task>,
    pub task_progress: Mutex<TaskProgress>,
    /// While a job of a sweep runs, the files that it has read.
    pub reads: Mutex<Option<BTreeMap<PathBuf, Digest>>>,
}

impl Host {
    pub fn engine(&self) -> Result<Arc<Engine>> {
        self.engine.get().and_then(Weak::upgrade).ok_or_else(|| invalid!("the session has ended"))
    }

    /// An error of Rhai's that arose in `source`, as one of ours.
    pub fn lower(&self, error: &EvalAltResult, source: &str) -> Error {
        self.lower_among(error, source, &[])
    }

    /// As [`Self::lower`], where some variables are known to hold closures.
    pub fn lower_among(&self, error: &EvalAltResult, source: &str, closures: &[&str]) -> Error {
        let sources = lock(&self.sources);
        sources.lower(error, source, &|cause| (self.explain)(cause, &sources, closures))
    }
}
