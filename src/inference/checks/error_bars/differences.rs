//! The law of the errors of differences between points, such as a barrier or a vacancy's energy.
//!
//! What two points get wrong alike cancels in their difference, so the law of single errors does not hold for it. This one is fitted
//! to differences within pairs that are left out together. Some pairs are neighbours in the data, and the others are at random.

use std::collections::BTreeSet;
use std::f64::consts::FRAC_1_SQRT_2;
use std::sync::Arc;

use super::calibrate::{basis, set_like};
use super::validation::{Tested, by_solving_again, has_dear_solves, tested_on};
use crate::data::copies::groups_of;
use crate::error::{Kind, Result};
use crate::inference::checks::leave_one_out::points_to_leave_out;
use crate::inference::methods::{Algebra, Precision};
use crate::inference::posterior::{Calibration, Posterior, Prediction, Solved, Sum, combine};
use crate::inference::problem::{BLOCK_ROWS, ENOUGH_POINTS, HANDFUL};
use crate::linalg::{Matrix, mul, spread};
use crate::runtime::Progress;
use crate::runtime::random::Random;
use crate::statistics::{ErrorSources, Law, Sample};

/// Each point, or each run of them, is paired with so many that follow it.
const PARTNERS: usize = 3;

/// A difference with weights of the norm 1.
fn difference([a, b]: [usize; 2]) -> Sum {
    vec![(a, FRAC_1_SQRT_2), (b, -FRAC_1_SQRT_2)]
}

/// So many items in random order, in which each even one is followed by the next.
fn shuffled_couples(count: usize) -> Vec<usize> {
    let couples = Random::new(0).choose(count.div_ceil(2), count.div_ceil(2));
    couples.into_iter().flat_map(|couple| [2 * couple, 2 * couple + 1]).filter(|&item| item < count).collect()
}

fn pairs<T: Copy>(items: &[T]) -> impl Iterator<Item = [T; 2]> {
    (0..items.len()).flat_map(move |a| items[a + 1..].iter().take(PARTNERS).map(move |&b| [items[a], b]))
}

/// The law for data set `set`, whose labels must be one number at each point or structure.
pub fn law_of_differences(posterior: &Arc<Posterior>, calibration: &Calibration, set: usize) -> Result<Option<Law>> {
    let mut tested = Vec::new();
    for (position, data) in calibration.held_out.iter().enumerate() {
        tested.push(tested_on(posterior, set_like(posterior, data, position)?, data.clone())?);
    }
    if tested.is_empty() {
        match (!has_dear_solves(posterior)).then(|| in_closed_form(posterior, calibration.run, set)) {
            Some(Ok(samples)) => return Law::fit(&samples, &[]),
            // The method has no closed form, or that needs more digits than there are.
            Some(Err(error)) if !matches!(error.kind, Kind::Invalid | Kind::Numerical) => return Err(error),
            _ => tested = by_solving_again(posterior, calibration.runs)?.tested,
        }
    }
    let mut samples = Vec::new();
    for own in tested.iter().filter(|own| own.set == set) {
        samples.extend(of_unseen(posterior, calibration, own)?);
    }
    Law::fit(&samples, &[])
}

/// The differences among points that a prediction has not seen.
fn of_unseen(posterior: &Posterior, calibration: &Calibration, tested: &Tested) -> Result<Vec<Sample>> {
    let errors = tested.errors()?;
    let mut points = shuffled_couples(errors.len());
    points.retain(|&point| !errors[point][0].is_nan());
    points.truncate(2 * ENOUGH_POINTS);
    let (pairs, mut samples) = (Vec::from_iter(pairs(&points)), Vec::new());
    if pairs.is_empty() {
        return Ok(samples);
    }
    let differences = combine(&tested.prediction, &Vec::from_iter(pairs.iter().copied().map(difference)))?;
    let differences = basis(calibration, posterior, tested.set, &differences)?;
    for (index, [a, b]) in pairs.into_iter().enumerate() {
        samples.extend(Sample::new(&[FRAC_1_SQRT_2 * (errors[a][0] - errors[b][0])], &differences.sources(index)?)?.0);
    }
    Ok(samples)
}

/// A pair of points as their places in the data set, the error of their difference, and its variance without the noise.
type LeftOutPair = ([usize; 2], f64, f64);

