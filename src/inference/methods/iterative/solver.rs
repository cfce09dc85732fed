//! The solver that `pcg` and `ski` share: preconditioned conjugate gradients on Σ = K + noise, which is never
//! stored (Gardner, Pleiss, Bindel, Weinberger and Wilson, GPyTorch: Blackbox Matrix-Matrix Gaussian Process
//! Inference with GPU Acceleration, 2018). An iteration costs one product with K.
//!
//! ```text
//! cov = K** − K* Σ⁻¹ K*ᵀ        from above, by `block_cg`; its error is quadratic in the residual
//! ```

use std::sync::OnceLock;

use super::environments::Variances;
use super::fewer_points::{self, WithoutFold};
use super::options::CgOptions;
use super::products::{Products, Sigma};
use super::schur;
use super::system::System;
use crate::error::{Result, ensure};
use crate::inference::format::records;
use crate::inference::methods::covariance::PosteriorCovariance;
use crate::inference::methods::exact::{Dense, record_weights, restore_weights};
use crate::inference::methods::method::{Algebra, Solution, Solver};
use crate::inference::methods::precision::Precision;
use crate::inference::problem::{HANDFUL, Need, Problem, Query, Report, Score};
use crate::linalg::iterative::{Preconditioner, RankRule, block_cg};
use crate::linalg::{Matrix, Remade};
use crate::observation::Functionals;
use crate::runtime::{get_or_try, memory};

pub struct Iterative {
    options: CgOptions,
    products: Box<dyn Products>,
    alpha: Matrix,
    /// It is there if the solve has passed through it.
    without_fold: Option<WithoutFold>,
    preconditioner: Remade<Preconditioner>,
    /// The variances that may stand in for its own.
    dense: OnceLock<Box<dyn Solver>>,
    sparse: Remade<Variances>,
}

impl Iterative {
    fn new(options: CgOptions, products: Box<dyn Products>, alpha: Matrix) -> Self {
        Self {
            options,
            products,
            alpha,
            without_fold: None,
            preconditioner: Remade::default(),
            dense: OnceLock::new(),
            sparse: Remade::default(),
        }
    }

    pub fn solve(problem: &Problem, options: CgOptions, products: Box<dyn Products>, need: Need) -> Result<Solution> {
        let columns = problem.data.y.cols() + if need == Need::Nothing { 0 } else { options.probes };
        let reals = 10.0 * problem.rows() as f64 * columns as f64;
        memory::require(reals, "conjugate gradients", "use fewer probes, or svgp")?;
        let mut solver = Self::new(options, products, Matrix::default());
        let system = solver.system(problem, need)?;
        let mut report =
            Report { jitter: problem.positive_noise().1, rank: system.preconditioner.rank(), ..Report::default() };
        let mut without_fold = None;
        let (alpha, trend, score) = if need == Need::Nothing {
            without_fold = WithoutFold::solve(&system)?;
            let (alpha, trend) = system.weights_and_trend(without_fold.as_ref().map(|own| &own.alpha), &mut report)?;
            (alpha, trend, None)
        } else {
            let (alpha, trend, score) = system.estimate()?;
            (alpha, trend, Some(score))
        };
        drop(system);
        (solver.alpha, solver.without_fold) = (alpha, without_fold);
        Ok(Solution { solver: Box::new(solver), trend, report, score })
    }

    pub fn restore(
        problem: &Problem,
        options: records::Pcg,
        products: Box<dyn Products>,
        alpha: records::Matrix,
    ) -> Result<Box<dyn Solver>> {
        Ok(Box::new(Self::new(options.into(), products, restore_weights(problem, alpha)?)))
    }

    fn system<'a>(&'a self, problem: &'a Problem, need: Need) -> Result<System<'a>> {
        let noise = problem.positive_noise().0;
        // The estimate of the objective depends on the rank, so the rank must then not depend on the memory.
        let unless_given = if need == Need::Nothing { RankRule::WithinMemory } else { RankRule::Affordable };
        let rank = self.options.rank.map_or(unless_given, RankRule::Given);
        let build = || self.products.preconditioner(problem, &noise, rank);
        let preconditioner = self.preconditioner.get_or_try(build)?;
        let sigma = Sigma::new(&preconditioner.place(), problem, &*self.products, &noise)?;
        Ok(System { sigma, preconditioner, restriction: None, options: self.options })
    }

    /// Whether the variances of so many test rows come from a dense factor, which gives them sooner unless they are few. Without
    /// the user's leave, its triangle must take no more memory than block conjugate gradients would.
    fn takes_dense_factor(&self, problem: &Problem, test_rows: usize) -> bool {
        let is_no_larger = problem.rows() / 2 <= block_cg::BLOCKS * test_rows;
        let is_own_choice = self.options.rank.is_none() && self.products.grid().is_none();
        let is_allowed = self.options.may_factorise || is_own_choice && is_no_larger;
        is_allowed && test_rows > 4 * HANDFUL && (self.dense.get().is_some() || Dense::fits(problem, Need::Nothing))
    }

