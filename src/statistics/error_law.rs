//! The law of the error in one block of labels that turn together, and its fit to left-out errors.
//!
//! ```text
//! error ~ Student-t(ν, S)      S = f(s) (w₀ (K − Q) + w₁ W + w₂ noise + w₃ K) + known noise
//! ```
//!
//! K is the block's prior covariance, (K − Q) + W its posterior one, and s the mean of its variances with the noise.
//! Without inducing points W is zero. On noise-free data the fitted noise stands in for the model's own error, which has
//! the shape of K and not that of the identity, so both are offered. f is a power of s that may bend at a few quantiles.
//!
//! The weights, f and ν maximise the likelihood of the errors, under weak priors around the model's own Gaussian law. A step
//! costs O(d³) for each block of d labels. Real errors are not quite Student-t, so ν and the overall scale are then set such
//! that the 50% and 95% intervals of single components hold.

use rayon::prelude::*;

use super::error_sources::{ErrorSources, TERMS};
use super::optimise::{Evaluation, Optimizer, Start, lbfgs};
use super::student::Student;
use crate::error::{Error, Result};
use crate::linalg::{Matrix, add_scaled, dot, eigen, mean, mul_small, quantile};
use crate::runtime::random::Random;

/// The quantiles of the blocks' sizes between which f is a power. It is 1 at the median.
const KNOTS: [f64; 6] = [0.0, 0.25, 0.5, 0.75, 0.9, 1.0];
const MEDIAN: usize = 2;
/// The coordinates are the logarithms of the weights, log(ν − [`LEAST_DOF`]), the exponent, and the bend of each stretch.
const DOF: usize = TERMS;
const EXPONENT: usize = DOF + 1;
const BENDS: usize = EXPONENT + 1;
const COORDINATES: usize = BENDS + KNOTS.len() - 1;
/// A unit bend changes log f by 1, but its slope in log s by no more than this. A steeper f would magnify rounding errors.
const STEEPEST_BEND: f64 = 5.0;
/// At 1 and below, the law would have no mean.
const LEAST_DOF: f64 = 1.05;
/// The prior of log(ν − [`LEAST_DOF`]), as its mean and standard deviation.
const DOF_PRIOR: (f64, f64) = (2.5, 2.0);
/// The standard deviation of the prior of the exponent, whose mean is 0.
const EXPONENT_SD: f64 = 0.3;
/// The standard deviation with which the logarithm of each weight differs from their common level.
const WEIGHT_SD: f64 = 2.0;
/// A priori, K carries this share of a typical block's variance.
const PRIOR_SHARE: f64 = 0.05;
/// The model's own law is kept unless the fit beats it by this many nats, which chance alone does about once in twenty draws.
const LEAST_GAIN: f64 = 7.0;
/// The levels whose intervals are made to hold.
const LEVELS: [f64; 2] = [0.5, 0.95];
/// With this many blocks, their own quantiles count as much as those of the likeliest law.
const HALF_TRUSTED: f64 = 40.0;
/// About the number of components from which those quantiles are taken.
const COMPONENTS: usize = 20_000;

#[derive(Clone)]
pub struct Law {
    /// Those of [`ErrorSources::terms`].
    pub weights: [f64; TERMS],
    /// Pairs of log s and log f, in rising order of s. Beyond them f stays as it is.
    pub knots: Vec<(f64, f64)>,
    pub student: Student,
    /// The mean squared error in the directions that symmetry forbids, if the data had any.
    pub forbidden_variance: Option<f64>,
}

/// One block's error, with the covariances that should explain it. Both are in the directions that symmetry allows.
pub struct Sample {
    error: Vec<f64>,
    sources: ErrorSources,
    size: f64,
}

impl Sample {
    /// It also gives the error in each direction that symmetry forbids.
    pub fn new(error: &[f64], sources: &ErrorSources) -> Result<(Option<Self>, Vec<f64>)> {
        let (free, forbidden) = sources.directions()?;
        let along = |basis: &Matrix| (0..basis.cols()).map(|j| dot(basis.col(j), error)).collect();
        if free.cols() == 0 || sources.size() <= 0.0 {
            return Ok((None, along(&forbidden)));
        }
        Ok((
            Some(Self { error: along(&free), sources: sources.along(&free)?, size: sources.size() }),
            along(&forbidden),
        ))
    }

