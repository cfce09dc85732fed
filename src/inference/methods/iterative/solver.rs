//! The solver that `pcg` and `ski` share: preconditioned conjugate gradients on Σ = K + noise, which is never
//! stored (Gardner, Pleiss, Bindel, Weinberger and Wilson, GPyTorch: Blackbox Matrix-Matrix Gaussian Process
//! Inference with GPU Acceleration, 2018). An iteration costs one product with K.
//!
//! ```text
//! cov       = K** − K* Σ⁻¹ K*ᵀ           from above, by `block_cg`; its error is quadratic in the residual
//! log det Σ ≈ log det P + Lanczos quadrature on probes z with covariance P
//! tr Σ⁻¹ ∂Σ ≈ mean of (Σ⁻¹ z)ᵀ ∂Σ (P⁻¹ z)
//! ```

use std::sync::OnceLock;

use super::by_columns::ByColumns;
use super::products::Products;
use super::{environments, schur};
use crate::backend::cuda::Resident;
use crate::error::{Kind, Result, attempt, ensure};
use crate::inference::format::records;
use crate::inference::methods::covariance::PosteriorCovariance;
use crate::inference::methods::exact::{Dense, record_weights, restore_weights};
use crate::inference::methods::method::{Algebra, Solution, Solver};
use crate::inference::methods::precision::Precision;
use crate::inference::prior::TrendFit;
use crate::inference::problem::{FOLDS, HANDFUL, Need, Problem, Query, Report, Score, affords_one_fold, folds};
use crate::linalg::iterative::cg::{self, Iterate};
use crate::linalg::iterative::{Preconditioner, RankRule, Restriction, block_cg};
use crate::linalg::{Matrix, dot, max_abs, mean, mul};
use crate::observation::Functionals;
use crate::runtime::{get_or_try, memory};

/// A probe is done when its error bound has fallen by this factor.
const PROBE_REDUCTION: f64 = 1e-7;
/// Below this tolerance, the solution without a fold is too far from that of the whole to save any iterations.
const LOOSE_TOLERANCE: f64 = 1e-3;

#[derive(Clone, Copy)]
pub struct CgOptions {
    pub rank: Option<usize>,
    /// The inducing environments of the preconditioner. A solver that has a count takes its variances from `environments` too.
    pub inducing: Option<usize>,
    /// The residual at which a solve ends, relative to the norm of the targets.
    pub tolerance: f64,
    pub max_iterations: usize,
    pub probes: usize,
    pub seed: u64,
    /// Whether variances may come from a dense factor, where one fits.
    pub may_factorise: bool,
}

impl Default for CgOptions {
    fn default() -> Self {
        Self {
            rank: None,
            inducing: None,
            tolerance: 1e-7,
            max_iterations: 1000,
            probes: 16,
            seed: 0,
            may_factorise: false,
        }
    }
}

pub struct Iterative {
    options: CgOptions,
    products: Box<dyn Products>,
    alpha: Matrix,
    /// The points outside validation's first fold, with α for those alone, if the solve has passed through that.
    without_fold: Option<(Vec<usize>, Matrix)>,
    preconditioner: OnceLock<Preconditioner>,
    /// The solvers whose variances may stand in for its own.
    dense: OnceLock<Box<dyn Solver>>,
    sparse: OnceLock<Box<dyn Solver>>,
}

/// Σ and its preconditioner P.
struct OnCpu<'a> {
    problem: &'a Problem,
    products: &'a dyn Products,
    noise: Vec<f64>,
    preconditioner: &'a Preconditioner,
    /// The rows that Σ has among the preconditioner's, if that was built for a larger problem.
    restriction: Option<Restriction>,
}

impl cg::Operators for OnCpu<'_> {
    fn apply(&self, v: &Matrix) -> Result<Matrix> {
        self.products.multiply_with_noise(self.problem, &self.noise, v)
    }

    fn precondition(&self, v: &Matrix) -> Result<Matrix> {
        match &self.restriction {
            Some(restriction) => self.preconditioner.apply_restricted(restriction, v),
            None => self.preconditioner.apply(v),
        }
    }
}

