//! What all the other points say about some that are left out, from one inverse.
//!
//! With B their block of Σ⁻¹ and α = Σ⁻¹ y, their targets have the error B⁻¹ α and the covariance B⁻¹
//! (Rasmussen and Williams, Gaussian Processes for Machine Learning, 2006, section 5.4.2).

use rayon::prelude::*;

use crate::error::{Error, Result};
use crate::inference::prior::UNDETERMINED;
use crate::inference::problem::{BLOCK_ROWS, Problem};
use crate::linalg::{self, Matrix, eigen, mul, mul_add};

/// The block of Σ⁻¹ for each of some groups. A group has all the rows of some points, in rising order.
pub type Blocks = Box<dyn Fn(&[Vec<usize>]) -> Result<Vec<Matrix>> + Send + Sync>;

/// The inverse of a problem's covariance Σ, as far as leaving points out needs it.
pub struct Precision {
    pub blocks: Blocks,
    /// Σ⁻¹ y, after [`super::trend::TrendFit::combine`].
    pub alpha: Matrix,
    /// The noise of each row, with any jitter.
    pub noise: Vec<f64>,
    pub unexplained: Option<Unexplained>,
}

/// The blocks of K − Q for each unit, for a method whose predictions have that variance besides the one of its inducing values.
pub struct Unexplained {
    /// For forces they take longer than all the rest, so they are computed only if they are needed.
    pub blocks: Box<dyn Fn() -> Result<Matrix> + Send + Sync>,
    /// Whether Σ has them too.
    pub is_in_noise: bool,
}

/// For each point, what the points outside its group say about its rows. It is NaN for a point without which the data does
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
    pub fn covariance(&self, copies: usize, rows: &[usize]) -> Result<Option<Matrix>> {
        self.invert((self.blocks)(&[rows.to_vec()])?.swap_remove(0), copies, rows)
    }

    /// The same from their block of Σ⁻¹.
    fn invert(&self, mut precision: Matrix, copies: usize, rows: &[usize]) -> Result<Option<Matrix>> {
        let too_small = |_| Error::numerical("the noise is too small to leave points out");
        // The coefficients of a trend are fitted again without the rows, which costs this much precision.
        let alpha = self.alpha.select_rows(rows);
        let of_trend = alpha.view().get(.., copies..);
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

    /// Leaves out each group of points in turn. Each point must be in one, and each group in rising order.
    pub fn leave_out(&self, problem: &Problem, groups: &[Vec<usize>]) -> Result<LeftOut> {
        let (layout, copies, units) = (problem.observed().layout(), problem.copies, problem.observed().by_unit());
        let (units, width) = (units.layout(), units.layout().widest());
        let of_group = |(precision, rows): (Matrix, &Vec<usize>)| -> Result<(Matrix, Matrix)> {
            let mut blocks = Matrix::zeros(rows.len(), width);
            let Some(mut covariance) = self.invert(precision, copies, rows)? else {
                return Ok((Matrix::from_fn(rows.len(), copies, |_, _| f64::NAN), blocks.map(|_| f64::NAN)));
            };
            let errors = mul(covariance.view(), self.alpha.select_rows(rows).view().get(.., ..copies))?;
            covariance.add_diagonal(|k| -self.noise[rows[k]]);
            for (k, &row) in rows.iter().enumerate() {
                let unit = units.of(units.point_of(row));
                (0..unit.len()).for_each(|j| blocks[(k, j)] = covariance[(k, k + unit.start + j - row)]);
            }
            Ok((errors, blocks))
        };
        let groups: Vec<_> =
            groups.iter().map(|points| layout.rows_of(points)).filter(|rows| !rows.is_empty()).collect();
        let (largest, mut left_out) = (groups.iter().map(Vec::len).max().unwrap_or(1), Vec::new());
        for some in groups.chunks(BLOCK_ROWS.pow(2).div_ceil(largest.pow(2)).max(rayon::current_num_threads())) {
            left_out.extend((self.blocks)(some)?.into_par_iter().zip(some).map(of_group).collect::<Result<Vec<_>>>()?);
        }
        let (errors, blocks): (Vec<_>, Vec<_>) = left_out.into_iter().unzip();
        let mut places = vec![0; layout.rows()];
        groups.iter().flatten().enumerate().for_each(|(place, &row)| places[row] = place);
        let [errors, mut blocks] = [errors, blocks]
            .map(|groups| Matrix::stack(&groups.iter().map(Matrix::view).collect::<Vec<_>>()).select_rows(&places));
        let alpha = Matrix::copy_of(self.alpha.view().get(.., ..copies));
        let Some(unexplained) = &self.unexplained else {
            return Ok(LeftOut { errors, alpha, of_weights: Matrix::zeros(blocks.rows(), blocks.cols()), blocks });
        };
        let lost = (unexplained.blocks)()?;
        if !unexplained.is_in_noise {
            blocks.add_scaled(1.0, &lost);
        }
        Ok(LeftOut { errors, alpha, of_weights: blocks.minus(&lost), blocks })
    }
}
