//! The posterior mean and variance at a problem's own rows, with its trend. The problem must have one copy.

use crate::error::Result;
use crate::inference::methods::method::Solution;
use crate::inference::methods::sparse::{Basis, Sparse, SparseSolver, fit_features, place_for, unexplained};
use crate::inference::prior::TrendFit;
use crate::inference::problem::{BLOCK_ROWS, Need, Problem, Query};
use crate::linalg::{Buffer, Matrix, add_scaled, mul};

pub struct Marginals {
    pub means: Vec<f64>,
    /// They are empty unless they were asked for.
    pub variances: Vec<f64>,
}

impl Marginals {
    pub fn of(problem: &Problem, Solution { solver, trend, .. }: &Solution, with_variances: bool) -> Result<Self> {
        let (units, mut variances) =
            (Query { at: problem.observed().by_unit(), columns: None, ..problem.query() }, Vec::new());
        for points in units.at.layout().runs(BLOCK_ROWS).into_iter().filter(|_| with_variances) {
            let some = units.select(points);
            let blocks = solver.covariance(problem, &some)?.blocks(&some)?;
            variances.extend((0..blocks.rows()).map(|row| blocks[(row, some.at.layout().within(row))]));
        }
        Ok(Self::with_trend(problem, trend, &solver.mean(problem, &units)?, variances))
    }

    /// `fitted` is the kernel's share of each right-hand side, and `variances` are those without the trend.
    fn with_trend(problem: &Problem, trend: &TrendFit, fitted: &Matrix, mut variances: Vec<f64>) -> Self {
        // The targets less their residuals would lose digits where the noise is large, so the trend is added to the kernel's share.
        let (mut functions, mut means) = (problem.data.y.clone(), fitted.col(0).to_vec());
        functions.col_mut(0).fill(0.0);
        let functions = trend.combine(functions);
        add_scaled(&mut means, -1.0, functions.col(0));
        for (row, (variance, noise)) in variances.iter_mut().zip(&problem.data.noise).enumerate() {
            *variance += (1..functions.cols()).map(|k| (functions[(row, k)] - fitted[(row, k)]).powi(2)).sum::<f64>();
            // Rounding may leave nothing of it.
            *variance = variance.max(1e-10 * noise.min(problem.variance));
        }
        Self { means, variances }
    }
}

/// The features V of `vfe`, for solves that differ only in their targets and their noise.
pub struct KeptFeatures {
    basis: Basis,
    v: Buffer,
    lost: Vec<f64>,
}

impl KeptFeatures {
    /// It is `None` if `vfe` itself would not hold all features at once.
    pub fn new(problem: &Problem) -> Result<Option<Self>> {
        let m = problem.inducing.rows() * problem.k.outputs();
        if Sparse::Vfe.runs(&place_for(problem, m)?, problem, m, Need::Gradient)?.len() > 1 {
            return Ok(None);
        }
        let basis = Basis::new(problem)?;
        let v = basis.features(&problem.k, problem.observed())?;
        Ok(Some(Self { lost: unexplained(problem, &v)?, basis, v }))
    }

    pub fn solve(&self, problem: &Problem) -> Result<(Solution, Marginals)> {
        let fit = fit_features(Sparse::Vfe, problem, self.basis.clone(), self.v.copy()?, Need::Nothing)?;
        let (weights, mut variances) = (&fit.regression.fit, self.lost.clone());
        add_scaled(&mut variances, 1.0, &weights.precision.whiten(self.v.copy()?)?.column_squares()?);
        let marginals =
            Marginals::with_trend(problem, &fit.regression.trend, &mul(self.v.t(), weights.weights.view())?, variances);
        Ok((SparseSolver::solution(Sparse::Vfe, fit, Vec::new())?, marginals))
    }
}
