//! The methods with m inducing points z, in O(n m²) time. Memory is O(n m) where there is room for that, and otherwise O(m²).
//!
//! With K(z, z) = L Lᵀ, V = L⁻¹ K(z, x) and Q = VᵀV, each is a regression on V:
//!
//! ```text
//!            Λ                          objective                          prior at test points
//! sor        noise                      log N(y; Q + Λ)                    Q
//! dtc        noise                      the same                           K
//! vfe        noise                      the same − ½ tr Λ⁻¹ (K − Q)        K
//! fitc, pitc noise + blocks of K − Q    log N(y; Q + Λ)                    K
//! ```
//!
//! The bound of `vfe` is from Titsias, Variational Learning of Inducing Variables in Sparse Gaussian Processes
//! (2009). The others are named as in Quiñonero-Candela and Rasmussen, A Unifying View of Sparse Approximate
//! Gaussian Process Regression (2005).

use std::ops::Range;
use std::sync::Arc;

use super::inducing::{Basis, InducingPosterior, unexplained};
use super::ranks;
use super::regression::{Block, Gradient, Noise, Regression, runs};
use super::sparse_solver::SparseSolver;
use super::staged;
use crate::backend::Weights;
use crate::error::{Result, ensure};
use crate::inference::format::records;
use crate::inference::learning::Task;
use crate::inference::method::{Algebra, Learned, Method, Solution};
use crate::inference::problem::{Need, Objective, Problem, Report, Score};
use crate::inference::search::{OnSubsets, maximise};
use crate::kernel::{Form, Kernel};
use crate::linalg::{Cholesky, Matrix, RowSums, add_scaled, mul_add, mul_add_lower, pieces};
use crate::runtime::Progress;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Sparse {
    Sor,
    Dtc,
    Vfe,
    Fitc,
    /// With this many consecutive points in a block.
    Pitc(usize),
}

impl Method for Sparse {
    fn name(&self, _: Algebra) -> &'static str {
        match self {
            Self::Sor => "sor",
            Self::Dtc => "dtc",
            Self::Vfe => "vfe",
            Self::Fitc => "fitc",
            Self::Pitc(_) => "pitc",
        }
    }

    fn is_direct(&self, _: usize) -> bool {
        false
    }

    fn prepare(self: Arc<Self>, _: &Kernel, _: &Form, _: Vec<usize>) -> Result<Arc<dyn Method>> {
        Ok(self)
    }

    fn solve(&self, problem: &Problem, need: Need) -> Result<Solution> {
        if let Some(solution) = ranks::solve_sparse(*self, problem, need)? {
            return Ok(solution);
        }
        let runs = self.runs(problem, problem.inducing.rows() * problem.k.outputs(), need)?;
        self.solve_in_runs(problem, Basis::new(problem)?, runs, need)
    }

    fn learn(&self, task: &Task) -> Result<Learned> {
        if *self == Self::Dtc && staged::suits(task) {
            staged::learn(task)
        } else {
            maximise(task, self, OnSubsets::Itself)
        }
    }

    fn record(&self) -> records::Method {
        records::Method::Sparse((*self).into())
    }
}

impl Sparse {
    /// The points in each block of K − Q that Λ takes in.
    pub(super) fn points_in_block(self) -> Option<usize> {
        match self {
            Self::Fitc => Some(1),
            Self::Pitc(points) => Some(points),
            Self::Sor | Self::Dtc | Self::Vfe => None,
        }
    }

    /// The points and the rows of each of those blocks.
    fn blocks(self, problem: &Problem) -> impl Iterator<Item = (Vec<usize>, Range<usize>)> {
        let layout = problem.observed().layout();
        let runs = pieces(problem.points(), self.points_in_block().unwrap_or(1));
        runs.map(|points| (points.clone().collect(), layout.span(points))).filter(|(_, rows)| !rows.is_empty())
    }

    /// Λ
    fn training_noise(self, problem: &Problem, v: &Matrix, noise: &[f64]) -> Result<Noise> {
        let (k, observed) = (&problem.k, problem.observed());
        let Some(size) = self.points_in_block() else { return Ok(Noise::Diagonal(noise.to_vec())) };
        if size == 1 && observed.layout().widest() == 1 {
            return Ok(Noise::Diagonal(unexplained(problem, v)?.into_iter().zip(noise).map(|(a, b)| a + b).collect()));
        }
        let of_points = if size == 1 { Some(k.blocks(observed)?) } else { None };
        let mut factors = Vec::new();
        for (points, rows) in self.blocks(problem) {
            let mut block = match &of_points {
                Some(blocks) => Matrix::copy_of(blocks.view().get(rows.clone(), ..rows.len())),
                None => k.gram_lower(&observed.select(&points))?,
            };
            let v = v.view().get(.., rows.clone());
            mul_add_lower(block.view_mut(), -1.0, v.transpose(), v)?;
            block.add_diagonal(|row| noise[rows.start + row]);
            factors.push((rows, Cholesky::with_jitter(problem.variance, || Ok(block.clone()))?));
        }
        Ok(Noise::Blocks(factors))
    }

