//! From a prior and data to a posterior, at given parameters or at learned ones.

use std::sync::Arc;

use super::choice::{Inducing, MethodChoice};
use super::degenerate::{warn_if_degenerate, warn_if_indefinite};
use super::learning::optimise::attempt;
use super::learning::space::{Free, Prior, Slot, Space};
use super::learning::{Fitted, Optimizer, Task};
use super::method::Learned;
use super::methods::Exact;
use super::model::{Gp, Noise};
use super::observations::{Observations, compile_for};
use super::posterior::Posterior;
use super::problem::Objective;
use super::reduced::{Reduced, Setting, regroup};
use super::search::{Search, first_subset};
use super::start;
use crate::data::{Amount, Dataset, Subset};
use crate::error::{Result, bail, ensure};
use crate::kernel::{Domain, Param};
use crate::runtime::warn;
use crate::symmetry::Output;
use crate::text;

/// The noise with which a model that was given none is conditioned, as a share of the prior variance.
const DEFAULT_NOISE: f64 = 1e-6;

#[derive(Clone, Default)]
pub struct FitOptions {
    pub optimizer: Option<Optimizer>,
    pub fix: Vec<String>,
    /// The points on which the parameters are learned. The posterior uses all.
    pub subset: Option<Subset>,
    /// The number of further runs from random starts.
    pub restarts: usize,
    pub priors: Vec<(String, Prior)>,
    pub seed: u64,
    pub objective: Objective,
    /// Whether to leave out the check for points that dominate the fit.
    pub skips_outliers: bool,
}

impl FitOptions {
    /// The values that are learned.
    pub(super) fn free(&self, params: &[Param], noises: &[Param]) -> Result<Vec<Free>> {
        let names: Vec<&str> = params.iter().chain(noises).map(|param| param.name.as_str()).collect();
        for name in self.fix.iter().chain(self.priors.iter().map(|(name, _)| name)) {
            ensure!(names.contains(&name.as_str()) || name == "noise", "{}", text::unknown("parameter", name, &names));
        }
        let (mut free, mut first) = (Vec::new(), 0);
        for (param, Param { name, values, domain, from_data, .. }) in params.iter().chain(noises).enumerate() {
            let noise = param.checked_sub(params.len());
            // The name `noise` stands for all the noises.
            let is_meant = |given: &String| given == name || noise.is_some() && given == "noise";
            let prior = self.priors.iter().rfind(|(given, _)| is_meant(given)).map(|&(_, prior)| prior);
            let may_be_negative =
                matches!(*domain, Domain::Real) || matches!(*domain, Domain::Bounded(low, _) if low < 0.0);
            ensure!(
                !may_be_negative || matches!(prior, None | Some(Prior::Normal { .. })),
                "`{name}` may be negative, so it needs a normal_prior"
            );
            if *domain != Domain::Fixed && !self.fix.iter().any(is_meant) {
                for place in first..first + values.len() {
                    let slot = noise.map_or(Slot::Kernel(place), Slot::Noise);
                    free.push(Free { slot, param, domain: *domain, prior, is_left_out: from_data.is_some() });
                }
            }
            first += values.len();
        }
        Ok(free)
    }
}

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
    fn new(model: &Gp, sets: &[Arc<Dataset>], choice: &MethodChoice) -> Result<Self> {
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
        let setting = Setting {
            covariance,
            noises: Param::flatten(&noises),
            inducing: Arc::default(),
            objective: Objective::default(),
        };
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
        let variances = data.probe().prior_variances(&setting.covariance)?;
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
    } else if trend.name == "linear" {
        warn("a linear trend changes when the point is moved, so the model gives up its invariance");
    }
    Ok(())
}

fn checked(posterior: Posterior) -> Result<Posterior> {
    attempt(posterior.parts.iter().try_for_each(|part| warn_if_indefinite(&part.problem)))?;
    Ok(posterior)
}

impl Gp {
    /// The posterior at the parameters as they are. Inducing points that may move are learned.
    pub fn condition(&self, sets: &[Arc<Dataset>], choice: &MethodChoice) -> Result<Posterior> {
        Posterior::measured(|| {
            let prepared = Prepared::new(self, sets, choice)?;
            let choice = &choice.settled(&prepared.setting.covariance, &prepared.data);
            if choice.inducing.as_ref().is_some_and(|inducing| inducing.learn) {
                let start = prepared.setting.clone();
                return checked(learn(prepared, start, Vec::new(), None, choice, &FitOptions::default())?);
            }
            let Prepared { model, observations, data, mut setting, .. } = prepared;
            let mut inducing_in_data = Vec::new();
            if let Some(Inducing { locations, .. }) = &choice.inducing {
                let (z, in_data) = locations.place(&model.kernel, &setting.covariance.form, &data.inputs())?;
                (setting.inducing, inducing_in_data) = (Arc::new(z), in_data);
            }
            let method = choice.method.clone().prepare(&model.kernel, &setting.covariance.form, inducing_in_data)?;
            checked(Posterior::new(model, observations, method, setting, &data, None)?)
        })
    }

