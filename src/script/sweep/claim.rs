//! The right to run a job, and the count of the attempts at it that ended their process.
//!
//! A process that is killed cannot say so. It therefore counts its attempt in the job's lock file beforehand, and
//! takes that back if it lives. Whoever gets the lock next finds the attempts that were never taken back.
//! The file has one line: that count, a digest of the code and the data that those attempts ran, and the settings.

use std::fs::{File, TryLockError};
use std::io::{Read, Seek, Write};
use std::path::PathBuf;

use crate::error::{About, Result};

/// The variable in which the batch script of `egp submit` names a file. While a job runs, that file holds the job's
/// name, so that the script can tell a process that died in a job from one that died elsewhere.
pub const RUNNING_JOB: &str = "EGP_RUNNING_JOB";

/// A lock on a job. The system withdraws it when the process ends, however that happens.
pub struct Claim {
    file: File,
    path: PathBuf,
    /// A digest of the job's code and inputs. Attempts with other ones do not count.
    version: String,
    /// The earlier attempts that ended their process.
    pub deaths: usize,
}

impl Claim {
    /// Gives `None` if another process has the job.
    pub fn take(path: PathBuf, version: String) -> Result<Option<Self>> {
        // Windows locks only a file that is open for reading or writing, and appending is neither.
        let opened = File::options().read(true).write(true).create(true).truncate(false).open(&path);
        let mut file = opened.about(format_args!("cannot write {}", path.display()))?;
        // On a file system without locks, two processes may both run a job. Each still writes a whole record.
        if matches!(file.try_lock(), Err(TryLockError::WouldBlock)) {
            return Ok(None);
        }
        let mut bytes = Vec::new();
        file.read_to_end(&mut bytes).about(format_args!("cannot read {}", path.display()))?;
        let deaths = match String::from_utf8_lossy(&bytes).split_whitespace().collect::<Vec<_>>()[..] {
            [count, own, ..] if own == version => count.parse().unwrap_or(0),
            _ => 0,
        };
        Ok(Some(Self { file, path, version, deaths }))
    }

    fn count(&mut self, attempts: usize, job: &str) -> Result<()> {
        let line = format!("{attempts} {} {job}\n", self.version);
        let mut write = || {
            self.file.rewind()?;
            self.file.write_all(line.as_bytes())?;
            self.file.set_len(line.len() as u64)
        };
        write().about(format_args!("cannot write {}", self.path.display()))
    }

    /// Does the work of the job called `job`, which counts as a death unless it returns.
    pub fn attempt<T>(&mut self, job: &str, work: impl FnOnce() -> Result<T>) -> Result<T> {
        let announce = |text: &str| match std::env::var_os(RUNNING_JOB) {
            Some(file) => std::fs::write(&file, text).about(format_args!("cannot write {}", file.display())),
            None => Ok(()),
        };
        self.count(self.deaths + 1, job)?;
        announce(job)?;
        let result = work();
        announce("")?;
        self.count(self.deaths, job)?;
        result
    }

    /// Removes the lock file. The job's record must be stored, so that a process that still locks the removed file
    /// runs nothing twice.
    pub fn finish(self) {
        drop(std::fs::remove_file(&self.path));
    }
}