impl OnCpu<'_> {
    /// Solves on the GPU if one is chosen and all fits on it.
    fn solve(&self, b: &Matrix, max_iterations: usize, done: &dyn Fn(&Iterate) -> bool) -> Result<cg::Solution> {
        let (x, Preconditioner { q, scales, .. }) = (self.problem.observed().x(), self.preconditioner);
        let on_gpu = |system: &Resident| cg::solve(system, b, max_iterations, done);
        if self.restriction.is_none()
            && let Some(k) = self.products.as_kernel(self.problem)?
            && let Some(solution) = k.with_resident((x, &self.noise), (&**q, scales), b.cols(), on_gpu)?
        {
            return Ok(solution);
        }
        cg::solve(self, b, max_iterations, done)
    }

    /// b − Σ x
    fn residual(&self, b: &Matrix, x: &Matrix) -> Result<Matrix> {
        Ok(b.minus(&cg::Operators::apply(self, x)?))
    }

    /// With the residual added, the error of yᵀ α is quadratic in it.
    fn fit_trend(&self, alpha: &Matrix) -> Result<TrendFit> {
        self.problem.fit_trend(|| {
            let mut corrected = self.residual(&self.problem.data.y, alpha)?;
            corrected.add_scaled(1.0, &self.problem.data.y);
            mul(alpha.t(), corrected.view())
        })
    }
}

impl Iterative {
    fn new(options: CgOptions, products: Box<dyn Products>, alpha: Matrix) -> Self {
        Self {
            options,
            products,
            alpha,
            without_fold: None,
            preconditioner: OnceLock::new(),
            dense: OnceLock::new(),
            sparse: OnceLock::new(),
        }
    }

