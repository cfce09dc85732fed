//! What the methods with inducing points z share.
//!
//! The inducing values are those of the field itself at z, whatever is observed. With K(z, z) = L Lᵀ,
//! the features of any observations are V = L⁻¹ K(z, observations).

use std::sync::Arc;

use super::regression::features_times;
use crate::backend::Weights;
use crate::error::Result;
use crate::inference::covariance::PosteriorCovariance;
use crate::inference::format::records;
use crate::inference::problem::{Need, Problem, Query, Score};
use crate::linalg::{Cholesky, LeastSquares, Matrix, mean};
use crate::observation::{Field, Functionals};
use crate::select::{INDUCING_JITTER, inducing_factor};

/// The inducing values and the factor L of their covariance.
#[derive(Clone)]
pub struct Basis {
    pub z: Arc<Matrix>,
    /// The rows of K(z, ·) that are used, if not all are. Such a basis has no jitter.
    pub rows: Option<Vec<usize>>,
    pub factor: Cholesky,
}

impl Basis {
    pub fn new(problem: &Problem) -> Result<Self> {
        let z = problem.inducing.clone();
        Ok(Self { factor: inducing_factor(problem.k.kernel(), &z)?.of_first(problem.team)?, z, rows: None })
    }

    /// V
    pub fn features(&self, k: &Field, at: &Functionals) -> Result<Matrix> {
        let cross = k.gram(&Functionals::values(self.z.clone(), k.outputs()), at)?;
        self.factor.whiten(if let Some(rows) = &self.rows { cross.select_rows(rows) } else { cross })
    }

    /// L⁻ᵀ a, with a row for each row of K(z, ·).
    fn unwhitened(&self, k: &Field, a: Matrix) -> Result<Matrix> {
        let a = self.factor.back(a)?;
        let Some(rows) = &self.rows else { return Ok(a) };
        let mut all = Matrix::zeros(self.z.rows() * k.outputs(), a.cols());
        for (own, &row) in rows.iter().enumerate() {
            all.view_mut().row_mut(row).copy_from(a.view().row(own));
        }
        Ok(all)
    }

    /// Adds the gradient of Σ (L⁻ᵀ `cross`) ∘ K(z, x) + Σ (L⁻ᵀ `own` L⁻¹) ∘ K(z, z) to `score`.
    pub fn add_gradient(
        &self,
        problem: &Problem,
        cross: Matrix,
        own: Matrix,
        need: Need,
        score: &mut Score,
    ) -> Result<()> {
        let (k, z) = (&problem.k, problem.values_at(&self.z));
        let cross = self.unwhitened(k, cross)?;
        let mut own = self.unwhitened(k, self.unwhitened(k, own.symmetrised())?.transpose())?.symmetrised();
        if self.rows.is_none() {
            // The jitter is a share of the mean diagonal of K(z, z), so it has a gradient too.
            let share = INDUCING_JITTER * mean(&own.diagonal());
            own.add_diagonal(|_| share);
        }
        score.add_params(&k.contract(&z, problem.observed(), Weights::Dense(cross.view()))?);
        score.add_params(&k.contract(&z, &z, Weights::Symmetric(own.view()))?);
        if need == Need::InducingGradient {
            let mut by_points = k.contract_points(&z, problem.observed(), cross.view())?;
            by_points.add_scaled(2.0, &k.contract_points(&z, &z, own.view())?);
            score.inducing = Some(by_points);
        }
        Ok(())
    }
}

/// The diagonal of K − VᵀV: the prior variance that the inducing values leave unexplained.
pub fn unexplained(problem: &Problem, v: &Matrix) -> Result<Vec<f64>> {
    let priors = problem.k.variances(problem.observed())?;
    Ok(priors.into_iter().zip(v.column_squares()).map(|(k, q)| (k - q).max(0.0)).collect())
}

pub struct InducingPosterior {
    pub basis: Basis,
    /// The posterior of L⁻¹ times the inducing values.
    pub fit: LeastSquares,
}

impl InducingPosterior {
    /// Vᵀ w. The shorter K(x, z) L⁻ᵀ w would lose digits where L is nearly singular.
    pub fn mean(&self, query: &Query) -> Result<Matrix> {
        features_times(&query.at, &self.fit.weights, |at| self.basis.features(&query.k, at))
    }

    /// Vᵀ M⁻¹ V, and with `has_residual` also K − VᵀV.
    pub fn covariance(&self, query: &Query, has_residual: bool) -> Result<PosteriorCovariance> {
        let v = self.basis.features(&query.k, &query.at)?;
        let of_weights = self.fit.precision.whiten(v.clone())?;
        if !has_residual {
            return Ok(PosteriorCovariance::zero().plus_square(of_weights));
        }
        Ok(PosteriorCovariance::prior().minus_square(v).then_weights().plus_square(of_weights))
    }

    pub fn reals_per_row(&self) -> usize {
        2 * self.basis.factor.size()
    }

    pub fn record(&self, family: Option<records::Family>) -> records::Solver {
        let Basis { z, rows, factor } = &self.basis;
        let basis = records::Basis { z: (&**z).into(), rows: rows.clone(), factor: factor.into() };
        records::Solver::Sparse { basis, fit: (&self.fit).into(), family }
    }

    pub fn restore(records::Basis { z, rows, factor }: records::Basis, fit: records::LeastSquares) -> Result<Self> {
        Ok(Self { basis: Basis { z: Arc::new(z.try_into()?), rows, factor: factor.try_into()? }, fit: fit.try_into()? })
    }
}
