//! Learning the parameters of `dtc` on many structures, where one pass over the data takes minutes.
//!
//! All parameters are first learned on a few structures with a few inducing points. But the best ratio of the noise to the
//! variance changes with the numbers of both. So one pass over all the data keeps the products of the features for each noise,
//! from which the noises and the kernel's overall scale s are learned again, at the cost of a factorisation for each step:
//!
//! ```text
//! γ_k = tr(M⁻¹ V_k Λ_k⁻¹ V_kᵀ)      Λ_k ← Λ_k |residuals of k|² / (n_k − γ_k)      s ← s |w|² / Σ γ_k
//! ```
//!
//! The evidence has its maximum at a fixed point of these steps (MacKay, Bayesian Interpolation, 1992).

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::inducing::Basis;
use super::ranks::run_on_shares;
use super::regression::{Regression, runs};
use super::sparse::Sparse;
use crate::error::Result;
use crate::inference::format::travel;
use crate::inference::learning::optimise::attempt;
use crate::inference::learning::space::{Free, Slot};
use crate::inference::learning::{Optimizer, SecondStart, Task};
use crate::inference::method::Learned;
use crate::inference::problem::{NOISE_FLOOR, Objective, Problem};
use crate::inference::reduced::{Reduced, Setting};
use crate::inference::search::{OnSubsets, maximise};
use crate::inference::sites::Work;
use crate::kernel::{Covariance, Domain, Scale};
use crate::linalg::{Matrix, Products, RowSums, View, dot, mul, mul_add, spread};
use crate::runtime::Progress;
use crate::runtime::random::Random;
use crate::runtime::ranks::{Job, Team};
use crate::structure::Measure;

/// A solve in the first stage has this share of the operations of one on all the data, within these limits. A problem with
/// fewer than the lower limit needs no stages.
const FIRST_SHARE: f64 = 1.0 / 200.0;
const FIRST_OPERATIONS: (f64, f64) = (1.5e9, 2e10);
/// The inducing variables of the first stage.
const FIRST_VARIABLES: usize = 400;
const FIRST_OPTIMIZER: Optimizer = Optimizer::Lbfgs { steps: 6, tolerance: 1.0 };
/// A lengthscale that was left out grows to at most this multiple of its start. The few inducing points of the first stage
/// can only represent a smooth kernel, and would make it nearly linear.
const LONGEST_LENGTH: f64 = 1.25;
/// The steps end when no ratio of a noise to the scale changes by more than this factor.
const SETTLED: f64 = 1.1;
const MOST_STEPS: usize = 12;
/// One step changes a noise or the scale by at most this factor.
const LONGEST_STEP: f64 = 1000.0;
/// An energy is trusted at least as much as the work of one force's noise over this many ångström. The evidence takes the
/// errors of the many forces to be independent, which they are not, and would let them drown the few energies.
const ENERGY_NOISE_LENGTH: f64 = 0.4;
/// The random vectors from which γ is estimated where only products are kept.
const PROBES: usize = 24;
/// Products whose trace is beyond this lose digits that matter, and the solution takes a second pass.
const FORMED_TRACE_LIMIT: f64 = 1e13;

/// Whether a task is so large that it is learned in stages. A user who names an optimiser gets that alone.
pub fn suits(task: &Task) -> bool {
    task.start.covariance.form.local.is_some()
        && task.optimizer.is_none()
        && !task.learn_inducing
        && Work::new(&task.start.covariance, task.data).of_sparse(task.start.inducing.rows()) > FIRST_OPERATIONS.0
}

