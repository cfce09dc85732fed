//! Inference by preconditioned conjugate gradients on Σ = K + noise, which is never stored.
//! An iteration costs one product with K: O(n²) for `pcg`, and O(n + g log g) for `ski` on g nodes.
//!
//! ```text
//! cov       = K** − Vᵀ (K* + R)          for V ≈ Σ⁻¹ K* with the residual R; its error is quadratic in R
//! log det Σ ≈ log det P + Lanczos quadrature on probes z with covariance P
//! tr Σ⁻¹ ∂Σ ≈ mean of (Σ⁻¹ z)ᵀ ∂Σ (P⁻¹ z)
//! ```

use std::sync::OnceLock;

use serde::{Deserialize, Serialize};

use super::preconditioner::Preconditioner;
use super::ski::Interpolated;
use super::{Dense, LeftOut, Solution, State};
use crate::backend::{Gram, Weights};
use crate::error::{Result, ensure};
use crate::inference::problem::{Need, Problem, Report, Score};
use crate::inference::spread::Spread;
use crate::linalg::cg::{self, Iterate};
use crate::linalg::{Matrix, dot, mean, pieces};
use crate::runtime::{Progress, get_or_try, memory};

/// The right-hand sides that are solved together.
const COLUMNS: usize = 256;
/// Beyond this many test rows, a dense factor gives their variances sooner.
const FEW_TEST_ROWS: usize = 64;
/// A probe is done when its error bound has fallen by this factor.
const PROBE_REDUCTION: f64 = 1e-7;

#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Pcg {
    pub rank: Option<usize>,
    /// For the residual of the targets, relative to their norm.
    pub tolerance: f64,
    pub max_iterations: usize,
    pub probes: usize,
    pub seed: u64,
    /// Whether variances may come from a dense factor, where one fits.
    pub may_factorise: bool,
}

impl Default for Pcg {
    fn default() -> Self {
        Self { rank: None, tolerance: 1e-7, max_iterations: 1000, probes: 16, seed: 0, may_factorise: false }
    }
}

#[derive(Serialize, Deserialize)]
pub struct Iterative {
    settings: Pcg,
    /// The nodes on each axis, if K is interpolated.
    grid: Option<usize>,
    alpha: Matrix,
    #[serde(skip)]
    interpolated: OnceLock<Interpolated>,
    #[serde(skip)]
    preconditioner: OnceLock<Preconditioner>,
    #[serde(skip)]
    dense: OnceLock<Dense>,
}

/// Σ and P.
struct Host<'a> {
    problem: &'a Problem,
    interpolated: Option<&'a Interpolated>,
    noise: Vec<f64>,
    preconditioner: &'a Preconditioner,
}

impl cg::System for Host<'_> {
    type Block = Matrix;

    fn upload(&self, matrix: &Matrix) -> Result<Matrix> {
        Ok(matrix.clone())
    }

    fn download(&self, block: &Matrix) -> Result<Matrix> {
        Ok(block.clone())
    }

    fn select(&self, block: &Matrix, columns: &[usize]) -> Result<Matrix> {
        Ok(block.select_cols(columns))
    }

    fn apply(&self, v: &Matrix) -> Result<Matrix> {
        let mut product = match self.interpolated {
            Some(k) => k.multiply(v)?,
            None => self.problem.k.multiply_symmetric(&self.problem.x, v.view())?,
        };
        for j in 0..v.cols() {
            product
                .col_mut(j)
                .iter_mut()
                .zip(v.col(j).iter().zip(&self.noise))
                .for_each(|(sum, (v, noise))| *sum += v * noise);
        }
        Ok(product)
    }

    fn precondition(&self, v: &Matrix) -> Result<Matrix> {
        self.preconditioner.apply(v)
    }

    fn dots(&self, a: &Matrix, b: &Matrix) -> Result<Vec<f64>> {
        Ok((0..a.cols()).map(|j| dot(a.col(j), b.col(j))).collect())
    }

    fn add_scaled(&self, y: &mut Matrix, factors: &[f64], x: &Matrix) -> Result<()> {
        factors.iter().enumerate().for_each(|(j, &factor)| crate::linalg::add_scaled(y.col_mut(j), factor, x.col(j)));
        Ok(())
    }
}

