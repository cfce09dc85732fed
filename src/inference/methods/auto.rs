//! The method that is taken when the user names none: the fastest exact one.
//!
//! Every way gives the same posterior, so one that does not fit in memory gives way to conjugate gradients. Those only estimate
//! the gradient, so for a fit the choice never depends on the memory.

use super::exact::{Dense, low_rank};
use super::iterative::{CgOptions, pcg};
use super::method::{Algebra, Method, Solution};
use crate::error::{Result, attempt};
use crate::inference::format::records;
use crate::inference::problem::{Need, Objective, Problem};
use crate::observation::Functionals;

/// Beyond this many rows, conjugate gradients are usually faster than a dense factor.
const ITERATIVE_ROWS: usize = 10_000;
/// Beyond this many rows, a fit takes no dense factor.
pub const LARGEST_DENSE: usize = 30_000;

pub struct Auto;

impl Method for Auto {
    fn name(&self, algebra: Algebra) -> &'static str {
        if algebra == Algebra::ConjugateGradients { "pcg" } else { "exact" }
    }

    fn algebra(&self, observed: &Functionals) -> Algebra {
        // With derivatives, the preconditioner alone costs about as much as the dense factor.
        let is_iterative = observed.rows() > if observed.are_values() { ITERATIVE_ROWS } else { LARGEST_DENSE };
        if is_iterative { Algebra::ConjugateGradients } else { Algebra::Dense }
    }

    fn is_exact(&self) -> bool {
        true
    }

    fn solve(&self, problem: &Problem, need: Need) -> Result<Solution> {
        if let Some(solution) = low_rank::solve(problem, need)? {
            return Ok(solution);
        }
        let options = CgOptions { may_factorise: true, ..CgOptions::default() };
        if need != Need::Nothing && problem.objective == Objective::LeaveOneOut {
            return Dense::solve(problem, need);
        }
        let is_iterative = self.algebra(problem.observed()) == Algebra::ConjugateGradients;
        let has_no_factor = match need {
            Need::Nothing => (is_iterative || problem.observed().are_values()) && !Dense::fits(problem, need),
            _ => problem.rows() > LARGEST_DENSE,
        };
        if has_no_factor {
            return pcg::solve(problem, options, need);
        }
        // With a noise below 1e-9 of the variance, conjugate gradients never finish in time.
        if is_iterative && problem.observed().are_values() && problem.least_noise() > 1e-9 * problem.variance {
            // So many iterations take about as long as the dense factor.
            let limited = CgOptions { max_iterations: problem.rows() / 150, ..options };
            if let Some(solution) = attempt(pcg::solve(problem, limited, need))? {
                return Ok(solution);
            }
        }
        Dense::solve(problem, need)
    }

    fn record(&self) -> records::Method {
        records::Method::Auto
    }
}
