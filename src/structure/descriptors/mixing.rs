//! Which products of two channels an expansion keeps. A channel is a radial function on the neighbours of one element.
//!
//! All products are kept while they are few. Their number grows with the square of the number of elements, so beyond a limit
//! each is instead a product of two random combinations of the channels. On average that keeps all inner products
//! (Darby et al., Tensor-Reduced Atomic Density Representations, 2023).

use std::ops::Range;

use crate::backend::{Circuit, Table};
use crate::linalg::{Matrix, dot};
use crate::runtime::random::Random;

/// The factors whose sums are kept in processor registers together.
const TOGETHER: usize = 32;

/// Random signs, with a row for each of `count` combinations and a column for each channel. An element has the same ones
/// whichever others there are.
pub(super) fn signs(elements: &[String], radial: usize, count: usize, seed: u64) -> Matrix {
    let mut signs = Vec::new();
    for element in elements {
        let mut random = Random::new(element.bytes().fold(seed, |seed, letter| seed << 8 ^ u64::from(letter)));
        signs.extend((0..radial * count).map(|_| random.sign()));
    }
    Matrix::from_columns(count, elements.len() * radial, signs)
}

/// One factor of each product, as a linear map of the channels.
#[derive(Clone, Debug, PartialEq)]
pub enum Mixing {
    /// Each is one channel times a weight.
    Picked(Vec<(usize, f64)>),
    /// It has a row for each product and a column for each channel.
    Combined(Matrix),
}

impl Mixing {
    /// The left and the right factors of at most `most` products. If `are_unordered`, the product of a and b stands for
    /// that of b and a too.
    pub(super) fn pair(elements: &[String], radial: usize, most: usize, are_unordered: bool) -> [Self; 2] {
        let channels = elements.len() * radial;
        let pairs = (0..channels).flat_map(|a| (if are_unordered { a } else { 0 }..channels).map(move |b| (a, b)));
        if pairs.clone().count() <= most {
            let weight = |a, b| if are_unordered && a != b { std::f64::consts::SQRT_2 } else { 1.0 };
            let (left, right) = pairs.map(|(a, b)| ((a, weight(a, b)), (b, 1.0))).unzip();
            return [Self::Picked(left), Self::Picked(right)];
        }
        [0, 1]
            .map(|side| Self::Combined(signs(elements, radial, most, side).map(|sign| sign / (most as f64).powf(0.25))))
    }

    /// The number of products.
    pub fn len(&self) -> usize {
        match self {
            Self::Picked(picks) => picks.len(),
            Self::Combined(weights) => weights.rows(),
        }
    }

    /// Whether it is a map of this many channels.
    pub(super) fn suits(&self, channels: usize) -> bool {
        match self {
            Self::Picked(picks) => picks.iter().all(|&(channel, _)| channel < channels),
            Self::Combined(weights) => weights.cols() == channels,
        }
    }

    /// Maps `channels`, which must be zero outside the range `used`.
    #[inline(always)]
    pub(super) fn apply(&self, channels: &[f64], used: Range<usize>, factors: &mut [f64]) {
        match self {
            Self::Picked(picks) => {
                for (factor, &(channel, weight)) in factors.iter_mut().zip(picks) {
                    *factor = weight * channels[channel];
                }
            }
            Self::Combined(weights) => {
                let (count, (groups, rest)) = (factors.len(), factors.as_chunks_mut::<TOGETHER>());
                let used = used.filter(|&channel| channels[channel] != 0.0);
                for (group, factors) in groups.iter_mut().enumerate() {
                    let mut sums = [0.0; TOGETHER];
                    for channel in used.clone() {
                        let own = &weights.data()[channel * count + group * TOGETHER..][..TOGETHER];
                        sums.iter_mut().zip(own).for_each(|(sum, weight)| *sum += weight * channels[channel]);
                    }
                    *factors = sums;
                }
                for (product, factor) in (count - rest.len()..).zip(rest) {
                    *factor = used.clone().map(|channel| weights[(product, channel)] * channels[channel]).sum();
                }
            }
        }
    }

