//! Scores of a prediction against observed targets. Those that use variances add the model's noise, and all
//! but the log score use the posterior's calibration if it has one.
//! A target that is NaN is a gap, and does not count.

use crate::error::{Result, bail, ensure};
use crate::inference::{ErrorBars, Outcomes, Prediction, Widths, joint_log_score};
use crate::linalg::{Matrix, dot, mean, quantile};
use crate::statistics::ONE_SD;

/// What one error is.
#[derive(Clone)]
pub enum Per {
    /// The norm of a point's error vector.
    Vector,
    Component,
    /// That norm over the number of atoms, which is given for each row.
    Atom(Vec<usize>),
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
        Per::Vector => vec![1; y.rows()],
        Per::Atom(atoms) => atoms,
    };
    // A point with gaps has the norm that it would have if its gaps were like its other components.
    ensure!(atoms.len() == y.rows(), "`per: \"atom\"` is for targets with a row for each frame");
    let square = |(own, atoms): (Vec<f64>, usize)| {
        dot(&own, &own) * (y.cols() as f64 / own.len() as f64) / (atoms as f64).powi(2)
    };
    let rows = (0..y.rows()).map(|point| observed(&errors, point).1).zip(atoms);
    Ok(rows.filter(|(own, _)| !own.is_empty()).map(square).collect())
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
    ensure!(
        Outcomes::of(prediction)?.is_none(),
        "under this likelihood the joint law of labels has no closed form; use nlpd"
    );
    joint_log_score(prediction, y)
}

/// The mean of minus the log density of each point's errors.
pub fn nlpd(prediction: &Prediction, y: &Matrix) -> Result<f64> {
    if let Some(outcomes) = Outcomes::of(prediction)? {
        return errors(prediction.mean()?, y).and_then(|_| outcomes.nlpd(y));
    }
    let (errors, mut scores) = (errors(prediction.mean()?, y)?.to_row_major(), Vec::new());
    for point in 0..prediction.len() {
        let own = errors[prediction.components(point)].iter().copied().enumerate();
        let (components, own): (Vec<usize>, Vec<f64>) = own.filter(|(_, error)| !error.is_nan()).unzip();
        if !components.is_empty() {
            scores.push(-ErrorBars::of(prediction).log_density(point, &components, &own)?);
        }
    }
    Ok(mean(&scores))
}

/// The error and the scale of each component of each point. Those that `widths` lists as zero by symmetry do not count.
fn marginals(prediction: &Prediction, y: &Matrix) -> Result<(Vec<(f64, f64)>, Widths)> {
    let (errors, widths) = (errors(prediction.mean()?, y)?.to_row_major(), ErrorBars::of(prediction).widths()?);
    let counts = |(k, (error, _)): &(usize, (f64, f64))| !error.is_nan() && widths.forbidden.binary_search(k).is_err();
    let pairs = errors.into_iter().zip(widths.scales.to_row_major()).enumerate().filter(counts);
    Ok((pairs.map(|(_, pair)| pair).collect(), widths))
}

/// The continuous ranked probability score, averaged over points and components.
pub fn crps(prediction: &Prediction, y: &Matrix) -> Result<f64> {
    if let Some(outcomes) = Outcomes::of(prediction)? {
        return errors(prediction.mean()?, y).and_then(|_| outcomes.crps(y));
    }
    let (pairs, Widths { student, forbidden, .. }) = marginals(prediction, y)?;
    let score =
        |&(error, scale): &(f64, f64)| if scale == 0.0 { error.abs() } else { scale * student.crps(error / scale) };
    // The forbidden components count as perfect, so that the score compares with that of an uncalibrated prediction.
    let targets = y.to_row_major();
    let perfect = forbidden.iter().filter(|&&k| !targets[k].is_nan()).count();
    Ok(pairs.iter().map(score).sum::<f64>() / (pairs.len() + perfect) as f64)
}

/// For each level, the share of the components that lie within their central interval of that level.
pub fn coverage(prediction: &Prediction, y: &Matrix, levels: &[f64]) -> Result<Vec<f64>> {
    if let Some(outcomes) = Outcomes::of(prediction)? {
        return errors(prediction.mean()?, y).and_then(|_| outcomes.coverage(y, levels));
    }
    let (pairs, Widths { student, .. }) = marginals(prediction, y)?;
    if pairs.is_empty() {
        // Symmetry makes all of them zero, and so are their predictions.
        return Ok(vec![1.0; levels.len()]);
    }
    let least_level = |(error, scale): (f64, f64)| if error == 0.0 { 0.0 } else { student.within(error.abs() / scale) };
    let needed: Vec<f64> = pairs.into_iter().map(least_level).collect();
    Ok(levels
        .iter()
        .map(|level| needed.iter().filter(|&needed| needed <= level).count() as f64 / needed.len() as f64)
        .collect())
}

/// Components with error bars of about one width.
pub struct Bin {
    pub count: usize,
    /// The median of their error bars.
    pub predicted: f64,
    /// The size below which 68.3% of their errors lie, which their error bars should be.
    pub observed: f64,
    /// The share of them within their central interval.
    pub coverage: f64,
}

/// The components in at most `count` bins of equal size, from the narrowest error bars to the widest.
pub fn error_bins(prediction: &Prediction, y: &Matrix, count: usize, level: f64) -> Result<Vec<Bin>> {
    ensure!(
        Outcomes::of(prediction)?.is_none(),
        "under this likelihood the error bars are those of a field that is never observed; use coverage"
    );
    let (mut pairs, Widths { student, .. }) = marginals(prediction, y)?;
    ensure!(!pairs.is_empty(), "symmetry makes all of these components zero, so there is nothing to score");
    pairs.sort_by(|a, b| a.1.total_cmp(&b.1));
    let (count, to_error, to_interval) =
        (count.min(pairs.len()), student.half_width(ONE_SD), student.half_width(level));
    let bin = |k: usize| {
        let own = &pairs[k * pairs.len() / count..(k + 1) * pairs.len() / count];
        let mut sizes: Vec<f64> = own.iter().map(|(error, _)| error.abs()).collect();
        sizes.sort_by(f64::total_cmp);
        let within = own.iter().filter(|(error, scale)| error.abs() <= to_interval * scale).count();
        Bin {
            count: own.len(),
            predicted: to_error * own[own.len() / 2].1,
            observed: quantile(&sizes, ONE_SD),
            coverage: within as f64 / own.len() as f64,
        }
    };
    Ok((0..count).map(bin).collect())
}
