//! The points that validation leaves out together, where it has to solve the problem again without them.

use super::linear::Problem;
use super::sizes::{DENSE_ROWS, ENOUGH_POINTS, FOLDS};
use crate::linalg::pieces;
use crate::runtime::random::Random;

/// The most points, and about the most rows, in a run that is chosen automatically.
const LONGEST_RUN: (usize, usize) = (100, 1000);

/// Whether conjugate gradients take so long on it that validation can afford only one fold.
pub fn affords_one_fold(problem: &Problem) -> bool {
    problem.rows() > 3 * DENSE_ROWS / 2
}

/// The length of the runs of consecutive points that are tried for a trajectory. `distinct` counts the points that are no copies.
pub fn long_run(problem: &Problem, distinct: usize) -> usize {
    let least = if problem.observed().weight() > 1 { 1 } else { 5 };
    let by_rows = (LONGEST_RUN.1 * problem.points() / problem.rows()).max(least);
    (distinct / FOLDS).min(LONGEST_RUN.0).min(by_rows).max(1)
}

/// The length of the runs, unless one is `given`, and the points of each fold.
pub fn folds(problem: &Problem, distinct: usize, given: Option<usize>) -> (usize, Vec<Vec<usize>>) {
    let in_fold = (problem.points() / FOLDS).clamp(1, 2 * ENOUGH_POINTS);
    // A fold has at least ten runs, so that it shows all parts of the data.
    let run = given.unwrap_or_else(|| long_run(problem, distinct).min(in_fold / 10).max(1));
    let runs: Vec<_> = pieces(problem.points(), run).collect();
    let order = Random::new(0).choose(runs.len(), runs.len());
    let points_of = |fold: &[usize]| fold.iter().flat_map(|&index| runs[index].clone()).collect();
    (run, order.chunks((in_fold / run).max(1)).map(points_of).collect())
}
