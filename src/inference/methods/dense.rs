//! Exact inference by the Cholesky factor of Σ = K + noise, in O(n³) time and O(n²) memory.
//!
//! ```text
//! α = Σ⁻¹ y      mean = K* α      cov = K** − K* Σ⁻¹ K*ᵀ      ∂ log p = ½ Σ (α αᵀ − Σ⁻¹) ∘ ∂Σ
//! ```

use std::sync::OnceLock;

use serde::{Deserialize, Serialize};

use super::{LeftOut, Solution, State};
use crate::backend::Weights;
use crate::error::Result;
use crate::inference::problem::{Need, Problem, Report, Score};
use crate::inference::spread::Spread;
use crate::linalg::{Cholesky, Matrix, mean, mul_add_lower};
use crate::runtime::memory;

#[derive(Serialize, Deserialize)]
pub struct Dense {
    alpha: Matrix,
    objective: f64,
    /// A model file leaves it out, and it is computed again when a variance is asked for.
    #[serde(skip)]
    factor: OnceLock<Cholesky>,
}

fn require_matrices(problem: &Problem, count: f64) -> Result<()> {
    let what = format!("exact() on {} points", problem.x.rows());
    memory::require(count * (problem.rows() as f64).powi(2), &what, "pcg() is exact too and needs memory linear in n")
}

fn factorise(problem: &Problem) -> Result<Cholesky> {
    require_matrices(problem, 1.0)?;
    let scale = problem.variance + mean(&problem.noise);
    Cholesky::with_jitter(if scale > 0.0 { scale } else { 1.0 }, || {
        let mut sigma = problem.k.gram_lower(&problem.x)?;
        sigma.add_diagonal(|row| problem.noise[row]);
        Ok(sigma)
    })
}

impl Dense {
    /// The n x n matrices that a solve holds.
    fn matrices(need: Need) -> f64 {
        if need == Need::Nothing { 1.0 } else { 2.0 }
    }

    pub fn fits(problem: &Problem, need: Need) -> bool {
        memory::fits(Self::matrices(need) * (problem.rows() as f64).powi(2))
    }

    pub fn new(problem: &Problem) -> Result<Self> {
        Self::with_factor(problem, factorise(problem)?)
    }

    fn with_factor(problem: &Problem, factor: Cholesky) -> Result<Self> {
        let whitened = factor.whiten(problem.y.clone())?;
        let objective = problem.log_density(whitened.squared_norm(), factor.log_det());
        Ok(Self { alpha: factor.back(whitened)?, objective, factor: factor.into() })
    }

    pub fn solve(problem: &Problem, need: Need) -> Result<Solution> {
        require_matrices(problem, Self::matrices(need))?;
        Self::new(problem)?.solution(problem, need)
    }

    fn solution(self, problem: &Problem, need: Need) -> Result<Solution> {
        let jitter = self.factor(problem)?.jitter();
        let report = Report { objective: Some(self.objective), jitter, rank: problem.rows(), ..Report::default() };
        let score = (need != Need::Nothing).then(|| self.score(problem)).transpose()?;
        Ok(Solution { state: State::Dense(self), report, score })
    }

    /// The solution of a problem that starts with the points of this one, in O(n²) for each new point.
    pub fn extended(&self, larger: &Problem) -> Result<Option<Solution>> {
        let Some(factor) = self.factor.get().filter(|_| Self::fits(larger, Need::Nothing)) else { return Ok(None) };
        let known = factor.size() / larger.k.block();
        let (old, new) = (larger.x.row_range(0..known), larger.x.row_range(known..larger.x.rows()));
        let mut own = larger.k.gram_lower(&new)?;
        own.add_diagonal(|row| larger.noise[factor.size() + row]);
        let factor = factor.extended(larger.k.gram(&old, &new)?, own)?;
        factor.map(|factor| Self::with_factor(larger, factor)?.solution(larger, Need::Nothing)).transpose()
    }

    fn factor(&self, problem: &Problem) -> Result<&Cholesky> {
        crate::runtime::get_or_try(&self.factor, || factorise(problem))
    }

    pub fn score(&self, problem: &Problem) -> Result<Score> {
        require_matrices(problem, 1.0)?;
        let (c, mut weights) = (problem.copies(), self.factor(problem)?.inverse_lower()?);
        mul_add_lower(weights.view_mut(), -1.0 / c, self.alpha.view(), self.alpha.t())?;
        let sums = problem.k.contract(&problem.x, &problem.x, Weights::Symmetric(weights.view()))?;
        Ok(Score {
            objective: self.objective,
            params: sums.into_iter().map(|sum| -0.5 * c * sum).collect(),
            noise: -0.5 * c * weights.diagonal().iter().sum::<f64>(),
            ..Score::default()
        })
    }

    pub fn mean(&self, problem: &Problem, x: &Matrix) -> Result<Matrix> {
        problem.k.multiply(x, &problem.x, self.alpha.view())
    }

    pub fn spread(&self, problem: &Problem, x: &Matrix) -> Result<Spread> {
        Ok(Spread::new(true).with_square(-1.0, self.factor(problem)?.whiten(problem.k.gram(&problem.x, x)?)?))
    }

    pub fn left_out(&self, problem: &Problem) -> Result<LeftOut> {
        require_matrices(problem, 1.0)?;
        let (b, factor) = (problem.k.block(), self.factor(problem)?);
        let inverse = factor.inverse_lower()?;
        let entry = |row: usize, col: usize| inverse[(row.max(col), row.min(col))];
        let precisions = Matrix::from_fn(problem.rows(), b, |row, j| entry(row, row - row % b + j));
        let noise: Vec<f64> = problem.noise.iter().map(|noise| noise + factor.jitter()).collect();
        LeftOut::new(problem, precisions, &self.alpha, &noise)
    }
}
