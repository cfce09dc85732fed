//! Models, posteriors and predictions.

use std::path::PathBuf;
use std::sync::Arc;

use rhai::{Dynamic, FnPtr, Map};

use super::data::points;
use super::kernels::param_map;
use crate::data::{Dataset, Subset};
use crate::error::Result;
use crate::expr::{Algebra, Function, PointClosure, Shape, Traced};
use crate::inference::{FitOptions, Gp, Method, Optimizer, Posterior, Prediction, Prior};
use crate::kernel::{Kernel, Param};
use crate::linalg::Matrix;
use crate::script::binding::{Call, ToScript, bindings};
use crate::script::values::{AtLeastOne, FromScript, Many, Object, Positive};

fn fit(c: &Call, model: &Gp, data: &Arc<Dataset>, method: Option<Arc<Method>>) -> Result<Posterior> {
    let prior = |(name, prior): (_, Dynamic)| {
        Ok((format!("{name}"), *Arc::<Prior>::from_script(&prior).map_err(|error| error.about("`priors`"))?))
    };
    let (subset, restarts) = (c.option::<Option<Subset>>("subset")?, c.option("restarts")?);
    let is_random = subset.is_some() || restarts > 0 || c.options.contains_key("seed");
    let options = FitOptions {
        optimizer: c.option::<Option<Arc<Optimizer>>>("optimizer")?.map(|optimizer| *optimizer),
        fix: c.option::<Option<Many<String>>>("fix")?.map_or(Vec::new(), |names| names.0),
        subset: subset.map(|subset| c.seeded(subset)).transpose()?,
        restarts,
        priors: c.option::<Option<Map>>("priors")?.unwrap_or_default().into_iter().map(prior).collect::<Result<_>>()?,
        // Otherwise the seed only picks the subsets of the warm start, and equal calls should give equal fits.
        seed: if is_random { c.seed()? } else { 0 },
    };
    model.fit(data, method.as_deref().unwrap_or(&Method::Auto), &options)
}

fn prior_mean(c: &Call, mean: &Dynamic) -> Result<PointClosure> {
    if let Ok(closure) = FnPtr::from_script(mean) {
        return Ok(c.closure(closure)?.of_point());
    }
    let values = Many::<f64>::from_script(mean).map_err(|error| error.about("`mean`"))?.0;
    let function = Function::of_point(0, |graph, _| values.iter().map(|&value| graph.constant(value)).collect());
    let constant = Traced {
        shape: if mean.is_int() || mean.is_float() { Shape::Scalar } else { Shape::Vector(values.len()) },
        function,
    };
    Ok(Arc::new(move |_| Ok(constant.clone())))
}

/// One draw, or with the option `count` an array of them.
fn draws(c: &Call, draw: impl FnOnce(usize, u64) -> Result<Vec<Matrix>>) -> Result<Dynamic> {
    let count = c.option::<Option<AtLeastOne>>("count")?;
    let mut draws = draw(count.as_ref().map_or(1, |count| count.0), c.seed()?)?;
    Ok(if count.is_some() { c.array(draws) } else { draws.pop().to_script(c) })
}

/// Points for this posterior. Molecules must have the atoms that it was trained on.
pub fn test_points(posterior: &Posterior, x: &Dynamic) -> Result<Matrix> {
    Object::<Dataset>::of(x).iter().try_for_each(|data| posterior.data().require_species(&data.species))?;
    points(x, Some(posterior.data().x.cols()))
}

fn info(c: &Call, posterior: &Posterior) -> Map {
    let (report, info) = (posterior.info.report, &posterior.info);
    let texts = [
        ("method", posterior.method()),
        ("solver", posterior.solver()),
        ("reduction", posterior.reduction()),
        ("device", if report.on_gpu { "cuda" } else { "cpu" }),
    ];
    let iterations = if matches!(posterior.method(), "pcg" | "ski") { report.iterations } else { info.steps };
    let mut map = c.map(texts.map(|(name, text)| (name, text.to_owned())));
    map.extend(c.map([
        ("rank", report.rank),
        ("iterations", iterations),
        ("steps", info.steps),
        ("peak_bytes", info.usage.peak_bytes as usize),
    ]));
    map.extend(c.map([("jitter", report.jitter), ("residual", report.residual), ("seconds", info.usage.seconds)]));
    map
}

