//! A rule that the user has written as a closure.

use super::{Pool, Rule};
use crate::error::{Result, bail, ensure};
use crate::kernel::Kernel;
use crate::linalg::Matrix;

/// A user's function from the kernel and the points to indices.
pub struct Scripted<F>(pub F);

impl<F: Fn(&Kernel, &Matrix) -> Result<Vec<usize>> + Send + Sync> Rule for Scripted<F> {
    fn pick(&self, pool: &mut Pool) -> Result<Vec<usize>> {
        let Self(rule) = self;
        let indices = rule(pool.kernel, pool.x)?;
        let mut seen = vec![false; pool.x.rows()];
        ensure!(!indices.is_empty(), "the selector returned no index");
        for &index in &indices {
            match seen.get_mut(index) {
                None => bail!("the selector returned the index {index}, and there are {} points", pool.x.rows()),
                Some(true) => bail!("the selector returned the index {index} twice"),
                Some(seen) => *seen = true,
            }
        }
        Ok(indices)
    }
}