    fn dense(&self, problem: &Problem) -> Result<&dyn Solver> {
        Ok(&**get_or_try(&self.dense, || Ok(Dense::solve(problem, Need::Nothing)?.solver))?)
    }
}

impl Solver for Iterative {
    fn algebra(&self) -> Algebra {
        Algebra::ConjugateGradients
    }

    fn mean(&self, problem: &Problem, query: &Query) -> Result<Matrix> {
        self.products.cross_times(problem, query, &self.alpha)
    }

    fn weights<'a>(&'a self, problem: &'a Problem) -> Result<Option<(&'a Functionals, &'a Matrix)>> {
        Ok(self.products.grid().is_none().then_some((problem.observed(), &self.alpha)))
    }

    fn has_dear_variances(&self) -> bool {
        self.options.inducing.is_none()
    }

    fn covariance(&self, problem: &Problem, query: &Query) -> Result<PosteriorCovariance> {
        if let Some(count) = self.options.inducing {
            let counts = self.options.for_variances.unwrap_or_else(|| Variances::usual_counts(count));
            return self.sparse.get_or_try(|| Variances::new(problem, counts))?.covariance(query);
        }
        if self.takes_dense_factor(problem, query.at.rows()) {
            return self.dense(problem)?.covariance(problem, query);
        }
        let (system, priors) = (self.system(problem, Need::Nothing)?, query.k.variances(&query.at)?);
        // A column is solved to a share of its posterior variance plus the noise, in the units of its own row.
        let of_rows = problem.positive_noise().0;
        let noise = of_rows.iter().copied().fold(f64::INFINITY, f64::min);
        let noise = if query.at.are_values() && problem.observed().are_values() {
            vec![noise; priors.len()]
        } else {
            priors.iter().map(|prior| prior.abs() * noise / problem.variance).collect()
        };
        let share = self.options.tolerance.clamp(1e-12, 1e-6) / system.preconditioner.excess;
        let reals = problem.rows() as f64 * (block_cg::BLOCKS * priors.len()) as f64;
        let place = system.preconditioner.place();
        place.require(reals, "block conjugate gradients", "predict at fewer points")?;
        // A row without prior variance, such as the divergence of a divergence-free field, is rounding error.
        let tolerance = |row: usize, explained: f64| {
            if priors[row] > 0.0 { share * ((priors[row] - explained).max(0.0) + noise[row]) } else { f64::INFINITY }
        };
        let cross = self.products.cross(&place, problem, query)?;
        let (rank, max_iterations) =
            (schur::rank(system.preconditioner, problem.rows(), cross.cols())?, self.options.max_iterations);
        let root = match rank.zip(self.products.for_fewer_points()) {
            Some((rank, products)) => {
                schur::quadratic((problem, &of_rows, &*products), rank, cross, max_iterations, &tolerance)?
            }
            None => block_cg::quadratic(&system, cross, max_iterations, &tolerance)?,
        };
        Ok(PosteriorCovariance::prior().minus_square(root))
    }

    fn reals_per_row(&self, problem: &Problem) -> usize {
        2 * self.options.inducing.unwrap_or(problem.rows())
    }

    fn score(&self, problem: &Problem) -> Result<Score> {
        Ok(self.system(problem, Need::Gradient)?.estimate()?.2)
    }

    fn precision(&self, problem: &Problem, points: &[usize]) -> Result<Precision> {
        ensure!(
            self.options.may_factorise,
            "leaving points out needs the inverse, which conjugate gradients never form; use exact(), vfe, or pcg \
             with the option `factorise`"
        );
        self.dense(problem)?.precision(problem, points)
    }

    fn restricted(&self, problem: &Problem, smaller: &Problem, points: &[usize]) -> Result<Option<Solution>> {
        let Some(rank) = self.preconditioner.get().map(Preconditioner::rank) else { return Ok(None) };
        let mut report = Report { jitter: smaller.positive_noise().1, rank, ..Report::default() };
        let whole = self.system(problem, Need::Nothing)?;
        let solved = fewer_points::solve((&whole, self.without_fold.as_ref()), smaller, points, &mut report)?;
        let Some(((alpha, trend), products)) = solved.zip(self.products.for_fewer_points()) else { return Ok(None) };
        let solver = Box::new(Self::new(self.options, products, alpha));
        Ok(Some(Solution { solver, trend, report, score: None }))
    }

    fn record(&self, problem: &Problem) -> Result<records::Solver> {
        let (settings, alpha) = (self.options.into(), record_weights(problem, &self.alpha));
        let sides = self.products.grid();
        Ok(records::Solver::Iterative {
            settings,
            grid: sides.as_ref().map(|_| 0),
            sides: sides.unwrap_or_default(),
            alpha,
        })
    }
}
