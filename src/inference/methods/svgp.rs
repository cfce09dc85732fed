//! The stochastic variational GP: O(B m² + m³) for a step on a batch of B points, whatever n is
//! (Hensman, Fusi and Lawrence, Gaussian Processes for Big Data, 2013).
//!
//! With V as in `sparse`, q(L⁻¹ u) = N(w, S), c right-hand sides and a batch that stands for s times itself:
//!
//! ```text
//! ELBO = s Σᵢ [log N(yᵢ; vᵢᵀ w, Λᵢ) − c (kᵢᵢ − vᵢᵀ vᵢ + vᵢᵀ S vᵢ) / 2 Λᵢ] − ½ [c (tr S − m − log det S) + ‖w‖²]
//! natural step:  S⁻¹ ← (1 − ρ) S⁻¹ + ρ (I + s V Λ⁻¹ Vᵀ),    S⁻¹ w ← (1 − ρ) S⁻¹ w + ρ s V Λ⁻¹ y
//! ```
//!
//! An epoch is some natural steps on q, then some Adam steps on the parameters, during which q(u) is frozen.

use std::sync::Arc;

use super::family::Sparse;
use super::inducing::{Basis, InducingPosterior};
use super::variational::{Frozen, Moments, Variational};
use crate::data::Amount;
use crate::error::{Kind, Result, bail, ensure};
use crate::inference::covariance::PosteriorCovariance;
use crate::inference::format::records;
use crate::inference::learning::Task;
use crate::inference::learning::optimise::Adam;
use crate::inference::learning::space::Space;
use crate::inference::method::{Algebra, Learned, Method, Solution, Solver};
use crate::inference::precision::Precision;
use crate::inference::problem::{Need, Problem, Query, Report, Score};
use crate::inference::reduced::{Reduced, Setting};
use crate::inference::search::{Search, first_subset};
use crate::inference::trend::TrendFit;
use crate::kernel::{Form, Kernel};
use crate::linalg::{Cholesky, LeastSquares, Matrix, pieces};
use crate::runtime::random::Random;
use crate::runtime::{Progress, memory};

/// The natural rate during training unless one is given.
const RATE: f64 = 0.2;

#[derive(Clone)]
pub struct Svgp {
    pub batch: Amount,
    pub epochs: usize,
    pub natural_steps: usize,
    /// Without one, a last pass over all the data takes q to its optimum.
    pub natural_rate: Option<f64>,
    pub adam_steps: usize,
    pub adam_rate: f64,
    pub exclude_inducing: bool,
    pub seed: u64,
    /// The points of the data that are inducing points.
    pub inducing_in_data: Vec<usize>,
}

impl Method for Svgp {
    fn name(&self, _: Algebra) -> &'static str {
        "svgp"
    }

    fn is_direct(&self, _: usize) -> bool {
        false
    }

    fn prepare(self: Arc<Self>, _: &Kernel, _: &Form, inducing_in_data: Vec<usize>) -> Result<Arc<dyn Method>> {
        Ok(Arc::new(Self { inducing_in_data, ..(*self).clone() }))
    }

    fn solve(&self, problem: &Problem, need: Need) -> Result<Solution> {
        let (mut batches, mut q) = (self.batches(problem, &self.inducing_in_data)?, Variational::prior(problem)?);
        if let Some(rate) = self.natural_rate {
            let mut progress = Progress::new("svgp", Some(self.epochs));
            for _ in 0..self.epochs {
                for _ in 0..self.natural_steps {
                    q.natural_step(&problem.select(&batches.draw()), batches.scale(), rate)?;
                }
                progress.step(String::new)?;
            }
        } else {
            // Rates that fall like 1 / t average the batches, which gives the optimal q.
            let all = batches.eligible.len();
            for piece in pieces(all, pass_size(problem)) {
                let (scale, rate) = (all as f64 / piece.len() as f64, piece.len() as f64 / piece.end as f64);
                q.natural_step(&problem.select(&batches.eligible[piece]), scale, rate)?;
            }
        }
        solution(q, problem, need)
    }

    fn learn(&self, task: &Task) -> Result<Learned> {
        ensure!(
            task.optimizer.is_none(),
            "svgp has an Adam of its own; set `adam_rate` and `adam_steps` in place of `optimizer`"
        );
        ensure!(task.restarts == 0, "svgp has no restarts; find the parameters with vfe on a subset");
        ensure!(
            task.data.tails.is_none(),
            "svgp learns parameters only for Gaussian noise; fit with vfe on a `subset`, and then condition with svgp"
        );
        task.data.problems(&task.start)?[0].require_likelihood("svgp")?;
        let setting = warm_start(task)?;
        let problems = task.data.problems(&setting)?;
        let batches = self.batches(&problems[0], if task.is_subset { &[] } else { &self.inducing_in_data })?;
        let q = problems.iter().map(Variational::prior).collect::<Result<_>>()?;
        drop(problems);

        let space = task.space(&setting)?;
        let mut adam = Adam::new(space.origin().to_vec(), self.adam_rate);
        let mut training = Training { options: self, data: task.data, batches, setting, q };
        let mut progress = Progress::new("svgp", Some(self.epochs));
        for _ in 0..self.epochs {
            training.natural_steps()?;
            let elbo = training.adam_steps(&space, &mut adam)?;
            progress.step(|| format!("ELBO {elbo:.2}"))?;
        }
        let mut solutions = None;
        if self.natural_rate.is_some() && !task.is_subset {
            training.natural_steps()?;
            let problems = task.data.problems(&training.setting)?;
            let solved = training.q.into_iter().zip(&problems).map(|(q, problem)| solution(q, problem, Need::Nothing));
            solutions = Some(solved.collect::<Result<_>>()?);
        }
        Ok(Learned { setting: training.setting, steps: self.epochs * self.adam_steps, solutions })
    }

    fn record(&self) -> records::Method {
        let Self { epochs, natural_steps, natural_rate, adam_steps, adam_rate, exclude_inducing, seed, .. } = *self;
        let batch = self.batch.into();
        let options =
            records::Svgp { batch, epochs, natural_steps, natural_rate, adam_steps, adam_rate, exclude_inducing, seed };
        records::Method::Svgp(options, self.inducing_in_data.clone())
    }
}

