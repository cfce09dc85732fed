//! A posterior with more data, at the same parameters.

use std::sync::Arc;

use super::learning::Fitted;
use super::method::Solution;
use super::observations::rows_among;
use super::posterior::{Posterior, Solved};
use super::problem::Problem;
use super::reduced::{Reduced, Setting, regroup};
use super::sites;
use crate::data::Dataset;
use crate::error::Result;
use crate::structure::Structures;

impl Posterior {
    /// It keeps the inducing points, and for structures adds those environments that they do not cover.
    /// A calibration is done again.
    pub fn update(&self, more: &[Arc<Dataset>]) -> Result<Self> {
        Self::measured(|| {
            let more = more.iter().map(|set| self.accepted(set)).collect::<Result<Vec<_>>>()?;
            let observations = self.observations.joined(&more, self.sharing())?;
            let own = &self.setting.covariance;
            // New kinds of observations may allow less of the reduction than the old ones did.
            let covariance = regroup(own.clone(), &self.model, &observations, self.sharing())?;
            let is_regrouped = !Arc::ptr_eq(&covariance.form, &own.form);
            let mut method = self.method.clone();
            if is_regrouped {
                let inducing_in_data = rows_among(&observations.inputs, &(*self.setting.inducing).clone().into());
                method = method.prepare(self.kernel(), &covariance.form, inducing_in_data)?;
            }
            let data = Reduced::new(&self.model, &covariance, &observations, self.sharing())?;
            let mut setting = Setting { covariance, ..self.setting.clone() };
            if let (Some(old), Some(z)) = (self.observations.inputs.structures(), self.inducing()) {
                let new: Structures = more.iter().map(|set| set.frames()).collect::<Result<Vec<_>>>()?.concat().into();
                setting.inducing = Arc::new(sites::extended(own, z, old, &new)?);
            }
            let solutions =
                if is_regrouped || self.student.is_some() { None } else { self.extended(&data.problems(&setting)?)? };
            let larger = Self::new(self.model.clone(), observations, method, setting, &data, solutions)?;
            Self { fitted: Fitted { subset: None, ..self.fitted.clone() }, ..larger }.calibrated_like(self)
        })
    }

    /// The solutions of larger problems, if each solver can extend its own.
    fn extended(&self, larger: &[Problem]) -> Result<Option<Vec<Solution>>> {
        let extend = |(Solved { problem, solver, .. }, larger): (&Solved, &Problem)| {
            let is_extension = larger.rows() > problem.rows() && larger.observed().starts_with(problem.observed());
            if is_extension { solver.extended(problem, larger) } else { Ok(None) }
        };
        self.parts.iter().zip(larger).map(extend).collect()
    }
}
