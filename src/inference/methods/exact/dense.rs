//! Exact inference by the Cholesky factor of Σ = K + noise, in O(n³) time and O(n²) memory
//! (Rasmussen and Williams, Gaussian Processes for Machine Learning, 2006, algorithm 2.1).
//!
//! ```text
//! α = Σ⁻¹ y      mean = K* α      cov = K** − K* Σ⁻¹ K*ᵀ      ∂ log p = ½ Σ (α αᵀ − Σ⁻¹) ∘ ∂Σ
//! ```

use super::low_rank;
use crate::backend::Weights;
use crate::error::{Result, ensure};
use crate::inference::format::records;
use crate::inference::methods::covariance::PosteriorCovariance;
use crate::inference::methods::left_out_score;
use crate::inference::methods::method::{Algebra, Deviation, Latent, Method, PriorAt, Solution, Solver};
use crate::inference::methods::precision::Precision;
use crate::inference::problem::{Need, Objective, Problem, Query, Report, Score};
use crate::linalg::{Cholesky, Matrix, Place, Remade, mean, mul, mul_add_lower, principal_blocks};
use crate::observation::Functionals;
use crate::runtime::memory;
use crate::runtime::random::Random;

/// The two differ only in name: `sod` is given a subset of the data.
#[derive(Clone, Copy)]
pub enum Exact {
    OnAll,
    OnSubset,
}

impl Method for Exact {
    fn name(&self, _: Algebra) -> &'static str {
        match self {
            Self::OnAll => "exact",
            Self::OnSubset => "sod",
        }
    }

    fn algebra(&self, _: &Functionals) -> Algebra {
        Algebra::Dense
    }

    fn is_exact(&self) -> bool {
        true
    }

    fn solve(&self, problem: &Problem, need: Need) -> Result<Solution> {
        match low_rank::solve(problem, need)? {
            Some(solution) => Ok(solution),
            None => Dense::solve(problem, need),
        }
    }

    fn record(&self) -> records::Method {
        match self {
            Self::OnAll => records::Method::Exact,
            Self::OnSubset => records::Method::Sod,
        }
    }

    fn latent(&self) -> Option<Latent> {
        Some(Latent::Laplace)
    }
}

pub struct Dense {
    alpha: Matrix,
    objective: f64,
    /// A model file leaves it out, and it is computed again when a variance is asked for.
    factor: Remade<Cholesky>,
}

fn require_matrices(place: &Place, problem: &Problem, count: f64) -> Result<()> {
    let what = format!("exact() on {} points", problem.points());
    place.require(reals(problem, count), &what, "pcg() is exact too and needs memory linear in n")
}

/// The size of `count` n x n matrices.
fn reals(problem: &Problem, count: f64) -> f64 {
    count * (problem.rows() as f64).powi(2)
}

/// The number of n x n matrices that a solve holds.
fn matrices(need: Need) -> f64 {
    if need == Need::Nothing { 1.0 } else { 2.0 }
}

fn factorise(problem: &Problem, need: Need) -> Result<Cholesky> {
    let operations =
        (problem.rows() as f64).powi(3) / 3.0 + 0.5 * problem.k.operations(problem.observed(), problem.observed());
    let place = Place::choose(matrices(need) * operations, reals(problem, matrices(need)))?;
    require_matrices(&place, problem, matrices(need))?;
    let scale = problem.variance + mean(&problem.data.noise);
    Cholesky::with_jitter(if scale > 0.0 { scale } else { 1.0 }, || {
        let mut sigma = problem.k.gram_lower_at(&place, problem.observed())?;
        sigma.add_diagonal(|row| problem.data.noise[row]).map(|()| sigma)
    })
}

pub fn restore(problem: &Problem, alpha: records::Matrix, objective: f64) -> Result<Box<dyn Solver>> {
    Ok(Box::new(Dense { alpha: restore_weights(problem, alpha)?, objective, factor: Remade::default() }))
}

/// A model file keeps α in the targets' own units, without the factors that balance the rows.
pub fn record_weights(problem: &Problem, alpha: &Matrix) -> records::Matrix {
    (&Matrix::from_fn(alpha.rows(), alpha.cols(), |row, j| alpha[(row, j)] * problem.observed().factor(row))).into()
}

pub fn restore_weights(problem: &Problem, alpha: records::Matrix) -> Result<Matrix> {
    let alpha = Matrix::try_from(alpha)?;
    ensure!(alpha.rows() == problem.rows(), "it has the wrong number of weights");
    Ok(Matrix::from_fn(alpha.rows(), alpha.cols(), |row, j| alpha[(row, j)] / problem.observed().factor(row)))
}

impl Dense {
    pub fn fits(problem: &Problem, need: Need) -> bool {
        memory::fits(reals(problem, matrices(need)))
    }

    pub fn solve(problem: &Problem, need: Need) -> Result<Solution> {
        Self::with_factor(problem, factorise(problem, need)?, need)
    }

