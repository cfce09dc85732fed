//! The variational distribution q of `svgp`, whose file has the formulas: its natural step and its ELBO.

use super::inducing::{Basis, unexplained};
use super::weight_space::features_times;
use crate::error::Result;
use crate::inference::prior::TrendFit;
use crate::inference::problem::{Need, Problem, Score};
use crate::linalg::{
    Buffer, Cholesky, LeastSquares, Matrix, add_scaled, column_dots, mul, mul_add, outer, product, solve,
};
use crate::runtime::memory;

/// q(L⁻¹ u) = N(mean, (root rootᵀ)⁻¹)
#[derive(Clone)]
pub struct Variational {
    pub basis: Basis,
    pub root: Matrix,
    pub mean: Matrix,
}

/// q(u) itself, which does not depend on the parameters.
pub struct Frozen {
    mean: Matrix,
    covariance_root: Matrix,
    precision_root: Matrix,
    log_det: f64,
    trend: TrendFit,
}

impl Variational {
    pub fn prior(problem: &Problem) -> Result<Self> {
        let (points, m) = (problem.inducing.rows(), problem.inducing.rows() * problem.k.outputs());
        memory::require(12.0 * (m as f64).powi(2), &format!("svgp with {points} inducing points"), "use fewer")?;
        Ok(Self {
            basis: Basis::new(problem)?,
            root: Matrix::identity(m),
            mean: Matrix::zeros(m, problem.data.y.cols()),
        })
    }

    /// The step is a regression in which the old q enters as m more observations, so that it keeps its
    /// accuracy at a small noise.
    pub fn natural_step(&mut self, batch: &Problem, scale: f64, rate: f64) -> Result<()> {
        let weights: Vec<f64> = batch.positive_noise().0.iter().map(|noise| (scale / noise).sqrt()).collect();
        let (mut v, mut y) = (self.basis.features(&batch.k, batch.observed())?, batch.data.y.clone());
        v.scale_cols(&weights)?;
        y.scale_rows(&weights);
        if rate < 1.0 {
            let old = self.root.map(|entry| entry * (rate.recip() - 1.0).sqrt());
            y = Matrix::stack(&[y.view(), mul(old.t(), self.mean.view())?.view()]);
            v.append_cols(&old.into())?;
        }
        let LeastSquares { precision, weights } = LeastSquares::new(&v, y.view())?;
        (self.root, self.mean) = (precision.triangle()?.into_matrix()?.map(|entry| entry * rate.sqrt()), weights);
        Ok(())
    }

    /// The trend that maximises the ELBO at this q, on a batch that stands for `scale` times itself.
    pub fn fit_trend(&self, batch: &Problem, scale: f64) -> Result<TrendFit> {
        batch.fit_trend(|| {
            let fitted = features_times(batch.observed(), &self.mean, |at| self.basis.features(&batch.k, at))?;
            let mut residual = batch.data.y.minus(&fitted);
            residual
                .scale_rows(&batch.positive_noise().0.iter().map(|noise| (scale / noise).sqrt()).collect::<Vec<_>>());
            let mut products = mul(residual.t(), residual.view())?;
            mul_add(products.view_mut(), 1.0, self.mean.t(), self.mean.view())?;
            Ok(products)
        })
    }

    /// It must follow a natural step, which leaves `root` triangular.
    pub fn freeze(&self, trend: TrendFit) -> Result<Frozen> {
        let (l, root) = (self.basis.factor.triangle()?.into_matrix()?, Cholesky::from_factor(self.root.clone()));
        Ok(Frozen {
            mean: mul(l.view(), self.mean.view())?,
            covariance_root: root.whiten(l.transpose())?.transpose(),
            precision_root: self.basis.factor.back(self.root.clone())?,
            log_det: self.basis.factor.log_det() - root.log_det(),
            trend,
        })
    }

    /// The mean and the variance of each row of a batch with one copy.
    pub fn marginals(&self, batch: &Problem) -> Result<(Vec<f64>, Vec<f64>)> {
        let v = self.basis.features(&batch.k, batch.observed())?;
        let mut variances = unexplained(batch, &v)?;
        add_scaled(&mut variances, 1.0, &v.view().with_view(|v| solve(self.root.view(), v))??.column_squares());
        variances.iter_mut().for_each(|variance| *variance = variance.max(1e-20 * batch.variance));
        Ok((mul(v.t(), self.mean.view())?.col(0).to_vec(), variances))
    }
}

