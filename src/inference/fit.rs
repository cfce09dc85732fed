//! From a prior and data to a posterior, at given parameters or at learned ones.

use std::sync::Arc;

use super::checks::{warn_if_degenerate, warn_if_indefinite, warn_of_outliers};
use super::learning::{
    Effort, FitOptions, Free, Learned, Learner, Locations, MethodChoice, Plan, Request, Slot, Task, inducing_to_try,
    learn_in_batches, stages, start,
};
use super::methods::{Algebra, prepared};
use super::posterior::{Fitted, Posterior};
use super::prior::{Gp, Noise};
use super::problem::{Objective, Observations, Reduced, Setting, compile_for, prior_variances, regroup};
use crate::data::{Amount, Dataset, Subset};
use crate::error::{Result, attempt, bail, ensure};
use crate::kernel::Param;
use crate::runtime::warn;
use crate::statistics::Optimizer;
use crate::symmetry::Output;

/// The noise with which a model that was given none is conditioned, as a share of the prior variance.
const DEFAULT_NOISE: f64 = 1e-6;

/// A model and its data, ready for a method.
struct Prepared {
    /// With its closures traced, and the meaning of its noise settled.
    model: Gp,
    observations: Observations,
    data: Reduced,
    /// The parameters as they were given.
    setting: Setting,
    noises: Vec<Param>,
}

impl Prepared {
    fn new(model: &Gp, sets: &[Arc<Dataset>], choice: &MethodChoice, objective: Objective) -> Result<Self> {
        let covariance = compile_for(&model.kernel, sets)?;
        let mut observations =
            Observations::new(sets.to_vec(), covariance.form.outputs, covariance.form.local.clone())?;
        if observations.local.is_none() && sets.iter().any(|set| set.has_cells()) {
            warn(
                "the data has a periodic cell, which is ignored: each frame is taken as one isolated molecule; an atomwise kernel uses the cell",
            );
        }
        if let Some(subset) = &choice.subset {
            observations = observations.select(&subset.indices(observations.inputs.len())?)?;
        }
        let subject = if observations.order() == 0 { "y" } else { "the field that y is about" };
        covariance.require_outputs(observations.outputs, subject)?;
        let (sharing, noises) = observations.settle(model.noise.as_ref())?;
        if let Some(param) =
            model.kernel.params().iter().find(|param| noises.iter().any(|noise| noise.name == param.name))
        {
            bail!("the kernel and the noise both have a parameter `{}`; rename the kernel's", param.name);
        }
        let model = Gp {
            noise: Some(Noise { variances: noises.clone(), sharing: Some(sharing) }),
            ..model.traced(observations.dim())?
        };
        warn_if_trend_breaks_symmetry(&model, covariance.form.output.as_ref(), &observations)?;

        let covariance = regroup(covariance, &model, &observations, sharing)?;
        let data = Reduced::new(&model, &covariance, &observations, sharing)?;
        let setting = Setting { covariance, noises: Param::flatten(&noises), inducing: Arc::default(), objective };
        let setting = with_default_noises(setting, &left_out(&noises), &data)?;
        Ok(Self { model, observations, data, setting, noises })
    }
}

/// The indices of the noises that the user gave no value for.
fn left_out(noises: &[Param]) -> Vec<usize> {
    (0..noises.len()).filter(|&index| noises[index].from_data.is_some()).collect()
}

fn with_default_noises(mut setting: Setting, indices: &[usize], data: &Reduced) -> Result<Setting> {
    if !indices.is_empty() {
        let variances = prior_variances(&data.probe(), &setting.covariance)?;
        for &index in indices {
            setting.noises[index] = DEFAULT_NOISE * variances[index].abs();
        }
    }
    Ok(setting)
}

fn warn_if_trend_breaks_symmetry(model: &Gp, output: Option<&Output>, observations: &Observations) -> Result<()> {
    let (Some(trend), Some(output)) = (&model.trend, output) else { return Ok(()) };
    if model.trend_couples_outputs(observations.dim())? {
        return Ok(());
    }
    if !matches!(output, Output::Scalar) && observations.outputs > 1 {
        warn(
            "the trend has coefficients for each output, which do not turn with the point, so the model gives up \
             equivariance; a closure that returns a matrix of equivariant columns keeps it",
        );
    } else if trend.moves_with_point {
        warn("a linear trend changes when the point is moved, so the model gives up its invariance");
    }
    Ok(())
}

/// The plan that `fit` would take with these options, or without them the one that `condition` would.
pub fn plan(
    model: &Gp,
    sets: &[Arc<Dataset>],
    choice: &MethodChoice,
    effort: Effort,
    fit: Option<&FitOptions>,
) -> Result<Plan> {
    let Prepared { data, setting, .. } =
        &Prepared::new(model, sets, choice, fit.map(|fit| fit.objective).unwrap_or_default())?;
    Ok(Request { choice, data, setting, fit }.plan(effort)?.0)
}

/// The posterior at the parameters as they are. Inducing points that may move are learned.
pub fn condition(model: &Gp, sets: &[Arc<Dataset>], choice: &MethodChoice, effort: Effort) -> Result<Posterior> {
    Posterior::measured(|| {
        let prepared = Prepared::new(model, sets, choice, Objective::default())?;
        let (plan, choice) =
            Request { choice, data: &prepared.data, setting: &prepared.setting, fit: None }.plan(effort)?;
        let start = prepared.setting.clone();
        carry_out(prepared, (plan, &choice), (start, Vec::new()), None, &FitOptions::default())
    })
}

