//! A posterior with more data at the same parameters, or with the same data at other parameters.

use std::sync::{Arc, OnceLock};

use super::checks::{calibrated_like, force_errors_after};
use super::learning::sites;
use super::methods::{Solution, prepared};
use super::posterior::{Posterior, Solved};
use super::prior::{Formula, Gp};
use super::problem::{Problem, Reduced, Setting, regroup, rows_among};
use crate::data::Dataset;
use crate::error::{Result, ensure};
use crate::parameter::{Domain, Param};
use crate::structure::{Known, Structures, repulsion};
use crate::text;

/// It keeps the inducing points, and for structures adds those environments that they do not cover.
/// A calibration is done again. The errors of single atoms only take in those that the old posterior makes on the new data.
pub fn update(posterior: &Arc<Posterior>, more: &[Arc<Dataset>]) -> Result<Posterior> {
    Posterior::measured(|| {
        let more = more.iter().map(|set| posterior.accepted(set)).collect::<Result<Vec<_>>>()?;
        let observations = posterior.observations.joined(&more, posterior.sharing())?;
        let (own, model) = (&posterior.setting.covariance, with_room_for(posterior, &more)?);
        // New kinds of observations may allow less of the reduction than the old ones did.
        let covariance = regroup(own.clone(), &posterior.model, &observations, posterior.sharing())?;
        let is_regrouped = !Arc::ptr_eq(&covariance.form, &own.form);
        let mut method = posterior.method.clone();
        if is_regrouped {
            let inducing_in_data = rows_among(&observations.inputs, &(*posterior.setting.inducing).clone().into());
            method = prepared(&method, posterior.kernel(), &covariance.form, &observations.inputs, inducing_in_data)?;
        }
        let data = Reduced::new(&model, &covariance, &observations, posterior.sharing())?;
        let mut setting = Setting { covariance, ..posterior.setting.clone() };
        if let (Some(old), Some(z)) = (posterior.observations.inputs.structures(), posterior.inducing()) {
            let new: Structures = more.iter().map(|set| set.frames()).collect::<Result<Vec<_>>>()?.concat().into();
            setting.inducing = Arc::new(sites::extended(own, z, old, &new)?);
        }
        let has_other_mean =
            model.mean.as_ref().map(|mean| &mean.known) != posterior.model.mean.as_ref().map(|mean| &mean.known);
        let solutions = if is_regrouped || has_other_mean || posterior.approximated.is_some() {
            None
        } else {
            extended(posterior, &data.problems(&setting)?)?
        };
        let mut larger = Posterior::new(model, observations, method, setting, &data, solutions)?;
        (larger.fitted.constraints, larger.plan) = (posterior.fitted.constraints.clone(), posterior.plan.clone());
        larger.info.converged = posterior.info.converged;
        if let Some((known, all)) = posterior.of_atoms.known.get().zip(larger.inputs().structures()) {
            let known = known.extended(&all[posterior.inputs().len()..])?;
            larger.of_atoms.known.get_or_init(|| known);
        }
        larger.force_errors = force_errors_after(posterior, &more)?.map_or_else(OnceLock::new, OnceLock::from);
        if !is_regrouped {
            larger.waves = posterior.waves.clone();
        }
        calibrated_like(larger, posterior)
    })
}

/// It keeps the inducing points, and the parameters that are not among `changes`. A calibration is done again.
pub fn with_params(posterior: &Posterior, changes: &[Param]) -> Result<Posterior> {
    let mut params = posterior.params();
    for change in changes {
        let index = text::look_up(
            "parameter",
            &change.name,
            &Vec::from_iter(params.iter().map(|own| own.name.as_str()).zip(0..)),
        )?;
        let (own, name) = (&mut params[index], &change.name);
        ensure!(own.shape == change.shape, "`{name}` is {}, and was given {}", own.shape, change.shape);
        let is_noise = index >= posterior.model.params().len();
        ensure!(
            is_noise || own.domain != Domain::Fixed || own.values == change.values,
            "`{name}` is `fixed`, so its value is part of the compiled formula; build the model anew"
        );
        ensure!(!is_noise || change.values[0] >= 0.0, "`{name}` is a variance, and cannot be negative");
        own.values.clone_from(&change.values);
        own.validate()?;
    }
    let (mut setting, values) = (posterior.setting.clone(), Param::flatten(&params));
    let (of_kernel, noises) = values.split_at(setting.covariance.values.len());
    setting.covariance.values = of_kernel.to_vec();
    setting.noises[..noises.len()].copy_from_slice(noises);
    Posterior::measured(|| calibrated_like(posterior.at_setting(setting)?, posterior))
}

/// The prior, with a repulsion that was set by the data drawn back from the new frames. It stays zero at the old ones.
fn with_room_for(posterior: &Posterior, more: &[Arc<Dataset>]) -> Result<Gp> {
    let (mut model, observations) = (posterior.model.clone(), &posterior.observations);
    let Some(Formula { name, known: Some(Known::Repulsion { unit, reach }), .. }) = model.mean.clone() else {
        return Ok(model);
    };
    let species = observations.sets_of_points().first().map(|set| set.species.clone());
    if reach == repulsion::USUAL_REACH || more.iter().chain(&observations.sets).any(|set| !set.has_atoms()) {
        return Ok(model);
    }
    let frames = more.iter().map(|set| set.frames()).collect::<Result<Vec<_>>>()?.concat();
    model.mean = Some(Formula::repulsion(name, unit, reach.min(repulsion::reach_below(&frames)?), species));
    model.traced(observations.dim())
}

/// The solutions of larger problems, if each solver can extend its own.
fn extended(posterior: &Posterior, larger: &[Problem]) -> Result<Option<Vec<Solution>>> {
    let extend = |(Solved { problem, solver, .. }, larger): (&Solved, &Problem)| {
        let is_extension = larger.rows() > problem.rows() && larger.observed().starts_with(problem.observed());
        if is_extension { solver.extended(problem, larger) } else { Ok(None) }
    };
    posterior.parts.iter().zip(larger).map(extend).collect()
}