    fn with_factor(problem: &Problem, factor: Cholesky, need: Need) -> Result<Solution> {
        let whitened = factor.whiten(problem.data.y.clone())?;
        let trend = problem.fit_trend(|| mul(whitened.t(), whitened.view()))?;
        let whitened = trend.combine(whitened);
        let objective = problem.log_density(whitened.squared_norm(), factor.log_det()) + trend.offset;
        let report =
            Report { objective: Some(objective), jitter: factor.jitter(), rank: problem.rows(), ..Report::default() };
        let solver = Self { alpha: factor.back(whitened)?, objective, factor: factor.into() };
        let score = if need == Need::Nothing { None } else { Some(solver.score(problem)?) };
        Ok(Solution { solver: Box::new(solver), trend, report, score })
    }

    fn factor(&self, problem: &Problem) -> Result<&Cholesky> {
        self.factor.get_or_try(|| factorise(problem, Need::Nothing))
    }
}

impl Solver for Dense {
    fn algebra(&self) -> Algebra {
        Algebra::Dense
    }

    fn mean(&self, problem: &Problem, query: &Query) -> Result<Matrix> {
        query.k.multiply(&query.at, problem.observed(), query.wanted(&self.alpha))
    }

    fn weights<'a>(&'a self, problem: &'a Problem) -> Result<Option<(&'a Functionals, &'a Matrix)>> {
        Ok(Some((problem.observed(), &self.alpha)))
    }

    fn covariance(&self, problem: &Problem, query: &Query) -> Result<PosteriorCovariance> {
        let factor = self.factor(problem)?;
        let cross = query.k.gram_at(&factor.place(), problem.observed(), &query.at)?;
        Ok(PosteriorCovariance::prior().minus_square(factor.whiten(cross)?))
    }

    fn reals_per_row(&self, problem: &Problem) -> usize {
        problem.rows()
    }

    fn score(&self, problem: &Problem) -> Result<Score> {
        let factor = self.factor(problem)?;
        if problem.objective == Objective::LeaveOneOut {
            require_matrices(&factor.place(), problem, 3.0)?;
            return left_out_score::dense(problem, factor.inverse_lower()?, &self.alpha);
        }
        require_matrices(&factor.place(), problem, 1.0)?;
        let (c, mut weights) = (problem.copies as f64, factor.inverse_lower()?);
        mul_add_lower(weights.view_mut(), -1.0 / c, self.alpha.view(), self.alpha.t())?;
        let sums = problem.k.contract(problem.observed(), problem.observed(), Weights::Symmetric(weights.view()))?;
        let diagonal = weights.diagonal()?;
        let mut score =
            problem.score(self.objective, |row| -0.5 * c * diagonal[row], |row, copy| -self.alpha[(row, copy)]);
        score.add_params(&sums.iter().map(|sum| -0.5 * c * sum).collect::<Vec<_>>());
        Ok(score)
    }

    fn precision(&self, problem: &Problem, points: &[usize]) -> Result<Precision> {
        let (factor, rows) = (self.factor(problem)?, problem.observed().layout().rows_of(points));
        require_matrices(&factor.place(), problem, (rows.len() as f64 / problem.rows() as f64).powi(2))?;
        let inverse = factor.inverse_lower_at(&rows)?;
        let noise = rows.iter().map(|&row| problem.data.noise[row] + factor.jitter()).collect();
        let alpha = self.alpha.select_rows(&rows);
        let blocks = Box::new(move |groups: &[Vec<usize>]| principal_blocks(&inverse, groups));
        Ok(Precision { blocks, alpha, noise, unexplained: None })
    }

    /// The factor grows in O(n²) for each new row.
    fn extended(&self, problem: &Problem, larger: &Problem) -> Result<Option<Solution>> {
        let Some(factor) = self.factor.get() else { return Ok(None) };
        let place = factor.place();
        if !place.fits(reals(larger, 1.0))? {
            return Ok(None);
        }
        let new = larger.data.select(&(problem.points()..larger.points()).collect::<Vec<_>>());
        let mut own = larger.k.gram_lower_at(&place, &new.observed)?;
        own.add_diagonal(|row| new.noise[row])?;
        let factor = factor.extended(larger.k.gram_at(&place, problem.observed(), &new.observed)?, own)?;
        factor.map(|factor| Self::with_factor(larger, factor, Need::Nothing)).transpose()
    }

    fn record(&self, problem: &Problem) -> Result<records::Solver> {
        Ok(records::Solver::Dense { alpha: record_weights(problem, &self.alpha), objective: self.objective })
    }

    fn deviation(&self, problem: &Problem, prior: PriorAt, random: &mut Random) -> Result<Option<Deviation>> {
        let factor = self.factor(problem)?;
        let weights = factor.solve(problem.draw_noise(factor.jitter(), random).minus(&prior(problem.observed())?))?;
        let correction =
            move |problem: &Problem, query: &Query| query.k.multiply(&query.at, problem.observed(), weights.view());
        Ok(Some(Deviation { has_prior: true, correction: Box::new(correction) }))
    }
}
