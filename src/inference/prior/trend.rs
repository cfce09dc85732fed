//! Trends h(x)ᵀ β whose coefficients have a flat prior (Rasmussen and Williams, Gaussian Processes for
//! Machine Learning, 2006, section 2.7).
//!
//! With H the basis at the observations, and Σ their covariance:
//!
//! ```text
//! A = Hᵀ Σ⁻¹ H      β ~ N(A⁻¹ Hᵀ Σ⁻¹ y, A⁻¹)      R = H* − K* Σ⁻¹ H
//! mean = K* Σ⁻¹ y + R β                           cov = that without a trend + R A⁻¹ Rᵀ
//! restricted log likelihood = log N(y − H β; 0, Σ) − ½ log det A + ½ rank(H) log 2π
//! ```
//!
//! A method takes the columns of H as further right-hand sides, and then recombines its solutions by
//! [`TrendFit::combine`]. Its usual formula for the gradient then gives that of the restricted likelihood.

use std::f64::consts::TAU;

use crate::error::Result;
use crate::linalg::{Cholesky, Matrix, ROUNDING, eigen, mul, mul_add, mul_small, orthonormalise};

/// A coefficient is undetermined if what the data says of it cancels to less than this share.
pub const UNDETERMINED: f64 = 1e-9;

/// The part of a trend's basis that the data can tell apart, made orthonormal on the data.
pub struct TrendBasis {
    /// B, such that Q = H B is orthonormal. B γ has the least norm among the coefficients that give Q γ.
    to_coefficients: Matrix,
    /// Its columns span the coefficients that change no observation.
    undetermined: Matrix,
    /// The ordinary least-squares coefficients of Q. They are taken out of the targets first, so that a
    /// large offset costs no digits.
    ordinary: Matrix,
    /// The logarithm of the product of the singular values of H that are not zero.
    pub log_volume: f64,
}

impl TrendBasis {
    /// Takes the ordinary fit out of `y`, and appends the columns of Q to it.
    pub fn new(h: &Matrix, y: &mut Matrix) -> Result<Self> {
        let (q, r, independent) = orthonormalise(h);
        let (functions, rank) = (h.cols(), independent.len());
        let triangle = Cholesky::from_factor(r.select_cols(&independent).transpose());
        let inverse = triangle.back(Matrix::identity(rank))?;
        let mut to_coefficients = Matrix::zeros(functions, rank);
        for (k, &function) in independent.iter().enumerate() {
            to_coefficients.view_mut().row_mut(function).copy_from(inverse.view().row(k));
        }

        // A dependent function, less the combination of the others that equals it, vanishes on the data.
        let dependent: Vec<usize> = (0..functions).filter(|j| !independent.contains(j)).collect();
        let mut vanishing = Matrix::identity(functions).select_cols(&dependent);
        mul_add(vanishing.view_mut(), -1.0, to_coefficients.view(), r.select_cols(&dependent).view())?;
        let (undetermined, lengths, _) = orthonormalise(&vanishing);
        let along = mul(undetermined.t(), to_coefficients.view())?;
        mul_add(to_coefficients.view_mut(), -1.0, undetermined.view(), along.view())?;
        let log_volume = 0.5 * triangle.log_det() + lengths.diagonal().iter().map(|length| length.ln()).sum::<f64>();

        let q_targets = mul(q.t(), y.view())?;
        let orthonormal = mul(h.view(), to_coefficients.view())?;
        mul_add(y.view_mut(), -1.0, orthonormal.view(), q_targets.view())?;
        y.append_cols(&orthonormal);
        Ok(Self { to_coefficients, undetermined, ordinary: q_targets, log_volume })
    }

    pub fn functions(&self) -> usize {
        self.to_coefficients.rows()
    }

