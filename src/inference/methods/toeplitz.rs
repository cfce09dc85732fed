//! Products with the Gram matrix of a stationary kernel on a grid, by the fast Fourier transform.
//!
//! That matrix is block Toeplitz on each axis, and part of a circulant one on a grid twice as long.

use std::sync::Arc;

use rustfft::num_complex::Complex64;
use rustfft::{Fft, FftPlanner};

use crate::linalg::Matrix;

type Spectrum = Vec<Complex64>;

pub struct Toeplitz {
    side: usize,
    dims: u32,
    block: usize,
    transforms: [Arc<dyn Fft<f64>>; 2],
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

    pub fn new(side: usize, dims: usize, lags: Matrix) -> Self {
        let (mut planner, block) = (FftPlanner::new(), lags.cols());
        let transforms = [planner.plan_fft_forward(2 * side), planner.plan_fft_inverse(2 * side)];
        let mut toeplitz = Self { side, dims: dims as u32, block, transforms, lags, spectra: Vec::new() };
        let entry =
            |k: usize| toeplitz.lags.col(k % block).iter().skip(k / block).step_by(block).map(|&v| v.into()).collect();
        toeplitz.spectra = (0..block * block).map(|k| toeplitz.transformed(entry(k), false)).collect();
        toeplitz
    }

    fn length(&self) -> usize {
        (2 * self.side).pow(self.dims)
    }

    /// The place on the long grid of the lag from node `from` to node `to`.
    fn place(&self, to: usize, from: usize) -> usize {
        let (long, mut rest, mut place, mut stride) = (2 * self.side, (to, from), 0, 1);
        for _ in 0..self.dims {
            place += (rest.0 % self.side + long - rest.1 % self.side) % long * stride;
            (rest, stride) = ((rest.0 / self.side, rest.1 / self.side), stride * long);
        }
        place
    }

    /// The entry between row r of one node and row s of another.
    pub fn entry(&self, (to, r): (usize, usize), (from, s): (usize, usize)) -> f64 {
        self.lags[(self.place(to, from) * self.block + r, s)]
    }

    /// Transforms along the fastest axis and makes it the slowest, once for each axis.
    fn transformed(&self, mut values: Spectrum, inverse: bool) -> Spectrum {
        let (long, rest) = (2 * self.side, self.length() / (2 * self.side));
        for _ in 0..self.dims {
            self.transforms[usize::from(inverse)].process(&mut values);
            values = (0..long).flat_map(|i| values.iter().skip(i).step_by(long).take(rest).copied()).collect();
        }
        values
    }

    /// The transform of each row of the nodes' blocks.
    fn spectra_of(&self, u: &[f64]) -> Vec<Spectrum> {
        let padded = |r: usize| {
            let mut values = vec![Complex64::ZERO; self.length()];
            u.chunks(self.block).enumerate().for_each(|(node, rows)| values[self.place(node, 0)] = rows[r].into());
            self.transformed(values, false)
        };
        (0..self.block).map(padded).collect()
    }

    pub fn multiply(&self, u: &[f64]) -> Vec<f64> {
        let (b, spectra, mut product) = (self.block, self.spectra_of(u), vec![0.0; u.len()]);
        for r in 0..b {
            let sum = (0..self.length()).map(|f| (0..b).map(|s| self.spectra[r * b + s][f] * spectra[s][f]).sum());
            let values = self.transformed(sum.collect(), true);
            product
                .chunks_mut(b)
                .enumerate()
                .for_each(|(node, rows)| rows[r] = values[self.place(node, 0)].re / self.length() as f64);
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
