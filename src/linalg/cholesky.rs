//! The Cholesky factorisation A + jitter I = L Lᵀ.

use faer::Par;
use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::llt::factor::{cholesky_in_place, cholesky_in_place_scratch};
use faer::reborrow::{Reborrow, ReborrowMut};
use rayon::prelude::*;

use super::dense::{mul_add_lower_serial, solve_lower_serial, solve_transposed_serial};
use super::storage::offload::{Outcome, accelerator};
use super::storage::{Buffer, Mapping, Place, Placed, RowMap, Slice, SliceMut, Stored, add_mapped};
use super::{Matrix, ViewMut, mul_add_lower, pieces, solve_lower, solve_transposed};
use crate::error::{Error, Result};
use crate::runtime::check_interrupt;
use crate::runtime::ranks::Team;

/// The columns that are factorised together.
const PANEL: usize = 256;
const INVERSE_PANEL: usize = 96;
/// A device solves for so many columns of an inverse at a time. A factor that does not fit there is sent anew for each panel.
const WIDE_PANEL: usize = 2048;
/// Jitter is tried in steps of ten between these shares of the scale.
const JITTER_EXPONENTS: std::ops::RangeInclusive<i32> = -15..=-6;

/// The factor is where its matrix was.
pub struct Cholesky {
    l: Buffer,
    diagonal: Vec<f64>,
    jitter: f64,
}

impl Placed for Cholesky {
    fn is_lost(&self) -> bool {
        self.l.is_lost()
    }
}

impl Cholesky {
    /// Takes a lower triangular matrix with a non-zero diagonal as the factor.
    pub fn from_factor(l: Matrix) -> Self {
        Self::from_jittered_factor(l, 0.0)
    }

    /// Takes a lower triangular matrix as the factor of a matrix that was given this jitter.
    pub fn from_jittered_factor(l: Matrix, jitter: f64) -> Self {
        Self { diagonal: l.diagonal(), l: l.into(), jitter }
    }

    /// As [`Self::from_factor`], at any place.
    pub fn from_buffer(l: Buffer) -> Result<Self> {
        Ok(Self { diagonal: l.diagonal()?, l, jitter: 0.0 })
    }

    /// Factorises the lower triangle of `a`, or gives `None` if it is not positive definite.
    pub fn attempt(a: impl Stored) -> Result<Option<Self>> {
        let a = a.into();
        Self::of_remainder(&a.diagonal()?, a)
    }

    /// The same for what is left of a matrix with this diagonal. A pivot at the rounding level of its entry there has no
    /// correct digit, whatever its sign.
    fn of_remainder(diagonal: &[f64], mut a: Buffer) -> Result<Option<Self>> {
        let is_definite = match a.view_mut() {
            SliceMut::Host(a) => factorise(a)?,
            SliceMut::Device(a) => a.device().factorise(a)?,
        };
        let is_sound = |(pivot, entry): (&f64, &f64)| pivot.powi(2) > 2.0 * f64::EPSILON * entry;
        let factor = is_definite.then(|| Self::from_buffer(a)).transpose()?;
        Ok(factor.filter(|factor| factor.diagonal.iter().zip(diagonal).all(is_sound)))
    }

