//! The leave-one-out objective Σᵢ log p(yᵢ | the other points) and its gradient (Rasmussen and Williams, Gaussian Processes
//! for Machine Learning, 2006, section 5.4.2, here for points with several rows and for c right-hand sides).
//!
//! With A = Σ⁻¹, α = A y, a point's block Bᵢ of A and its left-out error eᵢ = Bᵢ⁻¹ αᵢ:
//!
//! ```text
//! ∂ objective = Σ G ∘ ∂Σ      G = sym(A e αᵀ) − A D A      D has the blocks ½ (eᵢ eᵢᵀ + c Bᵢ⁻¹)
//! ```
//!
//! With a trend, A lacks the part that its coefficients take. The cost is that of the marginal likelihood's gradient, plus
//! one product of two matrices of the size of A, or a few of the size of the features.

use std::ops::Range;

use crate::backend::Weights;
use crate::error::{Error, Result};
use crate::inference::problem::{HANDFUL, Problem, Score};
use crate::linalg::{
    Buffer, Cholesky, Mapping, Matrix, RowMap, Slice, View, dot, mul, mul_add, mul_add_lower, principal_blocks,
};

/// The objective, with what its gradient needs.
pub struct Terms {
    pub objective: f64,
    /// e
    pub errors: Matrix,
    /// The rows of each point, and its block of D.
    pub weights: Vec<(Range<usize>, Matrix)>,
}

impl Terms {
    /// `alpha` has a column for each copy, and `blocks` are the Bᵢ.
    pub fn new(problem: &Problem, alpha: View, blocks: Vec<Matrix>) -> Result<Self> {
        let (mut errors, mut weights) = (Matrix::zeros(problem.rows(), problem.copies), Vec::new());
        let (mut quadratic, mut log_det) = (0.0, 0.0);
        for (rows, block) in problem.observed().layout().blocks().zip(blocks) {
            let factor = Cholesky::attempt(block)?.ok_or_else(|| {
                Error::numerical("a point cannot be left out: the noise is too small, or the trend needs that point")
            })?;
            let own = Matrix::copy_of(alpha.get(rows.clone(), ..));
            let error = factor.solve(own.clone())?;
            quadratic += dot(error.data(), own.data());
            log_det -= factor.log_det();
            let mut weight = factor.solve(Matrix::identity(rows.len()))?;
            weight.scale(0.5 * problem.copies as f64);
            mul_add(weight.view_mut(), 0.5, error.view(), error.t())?;
            errors.view_mut().get_mut(rows.clone(), ..).copy_from(error.view());
            weights.push((rows, weight));
        }
        Ok(Self { objective: problem.log_density(quadratic, log_det), errors, weights })
    }

    /// a D
    pub fn times_weights(&self, a: Slice) -> Result<Buffer> {
        // Each product would make the host wait for a device, so small blocks go in one sparse map.
        if self.weights.iter().any(|(rows, _)| rows.len() > HANDFUL) {
            let mut product = Buffer::zeros(&a.place(), a.shape().0, a.shape().1)?;
            for (rows, weight) in &self.weights {
                mul_add(product.view_mut().get_mut(.., rows.clone()), 1.0, a.get(.., rows.clone()), weight.view())?;
            }
            return Ok(product);
        }
        let mut entries = Vec::new();
        for (rows, weight) in &self.weights {
            let places = (0..rows.len()).flat_map(|i| (0..rows.len()).map(move |j| (i, j)));
            entries.extend(places.map(|(i, j)| (rows.start + i, rows.start + j, weight[(j, i)])));
        }
        Buffer::mapped(a, Mapping { cols: Some(&RowMap::new(entries)), ..Mapping::ADD }, a.shape())
    }
}

/// The score from the lower triangle of Σ⁻¹. `alpha` has the trend's columns after those of the copies.
pub fn dense(problem: &Problem, mut a: Buffer, alpha: &Matrix) -> Result<Score> {
    let (alpha, of_trend) = alpha.view().split_at_col(problem.copies);
    mul_add_lower(a.view_mut(), -1.0 / problem.copies as f64, of_trend, of_trend.transpose())?;
    a.mirror_lower()?;
    let groups = Vec::from_iter(problem.observed().layout().blocks().map(Vec::from_iter));
    let terms = Terms::new(problem, alpha, principal_blocks(&a, &groups)?)?;
    let (mut g, solved) = (Buffer::zeros(&a.place(), a.rows(), a.rows())?, mul(a.view(), terms.errors.view())?);
    mul_add_lower(g.view_mut(), -1.0, terms.times_weights(a.view())?.view(), a.view())?;
    mul_add_lower(g.view_mut(), 0.5, solved.view(), alpha.transpose())?;
    mul_add_lower(g.view_mut(), 0.5, alpha, solved.t())?;
    let diagonal = g.diagonal()?;
    let mut score = problem.score(terms.objective, |row| diagonal[row], |row, copy| -solved[(row, copy)]);
    score.add_params(&problem.k.contract(problem.observed(), problem.observed(), Weights::Symmetric(g.view()))?);
    Ok(score)
}