/// The differences between training points, when two runs of them are left out with their copies.
fn in_closed_form(posterior: &Arc<Posterior>, run: usize, set: usize) -> Result<Vec<Sample>> {
    let (Solved { problem, solver, .. }, firsts) = (&posterior.parts[0], posterior.first_copies()?);
    let distinct = Vec::from_iter((0..firsts.len()).filter(|&point| firsts[point] == point));
    let runs: Vec<&[usize]> = distinct.chunks(run).collect();
    // A point has one label here and may have hundreds of forces, so this takes more points than calibration does where they are dear.
    let count = points_to_leave_out(posterior, run).len().clamp(ENOUGH_POINTS / 2, 2 * ENOUGH_POINTS);
    let runs = Vec::from_iter(spread(runs.len(), count.div_ceil(run)).into_iter().map(|index| runs[index]));
    let runs = Vec::from_iter(shuffled_couples(runs.len()).into_iter().map(|index| runs[index]));
    let is_in_pieces = solver.algebra() == Algebra::LowRank && problem.observed().weight() > 1;
    let at_once =
        if is_in_pieces { (BLOCK_ROWS * problem.points() / problem.rows() / run).max(HANDFUL / 2) } else { runs.len() };
    let (copies, mut found, mut in_noise) = (groups_of(firsts), Vec::new(), None);
    let mut progress = Progress::new("calibrating differences", Some(runs.len().div_ceil(at_once)));
    for batch in runs.chunks(at_once) {
        let with_copies = |runs: &[&[usize]]| {
            Vec::from_iter(BTreeSet::from_iter(runs.concat().iter().flat_map(|&first| &copies[first]).copied()))
        };
        let points = with_copies(batch);
        let precision = solver.precision(problem, &points)?;
        in_noise = precision.unexplained.as_ref().map(|own| own.is_in_noise);
        for both in pairs(batch) {
            let across = both[0].iter().zip(both[1]).map(|(&a, &b)| [a, b]);
            let along = both[0].chunks_exact(2).step_by(PARTNERS).map(|own| [own[0], own[1]]);
            found.extend(left_out_pairs(
                (posterior, set),
                (&precision, &points),
                &with_copies(&both),
                across.chain(along),
            )?);
        }
        progress.step(String::new)?;
    }
    if found.is_empty() {
        return Ok(Vec::new());
    }
    let labels = Prediction::of_labels(posterior, set, &posterior.observations.inputs_of(set))?;
    let labels = labels.with_known_noise(posterior.data()[set].noise.clone());
    let differences = combine(&labels, &Vec::from_iter(found.iter().map(|&(pair, ..)| difference(pair))))?;
    let mut samples = Vec::new();
    for (index, &(_, error, variance)) in found.iter().enumerate() {
        // K − Q does not depend on the data, so that of the whole posterior serves.
        let sources = match in_noise {
            Some(is_in_noise) => {
                let own = differences.sources(index)?;
                let counted = if is_in_noise { own.unexplained[(0, 0)] } else { 0.0 };
                ErrorSources { of_weights: Matrix::from_fn(1, 1, |_, _| (variance - counted).max(0.0)), ..own }
            }
            None => {
                differences.sources_with(index, Matrix::from_fn(1, 1, |_, _| variance.max(0.0)), Matrix::zeros(1, 1))?
            }
        };
        samples.extend(Sample::new(&[error], &sources)?.0);
    }
    Ok(samples)
}

/// Leaves out a `group` of the `points` that a precision is for, and gives those of some pairs in it that data set `set` has.
fn left_out_pairs(
    (posterior, set): (&Posterior, usize),
    (precision, points): (&Precision, &[usize]),
    group: &[usize],
    pairs: impl Iterator<Item = [usize; 2]>,
) -> Result<Vec<LeftOutPair>> {
    let (all, places) = (posterior.parts[0].problem.observed(), &posterior.observations.places[set]);
    let among = |point: &usize| points.partition_point(|other| other < point);
    let (rows, own) =
        (all.select(points).layout().rows_of(&Vec::from_iter(group.iter().map(among))), all.layout().rows_of(group));
    let Some(covariance) = precision.covariance(1, &rows)? else { return Ok(Vec::new()) };
    let errors = mul(covariance.view(), precision.alpha.select_rows(&rows).view().get(.., ..1))?;
    let label = |point: usize| {
        let row = own.iter().position(|&row| all.layout().point_of(row) == point && all.label(row).kind == set)?;
        Some((row, places.iter().position(|&place| place == point)?))
    };
    let of_pair = |[a, b]: [usize; 2]| {
        let ((i, first), (j, second)) = (label(a)?, label(b)?);
        let (unit, noise) = (FRAC_1_SQRT_2 / all.factor(own[i]), precision.noise[rows[i]] + precision.noise[rows[j]]);
        let variance = covariance[(i, i)] + covariance[(j, j)] - 2.0 * covariance[(i, j)] - noise;
        Some(([first, second], unit * (errors[(i, 0)] - errors[(j, 0)]), unit * unit * variance))
    };
    Ok(pairs.filter_map(of_pair).collect())
}