    /// The log density under the model's own Gaussian law.
    fn gaussian_log_density(&self) -> f64 {
        let mut covariance = weighted(&self.sources, [1.0, 1.0, 1.0, 0.0]);
        covariance.add_diagonal(|_| self.sources.known_noise);
        let Some((inverse, log_det)) = inverse_and_log_det(covariance) else { return f64::NEG_INFINITY };
        Student::NORMAL.log_density(dot(&times(&inverse, &self.error), &self.error), self.error.len()) - 0.5 * log_det
    }

    /// The log density, and then its derivative by each coordinate. `slopes` has those of log f at each knot.
    fn score(&self, law: &Law, slopes: &Matrix) -> Option<[f64; COORDINATES + 1]> {
        let (factor, size, dof) = (law.factor(self.size), self.error.len(), law.student.dof);
        let mut covariance = weighted(&self.sources, law.weights.map(|weight| factor * weight));
        covariance.add_diagonal(|_| self.sources.known_noise);
        let (inverse, log_det) = inverse_and_log_det(covariance)?;
        let solved = times(&inverse, &self.error);
        let square = dot(&solved, &self.error);
        let trust = (dof + size as f64) / (dof + square);

        let mut score = [0.0; COORDINATES + 1];
        score[0] = law.student.log_density(square, size) - 0.5 * log_det;
        for (k, term) in self.sources.terms().into_iter().enumerate() {
            let slope = trust * dot(&times(term, &solved), &solved) - dot(inverse.data(), term.data());
            score[1 + k] = 0.5 * factor * law.weights[k] * slope;
        }
        let (by_factor, (knot, share)) = (score[1..=TERMS].iter().sum::<f64>(), law.stretch(self.size));
        add_scaled(&mut score[1 + EXPONENT..], by_factor * (1.0 - share), slopes.col(knot));
        add_scaled(&mut score[1 + EXPONENT..], by_factor * share, slopes.col(knot + 1));
        let moved = |step: f64| Student { dof: dof + step * (dof - LEAST_DOF) }.log_density(square, size);
        score[1 + DOF] = (moved(1e-4) - moved(-1e-4)) / 2e-4;
        Some(score)
    }

    /// The error over its scale along `count` random directions, which stand for the components in all orientations.
    /// The directions are drawn on the axes of the scale matrix, so turning the point changes nothing.
    fn standardised(&self, law: &Law, count: usize, random: &mut Random) -> Result<Vec<f64>> {
        let (variances, axes) = eigen(law.shape(&self.sources).view())?;
        let mut errors: Vec<f64> = (0..axes.cols()).map(|k| dot(axes.col(k), &self.error).abs()).collect();
        // Axes of equal variance are arbitrary, so the last of them is laid along the error.
        for k in 1..errors.len() {
            if variances[k] - variances[k - 1] < 1e-6 * variances[k] {
                errors[k] = errors[k].hypot(std::mem::take(&mut errors[k - 1]));
            }
        }
        let along_random_direction = |_| {
            let direction: Vec<f64> = errors.iter().map(|_| random.normal()).collect();
            let variance: f64 =
                direction.iter().zip(&variances).map(|(share, variance)| share * share * variance).sum();
            dot(&direction, &errors).abs() / (law.factor(self.size) * variance).sqrt()
        };
        Ok((0..count).map(along_random_direction).collect())
    }
}

fn weighted(sources: &ErrorSources, weights: [f64; TERMS]) -> Matrix {
    let mut sum = Matrix::zeros(sources.len(), sources.len());
    for (term, weight) in sources.terms().into_iter().zip(weights) {
        sum.add_scaled(weight, term);
    }
    sum
}

/// A symmetric matrix times a vector.
fn times(a: &Matrix, v: &[f64]) -> Vec<f64> {
    (0..a.cols()).map(|j| dot(a.col(j), v)).collect()
}

/// Gauss-Jordan elimination, for blocks so small that a library's set-up would cost more than the arithmetic.
/// It gives `None` unless the matrix is positive definite.
fn inverse_and_log_det(mut a: Matrix) -> Option<(Matrix, f64)> {
    let (size, mut log_det) = (a.rows(), 0.0);
    for k in 0..size {
        let pivot = a[(k, k)];
        if pivot <= 0.0 || !pivot.is_finite() {
            return None;
        }
        log_det += pivot.ln();
        a[(k, k)] = 1.0;
        for i in 0..size {
            a[(i, k)] /= pivot;
        }
        for j in (0..size).filter(|&j| j != k) {
            let factor = std::mem::take(&mut a[(k, j)]);
            for i in 0..size {
                a[(i, j)] -= factor * a[(i, k)];
            }
        }
    }
    Some((a, log_det))
}

