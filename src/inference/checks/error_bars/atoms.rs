//! The calibration that turns the variance of an atom's environment into the error to expect in its force.

use std::sync::Arc;

use super::validation::{Tested, cross_validate, tested_on};
use crate::data::Dataset;
use crate::error::{Result, ensure, invalid};
use crate::inference::posterior::{Posterior, Runs, known_environments};
use crate::inference::problem::DENSE_ROWS;
use crate::linalg::{dot, spread};
use crate::observation::Quantity;
use crate::potential::{ForceErrors, Novelty};
use crate::runtime::get_or_try;
use crate::structure::Structures;

/// The first of its data sets that has the forces of structures.
fn set_of_forces(posterior: &Posterior) -> Option<usize> {
    posterior.data().iter().position(|set| set.of == Quantity::Forces && posterior.inputs().is_local())
}

/// The variance and the squared error of the atoms of some tested frames.
fn samples(posterior: &Posterior, tested: &[Tested]) -> Result<Vec<[f64; 2]>> {
    let mut samples = Vec::new();
    for own in tested.iter().filter(|own| own.data.of == Quantity::Forces) {
        let Some(structures) = own.prediction.inputs.structures() else { continue };
        let (errors, units) = (own.errors()?, &own.prediction.target.units);
        for frame in spread(structures.len(), (DENSE_ROWS * structures.len()).div_ceil(errors.len())) {
            let variances = known_environments(posterior)?.left_out(&structures[frame])?;
            samples
                .extend(variances.into_iter().zip(&errors[units.of(frame)]).map(|(v, error)| [v, dot(error, error)]));
        }
    }
    samples.retain(|[_, square]| !square.is_nan());
    Ok(spread(samples.len(), DENSE_ROWS / 2).into_iter().map(|index| samples[index]).collect())
}

/// The law that some tested labels give, if forces of structures are among them.
pub fn force_errors_of(posterior: &Posterior, tested: &[Tested]) -> Result<Option<Arc<ForceErrors>>> {
    let samples = samples(posterior, tested)?;
    Ok((!samples.is_empty()).then(|| Arc::new(ForceErrors::new(samples))))
}

/// What gives the expected errors of a posterior's forces. Without a calibration, it leaves training frames out now.
pub fn novelty_of(posterior: &Arc<Posterior>) -> Result<Novelty<'_>> {
    let known = known_environments(posterior)?;
    let errors = get_or_try(&posterior.force_errors, || {
        ensure!(
            set_of_forces(posterior).is_some(),
            "the errors of forces can be told only by a model that was trained on forces"
        );
        let errors = force_errors_of(posterior, &cross_validate(posterior, Runs::Auto)?.tested)?;
        errors.ok_or_else(|| invalid!("no frame with forces can be left out; train on more"))
    })?;
    Ok((known, errors))
}

/// The root mean square length of the error in the force on each atom of some structures.
pub fn atom_novelty(posterior: &Arc<Posterior>, structures: &Structures) -> Result<Vec<f64>> {
    let (known, errors) = novelty_of(posterior)?;
    Ok(known.of_structures(structures)?.into_iter().map(|variance| errors.expected(variance)).collect())
}

/// The law of a posterior with its errors on `more` data, which it has not seen yet. It is `None` if it has no law so far.
pub fn force_errors_after(posterior: &Arc<Posterior>, more: &[Arc<Dataset>]) -> Result<Option<Arc<ForceErrors>>> {
    let (Some(before), Some(set)) = (posterior.force_errors.get(), set_of_forces(posterior)) else { return Ok(None) };
    let forces = more.iter().filter(|own| own.of == Quantity::Forces);
    let tested: Vec<Tested> = forces.map(|own| tested_on(posterior, set, own.clone())).collect::<Result<_>>()?;
    Ok(Some(Arc::new(ForceErrors::new([before.samples.clone(), samples(posterior, &tested)?].concat()))))
}