/// The posterior at the parameters that maximise the method's objective.
pub fn fit(model: &Gp, sets: &[Arc<Dataset>], choice: &MethodChoice, options: &FitOptions) -> Result<Posterior> {
    Posterior::measured(|| {
        if let Some(likelihood) = model.likelihood.as_ref().filter(|_| options.objective == Objective::LeaveOneOut) {
            bail!(
                "the objective \"loo\" is for Gaussian noise, and this model's likelihood is {}",
                likelihood.stored().0
            );
        }
        let prepared = Prepared::new(model, sets, choice, options.objective)?;
        let Prepared { data: all, setting, noises, .. } = &prepared;
        let free = options.constraints.free(&model.kernel.params(), noises)?;
        let (plan, choice) = Request { choice, data: all, setting, fit: Some(options) }.plan(options.effort)?;
        let points = plan.subset.map(|count| points_to_learn_on(options, count, all.len())).transpose()?;
        let subset = points.as_ref().map(|points| all.select(points));
        let data = subset.as_ref().unwrap_or(all);
        let (is_direct, mut unset) = (choice.method.algebra(data.observed()) == Algebra::Dense, left_out(noises));
        let start = start::from_data(setting, model.kernel.own_params(), &unset, is_direct, data)?;

        unset.retain(|&index| free.iter().all(|free| free.slot != Slot::Noise(index)));
        if !unset.is_empty() {
            warn(
                "`noise` is fixed and was not given, so it is 1e-6 of the prior variance; set it in gp(k, #{ noise })",
            );
        }
        let start = with_default_noises(start, &unset, data)?;
        let mut posterior = carry_out(prepared, (plan, &choice), (start, free), subset, options)?;
        if !options.skips_outliers {
            warn_of_outliers(&posterior, points.as_deref())?;
        }
        posterior.fitted = Fitted { constraints: options.constraints.clone(), subset: points };
        Ok(posterior)
    })
}

fn points_to_learn_on(options: &FitOptions, count: usize, all: usize) -> Result<Vec<usize>> {
    ensure!(count > 0, "`subset` has no points");
    match &options.subset {
        Some(indices @ Subset::Indices(_)) => indices.indices(all),
        Some(Subset::Random(_, seed)) => Subset::Random(Amount::Count(count), *seed).indices(all),
        None => Subset::Random(Amount::Count(count), options.seed).indices(all),
    }
}

/// Places the inducing points, learns the `free` values on `subset` or on all the data, and conditions on all.
fn carry_out(
    Prepared { model, observations, data: all, .. }: Prepared,
    (plan, choice): (Plan, &MethodChoice),
    (start, free): (Setting, Vec<Free>),
    subset: Option<Reduced>,
    options: &FitOptions,
) -> Result<Posterior> {
    let mut task = Task {
        data: subset.as_ref().unwrap_or(&all),
        is_subset: subset.is_some(),
        params: model.kernel.own_params(),
        start,
        second_start: None,
        free,
        learn_inducing: choice.inducing.as_ref().is_some_and(|inducing| inducing.learn),
        optimizer: options.optimizer,
        restarts: options.restarts,
        seed: options.seed,
    };
    if !matches!(task.optimizer, Some(Optimizer::Adam { .. })) {
        task.second_start = start::second_start(&task)?;
    }
    let place = |locations: &Locations, Setting { covariance, .. }: &Setting| {
        locations.place(&model.kernel.with_values(&covariance.values), &covariance.form, &observations.inputs)
    };
    let (counts, pivoted) = (inducing_to_try(&plan, task.data), |count| Locations::pivoted(Amount::Count(count)));
    let mut inducing_in_data = Vec::new();
    if let Some(given) = choice.inducing.as_ref().and_then(|inducing| inducing.locations.clone()) {
        let locations = counts.first().copied().map_or(given, pivoted);
        let (z, in_data) = place(&locations, &start::for_selection(&task, locations.needs_parameters())?)?;
        (task.start.inducing, inducing_in_data) = (Arc::new(z), in_data);
        if let Some(second) = &mut task.second_start {
            second.setting.inducing = task.start.inducing.clone();
        }
    }
    let method = prepared(&choice.method, &model.kernel, &task.start.covariance.form, inducing_in_data.clone())?;
    let Learned { setting, steps, solutions } = match &choice.learner {
        _ if plan.refine.is_none() && !task.learn_inducing && counts.is_empty() => Learned::new(task.start.clone(), 0),
        Learner::Batches(svgp) => {
            ensure!(
                plan.first_stage.is_none(),
                "svgp learns in batches, so it has no first stage and refines all parameters"
            );
            learn_in_batches(svgp, &inducing_in_data, &task)?
        }
        learner => {
            stages::learn(&task, &plan, learner, &*method, &|setting, count| Ok(place(&pivoted(count), setting)?.0))?
        }
    };
    attempt(warn_if_degenerate(&task, &model.kernel.params(), &setting))?;
    let mut posterior = Posterior::new(model, observations, method, setting, &all, solutions)?;
    attempt(posterior.parts.iter().try_for_each(|part| warn_if_indefinite(&part.problem)))?;
    (posterior.info.steps, posterior.plan) = (steps, plan);
    Ok(posterior)
}