impl Svgp {
    pub fn restore(options: records::Svgp, inducing_in_data: Vec<usize>) -> Self {
        let records::Svgp { batch, epochs, natural_steps, natural_rate, adam_steps, adam_rate, exclude_inducing, seed } =
            options;
        let batch = batch.into();
        Self {
            batch,
            epochs,
            natural_steps,
            natural_rate,
            adam_steps,
            adam_rate,
            exclude_inducing,
            seed,
            inducing_in_data,
        }
    }

    fn batches(&self, problem: &Problem, inducing_in_data: &[usize]) -> Result<Batches> {
        let mut is_eligible = vec![true; problem.points()];
        if self.exclude_inducing {
            for &point in inducing_in_data {
                is_eligible[point] = false;
            }
        }
        let eligible: Vec<usize> = (0..problem.points()).filter(|&point| is_eligible[point]).collect();
        ensure!(!eligible.is_empty(), "every point is an inducing point, so `exclude_inducing` leaves no data");
        let size = self.batch.of(eligible.len()).clamp(1, eligible.len());
        let rows = size * problem.observed().layout().widest();
        let reals = 5.0 * rows as f64 * (problem.inducing.rows() * problem.k.outputs()) as f64;
        memory::require(reals, &format!("a batch of {size} points"), "lower `batch`")?;
        Ok(Batches { eligible, size, random: Random::new(self.seed) })
    }
}

/// Adam's small steps need a good start. The bound at its optimal q, which is that of `vfe`, gives one on a subset.
fn warm_start(task: &Task) -> Result<Setting> {
    let size = first_subset(task.data, &task.start).min(task.data.len());
    if let Some(second) = &task.second_start {
        let few = task.data.select(&Random::new(task.seed).choose(task.data.len(), size));
        let optimum = |start: &Setting| {
            let space = Space::new(start, task.free.clone(), &few, false)?;
            Search { method: &Sparse::Vfe, data: &few, space: &space }.roughly(start)
        };
        let optima = [optimum(&task.start)?, optimum(&second.setting)?].into_iter().flatten();
        if let Some(found) = optima.max_by(|a, b| a.value.total_cmp(&b.value)) {
            return Ok(found.setting);
        }
    }
    let left_out: Vec<_> = task.free.iter().filter(|free| free.is_left_out).copied().collect();
    if left_out.is_empty() {
        return Ok(task.start.clone());
    }
    let space = Space::new(&task.start, left_out, task.data, false)?;
    let search = Search { method: &Sparse::Vfe, data: task.data, space: &space };
    space.decode(&search.on_subsets(&[size], space.origin().to_vec(), task.seed)?.position)
}

/// The points that a pass over all the data takes at a time.
fn pass_size(problem: &Problem) -> usize {
    let rows_per_value = problem.observed().layout().widest().div_ceil(problem.k.outputs());
    (4 * problem.inducing.rows()).max(8192).div_ceil(rows_per_value)
}

struct Batches {
    /// The points from which they are drawn.
    eligible: Vec<usize>,
    size: usize,
    random: Random,
}

impl Batches {
    fn draw(&mut self) -> Vec<usize> {
        self.random.choose(self.eligible.len(), self.size).into_iter().map(|k| self.eligible[k]).collect()
    }

    /// How many times itself a batch stands for.
    fn scale(&self) -> f64 {
        self.eligible.len() as f64 / self.size as f64
    }
}

