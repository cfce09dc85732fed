//! What one pass over the data keeps, so that `dtc` can be solved again for other noises and another scale of the kernel.
//!
//! With the kernel times s, and the noise Λ_k of the n_k rows of kind k times f_k, the evidence of c columns of targets has the
//! slopes below (MacKay, Bayesian Interpolation, 1992). A solve and its slopes cost one factorisation.
//!
//! ```text
//! γ_k = tr(M⁻¹ V_k Λ_k⁻¹ V_kᵀ)      ∂ / ∂ log f_k = ½ (‖Λ_k^-½ residuals‖² − c (n_k − γ_k))      ∂ / ∂ log s = ½ (‖w‖² − c Σ γ_k)
//! ```

use serde::{Deserialize, Serialize};

use super::distributed::run_on_shares;
use super::family::Sparse;
use super::fit::{SparseFit, pass};
use super::inducing::Basis;
use super::solver::SparseSolver;
use super::weight_space::Regression;
use crate::error::Result;
use crate::inference::format::travel;
use crate::inference::methods::method::Solution;
use crate::inference::problem::{HANDFUL, Need, Problem};
use crate::linalg::{Matrix, RowSums};
use crate::runtime::random::Random;
use crate::runtime::ranks::{Job, Team};

pub struct Statistics {
    method: Sparse,
    /// With a positive noise.
    problem: Problem,
    basis: Basis,
    /// For each noise, the sums of the rows that have been added, and their number.
    noises: Vec<(RowSums, usize)>,
}

/// The evidence, with its derivatives by the logarithms of the scale and of the noises' factors.
pub struct Evidence {
    pub objective: f64,
    pub by_scale: f64,
    pub by_noises: Vec<f64>,
}

/// The pass over one rank's share of a problem.
#[derive(Serialize, Deserialize)]
pub struct Pass {
    #[serde(with = "travel")]
    problem: Problem,
    /// The rows that each noise has in the whole problem.
    counts: Vec<usize>,
}

impl Job for Pass {
    type Output = Vec<RowSums>;

    fn run(self, team: Team) -> Result<Vec<RowSums>> {
        let problem = Problem { team, ..self.problem };
        let basis = Basis::new(&problem)?;
        let mut sums = empty_sums(&problem, &basis, &self.counts)?;
        add_by_noise(&problem, &basis, sums.iter_mut().collect())?;
        sums.iter_mut().try_for_each(RowSums::gather).map(|()| sums)
    }
}

fn empty_sums(problem: &Problem, basis: &Basis, counts: &[usize]) -> Result<Vec<RowSums>> {
    let empty = || RowSums::new(&basis.factor.place(), basis.factor.size(), problem.data.y.cols(), problem.team);
    counts.iter().map(|&rows| Ok(empty()?.rescalable(rows))).collect()
}

fn rows_with(problem: &Problem, noise: usize) -> Vec<usize> {
    (0..problem.rows()).filter(|&row| problem.data.noise_index[row] == noise).collect()
}

/// Adds each row to the sums of its noise.
fn add_by_noise(problem: &Problem, basis: &Basis, mut sums: Vec<&mut RowSums>) -> Result<()> {
    pass((Sparse::Dtc, problem, basis), Need::Nothing, |run, v| {
        let block = Sparse::Dtc.block(run, v)?.0;
        sums.iter_mut().enumerate().try_for_each(|(noise, sums)| block.add_rows_to(sums, &rows_with(run, noise)))
    })
}

impl Statistics {
    /// Those of no rows yet, for a method that is a plain regression and a model with so many noises.
    pub fn new(method: Sparse, problem: &Problem, noises: usize) -> Result<Self> {
        let (problem, basis) = (problem.with_positive_noise(), Basis::new(problem)?);
        let counts: Vec<usize> = (0..noises).map(|noise| rows_with(&problem, noise).len()).collect();
        let noises = empty_sums(&problem, &basis, &counts)?.into_iter().map(|sums| (sums, 0)).collect();
        Ok(Self { method, problem, basis, noises })
    }

    pub fn problem(&self) -> &Problem {
        &self.problem
    }

    /// Passes over some of the problem's points.
    pub fn add(&mut self, points: &[usize]) -> Result<()> {
        let (some, counts) = (self.problem.select(points), self.noises.len());
        let counts: Vec<usize> = (0..counts).map(|noise| rows_with(&self.problem, noise).len()).collect();
        for (noise, (_, rows)) in self.noises.iter_mut().enumerate() {
            *rows += rows_with(&some, noise).len();
        }
        let sums = self.noises.iter_mut().map(|(sums, _)| sums);
        match run_on_shares(&some, 1, |problem| Pass { problem, counts: counts.clone() })? {
            Some(of_ranks) => sums.zip(of_ranks).try_for_each(|(sums, more)| sums.merge(&more, 1.0, 1.0))?,
            None => add_by_noise(&some, &self.basis, sums.collect())?,
        }
        Ok(())
    }

    /// The regression with the kernel times `scale` and each noise times its factor, and whether it has kept its digits.
    /// Until all points have been added, its objective is off by a constant.
    fn regression(&self, scale: f64, factors: &[f64]) -> Result<(Regression, bool)> {
        let mut all = RowSums::new(
            &self.basis.factor.place(),
            self.basis.factor.size(),
            self.problem.data.y.cols(),
            Team::ALONE,
        )?;
        let mut log_det = self.problem.data.noise.iter().map(|noise| noise.ln()).sum();
        for ((sums, rows), factor) in self.noises.iter().zip(factors) {
            all.merge(sums, (scale / factor).sqrt(), factor.sqrt().recip())?;
            log_det += *rows as f64 * factor.ln();
        }
        let solved = all.solve()?;
        let is_accurate = solved.is_accurate;
        Ok((Regression::of_sums(&self.problem, solved, log_det)?, is_accurate))
    }

    pub fn evidence(&self, scale: f64, factors: &[f64]) -> Result<Evidence> {
        let (Regression { fit, trend, objective, .. }, mut random) =
            (self.regression(scale, factors)?.0, Random::new(0));
        let probes = fit.precision.back(Matrix::from_fn(fit.precision.size(), 2 * HANDFUL, |_, _| random.sign()))?;
        let (weights, c) = (fit.weights.map(|w| w * scale.sqrt()), self.problem.copies as f64);
        let combination = trend.combine(Matrix::identity(self.problem.data.y.cols()));
        let (mut by_scale, mut by_noises) = (0.5 * fit.weights.squared_norm(), Vec::new());
        for ((sums, rows), factor) in self.noises.iter().zip(factors) {
            let gamma = sums.leverage(&fit.precision, &probes)? * scale / factor;
            let squares = sums.squares(&weights, &combination)?.iter().sum::<f64>() / factor;
            by_noises.push(0.5 * (squares - c * (*rows as f64 - gamma)));
            by_scale -= 0.5 * c * gamma;
        }
        Ok(Evidence { objective, by_scale, by_noises })
    }

    /// The solution at these scales, and whether it has kept its digits.
    pub fn solution(&self, scale: f64, factors: &[f64]) -> Result<(Solution, bool)> {
        let (regression, is_accurate) = self.regression(scale, factors)?;
        let fit = SparseFit { basis: self.basis.scaled(scale)?, regression, jitter: 0.0, score: None };
        Ok((SparseSolver::solution(self.method, fit, Vec::new())?, is_accurate))
    }
}