impl Host<'_> {
    fn solve(&self, b: &Matrix, max_iterations: usize, done: &dyn Fn(&Iterate) -> bool) -> Result<cg::Solution> {
        let (Problem { k, x, .. }, Preconditioner { q, scales, .. }) = (self.problem, self.preconditioner);
        match self
            .interpolated
            .is_none()
            .then(|| k.resident(x, &self.noise, (q, scales), b.cols()))
            .transpose()?
            .flatten()
        {
            Some(on_gpu) => cg::solve(&on_gpu, b, max_iterations, done),
            None => cg::solve(self, b, max_iterations, done),
        }
    }

    /// b − Σ x
    fn residual(&self, b: &Matrix, x: &Matrix) -> Result<Matrix> {
        Ok(b.minus(&cg::System::apply(self, x)?))
    }
}

impl Iterative {
    pub fn solve(problem: &Problem, settings: Pcg, grid: Option<usize>, need: Need) -> Result<Solution> {
        let columns = problem.y.cols() + if need == Need::Nothing { 0 } else { settings.probes };
        memory::require(
            10.0 * problem.rows() as f64 * columns as f64,
            "conjugate gradients",
            "use fewer probes, or svgp",
        )?;
        let (interpolated, preconditioner, dense) = Default::default();
        let mut state = Self { settings, grid, alpha: Matrix::default(), interpolated, preconditioner, dense };
        let host = state.host(problem)?;
        let mut report =
            Report { jitter: problem.positive_noise().1, rank: host.preconditioner.q.cols(), ..Report::default() };
        let (alpha, score) = match need {
            Need::Nothing => (state.weights(&host, &mut report)?, None),
            _ => state.estimate(&host).map(|(alpha, score)| (alpha, Some(score)))?,
        };
        state.alpha = alpha;
        Ok(Solution { state: State::Iterative(state.into()), report, score })
    }

    fn interpolated(&self, problem: &Problem) -> Result<Option<&Interpolated>> {
        self.grid.map(|grid| get_or_try(&self.interpolated, || Interpolated::new(problem, grid))).transpose()
    }

    fn host<'a>(&'a self, problem: &'a Problem) -> Result<Host<'a>> {
        let (noise, interpolated) = (problem.positive_noise().0, self.interpolated(problem)?);
        let preconditioner = get_or_try(&self.preconditioner, || match interpolated {
            Some(k) => Preconditioner::new(k, &noise, self.settings.rank, 1000),
            // At this rank it takes as long to build as some tens of products with K.
            None => {
                let affordable = 17 * (noise.len() * problem.k.block()).isqrt();
                Preconditioner::new(&Gram::new(&problem.k, &problem.x)?, &noise, self.settings.rank, affordable)
            }
        })?;
        Ok(Host { problem, interpolated, noise, preconditioner })
    }

    /// α. The recurrence's residual drifts from the true one, so the solve is repeated on the latter.
    fn weights(&self, host: &Host, report: &mut Report) -> Result<Matrix> {
        let (y, Pcg { tolerance, max_iterations, .. }) = (&host.problem.y, self.settings);
        let (mut alpha, mut residual, norms) = (Matrix::zeros(y.rows(), y.cols()), y.clone(), y.column_squares());
        let relative = |r: &Matrix| -> Vec<f64> {
            r.column_squares().iter().zip(&norms).map(|(r, y)| if *r == 0.0 { 0.0 } else { (r / y).sqrt() }).collect()
        };
        for _ in 0..3 {
            let before = relative(&residual);
            let done = |state: &Iterate| state.residual * before[state.column] <= tolerance;
            let step = host.solve(&residual, max_iterations - report.iterations, &done);
            let step = if report.iterations == 0 { step? } else { step.map_err(|error| stalled(error, report))? };
            alpha.add_scaled(1.0, &step.x);
            residual = host.residual(y, &alpha)?;
            report.iterations += step.iterations;
            report.residual = crate::linalg::max_abs(&relative(&residual));
            if report.residual <= tolerance {
                return Ok(alpha);
            }
        }
        Err(cg::not_converged(report.iterations, report.residual))
    }

