//! Warnings about a posterior whose kernel or whose parameters mean little.

use super::learning::Task;
use super::learning::space::Slot;
use super::problem::Problem;
use super::reduced::Setting;
use crate::backend::Weights;
use crate::error::Result;
use crate::kernel::{Domain, Param};
use crate::linalg::{Cholesky, Matrix, max_abs, spread};
use crate::runtime::random::Random;
use crate::runtime::warn;
use crate::text;

/// About so many rows are compared with all the others.
const ROWS: usize = 16;
/// A kernel has collapsed if no point has a higher correlation than this with any other.
const UNCORRELATED: f64 = 0.02;
/// A parameter is flat if doubling it changes the covariance by less than this share of the noise.
const FLAT: f64 = 0.02;
/// A kernel is tested for positive definiteness on about so many rows.
const TESTED_ROWS: usize = 120;
/// An eigenvalue this far below zero, as a share of the largest variance, is not rounding error.
const INDEFINITE: f64 = 1e-5;

/// A large noise lets the solve succeed on a kernel that is no covariance, and the predictions are then arbitrary.
pub fn warn_if_indefinite(problem: &Problem) -> Result<()> {
    // The covariances of even a few structures would cost more than a sparse solve.
    if problem.form.local.is_some() {
        return Ok(());
    }
    let points = spread(problem.points(), (TESTED_ROWS * problem.points()).div_ceil(problem.rows()));
    let mut gram = problem.k.gram_lower(&problem.observed().select(&points))?;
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
        let same_point = all.layout().of(all.layout().point_of(own));
        for row in (0..all.rows()).filter(|row| !same_point.contains(row)) {
            highest = f64::max(highest, gram[(row, j)].abs() / (variances[row] * variances[own]).sqrt());
        }
    }
    Ok(highest)
}

/// For each parameter θ, a generous estimate of the norm of Λ^-½ (∂K / ∂θ) Λ^-½ for the noise Λ. That norm
/// bounds the Fisher information. It is taken from the rows of `points`, with random weights.
fn sensitivities(problem: &Problem, points: &[usize]) -> Result<Vec<f64>> {
    const RANK: usize = 4;
    let (all, noise, mut random) = (problem.observed(), problem.positive_noise().0, Random::new(0));
    let (few, rows) = (all.select(points), all.layout().rows_of(points));
    let factor = 3.0 * (all.rows() as f64 / (RANK * rows.len()) as f64).sqrt();
    let mut largest = vec![0.0; problem.k.kernel().params().len()];
    for _ in 0..2 {
        let u = Matrix::from_fn(all.rows(), RANK, |row, _| random.normal() / noise[row].sqrt());
        let v = Matrix::from_fn(rows.len(), RANK, |k, _| random.normal() / noise[rows[k]].sqrt());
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
    let is_checked = |free: &&super::learning::space::Free| {
        free.domain == Domain::Positive && free.prior.is_none() && matches!(free.slot, Slot::Kernel(_))
    };
    let checked: Vec<_> = task.free.iter().filter(is_checked).collect();
    // Comparing even a few structures with all the others would cost more than the fit.
    if checked.is_empty() || task.data.len() < 4 || end.covariance.form.local.is_some() {
        return Ok(());
    }
    let points = spread(task.data.len(), task.data.points_for(ROWS).max(3));
    let (mut correlation, mut sensitivity) = (0.0, vec![0.0; end.covariance.values.len()]);
    for problem in task.data.problems(end)? {
        if problem.observed().layout().rows_of(&points).is_empty() {
            return Ok(());
        }
        correlation = f64::max(correlation, highest_correlation(&problem, &points)?);
        crate::linalg::add_scaled(&mut sensitivity, 1.0, &sensitivities(&problem, &points)?);
    }
    let mut flat = Vec::new();
    for free in checked {
        let (Slot::Kernel(place), value) = (free.slot, free.slot.get(end)) else { continue };
        if value * sensitivity[place] < FLAT {
            let param = &params[free.param];
            let entry = place - Param::flatten(&params[..free.param]).len();
            let entry = if param.is_array { format!("[{entry}]") } else { String::new() };
            flat.push(format!("`{}{entry}` = {}", param.name, text::number(value)));
        }
    }
    if correlation < UNCORRELATED {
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
