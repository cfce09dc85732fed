//! The owned matrix type.

use std::ops::{Index, IndexMut, Range};

use faer::reborrow::ReborrowMut;
use rayon::prelude::*;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::runtime::pages;

pub type View<'a> = faer::MatRef<'a, f64>;
pub type ViewMut<'a> = faer::MatMut<'a, f64>;

/// A pass over so many entries is worth a thread of its own.
const ENTRIES_IN_TASK: usize = 1 << 16;

/// The fewest columns of so many entries that are worth a thread of their own.
pub(super) fn columns_in_task(entries: usize) -> usize {
    ENTRIES_IN_TASK.div_ceil(entries.max(1))
}

/// A dense matrix, stored column by column.
///
/// Its zeros come from the system untouched, so a large triangular factor occupies half its nominal size.
#[derive(Debug, Default, PartialEq)]
pub struct Matrix {
    rows: usize,
    cols: usize,
    data: Vec<f64>,
}

impl Matrix {
    pub fn zeros(rows: usize, cols: usize) -> Self {
        Self { rows, cols, data: pages::zeros(rows * cols, rows == cols) }
    }

    pub fn identity(n: usize) -> Self {
        let mut identity = Self::zeros(n, n);
        identity.add_diagonal(|_| 1.0);
        identity
    }

    pub fn from_fn(rows: usize, cols: usize, mut entry: impl FnMut(usize, usize) -> f64) -> Self {
        let mut data = pages::with_capacity(rows * cols);
        for j in 0..cols {
            data.extend((0..rows).map(|i| entry(i, j)));
        }
        Self { rows, cols, data }
    }

    pub fn from_columns(rows: usize, cols: usize, data: Vec<f64>) -> Self {
        assert_eq!(data.len(), rows * cols);
        Self { rows, cols, data }
    }

    pub fn from_rows(rows: usize, cols: usize, data: &[f64]) -> Self {
        Self::copy_of(View::from_row_major_slice(data, rows, cols))
    }

    pub fn copy_of(view: View) -> Self {
        let (rows, cols) = view.shape();
        let mut copy = Self { rows, cols, data: pages::zeros(rows * cols, false) };
        copy.in_runs_of_columns(|cols, mut own| own.copy_from(view.get(.., cols)));
        copy
    }

    /// Whether a pass over it is worth several threads.
    fn is_large(&self) -> bool {
        self.data.len() >= 2 * ENTRIES_IN_TASK
    }

    /// Hands over all columns, in runs that the threads share if the matrix is large.
    fn in_runs_of_columns(&mut self, work: impl Fn(Range<usize>, ViewMut) + Sync) {
        if !self.is_large() {
            return work(0..self.cols, self.view_mut());
        }
        // A run has whole cache lines of a source that is stored by rows.
        let width = columns_in_task(self.rows).next_multiple_of(8);
        let runs = self.view_mut().par_col_chunks_mut(width).enumerate();
        runs.for_each(|(run, own)| work(run * width..run * width + own.ncols(), own));
    }

    /// Hands over each column with its index.
    fn for_each_column(&mut self, work: impl Fn(usize, &mut [f64]) + Sync) {
        self.in_runs_of_columns(|cols, mut own| {
            cols.enumerate().for_each(|(place, j)| work(j, column_of(own.rb_mut(), place)));
        });
    }

    pub fn rows(&self) -> usize {
        self.rows
    }

    pub fn cols(&self) -> usize {
        self.cols
    }

    pub fn shape(&self) -> (usize, usize) {
        (self.rows, self.cols)
    }

    pub fn data(&self) -> &[f64] {
        &self.data
    }

    pub fn data_mut(&mut self) -> &mut [f64] {
        &mut self.data
    }

