//! The regression of a sparse method and the gradient of its objective, from sums over the data.

use serde::{Deserialize, Serialize};

use super::distributed::run_on_shares;
use super::family::Sparse;
use super::inducing::Basis;
use super::weight_space::{Block, Gradient, Regression, place_for};
use crate::backend::Weights;
use crate::error::Result;
use crate::inference::format::{records, travel};
use crate::inference::problem::{Need, Problem, Score};
use crate::linalg::{Buffer, Matrix, RowSums, mul_add};
use crate::runtime::Progress;
use crate::runtime::ranks::{Job, Team};

pub struct SparseFit {
    pub basis: Basis,
    pub regression: Regression,
    pub jitter: f64,
    pub score: Option<Score>,
}

/// The fit of one rank's share of a problem.
#[derive(Serialize, Deserialize)]
pub struct FitShare {
    method: records::Family,
    #[serde(with = "travel")]
    problem: Problem,
    need: Need,
    /// The number of the model's noises, not all of which a share need have.
    noises: usize,
}

impl Job for FitShare {
    type Output = SparseFit;

    fn run(self, team: Team) -> Result<SparseFit> {
        let problem = Problem { team, ..self.problem };
        let mut fit = fit_own_rows(self.method.into(), &problem, None, self.need)?;
        if let Some(score) = &mut fit.score {
            score.params.resize(team.largest(score.params.len() as f64)? as usize, 0.0);
            score.noises.resize(self.noises, 0.0);
            team.sum_on_first(&mut score.params)?;
            team.sum_on_first(&mut score.noises)?;
            if let Some(by_points) = &mut score.inducing {
                team.sum_on_first(by_points.data_mut())?;
            }
        }
        Ok(fit)
    }
}

/// The fit from all ranks, or from this process alone. `basis` is that of the problem's inducing points, if it is known.
pub fn fit_sparse(method: Sparse, problem: &Problem, basis: Option<&Basis>, need: Need) -> Result<SparseFit> {
    let noises = problem.data.noise_index.iter().max().map_or(0, |last| last + 1);
    let job_for = |problem| FitShare { method: method.into(), problem, need, noises };
    if let Some(fit) = run_on_shares(problem, method.points_in_block().unwrap_or(1), job_for)? {
        return Ok(SparseFit { jitter: fit.jitter.max(problem.positive_noise().1), ..fit });
    }
    fit_own_rows(method, problem, basis, need)
}

/// One pass over the data. `take` gets the problem on each run of points, with a positive noise, and its features.
pub fn pass(
    (method, problem, basis): (Sparse, &Problem, &Basis),
    need: Need,
    mut take: impl FnMut(&Problem, Buffer) -> Result<()>,
) -> Result<()> {
    let (runs, problem) =
        (method.runs(&basis.factor.place(), problem, basis.factor.size(), need)?, problem.with_positive_noise());
    let mut progress = Progress::new("a pass over the data", Some(runs.len()));
    for points in runs {
        let run = problem.run(points);
        take(&run, basis.features(&run.k, run.observed())?)?;
        progress.step(String::new)?;
    }
    Ok(())
}

/// Adds all rows of a problem to some sums.
pub fn add_rows(method: Sparse, problem: &Problem, basis: &Basis, sums: &mut RowSums) -> Result<()> {
    if problem.rows() == 0 {
        return Ok(());
    }
    pass((method, problem, basis), Need::Nothing, |run, v| method.block(run, v)?.0.add_to(sums))
}

/// The fit in which this process sums over all rows of `problem`. Unless it holds all features, the gradient takes a second pass.
fn fit_own_rows(method: Sparse, problem: &Problem, basis: Option<&Basis>, need: Need) -> Result<SparseFit> {
    let size = basis.map_or(problem.inducing.rows() * problem.k.outputs(), |basis| basis.factor.size());
    let place = place_for(problem, size)?;
    let runs = method.runs(&place, problem, size, need)?.len();
    let (basis, team) = (basis.map_or_else(|| Basis::new(problem), |basis| Ok(basis.clone()))?, problem.team);
    // All members of a team must take the same way.
    if team.largest(runs as f64)? == 1.0 {
        let v = basis.features(&problem.k, problem.observed())?;
        return fit_features(method, problem, basis, v, need);
    }
    let mut sums = RowSums::new(&method.place_of_rows(&place, problem), size, problem.data.y.cols(), team)?;
    let (mut log_det, mut penalty, mut jitter) = (0.0, 0.0, problem.positive_noise().1);
    pass((method, problem, &basis), need, |run, v| {
        let (block, lost) = method.block(run, v)?;
        log_det += block.log_det();
        penalty += trace_term(run, &lost);
        jitter = jitter.max(block.jitter());
        block.add_to(&mut sums)
    })?;
    let mut regression = Regression::of_sums(problem, sums.solve()?, log_det)?;
    regression.objective -= team.total(penalty)?;
    let (jitter, mut score) = (team.largest(jitter)?, None);
    if need != Need::Nothing {
        let mut gradient = Summed::new(&basis, &regression, need)?;
        pass((method, problem, &basis), need, |run, v| gradient.add(method, run, method.block(run, v.copy()?)?, v))?;
        score = Some(gradient.finish(problem)?);
    }
    Ok(SparseFit { basis, regression, jitter, score })
}

