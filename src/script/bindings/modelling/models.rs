//! Models, posteriors and predictions.

use std::path::PathBuf;
use std::sync::Arc;

use rhai::{Dynamic, FnPtr, Map};

use super::kernels::{named_params, param_map};
use crate::data::Dataset;
use crate::error::{Result, ensure};
use crate::expr::{Algebra, Function, Shape, Traced};
use crate::files::xyz::unit_of;
use crate::inference::{
    Average, Contents, DeclaredLikelihood, Formula, Gp, Noise, Posterior, Prediction, Sharing, Sum, combine,
    leave_one_out, load, param_cov, param_sd, sample_along, sample_posterior, sample_prior, save, shares_of_atoms,
    suggest, update, weighted_sums, with_params,
};
use crate::kernel::Kernel;
use crate::linalg::Matrix;
use crate::observation::Quantity;
use crate::parameter::{Param, Parametric};
use crate::script::binding::{Call, ToScript, bindings};
use crate::script::bindings::data::points;
use crate::script::bindings::observations::{DataSets, quantity};
use crate::script::values::{AtLeastOne, FromScript, Many, Object};
use crate::structure::Known;
use crate::text;

/// One variance, or an array of them. Each may be declared by itself, or the whole array at once.
fn noise(value: &Dynamic) -> Result<Noise> {
    if value.is_array() {
        let given = Vec::<Option<Param>>::from_script(value).map_err(|error| error.about("`noise`"))?;
        return Noise::new(given.into_iter().map(|own| own.unwrap_or_else(Noise::left_out)).collect(), None);
    }
    let whole = Param::from_script(value).map_err(|error| error.about("`noise`"))?;
    let single = |&value: &f64| Param { values: vec![value], shape: Shape::Scalar, ..whole.clone() };
    Noise::new(whole.values.iter().map(single).collect(), (!whole.is_array()).then_some(Sharing::All))
}

fn is_closure(value: &Dynamic) -> bool {
    value.is_fnptr() || value.is::<Object<Parametric>>()
}

fn model(c: &Call, kernel: &Kernel) -> Result<Gp> {
    let mut model = Gp {
        trend: c.option::<Option<Dynamic>>("trend")?.map(|value| trend(c, &value)).transpose()?,
        unit: c.option("unit")?,
        ..Gp::new(kernel.clone())
    };
    model.mean = c.option::<Option<Dynamic>>("mean")?.map(|value| prior_mean(c, &mut model, &value)).transpose()?;
    match c.option::<Option<Arc<DeclaredLikelihood>>>("likelihood")?.as_deref() {
        Some(DeclaredLikelihood::Noise(likelihood)) => model.likelihood = Some(likelihood.clone()),
        Some(DeclaredLikelihood::Density(density, params)) => model.adopt_density(density, params)?,
        None => {}
    }
    let Some(value) = c.option::<Option<Dynamic>>("noise")? else { return Ok(model) };
    ensure!(model.density.is_none(), "this likelihood is the whole law of a label, so the model takes no `noise`");
    if is_closure(&value) {
        model.noise_function = Some(model.adopt("a function of the point".into(), c.parametric(&value)?)?);
        model.noise = Some(Noise::unit());
    } else {
        model.noise = Some(noise(&value)?);
    }
    Ok(model)
}

fn prior_mean(c: &Call, model: &mut Gp, mean: &Dynamic) -> Result<Formula> {
    let name = c.option::<Option<String>>("mean_name")?;
    if let Some(known) = Object::<Formula>::of(mean) {
        return Ok(Formula { name: name.unwrap_or_else(|| known.name.clone()), ..(*known).clone() });
    } else if is_closure(mean) {
        return model.adopt(name.unwrap_or_else(|| "a function of the point".into()), c.parametric(mean)?);
    }
    let values = Many::<f64>::from_script(mean).map_err(|error| error.about("`mean`"))?.0;
    ensure!(!values.is_empty(), "`mean` is an empty array");
    let function = Function::of_point(0, |graph, _| values.iter().map(|&value| graph.constant(value)).collect());
    let (shape, shown) = if mean.is_int() || mean.is_float() {
        (Shape::Scalar, text::number(values[0]))
    } else {
        (Shape::Vector(values.len()), text::numbers(&values))
    };
    let (known, constant) =
        ((shape == Shape::Scalar).then_some(Known::Constant(values[0])), Traced { shape, function });
    Ok(Formula { known, ..Formula::new(name.unwrap_or(shown), Arc::new(move |_| Ok(constant.clone()))) })
}

