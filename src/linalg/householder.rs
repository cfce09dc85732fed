//! More rows below the triangle of a QR factorisation, in 2 n m² operations for n rows and m columns.
//!
//! The reflection of column j is along (e_j; b_j), with b_j in the new rows. A run of them is I − W T⁻¹ Wᵀ, where T is the
//! upper triangle of Wᵀ W with half its diagonal (Joffrain et al., Accumulating Householder Transformations, Revisited, 2006).

use std::ops::Range;

use super::storage::{Buffer, Mapping, Slice, add_mapped};
use super::{Matrix, ReborrowMut, View, ViewMut, dot, mul, mul_add, pieces, solve_lower};
use crate::error::Result;

/// The reflections that are applied to the rest of the matrix together.
const PANEL: usize = 128;
/// The host works on a copy of so many rows at a time.
pub(super) const ROWS: usize = 2048;

/// Turns [Lᵀ c; rows y] into [Lᵀ c; 0 e] by reflections, and adds eᵀ e to `residuals`. Only the lower triangle of `l` is read and written.
pub(super) fn absorb(l: &mut Buffer, c: &mut Matrix, (rows, y): (Slice, View), residuals: &mut Matrix) -> Result<()> {
    // A device factorises the triangle again with the rows, so it takes more of them. It counts the entries in 32 bits.
    let most = (i32::MAX as usize / (l.rows() + y.ncols()).max(1)).saturating_sub(l.rows());
    let at_once = if l.place().is_host() { ROWS } else { ROWS.max(most.min(4 * l.rows())) };
    for own in pieces(y.nrows(), at_once) {
        let (rows, mut y) = (rows.get(own.clone(), ..), Matrix::copy_of(y.get(own, ..)));
        match l {
            Buffer::Host(l) => absorb_on_host(l, c, rows.fetch()?, &mut y)?,
            Buffer::Device(_) => absorb_on_device(l, c, rows, &mut y)?,
        }
        mul_add(residuals.view_mut(), 1.0, y.t(), y.view())?;
    }
    Ok(())
}

/// It leaves e in the place of `y`.
fn absorb_on_host(l: &mut Matrix, c: &mut Matrix, mut rows: Matrix, y: &mut Matrix) -> Result<()> {
    for panel in pieces(l.cols(), PANEL) {
        triangularise(l, &mut rows, panel.clone())?;
        let (vectors, rest) = rows.view_mut().split_at_col_mut(panel.end);
        let run = Reflections::new(vectors.as_ref().get(.., panel.clone()))?;
        run.apply(l.view_mut().get_mut(panel.end.., panel.clone()).transpose_mut(), rest)?;
        run.apply(c.view_mut().get_mut(panel, ..), y.view_mut())?;
    }
    Ok(())
}

/// The same by one whole QR factorisation. In place of e, it leaves a triangle with the same products.
fn absorb_on_device(l: &mut Buffer, c: &mut Matrix, rows: Slice, y: &mut Matrix) -> Result<()> {
    let ((m, columns), lower) = (c.shape(), Mapping::COPY_LOWER);
    let mut stacked = Buffer::zeros(&l.place(), m + y.rows(), m + columns)?;
    add_mapped(stacked.view_mut().get_mut(..m, ..m).transpose_mut(), lower, l.view())?;
    add_mapped(stacked.view_mut().get_mut(m.., ..m), Mapping::COPY, rows)?;
    add_mapped(stacked.view_mut().get_mut(.., m..), Mapping::COPY, Matrix::stack(&[c.view(), y.view()]).view())?;
    if let Slice::Device(all) = stacked.view() {
        all.device().triangularise(all)?;
    }
    add_mapped(l.view_mut(), lower, stacked.t().get(..m, ..m))?;
    let right = stacked.view().get(..m + columns.min(y.rows()), m..).fetch()?;
    *c = right.row_range(0..m);
    *y = Matrix::from_fn(right.rows() - m, columns, |i, j| if i <= j { right[(m + i, j)] } else { 0.0 });
    Ok(())
}

/// Clears some columns of `rows`, and leaves the vectors b_j in their place.
fn triangularise(l: &mut Matrix, rows: &mut Matrix, columns: Range<usize>) -> Result<()> {
    if columns.len() == 1 {
        let (diagonal, below) = (&mut l[(columns.start, columns.start)], rows.col_mut(columns.start));
        let reflected = -diagonal.hypot(dot(below, below).sqrt()).copysign(*diagonal);
        let factor = (*diagonal - reflected).recip();
        below.iter_mut().for_each(|entry| *entry *= factor);
        *diagonal = reflected;
        return Ok(());
    }
    let middle = columns.start + columns.len() / 2;
    let (first, second) = (columns.start..middle, middle..columns.end);
    triangularise(l, rows, first.clone())?;
    let (vectors, rest) = rows.view_mut().get_mut(.., columns).split_at_col_mut(first.len());
    Reflections::new(vectors.as_ref())?.apply(l.view_mut().get_mut(second.clone(), first).transpose_mut(), rest)?;
    triangularise(l, rows, second)
}

struct Reflections<'a> {
    vectors: View<'a>,
    /// Its lower triangle is Tᵀ.
    triangle: Matrix,
}

impl<'a> Reflections<'a> {
    fn new(vectors: View<'a>) -> Result<Self> {
        let mut triangle = mul(vectors.transpose(), vectors)?;
        for j in 0..triangle.cols() {
            triangle[(j, j)] = 0.5 * (1.0 + triangle[(j, j)]);
        }
        Ok(Self { vectors, triangle })
    }

    /// Reflects some other columns, given as their part in the triangle and their part in the new rows.
    fn apply(&self, mut top: ViewMut, bottom: ViewMut) -> Result<()> {
        let mut along = Matrix::copy_of(top.as_ref());
        mul_add(along.view_mut(), 1.0, self.vectors.transpose(), bottom.as_ref())?;
        solve_lower(self.triangle.view(), along.view_mut())?;
        let mut reflected = Matrix::copy_of(top.as_ref());
        reflected.add_scaled(-1.0, &along);
        top.rb_mut().copy_from(reflected.view());
        mul_add(bottom, -1.0, self.vectors, along.view())
    }
}
