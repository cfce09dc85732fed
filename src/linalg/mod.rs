//! Dense and iterative linear algebra. No other module calls faer's routines, and the
//! functions here that do are not generic, so they compile once.

mod blocks;
mod cholesky;
mod dense;
mod fourier;
mod householder;
mod independent;
pub mod iterative;
mod least_squares;
mod matrix;
pub mod pivoted;
pub mod storage;

use itertools::Itertools;

pub use blocks::{gram_blocks, principal_blocks};
pub use cholesky::Cholesky;
pub use dense::*;
pub use faer::reborrow::ReborrowMut;
pub use fourier::fourier_transform;
pub use independent::{most_independent_rows, orthonormalise};
pub use least_squares::{LeastSquares, RowSums, SolvedSums};
pub use matrix::{Matrix, View, ViewMut, column_of};
pub use storage::{
    Buffer, Mapping, Part, Place, Placed, Remade, RowMap, Slice, SliceMut, Stored, add_entrywise, add_mapped,
    column_dots, multiply_entries,
};

/// A number below this share of those that it was computed from may be rounding error.
pub const ROUNDING: f64 = 1e-12;

/// The indices of the `count` largest values, largest first. Ties go to the earlier index.
pub fn largest(values: &[f64], count: usize) -> Vec<usize> {
    let descending = |a: &usize, b: &usize| values[*b].total_cmp(&values[*a]).then(a.cmp(b));
    (0..values.len()).k_smallest_relaxed_by(count.min(values.len()), descending).collect()
}

/// At most `count` evenly spaced indices below `n`.
pub fn spread(n: usize, count: usize) -> Vec<usize> {
    let count = count.min(n);
    (0..count).map(|i| i * n / count).collect()
}

/// `0..n` in an even number of consecutive pieces of about one length, which is at most `size`. Two threads then share them fairly.
pub fn even_pieces(n: usize, size: usize) -> Vec<std::ops::Range<usize>> {
    pieces(n, n.div_ceil(n.div_ceil(size).next_multiple_of(2).max(1)).max(1)).collect()
}

/// `0..n` in consecutive pieces of at most `size`.
pub fn pieces(n: usize, size: usize) -> impl DoubleEndedIterator<Item = std::ops::Range<usize>> + Clone {
    (0..n.div_ceil(size)).map(move |k| k * size..n.min((k + 1) * size))
}

/// The rows that these points have in a matrix with `block` rows for each point.
pub fn block_rows(points: &[usize], block: usize) -> Vec<usize> {
    points.iter().flat_map(|&point| point * block..(point + 1) * block).collect()
}

#[inline(always)]
pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    // Eight running sums, so that the loop vectorises.
    let ((a_lanes, a_tail), (b_lanes, b_tail)) = (a.as_chunks::<8>(), b.as_chunks::<8>());
    let mut sums = [0.0; 8];
    for (a, b) in a_lanes.iter().zip(b_lanes) {
        sums = std::array::from_fn(|k| sums[k] + a[k] * b[k]);
    }
    sums.iter().sum::<f64>() + a_tail.iter().zip(b_tail).map(|(a, b)| a * b).sum::<f64>()
}

/// y += factor x
#[inline(always)]
pub fn add_scaled(y: &mut [f64], factor: f64, x: &[f64]) {
    y.iter_mut().zip(x).for_each(|(y, x)| *y += factor * x);
}

pub fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len() as f64
}

/// The largest magnitude, or NaN if there is one.
pub fn max_abs(values: &[f64]) -> f64 {
    values.iter().fold(0.0, |most, v| if v.abs() > most || v.is_nan() { v.abs() } else { most })
}

/// The quantile of sorted values, interpolated linearly.
pub fn quantile(sorted: &[f64], share: f64) -> f64 {
    let at = share * (sorted.len() - 1) as f64;
    let (below, above) = (sorted[at.floor() as usize], sorted[at.ceil() as usize]);
    below + at.fract() * (above - below)
}
