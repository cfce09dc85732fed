//! A solve for problems where each column costs a product of its own, and which ends as early as it can.
//!
//! It takes the `least_residual`. That counts with the preconditioner's `scales`, so each kind of label is fitted about as far beyond
//! the preconditioner as any other. With the functions H of a trend, the targets y are solved together with the coefficients:
//!
//! ```text
//! Σ α + H γ = y          Hᵀ α = 0
//! ```
//!
//! H γ may be a thousand times y, so a γ from a rough Σ⁻¹ H would leave the kernel a large error to undo.

use crate::error::Result;
use crate::inference::prior::TrendFit;
use crate::inference::problem::{Problem, Report};
use crate::linalg::iterative::cg::{Operators, not_converged};
use crate::linalg::iterative::least_residual;
use crate::linalg::{self, Buffer, Cholesky, Matrix, Place, add_scaled, mul, orthonormalise};

/// The system for the α with Hᵀ α = 0, of whose residual only that part counts which no H γ explains.
struct BesideTrend<'a> {
    system: &'a dyn Operators,
    scales: &'a [f64],
    /// The places of the trend's functions that are independent on these rows. H has those alone.
    independent: Vec<usize>,
    functions: Matrix,
    /// H with its rows scaled is `orthonormal` times the transpose of this triangle.
    triangle: Cholesky,
    orthonormal: Matrix,
    /// P⁻¹ H
    preconditioned: Matrix,
}

impl<'a> BesideTrend<'a> {
    fn new(system: &'a dyn Operators, scales: &'a [f64], trend: &Matrix) -> Result<Self> {
        let mut scaled = trend.clone();
        scaled.scale_rows(scales);
        let (orthonormal, r, independent) = orthonormalise(&scaled);
        let (triangle, functions) =
            (Cholesky::from_factor(r.select_cols(&independent).transpose()), trend.select_cols(&independent));
        let preconditioned = system.precondition_on_host(&functions)?;
        Ok(Self { system, scales, independent, functions, triangle, orthonormal, preconditioned })
    }

    /// The γ whose H γ is nearest to v.
    fn coefficients(&self, v: &Matrix) -> Result<Matrix> {
        let mut scaled = v.clone();
        scaled.scale_rows(self.scales);
        self.triangle.back(mul(self.orthonormal.t(), scaled.view())?)
    }

    fn less_trend(&self, v: &Matrix) -> Result<Matrix> {
        Ok(v.minus(&mul(self.functions.view(), self.coefficients(v)?.view())?))
    }
}

impl Operators for BesideTrend<'_> {
    fn place(&self) -> Place {
        Place::HOST
    }

    fn apply(&self, v: &Buffer) -> Result<Buffer> {
        self.less_trend(&self.system.apply(v)?.into_matrix()?).map(Buffer::from)
    }

    fn precondition(&self, v: &Buffer) -> Result<Buffer> {
        let (free, h) = (self.system.precondition(v)?.into_matrix()?, self.functions.t());
        let along = linalg::solve(mul(h, self.preconditioned.view())?.view(), mul(h, free.view())?.view())?;
        Ok(free.minus(&mul(self.preconditioned.view(), along.view())?).into())
    }
}

/// A system Σ, and when its solves end.
pub struct ByColumns<'a> {
    pub system: &'a dyn Operators,
    pub scales: &'a [f64],
    pub tolerance: f64,
    pub max_iterations: usize,
}

impl ByColumns<'_> {
    fn norm(&self, v: &Matrix) -> f64 {
        v.data().iter().zip(self.scales).map(|(own, scale)| (own * scale).powi(2)).sum::<f64>().sqrt()
    }

    /// α for one column b, and b − Σ α. Without a `trend`, that is the residual.
    fn solve_column(
        &self,
        b: &Matrix,
        trend: Option<&BesideTrend>,
        guess: Option<Matrix>,
        report: &mut Report,
    ) -> Result<(Matrix, Matrix)> {
        let (system, size) = (trend.map_or(self.system, |own| own as &dyn Operators), self.norm(b));
        let rest_of = |x: &Matrix| self.system.apply_on_host(x).map(|product| b.minus(&product));
        let mut rest = guess.as_ref().map_or_else(|| Ok(b.clone()), rest_of)?;
        let (mut x, mut rounds) = (guess.unwrap_or_else(|| Matrix::zeros(b.rows(), 1)), 0);
        // The recurrence's residual drifts from the true one, so the solve is repeated on the latter.
        loop {
            let residual = trend.map_or_else(|| Ok(rest.clone()), |own| own.less_trend(&rest))?;
            let (length, enough) = (self.norm(&residual), self.tolerance * size);
            if length <= enough {
                report.residual = report.residual.max(length / size);
                return Ok((x, rest));
            } else if rounds == 3 {
                return Err(not_converged(report.iterations, length / size));
            }
            let (step, iterations) =
                least_residual(system, residual.data(), self.scales, enough, self.max_iterations - report.iterations)?;
            (report.iterations, rounds) = (report.iterations + iterations, rounds + 1);
            add_scaled(x.data_mut(), 1.0, &step);
            rest = rest_of(&x)?;
        }
    }

    /// α and γ for the targets. It starts from the `guesses`, which are those of fewer rows.
    pub fn weights(&self, problem: &Problem, guesses: Option<&Matrix>, report: &mut Report) -> Result<[Matrix; 2]> {
        let (y, copies) = (&problem.data.y, problem.copies);
        let functions = y.select_cols(&Vec::from_iter(copies..y.cols()));
        let beside = problem.has_trend().then(|| BesideTrend::new(self.system, self.scales, &functions)).transpose()?;
        let beside = beside.filter(|own| !own.independent.is_empty());
        let (mut alpha, mut coefficients) = (Matrix::zeros(y.rows(), 0), Matrix::zeros(functions.cols(), 0));
        for column in 0..copies {
            let guess = guesses.map(|all| all.select_cols(&[column]));
            let (own, rest) = self.solve_column(&y.select_cols(&[column]), beside.as_ref(), guess, report)?;
            alpha.append_cols(&own);
            coefficients.append_cols(&match &beside {
                Some(beside) => beside.coefficients(&rest)?.padded(functions.cols(), &beside.independent),
                None => Matrix::zeros(functions.cols(), 1),
            });
        }
        Ok([alpha, coefficients])
    }

    /// α after [`TrendFit::combine`], and the fit of the trend.
    pub fn solve(
        &self,
        problem: &Problem,
        guesses: Option<&Matrix>,
        report: &mut Report,
    ) -> Result<(Matrix, TrendFit)> {
        let (y, copies, [alpha, coefficients]) =
            (&problem.data.y, problem.copies, self.weights(problem, guesses, report)?);
        // Σ⁻¹ H gives the uncertainty of the trend, and takes few iterations.
        let mut all = Matrix::zeros(y.rows(), copies);
        for column in copies..y.cols() {
            all.append_cols(&self.solve_column(&y.select_cols(&[column]), None, None, report)?.0);
        }
        let trend = problem.fit_trend(|| {
            let mut products = mul(all.t(), y.view())?;
            products.mirror_lower();
            // Hᵀ Σ⁻¹ y is Hᵀ Σ⁻¹ H γ, so that the fit has the coefficients that were found.
            let with_targets = mul(products.view().get(copies.., copies..), coefficients.view())?;
            products.view_mut().get_mut(copies.., ..copies).copy_from(with_targets.view());
            products.mirror_lower();
            Ok(products)
        })?;
        let mut all = trend.combine(all);
        all.view_mut().get_mut(.., ..copies).copy_from(alpha.view());
        Ok((all, trend))
    }
}
