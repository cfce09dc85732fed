//! Learning with `svgp`. An epoch is some natural steps on q, then some Adam steps on the parameters, during which q(u) is frozen.

use super::search::{Search, first_subset};
use super::space::Space;
use super::task::{Learned, Task};
use crate::error::{Kind, Result, ensure};
use crate::inference::methods::sparse::svgp;
use crate::inference::methods::{Approximation, Basis, Batches, Frozen, Sparse, Svgp, Variational};
use crate::inference::prior::TrendFit;
use crate::inference::problem::{Need, Problem, Reduced, Score, Setting};
use crate::runtime::Progress;
use crate::runtime::random::Random;
use crate::statistics::{Adam, Ending};

/// The natural rate during training unless one is given.
const RATE: f64 = 0.2;

pub fn learn_in_batches(options: &Svgp, inducing_in_data: &[usize], task: &Task) -> Result<Learned> {
    ensure!(
        task.optimizer.is_none(),
        "svgp has an Adam of its own; set `adam_rate` and `adam_steps` in place of `optimizer`"
    );
    ensure!(task.restarts == 0, "svgp has no restarts; find the parameters with vfe on a subset");
    ensure!(
        task.data.non_gaussian.is_none() || task.data.labelled().is_some() && task.data.parts[0].trend.is_none(),
        "svgp learns no parameters under Student-t noise, nor under a log density with a trend; fit with vfe on a `subset`, and then condition with svgp"
    );
    task.data.problems(&task.start)?[0].require_likelihood("svgp")?;
    let setting = warm_start(task)?;
    let problems = task.data.problems(&setting)?;
    let batches = options.batches(&problems[0], if task.is_subset { &[] } else { inducing_in_data })?;
    let q = problems.iter().map(Variational::prior).collect::<Result<_>>()?;
    drop(problems);

    let space = task.space(&setting)?;
    let mut adam = Adam::new(space.origin().to_vec(), options.adam_rate);
    let mut training = Training { options, data: task.data, batches, setting, q };
    training.start_from_likely_values()?;
    let mut progress = Progress::new("svgp", Some(options.epochs));
    for _ in 0..options.epochs {
        training.natural_steps()?;
        let elbo = training.adam_steps(&space, &mut adam)?;
        progress.step(|| format!("ELBO {elbo:.2}"))?;
    }
    let mut solutions = None;
    if options.natural_rate.is_some() && !task.is_subset && task.data.non_gaussian.is_none() {
        training.natural_steps()?;
        let problems = task.data.problems(&training.setting)?;
        let solved =
            training.q.into_iter().zip(&problems).map(|(q, problem)| svgp::solution(q, problem, Need::Nothing));
        solutions = Some(solved.collect::<Result<_>>()?);
    }
    Ok(Learned { solutions, ..Learned::new(training.setting, options.epochs * options.adam_steps, Ending::Untested) })
}

/// Adam's small steps need a good start. The bound at its optimal q, which is that of `vfe`, gives one on a subset.
fn warm_start(task: &Task) -> Result<Setting> {
    let size = first_subset(task.data, &task.start).min(task.data.len());
    if let Some(second) = &task.second_start {
        let few = task.data.select(&Random::new(task.seed).choose(task.data.len(), size));
        let optimum = |start: &Setting| {
            let space = Space::new(start, task.free.clone(), &few, false)?;
            Search { method: &Sparse::Vfe, data: &few, space: &space }.roughly(start)
        };
        let optima = [optimum(&task.start)?, optimum(&second.setting)?].into_iter().flatten();
        if let Some(found) = optima.max_by(|a, b| a.value.total_cmp(&b.value)) {
            return Ok(found.setting);
        }
    }
    // A log density's parameters have no start from the data, so all are moved.
    let left_out: Vec<_> =
        task.free.iter().filter(|free| free.is_left_out || task.data.labelled().is_some()).cloned().collect();
    if left_out.is_empty() {
        return Ok(task.start.clone());
    }
    let space = Space::new(&task.start, left_out, task.data, false)?;
    let search = Search { method: &Sparse::Vfe, data: task.data, space: &space };
    space.decode(&search.on_subsets(&[size], space.origin().to_vec(), task.seed)?.position)
}

