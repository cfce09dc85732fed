//! The joint log score of a prediction.

use std::collections::HashSet;
use std::f64::consts::TAU;

use super::prediction::Prediction;
use crate::error::{Result, ensure};
use crate::linalg::pivoted::Entries;
use crate::linalg::{Cholesky, Matrix, mean};
use crate::runtime::warn;
use crate::text;

/// −2 log N(y; mean, cov + noise), over the entries of `y` that are not NaN.
pub fn joint_log_score(prediction: &Prediction, y: &Matrix) -> Result<f64> {
    if let Some((_, weights)) = prediction.sums().filter(|_| prediction.noise(0, 0) > 0.0) {
        let mut seen = HashSet::new();
        ensure!(
            weights.iter().flatten().all(|(row, _)| seen.insert(row)),
            "sums that share points share their noise; use nlpd in place of log_score"
        );
    }
    let (errors, scales) = (y.minus(prediction.mean()?), prediction.scales()?);
    let has_one_noise = prediction.noises.iter().all(|&noise| noise == prediction.noises[0]);
    if prediction.target.is_orthogonal && has_one_noise && errors.find_non_finite().is_none() {
        let mut sum = 0.0;
        for (part, errors) in prediction.target.unread(&errors).into_iter().enumerate() {
            let block = prediction.target.block(part);
            sum += gaussian_score(
                &prediction.joints()?[part],
                |row| prediction.noise(row / block, 0),
                errors,
                scales[part],
            )?;
        }
        return Ok(sum);
    }
    let (errors, q) = (errors.to_row_major(), prediction.outputs());
    let rows: Vec<usize> = (0..errors.len()).filter(|&row| !errors[row].is_nan()).collect();
    let errors = Matrix::from_fn(rows.len(), 1, |k, _| errors[rows[k]]);
    let noise = |k: usize| prediction.noise(rows[k] / q, rows[k] % q);
    gaussian_score(&prediction.covariance()?.principal(&rows)?, noise, errors, mean(&scales))
}

/// −2 log N(0, covariance + noise), summed over the columns of `errors`.
fn gaussian_score(covariance: &Matrix, noise: impl Fn(usize) -> f64, errors: Matrix, scale: f64) -> Result<f64> {
    let factor = Cholesky::with_jitter(scale, || {
        let mut sigma = covariance.clone();
        sigma.add_diagonal(&noise);
        Ok(sigma)
    })?;
    if factor.jitter() > 0.0 {
        warn(format!("log_score needed a jitter of {} beside the noise", text::number(factor.jitter())));
    }
    let constant = errors.cols() as f64 * (factor.log_det() + covariance.rows() as f64 * TAU.ln());
    Ok(factor.whiten(errors)?.squared_norm() + constant)
}
