//! Products with the Gram matrix of a stationary kernel on a grid, by the fast Fourier transform.
//!
//! That matrix is block Toeplitz on each axis, and part of a circulant one on a grid twice as long.

use std::sync::Arc;

use rustfft::num_complex::Complex64;
use rustfft::{Fft, FftPlanner};

use crate::linalg::Matrix;

type Spectrum = Vec<Complex64>;

pub struct Toeplitz {
    /// The nodes on each axis.
    sides: Vec<usize>,
    block: usize,
    /// The forward and the inverse transform along each axis.
    transforms: Vec<[Arc<dyn Fft<f64>>; 2]>,
    /// The block at each lag of the long grid, one below the other.
    lags: Matrix,
    /// The transform of each entry of a block, row by row.
    spectra: Vec<Spectrum>,
}

impl Toeplitz {
    /// The lag that a position on an axis of the long grid stands for.
    pub fn lag(side: usize, position: usize) -> f64 {
        if position < side { position as f64 } else { position as f64 - (2 * side) as f64 }
    }

    pub fn new(sides: Vec<usize>, lags: Matrix) -> Self {
        let (mut planner, block) = (FftPlanner::new(), lags.cols());
        let transforms =
            sides.iter().map(|side| [planner.plan_fft_forward(2 * side), planner.plan_fft_inverse(2 * side)]).collect();
        let mut toeplitz = Self { sides, block, transforms, lags, spectra: Vec::new() };
        let entry =
            |k: usize| toeplitz.lags.col(k % block).iter().skip(k / block).step_by(block).map(|&v| v.into()).collect();
        toeplitz.spectra = (0..block * block).map(|k| toeplitz.transformed(entry(k), false)).collect();
        toeplitz
    }

    fn length(&self) -> usize {
        self.sides.iter().map(|side| 2 * side).product()
    }

    /// The place on the long grid of the lag from node `from` to node `to`.
    fn place(&self, to: usize, from: usize) -> usize {
        let (mut to, mut from, mut place, mut stride) = (to, from, 0, 1);
        for &side in &self.sides {
            let long = 2 * side;
            place += (to % side + long - from % side) % long * stride;
            (to, from, stride) = (to / side, from / side, stride * long);
        }
        place
    }

    /// The entry between row r of one node and row s of another.
    pub fn entry(&self, (to, r): (usize, usize), (from, s): (usize, usize)) -> f64 {
        self.lags[(self.place(to, from) * self.block + r, s)]
    }

    /// Transforms along the fastest axis and makes it the slowest, once for each axis.
    fn transformed(&self, mut values: Spectrum, inverse: bool) -> Spectrum {
        for (side, transforms) in self.sides.iter().zip(&self.transforms) {
            transforms[usize::from(inverse)].process(&mut values);
            let (long, rest) = (2 * side, values.len() / (2 * side));
            if rest > 1 {
                let mut turned = Vec::with_capacity(values.len());
                for i in 0..long {
                    turned.extend(values[i..].iter().step_by(long));
                }
                values = turned;
            }
        }
        values
    }

    /// The transform of each row of the nodes' blocks.
    fn spectra_of(&self, u: &[f64]) -> Vec<Spectrum> {
        let padded = |r: usize| {
            let mut values = vec![Complex64::ZERO; self.length()];
            for (node, rows) in u.chunks(self.block).enumerate() {
                values[self.place(node, 0)] = rows[r].into();
            }
            self.transformed(values, false)
        };
        (0..self.block).map(padded).collect()
    }

    pub fn multiply(&self, u: &[f64]) -> Vec<f64> {
        let (b, spectra, mut product) = (self.block, self.spectra_of(u), vec![0.0; u.len()]);
        for r in 0..b {
            let sum = (0..self.length()).map(|f| (0..b).map(|s| self.spectra[r * b + s][f] * spectra[s][f]).sum());
            let values = self.transformed(sum.collect(), true);
            for (node, rows) in product.chunks_mut(b).enumerate() {
                rows[r] = values[self.place(node, 0)].re / values.len() as f64;
            }
        }
        product
    }

    /// The weight that each entry of the lags has in uᵀ T v.
    pub fn correlation(&self, u: &[f64], v: &[f64]) -> Matrix {
        let (b, u, v) = (self.block, self.spectra_of(u), self.spectra_of(v));
        let entry =
            |k: usize| self.transformed(u[k / b].iter().zip(&v[k % b]).map(|(u, v)| u * v.conj()).collect(), true);
        let entries: Vec<Spectrum> = (0..b * b).map(entry).collect();
        Matrix::from_fn(self.length() * b, b, |row, s| entries[row % b * b + s][row / b].re / self.length() as f64)
    }
}
