//! What a method of inference must offer. A function with a default is a short cut or a preparation that few methods have.

use std::sync::Arc;

use super::covariance::PosteriorCovariance;
use super::precision::Precision;
use crate::error::Result;
use crate::inference::format::records;
use crate::inference::prior::TrendFit;
use crate::inference::problem::{Need, Problem, Query, Report, Score};
use crate::kernel::{Form, Kernel};
use crate::linalg::Matrix;
use crate::observation::Functionals;
use crate::runtime::random::Random;
use crate::structure::Inputs;

/// A method with its options.
pub trait Method: Send + Sync {
    /// Its name in scripts, given how it has solved its problems.
    fn name(&self, algebra: Algebra) -> &'static str;

    /// How it expects to solve a problem with these observations.
    fn algebra(&self, observed: &Functionals) -> Algebra;

    /// Whether it gives the exact posterior, so that any other such method may stand in for it.
    fn is_exact(&self) -> bool;

    /// How it approximates the posterior under a log density of the labels, if it can.
    fn latent(&self) -> Option<Latent> {
        None
    }

    /// The method with all settled that depends on the kernel and the data but not on the parameters, such as random draws.
    /// The indices are those of the points of the data that are inducing points.
    fn prepare(&self, _: &Kernel, _: &Form, _: &Inputs, _: Vec<usize>) -> Result<Option<Arc<dyn Method>>> {
        Ok(None)
    }

    /// Conditions on one problem. The solution has a score unless `need` is [`Need::Nothing`].
    fn solve(&self, problem: &Problem, need: Need) -> Result<Solution>;

    /// Its options, as a model file keeps them.
    fn record(&self) -> records::Method;
}

/// A method's posterior for one problem. Each function is given the problem that was solved.
pub trait Solver: Send + Sync {
    fn algebra(&self) -> Algebra;

    /// K* Σ⁻¹ y, with a column for each right-hand side after [`TrendFit::combine`].
    fn mean(&self, problem: &Problem, query: &Query) -> Result<Matrix>;

    /// b and v, if [`Self::mean`] is K(·, b) v.
    fn weights<'a>(&'a self, _problem: &'a Problem) -> Result<Option<(&'a Functionals, &'a Matrix)>> {
        Ok(None)
    }

    /// Whether it gives any variances.
    fn has_variances(&self) -> bool {
        true
    }

    /// Whether each variance takes a solve of its own.
    fn has_dear_variances(&self) -> bool {
        false
    }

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
    fn extended(&self, _problem: &Problem, _larger: &Problem) -> Result<Option<Solution>> {
        Ok(None)
    }

    /// The solution of the problem on some of the points, if the solver has kept something that makes it cheaper than a
    /// new solve. The points are in rising order.
    fn restricted(&self, _problem: &Problem, _smaller: &Problem, _points: &[usize]) -> Result<Option<Solution>> {
        Ok(None)
    }

    /// A draw of the posterior less its mean, given a draw of the prior. Without this, a path takes a solve of its own.
    fn deviation(&self, _problem: &Problem, _prior: PriorAt, _random: &mut Random) -> Result<Option<Deviation>> {
        Ok(None)
    }

    /// What it has solved, as a model file keeps it.
    fn record(&self, problem: &Problem) -> Result<records::Solver>;
}

/// A draw of the prior at some observations, with a column for each copy.
pub type PriorAt<'a> = &'a dyn Fn(&Functionals) -> Result<Matrix>;
type Correction = Box<dyn Fn(&Problem, &Query) -> Result<Matrix> + Send + Sync>;

/// A draw of the posterior less its mean and without its trend. It is `correction`, plus the draw of the prior if `has_prior`.
pub struct Deviation {
    pub has_prior: bool,
    pub correction: Correction,
}

/// The Gaussian that stands in for the posterior of a field whose labels have a log density.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Latent {
    /// It has the posterior's mode and its curvature there.
    Laplace,
    /// It maximises the bound on the marginal likelihood.
    Variational,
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

impl Solution {
    /// The targets of a problem with the same kernel, less their posterior mean. `solved` is the problem of this solution.
    pub fn residuals(&self, solved: &Problem, other: &Problem) -> Result<Matrix> {
        let targets = |all: Matrix| Matrix::copy_of(all.view().get(.., ..other.copies));
        Ok(targets(self.trend.combine(other.data.y.clone())).minus(&targets(self.solver.mean(solved, &other.query())?)))
    }
}

/// A method after [`Method::prepare`].
pub fn prepared(
    method: &Arc<dyn Method>,
    kernel: &Kernel,
    form: &Form,
    inputs: &Inputs,
    inducing_in_data: Vec<usize>,
) -> Result<Arc<dyn Method>> {
    Ok(method.prepare(kernel, form, inputs, inducing_in_data)?.unwrap_or_else(|| method.clone()))
}