    /// Adds the transpose of [`Self::apply`].
    #[inline(always)]
    pub(super) fn add_transposed(&self, factors: &[f64], channels: &mut [f64]) {
        match self {
            Self::Picked(picks) => {
                picks.iter().zip(factors).for_each(|(&(channel, weight), factor)| channels[channel] += weight * factor);
            }
            Self::Combined(weights) => {
                channels.iter_mut().enumerate().for_each(|(channel, sum)| *sum += dot(weights.col(channel), factors));
            }
        }
    }

    /// A table of the factors of so many harmonics, from that of a density's coefficients.
    pub(super) fn in_circuit(&self, circuit: &mut Circuit, density: Table, channels: usize, harmonics: usize) -> Table {
        let (count, table) = (self.len(), circuit.on_centres(harmonics * self.len()));
        let entries: Vec<(usize, usize, f64)> = match self {
            Self::Picked(picks) => {
                picks.iter().enumerate().map(|(k, &(channel, weight))| (k, channel, weight)).collect()
            }
            Self::Combined(weights) => {
                weights.data().iter().enumerate().map(|(k, &own)| (k % count, k / count, own)).collect()
            }
        };
        let of_harmonic = |m: usize| {
            entries.iter().map(move |&(k, channel, weight)| ([m * count + k, m * channels + channel], weight))
        };
        circuit.add(table, density, (0..harmonics).flat_map(of_harmonic));
        table
    }

    /// Its numbers, after a first row that is 1 for combinations and 0 for picks. A pick is its channel and its weight.
    pub fn to_matrix(&self) -> Matrix {
        match self {
            Self::Picked(picks) => Matrix::from_fn(picks.len() + 1, 2, |i, j| {
                i.checked_sub(1).map_or(0.0, |pick| if j == 0 { picks[pick].0 as f64 } else { picks[pick].1 })
            }),
            Self::Combined(weights) => {
                Matrix::stack(&[Matrix::from_fn(1, weights.cols(), |_, _| 1.0).view(), weights.view()])
            }
        }
    }

    pub fn from_matrix(numbers: &Matrix) -> Self {
        if numbers[(0, 0)] == 1.0 {
            return Self::Combined(numbers.row_range(1..numbers.rows()));
        }
        Self::Picked((1..numbers.rows()).map(|i| (numbers[(i, 0)] as usize, numbers[(i, 1)])).collect())
    }
}

/// The two factors of some products, with a row of all the products for each harmonic.
pub(super) struct Factors {
    pub count: usize,
    pub left: Vec<f64>,
    pub right: Vec<f64>,
}

impl Factors {
    pub fn new(mixing: &[Mixing; 2], rows: usize) -> Self {
        let count = mixing[0].len();
        Self { count, left: vec![0.0; rows * count], right: vec![0.0; rows * count] }
    }

    /// Sets one row from the `used` ones of some channels.
    #[inline(always)]
    pub fn set(&mut self, row: usize, [left, right]: &[Mixing; 2], channels: &[f64], used: Range<usize>) {
        left.apply(channels, used.clone(), &mut self.left[row * self.count..][..self.count]);
        right.apply(channels, used, &mut self.right[row * self.count..][..self.count]);
    }

    /// Sets all its rows from the coefficients of a density.
    #[inline(always)]
    pub fn set_all(&mut self, mixing: &[Mixing; 2], coefficients: &[f64], channels: usize) {
        for (row, own) in coefficients.chunks_exact(channels).take(self.left.len() / self.count).enumerate() {
            self.set(row, mixing, own, 0..channels);
        }
    }

    #[inline(always)]
    pub fn left(&self, row: usize) -> &[f64] {
        &self.left[row * self.count..][..self.count]
    }

    #[inline(always)]
    pub fn right(&self, row: usize) -> &[f64] {
        &self.right[row * self.count..][..self.count]
    }
}
