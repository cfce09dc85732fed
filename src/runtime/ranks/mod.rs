//! One computation on several processes, which MPI calls ranks.
//!
//! Rank 0 runs the script and makes every choice. For a large sum it sends a [`Job`] to the others, and all of them run that
//! job as a [`Team`], each on its own share. Without the feature `mpi`, or without a launcher, the team has one member.

mod kept;
mod launcher;
#[cfg_attr(not(feature = "mpi"), path = "no_wire.rs")]
mod wire;
mod world;

use std::ops::Range;

pub use kept::Kept;
pub use launcher::on_node;
use serde::Serialize;
use serde::de::DeserializeOwned;
use world::World;
pub use world::{Role, at_work_on_node, count, finish, join, serve};

use crate::error::{About, Result};

/// Below this many arithmetic operations, the messages take longer than the work.
const WORTHWHILE: f64 = 2e7;

/// Work for all ranks. Each of them must make the same calls to the team, in the same order, unless it fails.
pub trait Job: Serialize + DeserializeOwned {
    /// Only that of rank 0 is used.
    type Output;

    fn run(self, team: Team) -> Result<Self::Output>;
}

/// The name of a kind of job, and the function that runs one from its bytes.
pub type Handler = (&'static str, fn(Vec<u8>, Team) -> Result<()>);

/// What [`serve`] must be given for each kind of job.
pub fn handler<J: Job>() -> Handler {
    (std::any::type_name::<J>(), |bytes, team| {
        let job: J = decode(&bytes)?;
        drop(bytes);
        job.run(team).map(drop)
    })
}

fn encode(value: &impl Serialize) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    ciborium::into_writer(value, &mut bytes).about("cannot send to the other ranks").map(|()| bytes)
}

fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Result<T> {
    ciborium::from_reader(bytes).about("cannot read what another rank sent, which must be the same build of egp")
}

/// Whether there are other ranks, and so many operations are worth sharing with them.
pub fn is_worth_sharing(operations: f64) -> bool {
    operations >= WORTHWHILE && world::idle().is_ok()
}

/// Runs the same job on all ranks.
pub fn run<J: Job>(job: J) -> Result<J::Output> {
    world::idle()?.lead(handler::<J>().0, world::Payload::Same(encode(&job)?), |team| job.run(team))
}

/// Runs on each rank the job that is made for it, so that no rank gets the data of another.
pub fn run_each<J: Job>(job_for: impl Fn(Share) -> J) -> Result<J::Output> {
    let payload = world::Payload::Own(&|share| encode(&job_for(share)));
    world::idle()?.lead(handler::<J>().0, payload, |team| job_for(team.share).run(team))
}

/// One of several equal parts.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Share {
    pub index: usize,
    pub count: usize,
}

impl Share {
    pub const ALL: Self = Self { index: 0, count: 1 };

    /// Its run of `0..n`.
    pub fn of(self, n: usize) -> Range<usize> {
        self.index * n / self.count..(self.index + 1) * n / self.count
    }

    /// Whether it has the k-th item, if items are dealt out in turn.
    pub fn has(self, k: usize) -> bool {
        k % self.count == self.index
    }
}

/// The ranks that run a job, as one of them sees them.
#[derive(Clone, Copy)]
pub struct Team {
    pub share: Share,
    world: Option<&'static World>,
}

impl Team {
    pub const ALONE: Self = Self { share: Share::ALL, world: None };

    pub fn is_first(self) -> bool {
        self.share.index == 0
    }

    /// Gives rank 0 the sum of all ranks' values. The others keep theirs.
    pub fn sum_on_first(self, values: &mut [f64]) -> Result<()> {
        self.world.map_or(Ok(()), |world| world.together(values, |wire, values| wire.sum(values)))
    }

    /// Gives every rank the values of rank 0. A choice that all must make alike has to rest on the same bits.
    pub fn copy_from_first(self, values: &mut [f64]) -> Result<()> {
        self.world.map_or(Ok(()), |world| {
            world.together(values, |wire, values| wire.broadcast(bytemuck::cast_slice_mut(values)))
        })
    }

    /// Gives every rank the sum of all ranks' values, with the same bits.
    pub fn sum(self, values: &mut [f64]) -> Result<()> {
        self.sum_on_first(values).and_then(|()| self.copy_from_first(values))
    }

    pub fn total(self, value: f64) -> Result<f64> {
        let mut values = [value];
        self.sum(&mut values).map(|()| values[0])
    }

    /// The value of each rank.
    fn each(self, value: f64) -> Result<Vec<f64>> {
        let mut values = vec![0.0; self.share.count];
        values[self.share.index] = value;
        self.sum(&mut values).map(|()| values)
    }

    /// The sum of the counts of the ranks before this one.
    pub fn sum_before(self, count: usize) -> Result<usize> {
        Ok(self.each(count as f64)?[..self.share.index].iter().sum::<f64>() as usize)
    }

    pub fn largest(self, value: f64) -> Result<f64> {
        Ok(self.each(value)?.into_iter().fold(value, f64::max))
    }

    pub fn least(self, value: f64) -> Result<f64> {
        self.largest(-value).map(|negated| -negated)
    }

    /// Keeps this rank's value for later jobs. A job may do so once.
    pub fn keep<T: Send + Sync + 'static>(self, value: T) -> Kept<T> {
        Kept::new(value, self.world.map(World::job), self.is_first())
    }
}
