//! Large dense operations on another device, such as a GPU.
//!
//! The matrices stay in the host's memory, and each operation copies its operands, which costs O(n²) beside its O(n³).
//! A device hands back its result a panel of columns at a time. If it fails on the way, the CPU does the other columns.
//! What does not fit on it is cut in two, and each half is offered again.

use std::sync::OnceLock;

use faer::reborrow::{Reborrow, ReborrowMut};

use super::{Matrix, View, ViewMut};
use crate::error::Result;

/// Which entries of a product are wanted.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Part {
    Whole,
    /// Those on and below the diagonal of a square.
    Lower,
}

/// What a device has done with an operation.
pub enum Outcome {
    /// It has finished this many leading columns, and left the others as they were. It is 0 if the device declined.
    Finished(usize),
    TooLarge,
}

pub trait Accelerator: Sync {
    /// sum += factor a b
    fn mul_add(&self, sum: ViewMut, factor: f64, factors: (View, View), part: Part) -> Result<Outcome>;
    /// b ← l⁻¹ b, or b ← l⁻ᵀ b.
    fn solve(&self, l: View, b: ViewMut, is_transposed: bool) -> Result<Outcome>;
    /// Overwrites the lower triangle with its Cholesky factor. It gives `None` if there is no such factor.
    fn factorise(&self, a: ViewMut) -> Result<Option<Outcome>>;
    /// Writes the lower triangle of (l lᵀ)⁻¹.
    fn invert(&self, l: View, inverse: ViewMut) -> Result<Outcome>;
    /// R of the QR factorisation, with anything below its diagonal, unless the device declines.
    fn triangularise(&self, a: View) -> Result<Option<Matrix>>;
    /// A place for a factor that will have at most this many columns.
    fn growing_factor(&self, most: usize) -> Box<dyn GrowingFactor>;
}

/// A device's copy of a tall matrix that only gains columns, so that each of them is sent once.
pub trait GrowingFactor {
    /// (columns − l knownᵀ) triangle⁻ᵀ, unless the device declines.
    fn eliminate(&mut self, l: View, columns: View, known: View, triangle: View) -> Result<Option<Matrix>>;
}

static ACCELERATOR: OnceLock<&'static dyn Accelerator> = OnceLock::new();

/// From now on, operations are offered to this device first.
pub fn install(accelerator: &'static dyn Accelerator) {
    ACCELERATOR.get_or_init(|| accelerator);
}

pub(super) fn accelerator() -> Option<&'static dyn Accelerator> {
    ACCELERATOR.get().copied()
}

/// Offers a product to the device, and gives the number of leading columns that are done.
pub(super) fn mul_add(mut sum: ViewMut, factor: f64, (a, b): (View, View), part: Part) -> Result<usize> {
    let Some(device) = accelerator() else { return Ok(0) };
    if let Outcome::Finished(columns) = device.mul_add(sum.rb_mut(), factor, (a, b), part)? {
        return Ok(columns);
    }
    let all = sum.ncols();
    let same_kind = if part == Part::Lower { super::mul_add_lower } else { super::mul_add };
    if a.ncols() >= a.nrows() {
        let ((a_first, a_second), (b_first, b_second)) = (a.split_at_col(a.ncols() / 2), b.split_at_row(a.ncols() / 2));
        same_kind(sum.rb_mut(), factor, a_first, b_first)?;
        same_kind(sum, factor, a_second, b_second)?;
    } else {
        let half = a.nrows() / 2;
        let left = if part == Part::Lower { half } else { all };
        let (top_left, _, bottom_left, bottom_right) = sum.split_at_mut(half, left);
        let ((a_top, a_bottom), (b_left, b_right)) = (a.split_at_row(half), b.split_at_col(left));
        same_kind(top_left, factor, a_top, b_left)?;
        super::mul_add(bottom_left, factor, a_bottom, b_left)?;
        same_kind(bottom_right, factor, a_bottom, b_right)?;
    }
    Ok(all)
}

/// Offers a triangular solve to the device, and gives the number of leading columns that are done.
pub(super) fn solve(l: View, mut b: ViewMut, is_transposed: bool) -> Result<usize> {
    let Some(device) = accelerator() else { return Ok(0) };
    if let Outcome::Finished(columns) = device.solve(l, b.rb_mut(), is_transposed)? {
        return Ok(columns);
    }
    let (half, all) = (l.nrows() / 2, b.ncols());
    let ((first, _, below, second), (mut top, mut bottom)) = (l.split_at(half, half), b.split_at_row_mut(half));
    if is_transposed {
        super::solve_transposed(second, bottom.rb_mut())?;
        super::mul_add(top.rb_mut(), -1.0, below.transpose(), bottom.rb())?;
        super::solve_transposed(first, top)?;
    } else {
        super::solve_lower(first, top.rb_mut())?;
        super::mul_add(bottom.rb_mut(), -1.0, below, top.rb())?;
        super::solve_lower(second, bottom)?;
    }
    Ok(all)
}
