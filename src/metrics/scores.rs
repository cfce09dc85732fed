//! Scores of a prediction against observed targets. Those that use variances add the model's noise.
//! A target that is NaN is a gap, and does not count.

use std::f64::consts::{PI, SQRT_2, TAU};

use crate::error::{Result, bail, ensure};
use crate::inference::Prediction;
use crate::linalg::pivoted::Entries;
use crate::linalg::{Cholesky, Matrix, dot, mean};

/// What one error is.
#[derive(Clone, Copy)]
pub enum Per {
    /// The norm of a point's error vector.
    Vector,
    Component,
    /// That norm over this number of atoms.
    Atom(usize),
}

/// y − mean, which is NaN in the gaps of `y`.
fn errors(mean: &Matrix, y: &Matrix) -> Result<Matrix> {
    ensure!(
        mean.shape() == y.shape() && y.rows() > 0,
        "the prediction is {} x {} and y is {} x {}",
        mean.rows(),
        mean.cols(),
        y.rows(),
        y.cols()
    );
    ensure!(y.data().iter().any(|value| !value.is_nan()), "all of the targets are missing");
    if let Some(k) = mean.data().iter().zip(y.data()).position(|(mean, y)| !mean.is_finite() && !y.is_nan()) {
        bail!("the prediction has {} in row {}, column {}", mean.data()[k], k % y.rows(), k / y.rows());
    }
    Ok(y.minus(mean))
}

/// The columns that are no gap at a point, and their errors.
fn observed(errors: &Matrix, point: usize) -> (Vec<usize>, Vec<f64>) {
    errors.row(point).into_iter().enumerate().filter(|(_, error)| !error.is_nan()).unzip()
}

/// The square of each error.
fn squared_errors(mean: &Matrix, y: &Matrix, per: Per) -> Result<Vec<f64>> {
    let errors = errors(mean, y)?;
    let atoms = match per {
        Per::Component => {
            return Ok(errors.data().iter().filter(|error| !error.is_nan()).map(|error| error * error).collect());
        }
        Per::Vector => 1.0,
        Per::Atom(atoms) => atoms as f64,
    };
    // A point with gaps has the norm that it would have if its gaps were like its other components.
    let square = |own: Vec<f64>| dot(&own, &own) * (y.cols() as f64 / own.len() as f64) / (atoms * atoms);
    Ok((0..y.rows()).map(|point| observed(&errors, point).1).filter(|own| !own.is_empty()).map(square).collect())
}

/// The root of the mean squared error.
pub fn rmse(predicted: &Matrix, y: &Matrix, per: Per) -> Result<f64> {
    Ok(mean(&squared_errors(predicted, y, per)?).sqrt())
}

/// The mean absolute error.
pub fn mae(predicted: &Matrix, y: &Matrix, per: Per) -> Result<f64> {
    Ok(mean(&squared_errors(predicted, y, per)?.into_iter().map(f64::sqrt).collect::<Vec<_>>()))
}

pub fn log_score(prediction: &Prediction, y: &Matrix) -> Result<f64> {
    errors(prediction.mean()?, y)?;
    prediction.log_score(y)
}

/// The mean of −log N(yᵢ; meanᵢ, blockᵢ + noise).
pub fn nlpd(prediction: &Prediction, y: &Matrix) -> Result<f64> {
    let (errors, mut scores) = (errors(prediction.mean()?, y)?, Vec::new());
    for point in 0..y.rows() {
        let (columns, own) = observed(&errors, point);
        if columns.is_empty() {
            continue;
        }
        let mut block = prediction.block(point)?.principal(&columns)?;
        block.add_diagonal(|k| prediction.noise(point, columns[k]));
        ensure!(
            block.max_abs() > 0.0,
            "the prediction at point {point} has no variance and no noise, so it has no density"
        );
        let factor = Cholesky::with_jitter(block.max_abs(), || Ok(block.clone()))?;
        let quadratic = factor.whiten(Matrix::from_columns(own.len(), 1, own))?.squared_norm();
        scores.push(0.5 * (quadratic + factor.log_det() + columns.len() as f64 * TAU.ln()));
    }
    Ok(mean(&scores))
}

/// The error and the predictive standard deviation of each component of each point.
fn marginals(prediction: &Prediction, y: &Matrix) -> Result<Vec<(f64, f64)>> {
    let (errors, variance) = (errors(prediction.mean()?, y)?, prediction.variance()?);
    let noise = |k: usize| prediction.noise(k % y.rows(), k / y.rows());
    let sd = variance.data().iter().enumerate().map(|(k, variance)| (variance + noise(k)).sqrt());
    Ok(errors.data().iter().copied().zip(sd).filter(|(error, _)| !error.is_nan()).collect())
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
