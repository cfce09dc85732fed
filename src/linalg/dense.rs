//! Products, triangular solves and small decompositions.

use faer::linalg::matmul::triangular::{self, BlockStructure};
use faer::linalg::solvers::Solve;
use faer::linalg::triangular_solve;
use faer::reborrow::{Reborrow, ReborrowMut};
use faer::{Accum, Par};
use rayon::prelude::*;

use super::storage::offload::{Outcome, accelerator};
use super::storage::{Buffer, Part, Slice, SliceMut, where_they_are};
use super::{Matrix, View, ViewMut, pieces};
use crate::error::{Error, Result, ensure};
use crate::runtime::check_interrupt;

/// Below this many multiplications, a second thread costs more than it gives.
const PARALLEL_WORK: usize = 1 << 22;
/// A product with fewer rows or columns takes as long as one with so many, since it waits for memory.
const THINNEST: usize = 8;
/// A product of this many multiplications takes a few tenths of a second.
const UNINTERRUPTED_WORK: usize = 1 << 33;
/// faer's products work on 12 rows at a time with AVX2, and on 48 with AVX-512.
const SOLVE_BLOCK: usize = 192;
const PANEL: usize = 256;

fn threads_for(work: usize) -> Par {
    if work < PARALLEL_WORK || rayon::current_num_threads() == 1 { Par::Seq } else { Par::rayon(0) }
}

/// Hands over the factors of a product. faer reads the right one where it lies, and is a fifth slower if that is
/// row by row, so such a factor is copied, a panel at a time.
fn with_columns(a: View, b: View, mut multiply: impl FnMut(View, View)) {
    if b.row_stride() == 1 || a.nrows() < PANEL {
        return multiply(a, b);
    }
    for inner in pieces(a.ncols(), PANEL) {
        multiply(a.get(.., inner.clone()), Matrix::copy_of(b.get(inner, ..)).view());
    }
}

fn mul_add_on(threads: Par, mut sum: ViewMut, factor: f64, a: View, b: View) {
    if sum.row_stride() != 1 && sum.col_stride() == 1 {
        return mul_add_on(threads, sum.transpose_mut(), factor, b.transpose(), a.transpose());
    }
    with_columns(a, b, |a, b| faer::linalg::matmul::matmul(sum.rb_mut(), Accum::Add, a, b, factor, threads));
}

/// sum += factor a b, on this thread.
pub fn mul_add_serial(sum: ViewMut, factor: f64, a: View, b: View) {
    mul_add_on(Par::Seq, sum, factor, a, b);
}

fn mul_add_lower_on(threads: Par, mut sum: ViewMut, factor: f64, a: View, b: View) {
    use BlockStructure::{Rectangular, TriangularLower};
    with_columns(a, b, |a, b| {
        triangular::matmul(sum.rb_mut(), TriangularLower, Accum::Add, a, Rectangular, b, Rectangular, factor, threads);
    });
}

/// sum += factor a b, on and below the diagonal only, on this thread. `sum` may have more rows than columns.
pub(super) fn mul_add_lower_serial(sum: ViewMut, factor: f64, a: View, b: View) {
    let ((top, below), (a_top, a_below)) = (sum.split_at_row_mut(b.ncols()), a.split_at_row(b.ncols()));
    mul_add_lower_on(Par::Seq, top, factor, a_top, b);
    mul_add_serial(below, factor, a_below, b);
}

/// The pieces into which to cut the inner dimension of a product, to notice an interrupt in time.
fn inner_pieces(a: View, b: View) -> impl Iterator<Item = std::ops::Range<usize>> {
    pieces(a.ncols(), (UNINTERRUPTED_WORK / (a.nrows() * b.ncols()).max(1)).max(64))
}