    /// Factorises the lower triangle of `build()` with the least jitter that works. `scale` is the
    /// size of the numbers that the matrix was computed from, which sets its rounding error.
    pub fn with_jitter<M: Stored>(scale: f64, build: impl Fn() -> Result<M>) -> Result<Self> {
        for jitter in std::iter::once(0.0).chain(JITTER_EXPONENTS.map(|e| scale * 10f64.powi(e))) {
            let mut a: Buffer = build()?.into();
            if jitter > 0.0 {
                a.add_diagonal(|_| jitter)?;
            }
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
    pub fn extended(&self, b: Buffer, mut c: Buffer) -> Result<Option<Self>> {
        let (n, below, diagonal) = (self.size(), self.whiten(b)?, c.diagonal()?);
        c.add_diagonal(|_| self.jitter)?;
        mul_add_lower(c.view_mut(), -1.0, below.t(), below.view())?;
        let Some(corner) = Self::of_remainder(&diagonal, c)? else { return Ok(None) };
        let mut l = Buffer::zeros(&self.place(), n + corner.size(), n + corner.size())?;
        add_mapped(l.view_mut().get_mut(..n, ..n), Mapping::COPY_LOWER, self.l())?;
        add_mapped(l.view_mut().get_mut(n.., ..n), Mapping::ADD, below.t())?;
        add_mapped(l.view_mut().get_mut(n.., n..), Mapping::COPY_LOWER, corner.l())?;
        Ok(Some(Self { jitter: self.jitter, ..Self::from_buffer(l)? }))
    }

    /// Drops as many rows and columns of A as `corner` has, from `first` on, and appends others, in O(n²).
    /// `whitened` is L⁻¹ times their covariances with all the old rows, and `corner` is the factor of
    /// their own covariance given the rows that stay.
    pub fn replace(&mut self, first: usize, mut whitened: Matrix, corner: &Self) -> Result<()> {
        let (n, b, l) = (self.size(), corner.size(), self.l.on_host()?);
        for size in (n - b + 1..=n).rev() {
            (0..size).for_each(|j| l.col_mut(j).copy_within(j.max(first + 1)..size, j.max(first + 1) - 1));
            // Rotations of neighbouring columns clear what now stands above the diagonal.
            for j in first..size - 1 {
                let (own, next) = l.data_mut()[j * n..].split_at_mut(n);
                let length = own[j].hypot(next[j]);
                let (cos, sin) = (own[j] / length, next[j] / length);
                let turn = |a: f64, b: f64| (cos * a + sin * b, cos * b - sin * a);
                own[j..size - 1].iter_mut().zip(&mut next[j..]).for_each(|(a, b)| (*a, *b) = turn(*a, *b));
                (0..b).for_each(|c| {
                    (whitened[(j, c)], whitened[(j + 1, c)]) = turn(whitened[(j, c)], whitened[(j + 1, c)])
                });
            }
        }
        let (mut left, mut right) = l.view_mut().get_mut(n - b.., ..).split_at_col_mut(n - b);
        left.copy_from(whitened.t().get(.., ..n - b));
        corner.l().with_view(|corner| right.copy_from(corner))?;
        self.diagonal = l.diagonal();
        Ok(())
    }

    /// The factor that the team's first member has found, since the others' may differ by rounding.
    pub fn of_first(mut self, team: Team) -> Result<Self> {
        self.l.share(team, Team::copy_from_first)?;
        team.copy_from_first(&mut self.diagonal)?;
        team.copy_from_first(std::slice::from_mut(&mut self.jitter)).map(|()| self)
    }

    /// The factor. What stands above its diagonal is unspecified.
    pub fn l(&self) -> Slice<'_> {
        self.l.view()
    }

    pub fn diagonal(&self) -> &[f64] {
        &self.diagonal
    }

    /// The factor, with zeros above its diagonal.
    pub fn triangle(&self) -> Result<Buffer> {
        Buffer::mapped(self.l(), Mapping::COPY_LOWER, self.l().shape())
    }

    /// The factor of the matrix times `scale`.
    pub fn scaled(&self, scale: f64) -> Result<Self> {
        let l = Buffer::mapped(self.l(), Mapping { factor: scale.sqrt(), ..Mapping::COPY_LOWER }, self.l().shape())?;
        Ok(Self { jitter: scale * self.jitter, ..Self::from_buffer(l)? })
    }

    /// Moves it to the host. A factor that cannot be made again must not be lost with a device.
    pub fn on_host(self) -> Result<Self> {
        if self.place().is_host() { Ok(self) } else { self.fetch() }
    }

    /// A copy on the host.
    pub fn fetch(&self) -> Result<Self> {
        Ok(Self::from_jittered_factor(self.triangle()?.into_matrix()?, self.jitter))
    }

    /// The matrix whose lower triangle is the factor.
    pub(super) fn into_buffer(self) -> Buffer {
        self.l
    }

    pub fn place(&self) -> Place {
        self.l.place()
    }

    pub fn size(&self) -> usize {
        self.diagonal.len()
    }

    pub fn jitter(&self) -> f64 {
        self.jitter
    }

    pub fn log_det(&self) -> f64 {
        2.0 * self.diagonal.iter().map(|d| d.abs().ln()).sum::<f64>()
    }

    /// L⁻¹ b
    pub fn whiten<M: Stored>(&self, mut b: M) -> Result<M> {
        solve_lower(self.l(), b.slice_mut()).map(|()| b)
    }

    /// L⁻ᵀ b
    pub fn back<M: Stored>(&self, mut b: M) -> Result<M> {
        solve_transposed(self.l(), b.slice_mut()).map(|()| b)
    }

    /// A⁻¹ b
    pub fn solve<M: Stored>(&self, b: M) -> Result<M> {
        self.back(self.whiten(b)?)
    }

    /// The lower triangle of A⁻¹, in 2 n³ / 3 operations.
    ///
    /// From column j on, it is the inverse of L[j.., j..] L[j.., j..]ᵀ, so panels are independent.
    pub fn inverse_lower(&self) -> Result<Buffer> {
        let n = self.size();
        let has_device = || accelerator().map_or(Ok(false), |own| own.takes(2.0 * (n as f64).powi(3) / 3.0));
        let l = match self.l() {
            Slice::Host(l) if !has_device()? => l,
            _ => return self.inverse_by_panels(&Vec::from_iter(0..n), WIDE_PANEL),
        };
        let mut inverse = Matrix::zeros(n, n);
        let panels: Vec<_> = inverse.view_mut().par_col_chunks_mut(INVERSE_PANEL).collect();
        // Handing the panels out in order gives the longest to the threads first.
        panels.into_iter().enumerate().par_bridge().try_for_each(|(k, panel)| {
            let first = k * INVERSE_PANEL;
            let (l, mut panel) = (l.get(first.., first..), panel.get_mut(first.., ..));
            panel.rb_mut().diagonal_mut().fill(1.0);
            solve_lower_serial(l, panel.rb_mut())?;
            solve_transposed_serial(l, panel)
        })?;
        Ok(inverse.into())
    }

    /// The lower triangle of A⁻¹[rows, rows], for rows in rising order. Time and memory fall with their number.
    pub fn inverse_lower_at(&self, rows: &[usize]) -> Result<Buffer> {
        if rows.len() == self.size() { self.inverse_lower() } else { self.inverse_by_panels(rows, 2 * PANEL) }
    }

    /// The same, from solves for `width` columns at a time.
    fn inverse_by_panels(&self, rows: &[usize], width: usize) -> Result<Buffer> {
        let mut inverse = Buffer::zeros(&self.place(), rows.len(), rows.len())?;
        for cols in pieces(rows.len(), width) {
            let first = rows[cols.start];
            let (l, later) =
                (self.l().get(first.., first..), Vec::from_iter(rows[cols.start..].iter().map(|row| row - first)));
            let mut units = Buffer::zeros(&self.place(), cols.len(), cols.len())?;
            units.add_diagonal(|_| 1.0)?;
            let mut panel = units.padded(self.size() - first, &later[..cols.len()])?;
            solve_lower(l, panel.view_mut())?;
            solve_transposed(l, panel.view_mut())?;
            let mapping = Mapping { rows: Some(&RowMap::picking(&later)), ..Mapping::COPY_LOWER };
            add_mapped(inverse.view_mut().get_mut(cols.start.., cols), mapping, panel.view())?;
        }
        Ok(inverse)
    }

    pub fn inverse(&self) -> Result<Matrix> {
        let mut inverse = self.inverse_lower()?;
        inverse.mirror_lower()?;
        inverse.into_matrix()
    }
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
    for cols in pieces(n, PANEL) {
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
        let l = Cholesky::attempt(a.clone()).unwrap().unwrap().triangle().unwrap().into_matrix().unwrap();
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
        let mut found =
            Cholesky::attempt(a.clone()).unwrap().unwrap().inverse_lower_at(&rows).unwrap().into_matrix().unwrap();
        found.mirror_lower();
        let whole = solve(a.view(), Matrix::identity(900).view()).unwrap();
        assert!(found.minus(&whole.principal(&rows).unwrap()).max_abs() < 1e-9);
    }
}
