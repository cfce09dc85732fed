//! A law of the errors for each data set of a posterior, fitted to labels that it has not seen.

use std::sync::{Arc, OnceLock};

use super::law::{Law, Sample};
use super::student::Student;
use super::validation::{Runs, Tested, Validation};
use crate::data::Dataset;
use crate::error::{Result, bail, ensure};
use crate::inference::format;
use crate::inference::observations::{about_set, require_targets, rows_among};
use crate::inference::posterior::Posterior;
use crate::inference::prediction::Prediction;
use crate::inference::turning::turning_together;
use crate::linalg::{dot, mean, pieces};
use crate::runtime::random::Random;
use crate::runtime::{get_or_try, warn};
use crate::text;

/// About the most blocks that one law is fitted to.
const MOST_BLOCKS: usize = 10_000;

/// What calibration found for one data set.
#[derive(Clone)]
pub struct Calibrated {
    /// It is `None` if the model's own Gaussian law does about as well.
    pub(super) law: Option<Law>,
    /// The mean posterior variance of each point that was tested, in rising order.
    pub(super) variances: Vec<f64>,
    /// The root mean square and the mean size of the errors of single components.
    pub rmse: f64,
    pub mae: f64,
}

impl Calibrated {
    pub fn points(&self) -> usize {
        self.variances.len()
    }

    pub fn dof(&self) -> f64 {
        self.law.as_ref().map_or(f64::INFINITY, |law| law.student.dof)
    }
}

pub struct Calibration {
    runs: Runs,
    /// The data that it was fitted to. If there is none, it was fitted to the training data.
    pub held_out: Vec<Arc<Dataset>>,
    /// The consecutive training points that were left out together.
    pub run: usize,
    /// For each data set of the posterior. It is `None` if no label of that kind was tested.
    pub sets: Vec<Option<Calibrated>>,
    /// The points whose posterior variance stands in for that of all, if one does.
    pivots: Option<Vec<usize>>,
    on_pivots: OnceLock<Arc<Posterior>>,
}

impl Calibration {
    pub fn uses_pivots(&self) -> bool {
        self.pivots.is_some()
    }

    /// The prediction whose covariances stand behind the error bars of `prediction`, which has the labels of data set `set`.
    pub(super) fn basis(&self, posterior: &Posterior, set: usize, prediction: &Prediction) -> Result<Prediction> {
        let Some(pivots) = &self.pivots else { return Ok(prediction.clone()) };
        let on_pivots = get_or_try(&self.on_pivots, || posterior.on_pivots(pivots))?;
        Ok(on_pivots.predict_as(set, &prediction.inputs)?.with_known_noise(prediction.known_noise.clone()))
    }

    fn new(posterior: &Posterior, runs: Runs, held_out: Vec<Arc<Dataset>>, validation: Validation) -> Result<Self> {
        let Validation { tested, run, pivots } = validation;
        let mut calibration = Self { runs, held_out, run, sets: Vec::new(), pivots, on_pivots: OnceLock::new() };
        for set in 0..posterior.data().len() {
            let own: Vec<&Tested> = tested.iter().filter(|tested| tested.set == set).collect();
            let calibrated = calibration.of_set(posterior, set, &own);
            calibration.sets.push(calibrated.map_err(|error| about_set(error, set, posterior.data().len()))?);
        }
        Ok(calibration)
    }

