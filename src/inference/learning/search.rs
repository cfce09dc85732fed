//! The search for the parameters that maximise a method's objective.
//!
//! L-BFGS first runs on growing subsets of the data, which saves most of its steps on all of it. Other
//! starts then challenge the optimum: one from the data's scales, those with a noise off its floor, those in which two terms of a sum have
//! swapped their scales, and random ones if the user asks for them.

use super::space::{Free, Slot, Space};
use super::task::{Learned, Task};
use crate::error::{Error, Kind, Result, attempt};
use crate::inference::methods::{Algebra, Approximation, Exact, Method};
use crate::inference::problem::{
    BLOCK_ROWS, HANDFUL, Need, Reduced, SAMPLE, Score, Setting, Work, mean_squares, prior_variance_gradient,
};
use crate::parameter::Domain;
use crate::runtime::random::Random;
use crate::statistics::{Ending, Evaluation, Optimizer, Optimum, Start};

/// A run on a subset needs to come only within about this many nats of its optimum.
const ROUGH: Optimizer = Optimizer::Lbfgs { steps: 60, tolerance: 1e-2 };
/// Two optima whose objectives differ by less than this are taken for the same.
const SAME_OPTIMUM: f64 = 0.05;
/// The standard deviation, in log units, with which a restart moves the parameters.
const RESTART_SPREAD: f64 = 1.5;

/// The objective and its gradient. The problems are solved one at a time, so that only one factor is held.
pub fn score(method: &dyn Method, setting: &Setting, data: &Reduced, need: Need) -> Result<Score> {
    let score = if let Some(approximation) = Approximation::new(data, setting)? {
        approximation.maximise(method, need, true)?.0
    } else {
        let mut problems = data.problems(setting)?;
        problems.retain(|problem| problem.rows() > 0);
        Score::total(problems.iter().map(|problem| {
            let score = method.solve(problem, need)?.score;
            score.ok_or_else(|| Error::invalid("the method gave no gradient"))
        }))?
    };
    Ok(data.without_fixed_labels(score, setting))
}

/// An optimum, with the parameters that it stands for.
pub struct Found {
    pub setting: Setting,
    pub value: f64,
    steps: usize,
    ending: Ending,
}

/// One method's objective on some data.
pub struct Search<'a> {
    pub method: &'a dyn Method,
    pub data: &'a Reduced,
    pub space: &'a Space,
}

impl Search<'_> {
    fn evaluate(&self, u: &[f64]) -> Result<Evaluation> {
        self.space.evaluate(u, |setting| score(self.method, setting, self.data, self.space.need()))
    }

    fn run(&self, optimizer: Optimizer, start: Start) -> Result<Optimum> {
        optimizer.maximise(&mut |u: &[f64]| self.evaluate(u), start)
    }

    fn found(&self, Optimum { position, value, steps, ending, .. }: Optimum) -> Result<Found> {
        Ok(Found { setting: self.space.decode(&position)?, value, steps, ending })
    }

    /// Whether the objective at `start` is already higher than where a run has ended, or that run has failed.
    fn is_above(&self, start: &Setting, run: &Result<Found>) -> Result<bool> {
        let Ok(found) = run else { return Ok(true) };
        let at = attempt(self.space.encode(start).and_then(|u| self.evaluate(&u)))?;
        Ok(at.is_some_and(|at| at.value > found.value + SAME_OPTIMUM))
    }

    /// A rough optimum from `start`, or `None` if the arithmetic breaks down there.
    pub fn roughly(&self, start: &Setting) -> Result<Option<Found>> {
        attempt(self.space.encode(start).and_then(|u| self.found(self.run(ROUGH, Start::at(u))?)))
    }

    /// Optimises on random subsets of these sizes in turn, and gives a start for all the data.
    pub fn on_subsets(&self, sizes: &[usize], position: Vec<f64>, seed: u64) -> Result<Start> {
        let order = Random::new(seed).choose(self.data.len(), self.data.len());
        let (mut start, mut last_size) = (Start::at(position), 1.0);
        for &size in sizes {
            let few = self.data.select(&order[..size.min(order.len())]);
            // The curvature grows about as the number of points does.
            let from = start.clone().sharpened(few.len() as f64 / last_size);
            if let Some(Optimum { position, memory, .. }) = attempt(Search { data: &few, ..*self }.run(ROUGH, from))? {
                // Decoding and encoding again lifts a noise off its floor, where its gradient vanishes.
                start = Start { memory, ..Start::at(self.space.encode(&self.space.decode(&position)?)?) };
                last_size = few.len() as f64;
            }
        }
        Ok(start.sharpened(self.data.len() as f64 / last_size))
    }
}

/// The points of the first subset. Each further one has four times as many.
pub fn first_subset(data: &Reduced, setting: &Setting) -> usize {
    let variables = setting.inducing.rows() * Work::new(&setting.covariance, data).block();
    data.points_for(if variables == 0 { 2 * SAMPLE } else { 4 * variables.max(SAMPLE) })
}

/// The runs of one fit.
struct Runs<'a> {
    task: &'a Task<'a>,
    search: Search<'a>,
}