bindings! {
    /// A Gaussian process. `noise` is a variance, which a fit learns unless it is 0 or `fixed`. Left out, a fit
    /// starts it from the data, and `condition` takes 1e-6 of the prior variance. `mean` is a closure of a point, or a constant.
    /// `sample` draws the noise-free field as an n x p matrix, or with `count` an array of them.
    /// > let model = gp(k, #{ noise: 0.01, mean: |x| x / 4 });
    /// > show(quiver(x, model.sample(x)));
    "gp(k, #{ noise, mean })" => |c, k: Arc<Kernel>| {
        let noise = c.option::<Option<Param>>("noise")?.map(|noise| Param { name: "noise".into(), ..noise });
        Gp::new((*k).clone(), noise, c.option::<Option<Dynamic>>("mean")?.map(|mean| prior_mean(c, &mean)).transpose()?)?
    };
    "model.sample(x, #{ count, seed })" => |c, model: Arc<Gp>, x: Dynamic| draws(c, |count, seed| model.sample(&points(&x, None)?, count, seed))?;
    "model.kernel" => |_, model: Arc<Gp>| model.kernel.clone();

    /// The posterior. `condition` keeps the parameters, and `fit` first maximises the method's objective.
    /// Without a method, the fastest exact one that fits in memory is taken. On a posterior, both start from its parameters.
    ///
    /// `fix` names parameters to keep. `subset` (a count, a share or indices) gives the points to learn them on; the
    /// posterior still uses all. `restarts` adds runs from random starts. `priors` maps names to priors.
    /// > print(gp(k, #{ noise: 0.01 }).condition(field));
    /// > print(gp(k).fit(field, vfe(#{ inducing: pivoted(10) }), #{ fix: ["variance"] }));
    "model.fit(data, method?, #{ optimizer, fix, subset, restarts: 0, priors, seed })" => |c, model: Arc<Gp>, data: Arc<Dataset>, method: Option<Arc<Method>>| {
        fit(c, &model, &data, method)?
    };
    "model.condition(data, method?)" => |_, model: Arc<Gp>, data: Arc<Dataset>, method: Option<Arc<Method>>| {
        model.condition(&data, method.as_deref().unwrap_or(&Method::Auto))?
    };
    "posterior.fit(data, method?, #{ optimizer, fix, subset, restarts: 0, priors, seed })" => |c, posterior: Arc<Posterior>, data: Arc<Dataset>, method: Option<Arc<Method>>| {
        posterior.data().require_species(&data.species)?;
        fit(c, &posterior.model(), &data, method)?
    };
    "posterior.condition(data, method?)" => |_, posterior: Arc<Posterior>, data: Arc<Dataset>, method: Option<Arc<Method>>| {
        posterior.data().require_species(&data.species)?;
        posterior.model().condition(&data, method.as_deref().unwrap_or(&Method::Auto))?
    };

    /// The optimisers of `fit`, which work on the logarithms of positive parameters. L-BFGS is the default; it ends
    /// when a step would gain less than `tolerance` in the objective.
    /// > print(gp(k).fit(field, #{ optimizer: adam(#{ rate: 0.05, steps: 50 }) }));
    "lbfgs(#{ steps: 200, tolerance: 1e-6 })" => |c| Optimizer::Lbfgs { steps: c.option("steps")?, tolerance: c.option::<Positive>("tolerance")?.0 };
    "adam(#{ rate: 0.01, steps: 100 })" => |c| Optimizer::Adam { rate: c.option::<Positive>("rate")?.0, steps: c.option("steps")? };

    /// Priors on parameters, whose log density `fit` adds to the objective. Those of `log_normal_prior` are
    /// the mean and the standard deviation of the logarithm.
    /// > print(gp(k).fit(field, #{ priors: #{ lengthscale: gamma_prior(3, 2) } }).params);
    "normal_prior(mean, sd)" => |_, mean: f64, sd: Positive| Prior::Normal { mean, sd: sd.0 };
    "log_normal_prior(mean, sd)" => |_, mean: f64, sd: Positive| Prior::LogNormal { mean, sd: sd.0 };
    "gamma_prior(shape, rate)" => |_, shape: Positive, rate: Positive| Prior::Gamma { shape: shape.0, rate: rate.0 };

    /// The noise-free field at the rows of `x`, or at the points of a data set. `mean`, `variance` and `sd` are n x p,
    /// `block(i)` is the covariance at one point, `cov` is the joint one, and `uncertainty` is half the log determinant
    /// of each block. Each is computed when it is first asked for. `loo` predicts each training point from all the others.
    /// > let pred = post.predict([[1, 0], [0, 1]]);
    /// > print(pred.mean);
    /// > print(pred.sd);
    /// > print(rmse(post.loo(), field.y));
    "posterior.predict(x)" => |_, posterior: Arc<Posterior>, x: Dynamic| {
        let mut prediction = posterior.predict(&test_points(&posterior, &x)?)?;
        prediction.known_noise = Object::<Dataset>::of(&x).and_then(|data| data.noise.clone());
        prediction
    };
    "posterior.loo()" => |_, posterior: Arc<Posterior>| posterior.leave_one_out()?;
    "posterior.sample(x, #{ count, seed })" => |c, posterior: Arc<Posterior>, x: Dynamic| {
        draws(c, |count, seed| posterior.predict(&test_points(&posterior, &x)?)?.sample(count, seed))?
    };
    "prediction.mean" => |_, prediction: Arc<Prediction>| prediction.mean()?;
    "prediction.variance" => |_, prediction: Arc<Prediction>| prediction.variance()?;
    "prediction.sd" => |_, prediction: Arc<Prediction>| prediction.variance()?.map(f64::sqrt);
    "prediction.block(i)" => |_, prediction: Arc<Prediction>, i: usize| prediction.block(i)?;
    "prediction.cov" => |_, prediction: Arc<Prediction>| prediction.covariance()?;
    "prediction.uncertainty" => |_, prediction: Arc<Prediction>| prediction.uncertainty()?;
    "prediction.x" => |_, prediction: Arc<Prediction>| &prediction.x;
    "prediction.len" => |_, prediction: Arc<Prediction>| prediction.len();

    /// What a posterior holds. `objective` is what its method maximises: the log marginal likelihood, an estimate of it
    /// (with its `standard_error`) or a bound. `gradient` has its derivative by each parameter, in natural units.
    ///
    /// `info` has `method`, `solver`, `reduction`, `jitter`, `rank`, `iterations` (of conjugate gradients, or else of the
    /// optimiser), `steps` (of the optimiser), `residual`, `device`, `seconds` and `peak_bytes` (of the whole process).
    /// > print([post.params.lengthscale, post.objective]);
    /// > print(post.info);
    "posterior.params" => |c, posterior: Arc<Posterior>| param_map(c, posterior.params());
    "posterior.kernel" => |_, posterior: Arc<Posterior>| posterior.kernel().clone();
    "posterior.data" => |_, posterior: Arc<Posterior>| posterior.data().clone();
    "posterior.inducing" => |_, posterior: Arc<Posterior>| posterior.inducing();
    "posterior.objective" => |_, posterior: Arc<Posterior>| posterior.objective()?;
    "posterior.standard_error" => |_, posterior: Arc<Posterior>| posterior.standard_error()?;
    "posterior.gradient" => |c, posterior: Arc<Posterior>| param_map(c, posterior.gradient()?);
    "posterior.info" => |c, posterior: Arc<Posterior>| info(c, &posterior);

    /// Active learning. `suggest` gives the indices of the points of the pool that are most uncertain, each given the
    /// picks before it, and never two of one orbit. `update` adds data at the same parameters and inducing points.
    /// > let pool = uniform(200, 2, #{ low: -3, high: 3 });
    /// > let next = pool[post.suggest(pool, 3)];
    /// > print(post.update(dataset(next, zeros(3, 2))));
    "posterior.suggest(pool, count)" => |c, posterior: Arc<Posterior>, pool: Dynamic, count: usize| c.array(posterior.suggest(&test_points(&posterior, &pool)?, count)?);
    "posterior.update(data)" => |_, posterior: Arc<Posterior>, data: Arc<Dataset>| posterior.update(&data)?;

    /// A posterior in one file, with its traced kernel and its data. Loading runs no script, and a damaged file is refused.
    /// > post.save("field.egp");
    /// > print(load("field.egp").predict(x).mean == post.predict(x).mean);
    "posterior.save(path)" => |_, posterior: Arc<Posterior>, path: PathBuf| posterior.save(&path)?;
    "load(path)" => |c, path: PathBuf| {
        c.depends_on_file(&path)?;
        Posterior::load(&path)?
    };
}
