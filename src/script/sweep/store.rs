//! A sweep's folder: one file for each job that has ended. `docs/formats.md` describes it.
//!
//! A change to [`Record`] needs a new version, a migration from the old one, and a new sample in the tests.

use std::cell::RefCell;
use std::collections::HashMap;
use std::path::PathBuf;

use serde::{Deserialize, Serialize};
use sha2::{Digest as _, Sha256};

use super::claim::Claim;
use super::grid::{Settings, name};
use crate::data::envelope::Format;
use crate::error::{About, Result};
use crate::runtime::memory::Usage;
use crate::script::host::Digest;
use crate::script::values::file_digest;

const FORMAT: Format = Format { magic: *b"EGPSWEEP", version: 1, name: "sweep job" };

/// What a job's results depend on, besides its settings and the files that it reads.
#[derive(Clone, Serialize, Deserialize)]
pub struct Fingerprint {
    pub code: Digest,
    pub values: Digest,
    pub seed: u64,
}

/// A job's file. The `fingerprint` is that of its seed, code and values, and `files` are those that it read.
#[derive(Serialize, Deserialize)]
pub struct Record {
    pub settings: Settings,
    pub results: Settings,
    pub error: Option<String>,
    pub usage: Usage,
    pub fingerprint: Fingerprint,
    pub files: Vec<(PathBuf, Digest)>,
}

pub struct Folder {
    pub path: PathBuf,
    /// Of the files that jobs have read, as they are now.
    digests: RefCell<HashMap<PathBuf, Option<Digest>>>,
}

impl Folder {
    pub fn open(path: PathBuf) -> Result<Self> {
        std::fs::create_dir_all(&path).about(format_args!("cannot create the folder {}", path.display()))?;
        Ok(Self { path, digests: RefCell::default() })
    }

    fn file(&self, job: &Settings, ending: &str) -> PathBuf {
        let stem: String = Sha256::digest(name(job))[..12].iter().map(|byte| format!("{byte:02x}")).collect();
        self.path.join(format!("{stem}.{ending}"))
    }

    pub fn read(&self, job: &Settings) -> Result<Option<Record>> {
        let file = self.file(job, "job");
        let record = file.exists().then(|| FORMAT.read(&file)).transpose();
        record.map_err(|error| crate::error::invalid!("{error}; without that file, the job {} runs again", name(job)))
    }

    pub fn write(&self, record: &Record) -> Result<()> {
        FORMAT.write(&self.file(&record.settings, "job"), record)
    }

    /// Gives `None` if another process has the job.
    pub fn claim(&self, job: &Settings, Fingerprint { code, values, seed }: &Fingerprint) -> Result<Option<Claim>> {
        let version = Sha256::digest([&code[..], &values[..], &seed.to_le_bytes()].concat());
        Claim::take(self.file(job, "lock"), hex::encode(&version[..8]))
    }

    /// Whether a process has begun the job, and has not stored it.
    pub fn is_begun(&self, job: &Settings) -> bool {
        self.file(job, "lock").exists()
    }

    /// What differs from when the record was made, if anything does.
    pub fn change(&self, record: &Record, now: &Fingerprint) -> Option<String> {
        let then = &record.fingerprint;
        let parts = [
            (then.code != now.code, "the job's code"),
            (then.seed != now.seed, "the seed"),
            (then.values != now.values, "the data or another value that the job uses"),
        ];
        let mut digests = self.digests.borrow_mut();
        let file = record.files.iter().find(|(path, digest)| {
            *digests.entry(path.clone()).or_insert_with(|| file_digest(path).ok()) != Some(*digest)
        });
        parts
            .into_iter()
            .find(|part| part.0)
            .map(|part| part.1.into())
            .or(file.map(|(path, _)| format!("the file {}", path.display())))
    }
}
