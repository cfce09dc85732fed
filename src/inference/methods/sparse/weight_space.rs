//! Linear regression on m features: y ~ N(0, Σ) with Σ = VᵀV + Λ, in O(n m²) time.
//! All the low-rank methods share it, and differ in V and Λ. The rows may come in blocks, and memory is then O(m²).
//!
//! ```text
//! M = I + V Λ⁻¹ Vᵀ      w = M⁻¹ V Λ⁻¹ y      α = Σ⁻¹ y = Λ⁻¹ (y − Vᵀ w)
//! ∂ log p = Σ G ∘ ∂Σ    G = ½ (α αᵀ − c Σ⁻¹)    2 V G = w αᵀ − c M⁻¹ V Λ⁻¹      for c right-hand sides
//! ```

use std::ops::Range;

use crate::error::Result;
use crate::inference::methods::left_out_score::Terms;
use crate::inference::methods::precision::Precision;
use crate::inference::prior::TrendFit;
use crate::inference::problem::{BLOCK_ROWS, DENSE_ROWS, Objective, Problem};
use crate::linalg::{
    Buffer, Cholesky, LeastSquares, Matrix, Place, RowSums, Slice, SliceMut, SolvedSums, add_scaled, gram_blocks, mul,
    mul_add, mul_small, multiply_entries, pieces, solve_triangle,
};
use crate::observation::{Functionals, Layout};
use crate::runtime::memory;

/// The noise Λ of a regression.
pub enum TrainingNoise {
    Diagonal(Vec<f64>),
    /// Runs of rows, each with the factor of its block.
    Blocks(Vec<(Range<usize>, Cholesky)>),
}

impl TrainingNoise {
    /// Each point's block of Λ⁻¹, side by side. The blocks of Λ must be no larger than a point's.
    fn inverse_blocks(&self, layout: &Layout) -> Result<Matrix> {
        let mut inverse = layout.diagonal(|_| 1.0).transpose();
        self.divide(inverse.view_mut(), false)?;
        self.divide(inverse.view_mut(), true)?;
        Ok(inverse)
    }

    /// With Λ = R Rᵀ: a ← a R⁻ᵀ, or a ← a R⁻¹ if `back`.
    fn divide<'a>(&self, a: impl Into<SliceMut<'a>>, back: bool) -> Result<()> {
        let mut by_rows = a.into().transpose_mut();
        match self {
            Self::Diagonal(noise) => {
                let factors = Vec::from_iter(noise.iter().map(|v| v.sqrt().recip()));
                multiply_entries(by_rows.transpose_mut(), Slice::column(&factors).transpose())
            }
            Self::Blocks(blocks) => blocks.iter().try_for_each(|(rows, factor)| {
                solve_triangle(factor.l(), by_rows.rb_mut().get_mut(rows.clone(), ..), back)
            }),
        }
    }

    fn log_det(&self) -> f64 {
        match self {
            Self::Diagonal(noise) => noise.iter().map(|v| v.ln()).sum(),
            Self::Blocks(blocks) => blocks.iter().map(|(_, factor)| factor.log_det()).sum(),
        }
    }

    /// The most jitter that one of its blocks needed.
    fn jitter(&self) -> f64 {
        match self {
            Self::Diagonal(_) => 0.0,
            Self::Blocks(blocks) => blocks.iter().map(|(_, factor)| factor.jitter()).fold(0.0, f64::max),
        }
    }
}

pub struct Regression {
    /// Its weights are those of the recombined right-hand sides.
    pub fit: LeastSquares,
    pub trend: TrendFit,
    pub objective: f64,
    /// yᵀ Σ⁻¹ y for the first of them.
    pub misfit: f64,
}

/// The rows of some points, divided by the root of their noise.
pub struct Block {
    noise: TrainingNoise,
    /// V R⁻ᵀ
    features: Buffer,
    /// yᵀ R⁻ᵀ
    targets: Matrix,
}

/// The problem's objective, with its derivatives by V and by Λ.
pub struct Gradient {
    pub objective: f64,
    /// 2 V G
    pub by_features: Buffer,
    /// The diagonal of G.
    pub by_noise: Vec<f64>,
    /// The blocks of G that Λ has. There are none if Λ is diagonal.
    pub by_blocks: Vec<Matrix>,
    /// It has a row for each copy.
    pub by_targets: Matrix,
}

