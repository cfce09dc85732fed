//! The Cholesky factorisation A + jitter I = L Lᵀ.

use faer::Par;
use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::llt::factor::{cholesky_in_place, cholesky_in_place_scratch};
use faer::reborrow::{Reborrow, ReborrowMut};
use rayon::prelude::*;

use super::dense::{mul_add_lower_serial, solve_lower_serial, solve_transposed_serial};
use super::offload::{Outcome, accelerator};
use super::{Matrix, View, ViewMut, mul_add_lower, solve_lower, solve_transposed};
use crate::error::{Error, Result};
use crate::runtime::check_interrupt;
use crate::runtime::ranks::Team;

/// The columns that are factorised together.
const PANEL: usize = 256;
const INVERSE_PANEL: usize = 96;
/// A factor that does not fit on a device is sent there anew for each panel of its inverse, so those are wide.
const WIDE_PANEL: usize = 2048;
/// Jitter is tried in steps of ten between these shares of the scale.
const JITTER_EXPONENTS: std::ops::RangeInclusive<i32> = -15..=-6;

#[derive(Clone, Debug)]
pub struct Cholesky {
    l: Matrix,
    jitter: f64,
}

impl Cholesky {
    /// Takes a lower triangular matrix with a non-zero diagonal as the factor.
    pub fn from_factor(l: Matrix) -> Self {
        Self { l, jitter: 0.0 }
    }

    /// Takes a lower triangular matrix as the factor of a matrix that was given this jitter.
    pub fn from_jittered_factor(l: Matrix, jitter: f64) -> Self {
        Self { l, jitter }
    }

    /// Factorises the lower triangle of `a`, or gives `None` if it is not positive definite.
    pub fn attempt(mut a: Matrix) -> Result<Option<Self>> {
        let diagonal = a.diagonal();
        let sound = factorise(a.view_mut())? && pivots_are_sound(&a, &diagonal);
        Ok(sound.then(|| Self::from_factor(a)))
    }

    /// Factorises the lower triangle of `build()` with the least jitter that works. `scale` is the
    /// size of the numbers that the matrix was computed from, which sets its rounding error.
    pub fn with_jitter(scale: f64, build: impl Fn() -> Result<Matrix>) -> Result<Self> {
        for jitter in std::iter::once(0.0).chain(JITTER_EXPONENTS.map(|e| scale * 10f64.powi(e))) {
            let mut a = build()?;
            a.add_diagonal(|_| jitter);
            if let Some(factor) = Self::attempt(a)? {
                return Ok(Self { jitter, ..factor });
            }
        }
        Err(Error::numerical(
            "the covariance matrix is not positive definite, even with a jitter of 1e-6 of the variance; \
             check_kernel(k, x) tells whether the kernel is valid",
        ))
    }

    /// The factor of [A B; Bᵀ C], or `None` if that needs more jitter than A did.
    pub fn extended(&self, b: Matrix, mut c: Matrix) -> Result<Option<Self>> {
        let (n, below) = (self.size(), self.whiten(b)?);
        let diagonal = c.diagonal();
        c.add_diagonal(|_| self.jitter);
        mul_add_lower(c.view_mut(), -1.0, below.t(), below.view())?;
        if !(factorise(c.view_mut())? && pivots_are_sound(&c, &diagonal)) {
            return Ok(None);
        }
        let mut l = Matrix::zeros(n + c.rows(), n + c.rows());
        let (mut top_left, _, mut bottom_left, mut bottom_right) = l.view_mut().split_at_mut(n, n);
        top_left.copy_from_triangular_lower(self.l());
        bottom_left.copy_from(below.t());
        bottom_right.copy_from(c.view());
        Ok(Some(Self { l, jitter: self.jitter }))
    }

    /// Drops as many rows and columns of A as `corner` has, from `first` on, and appends others, in O(n²).
    /// `whitened` is L⁻¹ times their covariances with all the old rows, and `corner` is the factor of
    /// their own covariance given the rows that stay.
    pub fn replace(&mut self, first: usize, mut whitened: Matrix, corner: &Self) {
        let (n, b) = (self.size(), corner.size());
        for size in (n - b + 1..=n).rev() {
            (0..size).for_each(|j| self.l.col_mut(j).copy_within(j.max(first + 1)..size, j.max(first + 1) - 1));
            // Rotations of neighbouring columns clear what now stands above the diagonal.
            for j in first..size - 1 {
                let (own, next) = self.l.data_mut()[j * n..].split_at_mut(n);
                let length = own[j].hypot(next[j]);
                let (cos, sin) = (own[j] / length, next[j] / length);
                let turn = |a: f64, b: f64| (cos * a + sin * b, cos * b - sin * a);
                own[j..size - 1].iter_mut().zip(&mut next[j..]).for_each(|(a, b)| (*a, *b) = turn(*a, *b));
                (0..b).for_each(|c| {
                    (whitened[(j, c)], whitened[(j + 1, c)]) = turn(whitened[(j, c)], whitened[(j + 1, c)])
                });
            }
        }
        let (mut left, mut right) = self.l.view_mut().get_mut(n - b.., ..).split_at_col_mut(n - b);
        left.copy_from(whitened.t().get(.., ..n - b));
        right.copy_from(corner.l());
    }

