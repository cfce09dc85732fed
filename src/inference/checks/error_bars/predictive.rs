//! What a prediction says about new observations: error bars, densities and novelty.
//!
//! Without a calibrated law they are Gaussian, with the posterior covariance plus the noise.

use std::sync::Arc;

use super::calibrate::{basis, cross_validated};
use super::differences::law_of_differences;
use crate::error::{Result, bail, ensure};
use crate::inference::posterior::{
    Calibrated, Calibration, Posterior, Prediction, Runs, Sum, Weights, novelty_of_structures,
};
use crate::inference::problem::irreducible_size;
use crate::linalg::pivoted::Entries;
use crate::linalg::{Cholesky, Matrix, ROUNDING, max_abs, mean, mul, pieces};
use crate::runtime::{check_interrupt, get_or_try, warn};
use crate::statistics::{ErrorSources, Law, ONE_SD, Student, project, without_negative_part};

/// The law of each component by itself: the mean plus `scales` times a draw from `student`.
pub struct Widths {
    /// In the shape of the mean.
    pub scales: Matrix,
    pub student: Student,
    /// The places of the components that symmetry makes zero, counted row by row. Only a calibrated prediction lists them.
    pub forbidden: Vec<usize>,
}

/// The law of new observations at a prediction's points.
pub struct ErrorBars<'a> {
    prediction: &'a Prediction,
}

impl<'a> ErrorBars<'a> {
    pub fn of(prediction: &'a Prediction) -> Self {
        Self { prediction }
    }

    /// The calibration that applies, with the index of the data set whose labels are predicted.
    fn calibration(&self) -> Option<(&Calibration, usize)> {
        // The pivots' variance at a training point says nothing of its left-out error.
        let applies = |calibration: &&Calibration| !(self.prediction.is_left_out && calibration.pivots.is_some());
        self.prediction
            .posterior
            .calibration()
            .filter(applies)
            .zip(self.prediction.source)
            .filter(|_| self.prediction.term().is_none())
    }

    fn calibrated(&self) -> Option<&Calibrated> {
        self.calibration().and_then(|(calibration, set)| calibration.sets[set].as_ref())
    }

    pub fn is_calibrated(&self) -> bool {
        self.calibrated().is_some()
    }

    /// Whether the novelty costs nothing beyond the error bars.
    fn has_free_novelty(&self) -> bool {
        self.calibration().is_some_and(|(calibration, _)| calibration.held_out.is_empty())
            && self.is_calibrated()
            && self.prediction.sums().is_none()
    }

    /// The highest novelty in each frame, if that costs nothing beyond the error bars.
    pub fn novelty_by_frame(&self) -> Result<Option<Vec<f64>>> {
        if !self.has_free_novelty() {
            return Ok(None);
        }
        let shares = self.novelty()?;
        Ok(Some(
            self.prediction
                .target
                .units
                .blocks()
                .map(|points| shares[points].iter().copied().fold(0.0, f64::max))
                .collect(),
        ))
    }

