//! What conjugate gradients need of a covariance matrix.

use crate::backend::Evaluator;
use crate::error::Result;
use crate::inference::problem::{Problem, Query};
use crate::linalg::Matrix;
use crate::linalg::iterative::{Preconditioner, RankRule};

/// The covariance K of a problem's observations, or an approximation of it, without storing it.
pub trait Products: Send + Sync {
    /// K v
    fn multiply(&self, problem: &Problem, v: &Matrix) -> Result<Matrix>;

    /// (K + diag(noise)) v
    fn multiply_with_noise(&self, problem: &Problem, noise: &[f64], v: &Matrix) -> Result<Matrix> {
        let mut product = self.multiply(problem, v)?;
        for j in 0..v.cols() {
            for ((sum, v), noise) in product.col_mut(j).iter_mut().zip(v.col(j)).zip(noise) {
                *sum += v * noise;
            }
        }
        Ok(product)
    }

    /// The kernel whose Gram matrix on the problem's points is K, if there is one. A GPU can then do the whole solve.
    fn as_kernel(&self, problem: &Problem) -> Result<Option<Evaluator>>;

    fn preconditioner(&self, problem: &Problem, noise: &[f64], rank: RankRule) -> Result<Preconditioner>;

    /// Σ u vᵀ ∘ ∂K for each parameter.
    fn contract(&self, problem: &Problem, u: &Matrix, v: &Matrix) -> Result<Vec<f64>>;

    /// K*ᵀ, the covariances of the observations with a query.
    fn cross(&self, problem: &Problem, query: &Query) -> Result<Matrix>;

    /// K* v
    fn cross_times(&self, problem: &Problem, query: &Query, v: &Matrix) -> Result<Matrix>;

    /// The products for a problem on fewer points, if they are those of its own kernel on this process alone.
    fn for_fewer_points(&self) -> Option<Box<dyn Products>> {
        None
    }

    /// The nodes on each axis of its grid, if it has one. A model file keeps them.
    fn grid(&self) -> Option<Vec<usize>>;
}