/// The place for a regression on `m` features. It has room for a block of rows, or for all if the objective needs that.
pub fn place_for(problem: &Problem, m: usize) -> Result<Place> {
    let held = if problem.objective == Objective::Likelihood { problem.rows().min(BLOCK_ROWS) } else { problem.rows() };
    let of_kernel = problem.k.kernel().cost() * problem.observed().size().max(problem.points()) as f64;
    Place::choose(m as f64 * (2.0 * (problem.rows() * m) as f64 + of_kernel), reals(m, held, 3))
}

/// Refuses a regression that holds `copies` of `m` features for so many rows, if that does not fit in memory.
pub fn require_features(
    place: &Place,
    problem: &Problem,
    (m, rows): (usize, usize),
    copies: usize,
    name: &str,
) -> Result<()> {
    let what = format!("{name} with {m} basis functions on {} points", problem.points());
    place.require(reals(m, rows, copies), &what, "use fewer")
}

fn reals(m: usize, rows: usize, copies: usize) -> f64 {
    copies as f64 * m as f64 * (rows as f64 + 3.0 * m as f64)
}

/// The runs of points whose `m` features are held together, in `copies`. That is all of them if there is room, since each
/// pass over the data must otherwise compute them again. Rows that each gather many points go in blocks unless they are few.
pub fn runs(place: &Place, problem: &Problem, m: usize, copies: usize, name: &str) -> Result<Vec<Range<usize>>> {
    let (layout, rows) = (problem.observed().layout(), problem.rows());
    let is_held =
        m * rows < BLOCK_ROWS * DENSE_ROWS || problem.observed().weight() == 1 && place.fits(reals(m, rows, copies))?;
    let runs = layout.runs(if is_held { usize::MAX } else { BLOCK_ROWS });
    let most = runs.iter().map(|run| layout.span(run.clone()).len()).max().unwrap_or(0);
    require_features(place, problem, (m, most), copies, name).map(|()| runs)
}

/// Vᵀ `weights`, with the features V of a few thousand rows at a time.
pub fn features_times(
    at: &Functionals,
    weights: &Matrix,
    features: impl Fn(&Functionals) -> Result<Buffer>,
) -> Result<Matrix> {
    let mut product = Matrix::zeros(at.rows(), weights.cols());
    for points in pieces(at.points(), BLOCK_ROWS.div_ceil(at.layout().widest())) {
        let rows = product.view_mut().get_mut(at.layout().span(points.clone()), ..);
        mul_add(rows, 1.0, features(&at.select(&points.collect::<Vec<_>>()))?.t(), weights.view())?;
    }
    Ok(product)
}

impl Regression {
    /// The regression on one block, which has all the problem's rows.
    pub fn new(problem: &Problem, block: &Block) -> Result<Self> {
        let mut sums =
            RowSums::new(&block.features.place(), block.features.rows(), block.targets.rows(), problem.team)?;
        block.add_to(&mut sums)?;
        let fit = sums.solve()?.fit;
        // With the rows at hand, the residuals need not be taken from a difference of large sums.
        let residuals = block.residuals(&fit, &TrendFit::default())?;
        let mut products = mul(residuals.view(), residuals.t())?;
        problem.team.sum(products.data_mut())?;
        mul_add(products.view_mut(), 1.0, fit.weights.t(), fit.weights.view())?;
        Self::of_sums(problem, SolvedSums { fit, residuals: products, is_accurate: true }, block.log_det())
    }

    /// `log_det` is that of Λ on this member's rows.
    pub fn of_sums(
        problem: &Problem,
        SolvedSums { fit, residuals: products, .. }: SolvedSums,
        log_det: f64,
    ) -> Result<Self> {
        let trend = problem.fit_trend(|| Ok(products.clone()))?;
        let squares = trend.combine_rows(trend.combine(products)).diagonal();
        // Of a team, only the first member counts the terms that do not belong to any row.
        let once = f64::from(problem.team.is_first());
        let density = problem.log_density(once * squares.iter().sum::<f64>(), once * fit.precision.log_det() + log_det);
        let objective = problem.team.total(density)? + trend.offset;
        Ok(Self {
            fit: LeastSquares { weights: trend.combine(fit.weights), ..fit },
            trend,
            objective,
            misfit: squares[0],
        })
    }
}

