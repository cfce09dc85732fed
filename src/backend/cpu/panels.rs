//! Sums over hundreds of features, at the speed of a matrix product.
//!
//! A tile's rows hold one feature of 64 points, so a long sum would read one cache line of each row and skip the rest.
//! A panel instead holds all features of eight points in a run, as the packed factors of a matrix product do.

use pulp::Simd;

use super::simd::{LANES, Row};

/// The number of points in a panel.
pub const PANEL: usize = 8;

/// One feature of the points of a panel.
#[derive(Clone, Copy)]
#[repr(C, align(64))]
pub struct Octet(pub [f64; PANEL]);

/// Whether the features of a sum follow each other on both sides.
pub fn is_run(pairs: &[(usize, usize)]) -> bool {
    let (a, b) = pairs.first().copied().unwrap_or_default();
    pairs.iter().zip(0..).all(|(&pair, k)| pair == (a + k, b + k))
}

/// Rearranges the rows of one chunk of points into its panels.
pub fn pack(rows: &[Row], panels: &mut [Octet]) {
    for (feature, row) in rows.iter().enumerate() {
        for (panel, lanes) in row.0.as_chunks().0.iter().enumerate() {
            panels[panel * rows.len() + feature] = Octet(*lanes);
        }
    }
}

/// All panels of a chunk of left points, and one panel of right points.
#[derive(Clone, Copy)]
pub struct Panels<'a> {
    pub left: &'a [Octet],
    pub right: &'a [Octet],
}

impl Panels<'_> {
    /// Σ (left − right)² or Σ left · right over `pairs` of features, with a row of `out` for each right point.
    #[inline(always)]
    pub fn sum<S: Simd, const DISTANCE: bool>(self, s: S, pairs: &[(usize, usize)], out: &mut [Row]) {
        let (first, is_run) = (pairs.first().copied().unwrap_or_default(), is_run(pairs));
        for (panel, left) in self.left.chunks_exact(self.left.len() / (LANES / PANEL)).enumerate() {
            if is_run {
                let run = left[first.0..first.0 + pairs.len()].iter().zip(&self.right[first.1..]);
                panel_sum::<S, DISTANCE>(s, run, panel, out);
            } else {
                panel_sum::<S, DISTANCE>(s, pairs.iter().map(|&(a, b)| (&left[a], &self.right[b])), panel, out);
            }
        }
    }
}

/// The sums between two panels, for as many right points at a time as make eight vectors of sums.
#[inline(always)]
fn panel_sum<'a, S: Simd, const DISTANCE: bool>(
    s: S,
    features: impl Iterator<Item = (&'a Octet, &'a Octet)> + Clone,
    panel: usize,
    out: &mut [Row],
) {
    let height = size_of::<Octet>() / size_of::<S::f64s>();
    let width = PANEL / height;
    for first in (0..height).map(|k| k * width) {
        let mut sums = [s.splat_f64s(0.0); PANEL];
        for (left, right) in features.clone() {
            let (left, right) = (&S::as_simd_f64s(&left.0).0[..height], &right.0[first..first + width]);
            for (k, sum) in sums.iter_mut().enumerate() {
                *sum = accumulate::<S, DISTANCE>(s, *sum, left[k % height], s.splat_f64s(right[k / height]));
            }
        }
        for (k, sum) in sums.into_iter().enumerate() {
            out[first + k / height].vectors_mut::<S>()[panel * height + k % height] = sum;
        }
    }
}

/// Adds (a − b)² or a b to a sum.
#[inline(always)]
pub fn accumulate<S: Simd, const DISTANCE: bool>(s: S, sum: S::f64s, a: S::f64s, b: S::f64s) -> S::f64s {
    if DISTANCE {
        let difference = s.sub_f64s(a, b);
        s.mul_add_e_f64s(difference, difference, sum)
    } else {
        s.mul_add_e_f64s(a, b, sum)
    }
}
