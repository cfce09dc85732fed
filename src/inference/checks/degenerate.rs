//! Warnings about a posterior whose kernel or whose parameters mean little.

use crate::backend::Weights;
use crate::error::Result;
use crate::expr::Shape;
use crate::inference::learning::{Free, Slot, Task};
use crate::inference::problem::{
    DENSE_ROWS, HANDFUL, Problem, Reduced, SAMPLE, Setting, Work, probe_size, sensitivities,
};
use crate::kernel::is_indefinite;
use crate::linalg::{Matrix, add_scaled, eigen, mul, quantile, spread};
use crate::parameter::{Domain, Param};
use crate::runtime::random::Random;
use crate::runtime::warn;
use crate::text;

/// A kernel has collapsed if most points have no higher correlation than this with any other. A parameter is flat if doubling it
/// changes the covariance by less than this share of the noise.
const NEGLIGIBLE: f64 = 0.02;
/// A large noise lets the solve succeed on a kernel that is no covariance, and the predictions are then arbitrary.
pub fn warn_if_indefinite(problem: &Problem) -> Result<()> {
    let units = problem.observed().by_unit();
    let count = (SAMPLE / 2 * units.points()).div_ceil(units.rows()).min(probe_size(&units));
    if is_indefinite(problem.k.gram_lower(&units.select(&spread(units.points(), count)))?)? {
        warn(
            "the kernel is not positive definite on these points, and only the noise hides that, so the predictions may be \
             far off; check_kernel(k, x) tells more",
        );
    }
    Ok(())
}

/// The highest correlation that one of `points` has with any other point, among the three quarters where it is lowest.
fn highest_correlation(problem: &Problem, points: &[usize]) -> Result<f64> {
    let (all, few) = (problem.observed(), problem.observed().select(points));
    let (gram, variances) = (problem.k.gram(all, &few)?, problem.k.variances(all)?);
    let of_row = |(j, own): (usize, usize)| {
        let others = (0..all.rows()).filter(|&row| !all.have_one_input(row, own));
        others.map(|row| gram[(row, j)].abs() / (variances[row] * variances[own]).sqrt()).fold(0.0, f64::max)
    };
    let mut highest = Vec::from_iter(all.layout().rows_of(points).into_iter().enumerate().map(of_row));
    highest.sort_by(f64::total_cmp);
    Ok(quantile(&highest, 0.75))
}

/// For each parameter θ, a generous estimate of the norm of Λ^-½ (∂K / ∂θ) Λ^-½ for the noise Λ. That norm
/// bounds the Fisher information. It is taken from the rows of `points`, with random weights.
fn information_bounds(problem: &Problem, points: &[usize]) -> Result<Vec<f64>> {
    let (all, noise, mut random) = (problem.observed(), problem.positive_noise().0, Random::new(0));
    let (few, rows, rank) = (all.select(points), all.layout().rows_of(points), HANDFUL / 4);
    let factor = 3.0 * (all.rows() as f64 / (rank * rows.len()) as f64).sqrt();
    let mut largest = vec![0.0; problem.k.kernel().params().len()];
    for _ in 0..2 {
        let u = Matrix::from_fn(all.rows(), rank, |row, _| random.normal() / noise[row].sqrt());
        let v = Matrix::from_fn(rows.len(), rank, |k, _| random.normal() / noise[rows[k]].sqrt());
        for (largest, sum) in
            largest.iter_mut().zip(problem.k.contract(all, &few, Weights::LowRank(u.view(), v.view()))?)
        {
            *largest = f64::max(*largest, factor * sum.abs());
        }
    }
    Ok(largest)
}

