//! What the processes of `egp submit` do with a sweep: each task its share, and the last job what is left.

use super::grid::{Settings, name};
use super::store::Record;
use super::{Sweep, failures};
use crate::error::{Error, Kind, Result, ensure};
use crate::files::{Cell, Table};
use crate::runtime::{check_interrupt, lock, warn};
use crate::script::host::Task;
use crate::script::values::Digester;
use crate::text;

impl Sweep<'_> {
    /// Does the share of task `index` of `count`. After the script's last sweep, it stops the script.
    pub(super) fn do_share(
        &self,
        jobs: &[Settings],
        (index, count): (usize, usize),
        records: &mut [Option<Record>],
    ) -> Result<()> {
        let (host, context) = (self.call.host, self.call.context);
        // The order comes from a digest of each job's name, so that no task gets all the large ones of a regular grid.
        let mut order: Vec<usize> = (0..jobs.len()).collect();
        order.sort_by_cached_key(|&job| Digester::new(host).bytes(name(&jobs[job])).finish());
        let own: Vec<usize> = order.into_iter().skip(index).step_by(count).collect();
        self.finish(jobs, own.iter().copied().filter(|&job| records[job].is_none()).collect(), records)?;

        let own: Vec<&Record> = own.iter().filter_map(|&job| records[job].as_ref()).collect();
        let mut progress = lock(&host.task_progress);
        progress.has_succeeded |= own.iter().any(|record| record.error.is_none());
        let failure = failures(&own);
        progress.failure = progress.failure.take().or(failure.clone());
        // A later sweep may need this one's table, and then a task helps with the rest and goes on.
        let source = context.call_source().unwrap_or_default();
        progress.is_done = lock(&host.sources).is_last_call("sweep", source, context.call_position());
        if !progress.is_done {
            return Ok(());
        }
        if progress.has_succeeded
            && let Some(failure) = failure
        {
            warn(failure);
        }
        Err(Error::new(Kind::Interrupted, "the task is done"))
    }

    /// Decides what the job after an array of `tasks` does. It has the time of one task, so it takes on no more than
    /// one task's share. Failed jobs that it does not try again get their stored records.
    pub(super) fn limit_leftovers(
        &self,
        jobs: &[Settings],
        (tasks, was_cancelled): (usize, bool),
        records: &mut [Option<Record>],
    ) -> Result<()> {
        let Some(folder) = &self.folder else { return Ok(()) };
        let (mut failed, mut untouched, mut begun) = (Vec::new(), 0, 0);
        for (index, job) in jobs.iter().enumerate().filter(|&(index, _)| records[index].is_none()) {
            match folder.read(job)?.filter(|record| folder.change(record, &self.fingerprint).is_none()) {
                Some(record) => failed.push((index, record)),
                None if folder.is_begun(job) => begun += 1,
                None => untouched += 1,
            }
        }
        let (share, left) = (jobs.len().div_ceil(tasks), untouched + begun);
        let is_manageable = if was_cancelled { left == 0 } else { untouched <= share && untouched < jobs.len() };
        ensure!(
            is_manageable,
            "the array {} {left} of {} undone; submit the script again, and only those will run",
            if was_cancelled { "was cancelled, and left" } else { "has left" },
            text::count(jobs.len(), "job")
        );
        if was_cancelled || untouched + failed.len() > share {
            for (index, record) in failed {
                records[index] = Some(record);
            }
        }
        Ok(())
    }

    pub fn run(&self, jobs: &[Settings]) -> Result<Table> {
        let host = self.call.host;
        let mut records =
            jobs.iter().map(|job| check_interrupt().and_then(|()| self.stored(job))).collect::<Result<Vec<_>>>()?;
        let stored = records.iter().flatten().count();
        if stored > 0 {
            host.console.note(&format!("sweep: {stored} of {} are stored", text::count(jobs.len(), "job")));
        }
        match host.task {
            Some(Task::Share { index, count }) => self.do_share(jobs, (index, count), &mut records)?,
            Some(Task::Gather { tasks, was_cancelled }) => {
                self.limit_leftovers(jobs, (tasks, was_cancelled), &mut records)?
            }
            None => {}
        }
        self.finish(jobs, (0..jobs.len()).filter(|&index| records[index].is_none()).collect(), &mut records)?;
        let records: Vec<Record> = records.into_iter().flatten().collect();
        if let Some(failure) = failures(&records.iter().collect::<Vec<_>>()) {
            warn(failure);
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