    /// The posterior at the parameters that maximise the method's objective.
    pub fn fit(&self, sets: &[Arc<Dataset>], choice: &MethodChoice, options: &FitOptions) -> Result<Posterior> {
        Posterior::measured(|| {
            ensure!(
                options.objective == Objective::Likelihood || self.likelihood.is_none(),
                "the objective \"loo\" is for Gaussian noise, and this model's likelihood is student_t"
            );
            let mut prepared = Prepared::new(self, sets, choice)?;
            prepared.setting.objective = options.objective;
            let Prepared { data: all, setting, noises, .. } = &prepared;
            let choice = &choice.settled(&setting.covariance, all);
            let free = options.free(&self.kernel.params(), noises)?;
            let points = options.subset.as_ref().map(|subset| select(all, subset)).transpose()?;
            let subset = points.as_ref().map(|points| all.select(points));
            let data = subset.as_ref().unwrap_or(all);
            let is_direct = choice.method.is_direct(data.len());
            let mut unset = left_out(noises);
            let start = start::from_data(setting, self.kernel.own_params(), &unset, is_direct, data)?;

            unset.retain(|&index| free.iter().all(|free| free.slot != Slot::Noise(index)));
            if !unset.is_empty() {
                warn(
                    "`noise` is fixed and was not given, so it is 1e-6 of the prior variance; set it in gp(k, #{ noise })",
                );
            }
            let start = with_default_noises(start, &unset, data)?;
            let mut posterior = checked(learn(prepared, start, free, subset, choice, options)?)?;
            if !options.skips_outliers {
                posterior.warn_of_outliers(points.as_deref())?;
            }
            posterior.fitted = Fitted { fix: options.fix.clone(), priors: options.priors.clone(), subset: points };
            Ok(posterior)
        })
    }
}

/// Some points of the data. A count that is larger than the data stands for all of it.
fn select(data: &Reduced, subset: &Subset) -> Result<Vec<usize>> {
    let n = data.len();
    let indices = match *subset {
        Subset::Random(amount, seed) => Subset::Random(Amount::Count(amount.of(n).min(n)), seed).indices(n)?,
        Subset::Indices(_) => subset.indices(n)?,
    };
    ensure!(!indices.is_empty(), "`subset` has no points");
    Ok(indices)
}

/// Learns the `free` values, and the inducing points if they may move, on `subset` or on all the data.
fn learn(
    Prepared { model, observations, data: all, .. }: Prepared,
    start: Setting,
    free: Vec<Free>,
    subset: Option<Reduced>,
    choice: &MethodChoice,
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
    let mut inducing_in_data = Vec::new();
    if let Some(Inducing { locations, .. }) = &choice.inducing {
        let mut at = task.second_start.as_ref().map_or(&task.start, |second| &second.setting).clone();
        if locations.needs_parameters() && !task.free.is_empty() && observations.local.is_none() {
            // A selector that measures with the kernel needs its parameters to be about right. For environments the start is.
            let space = Space::new(&at, task.free.clone(), task.data, false)?;
            let search = Search { method: &Exact::OnAll, data: task.data, space: &space };
            let sizes = [first_subset(task.data, &at)];
            at = space.decode(&search.on_subsets(&sizes, space.origin().to_vec(), task.seed)?.position)?;
        }
        let (z, in_data) =
            locations.place(&model.kernel.with_values(&at.covariance.values), &at.covariance.form, &all.inputs())?;
        let z = Arc::new(z);
        for setting in
            std::iter::once(&mut task.start).chain(task.second_start.as_mut().map(|second| &mut second.setting))
        {
            setting.inducing = z.clone();
        }
        inducing_in_data = in_data;
    }
    let method = choice.method.clone().prepare(&model.kernel, &task.start.covariance.form, inducing_in_data)?;
    let Learned { setting, steps, solutions } = method.learn(&task)?;
    attempt(warn_if_degenerate(&task, &model.kernel.params(), &setting))?;
    let mut posterior = Posterior::new(model, observations, method, setting, &all, solutions)?;
    posterior.info.steps = steps;
    Ok(posterior)
}
