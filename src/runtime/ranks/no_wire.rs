//! What stands in for `wire.rs` in a build without the feature `mpi`. There is no value of this type.

use super::team::Share;
use crate::error::{Result, bail};

pub enum Wire {}

impl Wire {
    pub fn connect() -> Result<(Self, Share, Share)> {
        bail!("this egp was built without MPI; install it with --features mpi")
    }

    pub fn send(&self, _: usize, _: &[u8]) {}

    pub fn receive(&self, _: usize) -> Option<Vec<u8>> {
        None
    }

    pub fn broadcast(&self, _: &mut [u8]) {}

    pub fn sum(&self, _: &mut [f64]) {}

    pub fn close(&self) {}

    pub fn abort(&self, _: u8) {}
}
