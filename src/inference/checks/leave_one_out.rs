//! Each training point as all the others predict it. A point leaves with its labels in all data sets, and with its copies.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

use crate::data::Dataset;
use crate::data::copies::groups_of;
use crate::error::{Error, Result, bail};
use crate::inference::methods::{Algebra, Approximated, LeftOut};
use crate::inference::posterior::{Posterior, Prediction, Solved, Target};
use crate::inference::problem::{BLOCK_ROWS, DENSE_ROWS, ENOUGH_POINTS};
use crate::linalg::{Matrix, add_scaled, pieces, spread};
use crate::observation::Functionals;

/// Some rows of the pieces, which are counted one piece after another.
fn rows_of(pieces: &[LeftOut], rows: &[usize]) -> LeftOut {
    let stack = |of: fn(&LeftOut) -> &Matrix| {
        let width = pieces.iter().map(|piece| of(piece).cols()).max().unwrap_or(1);
        let mut all = Matrix::zeros(pieces.iter().map(|piece| piece.errors.rows()).sum(), width);
        let mut first = 0;
        for own in pieces.iter().map(of) {
            all.view_mut().submatrix_mut(first, 0, own.rows(), own.cols()).copy_from(own.view());
            first += own.rows();
        }
        all.select_rows(rows)
    };
    LeftOut {
        errors: stack(|own| &own.errors),
        alpha: stack(|own| &own.alpha),
        blocks: stack(|own| &own.blocks),
        of_weights: stack(|own| &own.of_weights),
    }
}

/// The rows of one kind at some points, as one part of a target has them, in the targets' own units.
fn of_kind(
    all: &LeftOut,
    observed: &Functionals,
    kind: usize,
    points: &[usize],
    (target, part): (&Target, usize),
) -> LeftOut {
    let (size, units) = (target.block(part), observed.by_unit());
    let unknown = |columns: usize| Matrix::from_fn(target.points() * size, columns, |_, _| f64::NAN);
    let mut own = LeftOut {
        errors: unknown(all.errors.cols()),
        alpha: Matrix::default(),
        blocks: unknown(size),
        of_weights: unknown(size),
    };
    let is_own = |row: &usize| observed.label(*row).kind == kind;
    for (i, &point) in points.iter().enumerate() {
        for row in observed.layout().of(point).filter(is_own) {
            let (place, factor) =
                (target.units.of(i).start * size + observed.label(row).component, observed.factor(row));
            for copy in 0..all.errors.cols() {
                own.errors[(place, copy)] = all.errors[(row, copy)] / factor;
            }
            let unit = units.layout().of(units.layout().point_of(row));
            for col in unit.clone().filter(is_own) {
                let (to, from) = ((place, observed.place_in_unit(col)), (row, col - unit.start));
                own.blocks[to] = all.blocks[from] / factor.powi(2);
                own.of_weights[to] = all.of_weights[from] / factor.powi(2);
            }
        }
    }
    own
}

/// All points, or evenly spaced runs of them where leaving out all would cost as much as the fit.
pub fn points_to_leave_out(posterior: &Posterior, run: usize) -> Vec<usize> {
    let (points, rows) = (posterior.inputs().len(), posterior.most_rows());
    let enough = (3 * BLOCK_ROWS * points / rows).max(points / 4).min(2 * ENOUGH_POINTS);
    let all: Vec<_> = pieces(points, run).collect();
    let is_large_factor = posterior.algebra() == Algebra::Dense && rows > 4 * DENSE_ROWS;
    let is_dear = is_large_factor || posterior.parts[0].problem.observed().weight() > 1;
    let count = if is_dear { enough.div_ceil(run).max(2) } else { all.len() };
    spread(all.len(), count).into_iter().flat_map(|index| all[index].clone()).collect()
}