    pub fn solve(problem: &Problem, options: CgOptions, products: Box<dyn Products>, need: Need) -> Result<Solution> {
        let columns = problem.data.y.cols() + if need == Need::Nothing { 0 } else { options.probes };
        let reals = 10.0 * problem.rows() as f64 * columns as f64;
        memory::require(reals, "conjugate gradients", "use fewer probes, or svgp")?;
        let mut solver = Self::new(options, products, Matrix::default());
        let system = solver.system(problem, need)?;
        let mut report =
            Report { jitter: problem.positive_noise().1, rank: system.preconditioner.q.cols(), ..Report::default() };
        let mut without_fold = None;
        let (alpha, trend, score) = if need == Need::Nothing {
            without_fold = solver.solve_without_fold(problem)?;
            let rows_of = |points| problem.observed().layout().rows_of(points);
            let guesses = without_fold.as_ref().map(|(points, alpha)| alpha.padded(problem.rows(), &rows_of(points)));
            let (alpha, trend) = solver.weights_and_trend(&system, guesses.as_ref(), &mut report)?;
            (alpha, trend, None)
        } else {
            let (alpha, trend, score) = solver.estimate(&system)?;
            (alpha, trend, Some(score))
        };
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

    fn system<'a>(&'a self, problem: &'a Problem, need: Need) -> Result<OnCpu<'a>> {
        let noise = problem.positive_noise().0;
        // The estimate of the objective depends on the rank, so the rank must then not depend on the memory.
        let unless_given = if need == Need::Nothing { RankRule::WithinMemory } else { RankRule::Affordable };
        let rank = self.options.rank.map_or(unless_given, RankRule::Given);
        let build = || self.products.preconditioner(problem, &noise, rank);
        let preconditioner = get_or_try(&self.preconditioner, build)?;
        Ok(OnCpu { problem, products: &*self.products, noise, preconditioner, restriction: None })
    }

    fn dense(&self, problem: &Problem) -> Result<&dyn Solver> {
        Ok(&**get_or_try(&self.dense, || Ok(Dense::solve(problem, Need::Nothing)?.solver))?)
    }

    /// The points outside the first fold and their α, where `environments` takes that step.
    fn solve_without_fold(&self, problem: &Problem) -> Result<Option<(Vec<usize>, Matrix)>> {
        let ends_early = self.options.inducing.is_some() && self.options.tolerance >= LOOSE_TOLERANCE;
        if !ends_early || !affords_one_fold(problem) || problem.points() < FOLDS {
            return Ok(None);
        }
        let fold = folds(problem, problem.points(), None).1.swap_remove(0);
        let points = Vec::from_iter((0..problem.points()).filter(|point| !fold.contains(point)));
        let solved = self.solve_restricted(problem, &problem.select(&points), &points, &mut Report::default())?;
        Ok(solved.map(|(alpha, _)| (points, alpha)))
    }

    /// Solves `smaller`, which has some `points` of its problem, if it can borrow the preconditioner. That is half of a large solve's
    /// time and most of its memory.
    fn solve_restricted(
        &self,
        problem: &Problem,
        smaller: &Problem,
        points: &[usize],
        report: &mut Report,
    ) -> Result<Option<(Matrix, TrendFit)>> {
        let Some((preconditioner, products)) = self.preconditioner.get().zip(self.products.for_fewer_points()) else {
            return Ok(None);
        };
        let (all, some) = (problem.observed(), smaller.observed());
        let rows = all.layout().rows_of(points);
        let has_same_kinds = rows.len() == some.rows() && all.factors().len() == some.factors().len();
        if !has_same_kinds || !all.select(points).scaled(some.factors().to_vec()).starts_with(some) {
            return Ok(None);
        }
        // Each problem balances its kinds of rows by its own first points.
        let ratios = Vec::from_iter(rows.iter().enumerate().map(|(own, &row)| all.factor(row) / some.factor(own)));
        let restriction @ Some(_) = preconditioner.restriction(rows, &ratios)? else { return Ok(None) };
        let mut guesses = self.without_fold.clone().filter(|(own, _)| own == points).map(|(_, alpha)| alpha);
        guesses.iter_mut().for_each(|alpha| alpha.scale_rows(&ratios));
        let noise = smaller.positive_noise().0;
        let system = OnCpu { problem: smaller, products: &*products, noise, preconditioner, restriction };
        attempt(self.weights_and_trend(&system, guesses.as_ref(), report))
    }

    /// α after [`TrendFit::combine`], and the fit of the trend.
    fn weights_and_trend(
        &self,
        system: &OnCpu,
        guesses: Option<&Matrix>,
        report: &mut Report,
    ) -> Result<(Matrix, TrendFit)> {
        if self.options.inducing.is_some() {
            let CgOptions { tolerance, max_iterations, .. } = self.options;
            let scales = system.restriction.as_ref().map_or(&system.preconditioner.scales, |own| &own.scales);
            return ByColumns { system, scales, tolerance, max_iterations }.solve(system.problem, guesses, report);
        }
        let alpha = self.solve_targets(system, report)?;
        let trend = system.fit_trend(&alpha)?;
        Ok((trend.combine(alpha), trend))
    }

    /// α = Σ⁻¹ y. The recurrence's residual drifts from the true one, so the solve is repeated on the latter.
    fn solve_targets(&self, system: &OnCpu, report: &mut Report) -> Result<Matrix> {
        let (y, CgOptions { tolerance, max_iterations, .. }) = (&system.problem.data.y, self.options);
        let (mut alpha, mut residual, norms) = (Matrix::zeros(y.rows(), y.cols()), y.clone(), y.column_squares());
        let relative = |r: &Matrix| -> Vec<f64> {
            r.column_squares().iter().zip(&norms).map(|(r, y)| if *r == 0.0 { 0.0 } else { (r / y).sqrt() }).collect()
        };
        for _ in 0..3 {
            let before = relative(&residual);
            let done = |state: &Iterate| state.residual * before[state.column] <= tolerance;
            let step = match system.solve(&residual, max_iterations - report.iterations, &done) {
                // A repeated solve fails on rounding error, and its own residual would mislead.
                Err(error) if error.kind == Kind::Numerical && report.iterations > 0 => break,
                step => step?,
            };
            alpha.add_scaled(1.0, &step.x);
            residual = system.residual(y, &alpha)?;
            report.iterations += step.iterations;
            report.residual = max_abs(&relative(&residual));
            if report.residual <= tolerance {
                return Ok(alpha);
            }
        }
        Err(cg::not_converged(report.iterations, report.residual))
    }

    /// α and the estimated objective, from one solve for the targets and the probes together.
    fn estimate(&self, system: &OnCpu) -> Result<(Matrix, TrendFit, Score)> {
        let (problem, count) = (system.problem, self.options.probes);
        problem.require_likelihood(if self.products.grid().is_some() { "ski" } else { "pcg" })?;
        ensure!(count >= 2, "`probes` must be at least 2");
        let (targets, probes) = (problem.data.y.cols(), system.preconditioner.probes(count, self.options.seed)?);
        let mut b = problem.data.y.clone();
        b.append_cols(&probes);
        let done = |state: &Iterate| {
            if state.column < targets {
                state.residual <= self.options.tolerance
            } else {
                state.error_bound <= PROBE_REDUCTION * state.energy
            }
        };
        let solved = system.solve(&b, self.options.max_iterations, &done)?;
        let alpha = Matrix::copy_of(solved.x.view().get(.., ..targets));
        let trend = system.fit_trend(&alpha)?;
        let (alpha, y) = (trend.combine(alpha), trend.combine(problem.data.y.clone()));

        let logs =
            (targets..targets + count).map(|column| solved.log_quadrature(column)).collect::<Result<Vec<_>>>()?;
        let variance = logs.iter().map(|log| (log - mean(&logs)).powi(2)).sum::<f64>() / (count * (count - 1)) as f64;
        let log_det = system.preconditioner.log_det() + mean(&logs);
        let objective = problem.log_density(dot(alpha.data(), y.data()), log_det) + trend.offset;

        // The gradient is Σ u vᵀ ∘ ∂Σ.
        let half_copies = 0.5 * problem.copies as f64;
        let (mut u, mut v) = (alpha.clone(), alpha.map(|entry| 0.5 * entry));
        u.append_cols(&Matrix::copy_of(solved.x.view().get(.., targets..)));
        v.append_cols(&system.preconditioner.apply(&probes)?.map(|entry| -half_copies / count as f64 * entry));
        let by_noise = |row| (0..u.cols()).map(|j| u[(row, j)] * v[(row, j)]).sum();
        let mut score = problem.score(objective, by_noise, |row, copy| -alpha[(row, copy)]);
        score.standard_error = half_copies * variance.sqrt();
        score.add_params(&self.products.contract(problem, &u, &v)?);
        Ok((alpha, trend, score))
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
            return get_or_try(&self.sparse, || environments::for_variances(problem, count))?
                .covariance(problem, query);
        }
        let is_affordable = || self.dense.get().is_some() || Dense::fits(problem, Need::Nothing);
        // For more than a few test rows, a dense factor gives the variances sooner.
        if self.options.may_factorise && query.at.rows() > 4 * HANDFUL && is_affordable() {
            return self.dense(problem)?.covariance(problem, query);
        }
        let (system, priors) = (self.system(problem, Need::Nothing)?, query.k.variances(&query.at)?);
        // A column is solved to a share of its posterior variance plus the noise, in the units of its own row.
        let noise = system.noise.iter().copied().fold(f64::INFINITY, f64::min);
        let noise = if query.at.are_values() && problem.observed().are_values() {
            vec![noise; priors.len()]
        } else {
            priors.iter().map(|prior| prior.abs() * noise / problem.variance).collect()
        };
        let share = self.options.tolerance.clamp(1e-12, 1e-6) / system.preconditioner.excess;
        let reals = 6.0 * problem.rows() as f64 * priors.len() as f64;
        memory::require(reals, "block conjugate gradients", "predict at fewer points")?;
        // A row without prior variance, such as the divergence of a divergence-free field, is rounding error.
        let tolerance = |row: usize, explained: f64| {
            if priors[row] > 0.0 { share * ((priors[row] - explained).max(0.0) + noise[row]) } else { f64::INFINITY }
        };
        let cross = self.products.cross(problem, query)?;
        let (rank, max_iterations) =
            (schur::rank(system.preconditioner, problem.rows(), cross.cols()), self.options.max_iterations);
        let root = match rank.zip(self.products.for_fewer_points()) {
            Some((rank, products)) => {
                schur::quadratic((problem, &system.noise, &*products), rank, cross, max_iterations, &tolerance)?
            }
            None => block_cg::quadratic(&system, cross, max_iterations, &tolerance)?,
        };
        Ok(PosteriorCovariance::prior().minus_square(root))
    }

