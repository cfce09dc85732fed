//! Predictions of training points by a posterior that has not seen them.
//!
//! Where the method has a closed form, it leaves out each point, or each run of consecutive points, at about the cost
//! of one solve. Otherwise the problem is solved again without some of the points.

use std::sync::Arc;

use crate::data::Dataset;
use crate::error::{Kind, Result, ensure};
use crate::inference::method::Algebra;
use crate::inference::methods::Exact;
use crate::inference::posterior::{Posterior, Solved};
use crate::inference::prediction::Prediction;
use crate::inference::problem::{Need, Problem};
use crate::inference::reduced::Reduced;
use crate::linalg::pivoted::{Limits, factorise};
use crate::linalg::{dot, mean, pieces, spread};
use crate::runtime::random::Random;

/// At most one point in this many is left out at a time.
const FOLDS: usize = 10;
/// A method without a closed form is solved again until this many points have been left out.
const ENOUGH_POINTS: usize = 500;
/// Structures are left out until they have this many rows, and are a quarter of all.
const ENOUGH_ROWS: usize = 6000;
/// Beyond this many rows, a dense factor too leaves out only some of its points.
const LARGE_FACTOR_ROWS: usize = 16_000;
/// The most points, and about the most rows, in a run that is chosen automatically.
const LONGEST_RUN: (usize, usize) = (100, 1000);
/// Neighbours count as nearly the same if the mean cosine between their errors is above this, beyond chance.
const CORRELATED: f64 = 0.3;
/// Beyond this many rows, conjugate gradients take too long for the variances behind each error bar.
const AFFORDABLE_ROWS: usize = 6000;
/// The rows of the pivots, whose posterior variance then stands in.
const PIVOT_ROWS: usize = 4000;

/// How many consecutive points are left out together.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Runs {
    Of(usize),
    /// Long runs if neighbours have nearly the same errors, as in a trajectory, and otherwise single points.
    Auto,
}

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
        let errors = self.prediction.like_mean(&self.data.y).minus(self.prediction.mean()?).to_row_major();
        Ok((0..self.prediction.len()).map(|point| errors[self.prediction.components(point)].to_vec()).collect())
    }

    /// Whether points that follow each other have similar errors.
    fn has_correlated_neighbours(&self) -> Result<bool> {
        let cosine = |pair: &[Vec<f64>]| {
            let (a, b) = (&pair[0], &pair[1]);
            (a.len() == b.len()).then(|| dot(a, b) / (dot(a, a) * dot(b, b)).sqrt()).filter(|cosine| cosine.is_finite())
        };
        let errors = self.prediction.like_mean(&self.data.y).minus(self.prediction.mean()?);
        let cosines: Vec<f64> = self.prediction.by_frame(&errors).windows(2).filter_map(cosine).collect();
        let by_chance = 2.0 * (dot(&cosines, &cosines)).sqrt() / cosines.len() as f64;
        Ok(2 * cosines.len() > self.data.len() && mean(&cosines) > CORRELATED + by_chance)
    }
}

fn have_correlated_neighbours(tested: &[Tested]) -> Result<bool> {
    Ok(tested.iter().map(Tested::has_correlated_neighbours).collect::<Result<Vec<_>>>()?.contains(&true))
}

impl Posterior {
    fn point_count(&self) -> usize {
        self.parts[0].problem.points()
    }

    fn most_rows(&self) -> usize {
        self.parts.iter().map(|part| part.problem.rows()).max().unwrap_or(0)
    }

    /// The length of the runs that are tried for a trajectory.
    fn long_run(&self) -> usize {
        let by_rows =
            (LONGEST_RUN.1 * self.point_count() / self.most_rows()).max(if self.local().is_some() { 1 } else { 5 });
        (self.point_count() / FOLDS).min(LONGEST_RUN.0).min(by_rows).max(1)
    }

    /// Whether its variances cost too much to stand behind each error bar.
    pub(super) fn has_dear_variances(&self) -> bool {
        let is_iterative = self.parts.iter().any(|part| part.solver.algebra() == Algebra::ConjugateGradients);
        is_iterative && self.most_rows() > AFFORDABLE_ROWS
    }

    pub(super) fn cross_validate(self: &Arc<Self>, runs: Runs) -> Result<Validation> {
        let points = self.point_count();
        ensure!(points > 1, "with one point there is none to leave out; calibrate on other data");
        if let Runs::Of(run) = runs {
            ensure!(2 * run <= points, "`block` is {run}, which is more than half of the {points} points");
        }
        if self.has_dear_variances() {
            return self.by_solving_again(runs);
        }
        match self.in_closed_form(runs) {
            // The method has none, or it needs more memory or more digits than there are.
            Err(error) if error.kind != Kind::Interrupted => self.by_solving_again(runs),
            validation => validation,
        }
    }