    pub fn view(&self) -> View<'_> {
        View::from_column_major_slice(&self.data, self.rows, self.cols)
    }

    /// A view of the transpose.
    pub fn t(&self) -> View<'_> {
        self.view().transpose()
    }

    pub fn view_mut(&mut self) -> ViewMut<'_> {
        ViewMut::from_column_major_slice_mut(&mut self.data, self.rows, self.cols)
    }

    pub fn col(&self, j: usize) -> &[f64] {
        &self.data[j * self.rows..][..self.rows]
    }

    pub fn col_mut(&mut self, j: usize) -> &mut [f64] {
        &mut self.data[j * self.rows..][..self.rows]
    }

    pub fn row(&self, i: usize) -> Vec<f64> {
        (0..self.cols).map(|j| self[(i, j)]).collect()
    }

    pub fn diagonal(&self) -> Vec<f64> {
        (0..self.rows.min(self.cols)).map(|i| self[(i, i)]).collect()
    }

    pub fn transpose(&self) -> Self {
        Self::copy_of(self.t())
    }

    /// The entries, row by row.
    pub fn to_row_major(&self) -> Vec<f64> {
        self.transpose().data
    }

    pub fn select_rows(&self, indices: &[usize]) -> Self {
        let mut chosen = Self::zeros(indices.len(), self.cols);
        chosen.for_each_column(|j, own| own.iter_mut().zip(indices).for_each(|(entry, &row)| *entry = self[(row, j)]));
        chosen
    }

    pub fn select_cols(&self, indices: &[usize]) -> Self {
        let mut chosen = Self::zeros(self.rows, indices.len());
        chosen.for_each_column(|j, own| own.copy_from_slice(self.col(indices[j])));
        chosen
    }

    /// As [`Self::select_rows`], but in place, so the indices must rise.
    pub fn keep_rows(&mut self, indices: &[usize]) {
        for j in 0..self.cols {
            for (i, &index) in indices.iter().enumerate() {
                self.data[j * indices.len() + i] = self.data[j * self.rows + index];
            }
        }
        self.rows = indices.len();
        self.data.truncate(self.rows * self.cols);
        self.data.shrink_to_fit();
    }

    /// A matrix of `rows` rows that has this one's at the indices, and zeros elsewhere.
    pub fn padded(&self, rows: usize, indices: &[usize]) -> Self {
        let mut padded = Self::zeros(rows, self.cols);
        padded.for_each_column(|j, own| indices.iter().zip(self.col(j)).for_each(|(&row, &value)| own[row] = value));
        padded
    }

    /// As [`Self::select_cols`], but in place, so no index may occur twice.
    pub fn keep_cols(&mut self, indices: &[usize]) {
        for (j, &index) in indices.iter().enumerate() {
            // A column from an earlier place has been swapped to where that place's new column came from.
            let mut source = index;
            while source < j {
                source = indices[source];
            }
            if source > j {
                let (before, from_source) = self.data.split_at_mut(source * self.rows);
                before[j * self.rows..][..self.rows].swap_with_slice(&mut from_source[..self.rows]);
            }
        }
        self.cols = indices.len();
        self.data.truncate(self.rows * self.cols);
        self.data.shrink_to_fit();
    }

    pub fn row_range(&self, range: Range<usize>) -> Self {
        Self::copy_of(self.view().get(range, ..))
    }

    /// The parts one below the other.
    pub fn stack(parts: &[View]) -> Self {
        assert!(parts.iter().all(|part| part.ncols() == parts[0].ncols()));
        let mut whole = Self::zeros(parts.iter().map(View::nrows).sum(), parts[0].ncols());
        whole.in_runs_of_columns(|cols, mut own| {
            let mut at = 0;
            for part in parts {
                own.rb_mut().subrows_mut(at, part.nrows()).copy_from(part.get(.., cols.clone()));
                at += part.nrows();
            }
        });
        whole
    }

    pub fn append_cols(&mut self, more: &Self) {
        assert_eq!(self.rows, more.rows);
        if self.data.len() > 1 << 22 {
            // A vector doubles its room as it grows, which a large matrix may not have.
            self.data.reserve_exact(more.data.len());
        }
        if more.is_large() {
            self.data.par_extend(&more.data);
        } else {
            self.data.extend_from_slice(&more.data);
        }
        self.cols += more.cols;
    }

    pub fn map(&self, f: impl Fn(f64) -> f64) -> Self {
        let mut data = pages::with_capacity(self.data.len());
        data.extend(self.data.iter().map(|&v| f(v)));
        Self { data, ..*self }
    }

    pub fn minus(&self, other: &Self) -> Self {
        let mut difference = self.clone();
        difference.add_scaled(-1.0, other);
        difference
    }

    pub fn scale(&mut self, factor: f64) {
        self.data.iter_mut().for_each(|v| *v *= factor);
    }

    pub fn scale_rows(&mut self, factors: &[f64]) {
        self.for_each_column(|_, own| own.iter_mut().zip(factors).for_each(|(v, factor)| *v *= factor));
    }

    pub fn scale_cols(&mut self, factors: &[f64]) {
        for (j, factor) in factors.iter().enumerate() {
            self.col_mut(j).iter_mut().for_each(|v| *v *= factor);
        }
    }

    /// The squared norm of each column.
    pub fn column_squares(&self) -> Vec<f64> {
        (0..self.cols).map(|j| super::dot(self.col(j), self.col(j))).collect()
    }

    /// The least and the greatest entry of a column.
    pub fn column_range(&self, j: usize) -> (f64, f64) {
        self.col(j).iter().fold((f64::INFINITY, f64::NEG_INFINITY), |(low, high), &v| (low.min(v), high.max(v)))
    }

    /// (A + Aᵀ) / 2
    pub fn symmetrised(&self) -> Self {
        Self::from_fn(self.rows, self.cols, |i, j| 0.5 * (self[(i, j)] + self[(j, i)]))
    }

    pub fn add_scaled(&mut self, factor: f64, other: &Self) {
        assert_eq!(self.shape(), other.shape());
        super::add_scaled(&mut self.data, factor, &other.data);
    }

    pub fn add_diagonal(&mut self, amount: impl Fn(usize) -> f64) {
        for i in 0..self.rows.min(self.cols) {
            self[(i, i)] += amount(i);
        }
    }

    /// Copies the lower triangle over the upper.
    pub fn mirror_lower(&mut self) {
        for cols in super::pieces(self.cols, 32) {
            for i in cols.start..self.rows {
                for j in cols.start..cols.end.min(i) {
                    self[(j, i)] = self[(i, j)];
                }
            }
        }
    }

    pub fn squared_norm(&self) -> f64 {
        super::dot(&self.data, &self.data)
    }

    pub fn max_abs(&self) -> f64 {
        super::max_abs(&self.data)
    }

    /// The row and column of an entry that is NaN or infinite.
    pub fn find_non_finite(&self) -> Option<(usize, usize)> {
        self.data.iter().position(|v| !v.is_finite()).map(|at| (at % self.rows, at / self.rows))
    }
}