impl Runs<'_> {
    /// Whether the method's cost is linear in the data.
    fn is_linear(&self) -> bool {
        self.search.method.algebra(self.task.data.observed()) == Algebra::LowRank
    }

    /// Any other method gives way to the exact one on subsets, which stay small enough for that.
    fn subset_method(&self) -> &dyn Method {
        if self.is_linear() { self.search.method } else { &Exact::OnAll }
    }

    /// The optimum on subsets if it is a better start on all the data, and otherwise `cold` itself.
    fn warmed(&self, cold: Vec<f64>) -> Result<Start> {
        let (search, first) = (&self.search, first_subset(self.task.data, &self.task.start));
        let largest = if self.is_linear() { usize::MAX } else { 16 * first };
        let sizes = std::iter::successors(Some(first), |size| Some(4 * size));
        let sizes: Vec<usize> = sizes.take_while(|&size| 2 * size <= search.data.len() && size <= largest).collect();
        let warm =
            Search { method: self.subset_method(), ..*search }.on_subsets(&sizes, cold.clone(), self.task.seed)?;
        if warm.position == cold {
            return Ok(Start::at(cold));
        }
        let warm = Start { evaluation: attempt(search.evaluate(&warm.position))?, ..warm };
        let cold = Start { evaluation: attempt(search.evaluate(&cold))?, ..Start::at(cold) };
        let value = |start: &Start| start.evaluation.as_ref().map_or(f64::NEG_INFINITY, |at| at.value);
        Ok(if value(&warm) > value(&cold) { warm } else { cold })
    }

    fn run_from(&self, position: Vec<f64>) -> Result<Found> {
        let optimizer = self.task.optimizer.unwrap_or_default();
        let start =
            if matches!(optimizer, Optimizer::Lbfgs { .. }) { self.warmed(position)? } else { Start::at(position) };
        self.search.found(self.search.run(optimizer, start)?)
    }

    /// A run from a start that may be far from the first, in coordinates of its own.
    fn run_from_setting(&self, start: &Setting, is_warm: bool) -> Result<Found> {
        let space = self.task.space(start)?;
        let runs = Runs { search: Search { space: &space, ..self.search }, ..*self };
        if is_warm {
            let optimizer = self.task.optimizer.unwrap_or_default();
            runs.search.found(runs.search.run(optimizer, Start::at(space.origin().to_vec()))?)
        } else {
            runs.run_from(space.origin().to_vec())
        }
    }

    /// Far below the kernel's smallest eigenvalues the objective is flat in a noise, so a search that has strayed there stays.
    /// Each such noise is raised for as long as that loses nothing, and a clear gain is followed up.
    fn with_raised_noises(&self, mut best: Found) -> Result<Found> {
        let squares = mean_squares(self.task.data);
        for free in self.task.free.iter().filter(|free| free.domain == Domain::Positive) {
            let Slot::Noise(index) = free.slot else { continue };
            let (mut start, mut to_beat) = (None, best.value);
            if best.setting.noises[index] > 1e-10 * squares[index] {
                continue;
            }
            for share in [1e-9, 1e-7, 1e-5] {
                let mut raised = best.setting.clone();
                raised.noises[index] = share * squares[index];
                let at = attempt(self.search.space.encode(&raised).and_then(|u| self.search.evaluate(&u)))?;
                match at.map(|at| at.value) {
                    Some(value) if value > to_beat + 2.0 => (start, to_beat) = (Some(raised), value),
                    Some(value) if value > to_beat - 2.0 => {}
                    _ => break,
                }
            }
            if let Some(start) = start {
                best = better(Ok(best), self.run_from_setting(&start, true))?;
            }
        }
        Ok(best)
    }

    /// Lets each pair of terms of a sum try each other's scales.
    fn with_swaps(&self, mut best: Found) -> Result<Found> {
        let (task, all) = (self.task, self.task.data);
        let swaps = swaps(task);
        if swaps.is_empty() {
            return Ok(best);
        }
        // Swapped scales are compared on a part of the data, and run on all only if they win there.
        let size = all.points_for(BLOCK_ROWS).max(first_subset(all, &task.start));
        let few = (size < all.len()).then(|| all.select(&Random::new(task.seed).choose(all.len(), size)));
        let trial = Search { method: self.subset_method(), data: few.as_ref().unwrap_or(all), ..self.search };
        for swap in swaps {
            let Some(mut to_beat) = trial.roughly(&best.setting)?.map(|own| own.value) else { continue };
            for start in swap.starts(&best.setting, all)? {
                if let Some(other) = trial.roughly(&start)?.filter(|other| other.value > to_beat + SAME_OPTIMUM) {
                    to_beat = other.value;
                    best = better(Ok(best), self.run_from_setting(&other.setting, true))?;
                }
            }
        }
        Ok(best)
    }
}

/// The places of the free values that two terms of a sum have under the same name.
struct Swap {
    variances: Vec<(usize, usize)>,
    others: Vec<(usize, usize)>,
}

