//! The choice of where large matrices live, and what happens to those on a device that has failed.

use std::sync::{Arc, OnceLock};

use super::device::Device;
use super::offload::accelerator;
use crate::error::Result;
use crate::runtime::{get_or_try, memory, ranks};

/// The host's memory, or that of a device.
#[derive(Clone)]
pub struct Place(pub(super) Option<Arc<dyn Device>>);

impl Place {
    pub const HOST: Self = Self(None);

    pub fn on(device: Arc<dyn Device>) -> Self {
        Self(Some(device))
    }

    /// The place for work of so many arithmetic operations that holds so many reals at a time.
    pub fn choose(operations: f64, reals: f64) -> Result<Self> {
        // The ranks of a job could not all start again if the device of one failed.
        let accelerator = accelerator().filter(|_| !ranks::is_in_job());
        accelerator.map_or(Ok(Self::HOST), |own| own.device_for(operations, reals).map(Self))
    }

    /// The place for more work on what is here. It never leaves a device.
    pub fn or_choose(self, operations: f64, reals: f64) -> Result<Self> {
        if self.is_host() { Self::choose(operations, reals) } else { Ok(self) }
    }

    pub fn is_host(&self) -> bool {
        self.0.is_none()
    }

    /// The reals that a computation may take here.
    pub fn room(&self) -> Result<f64> {
        self.0.as_ref().map_or_else(|| Ok(memory::available() / 8.0), |device| Ok(device.room()? as f64))
    }

    pub fn fits(&self, reals: f64) -> Result<bool> {
        Ok(if self.is_host() { memory::fits(reals) } else { reals <= self.room()? })
    }

    /// As [`memory::require`]. What is too much for a device is not refused, since it is then done again on the host.
    pub fn require(&self, reals: f64, what: &str, alternative: &str) -> Result<()> {
        if self.is_host() { memory::require(reals, what, alternative) } else { Ok(()) }
    }

    pub(super) fn is_lost(&self) -> bool {
        self.0.as_ref().is_some_and(|device| device.is_lost())
    }
}

/// Something that may hold matrices on a device.
pub trait Placed {
    /// Whether any of them is on one that must not be used.
    fn is_lost(&self) -> bool;
}

impl<T: Placed> Placed for Vec<T> {
    fn is_lost(&self) -> bool {
        self.iter().any(T::is_lost)
    }
}

/// A value that is made when it is first needed, and made again on the host if its device is lost. Whatever outlives a call
/// and may be on a device must be kept in one.
pub struct Remade<T> {
    first: OnceLock<T>,
    again: OnceLock<T>,
}

impl<T: Placed> Remade<T> {
    fn cell(&self) -> &OnceLock<T> {
        if self.first.get().is_some_and(T::is_lost) { &self.again } else { &self.first }
    }

    pub fn get(&self) -> Option<&T> {
        self.cell().get()
    }

    pub fn get_or_try(&self, make: impl FnOnce() -> Result<T>) -> Result<&T> {
        get_or_try(self.cell(), make)
    }
}

impl<T> Default for Remade<T> {
    fn default() -> Self {
        Self { first: OnceLock::new(), again: OnceLock::new() }
    }
}

impl<T> From<T> for Remade<T> {
    fn from(value: T) -> Self {
        Self { first: value.into(), again: OnceLock::new() }
    }
}
