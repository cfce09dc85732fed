//! The law of a new label under a log density: p(y) = ∫ p(y | f) N(f; mean, variance) df.

use rayon::prelude::*;

use super::prediction::Prediction;
use crate::error::{Result, bail, ensure};
use crate::inference::prior::{Density, Targets};
use crate::linalg::{Matrix, mean};
use crate::runtime::check_interrupt;
use crate::statistics::quadrature::{log_total, normal_nodes};

/// What a prediction says about new labels, each component by itself.
pub struct Outcomes<'a> {
    prediction: &'a Prediction,
    density: Density,
    variances: Matrix,
}

/// The expected label. Without a log density it is the field's mean.
pub fn response(prediction: &Prediction) -> Result<Matrix> {
    match Outcomes::of(prediction)? {
        Some(outcomes) => outcomes.means(),
        None if prediction.posterior.model.density.is_none() => prediction.mean().cloned(),
        None => {
            bail!("only the quantity that the labels are about has a response, and no part, sum or other derivative")
        }
    }
}

impl<'a> Outcomes<'a> {
    /// It is `None` unless the prediction is of what labels with a log density depend on.
    pub fn of(prediction: &'a Prediction) -> Result<Option<Self>> {
        let (model, is_labelled) =
            (&prediction.posterior.model, prediction.source.is_some() && prediction.term().is_none());
        let Some(density) = model.density.as_ref().filter(|_| is_labelled && prediction.sums().is_none()) else {
            return Ok(None);
        };
        Ok(Some(Self { prediction, density: density.with_values(&model.values()), variances: prediction.variance()? }))
    }

    /// `work` on the mean and the variance of each component, and on its place in a matrix like the mean.
    fn each<T: Send>(&self, work: impl Fn(f64, f64, usize) -> T + Sync) -> Result<Vec<T>> {
        let (means, variances) = (self.prediction.mean()?.data(), self.variances.data());
        (0..means.len()).into_par_iter().map(|k| check_interrupt().map(|()| work(means[k], variances[k], k))).collect()
    }

    /// The values that labels can have, and a typical one. If the likelihood does not say, they are those that the training labels
    /// are among, and over which the density sums to 1.
    fn targets(&self) -> Result<(Targets, f64)> {
        let mut labels = Vec::from_iter(
            self.prediction.posterior.data().iter().flat_map(|set| set.y.data()).copied().filter(|y| !y.is_nan()),
        );
        labels.sort_by(f64::total_cmp);
        let typical = labels[labels.len() / 2];
        // Near the labels, a density on all numbers may sum to 1 over the positive or the whole ones too. At a field of 0 it does not.
        let mut fields = vec![self.density.likely_field(typical, typical.abs())?];
        fields
            .extend([-1.0, 0.0, 0.5].into_iter().filter(|&field| self.density.log_density(typical, field).is_finite()));
        let suits = |targets: &Targets| {
            let is_whole = |&field: &f64| {
                log_total(&targets.outcomes(|y| self.density.log_density(y, field), typical)).abs() < 1e-3
            };
            labels.iter().all(|&y| targets.contain(y)) && fields.iter().all(is_whole)
        };
        let mut candidates = Targets::NAMED
            .into_iter()
            .map(|(_, targets)| targets)
            .filter(|&own| self.density.targets.is_none_or(|given| given == own));
        let Some(targets) = candidates.find(suits) else {
            bail!(
                "the density of {} does not sum to 1 over its targets, so their law is unknown; add its constant, or for the mean alone give \
                 `response` to likelihood",
                self.density.name
            );
        };
        Ok((targets, typical))
    }

    pub fn means(&self) -> Result<Matrix> {
        let targets = self.density.mean(0.0).is_none().then(|| self.targets()).transpose()?;
        let given_field = |f: f64| match targets {
            Some((targets, typical)) => {
                let outcomes = targets.outcomes(|y| self.density.log_density(y, f), typical);
                let total = log_total(&outcomes);
                outcomes.iter().map(|(y, share)| y * (share - total).exp()).sum()
            }
            None => self.density.mean(f).unwrap_or(f64::NAN),
        };
        let of_component = |mean: f64, variance: f64, _| {
            if mean.is_nan() {
                return f64::NAN;
            }
            // A sum over counts would be long where the field is far out, and count for nothing.
            let nodes = normal_nodes(variance.sqrt()).filter(|&(_, weight)| targets.is_none() || weight > 1e-12);
            nodes.map(|(z, weight)| weight * given_field(mean + variance.sqrt() * z)).sum()
        };
        Ok(Matrix::from_columns(self.variances.rows(), self.variances.cols(), self.each(of_component)?))
    }

