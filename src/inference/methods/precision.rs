//! What all the other points say about some that are left out, from one inverse.
//!
//! With B their block of Σ⁻¹ and α = Σ⁻¹ y, their targets have the error B⁻¹ α and the covariance B⁻¹
//! (Rasmussen and Williams, Gaussian Processes for Machine Learning, 2006, section 5.4.2).

use std::ops::Range;

use rayon::prelude::*;

use crate::error::{Error, Result};
use crate::inference::prior::UNDETERMINED;
use crate::inference::problem::Problem;
use crate::linalg::{self, Matrix, eigen, mul, mul_add, pieces};

/// The block of Σ⁻¹ for the rows of a run of points.
pub type Blocks = Box<dyn Fn(Range<usize>) -> Result<Matrix> + Send + Sync>;

/// The inverse of a problem's covariance Σ, as far as leaving points out needs it.
pub struct Precision {
    pub block: Blocks,
    /// Σ⁻¹ y, after [`super::trend::TrendFit::combine`].
    pub alpha: Matrix,
    /// The noise of each row, with any jitter.
    pub noise: Vec<f64>,
    pub unexplained: Option<Unexplained>,
}

/// The blocks of K − Q for each unit, for a method whose predictions have that variance besides the one of its inducing values.
pub struct Unexplained {
    pub blocks: Matrix,
    /// Whether Σ has them too.
    pub is_in_noise: bool,
}

/// For each point, what the points outside its run say about its rows. It is NaN for a point without which the data does
/// not determine the trend.
pub struct LeftOut {
    /// The targets less their predictions.
    pub errors: Matrix,
    /// α, whose product with a point's errors is the square of their standardised size.
    pub alpha: Matrix,
    /// The covariance of each unit's noise-free rows, one below the other.
    pub blocks: Matrix,
    /// The part of those that is due to the inducing values. It is zero for a method without K − Q.
    pub of_weights: Matrix,
}

impl Precision {
    /// The covariance of some rows' targets given all the other rows, unless those do not determine the trend.
    pub fn covariance(&self, copies: usize, rows: Range<usize>) -> Result<Option<Matrix>> {
        let too_small = |_| Error::numerical("the noise is too small to leave points out");
        let mut precision = (self.block)(rows.clone())?;
        // The coefficients of a trend are fitted again without the rows, which costs this much precision.
        let of_trend = self.alpha.view().get(rows.clone(), copies..);
        if of_trend.ncols() > 0 {
            let solved = linalg::solve(precision.view(), of_trend).map_err(too_small)?;
            let shares = eigen(mul(of_trend.transpose(), solved.view())?.view())?.0;
            if shares[shares.len() - 1] > (1.0 - UNDETERMINED) * copies as f64 {
                return Ok(None);
            }
            mul_add(precision.view_mut(), -1.0 / copies as f64, of_trend, of_trend.transpose())?;
        }
        linalg::solve(precision.view(), Matrix::identity(rows.len()).view()).map(Some).map_err(too_small)
    }

    /// Leaves out each run of this many consecutive points in turn.
    pub fn leave_out(&self, problem: &Problem, run: usize) -> Result<LeftOut> {
        let (layout, copies, units) = (problem.observed().layout(), problem.copies, problem.observed().by_unit());
        let (units, width) = (units.layout(), units.layout().widest());
        let of_run = |points: Range<usize>| -> Result<(Matrix, Matrix)> {
            let rows = layout.span(points);
            let mut blocks = Matrix::zeros(rows.len(), width);
            let Some(mut covariance) = self.covariance(copies, rows.clone())? else {
                return Ok((Matrix::from_fn(rows.len(), copies, |_, _| f64::NAN), blocks.map(|_| f64::NAN)));
            };
            let errors = mul(covariance.view(), self.alpha.view().get(rows.clone(), ..copies))?;
            covariance.add_diagonal(|k| -self.noise[rows.start + k]);
            for own in (units.point_of(rows.start)..=units.point_of(rows.end - 1)).map(|unit| units.of(unit)) {
                let own = own.start - rows.start..own.end - rows.start;
                blocks.view_mut().get_mut(own.clone(), ..own.len()).copy_from(covariance.view().get(own.clone(), own));
            }
            Ok((errors, blocks))
        };
        let runs: Vec<_> = pieces(layout.points(), run).filter(|run| !layout.span(run.clone()).is_empty()).collect();
        let (errors, blocks): (Vec<_>, Vec<_>) = runs.into_par_iter().map(of_run).collect::<Result<_>>()?;
        let [errors, mut blocks] =
            [errors, blocks].map(|runs| Matrix::stack(&runs.iter().map(Matrix::view).collect::<Vec<_>>()));
        let alpha = Matrix::copy_of(self.alpha.view().get(.., ..copies));
        let Some(unexplained) = &self.unexplained else {
            return Ok(LeftOut { errors, alpha, of_weights: Matrix::zeros(blocks.rows(), blocks.cols()), blocks });
        };
        if !unexplained.is_in_noise {
            blocks.add_scaled(1.0, &unexplained.blocks);
        }
        Ok(LeftOut { errors, alpha, of_weights: blocks.minus(&unexplained.blocks), blocks })
    }
}
