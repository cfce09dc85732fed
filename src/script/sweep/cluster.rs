//! What the processes of `egp submit` do with a sweep: each task its share, and the last job what is left.

use super::grid::{Settings, name};
use super::store::Record;
use super::{Sweep, failures};
use crate::error::{Error, Kind, Result, ensure};
use crate::runtime::{lock, warn};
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
}