    /// The factor that the team's first member has found, since the others' may differ by rounding.
    pub fn of_first(mut self, team: Team) -> Result<Self> {
        team.copy_from_first(self.l.data_mut())?;
        team.copy_from_first(std::slice::from_mut(&mut self.jitter)).map(|()| self)
    }

    /// The factor. What stands above its diagonal is unspecified.
    pub fn l(&self) -> View<'_> {
        self.l.view()
    }

    /// The factor, with zeros above its diagonal.
    pub fn triangle(&self) -> Matrix {
        Matrix::from_fn(self.size(), self.size(), |i, j| if i >= j { self.l[(i, j)] } else { 0.0 })
    }

    /// The factor of the matrix times `scale`.
    pub fn scaled(mut self, scale: f64) -> Self {
        for j in 0..self.size() {
            self.l.col_mut(j)[j..].iter_mut().for_each(|entry| *entry *= scale.sqrt());
        }
        Self { jitter: scale * self.jitter, ..self }
    }

    /// The matrix whose lower triangle is the factor.
    pub(super) fn into_matrix(self) -> Matrix {
        self.l
    }

    pub fn size(&self) -> usize {
        self.l.rows()
    }

    pub fn jitter(&self) -> f64 {
        self.jitter
    }

    pub fn log_det(&self) -> f64 {
        2.0 * self.l.diagonal().iter().map(|d| d.abs().ln()).sum::<f64>()
    }

    /// L⁻¹ b
    pub fn whiten(&self, mut b: Matrix) -> Result<Matrix> {
        solve_lower(self.l(), b.view_mut())?;
        Ok(b)
    }

    /// L⁻ᵀ b
    pub fn back(&self, mut b: Matrix) -> Result<Matrix> {
        solve_transposed(self.l(), b.view_mut())?;
        Ok(b)
    }

    /// A⁻¹ b
    pub fn solve(&self, b: Matrix) -> Result<Matrix> {
        self.back(self.whiten(b)?)
    }

    /// The lower triangle of A⁻¹, in 2 n³ / 3 operations.
    ///
    /// From column j on, it is the inverse of L[j.., j..] L[j.., j..]ᵀ, so panels are independent.
    pub fn inverse_lower(&self) -> Result<Matrix> {
        let n = self.size();
        let mut inverse = Matrix::zeros(n, n);
        match accelerator().map(|device| device.invert(self.l(), inverse.view_mut())).transpose()? {
            Some(Outcome::Finished(columns)) if columns == n => return Ok(inverse),
            Some(Outcome::TooLarge) => return self.inverse_by_panels(&(0..n).collect::<Vec<_>>(), WIDE_PANEL),
            // A device that has failed may have written anywhere in it.
            Some(_) => inverse = Matrix::zeros(n, n),
            None => {}
        }
        let panels: Vec<_> = inverse.view_mut().par_col_chunks_mut(INVERSE_PANEL).collect();
        // Handing the panels out in order gives the longest to the threads first.
        panels.into_iter().enumerate().par_bridge().try_for_each(|(k, panel)| {
            let first = k * INVERSE_PANEL;
            let (l, mut panel) = (self.l().get(first.., first..), panel.get_mut(first.., ..));
            panel.rb_mut().diagonal_mut().fill(1.0);
            solve_lower_serial(l, panel.rb_mut())?;
            solve_transposed_serial(l, panel)
        })?;
        Ok(inverse)
    }

    /// The lower triangle of A⁻¹[rows, rows], for rows in rising order. Time and memory fall with their number.
    pub fn inverse_lower_at(&self, rows: &[usize]) -> Result<Matrix> {
        if rows.len() == self.size() { self.inverse_lower() } else { self.inverse_by_panels(rows, 2 * PANEL) }
    }

    /// The same, from solves for `width` columns at a time, which a device may do.
    fn inverse_by_panels(&self, rows: &[usize], width: usize) -> Result<Matrix> {
        let mut inverse = Matrix::zeros(rows.len(), rows.len());
        for cols in super::pieces(rows.len(), width) {
            let first = rows[cols.start];
            let l = self.l().get(first.., first..);
            let mut panel = Matrix::from_fn(l.nrows(), cols.len(), |i, j| f64::from(first + i == rows[cols.start + j]));
            solve_lower(l, panel.view_mut())?;
            solve_transposed(l, panel.view_mut())?;
            for (j, col) in cols.enumerate() {
                (col..rows.len()).for_each(|i| inverse[(i, col)] = panel[(rows[i] - first, j)]);
            }
        }
        Ok(inverse)
    }

    pub fn inverse(&self) -> Result<Matrix> {
        let mut inverse = self.inverse_lower()?;
        inverse.mirror_lower();
        Ok(inverse)
    }
}

