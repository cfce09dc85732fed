//! What a method of inference must offer.
//!
//! No function here has a default, so the compiler lists whatever a new method lacks.

use std::sync::Arc;

use super::covariance::PosteriorCovariance;
use super::format::records;
use super::learning::Task;
use super::precision::Precision;
use super::problem::{Need, Problem, Query, Report, Score};
use super::reduced::Setting;
use super::trend::TrendFit;
use crate::error::Result;
use crate::kernel::{Form, Kernel};
use crate::linalg::Matrix;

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

    /// What leaving out any of these points needs, for the problem on them alone. They are in rising order.
    /// It fails if the method has no closed form for that.
    fn precision(&self, problem: &Problem, points: &[usize]) -> Result<Precision>;

    /// The solution of a problem that starts with the rows of this one, if that is cheaper than a new solve.
    fn extended(&self, problem: &Problem, larger: &Problem) -> Result<Option<Solution>>;

    /// The solution of the problem on some of the points, if the solver has kept something that makes it cheaper than a
    /// new solve. The points are in rising order.
    fn restricted(&self, problem: &Problem, smaller: &Problem, points: &[usize]) -> Result<Option<Solution>>;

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