/// The state of a fit, with a q for each problem.
struct Training<'a> {
    options: &'a Svgp,
    data: &'a Reduced,
    batches: Batches,
    setting: Setting,
    q: Vec<Variational>,
}

/// The Gaussian problems of a batch. Under a log density they are those of the sites that `q` calls for, and the score is what the
/// bound has besides theirs.
fn problems_for(
    batch: &Reduced,
    setting: &Setting,
    q: impl FnOnce(&Problem) -> Result<Variational>,
) -> Result<(Vec<Problem>, Option<Score>)> {
    let (problems, approximation) = (batch.problems(setting)?, Approximation::new(batch, setting)?);
    let Some(sites) = approximation.as_ref().and_then(Approximation::sites) else { return Ok((problems, None)) };
    let (means, variances) = q(&problems[0])?.marginals(&problems[0])?;
    sites.given(&means, &variances).map(|(problem, score)| (vec![problem], Some(score)))
}

impl Training<'_> {
    /// Under a log density, a first step from the prior could overshoot by far.
    fn start_from_likely_values(&mut self) -> Result<()> {
        if self.data.labelled().is_some() {
            let batch = self.data.select(&self.batches.draw());
            if let Some(sites) = Approximation::new(&batch, &self.setting)?.as_ref().and_then(Approximation::sites) {
                self.q[0].natural_step(&sites.problem(&sites.first()?), 1.0, 1.0)?;
            }
        }
        Ok(())
    }

    fn natural_steps(&mut self) -> Result<()> {
        let rate = self.options.natural_rate.unwrap_or(RATE);
        for _ in 0..self.options.natural_steps {
            let (problems, _) =
                problems_for(&self.data.select(&self.batches.draw()), &self.setting, |_| Ok(self.q[0].clone()))?;
            for (q, batch) in self.q.iter_mut().zip(&problems) {
                q.natural_step(batch, self.batches.scale(), rate)?;
            }
        }
        Ok(())
    }

    fn freeze(&mut self) -> Result<Vec<Frozen>> {
        if self.data.parts[0].trend.is_none() {
            return self.q.iter().map(|q| q.freeze(TrendFit::default())).collect();
        }
        let problems = self.data.select(&self.batches.draw()).problems(&self.setting)?;
        self.q.iter().zip(&problems).map(|(q, batch)| q.freeze(q.fit_trend(batch, self.batches.scale())?)).collect()
    }

    /// Returns the last estimate of the ELBO.
    fn adam_steps(&mut self, space: &Space, adam: &mut Adam) -> Result<f64> {
        let (frozen, scale, mut elbo) = (self.freeze()?, self.batches.scale(), f64::NAN);
        for _ in 0..self.options.adam_steps {
            let batch = self.data.select(&self.batches.draw());
            let score = |setting: &Setting| {
                let (problems, besides) =
                    problems_for(&batch, setting, |problem| frozen[0].thaw(Basis::new(problem)?))?;
                let mut score = Score::total(
                    frozen.iter().zip(&problems).map(|(q, problem)| q.score(problem, scale, space.need())),
                )?;
                if let Some(besides) = besides {
                    score.objective += scale * besides.objective;
                    score.add_params(&Vec::from_iter(besides.params.iter().map(|slope| scale * slope)));
                }
                Ok(score)
            };
            elbo = adam.step(&mut |u| space.evaluate(u, score))?.value;
        }
        // The last step may have led to parameters at which K(z, z) has no factor.
        loop {
            match self.thaw(&frozen, space, adam.position()) {
                Err(error) if error.kind == Kind::Numerical && adam.shorten() => {}
                thawed => return thawed.map(|()| elbo),
            }
        }
    }

    fn thaw(&mut self, frozen: &[Frozen], space: &Space, position: &[f64]) -> Result<()> {
        let setting = space.decode(position)?;
        let problems = self.data.select(&[0]).problems(&setting)?;
        self.q =
            frozen.iter().zip(&problems).map(|(q, problem)| q.thaw(Basis::new(problem)?)).collect::<Result<_>>()?;
        self.setting = setting;
        Ok(())
    }
}
