//! The system Σ α = y with its preconditioner P, and the objective that its solve estimates.
//!
//! ```text
//! log det Σ ≈ log det P + Lanczos quadrature on probes z with covariance P
//! tr Σ⁻¹ ∂Σ ≈ mean of (Σ⁻¹ z)ᵀ ∂Σ (P⁻¹ z)
//! ```

use super::by_columns::ByColumns;
use super::options::CgOptions;
use super::products::Sigma;
use crate::error::{Kind, Result, ensure};
use crate::inference::prior::TrendFit;
use crate::inference::problem::{Report, Score};
use crate::linalg::iterative::cg::{self, Iterate, Operators};
use crate::linalg::iterative::{Preconditioner, Restriction};
use crate::linalg::{Buffer, Matrix, Place, dot, max_abs, mean, mul};

/// A probe is done when its error bound has fallen by this factor.
const PROBE_REDUCTION: f64 = 1e-7;

pub struct System<'a> {
    pub sigma: Sigma<'a>,
    pub preconditioner: &'a Preconditioner,
    /// The rows that Σ has among the preconditioner's, if that was built for a larger problem.
    pub restriction: Option<Restriction>,
    pub options: CgOptions,
}

impl Operators for System<'_> {
    fn place(&self) -> Place {
        self.preconditioner.place()
    }

    fn apply(&self, v: &Buffer) -> Result<Buffer> {
        self.sigma.times(v)
    }

    fn precondition(&self, v: &Buffer) -> Result<Buffer> {
        match &self.restriction {
            Some(restriction) => self.preconditioner.apply_restricted(restriction, v),
            None => self.preconditioner.apply(v),
        }
    }
}

impl System<'_> {
    /// b − Σ x
    fn residual(&self, b: &Matrix, x: &Matrix) -> Result<Matrix> {
        Ok(b.minus(&self.apply(&Buffer::at(&self.place(), x.clone())?)?.into_matrix()?))
    }

    /// With the residual added, the error of yᵀ α is quadratic in it.
    fn fit_trend(&self, alpha: &Matrix) -> Result<TrendFit> {
        let y = &self.sigma.problem.data.y;
        self.sigma.problem.fit_trend(|| {
            let mut corrected = self.residual(y, alpha)?;
            corrected.add_scaled(1.0, y);
            mul(alpha.t(), corrected.view())
        })
    }

    pub fn by_columns(&self) -> ByColumns<'_> {
        let CgOptions { tolerance, max_iterations, .. } = self.options;
        let scales = self.restriction.as_ref().map_or(&self.preconditioner.scales, |own| &own.scales);
        ByColumns { system: self, scales, tolerance, max_iterations }
    }

    /// α after [`TrendFit::combine`], and the fit of the trend.
    pub fn weights_and_trend(&self, guesses: Option<&Matrix>, report: &mut Report) -> Result<(Matrix, TrendFit)> {
        if self.options.inducing.is_some() {
            return self.by_columns().solve(self.sigma.problem, guesses, report);
        }
        let alpha = self.solve_targets(report)?;
        let trend = self.fit_trend(&alpha)?;
        Ok((trend.combine(alpha), trend))
    }

    /// α = Σ⁻¹ y. The recurrence's residual drifts from the true one, so the solve is repeated on the latter.
    fn solve_targets(&self, report: &mut Report) -> Result<Matrix> {
        let (y, CgOptions { tolerance, max_iterations, .. }) = (&self.sigma.problem.data.y, self.options);
        let (mut alpha, mut residual, norms) = (Matrix::zeros(y.rows(), y.cols()), y.clone(), y.column_squares());
        let relative = |r: &Matrix| -> Vec<f64> {
            r.column_squares().iter().zip(&norms).map(|(r, y)| if *r == 0.0 { 0.0 } else { (r / y).sqrt() }).collect()
        };
        for _ in 0..3 {
            let before = relative(&residual);
            let done = |state: &Iterate| state.residual * before[state.column] <= tolerance;
            let step = match cg::solve(self, &residual, max_iterations - report.iterations, &done) {
                // A repeated solve fails on rounding error, and its own residual would mislead.
                Err(error) if error.kind == Kind::Numerical && report.iterations > 0 => break,
                step => step?,
            };
            alpha.add_scaled(1.0, &step.x);
            residual = self.residual(y, &alpha)?;
            report.iterations += step.iterations;
            report.residual = max_abs(&relative(&residual));
            if report.residual <= tolerance {
                return Ok(alpha);
            }
        }
        Err(cg::not_converged(report.iterations, report.residual))
    }

    /// α and the estimated objective, from one solve for the targets and the probes together.
    pub fn estimate(&self) -> Result<(Matrix, TrendFit, Score)> {
        let (problem, count) = (self.sigma.problem, self.options.probes);
        problem.require_likelihood(if self.sigma.products.grid().is_some() { "ski" } else { "pcg" })?;
        ensure!(count >= 2, "`probes` must be at least 2");
        let (targets, probes) = (problem.data.y.cols(), self.preconditioner.probes(count, self.options.seed)?);
        let mut b = problem.data.y.clone();
        b.append_cols(&probes);
        let done = |state: &Iterate| {
            if state.column < targets {
                state.residual <= self.options.tolerance
            } else {
                state.error_bound <= PROBE_REDUCTION * state.energy
            }
        };
        let solved = cg::solve(self, &b, self.options.max_iterations, &done)?;
        let alpha = Matrix::copy_of(solved.x.view().get(.., ..targets));
        let trend = self.fit_trend(&alpha)?;
        let (alpha, y) = (trend.combine(alpha), trend.combine(problem.data.y.clone()));

        let logs =
            (targets..targets + count).map(|column| solved.log_quadrature(column)).collect::<Result<Vec<_>>>()?;
        let variance = logs.iter().map(|log| (log - mean(&logs)).powi(2)).sum::<f64>() / (count * (count - 1)) as f64;
        let log_det = self.preconditioner.log_det() + mean(&logs);
        let objective = problem.log_density(dot(alpha.data(), y.data()), log_det) + trend.offset;

        // The gradient is Σ u vᵀ ∘ ∂Σ.
        let half_copies = 0.5 * problem.copies as f64;
        let (mut u, mut v) = (alpha.clone(), alpha.map(|entry| 0.5 * entry));
        u.append_cols(&Matrix::copy_of(solved.x.view().get(.., targets..)));
        v.append_cols(&self.precondition_on_host(&probes)?.map(|entry| -half_copies / count as f64 * entry));
        let by_noise = |row| (0..u.cols()).map(|j| u[(row, j)] * v[(row, j)]).sum();
        let mut score = problem.score(objective, by_noise, |row, copy| -alpha[(row, copy)]);
        score.standard_error = half_copies * variance.sqrt();
        score.add_params(&self.sigma.products.contract(problem, &u, &v)?);
        Ok((alpha, trend, score))
    }
}