/// For each of some lengths, each part's rows of `points` when runs of that many of them are left out together.
/// Each length must divide the first.
pub fn leave_out(posterior: &Posterior, points: &[usize], runs: &[usize]) -> Result<Vec<Vec<LeftOut>>> {
    let firsts = posterior.first_copies()?;
    let (groups, distinct) = (groups_of(firsts), BTreeSet::from_iter(points.iter().map(|&point| firsts[point])));
    let distinct = Vec::from_iter(distinct);
    let with_copies = |firsts: &[usize]| {
        let mut points: Vec<usize> = firsts.iter().flat_map(|&first| &groups[first]).copied().collect();
        points.sort_unstable();
        points
    };
    let mut all: Vec<Vec<LeftOut>> = runs.iter().map(|_| Vec::new()).collect();
    for Solved { problem, solver, .. } in posterior.parts.iter() {
        // The features of rows that each gather many points are held a block at a time.
        let is_in_pieces = solver.algebra() == Algebra::LowRank && problem.observed().weight() > 1;
        let at_once = if is_in_pieces { BLOCK_ROWS * problem.points() / problem.rows() } else { distinct.len() };
        let (mut pieces, mut done): (Vec<Vec<LeftOut>>, _) = (runs.iter().map(|_| Vec::new()).collect(), Vec::new());
        for firsts in distinct.chunks(at_once.max(1).next_multiple_of(runs[0])) {
            let own = with_copies(firsts);
            let (precision, some) = (solver.precision(problem, &own)?, problem.select(&own));
            let places =
                |run: &[usize]| with_copies(run).iter().filter_map(|point| own.binary_search(point).ok()).collect();
            for (pieces, &run) in pieces.iter_mut().zip(runs).filter(|_| some.rows() > 0) {
                pieces.push(precision.leave_out(&some, &firsts.chunks(run).map(places).collect::<Vec<_>>())?);
            }
            done.extend(problem.observed().layout().rows_of(&own));
        }
        let place_of: HashMap<usize, usize> = done.into_iter().zip(0..).collect();
        let wanted: Vec<usize> = problem.observed().layout().rows_of(points).iter().map(|row| place_of[row]).collect();
        all.iter_mut().zip(pieces).for_each(|(parts, pieces)| parts.push(rows_of(&pieces, &wanted)));
    }
    if let Some(Approximated { pseudo, .. }) =
        posterior.approximated.as_ref().filter(|_| posterior.model.density.is_some())
    {
        // The errors are those of the sites' pseudo-targets, and become the labels less the field's prediction.
        let shifts = Vec::from_iter(
            posterior.parts[0].problem.observed().layout().rows_of(points).iter().map(|&row| pseudo[row].shifts[0]),
        );
        all.iter_mut().for_each(|parts| add_scaled(parts[0].errors.col_mut(0), -1.0, &shifts));
    }
    Ok(all)
}

/// A prediction for each data set. It is NaN where the data has a gap.
pub fn leave_one_out(posterior: &Arc<Posterior>) -> Result<Vec<Prediction>> {
    let points: Vec<usize> = (0..posterior.inputs().len()).collect();
    let left_out = leave_out(posterior, &points, &[1])?.swap_remove(0);
    for (part, own) in posterior.parts.iter().zip(&left_out) {
        if let Some((row, _)) = own.errors.find_non_finite() {
            let point = part.problem.observed().layout().point_of(row);
            return Err(Error::numerical(format!("without point {point}, the data does not determine the trend")));
        }
    }
    Ok(as_predictions(posterior, &points, &left_out)?.into_iter().map(|(.., prediction)| prediction).collect())
}

/// For each data set that has some of `points`, which are in rising order: its index, its data there, and their prediction.
pub fn as_predictions(
    posterior: &Arc<Posterior>,
    points: &[usize],
    left_out: &[LeftOut],
) -> Result<Vec<(usize, Arc<Dataset>, Prediction)>> {
    let (covariance, mut predictions) = (&posterior.setting.covariance, Vec::new());
    for (index, (set, places)) in posterior.data().iter().zip(&posterior.observations.places).enumerate() {
        let among = |(i, place): (usize, &usize)| Some((i, points.binary_search(place).ok()?));
        let (own, places): (Vec<usize>, Vec<usize>) = places.iter().enumerate().filter_map(among).unzip();
        if own.is_empty() {
            continue;
        }
        let set = if own.len() == set.len() { set.clone() } else { Arc::new(set.select(&own)) };
        let inputs = posterior.observations.inputs_of(index).select(&own);
        let target = match posterior.observations.operators.get(index) {
            Some(operator) => Target::as_observed(covariance, &inputs.x(), operator, None)?,
            None => Some(Target::at(covariance, &inputs, (&set.of, posterior.outputs()), None)?),
        };
        let Some(target) = target else { bail!("the observations do not split into the kernel's parts") };
        let (mut errors, mut blocks, mut of_weights) = (Vec::new(), Vec::new(), Vec::new());
        for (part, (solved, all)) in posterior.parts.iter().zip(left_out).enumerate() {
            let own = of_kind(all, &solved.problem.observed().select(points), index, &places, (&target, part));
            errors.push(own.errors);
            blocks.push(own.blocks);
            of_weights.push(own.of_weights);
        }
        let errors = target.read(&errors);
        let mut prediction = Prediction::of_target(posterior, inputs, &set.of, target, Some(index))?;
        (prediction.is_left_out, prediction.known_noise, prediction.shape.is_mixed) =
            (true, set.noise.clone(), set.is_mixed());
        let blocks = prediction.clamped(blocks)?;
        prediction.computed.mean.get_or_init(|| prediction.shape.like_mean(&set.y).minus(&errors));
        prediction.computed.blocks.get_or_init(|| blocks);
        prediction.computed.weight_blocks.get_or_init(|| of_weights);
        predictions.push((index, set, prediction));
    }
    Ok(predictions)
}
