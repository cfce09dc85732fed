//! Runs a closure on each job of a grid, and keeps the results in a folder.

mod claim;
mod cluster;
mod grid;
mod store;

use std::path::PathBuf;
use std::time::Duration;

use rhai::{Dynamic, Map};

pub use claim::RUNNING_JOB;
pub use grid::combinations;
use grid::{Settings, name};
use store::{Fingerprint, Folder, Record};

use super::binding::Call;
use super::host::Task;
use super::values::{Closure, Digester, record};
use crate::error::{Error, Kind, Result, bail, ensure};
use crate::files::Cell;
use crate::runtime::random::Random;
use crate::runtime::{Progress, catch_panic, check_interrupt, lock, memory, warn};
use crate::text;

/// What to do with results that other code or data gave.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Stale {
    Error,
    Rerun,
    Keep,
}

impl Stale {
    pub fn named(name: &str) -> Result<Self> {
        text::look_up(
            "choice for `stale`",
            name,
            &[("error", Self::Error), ("rerun", Self::Rerun), ("keep", Self::Keep)],
        )
    }
}

/// What came of a turn at a job.
enum Turn {
    Ended(Box<Record>),
    /// Another process has the job.
    Taken,
    /// The job has ended a process before, so it waits until the others are done.
    Deferred,
}

pub struct Sweep<'a> {
    call: &'a Call<'a>,
    closure: Closure,
    fingerprint: Fingerprint,
    folder: Option<Folder>,
    stale: Stale,
    /// A job that has ended this many processes is given up.
    attempts: usize,
}

impl<'a> Sweep<'a> {
    pub fn new(
        call: &'a Call<'a>,
        closure: Closure,
        seed: u64,
        dir: Option<PathBuf>,
        stale: Stale,
        attempts: usize,
    ) -> Result<Self> {
        ensure!(attempts > 0, "`attempts` must be at least 1");
        ensure!(lock(&call.host.reads).is_none(), "a job cannot run a sweep of its own; add its settings to the grid");
        ensure!(
            dir.is_some() || !matches!(call.host.task, Some(Task::Share { .. })),
            "on a cluster it needs the option `dir`, where the tasks leave their results"
        );
        let words = lock(&call.host.sources).code(closure.function.fn_name());
        let constants: Map =
            closure.constants().into_iter().filter(|(name, _)| words.iter().any(|word| word == name)).collect();
        let values = closure
            .function
            .iter_curry()
            .fold(&mut Digester::new(call.host), Digester::value)
            .value(&constants.into())
            .finish();
        let fingerprint = Fingerprint { code: Digester::new(call.host).code(&closure.function).finish(), values, seed };
        Ok(Self { call, closure, fingerprint, folder: dir.map(Folder::open).transpose()?, stale, attempts })
    }

    /// The stored record, if the job need not run.
    fn stored(&self, job: &Settings) -> Result<Option<Record>> {
        let Some(folder) = &self.folder else { return Ok(None) };
        let Some(record) = folder.read(job)?.filter(|record| record.error.is_none()) else { return Ok(None) };
        let Some(change) = folder.change(&record, &self.fingerprint) else { return Ok(Some(record)) };
        let dir = folder.path.display();
        match self.stale {
            Stale::Rerun => return Ok(None),
            Stale::Keep => warn(format!("keeping results in {dir} though {change} has changed since")),
            Stale::Error => bail!(
                "{change} has changed since the results in {dir} were stored; choose another `dir`, or set `stale` to \"rerun\" or \"keep\""
            ),
        }
        Ok(Some(record))
    }

