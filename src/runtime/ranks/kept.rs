//! Values that stay on the ranks from one job to the next.

use std::any::Any;
use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};

use serde::de::Error as _;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::runtime::lock;

/// On the other ranks, the values under the numbers of the jobs that made them.
static STORE: Mutex<BTreeMap<u64, Arc<dyn Any + Send + Sync>>> = Mutex::new(BTreeMap::new());
/// On rank 0, the numbers of the values that the others have still to be told to forget.
pub(super) static DROPPED: Mutex<Vec<u64>> = Mutex::new(Vec::new());

/// A value of which each rank has its own. In a job it travels as a number, and arrives as the receiver's value.
/// When rank 0 has dropped it, the others drop theirs at the next job.
pub struct Kept<T>(Arc<Inner<T>>);

struct Inner<T> {
    value: T,
    /// It is `None` if no other rank has one.
    job: Option<u64>,
    is_first: bool,
}

pub(super) fn forget(jobs: &[u64]) {
    lock(&STORE).retain(|job, _| !jobs.contains(job));
}

impl<T: Send + Sync + 'static> Kept<T> {
    pub(super) fn new(value: T, job: Option<u64>, is_first: bool) -> Self {
        let inner = Arc::new(Inner { value, job, is_first });
        if let Some(job) = job.filter(|_| !is_first) {
            lock(&STORE).insert(job, inner.clone());
        }
        Self(inner)
    }

    /// Whether other ranks have one too.
    pub fn is_shared(&self) -> bool {
        self.0.job.is_some()
    }
}

impl<T> Drop for Inner<T> {
    fn drop(&mut self) {
        lock(&DROPPED).extend(self.job.filter(|_| self.is_first));
    }
}

impl<T> Clone for Kept<T> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<T> std::ops::Deref for Kept<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.0.value
    }
}

impl<T> Serialize for Kept<T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.0.job.serialize(serializer)
    }
}

impl<'de, T: Send + Sync + 'static> Deserialize<'de> for Kept<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let stored = lock(&STORE).get(&u64::deserialize(deserializer)?).cloned();
        stored
            .and_then(|stored| stored.downcast().ok())
            .map(Self)
            .ok_or_else(|| D::Error::custom("this rank has no such value"))
    }
}
