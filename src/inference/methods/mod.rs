//! One file for each method, and the states that they leave.

mod dense;
mod iterative;
mod lattice;
pub mod low_rank;
mod preconditioner;
pub mod rff;
pub mod ski;
pub mod sparse;
pub mod svgp;
mod toeplitz;
mod weights;

pub use dense::Dense;
pub use iterative::{Iterative, Pcg};
use serde::{Deserialize, Serialize};
pub use sparse::Family;
pub use svgp::Svgp;

use super::problem::{Problem, Report, Score};
use super::spread::Spread;
use crate::error::Result;
use crate::linalg::Matrix;

/// What predictions need of a solved problem.
#[derive(Serialize, Deserialize)]
pub enum State {
    Dense(Dense),
    Sparse(sparse::Sparse),
    Features(rff::Fitted),
    Iterative(Box<Iterative>),
}

pub struct Solution {
    pub state: State,
    pub report: Report,
    /// If a gradient was asked for.
    pub score: Option<Score>,
}

/// For each point, what all the others say about it.
pub struct LeftOut {
    pub mean: Matrix,
    pub blocks: Matrix,
}

impl State {
    pub fn mean(&self, problem: &Problem, x: &Matrix) -> Result<Matrix> {
        match self {
            Self::Dense(state) => state.mean(problem, x),
            Self::Sparse(state) => state.mean(problem, x),
            Self::Features(state) => state.mean(problem, x),
            Self::Iterative(state) => state.mean(problem, x),
        }
    }

    pub fn spread(&self, problem: &Problem, x: &Matrix) -> Result<Spread> {
        match self {
            Self::Dense(state) => state.spread(problem, x),
            Self::Sparse(state) => state.spread(problem, x),
            Self::Features(state) => state.spread(problem, x),
            Self::Iterative(state) => state.spread(problem, x),
        }
    }

    /// About how many reals a [`Spread`] holds for each of its columns.
    pub fn depth(&self, problem: &Problem) -> usize {
        match self {
            Self::Dense(_) => problem.rows(),
            Self::Sparse(state) => 2 * state.basis.factor.size(),
            Self::Features(state) => state.size(),
            Self::Iterative(_) => 2 * problem.rows(),
        }
    }

    pub fn left_out(&self, problem: &Problem) -> Result<LeftOut> {
        match self {
            Self::Dense(state) => state.left_out(problem),
            Self::Sparse(state) => state.left_out(problem),
            Self::Features(state) => state.left_out(problem),
            Self::Iterative(state) => state.left_out(problem),
        }
    }
}

impl LeftOut {
    /// With B a point's block of Σ⁻¹ and α = Σ⁻¹ y, its target has the mean y − B⁻¹ α and the covariance B⁻¹.
    fn new(problem: &Problem, mut precisions: Matrix, alpha: &Matrix, noise: &[f64]) -> Result<Self> {
        let b = problem.k.block();
        for rows in crate::linalg::pieces(problem.rows(), b) {
            let inverse = crate::linalg::solve(precisions.view().get(rows.clone(), ..), Matrix::identity(b).view());
            let inverse =
                inverse.map_err(|_| crate::error::Error::numerical("the noise is too small to leave points out"))?;
            precisions.view_mut().get_mut(rows, ..).copy_from(inverse.view());
        }
        let mean = problem.y.minus(&super::spread::blocks_times(&precisions, alpha));
        noise.iter().enumerate().for_each(|(row, noise)| precisions[(row, row % b)] -= noise);
        Ok(Self { mean, blocks: precisions })
    }
}

/// features(x)ᵀ weights, a few thousand rows at a time.
fn weights_times(
    x: &Matrix,
    block: usize,
    weights: &Matrix,
    features: impl Fn(&Matrix) -> Result<Matrix>,
) -> Result<Matrix> {
    let mut product = Matrix::zeros(x.rows() * block, weights.cols());
    for points in crate::linalg::pieces(x.rows(), 2048usize.div_ceil(block)) {
        let rows = product.view_mut().get_mut(points.start * block..points.end * block, ..);
        crate::linalg::mul_add(rows, 1.0, features(&x.row_range(points))?.t(), weights.view())?;
    }
    Ok(product)
}