impl Block {
    pub fn new(problem: &Problem, mut features: Buffer, noise: TrainingNoise) -> Result<Self> {
        let mut targets = problem.data.y.transpose();
        noise.divide(features.view_mut(), false)?;
        noise.divide(targets.view_mut(), false)?;
        Ok(Self { noise, features, targets })
    }

    pub fn add_to(&self, sums: &mut RowSums) -> Result<()> {
        sums.add(&self.features, self.targets.t())
    }

    /// Adds only some of its rows.
    pub fn add_rows_to(&self, sums: &mut RowSums, rows: &[usize]) -> Result<()> {
        if rows.len() == self.features.cols() {
            return self.add_to(sums);
        }
        sums.add(&self.features.select_cols(rows)?, self.targets.select_cols(rows).t())
    }

    /// The log determinant of the noise Λ.
    pub fn log_det(&self) -> f64 {
        self.noise.log_det()
    }

    pub fn jitter(&self) -> f64 {
        self.noise.jitter()
    }

    /// (y − Vᵀ w)ᵀ R⁻ᵀ
    fn residuals(&self, fit: &LeastSquares, trend: &TrendFit) -> Result<Matrix> {
        let mut residuals = trend.combine_rows(self.targets.clone());
        mul_add(residuals.view_mut(), -1.0, fit.weights.t(), self.features.view())?;
        Ok(residuals)
    }

    /// Λ, αᵀ, and U with Σ⁻¹ = Λ⁻¹ − UᵀU.
    fn into_inverse(self, fit: &LeastSquares, trend: &TrendFit) -> Result<(TrainingNoise, Matrix, Buffer)> {
        let mut alpha = self.residuals(fit, trend)?;
        let mut u = fit.precision.whiten(self.features)?;
        self.noise.divide(alpha.view_mut(), true)?;
        self.noise.divide(u.view_mut(), true)?;
        Ok((self.noise, alpha, u))
    }

    /// `regression` is that on all the rows. The leave-one-out objective needs them all in this block.
    pub fn gradient(
        self,
        problem: &Problem,
        Regression { fit, trend, objective, .. }: &Regression,
    ) -> Result<Gradient> {
        let (c, (noise, alpha, u)) = (problem.copies as f64, self.into_inverse(fit, trend)?);
        if problem.objective == Objective::LeaveOneOut {
            return left_out_gradient(problem, fit, (noise, alpha, u.into_matrix()?));
        }
        let (mut by_noise, mut by_blocks) = (Vec::new(), Vec::new());
        match &noise {
            TrainingNoise::Diagonal(noise) => {
                let (fit, lost) = (alpha.column_squares(), u.column_squares()?);
                by_noise.extend((0..noise.len()).map(|i| 0.5 * (fit[i] - c * (noise[i].recip() - lost[i]))));
            }
            TrainingNoise::Blocks(blocks) => {
                for (rows, factor) in blocks {
                    let (alpha, u) = (alpha.view().get(.., rows.clone()), u.view().get(.., rows.clone()));
                    let mut g = mul_small(alpha.transpose(), alpha);
                    g.add_scaled(-c, &factor.solve(Matrix::identity(rows.len()))?.minus(&mul(u.transpose(), u)?));
                    g.scale(0.5);
                    by_noise.extend(g.diagonal());
                    by_blocks.push(g);
                }
            }
        }
        let mut by_features = fit.precision.back(u)?;
        by_features.scale(-c)?;
        mul_add(by_features.view_mut(), 1.0, fit.weights.view(), alpha.view())?;
        Ok(Gradient { objective: *objective, by_features, by_noise, by_blocks, by_targets: alpha.map(|entry| -entry) })
    }