pub fn learn(task: &Task) -> Result<Learned> {
    let (all, z, covariance) = (task.data, &task.start.inducing, &task.start.covariance);
    let block = covariance.parts(all.outputs).iter().map(|part| part.k.block()).max().unwrap_or(1);
    let (inducing, work) =
        (Arc::new(z.select_rows(&spread(z.rows(), FIRST_VARIABLES / block))), Work::new(covariance, all));
    let operations = (FIRST_SHARE * work.of_sparse(z.rows())).clamp(FIRST_OPERATIONS.0, FIRST_OPERATIONS.1);
    let few = all.share_of_points(operations / work.of_sparse(inducing.rows()), task.seed);
    let with_few = |setting: &Setting| Setting { inducing: inducing.clone(), ..setting.clone() };
    let first = Task {
        data: &few,
        is_subset: true,
        start: rescale(task, &few, with_few(&task.start))?.setting,
        second_start: task
            .second_start
            .as_ref()
            .map(|second| SecondStart { setting: with_few(&second.setting), ..*second }),
        free: with_bounded_lengths(task),
        optimizer: Some(FIRST_OPTIMIZER),
        ..*task
    };
    let scales = Scales::new(task, &first.start)?;
    let is_scale =
        |slot| matches!(slot, Slot::Kernel(place) if scales.contains(place)) || matches!(slot, Slot::Noise(_));
    let has_only_scales = task.free.iter().all(|free| is_scale(free.slot) && free.prior.is_none());
    let (setting, steps) = if has_only_scales && can_rescale(task) {
        (first.start, 0)
    } else {
        maximise(&first, &Sparse::Dtc, OnSubsets::Itself).map(|learned| (learned.setting, learned.steps))?
    };
    let learned = rescale(task, all, Setting { inducing: z.clone(), ..setting })?;
    Ok(Learned { steps: steps + learned.steps, solutions: learned.solutions.filter(|_| !task.is_subset), ..learned })
}

/// The values that the first stage learns.
fn with_bounded_lengths(task: &Task) -> Vec<Free> {
    let bounded = |&free: &Free| {
        let is_length = task.params.get(free.param).is_some_and(|param| param.from_data == Some(Scale::Length));
        if is_length && free.domain == Domain::Positive && free.prior.is_none() {
            let second = task.second_start.as_ref().map_or(0.0, |second| free.slot.get(&second.setting));
            let longest = LONGEST_LENGTH * free.slot.get(&task.start).max(second);
            return Free { domain: Domain::Bounded(0.0, longest), ..free };
        }
        free
    };
    task.free.iter().map(bounded).collect()
}

/// Whether a value is learned freely on the positive numbers.
fn is_free(task: &Task, slot: Slot) -> bool {
    task.free.iter().any(|free| free.slot == slot && free.domain == Domain::Positive && free.prior.is_none())
}

/// The free parameters that scale the kernel.
struct Scales {
    /// Multiplying all of these multiplies every part. It is empty if there are no such parameters.
    common: Vec<usize>,
    /// For each part, those that multiply it alone. The first part has none.
    own: Vec<Vec<usize>>,
}

impl Scales {
    fn new(task: &Task, Setting { covariance, inducing, .. }: &Setting) -> Result<Self> {
        let own = covariance.form.local.as_ref().map_or_else(|| vec![Vec::new()], |local| local.weights.clone());
        let z = inducing.select_rows(&spread(inducing.rows(), 16));
        let gram_with = |places: &[usize], factor: f64| {
            let mut values = covariance.values.clone();
            places.iter().for_each(|&place| values[place] *= factor);
            Covariance::at(covariance, &values).whole().gram(&z, &z)
        };
        let (gram, mut common) = (gram_with(&[], 1.0)?, Vec::new());
        let are_close = |a: &Matrix, b: &Matrix| a.minus(b).max_abs() <= 1e-10 * gram.max_abs();
        for place in (0..covariance.values.len()).filter(|&place| is_free(task, Slot::Kernel(place))) {
            let (twice, thrice) = (gram_with(&[place], 2.0)?, gram_with(&[place], 3.0)?);
            if twice != gram && are_close(&thrice.minus(&twice), &twice.minus(&gram)) {
                common.push(place);
            }
        }
        let are_free = own.iter().flatten().all(|&place| is_free(task, Slot::Kernel(place)));
        if !(are_free && are_close(&gram_with(&common, 2.0)?.minus(&gram), &gram)) {
            common.clear();
        }
        Ok(Self { common, own })
    }

    fn contains(&self, place: usize) -> bool {
        !self.common.is_empty() && self.own.iter().flatten().chain(&self.common).any(|&own| own == place)
    }

    /// Multiplies each part by its factor.
    fn apply(&self, factors: &[f64], values: &mut [f64]) {
        self.common.iter().for_each(|&place| values[place] *= factors[0]);
        for (places, factor) in self.own.iter().zip(factors) {
            places.iter().for_each(|&place| values[place] *= factor / factors[0]);
        }
    }
}

/// The features and the targets of the rows that have one noise, divided by its root.
pub enum Kept {
    /// Few rows are kept as they are, so that a very small noise on them costs no digits.
    Rows {
        features: Matrix,
        targets: Matrix,
    },
    Products(Products),
}