fn solution(q: Variational, problem: &Problem, need: Need) -> Result<Solution> {
    let trend = q.fit_trend(problem, 1.0)?;
    let Variational { basis, root, mean } = q;
    let jitter = basis.factor.jitter().max(problem.positive_noise().1);
    let report = Report { jitter, rank: root.rows(), ..Report::default() };
    let fit = LeastSquares { precision: Cholesky::from_factor(root), weights: trend.combine(mean) };
    let solver = SvgpSolver { posterior: InducingPosterior::new(basis, fit), trend: trend.clone() };
    let score = if need == Need::Nothing { None } else { Some(solver.score(problem)?) };
    Ok(Solution { solver: Box::new(solver), trend, report, score })
}

/// The state of a fit, with a q for each problem.
struct Training<'a> {
    options: &'a Svgp,
    data: &'a Reduced,
    batches: Batches,
    setting: Setting,
    q: Vec<Variational>,
}

impl Training<'_> {
    fn natural_steps(&mut self) -> Result<()> {
        let rate = self.options.natural_rate.unwrap_or(RATE);
        for _ in 0..self.options.natural_steps {
            let problems = self.data.select(&self.batches.draw()).problems(&self.setting)?;
            for (q, batch) in self.q.iter_mut().zip(&problems) {
                q.natural_step(batch, self.batches.scale(), rate)?;
            }
        }
        Ok(())
    }

    fn freeze(&mut self) -> Result<Vec<Frozen>> {
        if self.data.parts[0].trend.is_none() {
            return self.q.iter().map(|q| q.freeze(TrendFit::default())).collect();
        }
        let problems = self.data.select(&self.batches.draw()).problems(&self.setting)?;
        self.q.iter().zip(&problems).map(|(q, batch)| q.freeze(q.fit_trend(batch, self.batches.scale())?)).collect()
    }

    /// Returns the last estimate of the ELBO.
    fn adam_steps(&mut self, space: &Space, adam: &mut Adam) -> Result<f64> {
        let (frozen, scale, mut elbo) = (self.freeze()?, self.batches.scale(), f64::NAN);
        for _ in 0..self.options.adam_steps {
            let batch = self.data.select(&self.batches.draw());
            let score = |setting: &Setting| {
                let problems = batch.problems(setting)?;
                Score::total(frozen.iter().zip(&problems).map(|(q, problem)| q.score(problem, scale, space.need())))
            };
            elbo = adam.step(&mut |u| space.evaluate(u, score))?.value;
        }
        // The last step may have led to parameters at which K(z, z) has no factor.
        loop {
            match self.thaw(&frozen, space, adam.position()) {
                Err(error) if error.kind == Kind::Numerical && adam.shorten() => {}
                thawed => return thawed.map(|()| elbo),
            }
        }
    }

    fn thaw(&mut self, frozen: &[Frozen], space: &Space, position: &[f64]) -> Result<()> {
        let setting = space.decode(position)?;
        let problems = self.data.select(&[0]).problems(&setting)?;
        self.q =
            frozen.iter().zip(&problems).map(|(q, problem)| q.thaw(Basis::new(problem)?)).collect::<Result<_>>()?;
        self.setting = setting;
        Ok(())
    }
}

pub(super) struct SvgpSolver {
    pub posterior: InducingPosterior,
    pub trend: TrendFit,
}

impl Solver for SvgpSolver {
    fn algebra(&self) -> Algebra {
        Algebra::LowRank
    }

    fn mean(&self, _: &Problem, query: &Query) -> Result<Matrix> {
        self.posterior.mean(query)
    }

    fn covariance(&self, _: &Problem, query: &Query) -> Result<PosteriorCovariance> {
        self.posterior.covariance(query, true)
    }

    fn reals_per_row(&self, _: &Problem) -> usize {
        self.posterior.reals_per_row()
    }

    /// The ELBO on all the points.
    fn score(&self, problem: &Problem) -> Result<Score> {
        let InducingPosterior { basis, fit: LeastSquares { precision, weights }, .. } = &self.posterior;
        let (covariance, log_det) = (precision.inverse()?, -precision.log_det());
        let q = Moments { mean: weights, covariance, log_det, trend: &self.trend };
        Score::total(pieces(problem.points(), pass_size(problem)).map(|points| {
            let share = points.len() as f64 / problem.points() as f64;
            q.elbo(basis, &problem.select(&points.collect::<Vec<_>>()), 1.0, share, Need::Gradient)
        }))
    }

    fn precision(&self, _: &Problem, _: &[usize]) -> Result<Precision> {
        bail!("svgp has no closed form for leaving a point out; vfe with the same inducing points has")
    }

    fn extended(&self, _: &Problem, _: &Problem) -> Result<Option<Solution>> {
        Ok(None)
    }

    fn restricted(&self, _: &Problem, _: &Problem, _: &[usize]) -> Result<Option<Solution>> {
        Ok(None)
    }

    fn record(&self, _: &Problem) -> records::Solver {
        let (basis, fit) = self.posterior.record();
        records::Solver::Sparse { basis, fit, family: None, misfit: None, ranks: Vec::new() }
    }
}
