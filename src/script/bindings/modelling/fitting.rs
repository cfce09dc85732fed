//! Fitting and conditioning, and the plans that they follow.

use std::sync::Arc;

use rhai::{Dynamic, FnPtr, Map};

use crate::data::Subset;
use crate::error::Result;
use crate::inference::{
    self, Constraints, Effort, FirstStage, FitOptions, Gp, JointPrior, MethodChoice, Objective, Plan, Posterior,
    Refine, require_species,
};
use crate::linalg::Matrix;
use crate::script::binding::{Call, ToScript, bindings};
use crate::script::bindings::observations::DataSets;
use crate::script::values::{FromScript, Many, Positive, describe_plan};
use crate::statistics::{Optimizer, Prior};
use crate::text;

fn effort(c: &Call) -> Result<Effort> {
    text::look_up("effort", &c.option::<String>("effort")?, &Effort::NAMED)
}

/// A built-in prior, or a closure that gives a log density.
fn prior(c: &Call, value: &Dynamic) -> Result<Prior> {
    match FnPtr::from_script(value) {
        Ok(closure) => Ok(Prior::traced(&c.closure(closure)?.of_numbers(0..1, None)?)),
        Err(_) => Arc::<Prior>::from_script(value).map(Arc::unwrap_or_clone),
    }
}

/// The options `fix` and `priors`.
pub fn constraints(c: &Call) -> Result<Constraints> {
    let fix = c.option::<Option<Many<String>>>("fix")?.map_or(Vec::new(), |names| names.0);
    if let Ok(closure) = FnPtr::from_script(&c.option("priors")?) {
        let closure = c.closure(closure)?;
        let joint_prior: JointPrior = Arc::new(move |params| closure.of_numbers(0..0, Some(params)));
        return Ok(Constraints { fix, priors: Vec::new(), joint_prior: Some(joint_prior) });
    }
    let named = |(name, value)| Ok((format!("{name}"), prior(c, &value).map_err(|error| error.about("`priors`"))?));
    let priors =
        c.option::<Option<Map>>("priors")?.unwrap_or_default().into_iter().map(named).collect::<Result<_>>()?;
    Ok(Constraints { fix, priors, joint_prior: None })
}

fn fit_options(c: &Call) -> Result<FitOptions> {
    let (subset, restarts) = (c.option::<Option<Subset>>("subset")?, c.option("restarts")?);
    let is_random = subset.is_some() || restarts > 0 || c.options.contains_key("seed");
    let objectives = [("likelihood", Objective::Likelihood), ("loo", Objective::LeaveOneOut)];
    Ok(FitOptions {
        effort: effort(c)?,
        optimizer: c.option::<Option<Arc<Optimizer>>>("optimizer")?.map(|optimizer| *optimizer),
        constraints: constraints(c)?,
        subset: subset.map(|subset| c.seeded(subset)).transpose()?,
        refine: c.option::<Option<String>>("refine")?.as_deref().map(Refine::named).transpose()?,
        first_stage: c.option("first_stage")?,
        restarts,
        // Otherwise the seed only picks the subsets of the stages, and equal calls should give equal fits.
        seed: if is_random { c.seed()? } else { 0 },
        objective: text::look_up("objective", &c.option::<String>("objective")?, &objectives)?,
        skips_outliers: !c.option::<bool>("check_outliers")?,
    })
}

fn fit(c: &Call, model: &Gp, data: &DataSets, method: Option<Arc<MethodChoice>>) -> Result<Posterior> {
    let (method, options) = (method.unwrap_or_default(), fit_options(c)?);
    let posterior = inference::fit(model, &data.0, &method, &options)?;
    let is_own_subset = options.subset.is_none() && posterior.plan.subset.is_some();
    let is_own_stage =
        options.refine.is_none() && options.first_stage.is_none() && posterior.plan.first_stage.is_some();
    Ok(announced(c, posterior, &method, is_own_subset || is_own_stage))
}

fn condition(c: &Call, model: &Gp, data: &DataSets, method: Option<Arc<MethodChoice>>) -> Result<Posterior> {
    let method = method.unwrap_or_default();
    Ok(announced(c, inference::condition(model, &data.0, &method, effort(c)?)?, &method, false))
}

/// Says what the plan has chosen, unless that is what the user named, or the exact posterior at its best parameters.
fn announced(c: &Call, posterior: Posterior, method: &MethodChoice, has_own_learning: bool) -> Posterior {
    if has_own_learning || method.is_left_out && posterior.inducing().is_some() {
        c.host.console.note(&describe_plan(&posterior));
    }
    posterior
}

