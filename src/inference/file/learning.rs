//! What a fit has planned and found besides the parameters, to and from its records.

use std::collections::HashMap;
use std::sync::Arc;

use crate::error::{Result, ensure};
use crate::expr::Function;
use crate::inference::format;
use crate::inference::learning::{Constraints, Effort, FirstStage, JointPrior, Plan, Refine};
use crate::inference::methods::{Approximated, Approximation};
use crate::inference::posterior::{Fitted, Posterior};
use crate::inference::prior::{Density, Gp, Pseudo, Targets};
use crate::inference::problem::Objective;
use crate::linalg::Matrix;
use crate::parameter::Param;
use crate::statistics::Prior;
use crate::text;

fn record_prior(prior: Prior) -> format::Prior {
    match prior {
        Prior::Normal { mean, sd } => format::Prior::Normal { mean, sd },
        Prior::LogNormal { mean, sd } => format::Prior::LogNormal { mean, sd },
        Prior::Gamma { shape, rate } => format::Prior::Gamma { shape, rate },
        Prior::Pareto { shape, scale } => format::Prior::Pareto { shape, scale },
        Prior::Traced(function) => format::Prior::Traced((&*function).into()),
    }
}

fn restore_prior(prior: format::Prior) -> Result<Prior> {
    Ok(match prior {
        format::Prior::Normal { mean, sd } => Prior::Normal { mean, sd },
        format::Prior::LogNormal { mean, sd } => Prior::LogNormal { mean, sd },
        format::Prior::Gamma { shape, rate } => Prior::Gamma { shape, rate },
        format::Prior::Pareto { shape, scale } => Prior::Pareto { shape, scale },
        format::Prior::Traced(function) => Prior::Traced(Arc::new(function.try_into()?)),
    })
}

pub fn record_fitted(posterior: &Posterior) -> Result<format::Fitted> {
    let Fitted { constraints: Constraints { fix, priors, joint_prior }, subset } = posterior.fitted.clone();
    let priors = priors.into_iter().map(|(name, prior)| (name, record_prior(prior))).collect();
    let joint_prior = joint_prior.map(|trace| trace(&posterior.params())).transpose()?.as_ref().map(Into::into);
    Ok(format::Fitted {
        leave_one_out: posterior.maximises() == Objective::LeaveOneOut,
        fix,
        priors,
        joint_prior,
        subset,
    })
}

pub fn restore_fitted(record: format::Fitted, points: usize) -> Result<Fitted> {
    let format::Fitted { fix, priors, joint_prior, subset, .. } = record;
    ensure!(subset.iter().flatten().all(|&point| point < points), "its subset has points that its data lacks");
    let priors = priors.into_iter().map(|(name, prior)| Ok((name, restore_prior(prior)?))).collect::<Result<_>>()?;
    let joint_prior = joint_prior.map(Function::try_from).transpose()?;
    let joint_prior = joint_prior.map(|function| Arc::new(move |_: &[Param]| Ok(function.clone())) as JointPrior);
    Ok(Fitted { constraints: Constraints { fix, priors, joint_prior }, subset })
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

pub fn record_likelihood(model: &Gp, found: &Approximated) -> format::Likelihood {
    let (name, numbers) = model.likelihood.as_ref().map_or(("density", Vec::new()), |own| own.stored());
    let density = model.density.as_ref().map(|own| format::Density {
        name: own.name.clone(),
        targets: own.targets.map(|targets| targets.name().into()),
        function: (&own.function).into(),
    });
    let pseudo = found.pseudo.iter().map(|own| (own.shifts.clone(), own.factor)).collect();
    format::Likelihood { name: name.into(), numbers, pseudo, density }
}

pub fn restore_density(format::Density { name, targets, function }: format::Density) -> Result<Arc<Density>> {
    let targets = targets.as_deref().map(Targets::named).transpose()?;
    Ok(Arc::new(Density { name, targets, function: function.try_into()? }))
}

/// In format 2 all labels of one kind in a structure share their pseudo-observation, and each atom then gets a copy of it.
pub fn restore_pseudo(record: format::Likelihood, approximation: &Approximation) -> Vec<Pseudo> {
    let stored: Vec<Pseudo> = record.pseudo.into_iter().map(|(shifts, factor)| Pseudo { shifts, factor }).collect();
    if approximation.sites().is_some() || stored.len() == approximation.owners().count() {
        return stored;
    }
    let mut places = HashMap::new();
    let shared = |owner| {
        let next = places.len();
        stored.get(*places.entry(owner).or_insert(next)).cloned()
    };
    approximation.owners().filter_map(shared).collect()
}
