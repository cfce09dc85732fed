//! Posterior draws along a trajectory, in time and memory that are linear in its length.
//!
//! The points are cut into stretches that overlap by a quarter, and each stretch gets an exact draw of its own. In an
//! overlap, the deviations a and b of two draws from the mean are blended as a cos φ + b sin φ, with φ rising from
//! 0 to π/2. So each point keeps its variance and the draw has no jumps. Points that share no stretch are uncorrelated.

use std::f64::consts::FRAC_PI_2;

use super::prediction::Prediction;
use crate::error::{Result, ensure};
use crate::linalg::Matrix;
use crate::runtime::random::Random;
use crate::runtime::{Progress, memory};

const SHORTEST_STRETCH: usize = 4;

impl Prediction {
    /// Draws that are joint over `stretch` consecutive points at a time.
    pub fn sample_along(&self, stretch: usize, count: usize, seed: u64) -> Result<Vec<Matrix>> {
        ensure!(stretch >= SHORTEST_STRETCH, "`stretch` must be at least {SHORTEST_STRETCH}");
        let (n, overlap) = (self.inputs.len(), stretch / 4);
        if n <= stretch || self.is_left_out {
            return self.sample(count, seed);
        }
        memory::require(
            2.0 * count as f64 * (self.len() * self.outputs()) as f64,
            "holding the samples",
            "draw fewer",
        )?;
        let mut draws = vec![self.arranged(self.mean()?); count];
        let starts = (0..n - overlap).step_by(stretch - overlap);
        let (mut progress, mut random) = (Progress::new("sampling", Some(starts.len())), Random::new(seed));
        for start in starts {
            let end = n.min(start + stretch);
            let piece = self.posterior.predict_at(
                self.inputs.select(&(start..end).collect::<Vec<_>>()),
                &self.of,
                self.term(),
            )?;
            let piece = Self { is_mixed: self.is_mixed, ..piece };
            // The weight of a point that is this many points away from an end where another stretch takes over.
            let fade = |distance: usize| (FRAC_PI_2 * ((distance as f64 + 0.5) / overlap as f64).min(1.0)).sin();
            let (mean, first) = (piece.arranged(piece.mean()?), self.rows_of(start).start);
            for (draw, own) in draws.iter_mut().zip(piece.sample(count, random.seed())?) {
                for point in start..end {
                    let rising = if start == 0 { 1.0 } else { fade(point - start) };
                    let falling = if end == n { 1.0 } else { fade(end - 1 - point) };
                    for (row, column) in self.rows_of(point).flat_map(|row| (0..own.cols()).map(move |j| (row, j))) {
                        let place = (row - first, column);
                        draw[(row, column)] += rising * falling * (own[place] - mean[place]);
                    }
                }
            }
            progress.step(String::new)?;
        }
        Ok(draws)
    }
}
