//! All calls to MPI. They come from one thread at a time.

use std::sync::Mutex;

use mpi::Threading;
use mpi::collective::SystemOperation;
use mpi::environment::Universe;
use mpi::topology::SimpleCommunicator;
use mpi::traits::{Communicator, Destination, Root, Source};

use super::team::Share;
use crate::error::{Result, ensure, invalid};
use crate::runtime::lock;

/// MPI counts in 32 bits, so longer messages go in pieces of this many items.
const PIECE: usize = 1 << 27;

pub struct Wire(Mutex<Option<Universe>>);

fn world() -> SimpleCommunicator {
    SimpleCommunicator::world()
}

impl Wire {
    /// Joins the other ranks. It also gives this rank's place among all, and among those on its node.
    pub fn connect() -> Result<(Self, Share, Share)> {
        let (universe, level) =
            mpi::initialize_with_threading(Threading::Serialized).ok_or_else(|| invalid!("MPI is in use already"))?;
        ensure!(level >= Threading::Serialized, "this MPI cannot be called from several threads");
        let place = |group: &SimpleCommunicator| Share { index: group.rank() as usize, count: group.size() as usize };
        let (all, on_node) = (place(&world()), place(&world().split_shared(0)));
        ensure!(
            all.count > 1,
            "MPI sees no other rank; srun may need --mpi=pmix, and mpirun must be that of egp's MPI"
        );
        Ok((Self(Mutex::new(Some(universe))), all, on_node))
    }

    /// An empty piece ends the message.
    pub fn send(&self, rank: usize, bytes: &[u8]) {
        for piece in bytes.chunks(PIECE).chain([&[][..]]) {
            world().process_at_rank(rank as i32).send(piece);
        }
    }

    /// The next message from a rank, if it has begun to arrive.
    pub fn receive(&self, rank: usize) -> Option<Vec<u8>> {
        let world = world();
        let (source, mut bytes) = (world.process_at_rank(rank as i32), Vec::new());
        source.immediate_probe()?;
        loop {
            match source.receive_vec::<u8>().0 {
                piece if piece.is_empty() => return Some(bytes),
                piece => bytes.extend(piece),
            }
        }
    }

    pub fn broadcast(&self, bytes: &mut [u8]) {
        for piece in bytes.chunks_mut(PIECE) {
            world().process_at_rank(0).broadcast_into(piece);
        }
    }

    /// Gives rank 0 the sum.
    pub fn sum(&self, values: &mut [f64]) {
        let world = world();
        for piece in values.chunks_mut(PIECE) {
            if world.rank() == 0 {
                let own = piece.to_vec();
                world.process_at_rank(0).reduce_into_root(&own[..], piece, SystemOperation::sum());
            } else {
                world.process_at_rank(0).reduce_into(&*piece, SystemOperation::sum());
            }
        }
    }

    /// Every rank must call it.
    pub fn close(&self) {
        lock(&self.0).take();
    }

    /// Ends all ranks at once.
    pub fn abort(&self, status: u8) {
        world().abort(status.into())
    }
}