/// Offers a product to the accelerator, and gives the number of leading columns that are done.
fn offer_product(mut sum: ViewMut, factor: f64, [a, b]: [View; 2], part: Part) -> Result<usize> {
    let Some(device) = accelerator() else { return Ok(0) };
    if let Outcome::Finished(columns) = device.mul_add(sum.rb_mut(), factor, (a, b), part)? {
        return Ok(columns);
    }
    let all = sum.ncols();
    if a.ncols() >= a.nrows() {
        let ((a_first, a_second), (b_first, b_second)) = (a.split_at_col(a.ncols() / 2), b.split_at_row(a.ncols() / 2));
        mul_add_on_host(sum.rb_mut(), factor, [a_first, b_first], part)?;
        mul_add_on_host(sum, factor, [a_second, b_second], part)?;
    } else {
        let half = a.nrows() / 2;
        let left = if part == Part::Lower { half } else { all };
        let (top_left, _, bottom_left, bottom_right) = sum.split_at_mut(half, left);
        let ((a_top, a_bottom), (b_left, b_right)) = (a.split_at_row(half), b.split_at_col(left));
        mul_add_on_host(top_left, factor, [a_top, b_left], part)?;
        mul_add_on_host(bottom_left, factor, [a_bottom, b_left], Part::Whole)?;
        mul_add_on_host(bottom_right, factor, [a_bottom, b_right], part)?;
    }
    Ok(all)
}

fn mul_add_on_host(mut sum: ViewMut, factor: f64, [a, b]: [View; 2], part: Part) -> Result<()> {
    let done = offer_product(sum.rb_mut(), factor, [a, b], part)?;
    let (first, share) = if part == Part::Lower { (done, 2) } else { (0, 1) };
    let (mut sum, a, b) = (sum.get_mut(first.., done..), a.get(first.., ..), b.get(.., done..));
    let threads = threads_for(a.nrows().max(THINNEST) * a.ncols() * b.ncols().max(THINNEST) / share);
    let add = if part == Part::Lower { mul_add_lower_on } else { mul_add_on };
    for inner in inner_pieces(a, b) {
        check_interrupt()?;
        add(threads, sum.rb_mut(), factor, a.get(.., inner.clone()), b.get(inner, ..));
    }
    Ok(())
}

fn mul_add_part(sum: SliceMut, factor: f64, factors: [Slice; 2], part: Part) -> Result<()> {
    let on_host = |sum: ViewMut, factors: [View; 2]| mul_add_on_host(sum, factor, factors, part);
    where_they_are(sum, factors, on_host, |device, sum, [a, b]| device.mul_add(sum, factor, (a, b), part))
}

/// sum += factor a b
pub fn mul_add<'a>(
    sum: impl Into<SliceMut<'a>>,
    factor: f64,
    a: impl Into<Slice<'a>>,
    b: impl Into<Slice<'a>>,
) -> Result<()> {
    mul_add_part(sum.into(), factor, [a.into(), b.into()], Part::Whole)
}

/// sum += factor a b, on and below the diagonal only.
pub fn mul_add_lower<'a>(
    sum: impl Into<SliceMut<'a>>,
    factor: f64,
    a: impl Into<Slice<'a>>,
    b: impl Into<Slice<'a>>,
) -> Result<()> {
    mul_add_part(sum.into(), factor, [a.into(), b.into()], Part::Lower)
}

/// a b, which stays on a device if a factor is there.
pub fn product<'a>(a: impl Into<Slice<'a>>, b: impl Into<Slice<'a>>) -> Result<Buffer> {
    let (a, b) = (a.into(), b.into());
    let place = if a.place().is_host() { b.place() } else { a.place() };
    let mut product = Buffer::zeros(&place, a.shape().0, b.shape().1)?;
    mul_add(product.view_mut(), 1.0, a, b).map(|()| product)
}

/// a b, on the host.
pub fn mul<'a>(a: impl Into<Slice<'a>>, b: impl Into<Slice<'a>>) -> Result<Matrix> {
    product(a, b)?.into_matrix()
}

/// The product of two matrices so small that neither threads nor interrupts matter.
pub fn mul_small(a: View, b: View) -> Matrix {
    Matrix::from_fn(a.nrows(), b.ncols(), |i, j| (0..a.ncols()).map(|k| a[(i, k)] * b[(k, j)]).sum())
}

/// a aᵀ
pub fn outer(a: View) -> Result<Matrix> {
    let mut product = Matrix::zeros(a.nrows(), a.nrows());
    mul_add_lower(product.view_mut(), 1.0, a, a.transpose())?;
    product.mirror_lower();
    Ok(product)
}

