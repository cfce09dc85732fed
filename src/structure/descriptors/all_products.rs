//! The invariant products of a power spectrum that keeps them all. For each degree they are entries of the small matrix cᵀ c, which
//! is several times faster than picking their factors one by one.

use std::ops::Range;

use super::lanes::{LANES, Lanes};
use super::mixing::Mixing;

pub struct AllProducts {
    /// The two channels of each product, and its weight.
    picks: Vec<(usize, usize, f64)>,
    channels: usize,
    /// A matrix with a row for each channel, or for each harmonic of a degree. Its rows are filled up to whole lanes.
    rows: Vec<Lanes>,
    matrix: Vec<Lanes>,
}

/// Σ_k factors[k] rows[k], for one group of lanes.
#[inline(always)]
fn combination<'a>(factors: impl Iterator<Item = &'a f64>, rows: impl Iterator<Item = &'a Lanes>) -> Lanes {
    factors.zip(rows).fold(Lanes::default(), |sum, (&factor, &row)| sum + row * factor)
}

impl AllProducts {
    /// It is `None` for products of random combinations.
    pub fn new(mixing: &[Mixing; 2], channels: usize, harmonics: usize) -> Option<Self> {
        let [Mixing::Picked(left), Mixing::Picked(right)] = mixing else { return None };
        let picks = left.iter().zip(right).map(|(&(a, of_a), &(b, of_b))| (a, b, of_a * of_b)).collect();
        let [rows, matrix] =
            [harmonics, channels].map(|count| vec![Lanes::default(); count * channels.div_ceil(LANES)]);
        Some(Self { picks, channels, rows, matrix })
    }

    /// Adds `factor` times the products of the coefficients `left` and `right`, in both orders, summed over some harmonics.
    #[inline(always)]
    pub fn add(&mut self, [left, right]: [&[f64]; 2], harmonics: Range<usize>, factor: f64, products: &mut [f64]) {
        let (channels, count) = (self.channels, harmonics.len());
        let [left, right] = [left, right].map(|all| &all[harmonics.start * channels..harmonics.end * channels]);
        // The groups of lanes come one after another, so that each sum runs along memory.
        for (m, row) in right.chunks_exact(channels).enumerate() {
            row.iter().enumerate().for_each(|(b, &value)| self.rows[b / LANES * count + m].0[b % LANES] = value);
        }
        for (sums, rows) in self.matrix.chunks_exact_mut(channels).zip(self.rows.chunks_exact(count)) {
            for (a, sum) in sums.iter_mut().enumerate() {
                *sum = combination(left[a..].iter().step_by(channels), rows.iter());
            }
        }
        let entry = |a: usize, b: usize| self.matrix[b / LANES * channels + a].0[b % LANES];
        for (product, &(a, b, weight)) in products.iter_mut().zip(&self.picks) {
            *product += factor * weight * (entry(a, b) + entry(b, a));
        }
    }

    /// The transpose of [`Self::add`] as a map of `left`.
    #[inline(always)]
    pub fn add_transposed(
        &mut self,
        right: &[f64],
        harmonics: Range<usize>,
        (factor, slopes): (f64, &[f64]),
        left: &mut [f64],
    ) {
        let channels = self.channels;
        self.matrix.fill(Lanes::default());
        for (slope, &(a, b, weight)) in slopes.iter().zip(&self.picks) {
            self.matrix[b / LANES * channels + a].0[b % LANES] += factor * weight * slope;
            self.matrix[a / LANES * channels + b].0[a % LANES] += factor * weight * slope;
        }
        for m in harmonics {
            let (own, sums) = (&right[m * channels..][..channels], &mut left[m * channels..][..channels]);
            for (sums, rows) in sums.chunks_mut(LANES).zip(self.matrix.chunks_exact(channels)) {
                sums.iter_mut().zip(combination(own.iter(), rows.iter()).0).for_each(|(sum, more)| *sum += more);
            }
        }
    }
}