fn sorted(values: impl Iterator<Item = f64>) -> Vec<f64> {
    let mut values: Vec<f64> = values.collect();
    values.sort_by(f64::total_cmp);
    values
}

impl Law {
    /// The knot at which the stretch with this size starts, and how far along it the size lies.
    fn stretch(&self, size: f64) -> (usize, f64) {
        let knot = self.knots.partition_point(|knot| knot.0 <= size.ln()).clamp(1, self.knots.len() - 1) - 1;
        let (start, end) = (self.knots[knot].0, self.knots[knot + 1].0);
        (knot, if end > start { ((size.ln() - start) / (end - start)).clamp(0.0, 1.0) } else { 0.0 })
    }

    /// f for a block of this size.
    pub fn factor(&self, size: f64) -> f64 {
        let (knot, share) = self.stretch(size);
        ((1.0 - share) * self.knots[knot].1 + share * self.knots[knot + 1].1).exp()
    }

    /// The weighted sum of the terms, which [`Self::factor`] multiplies.
    pub fn shape(&self, sources: &ErrorSources) -> Matrix {
        weighted(sources, self.weights)
    }

    /// The scale matrix S of one block, with the directions that symmetry forbids at their own variance.
    pub fn scale(&self, sources: &ErrorSources) -> Result<Matrix> {
        let (free, forbidden) = sources.directions()?;
        let mut scale = Matrix::zeros(sources.len(), sources.len());
        if free.cols() > 0 {
            let shape = mul_small(free.view(), self.shape(&sources.along(&free)?).view());
            scale.add_scaled(self.factor(sources.size()), &mul_small(shape.view(), free.t()));
        }
        let variance = self
            .forbidden_variance
            .map(|own| own * sources.squared_weights)
            .unwrap_or(self.weights[2] * mean(&sources.noise.diagonal()));
        scale.add_scaled(variance, &mul_small(forbidden.view(), forbidden.t()));
        scale.add_diagonal(|_| sources.known_noise);
        Ok(scale)
    }

    /// The law that fits the samples, or `None` if the model's own does about as well.
    /// `forbidden` are the errors in the directions that symmetry forbids.
    pub fn fit(samples: &[Sample], forbidden: &[f64]) -> Result<Option<Self>> {
        let squares = |sample: &Sample| dot(&sample.error, &sample.error) / (sample.error.len() as f64 * sample.size);
        let ratios = sorted(samples.iter().map(squares).filter(|&ratio| ratio > 0.0));
        // Errors that are exactly zero tell no scale.
        if 2 * ratios.len() <= samples.len() {
            return Ok(None);
        }
        let sizes = sorted(samples.iter().map(|sample| sample.size));
        let log_sizes = KNOTS.map(|share| quantile(&sizes, share).ln());
        let slopes = slopes_at_knots(&log_sizes);
        let priors = sorted(samples.iter().map(|sample| mean(&sample.sources.prior.diagonal())));
        let units = [1.0, 1.0, 1.0, PRIOR_SHARE * log_sizes[MEDIAN].exp() / quantile(&priors, 0.5)];
        let forbidden_variance = (!forbidden.is_empty()).then(|| dot(forbidden, forbidden) / forbidden.len() as f64);
        let decode = |u: &[f64]| Self {
            weights: std::array::from_fn(|k| units[k] * u[k].exp()),
            knots: (0..KNOTS.len()).map(|k| (log_sizes[k], dot(slopes.col(k), &u[EXPONENT..]))).collect(),
            student: Student { dof: LEAST_DOF + u[DOF].exp() },
            forbidden_variance,
        };

        let mut objective = |u: &[f64]| {
            let law = decode(u);
            let scores: Option<Vec<_>> =
                samples.par_iter().with_min_len(64).map(|sample| sample.score(&law, &slopes)).collect();
            let mut sum = log_prior(u);
            for score in scores.ok_or_else(|| Error::numerical("the errors' covariance is singular"))? {
                add_scaled(&mut sum, 1.0, &score);
            }
            Ok(Evaluation { value: sum[0], gradient: sum[1..].to_vec(), resolution: 0.0 })
        };
        let mut start = vec![quantile(&ratios, 0.5).ln(); TERMS];
        start.resize(COORDINATES, 0.0);
        let optimum = lbfgs(&mut objective, Start::at(start), Optimizer::STEPS, 1e-5)?;
        let gain = optimum.value - samples.iter().map(Sample::gaussian_log_density).sum::<f64>();
        (gain > LEAST_GAIN).then(|| decode(&optimum.position).with_true_coverage(samples)).transpose()
    }

