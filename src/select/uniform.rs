//! A random subset of the points, in which each is equally likely.

use super::{Pool, Rule};
use crate::error::Result;

pub struct Uniform;

impl Rule for Uniform {
    fn pick(&self, pool: &mut Pool) -> Result<Vec<usize>> {
        Ok(pool.random.choose(pool.x.rows(), pool.m))
    }

    fn needs_parameters(&self) -> bool {
        false
    }
}