/// A derived copy of a large matrix would be made by one thread, and not be on huge pages.
impl Clone for Matrix {
    fn clone(&self) -> Self {
        if !self.is_large() {
            return Self { data: self.data.clone(), ..*self };
        }
        Self::copy_of(self.view())
    }
}

#[inline(always)]
pub fn column_of<'a>(matrix: ViewMut<'a>, j: usize) -> &'a mut [f64] {
    matrix.col_mut(j).try_as_col_major_mut().expect("matrices are stored by columns").as_slice_mut()
}

impl Index<(usize, usize)> for Matrix {
    type Output = f64;

    #[inline]
    fn index(&self, (i, j): (usize, usize)) -> &f64 {
        debug_assert!(i < self.rows);
        &self.data[j * self.rows + i]
    }
}

impl IndexMut<(usize, usize)> for Matrix {
    #[inline]
    fn index_mut(&mut self, (i, j): (usize, usize)) -> &mut f64 {
        debug_assert!(i < self.rows);
        &mut self.data[j * self.rows + i]
    }
}

/// Between MPI ranks a matrix travels as its shape and its bytes. Both ends are the same build.
impl Serialize for Matrix {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        (self.rows(), self.cols(), serde_bytes::Bytes::new(bytemuck::cast_slice(self.data()))).serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Matrix {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let (rows, cols, bytes) = <(usize, usize, serde_bytes::ByteBuf)>::deserialize(deserializer)?;
        Ok(Self::from_columns(rows, cols, bytes.as_chunks().0.iter().copied().map(f64::from_ne_bytes).collect()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::runtime::random::Random;

    #[test]
    fn the_copies_that_threads_share_have_every_entry() {
        let (rows, cols) = (1031, 523);
        let all = Matrix::from_fn(rows, cols, |i, j| (i * cols + j) as f64);
        let odd = Vec::from_iter((1..rows).step_by(2));
        assert_eq!(all.clone(), all);
        assert_eq!(all.transpose(), Matrix::from_fn(cols, rows, |i, j| all[(j, i)]));
        assert_eq!(Matrix::stack(&[all.view().get(..7, ..), all.view().get(7.., ..)]), all);
        let without_even = Matrix::from_fn(rows, cols, |i, j| (i % 2) as f64 * all[(i, j)]);
        assert_eq!(all.select_rows(&odd).padded(rows, &odd), without_even);
    }

    #[test]
    fn columns_are_kept_in_any_order() {
        let (all, mut random) = (Matrix::from_fn(3, 9, |i, j| (10 * j + i) as f64), Random::new(0));
        for trial in 0..100 {
            let (indices, mut kept) = (random.choose(9, trial % 10), all.clone());
            kept.keep_cols(&indices);
            assert_eq!(kept, Matrix::from_fn(3, indices.len(), |i, j| all[(i, indices[j])]));
        }
    }
}
