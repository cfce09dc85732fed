//! Sparse matrices that pick, scale and sum the rows of another.

use faer::reborrow::ReborrowMut;
use rayon::prelude::*;

use crate::linalg::matrix::{View, ViewMut, columns_in_task};

/// Which entries of a matrix count.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Part {
    Whole,
    /// Those on and below the diagonal of a square.
    Lower,
}

/// The row, the column and the weight of each entry, ordered by row.
pub struct RowMap(Vec<(usize, usize, f64)>);

impl RowMap {
    pub fn new(entries: impl IntoIterator<Item = (usize, usize, f64)>) -> Self {
        let mut entries = Vec::from_iter(entries);
        entries.sort_by_key(|&(row, ..)| row);
        Self(entries)
    }

    /// The map that picks these rows.
    pub fn picking(rows: &[usize]) -> Self {
        Self::new(rows.iter().enumerate().map(|(place, &row)| (place, row, 1.0)))
    }

    pub fn diagonal(weights: &[f64]) -> Self {
        Self::new(weights.iter().enumerate().map(|(row, &weight)| (row, row, weight)))
    }

    pub fn transposed(&self) -> Self {
        Self::new(self.0.iter().map(|&(row, col, weight)| (col, row, weight)))
    }

    /// The entries of each row that has any.
    pub fn rows(&self) -> impl Iterator<Item = &[(usize, usize, f64)]> {
        self.0.chunk_by(|a, b| a.0 == b.0)
    }

    /// The entries in the rows from `first` on.
    fn entries_from(&self, first: usize) -> &[(usize, usize, f64)] {
        &self.0[self.0.partition_point(|&(row, ..)| row < first)..]
    }
}

/// How `factor` S a Tᵀ is added to a sum.
#[derive(Clone, Copy)]
pub struct Mapping<'a> {
    pub factor: f64,
    /// S and T. `None` stands for the identity.
    pub rows: Option<&'a RowMap>,
    pub cols: Option<&'a RowMap>,
    /// Whether a is symmetric, and only its lower triangle may be read.
    pub is_symmetric: bool,
    /// The part of the sum that is written.
    pub part: Part,
    /// Whether it takes the place of the entries that it reaches.
    pub overwrites: bool,
}

impl Mapping<'_> {
    pub const ADD: Self =
        Self { factor: 1.0, rows: None, cols: None, is_symmetric: false, part: Part::Whole, overwrites: false };
    pub const COPY: Self = Self { overwrites: true, ..Self::ADD };
    pub const COPY_LOWER: Self = Self { part: Part::Lower, ..Self::COPY };

    pub(super) fn add_on_host(self, mut sum: ViewMut, a: View) {
        let identity;
        let cols = match self.cols {
            Some(cols) => cols,
            None => {
                identity = RowMap::diagonal(&vec![1.0; a.ncols()]);
                &identity
            }
        };
        let mut tasks = Vec::new();
        let mut first = 0;
        for sources in cols.rows() {
            let (before, rest) = sum.split_at_col_mut(sources[0].0 + 1 - first);
            tasks.push((before.col_mut(sources[0].0 - first), sources));
            (sum, first) = (rest, sources[0].0 + 1);
        }
        let at_once = columns_in_task(self.rows.map_or(a.nrows(), |rows| rows.0.len()));
        tasks.into_par_iter().with_min_len(at_once).for_each(|(sum, sources)| self.add_column(sum, sources, a));
    }

    /// `sources` is the row of T that belongs to this column of the sum.
    fn add_column(self, mut sum: faer::ColMut<f64>, sources: &[(usize, usize, f64)], a: View) {
        let first = if self.part == Part::Lower { sources[0].0 } else { 0 };
        let rows = self.rows.map(|rows| rows.entries_from(first));
        match rows {
            _ if !self.overwrites => {}
            Some(rows) => rows.iter().for_each(|&(row, ..)| sum[row] = 0.0),
            None => sum.rb_mut().get_mut(first..).fill(0.0),
        }
        for &(_, j, weight) in sources {
            let factor = self.factor * weight;
            let entry = |i: usize| if self.is_symmetric && i < j { a[(j, i)] } else { a[(i, j)] };
            if let Some(rows) = rows {
                rows.iter().for_each(|&(row, i, weight)| sum[row] += factor * weight * entry(i));
            } else if self.is_symmetric {
                (first..sum.nrows()).for_each(|row| sum[row] += factor * entry(row));
            } else {
                faer::zip!(sum.rb_mut().get_mut(first..), a.get(first.., j))
                    .for_each(|faer::unzip!(sum, entry)| *sum += factor * entry);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::{Matrix, mul_small};
    use crate::runtime::random::Random;

    #[test]
    fn a_mapping_is_the_product_with_its_dense_maps() {
        let mut random = Random::new(0);
        for trial in 0..32 {
            let is_on = |bit: usize| trial >> bit & 1 == 1;
            let mut map = || RowMap::new((0..9).map(|_| (random.below(6), random.below(6), random.normal())));
            let maps = [map(), map()];
            let [rows, cols] = [0, 1].map(|side| is_on(side).then_some(&maps[side]));
            let part = if is_on(3) { Part::Lower } else { Part::Whole };
            let mapping = Mapping { factor: 0.5, rows, cols, is_symmetric: is_on(2), part, overwrites: is_on(4) };

            let [s, t] = [rows, cols].map(|map| {
                let Some(map) = map else { return Matrix::identity(6) };
                let mut dense = Matrix::zeros(6, 6);
                map.0.iter().for_each(|&(row, col, weight)| dense[(row, col)] += weight);
                dense
            });
            let (a, mut sum) = (Matrix::from_fn(6, 6, |_, _| random.normal()), Matrix::from_fn(6, 6, |_, _| 7.0));
            let mut whole = a.clone();
            if mapping.is_symmetric {
                whole.mirror_lower();
            }
            let product = mul_small(mul_small(s.view(), whole.view()).view(), t.t());
            let expected = Matrix::from_fn(6, 6, |i, j| {
                let is_reached = product[(i, j)] != 0.0 && (part == Part::Whole || i >= j);
                if is_reached { 0.5 * product[(i, j)] + if mapping.overwrites { 0.0 } else { 7.0 } } else { 7.0 }
            });
            mapping.add_on_host(sum.view_mut(), a.view());
            assert!(sum.minus(&expected).max_abs() < 1e-14, "{trial}");
        }
    }
}