    fn in_closed_form(self: &Arc<Self>, runs: Runs) -> Result<Validation> {
        let mut lengths = vec![if let Runs::Of(run) = runs { run } else { self.long_run() }, 1];
        lengths.dedup();
        let points = self.points_to_leave_out(lengths[0]);
        let left_out = self.left_out(&points, &lengths)?;
        self.warn_if_dominated(&points, &left_out[lengths.len() - 1])?;
        let validation = |k: usize| -> Result<Validation> {
            let sets = self.as_predictions(&points, &left_out[k])?.into_iter();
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

    /// All points, or evenly spaced runs of them where leaving out all would cost as much as the fit.
    pub(in crate::inference) fn points_to_leave_out(&self, run: usize) -> Vec<usize> {
        let (points, rows) = (self.point_count(), self.most_rows());
        let enough = (ENOUGH_ROWS * points / rows).max(points / 4).min(2 * ENOUGH_POINTS);
        let all: Vec<_> = pieces(points, run).collect();
        let is_dense = self.parts.iter().any(|part| part.solver.algebra() == Algebra::Dense);
        let is_dear = self.local().is_some() || is_dense && rows > LARGE_FACTOR_ROWS;
        let count = if is_dear { enough.div_ceil(run).max(2) } else { all.len() };
        spread(all.len(), count).into_iter().flat_map(|index| all[index].clone()).collect()
    }

    fn by_solving_again(self: &Arc<Self>, runs: Runs) -> Result<Validation> {
        let points = self.point_count();
        let in_fold = (points / FOLDS).clamp(1, 2 * ENOUGH_POINTS);
        // A fold has at least ten runs, so that it shows all parts of the data.
        let run = if let Runs::Of(run) = runs { run } else { self.long_run().min(in_fold / 10).max(1) };
        let all_runs: Vec<_> = pieces(points, run).collect();
        let order = Random::new(0).choose(all_runs.len(), all_runs.len());

        let (mut tested, mut pivots, mut left_out) = (Vec::new(), None, 0);
        for fold in order.chunks((in_fold / run).max(1)) {
            let mut is_held = vec![false; points];
            for &index in fold {
                is_held[all_runs[index].clone()].fill(true);
            }
            // A data set keeps its first point if it would otherwise lose all.
            for places in &self.observations.places {
                if places.iter().all(|&point| is_held[point]) {
                    is_held[places[0]] = false;
                }
            }
            let rest: Vec<usize> = (0..points).filter(|&point| !is_held[point]).collect();
            let without = Arc::new(self.on_the_rest(&rest)?);
            if self.has_dear_variances() {
                pivots = Some(without.pivots()?.into_iter().map(|point| rest[point]).collect());
            }
            for (set, (data, places)) in self.data().iter().zip(&self.observations.places).enumerate() {
                let held: Vec<usize> = (0..places.len()).filter(|&i| is_held[places[i]]).collect();
                if !held.is_empty() {
                    tested.push(without.test(set, Arc::new(data.select(&held)))?);
                }
            }
            left_out += points - rest.len();
            if left_out >= ENOUGH_POINTS || pivots.is_some() {
                break;
            }
        }
        Ok(Validation { tested, run, pivots })
    }

    /// The posterior on the points that a fold leaves, which are in rising order. A large solve reuses what it can.
    fn on_the_rest(&self, points: &[usize]) -> Result<Self> {
        // A Student-t likelihood finds other noises on fewer points.
        if !self.has_dear_variances() || self.student.is_some() {
            return self.on_points(points, self.method.clone());
        }
        let observations = self.observations.select(points)?;
        let data = Reduced::new(&self.model, &self.setting.covariance, &observations, self.sharing())?;
        let solve = |(part, smaller): (&Solved, Problem)| {
            let reused = part.solver.restricted(&part.problem, &smaller, points)?;
            reused.map_or_else(|| self.method.solve(&smaller, Need::Nothing), Ok)
        };
        let solutions = self.parts.iter().zip(data.problems(&self.setting)?).map(solve).collect::<Result<_>>()?;
        Self::new(self.model.clone(), observations, self.method.clone(), self.setting.clone(), &data, Some(solutions))
    }

    /// The prediction of labels of the kind that data set `set` has.
    pub(super) fn test(self: &Arc<Self>, set: usize, data: Arc<Dataset>) -> Result<Tested> {
        let prediction = self.predict_as(set, &self.inputs_of(&data)?)?.with_known_noise(data.noise.clone());
        Ok(Tested { set, data, prediction })
    }

    /// Points that pivoted Cholesky picks, each the one that those before it explain least, and the first of each data set.
    pub(super) fn pivots(&self) -> Result<Vec<usize>> {
        let count = PIVOT_ROWS * self.point_count() / self.most_rows();
        let mut pivots: Vec<usize> = self.observations.places.iter().map(|places| places[0]).collect();
        for part in self.parts.iter() {
            let (k, observed) = (&part.problem.k, part.problem.observed());
            let limits = Limits { threshold: 0.5, ..Limits::rank(count.div_ceil(self.parts.len())) };
            pivots.extend(observed.points_of(&factorise(&*k.entries(observed)?, limits)?.pivots).0);
        }
        pivots.sort_unstable();
        pivots.dedup();
        Ok(pivots)
    }

    /// The exact posterior on some of the points. Its variances bound those of the posterior on all.
    pub(super) fn on_pivots(&self, pivots: &[usize]) -> Result<Arc<Self>> {
        self.on_points(pivots, Arc::new(Exact::OnSubset)).map(Arc::new)
    }
}
