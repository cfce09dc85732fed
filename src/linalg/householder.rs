//! More rows below the triangle of a QR factorisation, in 2 n m² operations for n rows and m columns.
//!
//! The reflection of column j is along (e_j; b_j), with b_j in the new rows. A run of them is I − W T⁻¹ Wᵀ, where T is the
//! upper triangle of Wᵀ W with half its diagonal (Joffrain et al., Accumulating Householder Transformations, Revisited, 2006).

use std::ops::Range;

use super::offload::accelerator;
use super::{Matrix, ReborrowMut, View, ViewMut, dot, mul, mul_add, pieces, solve_lower};
use crate::error::Result;

/// The reflections that are applied to the rest of the matrix together.
const PANEL: usize = 128;

/// Turns [Lᵀ c; rows y] into [Lᵀ c; 0 y] by reflections. Only the lower triangle of `l` is read and written.
pub(super) fn absorb(l: &mut Matrix, c: &mut Matrix, mut rows: Matrix, y: &mut Matrix) -> Result<()> {
    if absorb_on_device(l, c, &rows, y)? {
        return Ok(());
    }
    for panel in pieces(l.cols(), PANEL) {
        triangularise(l, &mut rows, panel.clone())?;
        let (vectors, rest) = rows.view_mut().split_at_col_mut(panel.end);
        let run = Reflections::new(vectors.as_ref().get(.., panel.clone()))?;
        run.apply(l.view_mut().get_mut(panel.end.., panel.clone()).transpose_mut(), rest)?;
        run.apply(c.view_mut().get_mut(panel, ..), y.view_mut())?;
    }
    Ok(())
}

/// The same by one whole QR factorisation, if an accelerator takes that. `y` then becomes a triangle with its products.
fn absorb_on_device(l: &mut Matrix, c: &mut Matrix, rows: &Matrix, y: &mut Matrix) -> Result<bool> {
    let (Some(device), (m, columns)) = (accelerator(), c.shape()) else { return Ok(false) };
    let stacked = Matrix::from_fn(m + rows.rows(), m + columns, |i, j| match (i < m, j < m) {
        (true, true) if i > j => 0.0,
        (true, true) => l[(j, i)],
        (true, false) => c[(i, j - m)],
        (false, true) => rows[(i - m, j)],
        (false, false) => y[(i - m, j - m)],
    });
    let Some(r) = device.triangularise(stacked.view())? else { return Ok(false) };
    let entry = |i: usize, j: usize| if i <= j && i < r.rows() { r[(i, j)] } else { 0.0 };
    (*l, *c) = (Matrix::from_fn(m, m, |i, j| entry(j, i)), Matrix::from_fn(m, columns, |i, j| entry(i, m + j)));
    *y = Matrix::from_fn(columns, columns, |i, j| entry(m + i, m + j));
    Ok(true)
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
