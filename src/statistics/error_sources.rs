//! The covariances that the error of a new observation is made of. Each turns with the point.

use crate::error::Result;
use crate::linalg::pivoted::Entries;
use crate::linalg::{Matrix, ROUNDING, eigen, mean, mul};

/// The number of terms that a law weighs.
pub const TERMS: usize = 4;

/// The covariances of some components of one point.
#[derive(Clone)]
pub struct ErrorSources {
    /// The posterior covariance, or for a method with inducing points its part K − Q.
    pub unexplained: Matrix,
    /// The part of the posterior covariance that is due to the inducing values.
    pub of_weights: Matrix,
    /// The model's noise.
    pub noise: Matrix,
    pub prior: Matrix,
    /// The variance that the data set gives for each of the components.
    pub known_noise: f64,
    /// For a sum of points, the sum of the squares of its weights. For one point it is 1.
    pub squared_weights: f64,
    /// A prior variance up to this is rounding error, even if no other component has more.
    pub rounding: f64,
}

impl ErrorSources {
    pub fn len(&self) -> usize {
        self.prior.rows()
    }

    pub fn terms(&self) -> [&Matrix; TERMS] {
        [&self.unexplained, &self.of_weights, &self.noise, &self.prior]
    }

    fn map(&self, change: impl Fn(&Matrix) -> Result<Matrix>) -> Result<Self> {
        Ok(Self {
            unexplained: change(&self.unexplained)?,
            of_weights: change(&self.of_weights)?,
            noise: change(&self.noise)?,
            prior: change(&self.prior)?,
            known_noise: self.known_noise,
            squared_weights: self.squared_weights,
            rounding: self.rounding,
        })
    }

    pub fn select(&self, components: &[usize]) -> Result<Self> {
        self.map(|matrix| matrix.principal(components))
    }

    /// The covariances along the orthonormal columns of `basis`, without the negative variances that rounding leaves.
    pub fn along(&self, basis: &Matrix) -> Result<Self> {
        self.map(|matrix| without_negative_part(&project(matrix, basis)?))
    }

    /// The mean posterior variance of the components. It is invariant.
    pub fn variance(&self) -> f64 {
        (mean(&self.unexplained.diagonal()) + mean(&self.of_weights.diagonal())).max(0.0)
    }

    /// The same with the model's noise. For a sum it is that of weights of the norm 1, so a change of their unit changes nothing.
    pub fn size(&self) -> f64 {
        (self.variance() + mean(&self.noise.diagonal())) / self.squared_weights.max(f64::MIN_POSITIVE)
    }

    /// Orthonormal bases of the directions in which the prior has variance, and of the others. A planar molecule's
    /// dipole has none out of the plane, and forces have none along a translation.
    pub fn directions(&self) -> Result<(Matrix, Matrix)> {
        let (variances, directions) = eigen(self.prior.view())?;
        let least = self.rounding.max(ROUNDING * variances[variances.len() - 1]);
        let (free, forbidden): (Vec<usize>, Vec<usize>) = (0..self.len()).partition(|&k| variances[k] > least);
        Ok((directions.select_cols(&free), directions.select_cols(&forbidden)))
    }
}

/// Bᵀ A B
pub fn project(a: &Matrix, basis: &Matrix) -> Result<Matrix> {
    mul(basis.t(), mul(a.view(), basis.view())?.view())
}

/// A symmetric matrix with its negative eigenvalues set to zero.
pub fn without_negative_part(a: &Matrix) -> Result<Matrix> {
    if a.max_abs() == 0.0 {
        return Ok(a.clone());
    }
    let (values, mut root) = eigen(a.view())?;
    root.scale_cols(&values.iter().map(|value| value.max(0.0).sqrt()).collect::<Vec<_>>());
    mul(root.view(), root.t())
}
