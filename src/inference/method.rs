//! What a method of inference must offer.
//!
//! No function here has a default, so the compiler lists whatever a new method lacks.

use std::sync::Arc;

use super::covariance::PosteriorCovariance;
use super::format::records;
use super::learning::Task;
use super::problem::{Need, Problem, Query, Report, Score};
use super::reduced::Setting;
use super::trend::TrendFit;
use crate::error::{Error, Result};
use crate::kernel::{Form, Kernel};
use crate::linalg::{self, Matrix, mul_small};

/// A method with its options.
pub trait Method: Send + Sync {
    /// Its name in scripts, given how it has solved its problems.
    fn name(&self, algebra: Algebra) -> &'static str;

    /// Whether it is accurate at a very small noise on this many points, so that a fit may start from one.
    fn is_direct(&self, points: usize) -> bool;

    /// Settles what depends on the kernel and the data but not on the parameters, such as random draws.
    /// `inducing_in_data` are the indices of those points of the data that are inducing points.
    fn prepare(self: Arc<Self>, kernel: &Kernel, form: &Form, inducing_in_data: Vec<usize>) -> Result<Arc<dyn Method>>;

    /// Conditions on one problem. The solution has a score unless `need` is [`Need::Nothing`].
    fn solve(&self, problem: &Problem, need: Need) -> Result<Solution>;

    /// Learns the parameters. Most methods call [`super::search::maximise`].
    fn learn(&self, task: &Task) -> Result<Learned>;

    /// Its options, as a model file keeps them.
    fn record(&self) -> records::Method;
}

/// A method's posterior for one problem. Each function is given the problem that was solved.
pub trait Solver: Send + Sync {
    fn algebra(&self) -> Algebra;

    /// K* Σ⁻¹ y, with a column for each right-hand side after [`TrendFit::combine`].
    fn mean(&self, problem: &Problem, query: &Query) -> Result<Matrix>;

    /// The posterior covariance, without the uncertainty of a trend.
    fn covariance(&self, problem: &Problem, query: &Query) -> Result<PosteriorCovariance>;

    /// About how many reals [`Self::covariance`] holds for each row of its query.
    fn reals_per_row(&self, problem: &Problem) -> usize;

    /// The objective and its gradient.
    fn score(&self, problem: &Problem) -> Result<Score>;

    fn leave_one_out(&self, problem: &Problem) -> Result<LeftOut>;

    /// The solution of a problem that starts with the rows of this one, if that is cheaper than a new solve.
    fn extended(&self, problem: &Problem, larger: &Problem) -> Result<Option<Solution>>;

    /// What it has solved, as a model file keeps it.
    fn record(&self, problem: &Problem) -> records::Solver;
}

/// How the linear algebra is done, from the cheapest kind to the dearest.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Algebra {
    LowRank,
    Dense,
    ConjugateGradients,
}

pub struct Solution {
    pub solver: Box<dyn Solver>,
    pub trend: TrendFit,
    pub report: Report,
    pub score: Option<Score>,
}

pub struct Learned {
    pub setting: Setting,
    /// The steps that the optimiser took.
    pub steps: usize,
    /// The solution of each problem, if learning has found them already.
    pub solutions: Option<Vec<Solution>>,
}

/// For each point, what all the other points say about its rows.
pub struct LeftOut {
    /// The targets less their predictions.
    pub errors: Matrix,
    /// The covariance of each point's noise-free rows, one below the other.
    pub blocks: Matrix,
}

impl LeftOut {
    /// With B a point's block of Σ⁻¹ and α = Σ⁻¹ y, its targets have the error B⁻¹ α and the covariance B⁻¹
    /// (Rasmussen and Williams, 2006, section 5.4.2). `precisions` are those blocks, one below the other.
    pub fn new(problem: &Problem, mut precisions: Matrix, alpha: &Matrix, noise: &[f64]) -> Result<Self> {
        let c = problem.copies;
        let mut errors = Matrix::zeros(problem.rows(), c);
        for rows in problem.observed().layout().blocks() {
            let mut precision = Matrix::copy_of(precisions.view().get(rows.clone(), ..rows.len()));
            // The coefficients of a trend are fitted again without the point, which costs this much precision.
            let of_trend = alpha.view().get(rows.clone(), c..);
            let before = precision.diagonal();
            precision.add_scaled(-1.0 / c as f64, &mul_small(of_trend, of_trend.transpose()));
            if problem.has_trend() && precision.diagonal().iter().zip(before).any(|(now, before)| *now < 1e-12 * before)
            {
                let point = problem.observed().layout().point_of(rows.start);
                return Err(Error::numerical(format!("without point {point}, the data does not determine the trend")));
            }
            let mut covariance = linalg::solve(precision.view(), Matrix::identity(rows.len()).view())
                .map_err(|_| Error::numerical("the noise is too small to leave points out"))?;
            let error = mul_small(covariance.view(), alpha.view().get(rows.clone(), ..c));
            errors.view_mut().get_mut(rows.clone(), ..).copy_from(error.view());
            covariance.add_diagonal(|k| -noise[rows.start + k]);
            precisions.view_mut().get_mut(rows.clone(), ..rows.len()).copy_from(covariance.view());
        }
        Ok(Self { errors, blocks: precisions })
    }
}
