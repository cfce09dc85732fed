//! The dense operations of `linalg`, through cuBLAS and cuSOLVER.
//!
//! One operand stays on the device, and the others pass through it in panels of columns. A panel replaces what the
//! host has only after all of it has arrived, so a failure leaves whole columns either done or untouched.

use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};

use super::choice::{Cost, attempt};
use super::device::{Block, Device, Region};
use super::driver::Limits;
use crate::error::Result;
use crate::linalg::offload::{Accelerator, GrowingFactor, Outcome, Part};
use crate::linalg::{Matrix, ReborrowMut, View, ViewMut, add_scaled, pieces};
use crate::runtime::{lock, warn};

/// Below this many operations, even the device `cuda` leaves the work to the CPU.
const TRIVIAL: f64 = 2e4;
/// So it does with products with a few vectors, whose matrix the CPU reads faster than the bus does.
const LEAST_PER_COPY: f64 = 8.0;
/// The most doubles of a panel. The host holds one copy of it.
const PANEL: usize = 1 << 22;
/// The columns in which a triangle is copied.
const STRIP: usize = 256;

/// Operations take turns, since each counts on all the free memory.
static TURN: Mutex<()> = Mutex::new(());

pub struct Dense;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Needs {
    Blas,
    BlasAndSolver,
}

fn cost(operations: f64, copied: usize) -> Cost {
    Cost { operations, copied }
}

fn has_libraries(device: &Device, needs: Needs) -> Result<bool> {
    static HAS_WARNED: AtomicBool = AtomicBool::new(false);
    let missing = if !device.has_blas()? {
        "cuBLAS was not found, so matrix products and factors"
    } else if needs == Needs::BlasAndSolver && !device.has_solver()? {
        "cuSOLVER was not found, so factors partly"
    } else {
        return Ok(true);
    };
    if !HAS_WARNED.swap(true, Ordering::Relaxed) {
        warn(format!("{missing} stay on the CPU; `egp doc clusters.md` says how to install it"));
    }
    Ok(false)
}

/// As [`attempt`], for an operation of the libraries.
fn offer<T>(cost: Cost, needs: Needs, work: impl FnOnce(&Device, Limits) -> Result<Option<T>>) -> Result<Option<T>> {
    if cost.operations < TRIVIAL.max(LEAST_PER_COPY * cost.copied as f64) {
        return Ok(None);
    }
    attempt(cost, |device| {
        let _turn = lock(&TURN);
        if has_libraries(device, needs)? { work(device, device.0.limits()?) } else { Ok(None) }
    })
}

/// Offers an operation that keeps `held` doubles on the device, and has panels of `height` rows. `work` gets the
/// width of a panel, and counts the columns that it has finished.
fn in_panels(
    cost: Cost,
    needs: Needs,
    (held, height): (usize, usize),
    work: impl FnOnce(&Device, usize, &mut usize) -> Result<()>,
) -> Result<Outcome> {
    let (mut done, mut is_too_large) = (0, false);
    offer(cost, needs, |device, limits| {
        let room = limits.reals.saturating_sub(held);
        is_too_large = room < 16 * height;
        if is_too_large {
            Ok(None)
        } else {
            work(device, (PANEL / height).max(16).min(room / height), &mut done).map(Some)
        }
    })?;
    Ok(if is_too_large { Outcome::TooLarge } else { Outcome::Finished(done) })
}

/// A copy of the lower triangle. What stands above it is unspecified.
fn upload_lower(device: &Device, l: View) -> Result<Block> {
    let (n, block) = (l.nrows(), device.empty(l.nrows(), l.nrows())?);
    for cols in pieces(n, STRIP) {
        device.write(block.all().get(cols.start..n, cols.clone()), l.get(cols.start.., cols))?;
    }
    Ok(block)
}

/// sum += more, or only on and below the diagonal.
fn add(mut sum: ViewMut, more: View, part: Part) {
    for j in 0..sum.ncols() {
        let first = if part == Part::Lower { j } else { 0 };
        let (mut sum, more) = (sum.rb_mut().get_mut(first.., j), more.get(first.., j));
        match (sum.rb_mut().try_as_col_major_mut(), more.try_as_col_major()) {
            (Some(sum), Some(more)) => add_scaled(sum.as_slice_mut(), 1.0, more.as_slice()),
            _ => sum.iter_mut().zip(more.iter()).for_each(|(sum, more)| *sum += more),
        }
    }
}

/// The right-looking blocked factorisation, in steps between which an interrupt is noticed.
fn factorise_there(device: &Device, a: Region, limits: Limits) -> Result<bool> {
    let n = a.rows;
    for cols in pieces(n, ((limits.operations / (n * n) as f64) as usize).clamp(256, 2048)) {
        let (corner, below) = (a.get(cols.clone(), cols.clone()), a.get(cols.end..n, cols.clone()));
        if !device.cholesky(corner)? {
            return Ok(false);
        }
        if cols.end < n {
            device.solve(corner, below.t(), false)?;
            device.subtract_square(below, a.get(cols.end..n, cols.end..n))?;
        }
    }
    Ok(true)
}

