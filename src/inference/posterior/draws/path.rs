//! A draw of a field as a function, at a cost that is linear in the points.
//!
//! By Matheron's rule, a draw of the posterior is a draw f of the prior, plus the posterior mean of what f misses at the data
//! (Wilson and others, Efficiently Sampling Functions from Gaussian Process Posteriors, 2020):
//!
//! ```text
//! path(x) = mean(x) + f(x) − K(x, X) Σ⁻¹ (f(X) + ε) + R(x) W η        ε ~ N(0, noise),  η ~ N(0, I)
//! ```
//!
//! The last term is the uncertainty of a trend. A method with inducing points puts those in the place of X.

use std::sync::{Arc, Mutex};

use crate::data::Dataset;
use crate::error::{Result, bail, ensure};
use crate::inference::methods::{Deviation, PriorDraw, Source, normal};
use crate::inference::posterior::arrangement::Arrangement;
use crate::inference::posterior::conditioned::Posterior;
use crate::inference::posterior::prediction::Prediction;
use crate::inference::posterior::solved::Solved;
use crate::inference::posterior::target::Target;
use crate::inference::prior::Gp;
use crate::inference::problem::{HANDFUL, Need, Problem, Query};
use crate::kernel::Covariance;
use crate::linalg::{Matrix, ROUNDING, max_abs, mean, mul_add, spread};
use crate::observation::{Functionals, Quantity};
use crate::runtime::random::Random;
use crate::runtime::{get_or_try, lock, warn};
use crate::structure::Inputs;
use crate::text;

/// A path warns where its prior's features lack this share of the variance that it should have.
const LACKING: f64 = 0.1;
/// A prior without data and without `near` is drawn for a box of this half width around the origin.
const USUAL_REACH: f64 = 4.0;

#[derive(Clone)]
pub struct PathOptions {
    /// The frequencies of each base kernel, or the most pivots of each term.
    pub features: usize,
    /// Where the path is needed, if that is not around the data. It matters only for a kernel without a spectrum.
    pub near: Option<Arc<Dataset>>,
}

impl Default for PathOptions {
    fn default() -> Self {
        Self { features: 2048, near: None }
    }
}

/// The draw of one part of a posterior.
struct PartDraw {
    prior: PriorDraw,
    deviation: Deviation,
    /// η
    of_trend: Matrix,
}

/// A prior on points of one dimension, with the sources of its parts.
struct Compiled {
    covariance: Covariance,
    outputs: usize,
    sources: Vec<Source>,
    copies: Vec<usize>,
}

enum Origin {
    /// Its dimension is that of the points at which it was last asked. All paths of one call share that.
    Prior(Box<Gp>, Arc<Mutex<Option<Arc<Compiled>>>>),
    Posterior(Arc<Posterior>, Vec<PartDraw>),
}

pub struct Path {
    origin: Origin,
    options: PathOptions,
    seed: u64,
}

/// The kernel on the points or the atoms of a data set, those inputs, and the number of outputs that a quantity calls for.
pub fn prior_at(model: &Gp, data: &Dataset, of: &Quantity) -> Result<(Covariance, Inputs, usize)> {
    ensure!(
        model.trend.is_none(),
        "a trend has a flat prior, from which nothing can be drawn; sample the posterior, or a model without the trend"
    );
    if let Some(property) = model.kernel.property() {
        let structures = data.frames()?;
        return Ok((
            model.kernel.compile_for_atoms(&data.elements(), false)?,
            Inputs::Structures(structures),
            property.size(),
        ));
    }
    let x = data.points()?;
    let covariance = model.kernel.on_points(x)?;
    covariance.require_symmetric(x)?;
    let of_mean = model.mean.as_ref().map(|mean| mean.trace(x.cols())).transpose()?.map(|mean| mean.function.outputs());
    let of_quantity = if matches!(of, Quantity::Divergence | Quantity::Curl) {
        Some(covariance.form.geometry.axes(x.cols())?.len())
    } else {
        None
    };
    let outputs = covariance.form.outputs.or(of_quantity).or(of_mean).unwrap_or(1);
    Ok((covariance, x.clone().into(), outputs))
}