impl Kept {
    fn new(m: usize, columns: usize, rows: usize) -> Self {
        if rows > (m / 2).max(1000) {
            return Self::Products(Products::zero(m, columns));
        }
        Self::Rows { features: Matrix::zeros(m, 0), targets: Matrix::zeros(0, columns) }
    }

    fn add(&mut self, v: &Matrix, y: &Matrix) -> Result<()> {
        match self {
            Self::Products(products) => products.add(v.view(), y.view())?,
            Self::Rows { features, targets } => {
                features.append_cols(v);
                *targets = Matrix::stack(&[targets.view(), y.view()]);
            }
        }
        Ok(())
    }

    /// Gives the team's first member the rows of all.
    fn gather(&mut self, team: Team) -> Result<()> {
        let (features, targets) = match self {
            Self::Products(Products { features, cross, targets }) => {
                return [features, cross, targets].into_iter().try_for_each(|sum| team.sum_on_first(sum.data_mut()));
            }
            Self::Rows { features, targets } => (features, targets),
        };
        let earlier = team.sum_before(targets.rows())?;
        let (own, count) = (earlier..earlier + targets.rows(), team.total(targets.rows() as f64)? as usize);
        let (mut all_features, mut all_targets) =
            (Matrix::zeros(features.rows(), count), Matrix::zeros(count, targets.cols()));
        all_features.view_mut().get_mut(.., own.clone()).copy_from(features.view());
        all_targets.view_mut().get_mut(own, ..).copy_from(targets.view());
        (*features, *targets) = (all_features, all_targets);
        team.sum_on_first(features.data_mut()).and_then(|()| team.sum_on_first(targets.data_mut()))
    }

    /// The squared norm of each column of Vᵀ w − y c.
    fn squares(&self, w: &Matrix, c: View) -> Result<Vec<f64>> {
        let Products { features, cross, targets } = match self {
            Self::Products(products) => products,
            Self::Rows { features, targets } => {
                return Ok(mul(features.t(), w.view())?.minus(&mul(targets.view(), c)?).column_squares());
            }
        };
        let (mut half, of_targets) = (mul(features.view(), w.view())?, mul(targets.view(), c)?);
        mul_add(half.view_mut(), -1.0, cross.view(), c)?;
        let (diagonal, c) = (features.diagonal(), Matrix::copy_of(c));
        let square = |j: usize| {
            let on_diagonal: f64 = diagonal.iter().zip(w.col(j)).map(|(entry, w)| entry * w * w).sum();
            2.0 * dot(w.col(j), half.col(j)) - on_diagonal + dot(c.col(j), of_targets.col(j))
        };
        Ok((0..w.cols()).map(square).collect())
    }
}

/// One problem after the pass over its data.
struct Summary {
    problem: Problem,
    basis: Basis,
    /// For each noise, its rows and their number.
    noises: Vec<(Kept, usize)>,
}

/// For one problem and one noise, the squared residuals, γ, and the rows that the trend uses up.
#[derive(Clone, Copy, Default)]
struct Usage {
    residuals: f64,
    by_features: f64,
    by_trend: f64,
}

/// The pass over a problem's data, or over one rank's share of it.
#[derive(Serialize, Deserialize)]
pub struct Pass {
    #[serde(with = "travel")]
    problem: Problem,
    /// The rows that each noise has in the whole problem.
    counts: Vec<usize>,
}

impl Job for Pass {
    type Output = (Basis, Vec<(Kept, usize)>);

    fn run(self, team: Team) -> Result<Self::Output> {
        let problem = Problem { team, ..self.problem };
        let (basis, noise) = (Basis::new(&problem)?, problem.positive_noise().0);
        let (m, columns) = (basis.factor.size(), problem.data.y.cols());
        let mut noises: Vec<_> = self.counts.into_iter().map(|count| (Kept::new(m, columns, count), count)).collect();
        let runs = runs(&problem, m, 1, "dtc")?;
        let mut progress = Progress::new("dtc", Some(runs.len()));
        for points in runs {
            let (rows, block) = (problem.observed().layout().span(points.clone()), problem.run(points));
            let (mut v, mut y) = (basis.features(&block.k, block.observed())?, block.data.y.clone());
            let weights: Vec<f64> = noise[rows].iter().map(|noise| noise.sqrt().recip()).collect();
            v.scale_cols(&weights);
            y.scale_rows(&weights);
            for (index, (kept, _)) in noises.iter_mut().enumerate() {
                let own: Vec<usize> = (0..y.rows()).filter(|&row| block.data.noise_index[row] == index).collect();
                if own.len() == y.rows() {
                    kept.add(&v, &y)?
                } else {
                    kept.add(&v.select_cols(&own), &y.select_rows(&own))?
                }
            }
            progress.step(String::new)?;
        }
        noises.iter_mut().try_for_each(|(kept, _)| kept.gather(team))?;
        Ok((basis, noises))
    }
}

