//! Exact inference where K has a low numerical rank r, in O(n r²) time.
//!
//! If pivoted Cholesky (Harbrecht, Peters and Schneider, 2012) reaches rounding level, its pivots explain
//! everything. They then serve as inducing values, and `dtc` on them is exact.

use std::sync::Arc;

use super::family::Sparse;
use super::inducing::Basis;
use super::sparse_solver::SparseSolver;
use crate::error::Result;
use crate::inference::method::Solution;
use crate::inference::problem::{Need, Problem};
use crate::linalg::pivoted::{Limits, factorise};
use crate::linalg::{Cholesky, spread};
use crate::runtime::memory;

/// Below this many rows the dense factor costs nothing.
const FEWEST_ROWS: usize = 400;
/// Below this many rows a noise of zero takes the dense factor, which needs less jitter.
const NOISELESS_ROWS: usize = 4000;
const HIGHEST_RANK: usize = 2400;

/// It gives `None` if the rank is not well below n, or if derivatives are observed.
pub fn solve(problem: &Problem, need: Need) -> Result<Option<Solution>> {
    let (rows, observed) = (problem.rows(), problem.observed());
    if rows < FEWEST_ROWS || rows < NOISELESS_ROWS && problem.positive_noise().1 > 0.0 || !observed.are_values() {
        return Ok(None);
    }
    let mut most = (rows / 6).min(HIGHEST_RANK);
    if !memory::fits(3.0 * rows as f64 * most as f64) {
        most = (memory::available() / (24 * rows) as f64) as usize;
    }
    // A few points show cheaply that the rank is too high.
    let few = observed.select(&spread(problem.points(), (5 * most / 4).div_ceil(rows.div_ceil(problem.points()))));
    if !factorise(&*problem.k.entries(&few)?, Limits::rank(most))?.complete {
        return Ok(None);
    }
    let factor = factorise(&*problem.k.entries(observed)?, Limits::rank(most))?;
    if !factor.complete || factor.pivots.is_empty() {
        return Ok(None);
    }
    let (points, places) = observed.points_of(&factor.pivots);
    let row_of = |(&pivot, place)| place * problem.k.outputs() + observed.label(pivot).component;
    let basis = Basis {
        z: problem.values_at(&Arc::new(observed.x().select_rows(&points))),
        rows: Some(factor.pivots.iter().zip(places).map(row_of).collect()),
        factor: Arc::new(Cholesky::from_factor(factor.l.select_rows(&factor.pivots))),
    };
    // The block frees the factor as soon as it has been transposed.
    let v = { factor.l }.transpose();
    let fit = Sparse::Dtc.fit_features(problem, basis, v, need)?;
    Ok(Some(SparseSolver::solution(Sparse::Dtc, fit, Vec::new())))
}
