//! Learning with `svgp`. An epoch is some natural steps on q, then some Adam steps on the parameters, during which q(u) is frozen.

use super::search::{Search, first_subset};
use super::space::Space;
use super::task::{Learned, Task};
use crate::error::{Kind, Result, ensure};
use crate::inference::methods::sparse::svgp;
use crate::inference::methods::{Basis, Batches, Frozen, Sparse, Svgp, Variational};
use crate::inference::prior::TrendFit;
use crate::inference::problem::{Need, Reduced, Score, Setting};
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
        task.data.non_gaussian.is_none(),
        "svgp learns parameters only for Gaussian noise; fit with vfe on a `subset`, and then condition with svgp"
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
    let mut progress = Progress::new("svgp", Some(options.epochs));
    for _ in 0..options.epochs {
        training.natural_steps()?;
        let elbo = training.adam_steps(&space, &mut adam)?;
        progress.step(|| format!("ELBO {elbo:.2}"))?;
    }
    let mut solutions = None;
    if options.natural_rate.is_some() && !task.is_subset {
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
    let left_out: Vec<_> = task.free.iter().filter(|free| free.is_left_out).copied().collect();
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

impl Training<'_> {
    fn natural_steps(&mut self) -> Result<()> {
        let rate = self.options.natural_rate.unwrap_or(RATE);
        for _ in 0..self.options.natural_steps {
            let problems = self.data.select(&self.batches.draw()).problems(&self.setting)?;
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
                let problems = batch.problems(setting)?;
                Score::total(frozen.iter().zip(&problems).map(|(q, problem)| q.score(problem, scale, space.need())))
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
