//! The methods with m inducing points z, in O(n m²) time and O(n m) memory.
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
use super::regression::{Gradient, Noise, Regression, require_features};
use crate::backend::Weights;
use crate::error::{Error, Result, bail};
use crate::inference::covariance::PosteriorCovariance;
use crate::inference::format::records;
use crate::inference::learning::Task;
use crate::inference::method::{Algebra, Learned, Method, Solution, Solver};
use crate::inference::precision::{Precision, Unexplained};
use crate::inference::problem::{Need, Objective, Problem, Query, Report, Score};
use crate::inference::search::{OnSubsets, maximise};
use crate::kernel::{Form, Kernel};
use crate::linalg::{Cholesky, Matrix, add_scaled, mul, mul_add, mul_add_lower, pieces};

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
        let block = self.points_in_block().unwrap_or(0).min(problem.points()) * problem.observed().layout().widest();
        let size = problem.inducing.rows() * problem.k.outputs() + block;
        require_features(problem, size, need != Need::Nothing, self.name(Algebra::LowRank))?;
        let basis = Basis::new(problem)?;
        let v = basis.features(&problem.k, problem.observed())?;
        self.solve_with(problem, basis, v, need)
    }

    fn learn(&self, task: &Task) -> Result<Learned> {
        maximise(task, self, OnSubsets::Itself)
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

    /// `v` must be the features of the problem's observations.
    pub fn solve_with(self, problem: &Problem, basis: Basis, v: Matrix, need: Need) -> Result<Solution> {
        let (noise, jitter) = problem.positive_noise();
        let lambda = self.training_noise(problem, &v, &noise)?;
        let jitter = problem.team.largest(jitter.max(lambda.jitter()).max(basis.factor.jitter()))?;
        let half_copies = 0.5 * problem.copies as f64;
        // The bound's trace term belongs to the marginal likelihood.
        let has_trace = self == Self::Vfe && problem.objective == Objective::Likelihood;
        let lost = if has_trace { unexplained(problem, &v)? } else { vec![0.0; noise.len()] };
        let trace_term = half_copies * lost.iter().zip(&noise).map(|(lost, noise)| lost / noise).sum::<f64>();

        let features = (need != Need::Nothing).then(|| v.clone());
        let mut regression = Regression::new(problem, v, lambda)?;
        let (objective, mut score) = (regression.objective - problem.team.total(trace_term)?, None);
        if let Some(v) = features {
            if let Self::Pitc(2..) = self {
                problem.require_likelihood("pitc")?;
            }
            let Gradient { objective, mut by_features, by_noise, by_blocks } = regression.gradient(problem)?;
            let noises = problem.noise_gradient(|row| by_noise[row] + half_copies * lost[row] / noise[row].powi(2));
            let score = score.insert(Score::new(objective - trace_term, 0.0, noises));
            match self {
                _ if has_trace => {
                    let weights: Vec<f64> = noise.iter().map(|noise| -half_copies / noise).collect();
                    add_diagonal_gradient(problem, &v, &weights, &mut by_features, score)?;
                }
                Self::Sor | Self::Dtc | Self::Vfe => {}
                _ if by_blocks.is_empty() => add_diagonal_gradient(problem, &v, &by_noise, &mut by_features, score)?,
                _ => self.add_block_gradient(problem, &v, &by_blocks, &mut by_features, score)?,
            }
            let own = mul(by_features.view(), v.t())?.map(|entry| -0.5 * entry);
            basis.add_gradient(problem, by_features, own, need, score)?;
        }
        let report = Report { objective: Some(objective), jitter, rank: basis.factor.size(), ..Report::default() };
        let solver = SparseSolver { method: self, posterior: InducingPosterior { basis, fit: regression.fit } };
        Ok(Solution { solver: Box::new(solver), trend: regression.trend, report, score })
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

struct SparseSolver {
    method: Sparse,
    posterior: InducingPosterior,
}

impl SparseSolver {
    fn features(&self, problem: &Problem, with_gradient: bool, purpose: &str) -> Result<Matrix> {
        require_features(problem, self.posterior.basis.factor.size(), with_gradient, purpose)?;
        self.posterior.basis.features(&problem.k, problem.observed())
    }
}

impl Solver for SparseSolver {
    fn algebra(&self) -> Algebra {
        Algebra::LowRank
    }

    fn mean(&self, _: &Problem, query: &Query) -> Result<Matrix> {
        self.posterior.mean(query)
    }

    fn covariance(&self, _: &Problem, query: &Query) -> Result<PosteriorCovariance> {
        self.posterior.covariance(query, self.method != Sparse::Sor)
    }

    fn reals_per_row(&self, _: &Problem) -> usize {
        self.posterior.reals_per_row()
    }

    fn score(&self, problem: &Problem) -> Result<Score> {
        let solution = match ranks::solve_sparse(self.method, problem, Need::Gradient)? {
            Some(solution) => solution,
            None => {
                let (basis, v) = (self.posterior.basis.clone(), self.features(problem, true, "the gradient")?);
                self.method.solve_with(problem, basis, v, Need::Gradient)?
            }
        };
        solution.score.ok_or_else(|| Error::invalid("the method gave no gradient"))
    }

    fn precision(&self, problem: &Problem) -> Result<Precision> {
        if let Sparse::Pitc(2..) = self.method {
            bail!("pitc has no closed form for leaving a point out; fitc has");
        }
        let (noise, v) = (problem.positive_noise().0, self.features(problem, false, "loo")?);
        let explained = problem.observed().layout().product_blocks(&v, &v);
        let lambda = self.method.training_noise(problem, &v, &noise)?;
        let mut precision = Regression::new(problem, v, lambda)?.precision(problem, noise)?;
        if self.method != Sparse::Sor {
            let blocks = problem.k.blocks(problem.observed())?.minus(&explained);
            precision.unexplained = Some(Unexplained { blocks, is_in_noise: self.method.points_in_block().is_some() });
        }
        Ok(precision)
    }

    fn extended(&self, _: &Problem, _: &Problem) -> Result<Option<Solution>> {
        Ok(None)
    }

    fn record(&self, _: &Problem) -> records::Solver {
        self.posterior.record(Some(self.method.into()))
    }
}

pub fn restore(basis: records::Basis, fit: records::LeastSquares, family: records::Family) -> Result<Box<dyn Solver>> {
    Ok(Box::new(SparseSolver { method: family.into(), posterior: InducingPosterior::restore(basis, fit)? }))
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