fn trend(c: &Call, trend: &Dynamic) -> Result<Formula> {
    match FnPtr::from_script(trend) {
        Ok(closure) => Ok(Formula::new("functions of the point".into(), c.closure(closure)?.of_point())),
        Err(_) => Formula::trend(&c.option::<String>("trend")?),
    }
}

/// One draw, or with the option `count` an array of them.
fn draws(c: &Call, draw: impl FnOnce(usize, u64) -> Result<Vec<Matrix>>) -> Result<Dynamic> {
    let count = c.option::<Option<AtLeastOne>>("count")?;
    let mut draws = draw(count.as_ref().map_or(1, |count| count.0), c.seed()?)?;
    Ok(if count.is_some() { c.array(draws) } else { draws.pop().to_script(c) })
}

/// A data set, or some points with `dim` coordinates as one without targets.
pub fn as_data(x: &Dynamic, dim: Option<usize>) -> Result<Arc<Dataset>> {
    if let Some(data) = Object::<Dataset>::of(x) {
        return Ok(data);
    }
    let x = points(x, dim)?;
    let y = Matrix::zeros(x.rows(), 0);
    Dataset::new(x, y, None, Vec::new()).map(Arc::new)
}

/// What a call asks about: its points, with the options `of` and `part`.
#[derive(Clone)]
pub struct Asked {
    data: Arc<Dataset>,
    /// The option, or else that of the data set.
    of: Quantity,
    average: Option<Arc<Average>>,
    part: Option<Vec<usize>>,
}

impl Asked {
    /// Bare points have `dim` coordinates.
    pub fn new(c: &Call, x: &Dynamic, dim: Option<usize>) -> Result<Self> {
        let (data, average) = (as_data(x, dim)?, Object::<Average>::of(&c.option("of")?));
        let of = if average.is_some() { Quantity::Value } else { quantity(c)?.unwrap_or_else(|| data.of.clone()) };
        let part = if c.signature.keys().contains(&"part") { c.option::<Option<Many<usize>>>("part")? } else { None };
        Ok(Self { data, of, average, part: part.map(|part| part.0) })
    }

    /// A quantity of the whole field.
    pub fn of(data: Arc<Dataset>, of: Quantity) -> Self {
        Self { data, of, average: None, part: None }
    }

    pub fn predict(&self, posterior: &Arc<Posterior>) -> Result<Prediction> {
        if let Some(average) = &self.average {
            return average.predict(posterior, &posterior.inputs_of(&self.data)?.x(), self.part.as_deref());
        }
        if matches!(self.of, Quantity::AtomEnergies | Quantity::AtomStresses) {
            ensure!(self.part.is_none(), "the atoms' shares are those of the whole model, so they take no `part`");
            return shares_of_atoms(posterior, &self.data, &self.of);
        }
        let prediction = Prediction::for_data(posterior, &self.data, &self.of, self.part.as_deref())?;
        // A data set's known noise is that of its own targets.
        let is_own = prediction.term().is_none() && prediction.require_quantity(&self.data.of).is_ok();
        Ok(prediction.with_known_noise(self.data.noise.clone().filter(|_| is_own)))
    }

    /// What it asks of some draws of a field, which `draw` makes at the points of a data set.
    pub fn of_draws(
        &self,
        draw: impl FnOnce(&Dataset, &Quantity, Option<&[usize]>) -> Result<Vec<Matrix>>,
    ) -> Result<Vec<Matrix>> {
        let Some(average) = &self.average else { return draw(&self.data, &self.of, self.part.as_deref()) };
        let (moved, weights) = average.around(self.data.points()?)?;
        let around = Dataset::new(moved, Matrix::zeros(weights.concat().len(), 0), None, Vec::new())?;
        Ok(draw(&around, &self.of, self.part.as_deref())?.iter().map(|field| weighted_sums(&weights, field)).collect())
    }
}

