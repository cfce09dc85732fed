//! Solves on some of a problem's points that borrow its preconditioner, which is half of a large solve's time and most of its memory.
//!
//! Calibration needs the solution without a fold of the data. A large solve that ends early finds that one first, since the
//! solution of the whole is then near. The other order would let the fold's labels into the model that is tested on them.

use super::products::Sigma;
use super::system::System;
use crate::error::{Result, attempt};
use crate::inference::prior::TrendFit;
use crate::inference::problem::{FOLDS, Problem, Report, affords_one_fold, folds};
use crate::linalg::Matrix;

/// Starting from the solution without a fold saves about twenty iterations. Below this tolerance, that is too small a share of them.
const LOOSE_TOLERANCE: f64 = 1e-4;

/// The solution without validation's first fold.
pub struct WithoutFold {
    points: Vec<usize>,
    /// It has all rows of the problem, with zeros in the fold.
    pub alpha: Matrix,
}

impl WithoutFold {
    /// It is `None` unless it saves time.
    pub fn solve(whole: &System) -> Result<Option<Self>> {
        let problem = whole.sigma.problem;
        let ends_early = whole.options.inducing.is_some() && whole.options.tolerance >= LOOSE_TOLERANCE;
        if !ends_early || !affords_one_fold(problem) || problem.points() < FOLDS {
            return Ok(None);
        }
        let fold = folds(problem, problem.points(), None).1.swap_remove(0);
        let points = Vec::from_iter((0..problem.points()).filter(|point| !fold.contains(point)));
        let (smaller, rows) = (problem.select(&points), problem.observed().layout().rows_of(&points));
        let weights = |system: &System, _: &[f64]| system.by_columns().weights(&smaller, None, &mut Report::default());
        let solved = with_system(whole, &smaller, &points, weights)?;
        Ok(solved.map(|[alpha, _]| Self { points, alpha: alpha.padded(problem.rows(), &rows) }))
    }
}

/// α and the trend of `smaller`, which has some `points` of the whole problem, if it can borrow the preconditioner.
pub fn solve(
    (whole, known): (&System, Option<&WithoutFold>),
    smaller: &Problem,
    points: &[usize],
    report: &mut Report,
) -> Result<Option<(Matrix, TrendFit)>> {
    let rows = whole.sigma.problem.observed().layout().rows_of(points);
    with_system(whole, smaller, points, |system, ratios| {
        let mut guesses = known.filter(|own| own.points == points).map(|own| own.alpha.select_rows(&rows));
        guesses.iter_mut().for_each(|alpha| alpha.scale_rows(ratios));
        system.weights_and_trend(guesses.as_ref(), report)
    })
}

/// Does `work` with the system of `smaller`, unless that cannot be made or solved. Each problem balances its kinds of rows by
/// its own first points, so `work` also gets the ratio of the whole problem's unit to that of `smaller` in each row.
fn with_system<T>(
    whole: &System,
    smaller: &Problem,
    points: &[usize],
    work: impl FnOnce(&System, &[f64]) -> Result<T>,
) -> Result<Option<T>> {
    let Some(products) = whole.sigma.products.for_fewer_points() else { return Ok(None) };
    let (all, some, preconditioner) = (whole.sigma.problem.observed(), smaller.observed(), whole.preconditioner);
    let rows = all.layout().rows_of(points);
    let has_same_kinds = rows.len() == some.rows() && all.factors().len() == some.factors().len();
    if !has_same_kinds || !all.select(points).scaled(some.factors().to_vec()).starts_with(some) {
        return Ok(None);
    }
    let ratios = Vec::from_iter(rows.iter().enumerate().map(|(own, &row)| all.factor(row) / some.factor(own)));
    let restriction @ Some(_) = preconditioner.restriction(rows, &ratios)? else { return Ok(None) };
    let sigma = Sigma::new(&preconditioner.place(), smaller, &*products, &smaller.positive_noise().0)?;
    attempt(work(&System { sigma, preconditioner, restriction, options: whole.options }, &ratios))
}
