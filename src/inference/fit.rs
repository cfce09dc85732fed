//! From a prior and data to a posterior, at given parameters or at learned ones.

use std::collections::HashSet;
use std::sync::Arc;

use super::checks::{warn_if_degenerate, warn_if_indefinite, warn_if_skewed, warn_of_outliers};
use super::learning::{
    Constraints, Effort, FitOptions, Free, Learned, Learner, Locations, MethodChoice, Plan, Request, Slot, Task,
    inducing_to_try, learn_in_batches, stages, start,
};
use super::methods::{Algebra, prepared};
use super::posterior::{Fitted, Posterior};
use super::prior::{Gp, Noise};
use super::problem::{
    Objective, Observations, Reduced, SAMPLE, Setting, compile_for, fixed_shares, for_training, mean_squares,
    prior_variances, regroup, wholly_fixed,
};
use crate::data::{Amount, Dataset, Subset};
use crate::error::{Result, attempt, bail, ensure};
use crate::expr::Node;
use crate::kernel::anchors_for;
use crate::linalg::{Matrix, spread};
use crate::parameter::Param;
use crate::runtime::warn;
use crate::statistics::{Ending, Optimizer};
use crate::structure::Inputs;
use crate::symmetry::Output;

/// The noise with which a model that was given none is conditioned, as a share of the prior variance.
const DEFAULT_NOISE: f64 = 1e-6;
/// A log density below minus this for each label means errors of some twenty standard deviations, whatever their unit.
const MOST_SURPRISE: f64 = 200.0;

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
        let sets = &for_training(&model.kernel, sets)?;
        let mut covariance = compile_for(&model.kernel, sets)?.at(&model.values());
        let mut observations = Observations::new(sets.to_vec(), covariance.form.outputs, &covariance.form)?;
        if let Some(subset) = &choice.subset {
            observations = observations.select(&subset.indices(observations.inputs.len())?)?;
        }
        let subject = if observations.order() == 0 { "y" } else { "the field that y is about" };
        covariance.require_outputs(observations.outputs, subject)?;
        let (sharing, noises) = observations.settle(model.noise.as_ref())?;
        if let Some(param) = model.params().iter().find(|param| noises.iter().any(|noise| noise.name == param.name)) {
            bail!("the kernel and the noise both have a parameter `{}`; rename the kernel's", param.name);
        }
        let mut model = Gp {
            noise: Some(Noise { variances: noises.clone(), sharing: Some(sharing) }),
            ..model.traced(observations.dim())?
        };
        warn_if_mean_breaks_symmetry(&model, &observations)?;
        warn_if_trend_breaks_symmetry(&model, covariance.form.output.as_ref(), &observations)?;

        if let (Some(trend), Inputs::Points(x)) = (&model.trend, &observations.inputs)
            && let Some(anchors) =
                anchors_for(&covariance, &trend.trace(x.cols())?, &x.select_rows(&spread(x.rows(), SAMPLE / 2)))?
        {
            model.kernel = model.kernel.anchored(anchors)?;
            covariance = model.kernel.compile(x.cols())?.at(&model.values());
        }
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

fn warn_if_mean_breaks_symmetry(model: &Gp, observations: &Observations) -> Result<()> {
    let Inputs::Points(x) = &observations.inputs else { return Ok(()) };
    let Some(mean) = model.mean_column(x.cols(), observations.outputs)? else { return Ok(()) };
    if mean.function.nodes().iter().any(|node| matches!(node, Node::Leaf(_))) {
        return Ok(());
    }
    let constant = Matrix::from_columns(observations.outputs, 1, mean.function.evaluate(|_| 0.0));
    if model.kernel.is_broken_by_constant(x.cols(), &constant) {
        warn(
            "a constant mean does not turn with the point, so the model gives up equivariance; a closure that does keeps it",
        );
    }
    Ok(())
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
        let (start, has_default_noise) = (prepared.setting.clone(), !left_out(&prepared.noises).is_empty());
        let posterior = carry_out(prepared, (plan, &choice), (start, Vec::new()), None, &FitOptions::default())?;
        let labels: usize = posterior.parts.iter().map(|part| part.problem.rows() * part.problem.copies).sum();
        let is_far_off = posterior.info.report.objective.is_some_and(|own| own < -MOST_SURPRISE * labels as f64);
        if has_default_noise && choice.method.is_exact() && is_far_off {
            warn(
                "`noise` was not given, so it is 1e-6 of the prior variance, which this data contradicts, and the error bars \
                 are far too narrow; set it in gp(k, #{ noise }), or learn it with `fit`",
            );
        }
        Ok(posterior)
    })
}

