//! Large dense operations whose operands are all on the host, such as those that a device cannot hold.
//!
//! Each operation copies its operands, which costs O(n²) beside its O(n³). A device hands back its result a panel of columns at a
//! time. If it fails on the way, the CPU does the other columns. What does not fit on it is cut in two, and each half is offered again.

use std::sync::{Arc, OnceLock};

use super::device::Device;
use super::row_map::Part;
use crate::error::Result;
use crate::linalg::matrix::{View, ViewMut};

/// What a device has done with an operation.
pub enum Outcome {
    /// It has finished this many leading columns, and left the others as they were. It is 0 if the device declined.
    Finished(usize),
    TooLarge,
}

pub trait Accelerator: Sync {
    /// The device that should hold so many reals for work of so many operations, if any should.
    fn device_for(&self, operations: f64, reals: f64) -> Result<Option<Arc<dyn Device>>>;
    /// Whether it would take so many operations.
    fn takes(&self, operations: f64) -> Result<bool>;
    /// sum += factor a b
    fn mul_add(&self, sum: ViewMut, factor: f64, factors: (View, View), part: Part) -> Result<Outcome>;
    /// b ← l⁻¹ b, or b ← l⁻ᵀ b.
    fn solve(&self, l: View, b: ViewMut, is_transposed: bool) -> Result<Outcome>;
    /// Overwrites the lower triangle with its Cholesky factor. It gives `None` if there is no such factor.
    fn factorise(&self, a: ViewMut) -> Result<Option<Outcome>>;
}

static ACCELERATOR: OnceLock<&'static dyn Accelerator> = OnceLock::new();

/// From now on, operations are offered to this device first.
pub fn install(accelerator: &'static dyn Accelerator) {
    ACCELERATOR.get_or_init(|| accelerator);
}

pub fn accelerator() -> Option<&'static dyn Accelerator> {
    ACCELERATOR.get().copied()
}
