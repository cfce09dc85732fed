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

use super::family::Sparse;
use super::regression::Regression;
use super::sparse_fit::SparseFit;
use super::sparse_solver::SparseSolver;
use super::summary::Summary;
use crate::error::Result;
use crate::inference::cost::Work;
use crate::inference::learning::optimise::attempt;
use crate::inference::learning::space::{Free, Slot};
use crate::inference::learning::{Optimizer, SecondStart, Task};
use crate::inference::method::Learned;
use crate::inference::problem::Objective;
use crate::inference::reduced::{Reduced, Setting};
use crate::inference::search::{OnSubsets, maximise};
use crate::kernel::{Covariance, Domain, Scale};
use crate::linalg::{Matrix, dot, spread};
use crate::runtime::Progress;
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
        let fit = SparseFit { basis: summary.basis.scaled(scale), regression, jitter: 0.0, score: None };
        SparseSolver::solution(Sparse::Dtc, fit, Vec::new())
    };
    let solutions =
        solutions.filter(|_| is_accurate).map(|all| summaries.into_iter().zip(scales).zip(all).map(solution).collect());
    Ok(Learned { setting, steps, solutions })
}