    fn require_possible(&self, y: &Matrix) -> Result<()> {
        let is_impossible = |y: &f64| !y.is_nan() && self.density.targets.is_some_and(|targets| !targets.contain(*y));
        let place = y.data().iter().position(is_impossible);
        ensure!(
            place.is_none(),
            "the target in row {} is none that {} can have",
            place.unwrap_or(0) % y.rows(),
            self.density.name
        );
        Ok(())
    }

    /// The mean over the points of −log p(y). The components of a point count as independent.
    pub fn nlpd(&self, y: &Matrix) -> Result<f64> {
        self.require_possible(y)?;
        let score = |mean, variance, k: usize| {
            Some(y.data()[k]).filter(|y| !y.is_nan()).map(|y| -self.density.log_predictive(y, mean, variance))
        };
        let points = (0..y.rows()).filter(|&point| y.row(point).iter().any(|y| !y.is_nan())).count();
        Ok(self.each(score)?.into_iter().flatten().sum::<f64>() / points as f64)
    }

    /// `score` of each label, given the values that it could have had with their probabilities.
    fn scores<T: Send>(&self, y: &Matrix, score: impl Fn(f64, &[(f64, f64)], Targets) -> T + Sync) -> Result<Vec<T>> {
        self.require_possible(y)?;
        let (targets, typical) = self.targets()?;
        let of_label = |mean, variance, k: usize| {
            let label = Some(y.data()[k]).filter(|y| !y.is_nan())?;
            let outcomes = targets.outcomes(|y| self.density.log_predictive(y, mean, variance), typical);
            let total = log_total(&outcomes);
            Some(score(
                label,
                &Vec::from_iter(outcomes.into_iter().map(|(y, share)| (y, (share - total).exp()))),
                targets,
            ))
        };
        Ok(self.each(of_label)?.into_iter().flatten().collect())
    }

    /// The mean of E |Y − y| − ½ E |Y − Y′|. For two classes it is Brier's score.
    pub fn crps(&self, y: &Matrix) -> Result<f64> {
        let score = |label: f64, outcomes: &[(f64, f64)], _| {
            let (mut below, mut sum) = (0.0, 0.0);
            for &(y, share) in outcomes {
                sum += share * ((y - label).abs() - (y - label) * (2.0 * below + share - 1.0));
                below += share;
            }
            sum
        };
        Ok(mean(&self.scores(y, score)?))
    }

    /// For each level, the share of the labels within their central interval. A count on an end of it counts by the share of its
    /// probability that lies within, so that a law which is right has the level itself.
    pub fn coverage(&self, y: &Matrix, levels: &[f64]) -> Result<Vec<f64>> {
        let quantiles = |label: f64, outcomes: &[(f64, f64)], targets: Targets| {
            let (next, share) =
                (outcomes.partition_point(|own| own.0 < label), |k: usize| outcomes.get(k).map_or(0.0, |own| own.1));
            let below: f64 = (0..next).map(share).sum();
            let is_single = || {
                matches!(targets, Targets::Binary | Targets::Counts) && outcomes[next].0 - outcomes[next - 1].0 == 1.0
            };
            if next == 0 || next == outcomes.len() || is_single() {
                return (below, below + share(next));
            }
            // Each node's share lies half below it and half above.
            let way = (label - outcomes[next - 1].0) / (outcomes[next].0 - outcomes[next - 1].0);
            let between = below + (way * share(next) - (1.0 - way) * share(next - 1)) / 2.0;
            (between, between)
        };
        let all = self.scores(y, quantiles)?;
        let within = |level: f64, (low, high): (f64, f64)| {
            let overlap = high.min(0.5 + level / 2.0) - low.max(0.5 - level / 2.0);
            if high > low { overlap.max(0.0) / (high - low) } else { f64::from(overlap >= 0.0) }
        };
        Ok(levels.iter().map(|&level| mean(&Vec::from_iter(all.iter().map(|&own| within(level, own))))).collect())
    }
}