    /// The law with the tails and the scale for which the samples' intervals hold at [`LEVELS`], as nearly as its tails allow.
    fn with_true_coverage(mut self, samples: &[Sample]) -> Result<Self> {
        // A known noise is not to be scaled.
        if samples.iter().any(|sample| sample.sources.known_noise > 0.0) {
            return Ok(self);
        }
        let (count, mut random, mut errors) = (samples.len() as f64, Random::new(0), Vec::new());
        for sample in samples {
            errors.extend(sample.standardised(&self, COMPONENTS.div_ceil(samples.len()), &mut random)?);
        }
        let (errors, trust) = (sorted(errors.into_iter()), count / (count + HALF_TRUSTED));
        // A new error ranks among count + 1, which moves the quantile outwards.
        let [inner, outer] = LEVELS.map(|level| {
            let observed = quantile(&errors, (level * (count + 1.0) / count).min(1.0));
            observed.powf(trust) * self.student.half_width(level).powf(1.0 - trust)
        });
        let law_at = |u: f64| Student { dof: LEAST_DOF + u.exp() };
        let (mut low, mut high) = (-6.0, 6.0);
        for _ in 0..30 {
            let middle = (low + high) / 2.0;
            let [own_inner, own_outer] = LEVELS.map(|level| law_at(middle).half_width(level));
            if own_outer * inner > outer * own_inner {
                low = middle;
            } else {
                high = middle;
            }
        }
        self.student = law_at(high);
        let [own_inner, own_outer] = LEVELS.map(|level| self.student.half_width(level));
        self.weights = self.weights.map(|weight| weight * inner * outer / (own_inner * own_outer));
        Ok(self)
    }
}

/// For each knot, a column with the derivatives of log f by the exponent and by the bends.
fn slopes_at_knots(log_sizes: &[f64]) -> Matrix {
    Matrix::from_fn(COORDINATES - EXPONENT, log_sizes.len(), |row, knot| {
        let Some(stretch) = row.checked_sub(1) else { return log_sizes[knot] - log_sizes[MEDIAN] };
        let rise = (STEEPEST_BEND * (log_sizes[stretch + 1] - log_sizes[stretch])).min(1.0);
        rise * (f64::from(knot > stretch) - f64::from(MEDIAN > stretch))
    })
}

/// The log prior up to a constant, and then its derivative by each coordinate. The weights' common level is free.
fn log_prior(u: &[f64]) -> [f64; COORDINATES + 1] {
    let (level, mut score) = (mean(&u[..TERMS]), [0.0; COORDINATES + 1]);
    let priors = [(level, WEIGHT_SD); TERMS]
        .into_iter()
        .chain([DOF_PRIOR, (0.0, EXPONENT_SD)])
        .chain([(0.0, 1.0); COORDINATES - BENDS]);
    for (k, (centre, sd)) in priors.enumerate() {
        score[0] -= 0.5 * ((u[k] - centre) / sd).powi(2);
        score[1 + k] = (centre - u[k]) / (sd * sd);
    }
    score
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::outer;

    #[test]
    fn the_fit_recovers_the_law_that_the_errors_were_drawn_from() {
        let mut random = Random::new(1);
        let mut draw = || {
            let mut root = Matrix::from_fn(3, 3, |_, _| random.normal());
            root.scale(random.normal().exp());
            let sources = ErrorSources {
                squared_weights: 1.0,
                rounding: 0.0,
                unexplained: outer(root.view()).unwrap(),
                of_weights: Matrix::zeros(3, 3),
                noise: Matrix::zeros(3, 3),
                prior: Matrix::identity(3),
                known_noise: 0.0,
            };
            // These errors have five degrees of freedom, and the scale matrix 4 s^0.4 times the covariance.
            let length = (4.0 * sources.size().powf(0.4) / random.gamma(2.5)).sqrt();
            let error = mul_small(root.view(), Matrix::from_fn(3, 1, |_, _| length * random.normal()).view());
            Sample::new(error.data(), &sources).unwrap().0.unwrap()
        };
        let law = Law::fit(&(0..3000).map(|_| draw()).collect::<Vec<_>>(), &[]).unwrap().unwrap();
        assert!(
            (law.student.dof - 5.0).abs() < 0.6 && ((law.factor(20.0) / law.factor(0.2)).log(100.0) - 0.4).abs() < 0.04
        );
        assert!((law.weights[0] * law.factor(1.0) / 4.0 - 1.0).abs() < 0.1);
    }
}
