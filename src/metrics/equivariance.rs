//! How far a posterior is from equivariant, when each point is moved by an element of its own.

use std::sync::Arc;

use crate::error::Result;
use crate::inference::{Posterior, Prediction};
use crate::linalg::{Matrix, max_abs, mul_small, spread};
use crate::observation::Quantity;
use crate::runtime::random::Random;
use crate::symmetry::{Group, Output};

/// The rows of the joint covariance that are compared.
const JOINT_ROWS: usize = 900;

/// Points that were each moved by a random element, and ρ of those elements.
pub(super) struct Moved {
    pub x: Matrix,
    pub rho: Vec<Matrix>,
}

impl Moved {
    pub fn new(group: &Group, output: &Output, x: &Matrix, outputs: usize, random: &mut Random) -> Result<Self> {
        group.require_dim(x.cols())?;
        let (mut rows, mut rho) = (Vec::new(), Vec::new());
        for point in 0..x.rows() {
            let g = group.random(random);
            rows.extend(g.apply(&x.row_range(point..point + 1)).data());
            rho.push(output.matrix(group, &g, x.cols(), outputs)?);
        }
        Ok(Self { x: Matrix::from_rows(x.rows(), x.cols(), &rows), rho })
    }

    /// What a covariance between two sets of points must become when they are moved.
    pub fn carry(&self, covariance: &Matrix, right: &Self) -> Matrix {
        let (p, mut moved) = (self.rho[0].rows(), covariance.clone());
        for (i, j) in (0..covariance.rows() / p).flat_map(|i| (0..covariance.cols() / p).map(move |j| (i, j))) {
            let turned = mul_small(self.rho[i].view(), covariance.view().submatrix(i * p, j * p, p, p));
            moved
                .view_mut()
                .submatrix_mut(i * p, j * p, p, p)
                .copy_from(mul_small(turned.view(), right.rho[j].t()).view());
        }
        moved
    }
}

/// The largest error of the mean over its largest magnitude, and that of the joint covariance over the
/// largest prior variance.
pub fn equivariance_error(
    posterior: &Arc<Posterior>,
    group: &Group,
    output: &Output,
    x: &Matrix,
    seed: u64,
) -> Result<(f64, f64)> {
    let (p, mut random) = (posterior.outputs(), Random::new(seed));
    let predict = |x: &Matrix| Prediction::new(posterior, x.clone().into(), &Quantity::Value, None);
    let (before, moved) = (predict(x)?, Moved::new(group, output, x, p, &mut random)?);
    let (before, after) = (before.mean()?.transpose(), predict(&moved.x)?.mean()?.transpose());
    let gap = |i: usize| {
        mul_small(moved.rho[i].view(), before.view().subcols(i, 1)).minus(&after.select_cols(&[i])).squared_norm()
    };
    let largest = max_abs(&[before.column_squares(), after.column_squares()].concat()).max(f64::MIN_POSITIVE);
    let of_mean = (max_abs(&(0..x.rows()).map(gap).collect::<Vec<_>>()) / largest).sqrt();

    let few = x.select_rows(&spread(x.rows(), JOINT_ROWS.div_ceil(p)));
    let moved = Moved::new(group, output, &few, p, &mut random)?;
    let expected = moved.carry(&predict(&few)?.covariance()?, &moved);
    let prior = max_abs(&posterior.kernel().compile(x.cols())?.whole().variances(&few)?).max(f64::MIN_POSITIVE);
    Ok((of_mean, predict(&moved.x)?.covariance()?.minus(&expected).max_abs() / prior))
}