impl Accelerator for Dense {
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
                let panel = device.empty(rows.len(), cols.len())?;
                device.gemm(factor, (a.all().get(rows.clone(), 0..k), b), 0.0, panel.all())?;
                device.fetch(panel.all(), |product| add(sum.rb_mut().get_mut(rows, cols.clone()), product, part))?;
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
                let l = upload_lower(device, l)?;
                for cols in pieces(count, width) {
                    let mut own = b.rb_mut().get_mut(.., cols.clone());
                    let panel = device.upload_as_is(own.as_ref())?;
                    device.solve(l.all(), panel.all(), is_transposed)?;
                    device.fetch(panel.all(), |solved| own.copy_from(solved))?;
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
                let (limits, block) = (device.0.limits()?, upload_lower(device, a.as_ref())?);
                is_definite = factorise_there(device, block.all(), limits)?;
                if is_definite {
                    for cols in pieces(n, width.min(STRIP)) {
                        let mut own = a.rb_mut().get_mut(cols.start.., cols.clone());
                        device.fetch(block.all().get(cols.start..n, cols.clone()), |factor| own.copy_from(factor))?;
                        *done = cols.end;
                    }
                }
                Ok(())
            },
        )?;
        Ok(is_definite.then_some(outcome))
    }

    fn invert(&self, l: View, mut inverse: ViewMut) -> Result<Outcome> {
        let n = l.nrows();
        in_panels(cost(2.0 * (n as f64).powi(3) / 3.0, n * n), Needs::Blas, (n * n, n), |device, width, done| {
            let l = upload_lower(device, l)?;
            for cols in pieces(n, width.min(2 * STRIP)) {
                let (rest, width) = (cols.start..n, cols.len());
                let (l, panel) = (l.all().get(rest.clone(), rest.clone()), device.zeros(rest.len(), width)?);
                device.write(panel.all().get(0..width, 0..width), Matrix::identity(width).view())?;
                device.solve(l, panel.all(), false)?;
                device.solve(l, panel.all(), true)?;
                device.read(panel.all(), inverse.rb_mut().get_mut(rest, cols.clone()))?;
                *done = cols.end;
            }
            Ok(())
        })
    }

    fn triangularise(&self, a: View) -> Result<Option<Matrix>> {
        let (m, n) = a.shape();
        offer(cost(2.0 * (m * n) as f64 * n as f64, m * n + n * n), Needs::BlasAndSolver, |device, limits| {
            // The workspace is taken to be no larger than the matrix.
            if 2 * m * n > limits.reals {
                return Ok(None);
            }
            let (block, mut triangle) = (device.upload(a)?, Matrix::zeros(m.min(n), n));
            device.qr(block.all())?;
            device.read(block.all().get(0..m.min(n), 0..n), triangle.view_mut())?;
            Ok(Some(triangle))
        })
    }

    fn growing_factor(&self, most: usize) -> Box<dyn GrowingFactor> {
        Box::new(Growing { width: most.clamp(1, STRIP), strips: Vec::new(), sent: 0 })
    }
}

/// The columns of a factor, in strips that are allocated as it grows.
struct Growing {
    width: usize,
    strips: Vec<Block>,
    /// The number of columns that are on the device.
    sent: usize,
}

impl Growing {
    fn catch_up(&mut self, device: &Device, l: View) -> Result<()> {
        while self.sent < l.ncols() {
            let (strip, first) = (self.sent / self.width, self.sent % self.width);
            if strip == self.strips.len() {
                self.strips.push(device.empty(l.nrows(), self.width)?);
            }
            let count = (self.width - first).min(l.ncols() - self.sent);
            let to = self.strips[strip].all().get(0..l.nrows(), first..first + count);
            device.write(to, l.get(.., self.sent..self.sent + count))?;
            self.sent += count;
        }
        Ok(())
    }
}

impl GrowingFactor for Growing {
    fn eliminate(&mut self, l: View, columns: View, known: View, triangle: View) -> Result<Option<Matrix>> {
        let ((n, rank), new) = (l.shape(), columns.ncols());
        // Once the factor is there, a narrow round belongs there as much as a wide one.
        let operations = (n * new.max(if self.sent > 0 { STRIP } else { 0 })) as f64 * (2 * rank + new) as f64;
        let eliminated = offer(cost(operations, 3 * n * new), Needs::Blas, |device, limits| {
            let missing = rank.div_ceil(self.width) - self.strips.len();
            if n * (missing * self.width + new) + new * (rank + new) > limits.reals {
                return Ok(None);
            }
            self.catch_up(device, l)?;
            let (block, known, triangle) = (device.upload(columns)?, device.upload(known)?, device.upload(triangle)?);
            for (strip, cols) in self.strips.iter().zip(pieces(rank, self.width)) {
                let factors = (strip.all().get(0..n, 0..cols.len()), known.all().get(0..new, cols).t());
                device.gemm(-1.0, factors, 1.0, block.all())?;
            }
            device.solve(triangle.all(), block.all().t(), false)?;
            device.download(&block).map(Some)
        })?;
        if eliminated.is_none() {
            (self.strips, self.sent) = (Vec::new(), 0);
        }
        Ok(eliminated)
    }
}
