//! The posterior of a sparse method, and how it takes in more structures without starting again.
//!
//! New rows are added to the factor of the precision. New inducing points add features that the earlier rows never had, and
//! those are taken to be zero there: the earlier data keeps what it has said through the earlier inducing values (Csató and
//! Opper, Sparse On-Line Gaussian Processes, 2002). Without new inducing points, the result is that of a new solve.

use std::sync::OnceLock;

use super::family::Sparse;
use super::fit::{SparseFit, add_rows, fit_sparse};
use super::inducing::InducingPosterior;
use super::weight_space::{Block, Regression, require_features};
use crate::error::{Error, Result, bail};
use crate::inference::format::records;
use crate::inference::methods::covariance::PosteriorCovariance;
use crate::inference::methods::method::{Algebra, Deviation, Latent, Method, PriorAt, Solution, Solver};
use crate::inference::methods::precision::{Precision, Unexplained};
use crate::inference::prior::TrendFit;
use crate::inference::problem::{Need, Problem, Query, Report, Score};
use crate::linalg::{self, LeastSquares, Matrix, Remade, RowSums, mul, mul_small};
use crate::observation::Functionals;
use crate::runtime::get_or_try;
use crate::runtime::random::Random;

/// Features that are computed anew differ from those of the solve by rounding error, which small pivots magnify. If the noise
/// is below this share of the variance, that spoils leaving out a point that is alone in some direction.
const SENSITIVE_NOISE: f64 = 1e-5;

impl Method for Sparse {
    fn name(&self, _: Algebra) -> &'static str {
        self.script_name()
    }

    fn algebra(&self, _: &Functionals) -> Algebra {
        Algebra::LowRank
    }

    fn is_exact(&self) -> bool {
        false
    }

    fn solve(&self, problem: &Problem, need: Need) -> Result<Solution> {
        let fit = fit_sparse(*self, problem, None, need)?;
        SparseSolver::solution(*self, fit, Vec::new())
    }

    fn record(&self) -> records::Method {
        records::Method::Sparse((*self).into())
    }

    fn latent(&self) -> Option<Latent> {
        (*self == Self::Vfe).then_some(Latent::Variational)
    }
}

pub struct SparseSolver {
    pub method: Sparse,
    pub posterior: Remade<InducingPosterior>,
    /// The number of its features.
    pub size: usize,
    pub trend: TrendFit,
    /// yᵀ Σ⁻¹ y for the first right-hand side, after the trend. A model file of format 1 does not have it.
    pub misfit: Option<f64>,
    /// For each time that inducing points were added, the points and the features that there were before.
    pub ranks: Vec<(usize, usize)>,
}

impl SparseSolver {
    pub fn solution(method: Sparse, fit: SparseFit, ranks: Vec<(usize, usize)>) -> Result<Solution> {
        let SparseFit { basis, regression: Regression { fit, trend, objective, misfit }, jitter, score } = fit;
        let jitter = jitter.max(basis.factor.jitter());
        let report = Report { objective: Some(objective), jitter, rank: basis.factor.size(), ..Report::default() };
        let (size, follows_from_problem) = (basis.factor.size(), ranks.is_empty() && basis.rows.is_none());
        let posterior = InducingPosterior::new(basis, fit);
        let posterior = if follows_from_problem { posterior } else { posterior.on_host()? }.into();
        let solver = Self { method, posterior, size, trend: trend.clone(), misfit: Some(misfit), ranks };
        Ok(Solution { solver: Box::new(solver), trend, report, score })
    }

    fn posterior(&self, problem: &Problem) -> Result<&InducingPosterior> {
        self.posterior.get_or_try(|| {
            // A new fit of the trend might recombine the right-hand sides in another way.
            let y = self.trend.combine(problem.data.y.clone());
            let recombined = Problem { copies: y.cols(), ..problem.with_targets(y) };
            let SparseFit { basis, regression, .. } = fit_sparse(self.method, &recombined, None, Need::Nothing)?;
            Ok(InducingPosterior::new(basis, regression.fit))
        })
    }

    /// The regression in which `block` stands for the rows of `points`, which are in rising order.
    fn solved_with(&self, problem: &Problem, points: &[usize], block: &Block) -> Result<Regression> {
        let (basis, mut others) = (&self.posterior(problem)?.basis, Vec::from_iter(0..problem.points()));
        others.retain(|point| points.binary_search(point).is_err());
        let mut sums = RowSums::new(&basis.factor.place(), self.size, problem.data.y.cols(), problem.team)?;
        block.add_to(&mut sums)?;
        add_rows(self.method, &problem.with_positive_noise().select(&others), basis, &mut sums)?;
        // The objective is not needed, so neither is the determinant of the noise.
        Regression::of_sums(problem, sums.solve()?, 0.0)
    }

    /// S such that the recombined right-hand sides of `problem` times S are those of `larger` on the same rows. Those differ by
    /// functions of the trend, which has been fitted to more rows. It is `None` if the trend had undetermined directions.
    fn change_of_columns(&self, problem: &Problem, larger: &Problem) -> Result<Option<Matrix>> {
        let (old, new) = (&problem.data.y, larger.data.y.row_range(0..problem.rows()));
        let combination = self.trend.combine(Matrix::identity(old.cols()));
        if combination.cols() != old.cols() {
            return Ok(None);
        }
        let mut change = Matrix::from_fn(old.cols(), new.cols(), |i, j| f64::from(i == 0 && j == 0));
        if problem.has_trend() {
            let (q, rest) = (old.view().get(.., 1..), new.minus(&mul(old.view(), change.view())?));
            let along = linalg::solve(mul(q.transpose(), q)?.view(), mul(q.transpose(), rest.view())?.view())?;
            change.view_mut().get_mut(1.., ..).copy_from(along.view());
        }
        linalg::solve(combination.view(), change.view()).map(Some)
    }
}

