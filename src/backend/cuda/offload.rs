//! The dense operations of `linalg` on matrices that are on the host, and the choice to keep matrices on the GPU instead.
//!
//! One operand stays on the device, and the others pass through it in panels of columns. A panel replaces what the
//! host has only after all of it has arrived, so a failure leaves whole columns either done or untouched.
//!
//! Threads do not take turns, since one that held a lock while it shared out a copy could wait for one that wants that lock.
//! If together they fill the GPU, that is a failure like any other.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use super::choice::{Cost, attempt};
use super::gpu::Gpu;
use crate::error::Result;
use crate::linalg::storage::device::{Block, Device};
use crate::linalg::storage::offload::{Accelerator, Outcome};
use crate::linalg::{Mapping, Part, ReborrowMut, View, ViewMut, add_mapped, pieces};
use crate::runtime::warn;

/// Below this many operations, even the device `cuda` leaves the work to the CPU.
const TRIVIAL: f64 = 2e4;
/// So it does with products with a few vectors, whose matrix the CPU reads faster than the bus does.
const LEAST_PER_COPY: f64 = 8.0;
/// The most doubles of a panel. The host holds one copy of it.
const PANEL: usize = 1 << 22;
/// The columns in which a triangle is copied.
const STRIP: usize = 256;

pub struct InPanels;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Needs {
    Blas,
    BlasAndSolver,
}

fn cost(operations: f64, copied: usize) -> Cost {
    Cost { operations, copied }
}

fn has_libraries(device: &Gpu, needs: Needs) -> Result<bool> {
    static HAS_WARNED: AtomicBool = AtomicBool::new(false);
    let missing = if !device.has_blas()? {
        "cuBLAS was not found, so matrix products and factors"
    } else if needs == Needs::BlasAndSolver && !device.libraries().has_solver()? {
        "cuSOLVER was not found, so factors partly"
    } else {
        return Ok(true);
    };
    if !HAS_WARNED.swap(true, Ordering::Relaxed) {
        warn(format!("{missing} stay on the CPU; `egp doc clusters.md` says how to install it"));
    }
    Ok(false)
}

/// As [`attempt`], for an operation of the libraries. `work` also gets the doubles that fit on the GPU.
fn offer<T>(cost: Cost, needs: Needs, work: impl FnOnce(&Gpu, usize) -> Result<Option<T>>) -> Result<Option<T>> {
    if cost.operations < TRIVIAL.max(LEAST_PER_COPY * cost.copied as f64) {
        return Ok(None);
    }
    attempt(cost, |device| if has_libraries(device, needs)? { work(device, device.room()?) } else { Ok(None) })
}

/// Offers an operation that keeps `held` doubles on the device, and has panels of `height` rows. `work` gets the
/// width of a panel, and counts the columns that it has finished.
fn in_panels(
    cost: Cost,
    needs: Needs,
    (held, height): (usize, usize),
    work: impl FnOnce(&Gpu, usize, &mut usize) -> Result<()>,
) -> Result<Outcome> {
    let (mut done, mut is_too_large) = (0, false);
    offer(cost, needs, |device, room| {
        let room = room.saturating_sub(held);
        is_too_large = room < 16 * height;
        if is_too_large {
            Ok(None)
        } else {
            work(device, (PANEL / height).max(16).min(room / height), &mut done).map(Some)
        }
    })?;
    Ok(if is_too_large { Outcome::TooLarge } else { Outcome::Finished(done) })
}

impl Accelerator for InPanels {
    fn device_for(&self, operations: f64, reals: f64) -> Result<Option<Arc<dyn Device>>> {
        offer(cost(operations, 0), Needs::BlasAndSolver, |gpu, room| {
            Ok((reals <= room as f64 && !gpu.is_lost()).then(|| Arc::new(gpu.clone()) as Arc<dyn Device>))
        })
    }

    fn takes(&self, operations: f64) -> Result<bool> {
        Ok(offer(cost(operations, 0), Needs::Blas, |_, _| Ok(Some(())))?.is_some())
    }

    fn mul_add(&self, mut sum: ViewMut, factor: f64, (a, b): (View, View), part: Part) -> Result<Outcome> {
        let ((m, n), k) = (sum.shape(), a.ncols());
        let strides = |view: View| (view.as_ptr(), view.shape(), view.row_stride(), view.col_stride());
        let is_square_of_a = strides(a) == strides(b.transpose());
        let entries = if part == Part::Lower { m * n / 2 } else { m * n };
        let copied = m * k + entries + if is_square_of_a { 0 } else { k * n };
        in_panels(cost(2.0 * entries as f64 * k as f64, copied), Needs::Blas, (m * k, m + k), |device, width, done| {
            let a = device.upload_as_is(a)?;
            for cols in pieces(n, if part == Part::Lower { width.min(2 * STRIP) } else { width }) {
                let rows = if part == Part::Lower { cols.start..m } else { 0..m };
                let own = (!is_square_of_a).then(|| device.upload_as_is(b.get(.., cols.clone()))).transpose()?;
                let b = own.as_ref().map_or_else(|| a.all().t().get(0..k, cols.clone()), Block::all);
                let panel = device.zeros(rows.len(), cols.len())?;
                device.mul_add(panel.all(), factor, (a.all().get(rows.clone(), 0..k), b), Part::Whole)?;
                let (own, product) = (sum.rb_mut().get_mut(rows, cols.clone()), panel.all().fetch()?);
                add_mapped(own, Mapping { part, ..Mapping::ADD }, product.view())?;
                *done = cols.end;
            }
            Ok(())
        })
    }

    fn solve(&self, l: View, mut b: ViewMut, is_transposed: bool) -> Result<Outcome> {
        let (n, count) = b.shape();
        in_panels(
            cost((n * n) as f64 * count as f64, n * n / 2 + 2 * n * count),
            Needs::Blas,
            (n * n, n),
            |device, width, done| {
                let l = device.upload_part(l, Part::Lower)?;
                for cols in pieces(count, width) {
                    let mut own = b.rb_mut().get_mut(.., cols.clone());
                    let panel = device.upload_as_is(own.as_ref())?;
                    device.solve(l.all(), panel.all(), is_transposed)?;
                    own.copy_from(panel.all().fetch()?.view());
                    *done = cols.end;
                }
                Ok(())
            },
        )
    }

    fn factorise(&self, mut a: ViewMut) -> Result<Option<Outcome>> {
        let (n, mut is_definite) = (a.nrows(), true);
        let outcome = in_panels(
            cost((n as f64).powi(3) / 3.0, n * n),
            Needs::BlasAndSolver,
            (n * n, n),
            |device, width, done| {
                let block = device.upload_part(a.as_ref(), Part::Lower)?;
                is_definite = device.factorise(block.all())?;
                if is_definite {
                    for cols in pieces(n, width.min(STRIP)) {
                        let mut own = a.rb_mut().get_mut(cols.start.., cols.clone());
                        own.copy_from(block.all().get(cols.start..n, cols.clone()).fetch()?.view());
                        *done = cols.end;
                    }
                }
                Ok(())
            },
        )?;
        Ok(is_definite.then_some(outcome))
    }
}
