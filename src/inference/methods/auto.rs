//! The method that is taken when the user names none: the fastest exact one that fits in memory.

use std::sync::Arc;

use super::exact::{Dense, Exact};
use super::iterative::CgOptions;
use super::{low_rank, pcg};
use crate::error::Result;
use crate::inference::format::records;
use crate::inference::learning::Task;
use crate::inference::learning::optimise::attempt;
use crate::inference::method::{Algebra, Learned, Method, Solution};
use crate::inference::problem::{Need, Objective, Problem};
use crate::inference::search::{OnSubsets, maximise};
use crate::kernel::{Form, Kernel};

/// From this many rows on, conjugate gradients are usually faster than a dense factor.
const ITERATIVE_ROWS: usize = 10_000;
/// Up to this many points there is nearly always room for a dense factor.
const SURELY_DENSE: usize = 5000;

pub struct Auto;

impl Method for Auto {
    fn name(&self, algebra: Algebra) -> &'static str {
        if algebra == Algebra::ConjugateGradients { "pcg" } else { "exact" }
    }

    fn is_direct(&self, points: usize) -> bool {
        points <= SURELY_DENSE
    }

    fn prepare(self: Arc<Self>, _: &Kernel, _: &Form, _: Vec<usize>) -> Result<Arc<dyn Method>> {
        Ok(self)
    }

    fn solve(&self, problem: &Problem, need: Need) -> Result<Solution> {
        if let Some(solution) = low_rank::solve(problem, need)? {
            return Ok(solution);
        }
        let options = CgOptions { may_factorise: true, ..CgOptions::default() };
        if need != Need::Nothing && problem.objective == Objective::LeaveOneOut {
            return Dense::solve(problem, need);
        }
        if !Dense::fits(problem, need) {
            return pcg::solve(problem, options, need);
        }
        // With a noise below 1e-9 of the variance, conjugate gradients never finish in time. With derivatives,
        // their preconditioner alone costs about as much as the dense factor.
        let is_promising = problem.least_noise() > 1e-9 * problem.variance && problem.observed().are_values();
        if problem.rows() >= ITERATIVE_ROWS && is_promising {
            // So many iterations take about as long as the dense factor.
            let limited = CgOptions { max_iterations: problem.rows() / 150, ..options };
            if let Some(solution) = attempt(pcg::solve(problem, limited, need))? {
                return Ok(solution);
            }
        }
        Dense::solve(problem, need)
    }

    fn learn(&self, task: &Task) -> Result<Learned> {
        maximise(task, self, OnSubsets::Exact(&Exact::OnAll))
    }

    fn record(&self) -> records::Method {
        records::Method::Auto
    }
}
