//! What conjugate gradients need of a covariance matrix.

use crate::backend::{Evaluator, HeldPoints};
use crate::error::Result;
use crate::inference::problem::{Problem, Query};
use crate::linalg::iterative::{Preconditioner, RankRule};
use crate::linalg::{Buffer, Matrix, Place, add_entrywise};

/// The covariance K of a problem's observations, or an approximation of it, without storing it.
pub trait Products: Send + Sync {
    /// K v
    fn multiply(&self, problem: &Problem, v: &Matrix) -> Result<Matrix>;

    /// The kernel whose Gram matrix on the problem's points is K, if there is one. Its products can then stay on a GPU.
    fn as_kernel(&self, problem: &Problem) -> Result<Option<Evaluator>>;

    fn preconditioner(&self, problem: &Problem, noise: &[f64], rank: RankRule) -> Result<Preconditioner>;

    /// Σ u vᵀ ∘ ∂K for each parameter.
    fn contract(&self, problem: &Problem, u: &Matrix, v: &Matrix) -> Result<Vec<f64>>;

    /// K*ᵀ, the covariances of the observations with a query.
    fn cross(&self, place: &Place, problem: &Problem, query: &Query) -> Result<Buffer>;

    /// K* v
    fn cross_times(&self, problem: &Problem, query: &Query, v: &Matrix) -> Result<Matrix>;

    /// The products for a problem on fewer points, if they are those of its own kernel on this process alone.
    fn for_fewer_points(&self) -> Option<Box<dyn Products>> {
        None
    }

    /// The nodes on each axis of its grid, if it has one. A model file keeps them.
    fn grid(&self) -> Option<Vec<usize>>;
}

/// Σ = K + diag(noise), for products with vectors at one place.
pub struct Sigma<'a> {
    pub problem: &'a Problem,
    pub products: &'a dyn Products,
    noise: Buffer,
    held: Option<HeldPoints>,
}

impl<'a> Sigma<'a> {
    pub fn new(place: &Place, problem: &'a Problem, products: &'a dyn Products, noise: &[f64]) -> Result<Self> {
        let kernel = if place.is_host() { None } else { products.as_kernel(problem)? };
        let held = kernel.map(|k| HeldPoints::new(k, problem.observed().x())).transpose()?;
        Ok(Self {
            problem,
            products,
            noise: Buffer::at(place, Matrix::from_columns(noise.len(), 1, noise.into()))?,
            held,
        })
    }

    /// Σ v, at the place of v.
    pub fn times(&self, v: &Buffer) -> Result<Buffer> {
        let mut product = match (self.held.as_ref().map(|held| held.multiply(v)).transpose()?.flatten(), v) {
            (Some(product), _) => product,
            (None, Buffer::Host(v)) => self.products.multiply(self.problem, v)?.into(),
            (None, _) => Buffer::at(&v.place(), self.products.multiply(self.problem, &v.view().fetch()?)?)?,
        };
        add_entrywise(product.view_mut(), v.view(), self.noise.view()).map(|()| product)
    }
}
