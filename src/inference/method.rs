//! A method as the user asks for it, and the plan that it becomes once the data is known.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::methods::{Dense, Family, Iterative, Pcg, Solution, Svgp, low_rank, rff, sparse};
use super::optimise::attempt;
use super::problem::{Need, Problem, Reduced, Score};
use super::space::Setting;
use crate::data::{Amount, Subset};
use crate::error::{Result, ensure};
use crate::kernel::Kernel;
use crate::linalg::Matrix;
use crate::select::{GreedyVariance, Selector};

/// From this many rows on, conjugate gradients are usually faster than a dense factor.
const ITERATIVE_ROWS: usize = 10_000;
const DEFAULT_INDUCING: usize = 200;

#[derive(Clone)]
pub enum Method {
    /// The fastest exact route that fits in memory.
    Auto,
    Exact,
    Pcg(Pcg),
    Sod(Subset),
    Sparse(Family, Inducing),
    Svgp(Svgp, Inducing),
    Rff {
        features: usize,
        seed: u64,
    },
    /// A `grid` of 0 asks for the default.
    Ski {
        grid: usize,
        solver: Pcg,
    },
}

#[derive(Clone)]
pub struct Inducing {
    pub locations: Locations,
    pub learn: bool,
}

#[derive(Clone)]
pub enum Locations {
    Default,
    Points(Matrix),
    Selector(Selector),
}

impl Inducing {
    pub(super) fn needs_parameters(&self) -> bool {
        match &self.locations {
            Locations::Default => true,
            Locations::Points(_) => false,
            Locations::Selector(selector) => selector.rule.needs_parameters(),
        }
    }

    /// The points, and the indices of those that are rows of `x`.
    pub(super) fn place(&self, kernel: &Kernel, x: &Matrix) -> Result<(Matrix, Vec<usize>)> {
        match &self.locations {
            Locations::Selector(selector) => selector.points(kernel, x),
            Locations::Default => {
                let amount = Some(Amount::Count(DEFAULT_INDUCING.min(x.rows())));
                Selector { name: "pivoted", amount, seed: 0, rule: Arc::new(GreedyVariance) }.points(kernel, x)
            }
            Locations::Points(z) => {
                ensure!(z.rows() > 0, "there are no inducing points");
                kernel.compile(x.cols())?.form.check(z).map_err(|error| error.about("the inducing points"))?;
                let bits = |m: &Matrix, i: usize| m.row(i).into_iter().map(f64::to_bits).collect::<Vec<_>>();
                let inducing: std::collections::HashSet<_> = (0..z.rows()).map(|i| bits(z, i)).collect();
                Ok((z.clone(), (0..x.rows()).filter(|&i| inducing.contains(&bits(x, i))).collect()))
            }
        }
    }
}

impl Method {
    pub(super) fn inducing(&self) -> Option<&Inducing> {
        if let Self::Sparse(_, inducing) | Self::Svgp(_, inducing) = self { Some(inducing) } else { None }
    }

    /// `own` are the indices of the inducing points among the data.
    pub(super) fn plan(&self, kernel: &Kernel, dim: usize, own: Vec<usize>) -> Result<Plan> {
        Ok(match *self {
            Self::Auto => Plan::Auto,
            Self::Exact => Plan::Exact,
            Self::Sod(_) => Plan::Sod,
            Self::Pcg(settings) => Plan::Pcg(settings),
            Self::Sparse(family, _) => Plan::Sparse(family),
            Self::Svgp(settings, _) => Plan::Svgp(settings, own),
            Self::Rff { features, seed } => Plan::Rff(rff::draw(kernel, &kernel.compile(dim)?.form, features, seed)?),
            Self::Ski { grid, solver } => Plan::Ski(grid, solver),
        })
    }
}

#[derive(Clone, Serialize, Deserialize)]
pub enum Plan {
    Auto,
    Exact,
    Sod,
    Pcg(Pcg),
    Sparse(Family),
    Svgp(Svgp, Vec<usize>),
    Rff(Vec<rff::Features>),
    Ski(usize, Pcg),
}

impl Plan {
    /// The solution of each of the data's problems.
    pub fn solve(&self, setting: &Setting, data: &Reduced, need: Need) -> Result<Vec<Solution>> {
        if let Self::Svgp(settings, own) = self {
            return Ok(settings.train(data, setting.clone(), own, None)?.1);
        }
        setting
            .problems(data)?
            .iter()
            .enumerate()
            .map(|(part, problem)| self.solve_part(setting, part, problem, need))
            .collect()
    }

    pub fn solve_part(&self, setting: &Setting, part: usize, problem: &Problem, need: Need) -> Result<Solution> {
        match self {
            Self::Auto => automatic(problem, need),
            Self::Exact | Self::Sod => low_rank::solve(problem, need)?.map_or_else(|| Dense::solve(problem, need), Ok),
            Self::Pcg(settings) => Iterative::solve(problem, *settings, None, need),
            Self::Sparse(family) => sparse::solve(problem, *family, &setting.inducing, need),
            // The bound that svgp reaches when q is optimal.
            Self::Svgp(..) => sparse::solve(problem, Family::Vfe, &setting.inducing, need),
            Self::Rff(features) => features[part].solve(problem, need),
            Self::Ski(grid, solver) => Iterative::solve(problem, *solver, Some(*grid), need),
        }
    }

    /// The problems are solved one at a time, so that only one factor is held.
    pub fn score(&self, setting: &Setting, data: &Reduced, need: Need) -> Result<Score> {
        let score = |(part, problem)| Ok(self.solve_part(setting, part, problem, need)?.score.unwrap_or_default());
        Score::total(setting.problems(data)?.iter().enumerate().map(score))
    }

    /// For plans whose solve gives the objective.
    pub fn objective(&self, setting: &Setting, data: &Reduced) -> Result<f64> {
        Ok(self
            .solve(setting, data, Need::Nothing)?
            .iter()
            .map(|solution| solution.report.objective.unwrap_or(f64::NAN))
            .sum())
    }
}

fn automatic(problem: &Problem, need: Need) -> Result<Solution> {
    if let Some(solution) = low_rank::solve(problem, need)? {
        return Ok(solution);
    }
    let settings = Pcg { may_factorise: true, ..Pcg::default() };
    if !Dense::fits(problem, need) {
        return Iterative::solve(problem, settings, None, need);
    }
    // So many iterations take about as long as the dense factor. Below 1e-9 of the variance they are never enough.
    let budget = Pcg { max_iterations: problem.rows() / 150, ..settings };
    let is_promising = problem.rows() >= ITERATIVE_ROWS && problem.least_noise() > 1e-9 * problem.variance;
    let solution = is_promising.then(|| attempt(Iterative::solve(problem, budget, None, need))).transpose()?;
    solution.flatten().map_or_else(|| Dense::solve(problem, need), Ok)
}
