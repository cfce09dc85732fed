//! The sparse methods over MPI. Each rank gets some of the points, and holds only their features, in O(n m / ranks)
//! memory. It solves its own problem, in which every sum over the data goes through the team. A few m x m matrices are sent.

use crate::error::Result;
use crate::inference::problem::{HANDFUL, Objective, Problem};
use crate::runtime::ranks::{self, Job, Share};

/// Runs the job that is made of each rank's share of a problem, unless there is one rank or the problem is small.
/// No share cuts a block of `block` consecutive points. The noise of each has the jitter of the whole problem.
pub fn run_on_shares<J: Job>(
    problem: &Problem,
    block: usize,
    job_for: impl Fn(Problem) -> J,
) -> Result<Option<J::Output>> {
    let (blocks, m) = (problem.points().div_ceil(block), (problem.inducing.rows() * problem.k.outputs()) as f64);
    let of_kernel = || (problem.observed().size() * problem.inducing.rows()) as f64 * problem.k.kernel().cost();
    if !(2..=blocks).contains(&ranks::count())
        || !ranks::is_worth_sharing(2.0 * problem.rows() as f64 * m * m + of_kernel())
    {
        return Ok(None);
    }
    // The leave-one-out objective is no sum of the ranks' shares.
    if problem.objective != Objective::Likelihood {
        return Ok(None);
    }
    let whole = problem.with_positive_noise();
    let job_for = |share: Share| {
        // Runs are dealt out in turn, since files often have their structures in order of size.
        let count = blocks.min(HANDFUL * share.count);
        let runs = (share.index..count).step_by(share.count).map(|index| Share { index, count }.of(blocks));
        let points: Vec<usize> =
            runs.flat_map(|run| run.start * block..problem.points().min(run.end * block)).collect();
        job_for(whole.select(&points))
    };
    ranks::run_each(job_for).map(Some)
}