/// The posterior at the parameters that maximise the method's objective.
pub fn fit(model: &Gp, sets: &[Arc<Dataset>], choice: &MethodChoice, options: &FitOptions) -> Result<Posterior> {
    Posterior::measured(|| {
        if let Some(name) = model.likelihood_name().filter(|_| options.objective == Objective::LeaveOneOut) {
            bail!("the objective \"loo\" is for Gaussian noise, and this model's likelihood is {name}");
        }
        let mut prepared = Prepared::new(model, sets, choice, options.objective)?;
        let Prepared { data: all, setting, noises, observations, .. } = &prepared;
        let Constraints { fix, priors, .. } = &options.constraints;
        ensure!(
            model.noise_function.is_none() && model.density.is_none()
                || fix.iter().chain(priors.iter().map(|(name, _)| name)).all(|name| name != "noise"),
            "this model has no parameter `noise`; name those of its closure"
        );
        let mut free = options.constraints.free(&model.params(), noises)?;
        let (plan, choice) = Request { choice, data: all, setting, fit: Some(options) }.plan(options.effort)?;
        let points = plan.subset.map(|count| points_to_learn_on(options, count, all.len())).transpose()?;
        let from_data = |data: &Reduced| {
            let is_direct = choice.method.algebra(data.observed()) == Algebra::Dense;
            start::from_data(setting, &model.own_params(), &left_out(noises), is_direct, data)
        };
        let mut subset = points.as_ref().map(|points| all.select(points));
        let mut start = from_data(subset.as_ref().unwrap_or(all))?;
        let has_noise = model.density.is_none();
        let distinct = without_copies(points.as_deref(), all, &observations.first_copies(&start.covariance)?)
            .filter(|_| has_noise);
        if let Some(distinct) = distinct.as_ref().map(|points| all.select(points)) {
            (start, subset) = (from_data(&distinct)?, Some(distinct));
        }
        let data = subset.as_ref().unwrap_or(all);

        let start = with_unlearned_noises(start, &mut free, &prepared, data)?;
        // Forces of a kernel on coordinates keep what their sum says of the noise. Without that, a noise learned on a few frames
        // takes up what the kernel lacks there, and blurs the fit to all frames.
        if has_noise && (observations.is_local() || observations.order() == 0) {
            let shares = attempt(fixed_shares(data, &start.covariance))?.unwrap_or_default();
            subset.as_mut().unwrap_or(&mut prepared.data).fixed_shares = shares;
        }
        let (points, mut posterior) =
            (distinct.or(points), carry_out(prepared, (plan, &choice), (start, free), subset, options)?);
        if !options.skips_outliers {
            warn_of_outliers(&posterior, points.as_deref())?;
        }
        posterior.fitted = Fitted { constraints: options.constraints.clone(), subset: points };
        Ok(posterior)
    })
}

/// Gives a value to each noise that was left out and is not learned: one that the user has fixed, or one whose labels symmetry
/// has fixed. Those say nothing of their noise, which only has to cover the rounding errors of their covariance.
fn with_unlearned_noises(start: Setting, free: &mut Vec<Free>, prepared: &Prepared, data: &Reduced) -> Result<Setting> {
    let is_free = |index: &usize| free.iter().any(|free| free.slot == Slot::Noise(*index));
    let (learned, unset): (Vec<usize>, Vec<usize>) = left_out(&prepared.noises).into_iter().partition(is_free);
    if !unset.is_empty() {
        warn("`noise` is fixed and was not given, so it is 1e-6 of the prior variance; set it in gp(k, #{ noise })");
    }
    let mut start = with_default_noises(start, &unset, data)?;
    if prepared.observations.sets[0].has_atoms() && data.noises > 1 {
        for noise in wholly_fixed(data, &start.covariance)?.into_iter().filter(|noise| learned.contains(noise)) {
            start.noises[noise] = DEFAULT_NOISE * mean_squares(data).iter().sum::<f64>();
            free.retain(|free| free.slot != Slot::Noise(noise));
        }
    }
    Ok(start)
}

/// The points to learn on, which are these or all, without those that repeat an earlier one. It is `None` if none does.
/// A copy would show the noise to be zero.
fn without_copies(points: Option<&[usize]>, data: &Reduced, firsts: &[usize]) -> Option<Vec<usize>> {
    let points = points.map_or_else(|| (0..data.len()).collect(), <[usize]>::to_vec);
    let (mut seen, observed) = (HashSet::new(), data.observed());
    let kinds = |point: usize| Vec::from_iter(observed.layout().of(point).map(|row| observed.label(row).kind));
    let distinct: Vec<usize> =
        points.iter().copied().filter(|&point| seen.insert((firsts[point], kinds(point)))).collect();
    (distinct.len() < points.len()).then_some(distinct)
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
    let params = model.own_params();
    let mut task = Task {
        data: subset.as_ref().unwrap_or(&all),
        is_subset: subset.is_some(),
        params: &params,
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
    let method = prepared(
        &choice.method,
        &model.kernel,
        &task.start.covariance.form,
        &observations.inputs,
        inducing_in_data.clone(),
    )?;
    let Learned { setting, steps, ending, solutions } = match &choice.learner {
        _ if plan.refine.is_none() && !task.learn_inducing && counts.is_empty() => Learned::at(&task.start),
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
    match ending {
        Ending::Stalled => warn(
            "the fit has not converged: the objective still has a slope, but no step along it gains anything; the kernel may \
             jump, overflow or be no covariance near these parameters, so try another start, or `bounded` parameters",
        ),
        Ending::OutOfSteps if options.optimizer.is_none() && !task.learn_inducing => {
            warn(format!("the fit had not converged after {steps} steps; lbfgs(#{{ steps }}) allows more"));
        }
        _ => {}
    }
    attempt(warn_if_degenerate(&task, &model.params(), &setting))?;
    let model = model.with_values(&setting.covariance.values);
    // A model file centres the targets at the learned mean, and a learned section must hold where the search has ended.
    let (all, solutions) = if all.is_varying() || setting.covariance.form.has_learned_points() {
        (
            Reduced::new(&model, &setting.covariance, &observations, model.sharing())?,
            solutions.filter(|_| !all.is_varying()),
        )
    } else {
        (all, solutions)
    };
    let mut posterior = Posterior::new(model, observations, method, setting, &all, solutions)?;
    attempt(posterior.parts.iter().try_for_each(|part| warn_if_indefinite(&part.problem)))?;
    attempt(warn_if_skewed(&posterior))?;
    (posterior.info.steps, posterior.plan) = (steps, plan);
    posterior.info.converged = (ending != Ending::Untested).then_some(ending == Ending::Converged);
    Ok(posterior)
}
