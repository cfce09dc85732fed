//! Exact inference where K has a low numerical rank r, in O(n r²) time.
//!
//! If pivoted Cholesky (Harbrecht, Peters and Schneider, 2012) reaches rounding level, its pivots explain
//! everything. They then serve as inducing values, and `dtc` on them is exact.

use crate::error::Result;
use crate::inference::methods::method::Solution;
use crate::inference::methods::sparse::{Basis, Sparse, SparseSolver, fit_features};
use crate::inference::problem::{DENSE_ROWS, Need, Problem, SAMPLE};
use crate::linalg::pivoted::{Limits, ROUNDING_LEVEL, factorise};
use crate::linalg::{Cholesky, Place, max_abs, spread};
use crate::observation::{Field, Functionals};
use crate::runtime::memory;

/// Beyond this rank, conjugate gradients are faster.
const HIGHEST_RANK: usize = 2400;

/// Whether a dense factor shows that so many pivots cannot explain some observations. That takes a fraction of the time of trying.
///
/// What the pivots leave has a trace of at least the next eigenvalue. So it is enough that the covariance of more rows than
/// pivots has no eigenvalue as small as the trace at which they would be complete.
fn has_rank_above(k: &Field, all: &Functionals, rank: usize) -> Result<bool> {
    let some = all.select(&spread(all.points(), rank * all.points() / all.rows() + 1));
    let (size, trace) = (some.rows() as f64, all.rows() as f64 * ROUNDING_LEVEL * max_abs(&k.variances(all)?));
    let mut gram = k.gram_lower_at(&Place::choose(size.powi(3) / 3.0, size * size)?, &some)?;
    gram.add_diagonal(|_| -trace)?;
    Ok(some.rows() > rank && Cholesky::attempt(gram)?.is_some())
}

/// The rank up to which to try, unless derivatives are observed or a few points show that the rank is too high.
pub fn promising_rank(problem: &Problem) -> Result<Option<usize>> {
    let (rows, observed) = (problem.rows(), problem.observed());
    // With a noise of zero, a cheap dense factor is better, since it needs less jitter.
    if rows < SAMPLE || rows < DENSE_ROWS && problem.positive_noise().1 > 0.0 || !observed.are_values() {
        return Ok(None);
    }
    let most = (rows / 6).min(HIGHEST_RANK);
    let few = observed.select(&spread(problem.points(), (5 * most / 4).div_ceil(rows.div_ceil(problem.points()))));
    // Where the rank is very low, a small factor fails first and spares the large one.
    if has_rank_above(&problem.k, &few, most / 4)? && has_rank_above(&problem.k, &few, most)? {
        return Ok(None);
    }
    Ok(factorise(&*problem.k.entries(&few)?, Limits::rank(most))?.complete.then_some(most))
}

/// It gives `None` unless the rank is well below n.
pub fn solve(problem: &Problem, need: Need) -> Result<Option<Solution>> {
    let (Some(most), observed) = (promising_rank(problem)?, problem.observed()) else { return Ok(None) };
    let room = (memory::available() / (24 * problem.rows()) as f64) as usize;
    let factor = factorise(&*problem.k.entries(observed)?, Limits::rank(most.min(room)))?;
    if !factor.complete && room < most && need != Need::Nothing {
        // Another method would only estimate the gradient.
        memory::require(3.0 * (problem.rows() * most) as f64, "a factor of low rank", "learn on a `subset`")?;
    }
    if !factor.complete || factor.pivots.is_empty() {
        return Ok(None);
    }
    let basis = Basis::of_pivots(observed, problem.k.outputs(), &factor)?;
    // The block frees the factor as soon as it has been transposed.
    let v = { factor.l }.transpose()?;
    let fit = fit_features(Sparse::Dtc, problem, basis, v, need)?;
    SparseSolver::solution(Sparse::Dtc, fit, Vec::new()).map(Some)
}