impl Swap {
    /// In the first start the terms exchange all but their shares of the prior variance, and in the second all values.
    fn starts(&self, setting: &Setting, data: &Reduced) -> Result<Vec<Setting>> {
        let swapped = |mut setting: Setting, pairs: &[(usize, usize)]| {
            pairs.iter().for_each(|&(a, b)| setting.covariance.values.swap(a, b));
            setting
        };
        let mut with_own_shares = swapped(setting.clone(), &self.others);
        if self.variances.is_empty() {
            return Ok(vec![with_own_shares]);
        }
        let whole = swapped(with_own_shares.clone(), &self.variances);
        // A derivative kernel's prior variance depends on its lengthscale too.
        let (probe, weights) = (data.probe(), vec![1.0; data.noises]);
        let before = prior_variance_gradient(&probe, &setting.covariance, &weights)?;
        let after = prior_variance_gradient(&probe, &with_own_shares.covariance, &weights)?;
        for place in self.variances.iter().flat_map(|&(a, b)| [a, b]) {
            if before[place] > 0.0 && after[place] > 0.0 {
                with_own_shares.covariance.values[place] *= before[place] / after[place];
            }
        }
        Ok(vec![with_own_shares, whole])
    }
}

/// One for each pair of terms of a sum. Terms that have only a variance in common are left alone.
fn swaps(task: &Task) -> Vec<Swap> {
    let places = |term: usize| -> Vec<(&str, usize)> {
        let used = task.start.covariance.form.params_of_term(term);
        let place = |free: &Free| match free.slot {
            Slot::Kernel(index) if used.contains(&index) => {
                Some((task.params[free.param].name.as_str(), index, free.domain))
            }
            _ => None,
        };
        let positive = task.free.iter().filter_map(place).filter(|(.., domain)| *domain == Domain::Positive);
        positive.map(|(name, index, _)| (name, index)).collect()
    };
    let terms: Vec<_> = (0..task.start.covariance.form.terms.len()).map(places).collect();
    let mut swaps = Vec::new();
    for (first, second) in (0..terms.len()).flat_map(|a| (0..a).map(move |b| (a, b))) {
        let mut names: Vec<&str> = terms[first].iter().map(|&(name, _)| name).collect();
        names.sort_unstable();
        names.dedup();
        let of = |term: usize, name: &str| -> Vec<usize> {
            terms[term].iter().filter(|(own, _)| *own == name).map(|&(_, index)| index).collect()
        };
        names.retain(|name| of(first, name).len() == of(second, name).len());
        let pairs = |names: Vec<&str>| -> Vec<_> {
            names.into_iter().flat_map(|name| of(first, name).into_iter().zip(of(second, name))).collect()
        };
        let (variances, others): (Vec<_>, Vec<_>) = names.into_iter().partition(|&name| name == "variance");
        if !others.is_empty() {
            swaps.push(Swap { variances: pairs(variances), others: pairs(others) });
        }
    }
    swaps.truncate(HANDFUL / 2);
    swaps
}

/// The better of two runs. A numerical failure of one is no error if the other succeeded.
fn better(first: Result<Found>, second: Result<Found>) -> Result<Found> {
    match (first, attempt(second)?) {
        (Ok(first), Some(second)) if second.value > first.value => Ok(second),
        (Err(error), Some(second)) if error.kind == Kind::Numerical => Ok(second),
        (first, _) => first,
    }
}

/// Maximises the objective that the method's solutions give.
pub fn maximise(task: &Task, method: &dyn Method) -> Result<Learned> {
    let space = task.space(&task.start)?;
    let runs = Runs { task, search: Search { method, data: task.data, space: &space } };
    let mut best = runs.run_from(space.origin().to_vec());
    if best.as_ref().is_err_and(|error| error.kind != Kind::Numerical) {
        return best.map(Learned::from);
    }
    // A user who limits the steps, or takes Adam's fixed number of them, wants that one run.
    let runs_to_the_end = match task.optimizer {
        None => true,
        Some(Optimizer::Lbfgs { .. }) => best.as_ref().map_or(true, |best| best.ending != Ending::OutOfSteps),
        Some(Optimizer::Adam { .. }) => false,
    };
    if runs_to_the_end {
        // An iterative method can fail or stall at a start that the exact one leaves behind.
        if let Some(second) = &task.second_start
            && (second.is_given_start_stuck || runs.search.is_above(&second.setting, &best)?)
        {
            best = better(best, runs.run_from_setting(&second.setting, false));
        }
        if let Ok(found) = best {
            best = Ok(runs.with_swaps(runs.with_raised_noises(found)?)?);
        }
    }
    let mut random = Random::new(task.seed);
    for _ in 0..task.restarts {
        let mut position = space.origin().to_vec();
        for u in &mut position[..space.parameters()] {
            *u += RESTART_SPREAD * random.normal();
        }
        best = better(best, runs.run_from(position));
        if best.as_ref().is_err_and(|error| error.kind != Kind::Numerical) {
            break;
        }
    }
    best.map(Learned::from)
}

impl From<Found> for Learned {
    fn from(found: Found) -> Self {
        Self::new(found.setting, found.steps, found.ending)
    }
}