impl Summary {
    fn new(problem: Problem, noises: usize) -> Result<Self> {
        let count = |index: usize| problem.data.noise_index.iter().filter(|&&own| own == index).count();
        let pass = |problem| Pass { problem, counts: (0..noises).map(count).collect() };
        let (basis, noises) = match run_on_shares(&problem, 1, pass)? {
            Some(found) => found,
            None => pass(problem.clone()).run(Team::ALONE)?,
        };
        Ok(Self { problem, basis, noises })
    }

    /// The regression with the kernel times `scale`, and each noise times its factor.
    fn solve(&self, scale: f64, factors: &[f64]) -> Result<Regression> {
        let mut sums = RowSums::new(self.basis.factor.size(), self.problem.data.y.cols(), self.problem.team);
        let kept = || self.noises.iter().zip(factors).map(|((kept, _), factor)| (kept, factor.sqrt().recip()));
        for (kept, weight) in kept() {
            if let Kept::Products(products) = kept {
                sums.add_products(products, weight * scale.sqrt(), weight);
            }
        }
        for (kept, weight) in kept() {
            if let Kept::Rows { features, targets } = kept {
                sums.add(features.map(|v| v * weight * scale.sqrt()).view(), targets.map(|y| y * weight).view())?;
            }
        }
        let (noise, data) = (self.problem.positive_noise().0, &self.problem.data);
        let log_det = noise.iter().zip(&data.noise_index).map(|(noise, &index)| (noise * factors[index]).ln()).sum();
        let (fit, products) = sums.solve()?;
        Regression::with_trend(&self.problem, fit, &products, log_det)
    }

    fn usage(&self, regression: &Regression, scale: f64, factors: &[f64]) -> Result<Vec<Usage>> {
        let (fit, columns, mut random) = (&regression.fit, self.problem.data.y.cols(), Random::new(0));
        let combination = regression.trend.combine(Matrix::identity(columns));
        let probes = fit.precision.back(Matrix::from_fn(fit.precision.size(), PROBES, |_, _| random.sign()))?;
        let of_noise = |((kept, _), factor): (&(Kept, usize), &f64)| {
            let squares = kept.squares(&fit.weights.map(|w| w * scale.sqrt()), combination.view())?;
            let trace = match kept {
                Kept::Rows { features, .. } => fit.precision.whiten(features.clone())?.squared_norm(),
                Kept::Products(_) => {
                    kept.squares(&probes, Matrix::zeros(columns, PROBES).view())?.iter().sum::<f64>() / PROBES as f64
                }
            };
            let by_trend = squares[1..].iter().sum::<f64>() / factor;
            Ok(Usage { residuals: squares[0] / factor, by_features: trace * scale / factor, by_trend })
        };
        self.noises.iter().zip(factors).map(of_noise).collect()
    }

    /// The least factor of each noise that keeps it above its floor.
    fn floors(&self, scale: f64) -> Vec<f64> {
        let mut floors = vec![0.0; self.noises.len()];
        for (noise, &index) in self.problem.positive_noise().0.iter().zip(&self.problem.data.noise_index) {
            floors[index] = 2.0 * NOISE_FLOOR * scale * self.problem.variance / noise;
        }
        floors
    }

    fn keeps_its_digits(&self, scale: f64, factors: &[f64]) -> bool {
        let trace = |((kept, _), factor): (&(Kept, usize), &f64)| match kept {
            Kept::Products(products) => products.features.diagonal().iter().sum::<f64>() * scale / factor,
            Kept::Rows { .. } => 0.0,
        };
        self.noises.iter().zip(factors).map(trace).sum::<f64>() < FORMED_TRACE_LIMIT
    }
}

/// The steps are those of a Gaussian marginal likelihood, in which no row has a known noise beside the model's.
fn can_rescale(Task { data, start, .. }: &Task) -> bool {
    let has_known_noise = data.parts.iter().any(|part| part.rows.noise.iter().any(|&known| known > 0.0));
    !has_known_noise && data.tails.is_none() && start.objective == Objective::Likelihood
}