    fn of_set(&self, posterior: &Posterior, set: usize, tested: &[&Tested]) -> Result<Option<Calibrated>> {
        let together = turning_together(&posterior.setting.covariance.form, &posterior.observations, set);
        let blocks =
            |tested: &&Tested| together.map_or(tested.prediction.len(), |size| tested.data.y.data().len() / size);
        let (share, mut random) =
            (MOST_BLOCKS as f64 / tested.iter().map(blocks).sum::<usize>() as f64, Random::new(0));
        let (mut samples, mut forbidden, mut variances, mut sizes) = (Vec::new(), Vec::new(), Vec::new(), Vec::new());
        for tested in tested {
            let basis = self.basis(posterior, set, &tested.prediction)?;
            for (point, errors) in tested.errors()?.into_iter().enumerate() {
                let observed: Vec<usize> = (0..errors.len()).filter(|&k| !errors[k].is_nan()).collect();
                if observed.is_empty() {
                    continue;
                }
                let sources = basis.sources(point)?;
                variances.push(sources.select(&observed)?.variance());
                sizes.extend(observed.iter().map(|&k| errors[k].abs()));
                for block in pieces(errors.len(), together.unwrap_or(errors.len())) {
                    let own: Vec<usize> = block.filter(|&k| !errors[k].is_nan()).collect();
                    if own.is_empty() || random.uniform() > share {
                        continue;
                    }
                    let errors: Vec<f64> = own.iter().map(|&k| errors[k]).collect();
                    let (sample, in_forbidden) = Sample::new(&errors, &sources.select(&own)?)?;
                    samples.extend(sample);
                    if sources.known_noise == 0.0 {
                        forbidden.extend(in_forbidden);
                    }
                }
            }
        }
        if variances.is_empty() {
            return Ok(None);
        }
        variances.sort_by(f64::total_cmp);
        let (rmse, mae) = ((dot(&sizes, &sizes) / sizes.len() as f64).sqrt(), mean(&sizes));
        Ok(Some(Calibrated { law: Law::fit(&samples, &forbidden)?, variances, rmse, mae }))
    }
}

impl Posterior {
    pub fn calibration(&self) -> Option<&Calibration> {
        self.calibration.as_deref()
    }

    fn with_calibration(&self, calibration: Calibration) -> Self {
        Self { calibration: Some(Arc::new(calibration)), ..self.clone() }
    }

    pub(super) fn cross_validated(self: &Arc<Self>, runs: Runs) -> Result<Calibration> {
        Calibration::new(self, runs, Vec::new(), self.cross_validate(runs)?)
    }

    /// The same posterior, with error bars that fit the errors at training points that are left out.
    pub fn calibrate(self: &Arc<Self>, runs: Runs) -> Result<Self> {
        Ok(self.with_calibration(self.cross_validated(runs)?))
    }

    /// The same posterior, with error bars that fit the errors on other data. Points that it was trained on do not count.
    pub fn calibrate_on(self: &Arc<Self>, sets: &[Arc<Dataset>]) -> Result<Self> {
        require_targets(sets)?;
        let unseen = self.unseen(sets)?;
        let count = |sets: &[Arc<Dataset>]| sets.iter().map(|set| set.len()).sum::<usize>();
        ensure!(
            !unseen.is_empty(),
            "the posterior was trained on all of these points; give it other data, or none to leave each point out in turn"
        );
        if count(&unseen) < count(sets) {
            let seen = text::count(count(sets) - count(&unseen), "point");
            warn(format!("calibrate leaves out {seen} that the posterior was trained on"));
        }
        self.on_held_out(unseen)
    }

    /// The data sets without the points that the posterior was trained on.
    fn unseen(&self, sets: &[Arc<Dataset>]) -> Result<Vec<Arc<Dataset>>> {
        let mut unseen = Vec::new();
        for set in sets {
            let set = self.accepted(set)?;
            let seen = rows_among(&self.inputs_of(&set)?, self.inputs());
            let others: Vec<usize> = (0..set.len()).filter(|point| seen.binary_search(point).is_err()).collect();
            if !others.is_empty() {
                unseen.push(Arc::new(set.select(&others)));
            }
        }
        Ok(unseen)
    }

    /// The index of the training data set that has the labels of `data`. Among several, it is the one in `position`.
    fn kind_of(&self, data: &Dataset, position: usize) -> Result<usize> {
        let (observing, shape) = (self.observations.observing(&data.of).unwrap_or_default(), |set: &Dataset| {
            if self.local().is_some() && set.of_atoms {
                set.y.data().len() / set.sizes().iter().sum::<usize>()
            } else {
                set.y.cols()
            }
        });
        let is_alike = |&set: &usize| observing.get(set) == Some(&true) && shape(&self.data()[set]) == shape(data);
        match (position..self.data().len()).chain(0..self.data().len()).find(is_alike) {
            Some(set) => Ok(set),
            None => bail!(
                "the posterior was not trained on labels like these, with {} of the {}; read them with the `of` of \
                 the training data",
                text::count(data.y.cols(), "column"),
                data.of.name()
            ),
        }
    }

