//! Exact inference where K has a low numerical rank r, in O(n r²) time.
//!
//! If pivoted Cholesky reaches rounding level, its pivots explain everything. They then serve as
//! inducing values, and `dtc` on them is exact.

use super::sparse::{self, Basis};
use super::{Family, Solution};
use crate::backend::{Gram, points_of_rows};
use crate::error::Result;
use crate::inference::problem::{Need, Problem};
use crate::linalg::pivoted::{Limits, factorise};
use crate::linalg::{Cholesky, spread};
use crate::runtime::memory;

/// Below this many rows the dense factor costs nothing.
const FEWEST_ROWS: usize = 400;
/// Above this many it costs too much to be preferred for a noise of zero, where it needs less jitter.
const NOISELESS_ROWS: usize = 4000;
const HIGHEST_RANK: usize = 2400;

/// `None` if the rank is not well below n.
pub fn solve(problem: &Problem, need: Need) -> Result<Option<Solution>> {
    let (rows, b) = (problem.rows(), problem.k.block());
    if rows < FEWEST_ROWS || rows < NOISELESS_ROWS && problem.positive_noise().1 > 0.0 {
        return Ok(None);
    }
    let mut most = (rows / 6).min(HIGHEST_RANK);
    if !memory::fits(3.0 * rows as f64 * most as f64) {
        most = (memory::available() / (24 * rows) as f64) as usize;
    }
    // A few points show cheaply that the rank is too high.
    let few = problem.x.select_rows(&spread(problem.x.rows(), (5 * most / 4).div_ceil(b)));
    if !factorise(&Gram::new(&problem.k, &few)?, Limits::rank(most))?.complete {
        return Ok(None);
    }
    let factor = factorise(&Gram::new(&problem.k, &problem.x)?, Limits::rank(most))?;
    if !factor.complete || factor.pivots.is_empty() {
        return Ok(None);
    }
    let (z, places) = points_of_rows(&problem.x, &factor.pivots, b);
    let basis = Basis { z, rows: Some(places), factor: Cholesky::from_factor(factor.l.select_rows(&factor.pivots)) };
    let v = { factor.l }.transpose();
    sparse::solve_with(problem, Family::Dtc, basis, v, need).map(Some)
}
