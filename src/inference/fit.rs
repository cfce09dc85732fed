//! Learning the parameters.

use std::sync::Arc;

use super::method::Plan;
use super::methods::Family;
use super::optimise::{Adam, Optimum, Start, attempt, lbfgs};
use super::problem::{Need, Reduced};
use super::space::{Free, Prior, Setting, Space};
use super::{Gp, Method, Posterior, start};
use crate::data::{Dataset, Subset};
use crate::error::{Kind, Result, bail, ensure};
use crate::kernel::{Domain, Param};
use crate::runtime::random::Random;
use crate::runtime::warn;
use crate::text;

/// The rows of the first rehearsal. Each further one has four times as many.
const REHEARSAL_ROWS: usize = 400;
/// A rehearsal needs to come only within this many nats of its optimum.
const ROUGH: Optimizer = Optimizer::Lbfgs { steps: 60, tolerance: 1e-2 };
/// The points up to which the automatic method nearly always has room for a dense factor.
const SURELY_DENSE: usize = 5000;
/// The standard deviation, in log units, with which a restart moves the parameters.
const RESTART_SPREAD: f64 = 1.5;

#[derive(Clone, Copy, Debug)]
pub enum Optimizer {
    Lbfgs { steps: usize, tolerance: f64 },
    Adam { rate: f64, steps: usize },
}

impl Default for Optimizer {
    fn default() -> Self {
        Self::Lbfgs { steps: 200, tolerance: 1e-6 }
    }
}

#[derive(Clone, Default)]
pub struct FitOptions {
    pub optimizer: Option<Optimizer>,
    pub fix: Vec<String>,
    /// The points on which the parameters are learned. The posterior uses all.
    pub subset: Option<Subset>,
    /// Further runs from random starts.
    pub restarts: usize,
    pub priors: Vec<(String, Prior)>,
    pub seed: u64,
}

impl FitOptions {
    /// `params` end with the noise.
    fn free(&self, params: &[Param]) -> Result<Vec<Free>> {
        let names: Vec<&str> = params.iter().map(|param| param.name.as_str()).collect();
        if let Some(name) =
            self.fix.iter().chain(self.priors.iter().map(|(name, _)| name)).find(|name| !names.contains(&name.as_str()))
        {
            bail!("{}", text::unknown("parameter", name, &names));
        }
        let (mut free, mut first) = (Vec::new(), 0);
        for Param { name, values, domain, .. } in params {
            let prior = self.priors.iter().find(|(own, _)| own == name).map(|&(_, prior)| prior);
            let may_be_negative =
                matches!(*domain, Domain::Real) || matches!(*domain, Domain::Bounded(low, _) if low < 0.0);
            ensure!(
                !may_be_negative || matches!(prior, None | Some(Prior::Normal { .. })),
                "`{name}` may be negative, so it needs a normal_prior"
            );
            if *domain != Domain::Fixed && !self.fix.contains(name) {
                free.extend((first..first + values.len()).map(|index| Free {
                    index: (name != "noise").then_some(index),
                    domain: *domain,
                    prior,
                }));
            }
            first += values.len();
        }
        Ok(free)
    }
}

/// A search for the best parameters on some data.
struct Search<'a> {
    data: &'a Reduced,
    space: Space,
    seed: u64,
}