    fn compute(&self, job: &Settings) -> Result<Record> {
        let host = self.call.host;
        let seed = Digester::new(host).bytes(name(job)).seed(self.fingerprint.seed);
        let outer = std::mem::replace(&mut *lock(&host.random), Random::new(seed));
        *lock(&host.reads) = Some(Default::default());
        let work = || record(&self.closure.call::<Map>(vec![Dynamic::from_map(self.call.map(job.clone()))])?);
        let (results, usage) = memory::measure(|| catch_panic(work).unwrap_or_else(|cause| Err(Error::invalid(cause))));
        let files = lock(&host.reads).take().unwrap_or_default().into_iter().collect();
        *lock(&host.random) = outer;
        let results = results.and_then(|results| {
            let differs = |(name, cell): &&(String, Cell)| {
                job.iter().any(|setting| setting.0 == *name && setting.1.key() != cell.key())
            };
            results
                .iter()
                .find(differs)
                .map_or(Ok(()), |(name, _)| bail!("the result `{name}` has the name of a setting"))?;
            Ok(results)
        });
        let (results, error) = match results {
            Err(error) if error.kind == Kind::Interrupted => return Err(error),
            Err(error) => {
                let place = error.places.iter().find(|place| place.source != super::language::STDLIB);
                (Vec::new(), Some(place.map_or(error.message.clone(), |place| format!("line {}: {error}", place.line))))
            }
            Ok(results) => (results, None),
        };
        Ok(Record { settings: job.clone(), results, error, usage, fingerprint: self.fingerprint.clone(), files })
    }

    /// The row of a job that has ended too many processes. It is not stored, since the lock file keeps the count.
    fn given_up(&self, job: &Settings, deaths: usize) -> Record {
        let error = format!(
            "its process was killed in {}, as happens when memory or time runs out; raise `attempts` to try again",
            text::count(deaths, "attempt")
        );
        warn(format!("gave up the job {}: {error}", name(job)));
        let (results, usage, files) = Default::default();
        Record {
            settings: job.clone(),
            results,
            error: Some(error),
            usage,
            fingerprint: self.fingerprint.clone(),
            files,
        }
    }

    /// Runs the job, unless it is stored, taken, or has ended more than `tolerated` processes.
    fn take_turn(&self, job: &Settings, tolerated: usize) -> Result<Turn> {
        let ended = |record| Ok(Turn::Ended(Box::new(record)));
        let Some(folder) = &self.folder else { return ended(self.compute(job)?) };
        let Some(mut claim) = folder.claim(job, &self.fingerprint)? else { return Ok(Turn::Taken) };
        let record = match self.stored(job)? {
            Some(record) => record,
            None if claim.deaths >= self.attempts => return ended(self.given_up(job, claim.deaths)),
            None if claim.deaths > tolerated => {
                warn(format!("a process was killed while it ran the job {}, so that job runs last", name(job)));
                return Ok(Turn::Deferred);
            }
            None => {
                let record = claim.attempt(&name(job), || self.compute(job))?;
                folder.write(&record)?;
                record
            }
        };
        claim.finish();
        ended(record)
    }

    /// Does these jobs. It waits for those that other processes have, and takes over from one that dies.
    fn finish(&self, jobs: &[Settings], mut open: Vec<usize>, records: &mut [Option<Record>]) -> Result<()> {
        let mut progress = Progress::new("sweep", Some(open.len()));
        let mut tolerated = 0;
        while !open.is_empty() {
            let mut has_deferred = false;
            for &index in &open {
                match self.take_turn(&jobs[index], tolerated)? {
                    Turn::Ended(record) => {
                        records[index] = Some(*record);
                        progress.step(|| name(&jobs[index]))?;
                    }
                    Turn::Taken => {}
                    Turn::Deferred => has_deferred = true,
                }
            }
            open.retain(|&index| records[index].is_none());
            if has_deferred {
                tolerated += 1;
            } else if !open.is_empty() {
                std::thread::sleep(Duration::from_millis(200));
            }
            check_interrupt()?;
        }
        Ok(())
    }
}

/// Says how many of the jobs failed and why the first did, if any did.
fn failures(records: &[&Record]) -> Option<String> {
    let failed: Vec<_> = records.iter().filter_map(|record| Some((&record.settings, record.error.as_ref()?))).collect();
    let (job, error) = failed.first()?;
    let all = text::count(records.len(), "job");
    Some(format!("{} of {all} failed (see the column `error`); the first, {}: {error}", failed.len(), name(job)))
}