/// Which of some of the kernel's values can move together without changing it, if any can.
fn ridge(data: &Reduced, setting: &Setting, places: &[usize]) -> Result<Option<Vec<usize>>> {
    // Few points have too few covariances to tell the values apart.
    if !(2..=2 * HANDFUL).contains(&places.len()) || data.len() < HANDFUL {
        return Ok(None);
    }
    let mut slopes = sensitivities(data, &setting.covariance, places.len() + 3)?.select_cols(places);
    slopes.scale_cols(&Vec::from_iter(slopes.column_squares().iter().map(|square| square.sqrt().recip())));
    if slopes.find_non_finite().is_some() {
        return Ok(None);
    }
    let (values, directions) = eigen(mul(slopes.t(), slopes.view())?.view())?;
    let is_involved =
        |&index: &usize| (0..values.len()).any(|k| values[k] < 1e-14 && directions[(index, k)].abs() > NEGLIGIBLE);
    Ok(Some(Vec::from_iter((0..places.len()).filter(is_involved))).filter(|ridge| !ridge.is_empty()))
}

/// Warns if the kernel has collapsed to white noise, or if the objective is flat in a parameter or along a ridge.
/// `params` are the model's, as the user names them.
pub fn warn_if_degenerate(task: &Task, params: &[Param], end: &Setting) -> Result<()> {
    let is_checked = |free: &&Free| {
        let is_used = matches!(free.slot, Slot::Kernel(place) if !end.covariance.form.is_idle(place));
        // The entries of a matrix, such as a network's weights, are not meant to be told apart.
        free.prior.is_none() && is_used && !matches!(params[free.param].shape, Shape::Matrix(..))
    };
    let checked: Vec<_> = task.free.iter().filter(is_checked).collect();
    if checked.is_empty() || task.data.len() < 4 {
        return Ok(());
    }
    // A handful of rows is compared with as many of the others as a side task can afford.
    let units = task.data.observed().by_unit();
    let operations = (HANDFUL * units.weight()) as f64 * Work::new(&end.covariance, task.data).per_point();
    let share = (DENSE_ROWS.pow(3) as f64 / (30.0 * operations)).min(1.0);
    let data = task.data.sample(if share < 1.0 {
        (2 * HANDFUL).max((share * units.points() as f64) as usize)
    } else {
        usize::MAX
    });
    let points = spread(data.len(), data.points_for(HANDFUL).max(3));
    let (mut correlation, mut sensitivity) = (0.0, vec![0.0; end.covariance.values.len()]);
    for problem in data.problems(end)? {
        if problem.observed().layout().rows_of(&points).is_empty() {
            return Ok(());
        }
        correlation = f64::max(correlation, highest_correlation(&problem, &points)?);
        add_scaled(
            &mut sensitivity,
            units.points() as f64 / data.len() as f64,
            &information_bounds(&problem, &points)?,
        );
    }
    let name = |place: usize, param: usize| {
        let entry = place - Param::flatten(&params[..param]).len();
        if params[param].is_array() {
            format!("`{}[{entry}]`", params[param].name)
        } else {
            format!("`{}`", params[param].name)
        }
    };
    let (mut flat, mut places, mut names) = (Vec::new(), Vec::new(), Vec::new());
    for free in checked {
        let (Slot::Kernel(place), value) = (free.slot, free.slot.get(end)) else { continue };
        if free.domain == Domain::Positive && value * sensitivity[place] < NEGLIGIBLE {
            flat.push(format!("{} = {}", name(place, free.param), text::number(value)));
        }
        places.push(place);
        names.push(name(place, free.param));
    }
    if correlation < NEGLIGIBLE {
        warn(
            "the fit has collapsed: its kernel leaves the points uncorrelated, so it predicts only the prior mean \
             between them; the data may be noise or too sparse, or the kernel may not suit it",
        );
    } else if !flat.is_empty() {
        warn(format!(
            "the fit ended where its objective is flat in {}, so the data does not determine that; a term or a \
             dimension may be of no use, or the kernel may lack a variance to learn, and `fix` or `priors` can hold it",
            text::list(flat)
        ));
    } else if let Some(ridge) = ridge(task.data, end, &places)? {
        warn(format!(
            "the objective has a flat ridge: {} make up for each other, so the data determines only a combination of them; \
             the predictions are sound, and `fix` on one of them gives the others a meaning",
            text::list(ridge.into_iter().map(|index| names[index].clone()))
        ));
    }
    Ok(())
}
