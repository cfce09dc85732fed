//! The regression of a sparse method and the gradient of its objective, from sums over the data.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::family::Sparse;
use super::inducing::Basis;
use super::regression::{Block, Gradient, Regression};
use super::shares::run_on_shares;
use crate::backend::Weights;
use crate::error::Result;
use crate::inference::format::{records, travel};
use crate::inference::problem::{Need, Problem, Score};
use crate::linalg::{Matrix, RowSums, add_scaled, mul_add};
use crate::runtime::Progress;
use crate::runtime::ranks::{Job, Team};

pub struct SparseFit {
    pub basis: Basis,
    pub regression: Regression,
    pub jitter: f64,
    pub score: Option<Score>,
}

/// The fit of one rank's share of a problem.
#[derive(Serialize, Deserialize)]
pub struct FitShare {
    method: records::Family,
    #[serde(with = "travel")]
    problem: Problem,
    need: Need,
    /// The number of the model's noises, not all of which a share need have.
    noises: usize,
}

impl Job for FitShare {
    type Output = SparseFit;

    fn run(self, team: Team) -> Result<SparseFit> {
        let problem = Problem { team, ..self.problem };
        let mut fit = Sparse::from(self.method).fit_own_rows(&problem, self.need)?;
        if let Some(score) = &mut fit.score {
            score.params.resize(team.largest(score.params.len() as f64)? as usize, 0.0);
            score.noises.resize(self.noises, 0.0);
            team.sum_on_first(&mut score.params)?;
            team.sum_on_first(&mut score.noises)?;
            if let Some(by_points) = &mut score.inducing {
                team.sum_on_first(by_points.data_mut())?;
            }
        }
        Ok(fit)
    }
}

impl Sparse {
    /// The fit from all ranks, unless there is only one or the problem is small.
    pub(super) fn fit_on_ranks(self, problem: &Problem, need: Need) -> Result<Option<SparseFit>> {
        let noises = problem.data.noise_index.iter().max().map_or(0, |last| last + 1);
        let job_for = |problem| FitShare { method: self.into(), problem, need, noises };
        let fit = run_on_shares(problem, self.points_in_block().unwrap_or(1), job_for)?;
        Ok(fit.map(|fit| SparseFit { jitter: fit.jitter.max(problem.positive_noise().1), ..fit }))
    }

    /// The fit in which this process sums over all rows of `problem`.
    pub(super) fn fit_own_rows(self, problem: &Problem, need: Need) -> Result<SparseFit> {
        let runs = self.runs(problem, problem.inducing.rows() * problem.k.outputs(), need)?;
        self.fit_in_runs(problem, Basis::new(problem)?, runs, need)
    }

    /// `v` must be the features of all the problem's observations.
    pub(super) fn fit_features(self, problem: &Problem, basis: Basis, v: Matrix, need: Need) -> Result<SparseFit> {
        let ((noise, jitter), features) = (problem.positive_noise(), (need != Need::Nothing).then(|| v.clone()));
        let (block, lost) = self.block(problem, v, &noise)?;
        let (mut regression, jitter) =
            (Regression::new(problem, &block)?, problem.team.largest(jitter.max(block.jitter()))?);
        regression.objective -= problem.team.total(trace_term(problem, &lost, &noise))?;
        let mut score = None;
        if let Some(v) = features {
            if let Self::Pitc(2..) = self {
                problem.require_likelihood("pitc")?;
            }
            let mut gradient = Slopes::new(&basis, &regression, need);
            gradient.add(self, problem, (block, v), (&lost, &noise))?;
            score = Some(gradient.finish(problem)?);
        }
        Ok(SparseFit { basis, regression, jitter, score })
    }

    /// It takes one pass over the runs, and a second for the gradient.
    pub(super) fn fit_in_runs(
        self,
        problem: &Problem,
        basis: Basis,
        runs: Vec<Range<usize>>,
        need: Need,
    ) -> Result<SparseFit> {
        // All members of a team must take the same way.
        if problem.team.largest(runs.len() as f64)? == 1.0 {
            let v = basis.features(&problem.k, problem.observed())?;
            return self.fit_features(problem, basis, v, need);
        }
        let (noise, mut jitter) = problem.positive_noise();
        let noise_of = |points: &Range<usize>| &noise[problem.observed().layout().span(points.clone())];
        let (mut sums, mut log_det, mut penalty) =
            (RowSums::new(basis.factor.size(), problem.data.y.cols(), problem.team), 0.0, 0.0);
        let mut progress = Progress::new(self.script_name(), Some(runs.len()));
        for points in &runs {
            let (run, noise) = (problem.run(points.clone()), noise_of(points));
            let (block, lost) = self.block(&run, basis.features(&run.k, run.observed())?, noise)?;
            block.add_to(&mut sums)?;
            (log_det, jitter) = (log_det + block.log_det(), jitter.max(block.jitter()));
            penalty += trace_term(problem, &lost, noise);
            progress.step(String::new)?;
        }
        let (fit, products) = sums.solve()?;
        let mut regression = Regression::with_trend(problem, fit, &products, log_det)?;
        regression.objective -= problem.team.total(penalty)?;
        let jitter = problem.team.largest(jitter)?;
        let mut score = None;
        if need != Need::Nothing {
            let mut gradient = Slopes::new(&basis, &regression, need);
            for points in &runs {
                let (run, noise) = (problem.run(points.clone()), noise_of(points));
                let v = basis.features(&run.k, run.observed())?;
                let (block, lost) = self.block(&run, v.clone(), noise)?;
                gradient.add(self, &run, (block, v), (&lost, noise))?;
            }
            score = Some(gradient.finish(problem)?);
        }
        Ok(SparseFit { basis, regression, jitter, score })
    }