pub fn predict(c: &Call, posterior: &Arc<Posterior>, x: &Dynamic) -> Result<Prediction> {
    Asked::new(c, x, posterior.dim())?.predict(posterior)
}

/// The only item by itself, and several as an array.
pub fn one_or_array<T: ToScript>(c: &Call, mut items: Vec<T>) -> Dynamic {
    if items.len() == 1 { items.pop().to_script(c) } else { c.array(items) }
}

/// The entries that are not zero, in each row of a matrix with `count` columns, or in one vector.
fn sparse_rows(weights: &Dynamic, count: usize) -> Result<Vec<Sum>> {
    let weights = points(weights, Some(count)).map_err(|error| error.about("`weights`"))?;
    ensure!(
        weights.cols() == count,
        "each row of `weights` needs a number for each of the {count} points, and has {}",
        weights.cols()
    );
    Ok((0..weights.rows())
        .map(|sum| weights.row(sum).into_iter().enumerate().filter(|(_, weight)| *weight != 0.0).collect())
        .collect())
}

/// A matrix of one column as a vector.
fn coefficients(c: &Call, matrix: Matrix) -> Dynamic {
    if matrix.cols() == 1 { matrix.data().to_vec().to_script(c) } else { matrix.to_script(c) }
}

fn info(c: &Call, posterior: &Posterior) -> Map {
    let (report, info) = (posterior.info.report, &posterior.info);
    let texts = [
        ("method", posterior.method()),
        ("solver", posterior.solver()),
        ("reduction", posterior.reduction()),
        ("device", if report.on_gpu { "cuda" } else { "cpu" }),
    ];
    let mut map = c.map(texts.map(|(name, text)| (name, text.to_owned())));
    map.extend(c.map([
        ("rank", report.rank),
        ("iterations", posterior.iterations()),
        ("steps", info.steps),
        ("peak_bytes", info.usage.peak_bytes as usize),
    ]));
    map.extend(c.map([("jitter", report.jitter), ("residual", report.residual), ("seconds", info.usage.seconds)]));
    map.extend(c.map([("converged", info.converged)]));
    map
}

