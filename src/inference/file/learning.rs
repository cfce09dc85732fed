//! What a fit has planned and found besides the parameters, to and from its records.

use std::collections::HashMap;

use crate::error::{Result, ensure};
use crate::inference::format;
use crate::inference::learning::{Constraints, Effort, FirstStage, Plan, Refine};
use crate::inference::methods::{Approximated, Approximation};
use crate::inference::posterior::{Fitted, Posterior};
use crate::inference::prior::{Likelihood, Pseudo};
use crate::inference::problem::Objective;
use crate::linalg::Matrix;
use crate::statistics::Prior;
use crate::text;

fn record_prior(prior: Prior) -> format::Prior {
    match prior {
        Prior::Normal { mean, sd } => format::Prior::Normal { mean, sd },
        Prior::LogNormal { mean, sd } => format::Prior::LogNormal { mean, sd },
        Prior::Gamma { shape, rate } => format::Prior::Gamma { shape, rate },
        Prior::Pareto { shape, scale } => format::Prior::Pareto { shape, scale },
    }
}

fn restore_prior(prior: format::Prior) -> Prior {
    match prior {
        format::Prior::Normal { mean, sd } => Prior::Normal { mean, sd },
        format::Prior::LogNormal { mean, sd } => Prior::LogNormal { mean, sd },
        format::Prior::Gamma { shape, rate } => Prior::Gamma { shape, rate },
        format::Prior::Pareto { shape, scale } => Prior::Pareto { shape, scale },
    }
}

pub fn record_fitted(posterior: &Posterior) -> format::Fitted {
    let Fitted { constraints: Constraints { fix, priors }, subset } = posterior.fitted.clone();
    let priors = priors.into_iter().map(|(name, prior)| (name, record_prior(prior))).collect();
    format::Fitted { leave_one_out: posterior.maximises() == Objective::LeaveOneOut, fix, priors, subset }
}

pub fn restore_fitted(format::Fitted { fix, priors, subset, .. }: format::Fitted, points: usize) -> Result<Fitted> {
    ensure!(subset.iter().flatten().all(|&point| point < points), "its subset has points that its data lacks");
    let priors = priors.into_iter().map(|(name, prior)| (name, restore_prior(prior))).collect();
    Ok(Fitted { constraints: Constraints { fix, priors }, subset })
}

pub fn record_plan(plan: &Plan) -> format::Plan {
    format::Plan {
        effort: plan.effort.name().into(),
        method: plan.method.clone(),
        inducing: plan.inducing,
        may_take_fewer: plan.may_take_fewer,
        subset: plan.subset,
        refine: plan.refine.map(|refine| refine.name().into()),
        first_stage: plan.first_stage.map(|stage| (stage.points, stage.inducing)),
        next: plan.next.as_deref().map(record_plan).map(Box::new),
    }
}

pub fn restore_plan(record: format::Plan) -> Result<Plan> {
    Ok(Plan {
        effort: text::look_up("effort", &record.effort, &Effort::NAMED)?,
        method: record.method,
        inducing: record.inducing,
        may_take_fewer: record.may_take_fewer,
        subset: record.subset,
        refine: record.refine.as_deref().map(Refine::named).transpose()?,
        first_stage: record.first_stage.map(|(points, inducing)| FirstStage { points, inducing }),
        next: record.next.map(|next| restore_plan(*next).map(Box::new)).transpose()?,
    })
}

/// What is known of the plan of a file from before format 3.
pub fn unrecorded_plan(posterior: &Posterior) -> Plan {
    let (inducing, subset) = (posterior.inducing().map(Matrix::rows), posterior.fitted.subset.as_ref().map(Vec::len));
    Plan { method: posterior.method().into(), inducing, subset, ..Plan::default() }
}

pub fn record_likelihood(likelihood: &dyn Likelihood, found: &Approximated) -> format::Likelihood {
    let (name, numbers) = likelihood.stored();
    format::Likelihood {
        name: name.into(),
        numbers,
        pseudo: found.pseudo.iter().map(|own| (own.shifts.clone(), own.factor)).collect(),
    }
}

/// In format 2 all labels of one kind in a structure share their pseudo-observation, and each atom then gets a copy of it.
pub fn restore_pseudo(record: format::Likelihood, approximation: &Approximation) -> Vec<Pseudo> {
    let stored: Vec<Pseudo> = record.pseudo.into_iter().map(|(shifts, factor)| Pseudo { shifts, factor }).collect();
    if stored.len() == approximation.owners().count() {
        return stored;
    }
    let mut places = HashMap::new();
    let shared = |owner| {
        let next = places.len();
        stored.get(*places.entry(owner).or_insert(next)).cloned()
    };
    approximation.owners().filter_map(shared).collect()
}
