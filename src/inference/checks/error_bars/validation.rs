//! Predictions of training points by a posterior that has not seen them.
//!
//! Where the method has a closed form, it leaves out each point, or each run of consecutive points, at about the cost
//! of one solve. Otherwise the problem is solved again without some of the points.

use std::collections::BTreeSet;
use std::sync::Arc;

use crate::data::Dataset;
use crate::error::{Kind, Result, ensure};
use crate::inference::checks::leave_one_out::{as_predictions, leave_out, points_to_leave_out};
use crate::inference::checks::outliers::warn_if_dominated;
use crate::inference::methods::Algebra;
use crate::inference::posterior::{Posterior, Prediction, Runs, Solved};
use crate::inference::problem::{DENSE_ROWS, ENOUGH_POINTS, Need, Problem, affords_one_fold, folds, long_run};
use crate::linalg::pivoted::{Limits, factorise};
use crate::linalg::{dot, mean};

/// Neighbours count as nearly the same if the mean cosine between their errors is above this, beyond chance.
const CORRELATED: f64 = 0.3;

/// Some labels of one data set, with a prediction that has not seen them.
pub struct Tested {
    /// The index of the posterior's data set that observes the same.
    pub set: usize,
    pub data: Arc<Dataset>,
    pub prediction: Prediction,
}

pub struct Validation {
    pub tested: Vec<Tested>,
    /// The consecutive points that were left out together.
    pub run: usize,
    /// The points whose posterior variance stands in for that of all, if one does.
    pub pivots: Option<Vec<usize>>,
}

impl Tested {
    /// The errors of each point. They are NaN in a gap.
    pub fn errors(&self) -> Result<Vec<Vec<f64>>> {
        let errors = self.prediction.shape.like_mean(&self.data.y).minus(self.prediction.mean()?).to_row_major();
        Ok((0..self.prediction.len()).map(|point| errors[self.prediction.components(point)].to_vec()).collect())
    }

    /// Whether points that follow each other have similar errors.
    fn has_correlated_neighbours(&self) -> Result<bool> {
        let cosine = |pair: &[Vec<f64>]| {
            let (a, b) = (&pair[0], &pair[1]);
            (a.len() == b.len()).then(|| dot(a, b) / (dot(a, a) * dot(b, b)).sqrt()).filter(|cosine| cosine.is_finite())
        };
        let errors = self.prediction.shape.like_mean(&self.data.y).minus(self.prediction.mean()?);
        let cosines: Vec<f64> = self.prediction.shape.by_frame(&errors).windows(2).filter_map(cosine).collect();
        let by_chance = 2.0 * (dot(&cosines, &cosines)).sqrt() / cosines.len() as f64;
        Ok(2 * cosines.len() > self.data.len() && mean(&cosines) > CORRELATED + by_chance)
    }
}

fn have_correlated_neighbours(tested: &[Tested]) -> Result<bool> {
    Ok(tested.iter().map(Tested::has_correlated_neighbours).collect::<Result<Vec<_>>>()?.contains(&true))
}

fn distinct_points(posterior: &Posterior) -> Result<usize> {
    Ok(posterior.first_copies()?.iter().enumerate().filter(|(point, first)| point == *first).count())
}

/// Whether it takes conjugate gradients on so many rows that validation can afford only one more solve.
pub fn has_dear_solves(posterior: &Posterior) -> bool {
    let is_planned = posterior.method.algebra(posterior.parts[0].problem.observed()) == Algebra::ConjugateGradients;
    is_planned && posterior.algebra() == Algebra::ConjugateGradients && affords_one_fold(posterior.largest_problem())
}

/// Whether its variances cost too much to stand behind each error bar.
pub fn has_dear_variances(posterior: &Posterior) -> bool {
    has_dear_solves(posterior) && posterior.parts.iter().any(|part| part.solver.has_dear_variances())
}

pub fn cross_validate(posterior: &Arc<Posterior>, runs: Runs) -> Result<Validation> {
    let points = distinct_points(posterior)?;
    ensure!(points > 1, "with one point there is none to leave out; calibrate on other data");
    if let Runs::Of(run) = runs {
        ensure!(2 * run <= points, "`block` is {run}, which is more than half of the {points} points");
    }
    if has_dear_solves(posterior) {
        return by_solving_again(posterior, runs);
    }
    match in_closed_form(posterior, runs) {
        // The method has none, or it needs more digits than there are.
        Err(error) if matches!(error.kind, Kind::Invalid | Kind::Numerical) => by_solving_again(posterior, runs),
        validation => validation,
    }
}

