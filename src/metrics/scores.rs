//! Scores of a prediction against observed targets. Those that use variances add the model's noise.

use std::f64::consts::{PI, SQRT_2, TAU};

use crate::data::require_finite;
use crate::error::{Result, ensure};
use crate::inference::Prediction;
use crate::linalg::{Cholesky, Matrix, mean};

/// y − mean
pub fn errors(mean: &Matrix, y: &Matrix) -> Result<Matrix> {
    ensure!(
        mean.shape() == y.shape() && y.rows() > 0,
        "the prediction is {} x {} and y is {} x {}",
        mean.rows(),
        mean.cols(),
        y.rows(),
        y.cols()
    );
    require_finite(y, "y")?;
    require_finite(mean, "the prediction")?;
    Ok(y.minus(mean))
}

/// The root of the mean squared norm of the error vectors.
pub fn rmse(mean: &Matrix, y: &Matrix) -> Result<f64> {
    Ok((errors(mean, y)?.squared_norm() / y.rows() as f64).sqrt())
}

/// The mean norm of the error vectors.
pub fn mae(predicted: &Matrix, y: &Matrix) -> Result<f64> {
    Ok(mean(&errors(predicted, y)?.transpose().column_squares().into_iter().map(f64::sqrt).collect::<Vec<_>>()))
}

pub fn log_score(prediction: &Prediction, y: &Matrix) -> Result<f64> {
    errors(prediction.mean()?, y)?;
    prediction.log_score(y)
}

/// The mean of −log N(yᵢ; meanᵢ, blockᵢ + noise I).
pub fn nlpd(prediction: &Prediction, y: &Matrix) -> Result<f64> {
    let errors = errors(prediction.mean()?, y)?.transpose();
    let of = |point: usize| {
        let mut block = prediction.block(point)?;
        block.add_diagonal(|_| prediction.noise(point));
        ensure!(
            block.max_abs() > 0.0,
            "the prediction at point {point} has no variance and no noise, so it has no density"
        );
        let factor = Cholesky::with_jitter(block.max_abs(), || Ok(block.clone()))?;
        Ok(0.5
            * (factor.whiten(errors.select_cols(&[point]))?.squared_norm()
                + factor.log_det()
                + y.cols() as f64 * TAU.ln()))
    };
    Ok(mean(&(0..y.rows()).map(of).collect::<Result<Vec<_>>>()?))
}

/// The error and the predictive standard deviation of each component of each point.
fn marginals(prediction: &Prediction, y: &Matrix) -> Result<Vec<(f64, f64)>> {
    let (errors, variance) = (errors(prediction.mean()?, y)?, prediction.variance()?);
    let sd = variance.data().iter().enumerate().map(|(k, variance)| (variance + prediction.noise(k % y.rows())).sqrt());
    Ok(errors.data().iter().copied().zip(sd).collect())
}

/// The continuous ranked probability score, averaged over points and components.
pub fn crps(prediction: &Prediction, y: &Matrix) -> Result<f64> {
    let score = |(error, sd): (f64, f64)| {
        let z = error / sd;
        if sd == 0.0 {
            error.abs()
        } else {
            error * libm::erf(z / SQRT_2) + sd * (2.0 * (-z * z / 2.0).exp() / TAU.sqrt() - PI.sqrt().recip())
        }
    };
    Ok(mean(&marginals(prediction, y)?.into_iter().map(score).collect::<Vec<_>>()))
}

/// For each level, the share of the components that lie within their central interval of that level.
pub fn coverage(prediction: &Prediction, y: &Matrix, levels: &[f64]) -> Result<Vec<f64>> {
    let least_level = |(error, sd): (f64, f64)| if error == 0.0 { 0.0 } else { libm::erf(error.abs() / sd / SQRT_2) };
    let needed: Vec<f64> = marginals(prediction, y)?.into_iter().map(least_level).collect();
    Ok(levels
        .iter()
        .map(|level| needed.iter().filter(|&needed| needed <= level).count() as f64 / needed.len() as f64)
        .collect())
}