/// The noise of the rows that have this measure.
fn noise_of(data: &Reduced, measure: Measure) -> Option<usize> {
    let rows = &data.parts[0].rows;
    let sums = rows.observed.sums()?;
    let has_measure = |&row: &usize| sums.kinds[rows.observed.label(row).kind].measure == measure;
    (0..rows.observed.rows()).find(has_measure).map(|row| rows.noise_index[row])
}

/// Learns the noises and the scale of each part, from one pass over `data`.
fn rescale(task: &Task, data: &Reduced, mut setting: Setting) -> Result<Learned> {
    if !can_rescale(task) {
        return Ok(Learned { setting, steps: 0, solutions: None });
    }
    let learned = Scales::new(task, &setting)?;
    let summaries = data.problems(&setting)?.into_iter().map(|problem| Summary::new(problem, data.noises));
    let summaries = summaries.collect::<Result<Vec<_>>>()?;
    let (mut scales, mut factors) = (vec![1.0; summaries.len()], vec![1.0; data.noises]);
    let (mut steps, mut progress) = (0, Progress::new("noise", None));
    let energies = noise_of(data, Measure::Value).filter(|&index| is_free(task, Slot::Noise(index)));
    let capped = energies.zip(noise_of(data, Measure::Forces)).filter(|(energies, forces)| energies != forces);
    let solutions = loop {
        let solve = |(summary, &scale): (&Summary, &f64)| summary.solve(scale, &factors);
        let Some(regressions) = attempt(summaries.iter().zip(&scales).map(solve).collect::<Result<Vec<_>>>())? else {
            break None;
        };
        let (mut new_scales, mut totals) = (scales.clone(), vec![(0.0, 0.0, 0.0); data.noises]);
        let limited = |step: f64| if step.is_nan() { 1.0 } else { step.clamp(LONGEST_STEP.recip(), LONGEST_STEP) };
        for ((summary, regression), scale) in summaries.iter().zip(&regressions).zip(&mut new_scales) {
            let usage = summary.usage(regression, *scale, &factors)?;
            if !learned.common.is_empty() {
                let weights = regression.fit.weights.col(0);
                *scale *= limited(dot(weights, weights) / usage.iter().map(|usage| usage.by_features).sum::<f64>());
            }
            for (index, (usage, floor)) in usage.iter().zip(summary.floors(*scale)).enumerate() {
                let (rows, (residuals, freedom, highest)) = (summary.noises[index].1 as f64, &mut totals[index]);
                *residuals += usage.residuals;
                *freedom += (rows - usage.by_features - usage.by_trend).max(1e-3 * rows);
                *highest = floor.max(*highest);
            }
        }
        let mut new_factors = factors.clone();
        for (index, &(residuals, freedom, floor)) in totals.iter().enumerate() {
            if is_free(task, Slot::Noise(index)) {
                new_factors[index] = (factors[index] * limited(residuals / freedom)).max(floor);
            }
        }
        if let Some((energies, forces)) = capped {
            let most = ENERGY_NOISE_LENGTH.powi(2) * setting.noises[forces] * new_factors[forces];
            new_factors[energies] = new_factors[energies].min(most / setting.noises[energies]).max(totals[energies].2);
        }
        let moves =
            |new: &[f64], old: &[f64]| -> Vec<f64> { new.iter().zip(old).map(|(new, old)| (new / old).ln()).collect() };
        let moves = [moves(&new_scales, &scales), moves(&new_factors, &factors)].concat();
        steps += 1;
        progress.step(String::new)?;
        if moves.iter().all(|step| step.abs() < SETTLED.ln()) || steps == MOST_STEPS {
            break Some(regressions);
        }
        (scales, factors) = (new_scales, new_factors);
    };

    learned.apply(&scales, &mut setting.covariance.values);
    setting.noises.iter_mut().zip(&factors).for_each(|(noise, factor)| *noise *= factor);
    let is_accurate = summaries.iter().zip(&scales).all(|(summary, &scale)| summary.keeps_its_digits(scale, &factors));
    let solution = |((summary, scale), regression): ((Summary, f64), Regression)| {
        Sparse::Dtc.solution(summary.basis.scaled(scale), regression, 0.0, None)
    };
    let solutions =
        solutions.filter(|_| is_accurate).map(|all| summaries.into_iter().zip(scales).zip(all).map(solution).collect());
    Ok(Learned { setting, steps, solutions })
}
