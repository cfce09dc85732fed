//! Warnings about a posterior whose kernel or whose parameters mean little.

use crate::backend::Weights;
use crate::error::Result;
use crate::inference::learning::{Free, Slot, Task};
use crate::inference::problem::{DENSE_ROWS, HANDFUL, Problem, SAMPLE, Setting, Work, probe_size};
use crate::kernel::{Domain, Param};
use crate::linalg::{Cholesky, Matrix, add_scaled, max_abs, spread};
use crate::runtime::random::Random;
use crate::runtime::warn;
use crate::text;

/// A kernel has collapsed if no point has a higher correlation than this with any other. A parameter is flat if doubling it
/// changes the covariance by less than this share of the noise.
const NEGLIGIBLE: f64 = 0.02;
/// An eigenvalue this far below zero, as a share of the largest variance, is not rounding error.
const INDEFINITE: f64 = 1e-5;

/// A large noise lets the solve succeed on a kernel that is no covariance, and the predictions are then arbitrary.
pub fn warn_if_indefinite(problem: &Problem) -> Result<()> {
    let units = problem.observed().by_unit();
    let count = (SAMPLE / 2 * units.points()).div_ceil(units.rows()).min(probe_size(&units));
    let mut gram = problem.k.gram_lower(&units.select(&spread(units.points(), count)))?;
    let shift = INDEFINITE * max_abs(&gram.diagonal());
    gram.add_diagonal(|_| shift);
    if shift > 0.0 && Cholesky::attempt(gram)?.is_none() {
        warn(
            "the kernel is not positive definite on these points, and only the noise hides that, so the predictions may be \
             far off; check_kernel(k, x) tells more",
        );
    }
    Ok(())
}

/// The highest correlation that one of `points` has with any other point.
fn highest_correlation(problem: &Problem, points: &[usize]) -> Result<f64> {
    let (all, few) = (problem.observed(), problem.observed().select(points));
    let (gram, variances) = (problem.k.gram(all, &few)?, problem.k.variances(all)?);
    let mut highest = 0.0;
    for (j, own) in all.layout().rows_of(points).into_iter().enumerate() {
        for row in (0..all.rows()).filter(|&row| !all.have_one_input(row, own)) {
            highest = f64::max(highest, gram[(row, j)].abs() / (variances[row] * variances[own]).sqrt());
        }
    }
    Ok(highest)
}

/// For each parameter θ, a generous estimate of the norm of Λ^-½ (∂K / ∂θ) Λ^-½ for the noise Λ. That norm
/// bounds the Fisher information. It is taken from the rows of `points`, with random weights.
fn sensitivities(problem: &Problem, points: &[usize]) -> Result<Vec<f64>> {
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

/// Warns if the kernel has collapsed to white noise, or if the objective is flat in a parameter.
/// `params` are the kernel's, as the user names them.
pub fn warn_if_degenerate(task: &Task, params: &[Param], end: &Setting) -> Result<()> {
    let is_checked = |free: &&Free| {
        let is_used = matches!(free.slot, Slot::Kernel(place) if !end.covariance.form.is_idle(place));
        free.domain == Domain::Positive && free.prior.is_none() && is_used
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
        add_scaled(&mut sensitivity, units.points() as f64 / data.len() as f64, &sensitivities(&problem, &points)?);
    }
    let mut flat = Vec::new();
    for free in checked {
        let (Slot::Kernel(place), value) = (free.slot, free.slot.get(end)) else { continue };
        if value * sensitivity[place] < NEGLIGIBLE {
            let param = &params[free.param];
            let entry = place - Param::flatten(&params[..free.param]).len();
            let entry = if param.is_array { format!("[{entry}]") } else { String::new() };
            flat.push(format!("`{}{entry}` = {}", param.name, text::number(value)));
        }
    }
    if correlation < NEGLIGIBLE {
        warn(
            "the fit has collapsed: its kernel leaves the points uncorrelated, so it predicts only the prior mean \
             between them; the data may be noise or too sparse, or the kernel may not suit it",
        );
    } else if !flat.is_empty() {
        warn(format!(
            "the fit ended where its objective is flat in {}, so the data does not determine that; a term or a \
             dimension may be of no use, and `fix` or `priors` can hold it",
            text::list(flat)
        ));
    }
    Ok(())
}