/// A panel without the rows of zeros at its end. The factor of a block-diagonal matrix has many of them.
fn without_zero_rows(panel: View) -> View {
    let used = |j: usize, rows: usize| (rows..panel.nrows()).rfind(|&i| panel[(i, j)] != 0.0).map_or(rows, |i| i + 1);
    panel.get(..(0..panel.ncols()).rev().fold(0, |rows, j| used(j, rows)), ..)
}

/// b ← l⁻¹ b, on this thread.
pub(super) fn solve_lower_serial(l: View, mut b: ViewMut) -> Result<()> {
    for block in pieces(l.nrows(), SOLVE_BLOCK) {
        check_interrupt()?;
        let (upper, rest) = b.rb_mut().split_at_row_mut(block.end);
        let mut rows = upper.get_mut(block.clone(), ..);
        let diagonal = l.get(block.clone(), block.clone());
        triangular_solve::solve_lower_triangular_in_place(diagonal, rows.rb_mut(), Par::Seq);
        let below = without_zero_rows(l.get(block.end.., block));
        mul_add_serial(rest.get_mut(..below.nrows(), ..), -1.0, below, rows.rb());
    }
    Ok(())
}

/// b ← l⁻ᵀ b, on this thread.
pub(super) fn solve_transposed_serial(l: View, mut b: ViewMut) -> Result<()> {
    for block in pieces(l.nrows(), SOLVE_BLOCK).rev() {
        check_interrupt()?;
        let (upper, solved) = b.rb_mut().split_at_row_mut(block.end);
        let mut rows = upper.get_mut(block.clone(), ..);
        let below = without_zero_rows(l.get(block.end.., block.clone()));
        mul_add_serial(rows.rb_mut(), -1.0, below.transpose(), solved.rb().get(..below.nrows(), ..));
        let diagonal = l.get(block.clone(), block).transpose();
        triangular_solve::solve_upper_triangular_in_place(diagonal, rows, Par::Seq);
    }
    Ok(())
}

/// Offers a triangular solve to the accelerator, and gives the number of leading columns that are done.
fn offer_solve(l: View, mut b: ViewMut, is_transposed: bool) -> Result<usize> {
    let Some(device) = accelerator() else { return Ok(0) };
    if let Outcome::Finished(columns) = device.solve(l, b.rb_mut(), is_transposed)? {
        return Ok(columns);
    }
    let (half, all) = (l.nrows() / 2, b.ncols());
    let ((first, _, below, second), (mut top, mut bottom)) = (l.split_at(half, half), b.split_at_row_mut(half));
    if is_transposed {
        solve_on_host(second, bottom.rb_mut(), true)?;
        mul_add(top.rb_mut(), -1.0, below.transpose(), bottom.rb())?;
        solve_on_host(first, top, true)?;
    } else {
        solve_on_host(first, top.rb_mut(), false)?;
        mul_add(bottom.rb_mut(), -1.0, below, top.rb())?;
        solve_on_host(second, bottom, false)?;
    }
    Ok(all)
}

/// Columns are solved in groups whose width does not depend on the number of threads.
fn solve_on_host(l: View, mut b: ViewMut, is_transposed: bool) -> Result<()> {
    let done = offer_solve(l, b.rb_mut(), is_transposed)?;
    let (b, solve) = (b.get_mut(.., done..), if is_transposed { solve_transposed_serial } else { solve_lower_serial });
    let width = b.ncols().div_ceil(8).next_multiple_of(32).clamp(64, 256);
    let is_short = b.ncols() <= width || l.nrows().pow(2) * b.ncols() < PARALLEL_WORK;
    if is_short { solve(l, b) } else { b.par_col_chunks_mut(width).try_for_each(|b| solve(l, b)) }
}

/// b ← l⁻¹ b or b ← l⁻ᵀ b, for a lower triangular l.
pub fn solve_triangle(l: Slice, b: SliceMut, is_transposed: bool) -> Result<()> {
    let on_host = |b: ViewMut, [l]: [View; 1]| solve_on_host(l, b, is_transposed);
    where_they_are(b, [l], on_host, |device, b, [l]| device.solve(l, b, is_transposed))
}