impl Search<'_> {
    fn run(&self, plan: &Plan, data: &Reduced, optimizer: Optimizer, start: Start) -> Result<Optimum> {
        let objective = &mut |u: &[f64]| self.space.evaluate(u, |setting| plan.score(setting, data, self.space.need()));
        match optimizer {
            Optimizer::Lbfgs { steps, tolerance } => lbfgs(objective, start, steps, tolerance),
            Optimizer::Adam { rate, steps } => Adam::new(start.position, rate).run(objective, steps),
        }
    }

    /// Optimises on random subsets of these sizes in turn. The curvature grows about as the number of points does.
    fn rehearse(&self, plan: &Plan, sizes: impl Iterator<Item = usize>, position: Vec<f64>) -> Result<Start> {
        let order = Random::new(self.seed).choose(self.data.len(), self.data.len());
        let (mut start, mut last) = (Start::at(position), 1.0);
        for size in sizes {
            let few = self.data.select(&order[..size.min(order.len())]);
            if let Some(Optimum { position, memory, .. }) =
                attempt(self.run(plan, &few, ROUGH, start.clone().sharpened(few.len() as f64 / last)))?
            {
                (start, last) = (
                    Start { memory, ..Start::at(self.space.encode(&self.space.decode(&position)?)) },
                    few.len() as f64,
                );
            }
        }
        Ok(start.sharpened(self.data.len() as f64 / last))
    }

    /// L-BFGS starts from a rehearsal on subsets where that is the better start, which saves most of
    /// its steps on all the data.
    fn warmed(&self, plan: &Plan, cold: Vec<f64>, first_size: usize) -> Result<Start> {
        let is_sparse = matches!(plan, Plan::Sparse(_) | Plan::Rff(_) | Plan::Ski(..));
        let sizes = std::iter::successors(Some(first_size), |size| Some(4 * size));
        let sizes = sizes.take_while(|&size| 2 * size <= self.data.len() && (is_sparse || size <= 16 * first_size));
        let warm = self.rehearse(if is_sparse { plan } else { &Plan::Exact }, sizes, cold.clone())?;
        if warm.position == cold {
            return Ok(Start::at(cold));
        }
        let value =
            |u: &[f64]| attempt(self.space.evaluate(u, |setting| plan.score(setting, self.data, self.space.need())));
        let [warm, cold] = [
            Start { evaluation: value(&warm.position)?, ..warm },
            Start { evaluation: value(&cold)?, ..Start::at(cold) },
        ];
        let worth = |start: &Start| start.evaluation.as_ref().map_or(f64::NEG_INFINITY, |at| at.value);
        Ok(if worth(&warm) > worth(&cold) { warm } else { cold })
    }

    /// The best of a run from `start` and `restarts` runs from around it. It fails only if all do.
    fn best(
        &self,
        plan: &Plan,
        optimizer: Optimizer,
        start: &Setting,
        restarts: usize,
        first_size: usize,
    ) -> Result<Optimum> {
        let (origin, mut random) = (self.space.encode(start), Random::new(self.seed));
        let run = |from: Vec<f64>| {
            let from = if matches!(optimizer, Optimizer::Lbfgs { .. }) {
                self.warmed(plan, from, first_size)?
            } else {
                Start::at(from)
            };
            self.run(plan, self.data, optimizer, from)
        };
        let mut best = run(origin.clone());
        for _ in 0..restarts {
            if best.as_ref().is_err_and(|error| error.kind != Kind::Numerical) {
                break;
            }
            let mut from = origin.clone();
            from[..self.space.parameters()].iter_mut().for_each(|u| *u += RESTART_SPREAD * random.normal());
            if let Some(found) =
                attempt(run(from))?.filter(|found| !best.as_ref().is_ok_and(|best| best.value >= found.value))
            {
                best = Ok(found);
            }
        }
        best
    }
}

impl Gp {
    pub fn fit(&self, data: &Arc<Dataset>, method: &Method, options: &FitOptions) -> Result<Posterior> {
        Posterior::measured(|| self.learn(data, method, options))
    }

    /// Moves the inducing points and nothing else.
    pub(super) fn fit_inducing_points(&self, data: &Arc<Dataset>, method: &Method) -> Result<Posterior> {
        let noise = Param::new(
            "noise",
            self.prepare(data, method)?.2.noise,
            self.noise.as_ref().map_or(Domain::Positive, |n| n.domain),
        );
        let held = Self {
            kernel: self.kernel.with_values(&self.kernel.values()),
            noise: Some(noise),
            mean: self.mean.clone(),
        };
        let fix = self.kernel.params().into_iter().map(|param| param.name).chain(["noise".into()]).collect();
        held.fit(data, method, &FitOptions { fix, ..FitOptions::default() })
    }