    /// `layout` is that of its rows, whose blocks of Λ must be no larger than a point's. `noise` is what they have without those.
    pub fn precision(self, layout: Layout, fit: &LeastSquares, trend: &TrendFit, noise: Vec<f64>) -> Result<Precision> {
        let (lambda, alpha, u) = self.into_inverse(fit, trend)?;
        let inverse = lambda.inverse_blocks(&layout)?;
        let blocks = move |groups: &[Vec<usize>]| {
            let mut blocks = gram_blocks(&u, groups)?;
            for (block, rows) in blocks.iter_mut().zip(groups) {
                block.scale(-1.0);
                for (k, &row) in rows.iter().enumerate() {
                    let own = layout.of(layout.point_of(row));
                    add_scaled(&mut block.col_mut(k)[k + own.start - row..], 1.0, &inverse.col(row)[..own.len()]);
                }
            }
            Ok(blocks)
        };
        Ok(Precision { blocks: Box::new(blocks), alpha: alpha.transpose(), noise, unexplained: None })
    }
}

/// The formulas of `left_out_score`, with A = Λ⁻¹ − UᵀU, V α = w and V A = M⁻¹ V Λ⁻¹. A trend adds rows to U.
fn left_out_gradient(
    problem: &Problem,
    fit: &LeastSquares,
    (noise, alpha, u): (TrainingNoise, Matrix, Matrix),
) -> Result<Gradient> {
    let (c, inverse) = (problem.copies, noise.inverse_blocks(problem.observed().layout())?);
    memory::require(4.0 * u.data().len() as f64, "the leave-one-out objective", "learn on a `subset`")?;
    let ((alpha, trend_alpha), (w, trend_w)) = (alpha.view().split_at_row(c), fit.weights.view().split_at_col(c));
    let of_trend = Matrix::copy_of(trend_alpha).map(|entry| entry / (c as f64).sqrt());
    let (mut va, u) = (fit.precision.back(u.clone())?, Matrix::stack(&[u.view(), of_trend.view()]));
    mul_add(va.view_mut(), -1.0 / c as f64, trend_w, trend_alpha)?;
    let correction = |rows: Range<usize>| mul(u.t().get(rows.clone(), ..), u.view().get(.., rows));
    let block = |rows: Range<usize>| {
        Ok(Matrix::copy_of(inverse.view().get(..rows.len(), rows.clone())).minus(&correction(rows)?))
    };
    let terms = Terms::new(
        problem,
        alpha.transpose(),
        problem.observed().layout().blocks().map(block).collect::<Result<_>>()?,
    )?;
    let times_a = |a: &Matrix| -> Result<Matrix> {
        let mut product = a.clone();
        noise.divide(product.view_mut(), false)?;
        noise.divide(product.view_mut(), true)?;
        mul_add(product.view_mut(), -1.0, mul(a.view(), u.t())?.view(), u.view())?;
        Ok(product)
    };

    let solved = times_a(&terms.errors.transpose())?;
    let mut by_features = times_a(&terms.times_weights(va.view().into())?.into_matrix()?)?;
    by_features.scale(-2.0);
    mul_add(by_features.view_mut(), 1.0, mul(va.view(), terms.errors.view())?.view(), alpha)?;
    mul_add(by_features.view_mut(), 1.0, w, solved.view())?;

    // A point's block of A D A is B D B for itself, and Uᵀ (U D Uᵀ) U without its own share for all the others.
    let spread = mul(mul(terms.times_weights(u.view().into())?.view(), u.t())?.view(), u.view())?;
    let (mut by_noise, mut by_blocks) = (Vec::new(), Vec::new());
    for (rows, weight) in &terms.weights {
        let mut g = mul(solved.t().get(rows.clone(), ..), alpha.get(.., rows.clone()))?.symmetrised();
        mul_add(g.view_mut(), -1.0, u.t().get(rows.clone(), ..), spread.view().get(.., rows.clone()))?;
        for (sign, outer) in [(-1.0, block(rows.clone())?), (1.0, correction(rows.clone())?)] {
            mul_add(g.view_mut(), sign, outer.view(), mul(weight.view(), outer.view())?.view())?;
        }
        by_noise.extend(g.diagonal());
        if let TrainingNoise::Blocks(_) = noise {
            by_blocks.push(g);
        }
    }
    Ok(Gradient {
        objective: terms.objective,
        by_features: by_features.into(),
        by_noise,
        by_blocks,
        by_targets: solved.map(|entry| -entry),
    })
}