    fn on_held_out(self: &Arc<Self>, held_out: Vec<Arc<Dataset>>) -> Result<Self> {
        let mut tested = Vec::new();
        for (position, data) in held_out.iter().enumerate() {
            let test = self.kind_of(data, position).and_then(|set| self.test(set, data.clone()));
            tested.push(test.map_err(|error| about_set(error, position, held_out.len()))?);
        }
        let pivots = self.has_dear_variances().then(|| self.pivots()).transpose()?;
        Ok(self.with_calibration(Calibration::new(self, Runs::Auto, held_out, Validation { tested, run: 1, pivots })?))
    }

    /// This posterior, calibrated in the way that an earlier one was.
    pub(in crate::inference) fn calibrated_like(self, earlier: &Self) -> Result<Self> {
        let Some(Calibration { runs, held_out, .. }) = earlier.calibration() else { return Ok(self) };
        let (posterior, count) =
            (Arc::new(self), |sets: &[Arc<Dataset>]| sets.iter().map(|set| set.len()).sum::<usize>());
        let unseen = posterior.unseen(held_out)?;
        // If most of the held-out points have become training points, those are left out in turn.
        if 2 * count(&unseen) > count(held_out) { posterior.on_held_out(unseen) } else { posterior.calibrate(*runs) }
    }
}

impl Calibration {
    pub(in crate::inference) fn record(&self, posterior: &Posterior) -> Result<format::Calibration> {
        let law = |law: &Law| format::Law {
            weights: law.weights,
            knots: law.knots.clone(),
            dof: law.student.dof,
            forbidden_variance: law.forbidden_variance,
        };
        let calibrated = |set: &Calibrated| format::Calibrated {
            law: set.law.as_ref().map(law),
            variances: set.variances.clone(),
            rmse: set.rmse,
            mae: set.mae,
        };
        let observed = |(position, data): (usize, &Arc<Dataset>)| {
            Ok(format::Observed::record(data, posterior.observations.operators.get(posterior.kind_of(data, position)?)))
        };
        Ok(format::Calibration {
            requested_run: if let Runs::Of(run) = self.runs { Some(run) } else { None },
            held_out: self.held_out.iter().enumerate().map(observed).collect::<Result<_>>()?,
            run: self.run,
            sets: self.sets.iter().map(|set| set.as_ref().map(calibrated)).collect(),
            pivots: self.pivots.clone(),
        })
    }

    pub(in crate::inference) fn restore(record: format::Calibration, posterior: &Posterior) -> Result<Self> {
        let format::Calibration { requested_run, held_out, run, sets, pivots } = record;
        let law = |format::Law { weights, knots, dof, forbidden_variance }| Law {
            weights,
            knots,
            student: Student { dof },
            forbidden_variance,
        };
        let calibrated = |set: format::Calibrated| Calibrated {
            law: set.law.map(law),
            variances: set.variances,
            rmse: set.rmse,
            mae: set.mae,
        };
        ensure!(sets.len() == posterior.data().len() && requested_run != Some(0), "its calibration is for other data");
        let mut laws = sets.iter().flatten().filter_map(|set| set.law.as_ref());
        ensure!(laws.all(|law| law.knots.len() > 1 && law.dof > 1.0), "the law of its errors is not one that egp fits");
        let held_out = held_out.into_iter().map(|data| data.restore(posterior.outputs()).map(Arc::new));
        Ok(Self {
            runs: requested_run.map_or(Runs::Auto, Runs::Of),
            held_out: held_out.collect::<Result<_>>()?,
            run,
            sets: sets.into_iter().map(|set| set.map(calibrated)).collect(),
            pivots,
            on_pivots: OnceLock::new(),
        })
    }
}
