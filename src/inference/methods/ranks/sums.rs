//! The sparse methods over MPI. Each rank gets a run of the points, and holds only their features, in O(n m / ranks)
//! memory. It solves its own problem, in which every sum over the data goes through the team. A few m x m matrices are sent.

use serde::{Deserialize, Serialize};

use crate::error::Result;
use crate::inference::format::{records, travel};
use crate::inference::method::{Method, Solution};
use crate::inference::methods::Sparse;
use crate::inference::problem::{Need, Objective, Problem};
use crate::runtime::ranks::{self, Job, Share, Team};

#[derive(Serialize, Deserialize)]
pub struct Solve {
    method: records::Family,
    #[serde(with = "travel")]
    problem: Problem,
    need: Need,
    /// The number of the model's noises, not all of which a share need have.
    noises: usize,
}

impl Job for Solve {
    type Output = Solution;

    fn run(self, team: Team) -> Result<Solution> {
        let problem = Problem { team, ..self.problem };
        let mut solution = Sparse::from(self.method).solve(&problem, self.need)?;
        if let Some(score) = &mut solution.score {
            score.params.resize(team.largest(score.params.len() as f64)? as usize, 0.0);
            score.noises.resize(self.noises, 0.0);
            team.sum_on_first(&mut score.params)?;
            team.sum_on_first(&mut score.noises)?;
            if let Some(by_points) = &mut score.inducing {
                team.sum_on_first(by_points.data_mut())?;
            }
        }
        Ok(solution)
    }
}

/// The solution from all ranks, unless there is only one or the problem is small or one of structures.
pub fn solve_sparse(method: Sparse, problem: &Problem, need: Need) -> Result<Option<Solution>> {
    // A block of `pitc` must stay on one rank.
    let block = method.points_in_block().unwrap_or(1);
    let (blocks, m) = (problem.points().div_ceil(block), (problem.inducing.rows() * problem.k.outputs()) as f64);
    if problem.form.local.is_some()
        || blocks < ranks::count()
        || !ranks::is_worth_sharing(2.0 * problem.rows() as f64 * m * m)
    {
        return Ok(None);
    }
    // The leave-one-out objective is no sum of the ranks' shares.
    if problem.objective != Objective::Likelihood {
        return Ok(None);
    }
    // Whether the noise needs jitter must be decided for all rows together.
    let (noise, jitter) = problem.positive_noise();
    let noises = problem.data.noise_index.iter().max().map_or(0, |last| last + 1);
    let job_for = |share: Share| {
        let own = share.of(blocks);
        let points = own.start * block..problem.points().min(own.end * block);
        let mut own = problem.select(&points.clone().collect::<Vec<_>>());
        own.data.noise = noise[problem.observed().layout().span(points)].into();
        Solve { method: method.into(), problem: own, need, noises }
    };
    let mut solution = ranks::run_each(job_for)?;
    solution.report.jitter = solution.report.jitter.max(jitter);
    Ok(Some(solution))
}
