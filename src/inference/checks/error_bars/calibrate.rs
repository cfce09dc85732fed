//! A law of the errors for each data set of a posterior, fitted to labels that it has not seen.

use std::sync::{Arc, OnceLock};

use super::atoms::force_errors_of;
use super::validation::{Tested, Validation, choose_pivots, cross_validate, has_dear_variances, tested_on};
use crate::data::Dataset;
use crate::error::{Result, bail, ensure};
use crate::inference::posterior::{Calibrated, Calibration, Posterior, Prediction, Runs, combine};
use crate::inference::problem::{about_set, irreducible_size, require_targets};
use crate::linalg::{dot, mean, pieces};
use crate::runtime::random::Random;
use crate::runtime::warn;
use crate::statistics::{Law, Sample};
use crate::text;

/// About the most blocks that one law is fitted to.
const MOST_BLOCKS: usize = 10_000;

/// The prediction whose covariances stand behind the error bars of `prediction`, which has the labels of data set `set`.
pub fn basis(
    calibration: &Calibration,
    posterior: &Posterior,
    set: usize,
    prediction: &Prediction,
) -> Result<Prediction> {
    let Some(pivots) = &calibration.pivots else { return Ok(prediction.clone()) };
    if let Some((base, weights)) = prediction.sums() {
        let mut own = basis(calibration, posterior, set, base)?;
        own.shape.is_mixed = base.shape.is_mixed;
        return combine(&own, weights);
    }
    let on_pivots = Prediction::of_labels(&posterior.on_pivots(pivots)?, set, &prediction.inputs)?;
    Ok(on_pivots.with_known_noise(prediction.known_noise.clone()))
}

fn calibration(
    posterior: &Posterior,
    runs: Runs,
    held_out: Vec<Arc<Dataset>>,
    validation: Validation,
) -> Result<Calibration> {
    let Validation { tested, run, pivots } = validation;
    let force_errors = force_errors_of(posterior, &tested)?;
    let mut calibration = Calibration { runs, held_out, run, sets: Vec::new(), pivots, force_errors };
    for set in 0..posterior.data().len() {
        let own: Vec<&Tested> = tested.iter().filter(|tested| tested.set == set).collect();
        let calibrated = of_set(&calibration, posterior, set, &own);
        calibration.sets.push(calibrated.map_err(|error| about_set(error, set, posterior.data().len()))?);
    }
    Ok(calibration)
}

