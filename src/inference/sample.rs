//! Gaussian draws through pivoted Cholesky, which needs no jitter: samples keep every linear
//! constraint of the covariance, equivariance included.

use crate::error::{Result, ensure};
use crate::kernel::Part;
use crate::linalg::pivoted::{Entries, Limits, factorise};
use crate::linalg::{Matrix, mul};
use crate::runtime::memory;
use crate::runtime::random::Random;

/// Fills the part's outputs of each field. `scale` is the size of the numbers behind `covariance`.
pub fn draw(
    covariance: &dyn Entries,
    scale: f64,
    part: &Part,
    fields: &mut [Matrix],
    random: &mut Random,
) -> Result<()> {
    let rows = fields.first().map_or(0, Matrix::rows) * part.k.block();
    let rank =
        if memory::fits((rows as f64).powi(2)) { rows } else { (memory::available() / (16 * rows) as f64) as usize };
    let factor = factorise(covariance, Limits { scale, ..Limits::rank(rank) })?;
    ensure!(
        factor.complete || rows == 0,
        "a sample at so many points needs more memory than there is; draw it at fewer"
    );
    for field in fields {
        let normal = Matrix::from_fn(factor.l.cols(), part.copies(), |_, _| random.normal());
        part.scatter(&mul(factor.l.view(), normal.view())?, field);
    }
    Ok(())
}

pub fn shifted(mut field: Matrix, mean: &Matrix) -> Matrix {
    field.add_scaled(1.0, mean);
    field
}