/// The seeds of so many paths. The first is `seed` itself.
fn seeds(seed: u64, count: usize) -> Vec<u64> {
    let mut random = Random::new(!seed);
    std::iter::once(seed).chain(std::iter::repeat_with(|| random.seed())).take(count).collect()
}

/// The sources of a posterior's parts.
fn sources_of(posterior: &Posterior, options: &PathOptions) -> Result<Vec<Source>> {
    if let Some(waves) = posterior.waves() {
        return Ok(waves.iter().cloned().map(Source::Waves).collect());
    }
    let covariance = &posterior.setting.covariance;
    let mut inputs = posterior.inputs().clone();
    if let Some(near) = &options.near {
        inputs = match (inputs, posterior.inputs_of(near)?) {
            (Inputs::Structures(own), Inputs::Structures(more)) => Inputs::Structures([own, more].concat().into()),
            (own, more) => Matrix::stack(&[own.x().view(), more.x().view()]).into(),
        };
    }
    let target = Target::at(covariance, &inputs, (&Quantity::Value, posterior.outputs()), None)?;
    let source = |(part, query): (usize, &Query)| {
        Source::pivots(covariance, (posterior.outputs(), part), &query.at, options.features)
    };
    target.queries.iter().enumerate().map(source).collect()
}

/// Matheron's correction for a method that has no shorter way to it than a new solve.
fn by_solving_again(
    posterior: &Posterior,
    problem: &Problem,
    prior: &PriorDraw,
    random: &mut Random,
) -> Result<Deviation> {
    let misfit = problem.draw_noise(0.0, random).minus(&prior.at(problem.observed(), None)?);
    let solver = posterior.method.solve(&problem.with_targets(misfit), Need::Nothing)?.solver;
    Ok(Deviation { has_prior: true, correction: Box::new(move |problem, query| solver.mean(problem, query)) })
}

impl Path {
    pub fn of_prior(model: &Gp, options: &PathOptions, seed: u64, count: usize) -> Vec<Self> {
        let compiled = Arc::default();
        let path = |seed| Self {
            origin: Origin::Prior(Box::new(model.clone()), Arc::clone(&compiled)),
            options: options.clone(),
            seed,
        };
        seeds(seed, count).into_iter().map(path).collect()
    }

    pub fn of_posterior(
        posterior: &Arc<Posterior>,
        options: &PathOptions,
        seed: u64,
        count: usize,
    ) -> Result<Vec<Self>> {
        let build = || sources_of(posterior, options).map(Arc::new);
        let is_usual = options.near.is_none() && options.features == PathOptions::default().features;
        let sources = if is_usual { get_or_try(&posterior.path_sources, build)?.clone() } else { build()? };
        let path = |seed| {
            let (random, mut parts) = (&mut Random::new(seed), Vec::new());
            for (source, Solved { problem, solver, trend, .. }) in sources.iter().zip(posterior.parts.iter()) {
                let prior =
                    source.draw(&posterior.setting.covariance.values, problem.copies, options.features, random)?;
                let deviation = match solver.deviation(problem, &|at| prior.at(at, None), random)? {
                    Some(deviation) => deviation,
                    None => by_solving_again(posterior, problem, &prior, random)?,
                };
                let functions = trend.combination.as_ref().map_or(0, |own| own.cols() - problem.copies);
                parts.push(PartDraw { prior, deviation, of_trend: normal(functions, problem.copies, random) });
            }
            Ok(Self { origin: Origin::Posterior(posterior.clone(), parts), options: options.clone(), seed })
        };
        seeds(seed, count).into_iter().map(path).collect()
    }

    pub fn posterior(&self) -> Option<&Arc<Posterior>> {
        if let Origin::Posterior(posterior, _) = &self.origin { Some(posterior) } else { None }
    }

