//! Linear regression on m features: y ~ N(0, Σ) with Σ = VᵀV + Λ, in O(n m²) time.
//! All the low-rank methods share it, and differ in V and Λ.
//!
//! ```text
//! M = I + V Λ⁻¹ Vᵀ      w = M⁻¹ V Λ⁻¹ y      α = Σ⁻¹ y = Λ⁻¹ (y − Vᵀ w)
//! ∂ log p = Σ G ∘ ∂Σ    G = ½ (α αᵀ − c Σ⁻¹)    2 V G = w αᵀ − c M⁻¹ V Λ⁻¹      for c right-hand sides
//! ```

use std::ops::Range;

use super::left_out_score::Terms;
use crate::error::Result;
use crate::inference::precision::Precision;
use crate::inference::problem::{Objective, Problem};
use crate::inference::trend::TrendFit;
use crate::linalg::{self, Cholesky, LeastSquares, Matrix, ViewMut, mul, mul_add, mul_small, pieces};
use crate::observation::{Functionals, Layout};
use crate::runtime::memory;

/// Λ
pub enum Noise {
    Diagonal(Vec<f64>),
    /// Runs of rows, each with the factor of its block.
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

    /// The most jitter that one of its blocks needed.
    pub fn jitter(&self) -> f64 {
        match self {
            Self::Diagonal(_) => 0.0,
            Self::Blocks(blocks) => blocks.iter().map(|(_, factor)| factor.jitter()).fold(0.0, f64::max),
        }
    }
}

pub struct Regression {
    pub fit: LeastSquares,
    pub trend: TrendFit,
    pub objective: f64,
    noise: Noise,
    /// V R⁻ᵀ
    scaled: Matrix,
    /// αᵀ
    alpha: Matrix,
}

/// The problem's objective, with its derivatives by V and by Λ.
pub struct Gradient {
    pub objective: f64,
    /// 2 V G
    pub by_features: Matrix,
    /// The diagonal of G.
    pub by_noise: Vec<f64>,
    /// The blocks of G that Λ has. There are none if Λ is diagonal.
    pub by_blocks: Vec<Matrix>,
}

/// Refuses a regression on `m` features that does not fit in memory.
pub fn require_features(problem: &Problem, m: usize, with_gradient: bool, name: &str) -> Result<()> {
    let (m, matrices) = (m as f64, if with_gradient { 2.0 } else { 1.0 });
    let what = format!("{name} with {m} basis functions on {} points", problem.points());
    memory::require(
        matrices * m * problem.rows() as f64 + 6.0 * m * m,
        &what,
        "use fewer, or svgp, which takes the data in batches",
    )
}

/// Vᵀ `weights`, with the features V of a few thousand rows at a time.
pub fn features_times(
    at: &Functionals,
    weights: &Matrix,
    features: impl Fn(&Functionals) -> Result<Matrix>,
) -> Result<Matrix> {
    let mut product = Matrix::zeros(at.rows(), weights.cols());
    for points in pieces(at.points(), 2048usize.div_ceil(at.layout().widest())) {
        let rows = product.view_mut().get_mut(at.layout().span(points.clone()), ..);
        mul_add(rows, 1.0, features(&at.select(&points.collect::<Vec<_>>()))?.t(), weights.view())?;
    }
    Ok(product)
}

impl Regression {
    pub fn new(problem: &Problem, mut v: Matrix, noise: Noise) -> Result<Self> {
        let mut alpha = problem.data.y.transpose();
        noise.divide(&mut v, false)?;
        noise.divide(&mut alpha, false)?;
        let LeastSquares { precision, weights } = LeastSquares::shared(v.view(), alpha.t(), problem.team)?;
        mul_add(alpha.view_mut(), -1.0, weights.t(), v.view())?;
        let trend = problem.fit_trend(|| {
            let mut products = mul(alpha.view(), alpha.t())?;
            problem.team.sum(products.data_mut())?;
            mul_add(products.view_mut(), 1.0, weights.t(), weights.view())?;
            Ok(products)
        })?;
        let (weights, mut alpha) = (trend.combine(weights), trend.combine_rows(alpha));
        // Of a team, only the first member counts the terms that do not belong to any row.
        let once = f64::from(problem.team.is_first());
        let quadratic = alpha.squared_norm() + once * weights.squared_norm();
        let density = problem.log_density(quadratic, once * precision.log_det() + noise.log_det());
        let objective = problem.team.total(density)? + trend.offset;
        noise.divide(&mut alpha, true)?;
        Ok(Self { fit: LeastSquares { precision, weights }, trend, objective, noise, scaled: v, alpha })
    }

    /// U with Σ⁻¹ = Λ⁻¹ − UᵀU. It takes over the memory of the features, so it can be asked for once.
    fn inverse_correction(&mut self) -> Result<Matrix> {
        let mut u = self.fit.precision.whiten(std::mem::take(&mut self.scaled))?;
        self.noise.divide(&mut u, true)?;
        Ok(u)
    }