fn plan_map(c: &Call, plan: &Plan) -> Map {
    let stage = |stage: FirstStage| c.map([("points", stage.points), ("inducing", stage.inducing)]);
    c.map([
        ("effort", plan.effort.name().to_owned().to_script(c)),
        ("method", plan.method.clone().to_script(c)),
        ("inducing", plan.inducing.to_script(c)),
        ("most_inducing", plan.inducing.filter(|_| plan.may_take_fewer).to_script(c)),
        ("subset", plan.subset.to_script(c)),
        ("refine", plan.refine.map(|refine| refine.name().to_owned()).to_script(c)),
        ("first_stage", plan.first_stage.map(stage).to_script(c)),
        ("next", plan.next.as_ref().map(|next| plan_map(c, next)).to_script(c)),
    ])
}

/// The prior of a posterior, for data whose molecules must have the same atoms.
fn prior_for<'a>(posterior: &'a Posterior, data: &DataSets) -> Result<&'a Gp> {
    for set in &data.0 {
        require_species(&posterior.observations, &set.species)?;
    }
    Ok(posterior.model())
}

bindings! {
    /// The posterior. `condition` keeps the parameters, and `fit` first maximises the method's objective. On a posterior, both start from
    /// its parameters, but do not keep its method. `data` is a data set, or an array of data sets that observe one field, such as its values and its derivatives.
    ///
    /// `effort` is `"quick"`, `"normal"` or `"full"`, and decides whatever you leave out. Without a method, that is the fastest exact
    /// one, or `dtc` where an exact one costs too much. `refine` says what is learned on all the data: `"all"` parameters, or only the
    /// `"scales"`, which are the noises and the variances. The others are then learned on `first_stage` points, a count or a share.
    ///
    /// `fix` names parameters to keep, and in it `"noise"` stands for all noises. `subset` (a count, a share or indices) gives
    /// the points to learn them on; the posterior still uses all. A point that several data sets have counts once.
    /// `restarts` adds runs from random starts. `priors` maps names to priors, or to closures that give the log density of one value.
    /// It may also be one closure `|p|` of all parameters.
    ///
    /// `objective: "loo"` maximises the sum of each point's log density given all the others, in place of the marginal
    /// likelihood. It suffers less from a kernel that does not suit the data. `pcg`, `ski`, `svgp` and `pitc` do not have it.
    /// For `dtc` and `vfe` it is that of `sor`.
    ///
    /// If a given parameter is far from the data's scale, `fit` also tries a start from the data and keeps the better.
    /// It also tries exchanging the parameters of two terms of a sum. A parameter that ends collapsed or without effect gets a warning.
    /// So does a Gaussian fit that a few outliers dominate, unless `check_outliers` is false, which saves about two steps.
    ///
    /// Symmetry fixes some labels, such as the sum of the forces, or all forces in a perfect crystal. They would show the noise to
    /// be zero, so `fit` leaves them out of what it maximises. Only a global model of forces keeps them, since it predicts
    /// best with a noise near zero. `post.objective` and `post.gradient` are those of all labels.
    /// > print(gp(k, #{ noise: 0.01 }).condition(field));
    /// > print(gp(k).fit(field, vfe(#{ inducing: pivoted(10) }), #{ fix: ["variance"] }));
    /// > let t = linspace(0, 6, 8);
    /// > print(gp(rbf()).fit([dataset(t, sin(t)), dataset(t, cos(t), #{ of: "jacobian" })]));
    "model.fit(data, method?, #{ effort: \"normal\", optimizer, fix, subset, refine, first_stage, restarts: 0, priors, objective: \"likelihood\", check_outliers: true, seed })" => |c, model: Arc<Gp>, data: DataSets, method: Option<Arc<MethodChoice>>| {
        fit(c, &model, &data, method)?
    };
    "model.condition(data, method?, #{ effort: \"normal\" })" => |c, model: Arc<Gp>, data: DataSets, method: Option<Arc<MethodChoice>>| {
        condition(c, &model, &data, method)?
    };
    "posterior.fit(data, method?, #{ effort: \"normal\", optimizer, fix, subset, refine, first_stage, restarts: 0, priors, objective: \"likelihood\", check_outliers: true, seed })" => |c, posterior: Arc<Posterior>, data: DataSets, method: Option<Arc<MethodChoice>>| {
        fit(c, prior_for(&posterior, &data)?, &data, method)?
    };
    "posterior.condition(data, method?, #{ effort: \"normal\" })" => |c, earlier: Arc<Posterior>, data: DataSets, method: Option<Arc<MethodChoice>>| {
        let mut posterior = condition(c, prior_for(&earlier, &data)?, &data, method)?;
        // The parameters are still those that were learned on the earlier posterior's points.
        if let Some(refine) = earlier.plan.refine {
            let subset = earlier.plan.subset.unwrap_or(earlier.inputs().len());
            (posterior.plan.refine, posterior.plan.first_stage) = (Some(refine), earlier.plan.first_stage);
            posterior.plan.subset = Some(subset).filter(|&points| points != posterior.inputs().len());
        }
        posterior
    };

    /// Every choice that was made for a posterior. It depends on the model, the data and the `effort`, and never on the machine.
    /// `method` has `inducing` points, which validation has chosen if `most_inducing` is there. `subset`, `refine` and `first_stage`
    /// are as in `fit`. `kind` is `"local"` for an `atomwise` kernel, which has a `cutoff`, and otherwise `"global"`. `next` is the plan of the
    /// next higher effort, if that differs. What does not apply is `()`.
    ///
    /// `model.plan` gives the plan that `condition` would take, or with `fit: true` the one of `fit`, and does none of the work. Like
    /// them, it fails if that plan does not fit in memory.
    ///
    /// Validation starts with a quarter of the inducing points that the effort affords. It keeps twice as many if they lower the
    /// error on a held-out tenth of the points by 1% beyond its standard error, and at 3% it doubles again. Refining the scales
    /// takes one pass over the data for `dtc` with plain Gaussian noise, and otherwise a pass or two for each step.
    /// > print(post.plan);
    /// > print(gp(k).plan(field, #{ effort: "quick" }).method);
    "posterior.plan" => |c, posterior: Arc<Posterior>| {
        let (mut map, cutoff) = (plan_map(c, &posterior.plan), posterior.local().map(|local| local.site_map.cutoff()));
        map.extend(c.map([
            ("inducing", posterior.inducing().map(Matrix::rows).to_script(c)),
            ("kind", if cutoff.is_some() { "local" } else { "global" }.to_owned().to_script(c)),
            ("cutoff", cutoff.to_script(c)),
        ]));
        map
    };
    "model.plan(data, method?, #{ effort: \"normal\", fit: false })" => |c, model: Arc<Gp>, data: DataSets, method: Option<Arc<MethodChoice>>| {
        let options = c.option::<bool>("fit")?.then(FitOptions::default);
        plan_map(c, &inference::plan(&model, &data.0, &method.unwrap_or_default(), effort(c)?, options.as_ref())?)
    };

    /// The optimisers of `fit`, which work on the logarithms of positive parameters. L-BFGS is the default; it ends
    /// when a step would gain less than `tolerance` in the objective.
    /// > print(gp(k).fit(field, #{ optimizer: adam(#{ rate: 0.05, steps: 50 }) }));
    "lbfgs(#{ steps: 200, tolerance: 1e-6 })" => |c| Optimizer::Lbfgs { steps: c.option("steps")?, tolerance: c.option::<Positive>("tolerance")?.0 };
    "adam(#{ rate: 0.01, steps: 100 })" => |c| Optimizer::Adam { rate: c.option::<Positive>("rate")?.0, steps: c.option("steps")? };

    /// Priors on parameters, whose log density `fit` adds to the objective. Those of `log_normal_prior` are
    /// the mean and the standard deviation of the logarithm. `pareto_prior` is flat below `scale`, and beyond it falls like the power
    /// `shape` + 1. A name such as `"noise_0 / noise_1"` puts the prior on the ratio of two parameters.
    /// > print(gp(k).fit(field, #{ priors: #{ lengthscale: gamma_prior(3, 2) } }).params);
    "normal_prior(mean, sd)" => |_, mean: f64, sd: Positive| Prior::Normal { mean, sd: sd.0 };
    "log_normal_prior(mean, sd)" => |_, mean: f64, sd: Positive| Prior::LogNormal { mean, sd: sd.0 };
    "gamma_prior(shape, rate)" => |_, shape: Positive, rate: Positive| Prior::Gamma { shape: shape.0, rate: rate.0 };
    "pareto_prior(shape, scale)" => |_, shape: Positive, scale: Positive| Prior::Pareto { shape: shape.0, scale: scale.0 };
}