    /// As [`add_diagonal_gradient`], for a D with the blocks of Λ.
    fn add_block_gradient(
        self,
        problem: &Problem,
        v: &Matrix,
        d: &[Matrix],
        by_features: &mut Matrix,
        score: &mut Score,
    ) -> Result<()> {
        let (k, observed) = (&problem.k, problem.observed());
        let mut stacked = (self.points_in_block() == Some(1)).then(|| observed.layout().diagonal(|_| 0.0));
        for ((points, rows), block) in self.blocks(problem).zip(d) {
            let own_features = v.view().get(.., rows.clone());
            mul_add(by_features.view_mut().get_mut(.., rows.clone()), -2.0, own_features, block.view())?;
            if let Some(stacked) = &mut stacked {
                stacked.view_mut().get_mut(rows.clone(), ..rows.len()).copy_from(block.view());
            } else {
                let some = observed.select(&points);
                score.add_params(&k.contract(&some, &some, Weights::Dense(block.view()))?);
            }
        }
        if let Some(stacked) = stacked {
            score.add_params(&k.contract_blocks(observed, &stacked)?);
        }
        Ok(())
    }
}

/// ½ tr Λ⁻¹ (K − Q) for each copy, from the diagonal of K − Q.
fn trace_term(problem: &Problem, lost: &[f64], noise: &[f64]) -> f64 {
    0.5 * problem.copies as f64 * lost.iter().zip(noise).map(|(lost, noise)| lost / noise).sum::<f64>()
}

/// The gradient of the objective, summed over blocks of rows.
struct Slopes<'a> {
    basis: &'a Basis,
    regression: &'a Regression,
    need: Need,
    score: Score,
    /// The weights of K(z, z), between L⁻ᵀ and L⁻¹.
    own: Matrix,
}

impl<'a> Slopes<'a> {
    fn new(basis: &'a Basis, regression: &'a Regression, need: Need) -> Self {
        let (score, m) = (Score::new(regression.objective, 0.0, Vec::new()), basis.factor.size());
        Self { basis, regression, need, score, own: Matrix::zeros(m, m) }
    }

    /// Adds the share of one block, which has the rows of `problem` and the features `v`.
    fn add(
        &mut self,
        method: Sparse,
        problem: &Problem,
        (block, v): (Block, Matrix),
        (lost, noise): (&[f64], &[f64]),
    ) -> Result<()> {
        let (half_copies, score) = (0.5 * problem.copies as f64, &mut self.score);
        let Gradient { objective, mut by_features, by_noise, by_blocks } = block.gradient(problem, self.regression)?;
        score.objective = objective;
        score.add_noises(&problem.noise_gradient(|row| by_noise[row] + half_copies * lost[row] / noise[row].powi(2)));
        match method {
            _ if method.has_trace_term(problem) => {
                let weights: Vec<f64> = noise.iter().map(|noise| -half_copies / noise).collect();
                add_diagonal_gradient(problem, &v, &weights, &mut by_features, score)?;
            }
            Sparse::Sor | Sparse::Dtc | Sparse::Vfe => {}
            _ if by_blocks.is_empty() => add_diagonal_gradient(problem, &v, &by_noise, &mut by_features, score)?,
            _ => method.add_block_gradient(problem, &v, &by_blocks, &mut by_features, score)?,
        }
        mul_add(self.own.view_mut(), -0.5, by_features.view(), v.t())?;
        self.basis.add_cross_gradient(problem, by_features, self.need, score)
    }

    fn finish(mut self, problem: &Problem) -> Result<Score> {
        self.basis.add_own_gradient(&problem.k, self.own, self.need, &mut self.score)?;
        Ok(self.score)
    }
}

/// The gradient of Σ D ∘ (K − Q) for a diagonal D. That of K goes to `score`, and −2 V D to `by_features`.
fn add_diagonal_gradient(
    problem: &Problem,
    v: &Matrix,
    d: &[f64],
    by_features: &mut Matrix,
    score: &mut Score,
) -> Result<()> {
    for (j, weight) in d.iter().enumerate() {
        add_scaled(by_features.col_mut(j), -2.0 * weight, v.col(j));
    }
    let weights = problem.observed().layout().diagonal(|row| d[row]);
    score.add_params(&problem.k.contract_blocks(problem.observed(), &weights)?);
    Ok(())
}