    /// The first row of `h` that depends on coefficients which the data cannot tell apart.
    pub fn first_undetermined(&self, h: &Matrix) -> Option<usize> {
        let along = mul_small(h.view(), self.undetermined.view());
        let sizes = mul_small(h.map(f64::abs).view(), self.undetermined.map(f64::abs).view());
        // The floor covers entries of the undetermined directions that are rounding error themselves.
        let floors = h.transpose().column_squares();
        let depends =
            |i: usize, j: usize| along[(i, j)].abs() > UNDETERMINED * sizes[(i, j)] + ROUNDING * floors[i].sqrt();
        (0..h.rows()).find(|&i| (0..along.cols()).any(|j| depends(i, j)))
    }

    /// The posterior mean of the coefficients, with a column for each target, and a root W of their
    /// covariance W Wᵀ.
    pub fn coefficients(&self, fit: &TrendFit) -> (Matrix, Matrix) {
        let (c, Some(combination)) = (self.ordinary.cols(), &fit.combination) else {
            let functions = self.to_coefficients.rows();
            return (Matrix::zeros(functions, self.ordinary.cols()), Matrix::zeros(functions, 0));
        };
        let mean = self.ordinary.minus(&Matrix::copy_of(combination.view().get(c.., ..c)));
        let root = Matrix::copy_of(combination.view().get(c.., c..)).map(|entry| entry / (c as f64).sqrt());
        (mul_small(self.to_coefficients.view(), mean.view()), mul_small(self.to_coefficients.view(), root.view()))
    }
}

/// The generalised least-squares fit of an orthonormal basis Q to c columns of targets y.
#[derive(Clone, Default)]
pub struct TrendFit {
    /// T with [y Q] T = [y − Q γ, √c Q W], where γ are the fitted coefficients and W Wᵀ = A⁻¹.
    /// It is `None` without a trend.
    pub combination: Option<Matrix>,
    /// The restricted log likelihood is this plus the log density of the recombined columns.
    pub offset: f64,
}

impl TrendFit {
    /// `products` is [y Q]ᵀ Σ⁻¹ [y Q], and `log_volume` is that of the basis.
    pub fn new(products: &Matrix, c: usize, log_volume: f64) -> Result<Self> {
        let (products, size) = (products.symmetrised(), products.rows() - c);
        // A subset of the data may leave some directions undetermined, and they are dropped.
        let units: Vec<f64> =
            (c..c + size).map(|k| if products[(k, k)] > 0.0 { products[(k, k)].sqrt().recip() } else { 1.0 }).collect();
        let balanced = Matrix::from_fn(size, size, |i, j| units[i] * products[(c + i, c + j)] * units[j]);
        let (values, vectors) = eigen(balanced.view())?;
        let kept: Vec<usize> = (0..size).filter(|&k| values[k] > 4.0 * f64::EPSILON * size as f64).collect();
        let mut root = vectors.select_cols(&kept);
        root.scale_rows(&units);
        root.scale_cols(&kept.iter().map(|&k| values[k].sqrt().recip()).collect::<Vec<_>>());
        let fitted = mul_small(root.view(), mul_small(root.t(), products.view().get(c.., ..c)).view());

        let combination = Matrix::from_fn(c + size, c + kept.len(), |i, j| match (i < c, j < c) {
            (true, _) => f64::from(i == j),
            (false, true) => -fitted[(i - c, j)],
            (false, false) => (c as f64).sqrt() * root[(i - c, j - c)],
        });
        let log_det =
            kept.iter().map(|&k| values[k].ln()).sum::<f64>() - 2.0 * units.iter().map(|unit| unit.ln()).sum::<f64>();
        // Each recombined column of Q adds c to the quadratic form, which the 1 takes out again.
        let offset = 0.5 * c as f64 * (kept.len() as f64 * (1.0 + TAU.ln()) - log_det - 2.0 * log_volume);
        Ok(Self { combination: Some(combination), offset })
    }

    /// Recombines a matrix that has a column for each right-hand side.
    pub fn combine(&self, columns: Matrix) -> Matrix {
        match &self.combination {
            Some(combination) => mul_small(columns.view(), combination.view()),
            None => columns,
        }
    }

    /// Recombines a matrix that has a row for each right-hand side.
    pub fn combine_rows(&self, rows: Matrix) -> Matrix {
        match &self.combination {
            Some(combination) => mul_small(combination.t(), rows.view()),
            None => rows,
        }
    }
}
