//! One computation on several processes, which MPI calls ranks.
//!
//! Rank 0 runs the script and makes every choice. For a large sum it sends a [`Job`] to the others, and all of them run that
//! job as a [`Team`], each on its own share. Without the feature `mpi`, or without a launcher, the team has one member.

mod job;
mod kept;
mod launcher;
mod team;
#[cfg_attr(not(feature = "mpi"), path = "no_wire.rs")]
mod wire;
mod world;

use job::encode;
pub use job::{Handler, Job, handler};
pub use kept::Kept;
pub use launcher::{on_node, warn_of_binding};
pub use team::{Share, Team};
pub use world::{Role, at_work_on_node, count, finish, is_in_job, join, serve};

use crate::error::Result;

/// Below this many arithmetic operations, the messages take longer than the work.
const WORTHWHILE: f64 = 2e7;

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