    pub fn gradient(&mut self, problem: &Problem) -> Result<Gradient> {
        if problem.objective == Objective::LeaveOneOut {
            return self.left_out_gradient(problem);
        }
        let (c, u) = (problem.copies as f64, self.inverse_correction()?);
        let (mut by_noise, mut by_blocks) = (Vec::new(), Vec::new());
        match &self.noise {
            Noise::Diagonal(noise) => {
                let (fit, lost) = (self.alpha.column_squares(), u.column_squares());
                by_noise.extend((0..noise.len()).map(|i| 0.5 * (fit[i] - c * (noise[i].recip() - lost[i]))));
            }
            Noise::Blocks(blocks) => {
                for (rows, factor) in blocks {
                    let (alpha, u) = (self.alpha.view().get(.., rows.clone()), u.view().get(.., rows.clone()));
                    let mut g = mul_small(alpha.transpose(), alpha);
                    g.add_scaled(-c, &factor.solve(Matrix::identity(rows.len()))?.minus(&mul(u.transpose(), u)?));
                    g.scale(0.5);
                    by_noise.extend(g.diagonal());
                    by_blocks.push(g);
                }
            }
        }
        let mut by_features = self.fit.precision.back(u)?;
        by_features.scale(-c);
        mul_add(by_features.view_mut(), 1.0, self.fit.weights.view(), self.alpha.view())?;
        Ok(Gradient { objective: self.objective, by_features, by_noise, by_blocks })
    }

    /// Each point's block of Λ⁻¹, side by side. The blocks of Λ must be no larger than a point's.
    fn inverse_noise(&self, layout: &Layout) -> Result<Matrix> {
        let mut inverse = layout.diagonal(|_| 1.0).transpose();
        self.noise.divide(&mut inverse, false)?;
        self.noise.divide(&mut inverse, true)?;
        Ok(inverse)
    }

    /// The formulas of `left_out_score`, with A = Λ⁻¹ − UᵀU, V α = w and V A = M⁻¹ V Λ⁻¹. A trend adds rows to U.
    fn left_out_gradient(&mut self, problem: &Problem) -> Result<Gradient> {
        let (c, u, inverse) =
            (problem.copies, self.inverse_correction()?, self.inverse_noise(problem.observed().layout())?);
        memory::require(4.0 * u.data().len() as f64, "the leave-one-out objective", "learn on a `subset`")?;
        let ((alpha, trend_alpha), (w, trend_w)) =
            (self.alpha.view().split_at_row(c), self.fit.weights.view().split_at_col(c));
        let of_trend = Matrix::copy_of(trend_alpha).map(|entry| entry / (c as f64).sqrt());
        let (mut va, u) = (self.fit.precision.back(u.clone())?, Matrix::stack(&[u.view(), of_trend.view()]));
        mul_add(va.view_mut(), -1.0 / c as f64, trend_w, trend_alpha)?;
        let correction = |rows: Range<usize>| mul(u.t().get(rows.clone(), ..), u.view().get(.., rows));
        let block = |rows: Range<usize>| {
            Ok(Matrix::copy_of(inverse.view().get(..rows.len(), rows.clone())).minus(&correction(rows)?))
        };
        let terms = Terms::new(problem, alpha.transpose(), block)?;
        let times_a = |a: &Matrix| -> Result<Matrix> {
            let mut product = a.clone();
            self.noise.divide(&mut product, false)?;
            self.noise.divide(&mut product, true)?;
            mul_add(product.view_mut(), -1.0, mul(a.view(), u.t())?.view(), u.view())?;
            Ok(product)
        };

        let solved = times_a(&terms.errors.transpose())?;
        let mut by_features = times_a(&terms.times_weights(&va)?)?;
        by_features.scale(-2.0);
        mul_add(by_features.view_mut(), 1.0, mul(va.view(), terms.errors.view())?.view(), alpha)?;
        mul_add(by_features.view_mut(), 1.0, w, solved.view())?;

        // A point's block of A D A is B D B for itself, and Uᵀ (U D Uᵀ) U without its own share for all the others.
        let spread = mul(mul(terms.times_weights(&u)?.view(), u.t())?.view(), u.view())?;
        let (mut by_noise, mut by_blocks) = (Vec::new(), Vec::new());
        for (rows, weight) in &terms.weights {
            let mut g = mul(solved.t().get(rows.clone(), ..), alpha.get(.., rows.clone()))?.symmetrised();
            mul_add(g.view_mut(), -1.0, u.t().get(rows.clone(), ..), spread.view().get(.., rows.clone()))?;
            for (sign, outer) in [(-1.0, block(rows.clone())?), (1.0, correction(rows.clone())?)] {
                mul_add(g.view_mut(), sign, outer.view(), mul(weight.view(), outer.view())?.view())?;
            }
            by_noise.extend(g.diagonal());
            if let Noise::Blocks(_) = self.noise {
                by_blocks.push(g);
            }
        }
        Ok(Gradient { objective: terms.objective, by_features, by_noise, by_blocks })
    }

    /// The blocks of Λ must be no larger than a point's. `noise` is what the rows have without them.
    pub fn precision(mut self, problem: &Problem, noise: Vec<f64>) -> Result<Precision> {
        let (layout, u) = (problem.observed().layout().clone(), self.inverse_correction()?);
        let inverse = self.inverse_noise(&layout)?;
        let block = move |rows: Range<usize>| {
            let mut block = Matrix::zeros(rows.len(), rows.len());
            for row in rows.clone() {
                let own = layout.of(layout.point_of(row));
                let place = own.start - rows.start..own.end - rows.start;
                block.col_mut(row - rows.start)[place].copy_from_slice(&inverse.col(row)[..own.len()]);
            }
            let u = u.view().get(.., rows);
            mul_add(block.view_mut(), -1.0, u.transpose(), u)?;
            Ok(block)
        };
        Ok(Precision { block: Box::new(block), alpha: self.alpha.transpose(), noise, unexplained: None })
    }
}