impl Solver for SparseSolver {
    fn algebra(&self) -> Algebra {
        Algebra::LowRank
    }

    fn mean(&self, problem: &Problem, query: &Query) -> Result<Matrix> {
        self.posterior(problem)?.mean(query)
    }

    fn weights<'a>(&'a self, problem: &'a Problem) -> Result<Option<(&'a Functionals, &'a Matrix)>> {
        self.posterior(problem)?.weights().map(Some)
    }

    fn covariance(&self, problem: &Problem, query: &Query) -> Result<PosteriorCovariance> {
        self.posterior(problem)?.covariance(query, self.method != Sparse::Sor)
    }

    fn reals_per_row(&self, _: &Problem) -> usize {
        2 * self.size
    }

    fn score(&self, problem: &Problem) -> Result<Score> {
        let fit = fit_sparse(self.method, problem, Some(&self.posterior(problem)?.basis), Need::Gradient)?;
        fit.score.ok_or_else(|| Error::invalid("the method gave no gradient"))
    }

    fn precision(&self, problem: &Problem, points: &[usize]) -> Result<Precision> {
        if let Sparse::Pitc(2..) = self.method {
            bail!("pitc has no closed form for leaving a point out; fitc has");
        }
        let (InducingPosterior { basis, fit, .. }, some) =
            (self.posterior(problem)?, problem.with_positive_noise().select(points));
        let (observed, noise) = (some.observed(), some.data.noise.clone());
        require_features(&basis.factor.place(), problem, (basis.factor.size(), some.rows()), 1, "loo")?;
        let mut v = basis.features(&some.k, observed)?;
        for (own, point) in points.iter().enumerate() {
            if let Some(&(_, rank)) = self.ranks.iter().find(|(before, _)| point < before) {
                let v = v.on_host()?;
                observed.layout().of(own).for_each(|row| v.col_mut(row)[rank..].fill(0.0));
            }
        }
        let mut unexplained = None;
        if self.method != Sparse::Sor {
            let (k, units, known) = (some.k.clone(), observed.by_unit(), OnceLock::new());
            let explained = units.layout().product_blocks(v.view())?;
            let blocks = Box::new(move || get_or_try(&known, || Ok(k.blocks(&units)?.minus(&explained))).cloned());
            unexplained = Some(Unexplained { blocks, is_in_noise: self.method.points_in_block().is_some() });
        }
        // Leaving points out does not depend on the trace term, so `vfe` is `dtc` here.
        let method = if self.method == Sparse::Vfe { Sparse::Dtc } else { self.method };
        let block = method.block(&some, v)?.0;
        // Rows that each gather many points are never fitted so closely, and a second pass over them would be dear.
        let is_sensitive = problem.least_noise() < SENSITIVE_NOISE * problem.variance && observed.weight() == 1;
        let again = if is_sensitive { Some(self.solved_with(problem, points, &block)?) } else { None };
        let (fit, trend) = again.as_ref().map_or((fit, &self.trend), |again| (&again.fit, &again.trend));
        Ok(Precision { unexplained, ..block.precision(observed.layout().clone(), fit, trend, noise)? })
    }

    fn extended(&self, problem: &Problem, larger: &Problem) -> Result<Option<Solution>> {
        let (noise, jitter) = larger.positive_noise();
        // Where a pass over the data is cheap, a new solve is simpler and more accurate.
        let is_served = self.method.is_plain_regression() && larger.copies == 1 && larger.observed().weight() > 1;
        let Some(misfit) = self.misfit.filter(|_| is_served && jitter == problem.positive_noise().1) else {
            return Ok(None);
        };
        let (Some(change), Some(basis)) =
            (self.change_of_columns(problem, larger)?, self.posterior(problem)?.basis.extended(larger)?)
        else {
            return Ok(None);
        };
        // The recombined right-hand sides are orthogonal in Σ⁻¹, and those of the trend have the norm 1.
        let mut products = Matrix::identity(change.rows());
        products[(0, 0)] = misfit;
        let products = mul_small(change.t(), mul_small(products.view(), change.view()).view());
        let LeastSquares { precision, weights } = &self.posterior(problem)?.fit;
        let (rank, weights) = (precision.size(), mul(weights.view(), change.view())?);
        let mut sums = RowSums::resume(precision, &weights, products, basis.factor.size() - rank)?;

        let new = larger.with_positive_noise().select(&Vec::from_iter(problem.points()..larger.points()));
        add_rows(self.method, &new, &basis, &mut sums)?;
        let regression = Regression::of_sums(larger, sums.solve()?, noise.iter().map(|noise| noise.ln()).sum())?;
        let mut ranks = self.ranks.clone();
        ranks.extend((basis.factor.size() > rank).then_some((problem.points(), rank)));
        Self::solution(self.method, SparseFit { basis, regression, jitter, score: None }, ranks).map(Some)
    }

    fn record(&self, problem: &Problem) -> Result<records::Solver> {
        let (basis, fit, coefficients) = self.posterior(problem)?.record(self.ranks.is_empty())?;
        Ok(records::Solver::Sparse {
            basis,
            coefficients,
            fit,
            family: Some(self.method.into()),
            misfit: self.misfit,
            ranks: self.ranks.clone(),
        })
    }

    fn deviation(&self, problem: &Problem, prior: PriorAt, random: &mut Random) -> Result<Option<Deviation>> {
        self.posterior(problem)?.deviation(problem.copies, self.method != Sparse::Sor, prior, random).map(Some)
    }
}
