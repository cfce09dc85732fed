//! Runs a closure on each job of a grid, and keeps the results in a folder.

mod grid;
mod store;

use std::path::PathBuf;
use std::sync::atomic::Ordering;
use std::time::Duration;

pub use grid::combinations;
use grid::{Settings, name};
use rhai::{Dynamic, Map};
use store::{Fingerprint, Folder, Record};

use super::binding::Call;
use super::values::{Closure, Digester, record};
use crate::data::{Cell, Table};
use crate::error::{Error, Kind, Result, bail, ensure};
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

pub struct Sweep<'a> {
    call: &'a Call<'a>,
    closure: Closure,
    fingerprint: Fingerprint,
    folder: Option<Folder>,
    stale: Stale,
}

impl<'a> Sweep<'a> {
    pub fn new(call: &'a Call<'a>, closure: Closure, seed: u64, dir: Option<PathBuf>, stale: Stale) -> Result<Self> {
        ensure!(lock(&call.host.reads).is_none(), "a job cannot run a sweep of its own; add its settings to the grid");
        ensure!(
            dir.is_some() || call.host.task.is_none(),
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
        Ok(Self { call, closure, fingerprint, folder: dir.map(Folder::open).transpose()?, stale })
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

    /// Nothing, if another process is at it.
    fn attempt(&self, job: &Settings) -> Result<Option<Record>> {
        let Some(folder) = &self.folder else { return self.compute(job).map(Some) };
        let Some(_claim) = folder.claim(job)? else { return Ok(None) };
        if let Some(record) = self.stored(job)? {
            return Ok(Some(record));
        }
        let record = self.compute(job)?;
        folder.write(&record).map(|()| Some(record))
    }

    /// Does these jobs. It waits for those that other processes have, and takes over from one that dies.
    fn finish(&self, jobs: &[Settings], mut open: Vec<usize>, records: &mut [Option<Record>]) -> Result<()> {
        let mut progress = Progress::new("sweep", Some(open.len()));
        while !open.is_empty() {
            for &index in &open {
                records[index] = self.attempt(&jobs[index])?;
                records[index].iter().try_for_each(|_| progress.step(|| name(&jobs[index])))?;
            }
            open.retain(|&index| records[index].is_none());
            std::thread::sleep(Duration::from_millis(if open.is_empty() { 0 } else { 200 }));
            check_interrupt()?;
        }
        Ok(())
    }

    pub fn run(&self, jobs: &[Settings]) -> Result<Table> {
        let (host, context) = (self.call.host, self.call.context);
        let mut records =
            jobs.iter().map(|job| check_interrupt().and_then(|()| self.stored(job))).collect::<Result<Vec<_>>>()?;
        let mut open: Vec<usize> = (0..jobs.len()).filter(|&index| records[index].is_none()).collect();
        if open.len() < jobs.len() {
            host.console.note(&format!(
                "sweep: {} of {} are stored",
                jobs.len() - open.len(),
                text::count(jobs.len(), "job")
            ));
        }
        if let Some(task) = host.task {
            // By the digest of a job's name, so that no task gets all the large ones of a regular grid.
            let mut order: Vec<usize> = (0..jobs.len()).collect();
            order.sort_by_cached_key(|&index| Digester::new(host).bytes(name(&jobs[index])).finish());
            let own = order.into_iter().skip(task.index).step_by(task.count).filter(|&index| records[index].is_none());
            self.finish(jobs, own.collect(), &mut records)?;
            // A later sweep may need this one's table, and then a task helps with the rest and goes on.
            if lock(&host.sources).is_last_call(
                "sweep",
                context.call_source().unwrap_or_default(),
                context.call_position(),
            ) {
                host.task_is_done.store(true, Ordering::Relaxed);
                return Err(Error::new(Kind::Interrupted, "the task is done"));
            }
            open.retain(|&index| records[index].is_none());
        }
        self.finish(jobs, open, &mut records)?;
        let records: Vec<Record> = records.into_iter().flatten().collect();
        let failed: Vec<_> =
            records.iter().filter_map(|record| Some((&record.settings, record.error.as_ref()?))).collect();
        if let Some((job, error)) = failed.first() {
            warn(format!(
                "{} of {} failed (see the column `error`); the first, {}: {error}",
                failed.len(),
                text::count(jobs.len(), "job"),
                name(job)
            ));
        }
        Ok(table(&records))
    }
}

/// The settings, then the results, then what was measured. A result takes the place of a measurement of its name.
fn table(records: &[Record]) -> Table {
    let measured = |Record { usage, error, .. }: &Record| {
        let error = error.as_deref().map_or(Cell::Empty, |error| Cell::Text(error.into()));
        [
            ("seconds", Cell::Real(usage.seconds)),
            ("peak_bytes", Cell::Integer(usage.peak_bytes as i64)),
            ("error", error),
        ]
        .map(|(name, cell)| (name.to_owned(), cell))
    };
    let row = |record: &Record| [&measured(record)[..], &record.results, &record.settings].concat();
    let table = Table::from_records(records.iter().map(row).collect());
    let is_setting =
        |name: &String| records.iter().any(|record| record.settings.iter().any(|setting| setting.0 == *name));
    let mut order: Vec<usize> = (0..table.names().len()).collect();
    order.sort_by_cached_key(|&j| {
        (j < 3, !is_setting(&table.names()[j]), if j < 3 { String::new() } else { table.names()[j].clone() })
    });
    table.select(&order)
}
