//! What the ranks say to each other.
//!
//! MPI's collective calls hang if one rank never makes them. So before each, every rank reports to rank 0, which lets them
//! go on only if all are ready for the same call. A rank that has failed reports that, and then all leave the job.
//! Ranks wait by sleeping, where MPI's own calls would keep a core busy.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, Mutex, OnceLock};
use std::time::{Duration, Instant};

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::job::{decode, encode};
use super::kept::{self, DROPPED};
use super::team::{Link, Share, Team};
use super::wire::Wire;
use super::{Handler, launcher};
use crate::error::{Error, Kind, Result, bail, ensure, invalid};
use crate::runtime::{Device, Observer, Runtime, Status, catch_panic, check_interrupt, lock, warn};

/// A rank sleeps for a twentieth of the time that it has waited, and at most this long.
const LONGEST_SLEEP: Duration = Duration::from_millis(5);

static WORLD: OnceLock<World> = OnceLock::new();

/// From rank 0 to another.
#[derive(Serialize, Deserialize)]
enum Order {
    /// The job's bytes follow: in a broadcast if their `length` is given, and otherwise in a message.
    Run {
        kind: String,
        length: Option<usize>,
        dropped: Vec<u64>,
    },
    GoOn,
    /// Another rank has failed.
    Leave,
    End,
}

/// To rank 0.
#[derive(Serialize, Deserialize)]
enum Report {
    /// It is about to make a collective call on this many values.
    Ready(usize),
    /// The error comes with whether it is numerical.
    Done { error: Option<(bool, String)>, warnings: Vec<String> },
}

pub enum Payload<'a> {
    Same(Vec<u8>),
    Own(&'a dyn Fn(Share) -> Result<Vec<u8>>),
}

pub struct World {
    wire: Wire,
    share: Share,
    /// The number of the current job, which every rank counts for itself.
    job: AtomicU64,
    /// On rank 0, whether a job is running. After an interrupt it stays set, since the others were left in their job.
    is_busy: AtomicBool,
    /// On rank 0, how the current job has ended on each rank, if it has.
    outcomes: Mutex<Vec<Option<Result<()>>>>,
}

pub enum Role {
    /// It runs the script, as rank 0 or as the only process.
    Lead,
    /// It must call [`serve`].
    Serve,
}

/// Connects to the other ranks, if a launcher has started any. If that fails, every rank runs the script by itself,
/// and the first of them says so.
pub fn join(observer: &dyn Observer) -> Role {
    let Some((rank, count)) = launcher::launched() else { return Role::Lead };
    match Wire::connect() {
        Ok((wire, share, on_node)) => {
            let (job, is_busy, outcomes) = Default::default();
            launcher::ON_NODE.get_or_init(|| (on_node.index, on_node.count));
            WORLD.get_or_init(|| World { wire, share, job, is_busy, outcomes });
            if share.index == 0 { Role::Lead } else { Role::Serve }
        }
        Err(cause) => {
            if rank == 0 {
                observer.warn(&format!("each of the {count} ranks will do all the work, because {cause}"));
            }
            Role::Lead
        }
    }
}

/// The number of ranks that work together.
pub fn count() -> usize {
    WORLD.get().map_or(1, |world| world.share.count)
}

/// Whether this process is working with others on a job.
pub fn is_in_job() -> bool {
    count() > 1 && idle().is_err()
}

/// The ranks that are taking this node's memory at the moment.
pub fn at_work_on_node() -> usize {
    if idle().is_ok() { 1 } else { launcher::on_node().1 }
}

/// On rank 0, ends the others. `status` is what this process is about to exit with.
pub fn finish(status: u8) {
    let Some(world) = WORLD.get() else { return };
    if world.is_busy.load(Ordering::Acquire)
        || world.others().try_for_each(|rank| world.send(rank, &Order::End)).is_err()
    {
        world.wire.abort(status);
    }
    world.wire.close();
}

/// The world, if this is rank 0 and the others wait for a job.
pub(super) fn idle() -> Result<&'static World> {
    let world = WORLD.get().filter(|world| world.share.index == 0 && !world.is_busy.load(Ordering::Acquire));
    world.ok_or_else(|| invalid!("the other ranks were left behind by an interrupt; start egp again"))
}

/// Keeps the warnings of a rank that may not print.
#[derive(Default)]
struct Silent(Mutex<Vec<String>>);

impl Observer for Silent {
    fn warn(&self, message: &str) {
        lock(&self.0).push(message.into());
    }

    fn progress(&self, _: Option<&Status>) {}
}

/// Runs the jobs of rank 0 until that ends. `prepare` gives what the rank must hold while it works.
pub fn serve<T>(
    threads: usize,
    device: Device,
    handlers: &[Handler],
    prepare: impl FnOnce() -> Result<T>,
) -> Result<()> {
    let (Some(world), silent) = (WORLD.get(), Arc::new(Silent::default())) else { return Ok(()) };
    // A rank that cannot start says so in answer to each job.
    let ready = prepare().and_then(|held| Ok((Runtime::new(threads, device, silent.clone())?, held)));
    while let Order::Run { kind, length, dropped } = world.receive(0)? {
        kept::forget(&dropped);
        world.job.fetch_add(1, Ordering::Relaxed);
        let mut bytes = vec![0; length.unwrap_or(0)];
        match length {
            Some(_) => world.wire.broadcast(&mut bytes),
            None => bytes = world.await_bytes(0)?,
        }
        let outcome = ready.as_ref().map_err(Error::clone).and_then(|(runtime, _)| {
            let found = handlers.iter().find(|handler| handler.0 == kind);
            let (_, run) = found.ok_or_else(|| invalid!("a fault in egp: the job {kind} has no handler"))?;
            runtime.run(|| guarded(|| run(bytes, world.team())))
        });
        let error = outcome.err().filter(|error| error.kind != Kind::Interrupted);
        let error = error.map(|error| (error.kind == Kind::Numerical, error.message));
        world.send(0, &Report::Done { error, warnings: std::mem::take(&mut lock(&silent.0)) })?;
    }
    world.wire.close();
    Ok(())
}