    /// α and the estimated objective, from one solve for the targets and the probes together.
    fn estimate(&self, host: &Host) -> Result<(Matrix, Score)> {
        let (problem, count) = (host.problem, self.settings.probes);
        ensure!(count >= 2, "`probes` must be at least 2");
        let (c, probes) = (problem.y.cols(), host.preconditioner.probes(count, self.settings.seed)?);
        let mut b = problem.y.clone();
        b.append_cols(&probes);
        let done = |state: &Iterate| match state.column < c {
            true => state.residual <= self.settings.tolerance,
            false => state.error_bound <= PROBE_REDUCTION * state.energy,
        };
        let solved = host.solve(&b, self.settings.max_iterations, &done)?;
        let alpha = Matrix::copy_of(solved.x.view().get(.., ..c));
        let logs = (c..c + count).map(|column| solved.log_quadrature(column)).collect::<Result<Vec<_>>>()?;
        let variance = logs.iter().map(|log| (log - mean(&logs)).powi(2)).sum::<f64>() / (count * (count - 1)) as f64;

        let mut partners = alpha.map(|v| 0.5 * v);
        partners.append_cols(&host.preconditioner.apply(&probes)?.map(|v| -0.5 * problem.copies() / count as f64 * v));
        let params = match host.interpolated {
            Some(k) => k.contract(&solved.x, &partners)?,
            None => problem.k.contract(&problem.x, &problem.x, Weights::LowRank(solved.x.view(), partners.view()))?,
        };
        let score = Score {
            objective: problem
                .log_density(dot(alpha.data(), problem.y.data()), host.preconditioner.log_det() + mean(&logs)),
            standard_error: 0.5 * problem.copies() * variance.sqrt(),
            params,
            noise: dot(solved.x.data(), partners.data()),
            inducing: None,
        };
        Ok((alpha, score))
    }

    pub fn score(&self, problem: &Problem) -> Result<Score> {
        Ok(self.estimate(&self.host(problem)?)?.1)
    }

    pub fn mean(&self, problem: &Problem, x: &Matrix) -> Result<Matrix> {
        match self.interpolated(problem)? {
            Some(k) => k.cross_times(x, &self.alpha),
            None => problem.k.multiply(x, &problem.x, self.alpha.view()),
        }
    }

    pub fn spread(&self, problem: &Problem, x: &Matrix) -> Result<Spread> {
        let (b, rows) = (problem.k.block(), x.rows() * problem.k.block());
        let affordable = || self.dense.get().is_some() || Dense::fits(problem, Need::Nothing);
        if self.settings.may_factorise && rows > FEW_TEST_ROWS && affordable() {
            return get_or_try(&self.dense, || Dense::new(problem))?.spread(problem, x);
        }
        let (host, priors) = (self.host(problem)?, problem.k.variances(x)?);
        let noise = host.noise.iter().copied().fold(f64::INFINITY, f64::min);
        let share = (10.0 * self.settings.tolerance).clamp(1e-12, 1e-6) / host.preconditioner.excess;
        let (mut solved, mut corrected) = (Matrix::zeros(problem.rows(), 0), Matrix::zeros(problem.rows(), 0));
        let batches = pieces(x.rows(), COLUMNS.min(8_000_000 / problem.rows() + 16).div_ceil(b));
        let mut progress =
            (batches.clone().count() > 1).then(|| Progress::new("variances", Some(batches.clone().count())));
        for points in batches {
            let (priors, x) = (&priors[points.start * b..], x.row_range(points));
            let mut cross = host.interpolated.map_or_else(|| problem.k.gram(&problem.x, &x), |k| k.cross(&x))?;
            let done =
                |state: &Iterate| state.error_bound <= share * ((priors[state.column] - state.energy).max(0.0) + noise);
            let v = host.solve(&cross, self.settings.max_iterations, &done)?.x;
            cross.add_scaled(1.0, &host.residual(&cross, &v)?);
            solved.append_cols(&v);
            corrected.append_cols(&cross);
            progress.iter_mut().try_for_each(|progress| progress.step(String::new))?;
        }
        Ok(Spread::new(true).less_product(solved, corrected))
    }

    pub fn left_out(&self, problem: &Problem) -> Result<LeftOut> {
        ensure!(
            self.settings.may_factorise,
            "leaving points out needs the inverse, which conjugate gradients never form; use exact() or vfe"
        );
        get_or_try(&self.dense, || Dense::new(problem))?.left_out(problem)
    }
}

/// The error of a repeated solve, in terms of the whole one.
fn stalled(error: crate::error::Error, report: &Report) -> crate::error::Error {
    if error.kind == crate::error::Kind::Numerical {
        cg::not_converged(report.iterations, report.residual)
    } else {
        error
    }
}
