//! A posterior with more data, at the same parameters.

use std::sync::Arc;

use super::checks::calibrated_like;
use super::learning::sites;
use super::methods::{Solution, prepared};
use super::posterior::{Posterior, Solved};
use super::problem::{Problem, Reduced, Setting, regroup, rows_among};
use crate::data::Dataset;
use crate::error::Result;
use crate::structure::Structures;

/// It keeps the inducing points, and for structures adds those environments that they do not cover.
/// A calibration is done again.
pub fn update(posterior: &Posterior, more: &[Arc<Dataset>]) -> Result<Posterior> {
    Posterior::measured(|| {
        let more = more.iter().map(|set| posterior.accepted(set)).collect::<Result<Vec<_>>>()?;
        let observations = posterior.observations.joined(&more, posterior.sharing())?;
        let own = &posterior.setting.covariance;
        // New kinds of observations may allow less of the reduction than the old ones did.
        let covariance = regroup(own.clone(), &posterior.model, &observations, posterior.sharing())?;
        let is_regrouped = !Arc::ptr_eq(&covariance.form, &own.form);
        let mut method = posterior.method.clone();
        if is_regrouped {
            let inducing_in_data = rows_among(&observations.inputs, &(*posterior.setting.inducing).clone().into());
            method = prepared(&method, posterior.kernel(), &covariance.form, inducing_in_data)?;
        }
        let data = Reduced::new(&posterior.model, &covariance, &observations, posterior.sharing())?;
        let mut setting = Setting { covariance, ..posterior.setting.clone() };
        if let (Some(old), Some(z)) = (posterior.observations.inputs.structures(), posterior.inducing()) {
            let new: Structures = more.iter().map(|set| set.frames()).collect::<Result<Vec<_>>>()?.concat().into();
            setting.inducing = Arc::new(sites::extended(own, z, old, &new)?);
        }
        let solutions = if is_regrouped || posterior.approximated.is_some() {
            None
        } else {
            extended(posterior, &data.problems(&setting)?)?
        };
        let mut larger = Posterior::new(posterior.model.clone(), observations, method, setting, &data, solutions)?;
        (larger.fitted.constraints, larger.plan) = (posterior.fitted.constraints.clone(), posterior.plan.clone());
        calibrated_like(larger, posterior)
    })
}

/// The solutions of larger problems, if each solver can extend its own.
fn extended(posterior: &Posterior, larger: &[Problem]) -> Result<Option<Vec<Solution>>> {
    let extend = |(Solved { problem, solver, .. }, larger): (&Solved, &Problem)| {
        let is_extension = larger.rows() > problem.rows() && larger.observed().starts_with(problem.observed());
        if is_extension { solver.extended(problem, larger) } else { Ok(None) }
    };
    posterior.parts.iter().zip(larger).map(extend).collect()
}