fn guarded<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
    catch_panic(work).unwrap_or_else(|cause| Err(invalid!("a fault in egp, which is worth reporting: {cause}")))
}

impl World {
    fn team(&'static self) -> Team {
        Team { share: self.share, link: Some(self) }
    }

    fn others(&self) -> std::ops::Range<usize> {
        1..self.share.count
    }

    fn send(&self, rank: usize, message: &impl Serialize) -> Result<()> {
        encode(message).map(|bytes| self.wire.send(rank, &bytes))
    }

    fn await_bytes(&self, rank: usize) -> Result<Vec<u8>> {
        let started = Instant::now();
        loop {
            if let Some(bytes) = self.wire.receive(rank) {
                return Ok(bytes);
            }
            check_interrupt()?;
            std::thread::sleep((started.elapsed() / 20).min(LONGEST_SLEEP));
        }
    }

    fn receive<T: DeserializeOwned>(&self, rank: usize) -> Result<T> {
        decode(&self.await_bytes(rank)?)
    }

    /// On rank 0, takes the next report of each rank that is still in the job. It gives those that are ready for a
    /// collective call, each with its number of values.
    fn hear_all(&self) -> Result<Vec<(usize, usize)>> {
        let (mut outcomes, mut ready) = (lock(&self.outcomes), Vec::new());
        for (rank, outcome) in outcomes.iter_mut().enumerate().skip(1).filter(|(_, outcome)| outcome.is_none()) {
            match self.receive(rank)? {
                Report::Ready(length) => ready.push((rank, length)),
                Report::Done { error, warnings } => {
                    warnings.iter().for_each(|warning| warn(format!("rank {rank}: {warning}")));
                    let kind = |is_numerical| if is_numerical { Kind::Numerical } else { Kind::Invalid };
                    let error = error.map(|(is_numerical, message)| Error::new(kind(is_numerical), message));
                    *outcome = Some(error.map_or(Ok(()), |error| Err(error.about(format_args!("rank {rank}")))));
                }
            }
        }
        Ok(ready)
    }

    /// On rank 0, the error of the first other rank that has failed.
    fn others_outcome(&self) -> Result<()> {
        lock(&self.outcomes).iter().flatten().cloned().collect()
    }

    /// Makes a collective call, once all ranks are ready for it.
    pub(super) fn together(&self, values: &mut [f64], call: impl FnOnce(&Wire, &mut [f64])) -> Result<()> {
        if self.share.index == 0 {
            let ready = self.hear_all()?;
            let all_agree =
                ready.len() == self.others().len() && ready.iter().all(|&(_, length)| length == values.len());
            for (rank, _) in ready {
                self.send(rank, if all_agree { &Order::GoOn } else { &Order::Leave })?;
            }
            self.others_outcome()?;
            ensure!(all_agree, "the ranks are out of step, which processors of different kinds may cause");
        } else {
            self.send(0, &Report::Ready(values.len()))?;
            if !matches!(self.receive(0)?, Order::GoOn) {
                return Err(Error::new(Kind::Interrupted, "another rank has failed"));
            }
        }
        call(&self.wire, values);
        Ok(())
    }

    /// On rank 0, hands out a job, does its own share, and waits for the others.
    pub(super) fn lead<T>(
        &'static self,
        kind: &str,
        payload: Payload,
        own: impl FnOnce(Team) -> Result<T>,
    ) -> Result<T> {
        if self.is_busy.swap(true, Ordering::AcqRel) {
            bail!("a fault in egp: two threads have work for the ranks");
        }
        self.job.fetch_add(1, Ordering::Relaxed);
        *lock(&self.outcomes) = vec![None; self.share.count];
        let length = if let Payload::Same(bytes) = &payload { Some(bytes.len()) } else { None };
        let order = Order::Run { kind: kind.into(), length, dropped: std::mem::take(&mut lock(&DROPPED)) };
        self.others().try_for_each(|rank| self.send(rank, &order))?;
        match payload {
            Payload::Same(mut bytes) => self.wire.broadcast(&mut bytes),
            Payload::Own(bytes_for) => {
                for index in self.others() {
                    self.wire.send(index, &bytes_for(Share { index, ..self.share })?);
                }
            }
        }
        let result = guarded(|| own(self.team()));
        if result.as_ref().is_err_and(|error| error.kind == Kind::Interrupted) {
            return result;
        }
        while let ready @ [_, ..] = &self.hear_all()?[..] {
            ready.iter().try_for_each(|&(rank, _)| self.send(rank, &Order::Leave))?;
        }
        self.is_busy.store(false, Ordering::Release);
        let result = result.and_then(|output| self.others_outcome().map(|()| output));
        if result.is_err() {
            lock(&DROPPED).push(self.job());
        }
        result
    }
}

impl Link for World {
    fn sum_on_first(&self, values: &mut [f64]) -> Result<()> {
        self.together(values, |wire, values| wire.sum(values))
    }

    fn copy_from_first(&self, values: &mut [f64]) -> Result<()> {
        self.together(values, |wire, values| wire.broadcast(bytemuck::cast_slice_mut(values)))
    }

    fn job(&self) -> u64 {
        self.job.load(Ordering::Relaxed)
    }
}