    fn learn(&self, data: &Arc<Dataset>, method: &Method, options: &FitOptions) -> Result<Posterior> {
        let (basics, all, given) = self.prepare(data, method)?;
        let params = [self.kernel.params(), vec![Param::new("noise", given.noise, basics.noise_domain)]].concat();
        let free = options.free(&params)?;
        let subset = options.subset.as_ref().map(|subset| capped(subset, all.len()).indices(all.len())).transpose()?;
        ensure!(subset.as_ref().is_none_or(|subset| !subset.is_empty()), "`subset` has no points");
        let subset = subset.map(|indices| all.select(&indices));
        let data = subset.as_ref().unwrap_or(&all);

        let noise_is_free = free.iter().any(|free| free.index.is_none());
        let is_direct = matches!(method, Method::Exact | Method::Sod(_))
            || matches!(method, Method::Auto) && data.len() <= SURELY_DENSE;
        let mut setting = start::from_data(&given, &params[..params.len() - 1], self.noise.is_none(), is_direct, data)?;
        if self.noise.is_none() && !noise_is_free {
            warn(
                "`noise` is fixed and was not given, so it is 1e-6 of the prior variance; set it in gp(k, #{ noise })",
            );
            setting.noise = super::model::DEFAULT_NOISE * setting.covariance.mean_variance(&data.probe())?;
        }
        let search = |setting: &Setting, free: Vec<Free>, learn_inducing: bool| -> Result<Search> {
            Ok(Search { data, space: Space::new(setting, free, data, learn_inducing)?, seed: options.seed })
        };
        let block = setting.covariance.parts(all.y.cols())[0].k.block();
        let (mut first_size, mut own) = (REHEARSAL_ROWS.div_ceil(block), Vec::new());
        if let Some(inducing) = method.inducing() {
            let mut values = setting.covariance.values.clone();
            if inducing.needs_parameters() {
                let search = search(&setting, free.clone(), false)?;
                let rehearsed =
                    search.rehearse(&Plan::Exact, [first_size].into_iter(), search.space.encode(&setting))?;
                values = search.space.decode(&rehearsed.position)?.covariance.values;
            }
            (setting.inducing, own) = inducing.place(&self.kernel.with_values(&values), &all.x)?;
            first_size = (4 * setting.inducing.rows()).max(1000);
        }
        let plan = method.plan(&self.kernel, all.x.cols(), own)?;
        let learn_inducing = method.inducing().is_some_and(|inducing| inducing.learn);

        let (setting, steps, solutions) = if let Plan::Svgp(svgp, own) = &plan {
            ensure!(
                options.optimizer.is_none(),
                "svgp has an Adam of its own; set `adam_rate` and `adam_steps` in place of `optimizer`"
            );
            ensure!(options.restarts == 0, "svgp has no restarts; find the parameters with vfe on a subset");
            // Adam's small steps need a good start, which the same bound on a subset gives.
            let owners: Vec<&Param> =
                params.iter().flat_map(|param| std::iter::repeat_n(param, param.values.len())).collect();
            let is_left_out =
                |free: &&Free| free.index.map_or(self.noise.is_none(), |index| owners[index].from_data.is_some());
            let rehearsal = search(&setting, free.iter().filter(is_left_out).copied().collect(), false)?;
            let sizes = [first_size].into_iter().filter(|_| rehearsal.space.parameters() > 0);
            let setting = rehearsal.space.decode(
                &rehearsal.rehearse(&Plan::Sparse(Family::Vfe), sizes, rehearsal.space.encode(&setting))?.position,
            )?;
            let space = search(&setting, free, learn_inducing)?.space;
            let (setting, solutions) =
                svgp.train(data, setting, if subset.is_some() { &[] } else { own }, Some(&space))?;
            (setting, svgp.epochs * svgp.adam_steps, subset.is_none().then_some(solutions))
        } else {
            let (search, optimizer) = (search(&setting, free, learn_inducing)?, options.optimizer.unwrap_or_default());
            let on_subset = subset.is_some() && matches!(plan, Plan::Pcg(_));
            let optimum = search.best(
                if on_subset { &Plan::Auto } else { &plan },
                optimizer,
                &setting,
                options.restarts,
                first_size,
            )?;
            if !optimum.converged && options.optimizer.is_none() && !learn_inducing {
                warn(format!(
                    "the fit had not converged after {} steps; lbfgs(#{{ steps }}) allows more",
                    optimum.steps
                ));
            }
            (search.space.decode(&optimum.position)?, optimum.steps, None)
        };
        let solutions = solutions.map_or_else(|| plan.solve(&setting, &all, Need::Nothing), Ok)?;
        let mut posterior = Posterior::new(basics, plan, setting, &all, solutions)?;
        posterior.info.steps = steps;
        Ok(posterior)
    }
}

/// A subset that is larger than the data is all of it.
fn capped(subset: &Subset, n: usize) -> Subset {
    match *subset {
        Subset::Random(amount, seed) => Subset::Random(crate::data::Amount::Count(amount.of(n).min(n)), seed),
        Subset::Indices(_) => subset.clone(),
    }
}