fn in_closed_form(posterior: &Arc<Posterior>, runs: Runs) -> Result<Validation> {
    let mut lengths = vec![
        if let Runs::Of(run) = runs { run } else { long_run(posterior.largest_problem(), distinct_points(posterior)?) },
        1,
    ];
    lengths.dedup();
    // Copies have the same error, which counts once.
    let firsts = posterior.first_copies()?;
    let points = Vec::from_iter(BTreeSet::from_iter(
        points_to_leave_out(posterior, lengths[0]).into_iter().map(|point| firsts[point]),
    ));
    let left_out = leave_out(posterior, &points, &lengths)?;
    warn_if_dominated(posterior, &points, &left_out[lengths.len() - 1])?;
    let validation = |k: usize| -> Result<Validation> {
        let sets = as_predictions(posterior, &points, &left_out[k])?.into_iter();
        let tested = sets.map(|(set, data, prediction)| Tested { set, data, prediction });
        Ok(Validation { tested: tested.collect(), run: lengths[k], pivots: None })
    };
    let first = validation(0)?;
    if runs != Runs::Auto || have_correlated_neighbours(&first.tested)? {
        Ok(first)
    } else {
        validation(lengths.len() - 1)
    }
}

pub fn by_solving_again(posterior: &Arc<Posterior>, runs: Runs) -> Result<Validation> {
    let points = posterior.inputs().len();
    let given = if let Runs::Of(run) = runs { Some(run) } else { None };
    let (run, folds) = folds(posterior.largest_problem(), distinct_points(posterior)?, given);

    let (mut tested, mut pivots, mut left_out) = (Vec::new(), None, 0);
    for fold in folds {
        let mut is_held = vec![false; points];
        fold.into_iter().for_each(|point| is_held[point] = true);
        is_held = posterior.first_copies()?.iter().map(|&first| is_held[first]).collect();
        if !is_held.contains(&true) {
            continue;
        }
        // A data set keeps its first point if it would otherwise lose all.
        for places in &posterior.observations.places {
            if places.iter().all(|&point| is_held[point]) {
                is_held[places[0]] = false;
            }
        }
        let rest: Vec<usize> = (0..points).filter(|&point| !is_held[point]).collect();
        let without = Arc::new(on_the_rest(posterior, &rest)?);
        if has_dear_variances(posterior) {
            pivots = Some(choose_pivots(&without)?.into_iter().map(|point| rest[point]).collect());
        }
        for (set, (data, places)) in posterior.data().iter().zip(&posterior.observations.places).enumerate() {
            let held: Vec<usize> = (0..places.len()).filter(|&i| is_held[places[i]]).collect();
            if !held.is_empty() {
                tested.push(tested_on(&without, set, Arc::new(data.select(&held)))?);
            }
        }
        left_out += points - rest.len();
        if left_out >= ENOUGH_POINTS || has_dear_solves(posterior) {
            break;
        }
    }
    Ok(Validation { tested, run, pivots })
}

/// The posterior on the points that a fold leaves, which are in rising order. A large solve reuses what it can.
fn on_the_rest(posterior: &Posterior, points: &[usize]) -> Result<Posterior> {
    // Another likelihood than the Gaussian one finds other noises on fewer points.
    if !has_dear_solves(posterior) || posterior.approximated.is_some() {
        return posterior.on_points(points, posterior.method.clone());
    }
    let observations = posterior.observations.select(points)?;
    let data = posterior.reduced(&observations)?;
    let solve = |(part, smaller): (&Solved, Problem)| {
        let reused = part.solver.restricted(&part.problem, &smaller, points)?;
        reused.map_or_else(|| posterior.method.solve(&smaller, Need::Nothing), Ok)
    };
    let solutions = posterior.parts.iter().zip(data.problems(&posterior.setting)?).map(solve).collect::<Result<_>>()?;
    Posterior::new(
        posterior.model.clone(),
        observations,
        posterior.method.clone(),
        posterior.setting.clone(),
        &data,
        Some(solutions),
    )
}

/// The prediction of labels of the kind that data set `set` has.
pub fn tested_on(posterior: &Arc<Posterior>, set: usize, data: Arc<Dataset>) -> Result<Tested> {
    let prediction =
        Prediction::of_labels(posterior, set, &posterior.inputs_of(&data)?)?.with_known_noise(data.noise.clone());
    Ok(Tested { set, data, prediction })
}

/// Points that pivoted Cholesky picks, each the one that those before it explain least, and the first of each data set.
pub fn choose_pivots(posterior: &Posterior) -> Result<Vec<usize>> {
    let count = DENSE_ROWS * posterior.inputs().len() / posterior.most_rows();
    let mut pivots: Vec<usize> = posterior.observations.places.iter().map(|places| places[0]).collect();
    for part in posterior.parts.iter() {
        let (k, observed) = (&part.problem.k, part.problem.observed());
        let limits = Limits { threshold: 0.5, ..Limits::rank(count.div_ceil(posterior.parts.len())) };
        pivots.extend(observed.points_of(&factorise(&*k.entries(observed)?, limits)?.pivots).0);
    }
    pivots.sort_unstable();
    pivots.dedup();
    Ok(pivots)
}