/// `v` must be the features of all the problem's observations.
pub fn fit_features(method: Sparse, problem: &Problem, basis: Basis, v: Buffer, need: Need) -> Result<SparseFit> {
    let (jitter, features) = (problem.positive_noise().1, (need != Need::Nothing).then(|| v.copy()).transpose()?);
    let problem = &problem.with_positive_noise();
    let (block, lost) = method.block(problem, v)?;
    let (mut regression, jitter) =
        (Regression::new(problem, &block)?, problem.team.largest(jitter.max(block.jitter()))?);
    regression.objective -= problem.team.total(trace_term(problem, &lost))?;
    let mut score = None;
    if let Some(v) = features {
        if let Sparse::Pitc(2..) = method {
            problem.require_likelihood("pitc")?;
        }
        let mut gradient = Summed::new(&basis, &regression, need)?;
        gradient.add(method, problem, (block, lost), v)?;
        score = Some(gradient.finish(problem)?);
    }
    Ok(SparseFit { basis, regression, jitter, score })
}

/// ½ tr Λ⁻¹ (K − Q) for each copy, from the diagonal of K − Q.
fn trace_term(problem: &Problem, lost: &[f64]) -> f64 {
    0.5 * problem.copies as f64 * lost.iter().zip(&problem.data.noise).map(|(lost, noise)| lost / noise).sum::<f64>()
}

/// The gradient of the objective, summed over blocks of rows.
struct Summed<'a> {
    basis: &'a Basis,
    regression: &'a Regression,
    need: Need,
    score: Score,
    /// The weights of K(z, z), between L⁻ᵀ and L⁻¹.
    own: Buffer,
}

impl<'a> Summed<'a> {
    fn new(basis: &'a Basis, regression: &'a Regression, need: Need) -> Result<Self> {
        let (score, m) = (Score::new(regression.objective, 0.0, Vec::new()), basis.factor.size());
        Ok(Self { basis, regression, need, score, own: Buffer::zeros(&basis.factor.place(), m, m)? })
    }

    /// Adds the share of one block, which has the rows of `problem` and the features `v`.
    fn add(
        &mut self,
        method: Sparse,
        problem: &Problem,
        (block, lost): (Block, Vec<f64>),
        mut v: Buffer,
    ) -> Result<()> {
        let (half_copies, noise, score) = (0.5 * problem.copies as f64, &problem.data.noise, &mut self.score);
        let Gradient { objective, mut by_features, by_noise, by_blocks, by_targets } =
            block.gradient(problem, self.regression)?;
        score.objective = objective;
        let with_trace = |row: usize| by_noise[row] + half_copies * lost[row] / noise[row].powi(2);
        let own = problem.score(objective, with_trace, |row, copy| by_targets[(copy, row)]);
        score.add_noises(&own.noises);
        score.add_params(&own.params);
        match method {
            _ if method.has_trace_term(problem) => {
                let weights: Vec<f64> = noise.iter().map(|noise| -half_copies / noise).collect();
                add_diagonal_gradient(problem, &v, &weights, &mut by_features, score)?;
            }
            Sparse::Sor | Sparse::Dtc | Sparse::Vfe => {}
            _ if by_blocks.is_empty() => add_diagonal_gradient(problem, &v, &by_noise, &mut by_features, score)?,
            _ => add_block_gradient(method, problem, v.on_host()?, &by_blocks, by_features.on_host()?, score)?,
        }
        mul_add(self.own.view_mut(), -0.5, by_features.view(), v.t())?;
        self.basis.add_cross_gradient(problem, by_features, self.need, score)
    }

    fn finish(mut self, problem: &Problem) -> Result<Score> {
        self.basis.add_own_gradient(&problem.k, self.own, self.need, &mut self.score)?;
        Ok(self.score)
    }
}

/// The gradient of Σ D ∘ (K − Q) for a diagonal D. That of K goes to `score`, and −2 V D to `by_features`.
fn add_diagonal_gradient(
    problem: &Problem,
    v: &Buffer,
    d: &[f64],
    by_features: &mut Buffer,
    score: &mut Score,
) -> Result<()> {
    by_features.add_scaled_cols(&Vec::from_iter(d.iter().map(|weight| -2.0 * weight)), v)?;
    let weights = problem.observed().layout().diagonal(|row| d[row]);
    score.add_params(&problem.k.contract_blocks(problem.observed(), &weights)?);
    Ok(())
}

/// As [`add_diagonal_gradient`], for a D with the blocks of Λ.
fn add_block_gradient(
    method: Sparse,
    problem: &Problem,
    v: &Matrix,
    d: &[Matrix],
    by_features: &mut Matrix,
    score: &mut Score,
) -> Result<()> {
    let (k, observed) = (&problem.k, problem.observed());
    let mut stacked = (method.points_in_block() == Some(1)).then(|| observed.layout().diagonal(|_| 0.0));
    for ((points, rows), block) in method.blocks(problem).zip(d) {
        let own_features = v.view().get(.., rows.clone());
        mul_add(by_features.view_mut().get_mut(.., rows.clone()), -2.0, own_features, block.view())?;
        if let Some(stacked) = &mut stacked {
            stacked.view_mut().get_mut(rows.clone(), ..rows.len()).copy_from(block.view());
        } else {
            let some = observed.select(&points);
            score.add_params(&k.contract(&some, &some, Weights::Dense(block.view()))?);
        }
    }
    if let Some(stacked) = stacked {
        score.add_params(&k.contract_blocks(observed, &stacked)?);
    }
    Ok(())
}