    /// The prediction whose covariances stand behind the error bars.
    fn basis(&self) -> Result<&'a Prediction> {
        match self.calibration() {
            Some((calibration, set)) if calibration.pivots.is_some() && self.is_calibrated() => {
                get_or_try(&self.prediction.computed.on_pivots, || {
                    basis(calibration, &self.prediction.posterior, set, self.prediction)
                })
            }
            _ => Ok(self.prediction),
        }
    }

    fn basis_sources(&self, point: usize) -> Result<ErrorSources> {
        Ok(ErrorSources { known_noise: self.prediction.known_noise_at(point), ..self.basis()?.sources(point)? })
    }

    /// The calibrated law, unless calibration kept the model's own. Sums of single numbers with weights of both signs have their own.
    fn law(&self) -> Result<Option<&Law>> {
        let (Some((calibration, set)), Some(calibrated)) = (self.calibration(), self.calibrated()) else {
            return Ok(None);
        };
        let has_both_signs = |own: &Sum| own.iter().any(|term| term.1 * own[0].1 < 0.0);
        let is_difference = |(base, weights): (&Prediction, &Weights)| {
            base.outputs() == 1
                && !base.is_per_atom()
                && base.posterior.outputs() == 1
                && weights.iter().any(has_both_signs)
        };
        if !self.prediction.sums().is_some_and(is_difference) {
            return Ok(calibrated.law.as_ref());
        }
        Ok(get_or_try(&calibrated.of_differences, || law_of_differences(&self.prediction.posterior, calibration, set))?
            .as_ref())
    }

    /// The components of a point in blocks that turn together.
    fn irreducible_blocks(&self, components: usize) -> impl Iterator<Item = Vec<usize>> {
        let Posterior { setting, observations, .. } = &*self.prediction.posterior;
        let size = self.prediction.source.and_then(|set| irreducible_size(&setting.covariance.form, observations, set));
        pieces(components, size.unwrap_or(components).max(1)).map(Iterator::collect)
    }

    pub fn widths(&self) -> Result<Widths> {
        let (mut variances, mut forbidden) = (Vec::new(), Vec::new());
        for point in 0..self.prediction.len() {
            check_interrupt()?;
            let mut covariance = self.basis()?.block(point)?;
            covariance.add_diagonal(|k| self.prediction.noise(point, k));
            let (first, mut own) = (variances.len(), covariance.diagonal());
            if self.is_calibrated() {
                let sources = self.basis_sources(point)?;
                let priors = sources.prior.diagonal();
                let least = sources.rounding.max(ROUNDING * max_abs(&priors));
                forbidden.extend((0..own.len()).filter(|&k| priors[k] <= least).map(|k| first + k));
                for mut block in self.irreducible_blocks(own.len()) {
                    // A point that is left out has NaN in its gaps.
                    block.retain(|&k| !own[k].is_nan());
                    if block.iter().all(|&k| priors[k].abs() < sources.rounding) {
                        // Symmetry leaves no doubt of the force on an atom of a perfect crystal.
                        block.iter().for_each(|&k| own[k] = sources.known_noise);
                    } else if let Some(law) = self.law()? {
                        for (&k, variance) in block.iter().zip(law.scale(&sources.select(&block)?)?.diagonal()) {
                            own[k] = variance.max(0.0);
                        }
                    }
                }
            }
            variances.extend(own);
        }
        let (rows, cols) = self.prediction.mean()?.shape();
        let student = self.law()?.map_or(Student::NORMAL, |law| law.student);
        Ok(Widths { scales: Matrix::from_rows(rows, cols, &variances).map(f64::sqrt), student, forbidden })
    }

    /// Half the width of the central interval that holds a new observation with this probability.
    fn half_widths(&self, level: f64) -> Result<Matrix> {
        let Widths { mut scales, student, .. } = self.widths()?;
        let at_points = ErrorBars::of(self.prediction.sums().map_or(self.prediction, |(base, _)| base));
        if at_points.has_free_novelty() {
            // This warns of points that are unlike the training data.
            at_points.novelty()?;
        }
        scales.scale(student.half_width(level));
        Ok(scales)
    }

    /// Half the width of the interval that holds as much as one standard deviation of a Gaussian does, 68.3%.
    pub fn error(&self) -> Result<Matrix> {
        self.half_widths(ONE_SD)
    }

    /// The lower and the upper ends of the central interval that holds a new observation with this probability.
    pub fn interval(&self, level: f64) -> Result<(Matrix, Matrix)> {
        ensure!(level > 0.0 && level < 1.0, "`level` must lie between 0 and 1, such as 0.95, and is {level}");
        let (centre, mut high) = (self.prediction.mean()?, self.half_widths(level)?);
        let low = centre.minus(&high);
        high.add_scaled(1.0, centre);
        Ok((low, high))
    }

    /// The joint log density of the errors in some components of one point.
    pub fn log_density(&self, point: usize, components: &[usize], errors: &[f64]) -> Result<f64> {
        let errors = Matrix::from_columns(errors.len(), 1, errors.to_vec());
        let Some(law) = self.law()? else {
            let mut covariance = self.basis()?.block(point)?.principal(components)?;
            covariance.add_diagonal(|k| self.prediction.noise(point, components[k]));
            return log_density(Student::NORMAL, &covariance, errors, point);
        };
        // Each block has a factor of its own, and their correlations are those of the weighted terms.
        let (all, mut roots) = (self.basis_sources(point)?, Vec::new());
        for mut block in self.irreducible_blocks(all.len()) {
            block.retain(|k| components.contains(k));
            if !block.is_empty() {
                roots.extend(vec![law.factor(all.select(&block)?.size()).sqrt(); block.len()]);
            }
        }
        let sources = all.select(components)?;
        let (free, forbidden) = sources.directions()?;
        let mut sum = 0.0;
        if free.cols() > 0 {
            let mut scale = mul(free.view(), mul(law.shape(&sources.along(&free)?).view(), free.t())?.view())?;
            scale.scale_rows(&roots);
            scale.scale_cols(&roots);
            let mut scale = without_negative_part(&project(&scale, &free)?)?;
            scale.add_diagonal(|_| sources.known_noise);
            sum += log_density(law.student, &scale, mul(free.t(), errors.view())?, point)?;
        }
        // The directions that symmetry forbids keep the model's noise, so that they add the same with and without calibration.
        let mut noise = project(&sources.noise, &forbidden)?;
        noise.add_diagonal(|_| sources.known_noise);
        if noise.max_abs() > 0.0 {
            sum += log_density(Student::NORMAL, &noise, mul(forbidden.t(), errors.view())?, point)?;
        }
        Ok(sum)
    }

    /// For each point, the share of the training points whose variance is smaller when they are left out.
    pub fn novelty(&self) -> Result<Vec<f64>> {
        ensure!(self.prediction.sums().is_none(), "a sum has no novelty; ask the prediction at its points");
        let shares = match self
            .prediction
            .inputs
            .structures()
            .filter(|_| !self.prediction.is_per_atom() && !self.prediction.is_left_out)
        {
            // The variance of a sum over atoms would measure the size of a structure.
            Some(structures) => novelty_of_structures(&self.prediction.posterior, structures)?,
            None => self.shares_of_smaller_variances()?,
        };
        if 2 * shares.iter().filter(|&&share| share == 1.0).count() > shares.len() {
            warn(
                "most of these points are further from the training data than any training point is from the others, so \
                 their error bars may not hold; .novelty is 1 for those",
            );
        }
        Ok(shares)
    }

    fn shares_of_smaller_variances(&self) -> Result<Vec<f64>> {
        let (posterior, calibration) = (&self.prediction.posterior, left_out_calibration(&self.prediction.posterior)?);
        let is_tested = |&set: &usize| calibration.sets[set].is_some();
        let Some(set) = self.prediction.source.into_iter().chain(0..calibration.sets.len()).find(is_tested) else {
            bail!("no training point can be left out, so there is nothing to compare with");
        };
        let behind = if self.prediction.source != Some(set) || self.prediction.term().is_some() {
            basis(calibration, posterior, set, &Prediction::of_labels(posterior, set, &self.prediction.inputs)?)?
        } else if self.calibration().is_some_and(|(own, _)| std::ptr::eq(own, calibration)) {
            self.basis()?.clone()
        } else {
            basis(calibration, posterior, set, self.prediction)?
        };
        let known = calibration.sets[set].as_ref().map_or(&[][..], |calibrated| &calibrated.variances);
        let share = |point: usize| {
            let mut variances = behind.block(point)?.diagonal();
            variances.retain(|variance| !variance.is_nan());
            let variance = mean(&variances);
            let smaller = known.partition_point(|&other| other < variance);
            Ok(if variance.is_nan() { f64::NAN } else { smaller as f64 / known.len() as f64 })
        };
        (0..self.prediction.len()).map(share).collect()
    }
}

/// Its own calibration if that comes from the training data, and otherwise one that does.
fn left_out_calibration(posterior: &Arc<Posterior>) -> Result<&Calibration> {
    match posterior.calibration().filter(|calibration| calibration.held_out.is_empty()) {
        Some(calibration) => Ok(calibration),
        None => get_or_try(&posterior.for_novelty, || cross_validated(posterior, Runs::Of(1))),
    }
}

fn log_density(student: Student, scale: &Matrix, errors: Matrix, point: usize) -> Result<f64> {
    ensure!(
        scale.max_abs() > 0.0,
        "the prediction at point {point} has no variance and no noise, so it has no density"
    );
    let factor = Cholesky::with_jitter(scale.max_abs(), || Ok(scale.clone()))?;
    Ok(student.log_density(factor.whiten(errors)?.squared_norm(), scale.rows()) - 0.5 * factor.log_det())
}