/// b ← l⁻¹ b for a lower triangular l.
pub fn solve_lower<'a>(l: impl Into<Slice<'a>>, b: impl Into<SliceMut<'a>>) -> Result<()> {
    solve_triangle(l.into(), b.into(), false)
}

/// b ← l⁻ᵀ b for a lower triangular l.
pub fn solve_transposed<'a>(l: impl Into<Slice<'a>>, b: impl Into<SliceMut<'a>>) -> Result<()> {
    solve_triangle(l.into(), b.into(), true)
}

/// a⁻¹ b for a square a.
pub fn solve(a: View, b: View) -> Result<Matrix> {
    let lu = a.partial_piv_lu();
    // Each pivot is judged against its own column, so that columns may differ in scale.
    let singular = (0..a.nrows()).any(|j| lu.U()[(j, j)].abs() <= f64::EPSILON * a.col(j).norm_max());
    let solution = Matrix::copy_of(lu.solve(b).as_ref());
    ensure!(!singular && solution.find_non_finite().is_none(), "the matrix is singular");
    Ok(solution)
}

/// The eigenvalues of a symmetric matrix in ascending order, and its eigenvectors as columns.
pub fn eigen(a: View) -> Result<(Vec<f64>, Matrix)> {
    let found = a
        .self_adjoint_eigen(faer::Side::Lower)
        .map_err(|_| Error::numerical("the eigenvalues of a matrix could not be computed"))?;
    Ok((found.S().column_vector().iter().copied().collect(), Matrix::copy_of(found.U())))
}

/// The eigenvalues of any square matrix, each as its real and its imaginary part.
pub fn complex_eigenvalues(a: View) -> Result<Vec<(f64, f64)>> {
    let found = a.eigenvalues().map_err(|_| Error::numerical("the eigenvalues of a matrix could not be computed"))?;
    Ok(found.into_iter().map(|value| (value.re, value.im)).collect())
}

/// U, the singular values in falling order, and V, such that a = U diag(values) Vᵀ. U and V have a column for each value.
pub fn svd(a: View) -> Result<(Matrix, Vec<f64>, Matrix)> {
    let found = a.thin_svd().map_err(|_| Error::numerical("the singular values of a matrix could not be computed"))?;
    Ok((Matrix::copy_of(found.U()), found.S().column_vector().iter().copied().collect(), Matrix::copy_of(found.V())))
}

/// The matrix exponential, by Taylor's series on a fraction of `a`, and squaring.
pub fn exponential(a: &Matrix) -> Matrix {
    let norm = (0..a.cols()).map(|j| a.col(j).iter().map(|entry| entry.abs()).sum()).fold(0.0, f64::max);
    let squarings = norm.log2().ceil().clamp(0.0, 1024.0) as i32;
    let (fraction, mut sum) = (a.map(|entry| entry * 0.5f64.powi(squarings)), Matrix::identity(a.rows()));
    for power in (1..=18).rev() {
        sum = mul_small(fraction.view(), sum.view()).map(|entry| entry / f64::from(power));
        sum.add_diagonal(|_| 1.0);
    }
    (0..squarings).fold(sum, |root, _| mul_small(root.view(), root.view()))
}

/// The logarithm of a square matrix's determinant, unless that is negative.
pub fn log_determinant(a: &Matrix) -> Option<f64> {
    let factors = a.view().partial_piv_lu();
    let (pivots, mut order) = (Matrix::copy_of(factors.U()).diagonal(), factors.P().arrays().0.to_vec());
    if pivots.contains(&0.0) {
        return Some(f64::NEG_INFINITY);
    }
    let mut sign_changes = pivots.iter().filter(|&&pivot| pivot < 0.0).count();
    for row in 0..order.len() {
        while order[row] != row {
            let other = order[row];
            order.swap(row, other);
            sign_changes += 1;
        }
    }
    sign_changes.is_multiple_of(2).then(|| pivots.iter().map(|pivot| pivot.abs().ln()).sum())
}