    fn reals_per_row(&self, problem: &Problem) -> usize {
        2 * self.options.inducing.unwrap_or(problem.rows())
    }

    fn score(&self, problem: &Problem) -> Result<Score> {
        Ok(self.estimate(&self.system(problem, Need::Gradient)?)?.2)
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
        let rank = self.preconditioner.get().map_or(0, |own| own.q.cols());
        let mut report = Report { jitter: smaller.positive_noise().1, rank, ..Report::default() };
        let solved = self.solve_restricted(problem, smaller, points, &mut report)?;
        let Some(((alpha, trend), products)) = solved.zip(self.products.for_fewer_points()) else { return Ok(None) };
        let solver = Box::new(Self::new(self.options, products, alpha));
        Ok(Some(Solution { solver, trend, report, score: None }))
    }

    fn record(&self, problem: &Problem) -> records::Solver {
        let (settings, alpha) = (self.options.into(), record_weights(problem, &self.alpha));
        let sides = self.products.grid();
        records::Solver::Iterative {
            settings,
            grid: sides.as_ref().map(|_| 0),
            sides: sides.unwrap_or_default(),
            alpha,
        }
    }
}

impl From<CgOptions> for records::Pcg {
    fn from(CgOptions { rank, inducing, tolerance, max_iterations, probes, seed, may_factorise }: CgOptions) -> Self {
        Self { rank, inducing, tolerance, max_iterations, probes, seed, may_factorise }
    }
}

impl From<records::Pcg> for CgOptions {
    fn from(
        records::Pcg { rank, inducing, tolerance, max_iterations, probes, seed, may_factorise }: records::Pcg,
    ) -> Self {
        Self { rank, inducing, tolerance, max_iterations, probes, seed, may_factorise }
    }
}