    /// The prior on points like those of `data`.
    fn compile(&self, model: &Gp, data: &Dataset, of: &Quantity) -> Result<Compiled> {
        let near = self.options.near.as_deref();
        ensure!(
            near.is_some() || model.kernel.property().is_none(),
            "a path of an atomwise prior needs `near`: some structures with all the elements and environments that it is to cover"
        );
        let (covariance, mut inputs, outputs) = prior_at(model, near.unwrap_or(data), of)?;
        let (parts, waves) = (covariance.parts(outputs), model.kernel.waves(&covariance.form, None).ok());
        if near.is_none() && waves.is_none() {
            inputs = Matrix::from_fn(2, covariance.form.dim, |i, _| [-USUAL_REACH, USUAL_REACH][i]).into();
        }
        let near: Vec<Functionals> = if inputs.is_local() {
            Target::at(&covariance, &inputs, (&Quantity::Value, outputs), None)?
                .queries
                .into_iter()
                .map(|own| own.at)
                .collect()
        } else {
            parts.iter().map(|part| Functionals::values(inputs.x(), part.k.block())).collect()
        };
        let pivots = |(part, near)| Source::pivots(&covariance, (outputs, part), near, self.options.features);
        let sources = match waves {
            Some(waves) => waves.into_iter().map(Source::Waves).collect(),
            None => near.iter().enumerate().map(pivots).collect::<Result<_>>()?,
        };
        Ok(Compiled { copies: parts.iter().map(|part| part.copies()).collect(), covariance, outputs, sources })
    }

    /// The prior for points like those of `data`, and its draw.
    fn prior(
        &self,
        (model, kept): (&Gp, &Mutex<Option<Arc<Compiled>>>),
        data: &Dataset,
        of: &Quantity,
    ) -> Result<(Arc<Compiled>, Vec<PriorDraw>)> {
        let (covariance, _, outputs) = prior_at(model, &data.select(&[0]), of)?;
        let suits = |own: &Arc<Compiled>| {
            covariance.form.is_local() || (own.covariance.form.dim, own.outputs) == (covariance.form.dim, outputs)
        };
        let known = lock(kept).clone().filter(suits);
        let compiled = known.map_or_else(|| self.compile(model, data, of).map(Arc::new), Ok)?;
        *lock(kept) = Some(compiled.clone());
        let random = &mut Random::new(self.seed);
        let draw = |(source, &copies): (&Source, _)| {
            source.draw(&compiled.covariance.values, copies, self.options.features, random)
        };
        let parts = compiled.sources.iter().zip(&compiled.copies).map(draw).collect::<Result<_>>()?;
        Ok((compiled, parts))
    }

    /// A quantity of the field, or of some terms of its kernel, in the shape of a data set's targets.
    pub fn at(&self, data: &Dataset, of: &Quantity, term: Option<&[usize]>) -> Result<Matrix> {
        ensure!(*of != Quantity::Potential, "a path has no potential; `sample` draws one at some points");
        ensure!(data.len() > 0, "there are no points");
        match &self.origin {
            Origin::Posterior(posterior, _) => self.of(&Prediction::for_data(posterior, data, of, term)?),
            Origin::Prior(model, kept) => {
                let (compiled, parts) = self.prior((model, kept), data, of)?;
                let inputs = if model.kernel.property().is_some() {
                    Inputs::Structures(data.frames()?)
                } else {
                    data.points()?.clone().into()
                };
                if let Some(given) = inputs.coordinates() {
                    let dim = compiled.covariance.form.dim;
                    ensure!(
                        given == dim,
                        "the points of `near` have {}, and these have {given}",
                        text::count(dim, "coordinate")
                    );
                }
                let target = Target::at(&compiled.covariance, &inputs, (of, compiled.outputs), term)?;
                let of_part = |(prior, query): (&PriorDraw, &Query)| {
                    warn_if_lacking(prior, query, |few| Ok(mean(&few.k.variances(&few.at)?)))?;
                    prior.at(&query.at, term)
                };
                let mut field =
                    target.read(&parts.iter().zip(&target.queries).map(of_part).collect::<Result<Vec<_>>>()?);
                if term.is_none() {
                    field.add_scaled(1.0, &target.prior_mean(model, &compiled.covariance, &inputs)?);
                }
                Ok(Arrangement::new(&target, &inputs, of, data.is_mixed()).arranged(&field))
            }
        }
    }