    /// The runs of points whose `m` features are held together. No block of Λ is split between two.
    pub(super) fn runs(self, problem: &Problem, m: usize, need: Need) -> Result<Vec<Range<usize>>> {
        let in_block = self.points_in_block().map(|points| points.min(problem.points()));
        let size = m + in_block.unwrap_or(0) * problem.observed().layout().widest();
        let runs = runs(problem, size, if need == Need::Nothing { 1 } else { 2 }, self.name(Algebra::LowRank))?;
        ensure!(
            runs.len() == 1 || problem.objective == Objective::Likelihood || need == Need::Nothing,
            "the objective \"loo\" needs the features of all rows at once, and they are too many; fit on a `subset`"
        );
        let whole = |point: usize| point.next_multiple_of(in_block.unwrap_or(1)).min(problem.points());
        Ok(runs.into_iter().map(|run| whole(run.start)..whole(run.end)).filter(|run| !run.is_empty()).collect())
    }

    /// The trace term of `vfe` belongs to its bound on the marginal likelihood, and to no other objective.
    fn has_trace_term(self, problem: &Problem) -> bool {
        self == Self::Vfe && problem.objective == Objective::Likelihood
    }

    /// The rows of a problem with the features `v`, and for `vfe` the variance that those leave unexplained.
    pub(super) fn block(self, problem: &Problem, v: Matrix, noise: &[f64]) -> Result<(Block, Vec<f64>)> {
        let lambda = self.training_noise(problem, &v, noise)?;
        let lost = if self.has_trace_term(problem) { unexplained(problem, &v)? } else { vec![0.0; noise.len()] };
        Ok((Block::new(problem, v, lambda)?, lost))
    }

    /// `v` must be the features of all the problem's observations.
    pub fn solve_with(self, problem: &Problem, basis: Basis, v: Matrix, need: Need) -> Result<Solution> {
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
        Ok(self.solution(basis, regression, jitter, score))
    }

    /// It takes one pass over the runs, and a second for the gradient.
    pub(super) fn solve_in_runs(
        self,
        problem: &Problem,
        basis: Basis,
        runs: Vec<Range<usize>>,
        need: Need,
    ) -> Result<Solution> {
        // All members of a team must take the same way.
        if problem.team.largest(runs.len() as f64)? == 1.0 {
            let v = basis.features(&problem.k, problem.observed())?;
            return self.solve_with(problem, basis, v, need);
        }
        let (noise, mut jitter) = problem.positive_noise();
        let noise_of = |points: &Range<usize>| &noise[problem.observed().layout().span(points.clone())];
        let (mut sums, mut log_det, mut penalty) =
            (RowSums::new(basis.factor.size(), problem.data.y.cols(), problem.team), 0.0, 0.0);
        let mut progress = Progress::new(self.name(Algebra::LowRank), Some(runs.len()));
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
        Ok(self.solution(basis, regression, jitter, score))
    }

    pub(super) fn solution(self, basis: Basis, regression: Regression, jitter: f64, score: Option<Score>) -> Solution {
        self.solution_with_ranks(basis, regression, (jitter, score), Vec::new())
    }

    /// `ranks` are those of [`SparseSolver`].
    pub(super) fn solution_with_ranks(
        self,
        basis: Basis,
        regression: Regression,
        (jitter, score): (f64, Option<Score>),
        ranks: Vec<(usize, usize)>,
    ) -> Solution {
        let (Regression { fit, trend, objective, misfit }, jitter) = (regression, jitter.max(basis.factor.jitter()));
        let report = Report { objective: Some(objective), jitter, rank: basis.factor.size(), ..Report::default() };
        let posterior = InducingPosterior::new(basis, fit);
        let solver = SparseSolver { method: self, posterior, trend: trend.clone(), misfit: Some(misfit), ranks };
        Solution { solver: Box::new(solver), trend, report, score }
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

impl From<Sparse> for records::Family {
    fn from(method: Sparse) -> Self {
        match method {
            Sparse::Sor => Self::Sor,
            Sparse::Dtc => Self::Dtc,
            Sparse::Vfe => Self::Vfe,
            Sparse::Fitc => Self::Fitc,
            Sparse::Pitc(points) => Self::Pitc(points),
        }
    }
}

impl From<records::Family> for Sparse {
    fn from(family: records::Family) -> Self {
        match family {
            records::Family::Sor => Self::Sor,
            records::Family::Dtc => Self::Dtc,
            records::Family::Vfe => Self::Vfe,
            records::Family::Fitc => Self::Fitc,
            records::Family::Pitc(points) => Self::Pitc(points.max(1)),
        }
    }
}
