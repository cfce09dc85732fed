//! Linear regression on m features: y ~ N(0, Σ) with Σ = VᵀV + Λ, in O(n m²) time.
//! All the low-rank methods share it, and differ in V and Λ.
//!
//! ```text
//! M = I + V Λ⁻¹ Vᵀ      w = M⁻¹ V Λ⁻¹ y      α = Σ⁻¹ y = Λ⁻¹ (y − Vᵀ w)
//! ∂ log p = Σ G ∘ ∂Σ    G = ½ (α αᵀ − c Σ⁻¹)    2 V G = w αᵀ − c M⁻¹ V Λ⁻¹      for c right-hand sides
//! ```

use std::ops::Range;

use super::LeftOut;
use crate::error::Result;
use crate::inference::problem::Problem;
use crate::inference::spread::diagonal_blocks;
use crate::linalg::{self, Cholesky, LeastSquares, Matrix, ViewMut, mul, mul_add, mul_small};

/// Λ
pub enum Noise {
    Diagonal(Vec<f64>),
    /// Consecutive rows, each with the factor of their block.
    Blocks(Vec<(Range<usize>, Cholesky)>),
}

impl Noise {
    /// With Λ = R Rᵀ: a ← a R⁻ᵀ, or a ← a R⁻¹ if `back`.
    fn divide(&self, a: &mut Matrix, back: bool) -> Result<()> {
        let solve: fn(linalg::View, ViewMut) -> Result<()> =
            if back { linalg::solve_transposed } else { linalg::solve_lower };
        match self {
            Self::Diagonal(noise) => a.scale_cols(&noise.iter().map(|v| v.sqrt().recip()).collect::<Vec<_>>()),
            Self::Blocks(blocks) => {
                for (rows, factor) in blocks {
                    solve(factor.l(), a.view_mut().get_mut(.., rows.clone()).transpose_mut())?;
                }
            }
        }
        Ok(())
    }

    fn log_det(&self) -> f64 {
        match self {
            Self::Diagonal(noise) => noise.iter().map(|v| v.ln()).sum(),
            Self::Blocks(blocks) => blocks.iter().map(|(_, factor)| factor.log_det()).sum(),
        }
    }
}

pub struct Regression {
    pub fit: LeastSquares,
    pub objective: f64,
    pub noise: Noise,
    /// V R⁻ᵀ
    scaled: Matrix,
    /// αᵀ
    alpha: Matrix,
}

/// The parts of G that a gradient needs.
pub struct Pull {
    /// 2 V G
    pub features: Matrix,
    /// The blocks of G that Λ has, each with its rows. A diagonal is one column.
    pub blocks: Vec<Matrix>,
    pub trace: f64,
}

impl Regression {
    pub fn new(problem: &Problem, mut v: Matrix, noise: Noise) -> Result<Self> {
        let mut alpha = problem.y.transpose();
        noise.divide(&mut v, false)?;
        noise.divide(&mut alpha, false)?;
        let fit = LeastSquares::new(v.view(), alpha.t())?;
        mul_add(alpha.view_mut(), -1.0, fit.weights.t(), v.view())?;
        let quadratic = alpha.squared_norm() + fit.weights.squared_norm();
        let objective = problem.log_density(quadratic, fit.precision.log_det() + noise.log_det());
        noise.divide(&mut alpha, true)?;
        Ok(Self { fit, objective, noise, scaled: v, alpha })
    }

    /// U with Σ⁻¹ = Λ⁻¹ − UᵀU. It takes the features' memory.
    fn deflation(&mut self) -> Result<Matrix> {
        let mut u = self.fit.precision.whiten(std::mem::take(&mut self.scaled))?;
        self.noise.divide(&mut u, true).map(|()| u)
    }

    pub fn pull(&mut self) -> Result<Pull> {
        let (c, u) = (self.alpha.rows() as f64, self.deflation()?);
        let blocks = match &self.noise {
            Noise::Diagonal(noise) => {
                let (fit, lost) = (self.alpha.column_squares(), u.column_squares());
                vec![Matrix::from_fn(noise.len(), 1, |i, _| 0.5 * (fit[i] - c * (noise[i].recip() - lost[i])))]
            }
            Noise::Blocks(blocks) => {
                let block = |(rows, factor): &(Range<usize>, Cholesky)| {
                    let (alpha, u) = (self.alpha.view().get(.., rows.clone()), u.view().get(.., rows.clone()));
                    let mut g = mul_small(alpha.transpose(), alpha);
                    g.add_scaled(-c, &factor.solve(Matrix::identity(rows.len()))?.minus(&mul(u.transpose(), u)?));
                    Ok(g.map(|v| 0.5 * v))
                };
                blocks.iter().map(block).collect::<Result<_>>()?
            }
        };
        let trace = blocks.iter().flat_map(|g| if g.cols() == 1 { g.data().to_vec() } else { g.diagonal() }).sum();
        let mut features = self.fit.precision.back(u)?;
        features.scale(-c);
        mul_add(features.view_mut(), 1.0, self.fit.weights.view(), self.alpha.view())?;
        Ok(Pull { features, blocks, trace })
    }

    /// For a Λ whose blocks are no larger than a point's. `noise` is subtracted from the covariances.
    pub fn left_out(mut self, problem: &Problem, noise: &[f64]) -> Result<LeftOut> {
        let (b, u) = (problem.k.block(), self.deflation()?);
        let mut precisions = diagonal_blocks(&u, &u, b).map(|v| -v);
        // Dividing each point's identity by Λ gives its block of Λ⁻¹.
        let mut inverse = Matrix::from_fn(b, problem.rows(), |j, row| f64::from(row % b == j));
        self.noise.divide(&mut inverse, false)?;
        self.noise.divide(&mut inverse, true)?;
        precisions.add_scaled(1.0, &inverse.transpose());
        LeftOut::new(problem, precisions, &self.alpha.transpose(), noise)
    }
}