    /// What a prediction of the path's own posterior is about.
    pub fn of(&self, prediction: &Prediction) -> Result<Matrix> {
        let Origin::Posterior(posterior, parts) = &self.origin else { bail!("this is a path of a prior") };
        let mut deviations = Vec::new();
        for ((part, solved), query) in parts.iter().zip(posterior.parts.iter()).zip(&prediction.target.queries) {
            let PartDraw { deviation, of_trend, .. } = part;
            let mut sum = (deviation.correction)(&solved.problem, query)?;
            if deviation.has_prior {
                warn_if_lacking(&part.prior, query, |few| {
                    let variances = solved.covariance(&posterior.model, few)?.joint(few)?.diagonal();
                    Ok(mean(&variances) + ROUNDING * solved.problem.variance)
                })?;
                sum.add_scaled(1.0, &part.prior.at(&query.at, query.term.as_deref())?);
            }
            if let Some(unexplained) = solved.unexplained_trend(&posterior.model, query)? {
                mul_add(sum.view_mut(), 1.0, unexplained.view(), of_trend.view())?;
            }
            deviations.push(sum);
        }
        let mut field = prediction.target.read(&deviations);
        field.add_scaled(1.0, prediction.mean()?);
        Ok(prediction.shape.arranged(&field))
    }

    /// The root mean square of the error that the covariance of its prior's features has, over the prior variance. It is taken at
    /// some of the points of `data`, or else of the posterior's data or of `near`.
    pub fn prior_error(&self, data: Option<&Dataset>) -> Result<f64> {
        let error = |priors: Vec<&PriorDraw>, queries: Vec<Query>| {
            let mut errors = Vec::new();
            for (prior, query) in priors.into_iter().zip(queries) {
                let at = query.at.select(&spread(query.at.points(), 2 * HANDFUL));
                let exact = query.k.gram(&at, &at)?;
                let gaps = exact.minus(&prior.covariance(&at, None)?);
                errors.push(
                    gaps.squared_norm().sqrt() / at.rows() as f64 / mean(&exact.diagonal()).max(f64::MIN_POSITIVE),
                );
            }
            Ok(max_abs(&errors))
        };
        match &self.origin {
            Origin::Posterior(posterior, parts) => {
                let inputs = data.map_or_else(|| Ok(posterior.inputs().clone()), |data| posterior.inputs_of(data))?;
                error(
                    parts.iter().map(|part| &part.prior).collect(),
                    Prediction::new(posterior, inputs, &Quantity::Value, None)?.target.queries.clone(),
                )
            }
            Origin::Prior(model, kept) => {
                let Some(data) = data.or(self.options.near.as_deref()) else {
                    bail!("a path of a prior needs points to measure that at")
                };
                let (compiled, parts) = self.prior((model, kept), data, &Quantity::Value)?;
                let inputs = prior_at(model, data, &Quantity::Value)?.1;
                error(
                    parts.iter().collect(),
                    Target::at(&compiled.covariance, &inputs, (&Quantity::Value, compiled.outputs), None)?.queries,
                )
            }
        }
    }

    pub fn describe(&self) -> String {
        let Origin::Posterior(posterior, parts) = &self.origin else {
            return "path of a prior; see .at(x) and .prior_error(x)".into();
        };
        let head = format!("path of a posterior by {}", posterior.method());
        if parts.iter().any(|part| !part.deviation.has_prior) {
            return format!("{head}; it is exact for that method");
        }
        let noun = if parts.iter().any(|part| part.prior.has_pivots()) { "pivot" } else { "wave" };
        let features = text::count(parts.iter().map(|part| part.prior.size()).sum(), noun);
        let error =
            self.prior_error(None).map_or_else(|_| "an unknown share".into(), |error| text::significant(error, 2));
        format!("{head}; its prior has {features}, whose covariance at the data is off by {error} of the variance")
    }
}

/// Warns if pivots leave out much of the variance at some of a query's points. `variance` gives the mean of what it should be.
fn warn_if_lacking(prior: &PriorDraw, query: &Query, variance: impl Fn(&Query) -> Result<f64>) -> Result<()> {
    if !prior.has_pivots() {
        return Ok(());
    }
    let few = Query { at: query.at.select(&spread(query.at.points(), HANDFUL)), ..query.clone() };
    let whole = mean(&few.k.variances(&few.at)?);
    let lacking = whole - mean(&prior.covariance(&few.at, query.term.as_deref())?.diagonal());
    if lacking > ROUNDING * whole && lacking > LACKING * variance(&few)? {
        warn(
            "this path varies too little at these points: its kernel has no known spectrum, and the pivots that stand in for one \
             do not cover them; draw it with `near` set to such points, or with more `features`",
        );
    }
    Ok(())
}
