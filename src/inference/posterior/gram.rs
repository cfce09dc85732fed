//! The prior covariance of a local kernel's values on structures.

use super::target::Target;
use crate::error::Result;
use crate::kernel::Covariance;
use crate::linalg::Matrix;
use crate::observation::Quantity;
use crate::runtime::memory;
use crate::structure::{Inputs, Structures};

/// K(a, b), in which the outputs of a structure, or of an atom, follow each other.
pub fn gram_of_structures(covariance: &Covariance, a: &Structures, b: &Structures) -> Result<Matrix> {
    let p = covariance.outputs();
    let target =
        |list: &Structures| Target::at(covariance, &Inputs::Structures(list.clone()), (&Quantity::Value, p), None);
    let (a, b) = (target(a)?, target(b)?);
    memory::require(
        2.0 * (a.points() * p) as f64 * (b.points() * p) as f64,
        "the Gram matrix",
        "take fewer structures",
    )?;
    let parts = a.queries.iter().zip(&b.queries).map(|(left, right)| left.k.gram(&left.at, &right.at));
    let (parts, mut gram) = (parts.collect::<Result<Vec<_>>>()?, Matrix::zeros(a.points() * p, b.points() * p));
    for (i, j) in (0..a.points()).flat_map(|i| (0..b.points()).map(move |j| (i, j))) {
        // All structures and atoms put their parts together in the same way.
        let block = a.between((0, 0), |part, r, s| parts[part][(i * a.block(part) + r, j * a.block(part) + s)]);
        gram.view_mut().submatrix_mut(i * p, j * p, p, p).copy_from(block.view());
    }
    Ok(gram)
}
