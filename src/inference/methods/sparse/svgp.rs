//! The stochastic variational GP: O(B m² + m³) for a step on a batch of B points, whatever n is
//! (Hensman, Fusi and Lawrence, Gaussian Processes for Big Data, 2013).
//!
//! With V as in `sparse`, q(L⁻¹ u) = N(w, S), c right-hand sides and a batch that stands for s times itself:
//!
//! ```text
//! ELBO = s Σᵢ [log N(yᵢ; vᵢᵀ w, Λᵢ) − c (kᵢᵢ − vᵢᵀ vᵢ + vᵢᵀ S vᵢ) / 2 Λᵢ] − ½ [c (tr S − m − log det S) + ‖w‖²]
//! natural step:  S⁻¹ ← (1 − ρ) S⁻¹ + ρ (I + s V Λ⁻¹ Vᵀ),    S⁻¹ w ← (1 − ρ) S⁻¹ w + ρ s V Λ⁻¹ y
//! ```

use std::sync::Arc;

use super::inducing::InducingPosterior;
use super::variational::{Gaussian, Variational};
use crate::data::Amount;
use crate::error::{Result, bail, ensure};
use crate::inference::format::records;
use crate::inference::methods::covariance::PosteriorCovariance;
use crate::inference::methods::method::{Algebra, Deviation, Latent, Method, PriorAt, Solution, Solver};
use crate::inference::methods::precision::Precision;
use crate::inference::prior::TrendFit;
use crate::inference::problem::{BLOCK_ROWS, Need, Problem, Query, Report, Score};
use crate::kernel::{Form, Kernel};
use crate::linalg::{Cholesky, LeastSquares, Matrix, pieces};
use crate::observation::Functionals;
use crate::runtime::random::Random;
use crate::runtime::{Progress, memory};
use crate::structure::Inputs;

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

    fn algebra(&self, _: &Functionals) -> Algebra {
        Algebra::LowRank
    }

    fn is_exact(&self) -> bool {
        false
    }

    fn prepare(
        &self,
        _: &Kernel,
        _: &Form,
        _: &Inputs,
        inducing_in_data: Vec<usize>,
    ) -> Result<Option<Arc<dyn Method>>> {
        Ok(Some(Arc::new(Self { inducing_in_data, ..self.clone() })))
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

    fn record(&self) -> records::Method {
        let Self { epochs, natural_steps, natural_rate, adam_steps, adam_rate, exclude_inducing, seed, .. } = *self;
        let batch = self.batch.into();
        let options =
            records::Svgp { batch, epochs, natural_steps, natural_rate, adam_steps, adam_rate, exclude_inducing, seed };
        records::Method::Svgp(options, self.inducing_in_data.clone())
    }

    fn latent(&self) -> Option<Latent> {
        Some(Latent::Variational)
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

    pub fn batches(&self, problem: &Problem, inducing_in_data: &[usize]) -> Result<Batches> {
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

/// The points that a pass over all the data takes at a time.
fn pass_size(problem: &Problem) -> usize {
    let rows_per_value = problem.observed().layout().widest().div_ceil(problem.k.outputs());
    (4 * problem.inducing.rows()).max(4 * BLOCK_ROWS).div_ceil(rows_per_value)
}

pub struct Batches {
    /// The points from which they are drawn.
    eligible: Vec<usize>,
    size: usize,
    random: Random,
}

impl Batches {
    pub fn draw(&mut self) -> Vec<usize> {
        self.random.choose(self.eligible.len(), self.size).into_iter().map(|k| self.eligible[k]).collect()
    }

    /// How many times itself a batch stands for.
    pub fn scale(&self) -> f64 {
        self.eligible.len() as f64 / self.size as f64
    }
}

pub fn solution(q: Variational, problem: &Problem, need: Need) -> Result<Solution> {
    let trend = q.fit_trend(problem, 1.0)?;
    let Variational { basis, root, mean } = q;
    let jitter = basis.factor.jitter().max(problem.positive_noise().1);
    let report = Report { jitter, rank: root.rows(), ..Report::default() };
    let fit = LeastSquares { precision: Cholesky::from_factor(root), weights: trend.combine(mean) };
    let solver = SvgpSolver { posterior: InducingPosterior::new(basis, fit).on_host()?, trend: trend.clone() };
    let score = if need == Need::Nothing { None } else { Some(solver.score(problem)?) };
    Ok(Solution { solver: Box::new(solver), trend, report, score })
}

pub struct SvgpSolver {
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

    fn weights<'a>(&'a self, _: &'a Problem) -> Result<Option<(&'a Functionals, &'a Matrix)>> {
        self.posterior.weights().map(Some)
    }

    fn covariance(&self, _: &Problem, query: &Query) -> Result<PosteriorCovariance> {
        self.posterior.covariance(query, true)
    }

    fn reals_per_row(&self, _: &Problem) -> usize {
        2 * self.posterior.basis.factor.size()
    }

    /// The ELBO on all the points.
    fn score(&self, problem: &Problem) -> Result<Score> {
        let InducingPosterior { basis, fit: LeastSquares { precision, weights }, .. } = &self.posterior;
        let (covariance, log_det) = (precision.inverse()?, -precision.log_det());
        let q = Gaussian { mean: weights, covariance, log_det, trend: &self.trend };
        Score::total(pieces(problem.points(), pass_size(problem)).map(|points| {
            let share = points.len() as f64 / problem.points() as f64;
            q.elbo(basis, &problem.select(&points.collect::<Vec<_>>()), 1.0, share, Need::Gradient)
        }))
    }

    fn precision(&self, _: &Problem, _: &[usize]) -> Result<Precision> {
        bail!("svgp has no closed form for leaving a point out; vfe with the same inducing points has")
    }

    fn record(&self, _: &Problem) -> Result<records::Solver> {
        let (basis, fit, coefficients) = self.posterior.record(true)?;
        Ok(records::Solver::Sparse { basis, fit, coefficients, family: None, misfit: None, ranks: Vec::new() })
    }

    fn deviation(&self, problem: &Problem, prior: PriorAt, random: &mut Random) -> Result<Option<Deviation>> {
        self.posterior.deviation(problem.copies, true, prior, random).map(Some)
    }
}