fn of_set(
    calibration: &Calibration,
    posterior: &Posterior,
    set: usize,
    tested: &[&Tested],
) -> Result<Option<Calibrated>> {
    let together = irreducible_size(&posterior.setting.covariance.form, &posterior.observations, set);
    let blocks = |tested: &&Tested| together.map_or(tested.prediction.len(), |size| tested.data.y.data().len() / size);
    let (share, mut random) = (MOST_BLOCKS as f64 / tested.iter().map(blocks).sum::<usize>() as f64, Random::new(0));
    let (mut samples, mut forbidden, mut variances, mut sizes) = (Vec::new(), Vec::new(), Vec::new(), Vec::new());
    for tested in tested {
        let basis = basis(calibration, posterior, set, &tested.prediction)?;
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
    Ok(Some(Calibrated { law: Law::fit(&samples, &forbidden)?, variances, rmse, mae, of_differences: OnceLock::new() }))
}

fn require_noise(posterior: &Posterior) -> Result<()> {
    ensure!(
        posterior.model.density.is_none(),
        "calibration fits the errors of labels that are the field plus noise, and under this likelihood the field is never observed"
    );
    Ok(())
}

pub fn cross_validated(posterior: &Arc<Posterior>, runs: Runs) -> Result<Calibration> {
    calibration(posterior, runs, Vec::new(), cross_validate(posterior, runs)?)
}

/// The same posterior, with error bars that fit the errors at training points that are left out.
pub fn calibrate(posterior: &Arc<Posterior>, runs: Runs) -> Result<Posterior> {
    require_noise(posterior)?;
    Ok(posterior.with_calibration(cross_validated(posterior, runs)?))
}

/// The same posterior, with error bars that fit the errors on other data. Points that it was trained on do not count.
pub fn calibrate_on(posterior: &Arc<Posterior>, sets: &[Arc<Dataset>]) -> Result<Posterior> {
    require_noise(posterior)?;
    require_targets(sets)?;
    let unseen = without_training_points(posterior, sets)?;
    let count = |sets: &[Arc<Dataset>]| sets.iter().map(|set| set.len()).sum::<usize>();
    ensure!(
        !unseen.is_empty(),
        "the posterior was trained on all of these points; give it other data, or none to leave each point out in turn"
    );
    if count(&unseen) < count(sets) {
        let seen = text::count(count(sets) - count(&unseen), "point");
        warn(format!("calibrate leaves out {seen} that the posterior was trained on"));
    }
    on_held_out(posterior, unseen)
}

/// The data sets without the points that the posterior was trained on.
fn without_training_points(posterior: &Posterior, sets: &[Arc<Dataset>]) -> Result<Vec<Arc<Dataset>>> {
    let mut unseen = Vec::new();
    for set in sets {
        let set = posterior.accepted(set)?;
        let seen = posterior.observations.seen_among(&posterior.inputs_of(&set)?, &posterior.setting.covariance)?;
        let others: Vec<usize> = (0..set.len()).filter(|point| seen.binary_search(point).is_err()).collect();
        if !others.is_empty() {
            unseen.push(Arc::new(set.select(&others)));
        }
    }
    Ok(unseen)
}

/// The index of the training data set that has the labels of `data`. Among several, it is the one in `position`.
pub fn set_like(posterior: &Posterior, data: &Dataset, position: usize) -> Result<usize> {
    let (observing, shape) = (posterior.observations.observing(&data.of).unwrap_or_default(), |set: &Dataset| {
        if posterior.inputs().is_local() && set.of_atoms {
            set.y.data().len() / set.sizes().iter().sum::<usize>()
        } else {
            set.y.cols()
        }
    });
    let is_alike = |&set: &usize| observing.get(set) == Some(&true) && shape(&posterior.data()[set]) == shape(data);
    match (position..posterior.data().len()).chain(0..posterior.data().len()).find(is_alike) {
        Some(set) => Ok(set),
        None => bail!(
            "the posterior was not trained on labels like these, with {} of the {}; read them with the `of` of \
             the training data",
            text::count(data.y.cols(), "column"),
            data.of.name()
        ),
    }
}

fn on_held_out(posterior: &Arc<Posterior>, held_out: Vec<Arc<Dataset>>) -> Result<Posterior> {
    let mut tested = Vec::new();
    for (position, data) in held_out.iter().enumerate() {
        let test = set_like(posterior, data, position).and_then(|set| tested_on(posterior, set, data.clone()));
        tested.push(test.map_err(|error| about_set(error, position, held_out.len()))?);
    }
    let pivots = has_dear_variances(posterior).then(|| choose_pivots(posterior)).transpose()?;
    Ok(posterior.with_calibration(calibration(posterior, Runs::Auto, held_out, Validation { tested, run: 1, pivots })?))
}

/// This posterior, calibrated in the way that an earlier one was.
pub fn calibrated_like(posterior: Posterior, earlier: &Posterior) -> Result<Posterior> {
    let Some(Calibration { runs, held_out, .. }) = earlier.calibration() else { return Ok(posterior) };
    let (posterior, count) =
        (Arc::new(posterior), |sets: &[Arc<Dataset>]| sets.iter().map(|set| set.len()).sum::<usize>());
    let unseen = without_training_points(&posterior, held_out)?;
    // If most of the held-out points have become training points, those are left out in turn.
    if 2 * count(&unseen) > count(held_out) { on_held_out(&posterior, unseen) } else { calibrate(&posterior, *runs) }
}
