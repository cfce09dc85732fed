//! Posterior draws along a trajectory, in time and memory that are linear in its length.
//!
//! The points are cut into stretches that overlap by a quarter, and each stretch gets an exact draw of its own. In an
//! overlap, the deviations a and b of two draws from the mean are blended as a cos φ + b sin φ, with φ rising from
//! 0 to π/2. So each point keeps its variance and the draw has no jumps. Points that share no stretch are uncorrelated.

use std::f64::consts::FRAC_PI_2;

use super::sample::sample_posterior;
use crate::error::{Result, ensure};
use crate::inference::posterior::prediction::Prediction;
use crate::linalg::Matrix;
use crate::runtime::random::Random;
use crate::runtime::{Progress, memory};

/// Draws that are joint over `stretch` consecutive points at a time.
pub fn sample_along(prediction: &Prediction, stretch: usize, count: usize, seed: u64) -> Result<Vec<Matrix>> {
    let (n, overlap) = (prediction.inputs.len(), stretch / 4);
    ensure!(overlap > 0, "`stretch` must be at least 4");
    if n <= stretch || prediction.is_left_out || prediction.derived.is_some() {
        return sample_posterior(prediction, count, seed);
    }
    memory::require(
        2.0 * count as f64 * (prediction.len() * prediction.outputs()) as f64,
        "holding the samples",
        "draw fewer",
    )?;
    let mut draws = vec![prediction.shape.arranged(prediction.mean()?); count];
    let starts = (0..n - overlap).step_by(stretch - overlap);
    let (mut progress, mut random) = (Progress::new("sampling", Some(starts.len())), Random::new(seed));
    for start in starts {
        let end = n.min(start + stretch);
        let piece = prediction.select(&Vec::from_iter(start..end))?;
        // The weight of a point that is this many points away from an end where another stretch takes over.
        let fade = |distance: usize| (FRAC_PI_2 * ((distance as f64 + 0.5) / overlap as f64).min(1.0)).sin();
        let (mean, first) = (piece.shape.arranged(piece.mean()?), prediction.shape.rows_of(start).start);
        for (draw, own) in draws.iter_mut().zip(sample_posterior(&piece, count, random.seed())?) {
            for point in start..end {
                let rising = if start == 0 { 1.0 } else { fade(point - start) };
                let falling = if end == n { 1.0 } else { fade(end - 1 - point) };
                for (row, column) in
                    prediction.shape.rows_of(point).flat_map(|row| (0..own.cols()).map(move |j| (row, j)))
                {
                    let place = (row - first, column);
                    draw[(row, column)] += rising * falling * (own[place] - mean[place]);
                }
            }
        }
        progress.step(String::new)?;
    }
    Ok(draws)
}
