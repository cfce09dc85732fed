//! Regularised least squares: the weights w that minimise ‖Vᵀ w − y‖² + ‖w‖².
//!
//! The precision M = I + V Vᵀ has a condition number of about variance / noise. Where that is
//! moderate M is formed and factorised; beyond, forming it would lose the small eigenvalues, and its
//! factor comes from the QR factorisation of [Vᵀ y; I 0].

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::qr::no_pivoting::factor::{qr_in_place, qr_in_place_scratch, recommended_block_size};

use super::dense::threads_for;
use super::offload::accelerator;
use super::{Cholesky, Matrix, View, mul, mul_add_lower, pieces};
use crate::error::{Error, Result};
use crate::runtime::check_interrupt;
use crate::runtime::ranks::Team;

/// Forming M perturbs it by about 1e-16 of its trace, against eigenvalues of at least 1.
const FORMED_TRACE_LIMIT: f64 = 1e10;

#[derive(Clone, Debug)]
pub struct LeastSquares {
    /// The factor of M.
    pub precision: Cholesky,
    pub weights: Matrix,
}

impl LeastSquares {
    /// `v` is m x n and `y` is n x c.
    pub fn new(v: View, y: View) -> Result<Self> {
        Self::shared(v, y, Team::ALONE)
    }

    /// Each member of the team gives its own columns of `v` and rows of `y`, and gets the fit to all of them.
    pub fn shared(v: View, y: View, team: Team) -> Result<Self> {
        let m = v.nrows();
        let factorised = if team.total(v.squared_norm_l2())? < FORMED_TRACE_LIMIT {
            let mut precision = if team.is_first() { Matrix::identity(m) } else { Matrix::zeros(m, m) };
            mul_add_lower(precision.view_mut(), 1.0, v, v.transpose())?;
            team.sum(precision.data_mut())?;
            Cholesky::attempt(precision)?
        } else {
            None
        };
        let Some(precision) = factorised else { return Self::by_qr(v, y, team) };
        let mut projected = mul(v, y)?;
        team.sum(projected.data_mut())?;
        Ok(Self { weights: precision.solve(projected)?, precision })
    }

    /// Takes the rows a few thousand at a time, below the triangle that the earlier ones left.
    fn by_qr(v: View, y: View, team: Team) -> Result<Self> {
        let (m, c) = (v.nrows(), y.ncols());
        let mut triangle = Matrix::from_fn(m, m + c, |i, j| f64::from(i == j && team.is_first()));
        for rows in pieces(v.ncols(), (4 * m).max(2048)) {
            triangle = absorb(&triangle, v.get(.., rows.clone()).transpose(), y.get(rows, ..))?;
        }
        // The other members' triangles stand for their rows.
        for member in 1..team.share.count {
            let mut theirs = if team.share.index == member { triangle.clone() } else { Matrix::zeros(m, m + c) };
            team.sum_on_first(theirs.data_mut())?;
            if team.is_first() {
                triangle = absorb(&triangle, theirs.view().get(.., ..m), theirs.view().get(.., m..))?;
            }
        }
        team.copy_from_first(triangle.data_mut())?;
        // The exact diagonal is at least 1 in magnitude.
        if !triangle.diagonal().iter().all(|d| d.abs() > 0.5 && d.is_finite()) {
            return Err(Error::numerical("the noise is too small beside the variance for this method"));
        }
        let precision = Cholesky::from_factor(Matrix::copy_of(triangle.t().get(..m, ..)));
        Ok(Self { weights: precision.back(Matrix::copy_of(triangle.view().get(.., m..)))?, precision })
    }
}

/// The triangle that stands for `triangle` and for some more rows of features and targets.
fn absorb(triangle: &Matrix, features: View, targets: View) -> Result<Matrix> {
    check_interrupt()?;
    let (m, width) = triangle.shape();
    let mut stacked = Matrix::zeros(m + features.nrows(), width);
    let (mut top, bottom) = stacked.view_mut().split_at_row_mut(m);
    let (mut left, mut right) = bottom.split_at_col_mut(m);
    top.copy_from(triangle.view());
    left.copy_from(features);
    right.copy_from(targets);
    let stacked = triangularise(stacked)?;
    Ok(Matrix::from_fn(m, width, |i, j| if i <= j { stacked[(i, j)] } else { 0.0 }))
}

/// A matrix with R of the QR factorisation on and above its diagonal.
fn triangularise(mut a: Matrix) -> Result<Matrix> {
    if let Some(device) = accelerator()
        && let Some(triangle) = device.triangularise(a.view())?
    {
        return Ok(triangle);
    }
    let (rows, cols) = a.shape();
    let block = recommended_block_size::<f64>(rows, cols);
    let threads = threads_for(rows * cols * cols / 16);
    let mut reflectors = Matrix::zeros(block, rows.min(cols));
    let mut scratch = MemBuffer::new(qr_in_place_scratch::<f64>(rows, cols, block, threads, Default::default()));
    qr_in_place(a.view_mut(), reflectors.view_mut(), threads, MemStack::new(&mut scratch), Default::default());
    Ok(a)
}