/// A pivot at the rounding level of its entry has no correct digit, whatever its sign.
fn pivots_are_sound(l: &Matrix, diagonal: &[f64]) -> bool {
    diagonal.iter().enumerate().all(|(i, d)| l[(i, i)].powi(2) > 2.0 * f64::EPSILON * d)
}

/// Overwrites the lower triangle with its factor.
fn factorise(mut a: ViewMut) -> Result<bool> {
    let Some(device) = accelerator() else { return factorise_on_cpu(a) };
    let done = match device.factorise(a.rb_mut())? {
        None => return Ok(false),
        Some(Outcome::Finished(0)) => return factorise_on_cpu(a),
        Some(Outcome::Finished(columns)) => columns,
        Some(Outcome::TooLarge) => {
            let half = a.nrows() / 2;
            let (mut first, _, below, _) = a.rb_mut().split_at_mut(half, half);
            if !factorise(first.rb_mut())? {
                return Ok(false);
            }
            solve_lower(first.rb(), below.transpose_mut())?;
            half
        }
    };
    let (_, _, below, mut rest) = a.split_at_mut(done, done);
    mul_add_lower(rest.rb_mut(), -1.0, below.rb(), below.rb().transpose())?;
    factorise(rest)
}

/// Each finished panel updates the later ones, which are tasks of their own. The first of them is then factorised while the
/// others are still being updated, so that no thread waits for it. This is called look-ahead.
fn factorise_on_cpu(mut a: ViewMut) -> Result<bool> {
    let n = a.nrows();
    if !factorise_panel(a.rb_mut().get_mut(.., ..PANEL.min(n)))? {
        return Ok(false);
    }
    for cols in super::pieces(n, PANEL) {
        let (finished, rest) = a.rb_mut().get_mut(cols.end.., cols.start..).split_at_col_mut(cols.len());
        let (finished, panels) = (finished.rb(), rest.par_col_chunks_mut(PANEL).collect::<Vec<_>>());
        let are_definite = panels.into_iter().enumerate().par_bridge().map(|(k, panel)| {
            check_interrupt()?;
            let (left, mut panel) = (finished.get(k * PANEL.., ..), panel.get_mut(k * PANEL.., ..));
            let right = Matrix::copy_of(left.get(..panel.ncols(), ..).transpose());
            mul_add_lower_serial(panel.rb_mut(), -1.0, left, right.view());
            if k == 0 { factorise_panel(panel) } else { Ok(true) }
        });
        if !are_definite.try_reduce(|| true, |a, b| Ok(a && b))? {
            return Ok(false);
        }
    }
    Ok(true)
}

/// Factorises the square at the top of a panel, and solves for the rows below it.
fn factorise_panel(panel: ViewMut) -> Result<bool> {
    let width = panel.ncols();
    let (mut top, below) = panel.split_at_row_mut(width);
    let mut scratch = MemBuffer::new(cholesky_in_place_scratch::<f64>(width, Par::Seq, Default::default()));
    let stack = MemStack::new(&mut scratch);
    if cholesky_in_place(top.rb_mut(), Default::default(), Par::Seq, stack, Default::default()).is_err() {
        return Ok(false);
    }
    solve_lower(top.rb(), below.transpose_mut()).map(|()| true)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::pivoted::Entries;
    use crate::linalg::solve;

    #[test]
    fn a_matrix_that_is_indefinite_in_any_panel_is_refused() {
        let a = Matrix::from_fn(600, 600, |i, j| (-0.1 * i.abs_diff(j) as f64).exp());
        let l = Cholesky::attempt(a.clone()).unwrap().unwrap().triangle();
        assert!(crate::linalg::outer(l.view()).unwrap().minus(&a).max_abs() < 1e-14);
        for row in [0, PANEL - 1, PANEL, 599] {
            let mut indefinite = a.clone();
            indefinite[(row, row)] = -1.0;
            assert!(Cholesky::attempt(indefinite).unwrap().is_none());
        }
    }

    #[test]
    fn some_rows_of_the_inverse_are_those_of_the_whole() {
        let a = Matrix::from_fn(900, 900, |i, j| (-0.1 * i.abs_diff(j) as f64).exp());
        let rows: Vec<usize> = (0..900).filter(|row| row % 3 != 0).collect();
        let mut found = Cholesky::attempt(a.clone()).unwrap().unwrap().inverse_lower_at(&rows).unwrap();
        found.mirror_lower();
        let whole = solve(a.view(), Matrix::identity(900).view()).unwrap();
        assert!(found.minus(&whole.principal(&rows).unwrap()).max_abs() < 1e-9);
    }
}