impl Frozen {
    /// The same q(u), whitened by the factor at other parameters.
    pub fn thaw(&self, basis: Basis) -> Result<Variational> {
        let root = mul(basis.factor.triangle()?.t(), self.precision_root.view())?;
        Ok(Variational { mean: basis.factor.whiten(self.mean.clone())?, root, basis })
    }

    pub fn score(&self, batch: &Problem, scale: f64, need: Need) -> Result<Score> {
        let basis = Basis::new(batch)?;
        let mean = basis.factor.whiten(self.trend.combine(self.mean.clone()))?;
        let covariance = outer(basis.factor.whiten(self.covariance_root.clone())?.view())?;
        let log_det = self.log_det - basis.factor.log_det();
        Gaussian { mean: &mean, covariance, log_det, trend: &self.trend }.elbo(&basis, batch, scale, 1.0, need)
    }
}

/// The mean and the covariance of q(L⁻¹ u), with the logarithm of the covariance's determinant.
pub struct Gaussian<'a> {
    pub mean: &'a Matrix,
    pub covariance: Matrix,
    pub log_det: f64,
    pub trend: &'a TrendFit,
}

impl Gaussian<'_> {
    /// The batch's share of the ELBO, with `kl_share` of the divergence, and its gradient at fixed q(u).
    pub fn elbo(&self, basis: &Basis, batch: &Problem, scale: f64, kl_share: f64, need: Need) -> Result<Score> {
        let (c, w, noise) = (batch.copies as f64, self.mean, batch.positive_noise().0);
        let v = basis.features(&batch.k, batch.observed())?;
        let (sv, lost) = (product(self.covariance.view(), v.view())?, unexplained(batch, &v)?);
        let mut residual = self.trend.combine(batch.data.y.clone()).transpose();
        mul_add(residual.view_mut(), -1.0, w.t(), v.view())?;

        let of_weights = column_dots(v.view(), sv.view(), None)?;
        let expected_square = |(i, misfit): (usize, f64)| misfit + c * (lost[i] + of_weights[i]);
        let squares: Vec<f64> = residual.column_squares().into_iter().enumerate().map(expected_square).collect();
        let quadratic = squares.iter().zip(&noise).map(|(square, noise)| square / noise).sum();
        let likelihood = batch.log_density(quadratic, noise.iter().map(|noise| noise.ln()).sum());
        let trace: f64 = self.covariance.diagonal().iter().sum();
        let divergence = 0.5 * (c * (trace - w.rows() as f64 - self.log_det) + w.squared_norm());
        let mut score = batch.score(
            scale * likelihood + kl_share * (self.trend.offset - divergence),
            |i| 0.5 * scale * (squares[i] / noise[i] - c) / noise[i],
            |i, copy| -scale * residual[(copy, i)] / noise[i],
        );

        let precisions: Vec<f64> = noise.iter().map(|noise| scale / noise).collect();
        let mut cross = sv;
        cross.add_scaled(-1.0, &v)?;
        cross.scale(-c)?;
        mul_add(cross.view_mut(), 1.0, w.view(), residual.view())?;
        cross.scale_cols(&precisions)?;
        let (mut through_factor, halves) = (cross.copy()?, Vec::from_iter(precisions.iter().map(|own| -0.5 * c * own)));
        through_factor.add_scaled_cols(&halves, &v)?;
        let mut own = Buffer::at(&v.place(), self.covariance.map(|entry| 0.5 * kl_share * c * entry))?;
        own.add_diagonal(|_| -0.5 * kl_share * c)?;
        mul_add(own.view_mut(), 0.5 * kl_share, w.view(), w.t())?;
        mul_add(own.view_mut(), -1.0, through_factor.view(), v.t())?;
        basis.add_cross_gradient(batch, cross, need, &mut score)?;
        basis.add_own_gradient(&batch.k, own, need, &mut score)?;
        let diagonal = batch.observed().layout().diagonal(|row| halves[row]);
        score.add_params(&batch.k.contract_blocks(batch.observed(), &diagonal)?);
        Ok(score)
    }
}