bindings! {
    /// A Gaussian process. `noise` is a variance, which a fit learns unless it is 0 or `fixed`. Left out, a fit
    /// starts it from the data, and `condition` takes 1e-6 of the prior variance. An array gives one to each data set, or
    /// to each column of a single one; they are called `noise_0`, `noise_1` and so on, and `()` leaves one out. Several data sets get one each unless
    /// a number is given. A noise for each output of a vector gives up equivariance and the frame reduction.
    ///
    /// `noise` may also be a closure that gives the variance at a point. `mean` is a closure of a point, or a constant. Either closure may be
    /// `learned`. `mean_name` describes the mean when the model is printed.
    ///
    /// `trend` adds functions whose coefficients have a flat prior: `"constant"`, `"linear"` (1, then the coordinates), or a
    /// closure of a point. Their uncertainty enters the predictions, and the objective is the restricted likelihood.
    /// If the closure gives a vector of functions, each output has coefficients of its own. On a vector field that gives up
    /// equivariance, as `"constant"` does. If it gives a matrix with a row for each output, each column has one coefficient,
    /// and columns that turn with the point keep the model equivariant. Any trend gives up the frame reduction.
    ///
    /// Some scalar kernels are covariances only once a trend is taken out: that of a thin plate, r² log r, with a linear trend, or
    /// minus a variogram with a constant one. The posterior's kernel is then `anchored`, which makes it a covariance and changes no
    /// prediction. The data may leave some coefficients open, as slopes alone leave a constant open. egp then takes the solution of
    /// least norm, and warns if a prediction depends on that choice.
    ///
    /// `likelihood` is `student_t()` for data with outliers, `bernoulli()`, `poisson()`, or one of your own. Left out, the noise is Gaussian.
    ///
    /// `unit` names the unit of the field's values. It is saved with the model, and `normal_modes` and the calculator for ASE read it.
    ///
    /// `sample` draws the noise-free field as an n x p matrix, or with `count` an array of them. `of` is as in `predict`.
    /// > let model = gp(k, #{ noise: 0.01, mean: |x| x / 4 });
    /// > show(quiver(x, model.sample(x)));
    /// > print(gp(rbf(), #{ trend: "constant" }).fit(field).trend);
    /// > print(gp(k, #{ trend: |x| [[x[0]], [x[1]]] }).fit(field).trend);
    "gp(k, #{ noise, mean, mean_name, trend, likelihood, unit })" => |c, k: Arc<Kernel>| model(c, &k)?;
    "model.sample(x, #{ count, seed, of })" => |c, model: Arc<Gp>, x: Dynamic| {
        draws(c, |count, seed| Asked::new(c, &x, None)?.of_draws(|data, of, _| sample_prior(&model, data, of, count, seed)))?
    };
    "model.kernel" => |_, model: Arc<Gp>| model.kernel.clone();

    /// The noise-free field at the rows of `x`, or at the points of a data set. `mean`, `variance` and `sd` have a row for each
    /// point, `block(i)` is the covariance at one point, `cov` is the joint one, and `uncertainty` is half the log determinant
    /// of each block. Each is computed when it is first asked for. `unit` is that of the mean, or `()` if it is not known.
    ///
    /// `of` asks for a linear function of the field in place of its value; `dataset` lists them. Left out, it is that of the
    /// data set. `part` is the index of one term of a sum of kernels, or an array of them. Those are then predicted alone, without
    /// mean, trend and noise.
    ///
    /// A part that is free of curl or of divergence has a `"potential"` ψ, which the data determines up to a constant. The field is its
    /// gradient, or (∂ψ / ∂y, −∂ψ / ∂x) in the plane and on the sphere, or the curl of its three components in space. Like any part, it leaves out
    /// the mean and the trend.
    ///
    /// `loo` predicts each training point from all the others. A point leaves with its labels in all data sets, and with
    /// several data sets the result is an array of predictions. It is NaN where the data has a gap. `pcg`, `ski`, `pitc` and `svgp`
    /// have no leave-one-out predictions; `calibrate` and `folds` serve them.
    /// > let pred = post.predict([[1, 0], [0, 1]]);
    /// > print(pred.mean);
    /// > print(pred.sd);
    /// > print(post.predict([1, 0], #{ of: "divergence" }).mean);
    /// > print(post.predict([1, 0], #{ of: "curl" }).sd);
    /// > print(post.predict([1, 0], #{ of: "hessian" }).mean);
    /// > print(gp(rbf() + matern52()).condition(field).predict([1, 0], #{ part: 0, of: "laplacian" }).mean);
    /// > print(rmse(post.loo(), field.y));
    "posterior.predict(x, #{ of, part })" => |c, posterior: Arc<Posterior>, x: Dynamic| predict(c, &posterior, &x)?;
"posterior.loo()" => |c, posterior: Arc<Posterior>| one_or_array(c, leave_one_out(&posterior)?);
    "posterior.sample(x, #{ count, seed, of, part })" => |c, posterior: Arc<Posterior>, x: Dynamic| {
        draws(c, |count, seed| sample_posterior(&predict(c, &posterior, &x)?, count, seed))?
    };
    "prediction.mean" => |_, prediction: Arc<Prediction>| prediction.shape.arranged(prediction.mean()?);
    "prediction.variance" => |_, prediction: Arc<Prediction>| prediction.shape.arranged(&prediction.variance()?);
    "prediction.sd" => |_, prediction: Arc<Prediction>| prediction.shape.arranged(&prediction.variance()?.map(f64::sqrt));
    "prediction.block(i)" => |_, prediction: Arc<Prediction>, i: usize| prediction.arranged_block(i)?;
    "prediction.cov" => |_, prediction: Arc<Prediction>| prediction.arranged_covariance()?;
    "prediction.uncertainty" => |_, prediction: Arc<Prediction>| prediction.shape.for_each_row(&prediction.uncertainty()?, |a, b| a + b);
    "prediction.x" => |_, prediction: Arc<Prediction>| match prediction.inputs.structures() {
        Some(structures) => Dataset::without_targets(structures.clone(), false)?.points()?.clone(),
        None => (*prediction.inputs.x()).clone(),
    };
    "prediction.unit" => |_, prediction: Arc<Prediction>| match (&prediction.posterior.model().unit, &prediction.of) {
        (Some(unit), of) if *of == Quantity::Value || prediction.posterior.data()[0].has_atoms() => unit_of(of, unit),
        _ => None,
    };
    "prediction.len" => |_, prediction: Arc<Prediction>| prediction.shape.rows();

    /// The prediction of weighted sums of a prediction's points, such as a difference of energies. `weights` has a row for each sum, or is
    /// a vector for one. The covariances between the points count. Error bars add the noise of a new observation at each point, and after
    /// `calibrate`, differences of single numbers have a law of their own, which is fitted when it is first needed.
    ///
    /// That law serves sums with weights of both signs, and other sums take that of single points. It comes from the differences
    /// within pairs of training points that are left out together, which costs up to a pass over the data.
    ///
    /// As the option `of`, `average` asks for the sum of the weights times the field at x + offset. Left out, the weights give the mean.
    /// > print(post.predict([[1, 0], [0, 1]]).combine([1, -1]).error);
    /// > print(post.predict([1, 0], #{ of: average(grid([-0.1, 0.1], [-0.1, 0.1])) }).mean);
    "prediction.combine(weights)" => |_, prediction: Arc<Prediction>, weights: Dynamic| combine(&prediction, &sparse_rows(&weights, prediction.shape.rows())?)?;
    "average(offsets, weights?)" => |_, offsets: Matrix, weights: Option<Vec<f64>>| {
        let count = offsets.rows();
        let weights = weights.unwrap_or_else(|| vec![(count as f64).recip(); count]);
        ensure!(count > 0 && weights.len() == count, "there are {} and {}", text::count(count, "offset"), text::count(weights.len(), "weight"));
        ensure!(offsets.data().iter().chain(&weights).all(|number| number.is_finite()), "the offsets and the weights must be finite");
        Average { offsets, weights }
    };

    /// Draws from the posterior at a prediction's points. A joint draw at n points costs n³, so for the frames of a long
    /// trajectory give `stretch`: that many consecutive points are then drawn together, and neighbouring stretches are blended
    /// where they overlap. Each point keeps its variance, and points that share no stretch are uncorrelated.
    /// > print(pred.sample(#{ stretch: 20 }) - pred.mean);
    "prediction.sample(#{ count, seed, stretch })" => |c, prediction: Arc<Prediction>| {
        let stretch = c.option::<Option<usize>>("stretch")?.unwrap_or(usize::MAX);
        draws(c, |count, seed| sample_along(&prediction, stretch, count, seed))?
    };

    /// What a posterior holds. `objective` is what its method maximises: the log marginal likelihood, an estimate of it
    /// (with its `standard_error`), a bound, or the leave-one-out objective. `gradient` has its derivative by each parameter, in
    /// natural units. After a fit with priors, `penalised_objective` adds their log densities; otherwise it is `()`.
    /// `param_sd` has the standard deviation of each parameter that is learned, from the curvature of that sum on the points
    /// that it was learned on. It is infinite for one that the data does not determine. `param_cov` is their covariance matrix, in the
    /// order of the keys of `param_sd`. `with_params` gives the posterior at other values of some parameters, with the same inducing points.
    /// `unit` is the one that the model was given, or `()`.
    /// `data` is an array if there are several data sets. `trend` has the `mean` and the `sd` of the trend's coefficients: a vector,
    /// or a matrix with a column for each output. Coefficients that the data cannot tell apart take the solution of least norm.
    ///
    /// `info` has `method`, `solver`, `reduction`, `jitter`, `rank`, `iterations` (of conjugate gradients, or else of the
    /// optimiser), `steps` (of the optimiser), `converged`, `residual`, `device`, `seconds` and `peak_bytes` (of the whole process).
    /// `converged` is `()` after a fixed number of steps, as `adam` and `svgp` take them.
    /// > print([post.params.lengthscale, post.objective]);
    /// > print(post.info);
    /// > print(post.param_sd);
    /// > print(post.with_params(#{ lengthscale: 2 }).objective);
    /// > print(gp(k, #{ unit: "m/s" }).fit(field).unit);
    "posterior.params" => |c, posterior: Arc<Posterior>| param_map(c, posterior.params());
    "posterior.outputs" => |_, posterior: Arc<Posterior>| posterior.outputs();
    "posterior.unit" => |_, posterior: Arc<Posterior>| posterior.model().unit.clone();
    "posterior.kernel" => |_, posterior: Arc<Posterior>| posterior.kernel().clone();
    "posterior.data" => |c, posterior: Arc<Posterior>| one_or_array(c, posterior.data().to_vec());
    "posterior.trend" => |c, posterior: Arc<Posterior>| {
        posterior.trend()?.map(|(mean, sd)| c.map([("mean", coefficients(c, mean)), ("sd", coefficients(c, sd))]))
    };
    "posterior.inducing" => |_, posterior: Arc<Posterior>| posterior.inducing();
    "posterior.objective" => |_, posterior: Arc<Posterior>| posterior.objective()?;
    "posterior.penalised_objective" => |_, posterior: Arc<Posterior>| posterior.penalised(posterior.objective()?);
    "posterior.param_sd" => |c, posterior: Arc<Posterior>| param_map(c, param_sd(&posterior)?);
    "posterior.param_cov" => |_, posterior: Arc<Posterior>| param_cov(&posterior)?;
    "posterior.with_params(params)" => |_, posterior: Arc<Posterior>, params: Map| with_params(&posterior, &named_params(params)?)?;
    "posterior.standard_error" => |_, posterior: Arc<Posterior>| posterior.standard_error()?;
    "posterior.gradient" => |c, posterior: Arc<Posterior>| param_map(c, posterior.gradient()?);
    "posterior.info" => |c, posterior: Arc<Posterior>| info(c, &posterior);

    /// Active learning. `suggest` gives the indices of the points of the pool that are most uncertain, each given the
    /// picks before it, and never two of one orbit. `of` is as in `predict`. `update` adds a data set, or an array of them,
    /// at the same parameters. Each joins the data set that observes the same. The inducing points stay, and an `atomwise` model
    /// gains one for each environment that is new to it. A calibration is done again.
    /// > let pool = uniform(200, 2, #{ low: -3, high: 3 });
    /// > let next = pool[post.suggest(pool, 3)];
    /// > print(post.update(dataset(next, zeros(3, 2))));
    "posterior.suggest(pool, count, #{ of })" => |c, posterior: Arc<Posterior>, pool: Dynamic, count: usize| c.array(suggest(&predict(c, &posterior, &pool)?, count)?);
    "posterior.update(data)" => |_, posterior: Arc<Posterior>, data: DataSets| update(&posterior, &data.0)?;

    /// A posterior in one file, with its traced kernel and its data. Loading runs no script, and a damaged file is refused.
    /// With `only: "mean"`, the file of a sparse method is far smaller, and gives only means and `atom_novelty`, as `has_error_bars` tells.
    /// > post.save("field.egp");
    /// > print(load("field.egp").predict(x).mean == post.predict(x).mean);
    "posterior.save(path, #{ only })" => |c, posterior: Arc<Posterior>, path: PathBuf| {
        let only = c.option::<Option<String>>("only")?.map(|name| text::look_up("value of `only`", &name, &[("mean", Contents::Mean)]));
        save(&posterior, &path, only.transpose()?.unwrap_or(Contents::All))?
    };
    "posterior.has_error_bars" => |_, posterior: Arc<Posterior>| posterior.has_variances();
    "load(path)" => |c, path: PathBuf| {
        c.depends_on_file(&path)?;
        load(&path)?
    };
}
