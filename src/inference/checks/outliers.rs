//! The training points that a posterior distrusts, or that dominate its fit.

use std::collections::HashSet;
use std::sync::Arc;

use super::leave_one_out::{leave_out, points_to_leave_out};
use crate::error::Result;
use crate::inference::methods::{Algebra, Exact, LeftOut, Method};
use crate::inference::posterior::{Posterior, Prediction};
use crate::inference::problem::{DENSE_ROWS, HANDFUL};
use crate::linalg::{dot, largest, mean, quantile};
use crate::runtime::warn;
use crate::text;

/// A Student-t likelihood distrusts a point whose weight is below this.
const DISTRUSTED: f64 = 0.1;
/// A point is suspect if its squared standardised error is this many times the median one. Gaussian errors stay below
/// that on a million points.
const SUSPECT: f64 = 60.0;
/// Outliers are few if they are at most this share of the points. As many of their neighbours may be suspect.
const FEW: f64 = 0.1;
/// They dominate if they have this share of all the squared standardised errors.
const DOMINANT: f64 = 0.5;
/// Real data has hard points with large errors too. They lie at its edge, where the variance is this many times the median one.
const AT_THE_EDGE: f64 = 1.5;
/// An error is slight if its square is below this share of the targets' mean square.
const SLIGHT_ERROR_SHARE: f64 = 1e-4;
/// Points at the edge, and slight errors, count only if leaving them out makes the others' errors this much smaller.
const LEAST_IMPROVEMENT: f64 = 1.25;

fn median(values: impl Iterator<Item = f64>) -> f64 {
    let mut values: Vec<f64> = values.filter(|value| value.is_finite()).collect();
    values.sort_by(f64::total_cmp);
    if values.is_empty() { f64::NAN } else { quantile(&values, 0.5) }
}

/// For each data set, the weight of each point under a likelihood such as Student-t: its noise is the model's over that.
pub fn point_weights(posterior: &Posterior) -> Option<Vec<Vec<f64>>> {
    let sets = posterior
        .approximated
        .as_ref()
        .filter(|_| posterior.model.density.is_none())?
        .weights
        .iter()
        .zip(&posterior.observations.places);
    Some(sets.map(|(weights, places)| places.iter().map(|&point| weights[point]).collect()).collect())
}

/// For each data set, the numbers of the points that a Student-t likelihood distrusts, or that dominate a Gaussian one.
pub fn outliers(posterior: &Posterior) -> Result<Vec<Vec<usize>>> {
    let indices = match point_weights(posterior) {
        Some(weights) => weights.iter().map(|own| (0..own.len()).filter(|&i| own[i] < DISTRUSTED).collect()).collect(),
        None if posterior.model.density.is_some() => vec![Vec::new(); posterior.data().len()],
        None => in_data_sets(posterior, &dominating_among_all(posterior)?),
    };
    Ok(as_numbers(posterior, indices))
}

fn as_numbers(posterior: &Posterior, indices: Vec<Vec<usize>>) -> Vec<Vec<usize>> {
    posterior
        .data()
        .iter()
        .zip(indices)
        .map(|(set, own)| own.into_iter().map(|index| set.number(index)).collect())
        .collect()
}

fn dominating_among_all(posterior: &Posterior) -> Result<Vec<usize>> {
    let all: Vec<usize> = (0..posterior.parts[0].problem.points()).collect();
    dominating(posterior, &all, &leave_out(posterior, &all, &[1])?[0])
}

fn in_data_sets(posterior: &Posterior, points: &[usize]) -> Vec<Vec<usize>> {
    let among = |places: &Vec<usize>| (0..places.len()).filter(|&i| points.binary_search(&places[i]).is_ok()).collect();
    posterior.observations.places.iter().map(among).collect()
}

/// For each point, the mean square of its errors when it is left out, and that of its standardised errors. They are NaN
/// unless it is among `tested`, for which `left_out` has each part's errors.
fn left_out_squares(posterior: &Posterior, tested: &[usize], left_out: &[LeftOut]) -> Vec<[f64; 2]> {
    let points = posterior.parts[0].problem.points();
    let (mut sums, mut counts) = (vec![[0.0; 2]; points], vec![0.0; points]);
    for (part, LeftOut { errors, alpha, .. }) in posterior.parts.iter().zip(left_out) {
        let mut first = 0;
        for &point in tested {
            let rows = first..first + part.problem.observed().layout().of(point).len();
            for copy in 0..errors.cols() {
                let own = &errors.col(copy)[rows.clone()];
                sums[point][0] += dot(own, own);
                sums[point][1] += dot(own, &alpha.col(copy)[rows.clone()]);
                counts[point] += own.len() as f64;
            }
            first = rows.end;
        }
    }
    sums.into_iter().zip(counts).map(|(sums, count)| sums.map(|sum| sum / count)).collect()
}

/// The few among the `tested` points, in rising order, whose errors make up most of the misfit.
fn dominating(posterior: &Posterior, tested: &[usize], left_out: &[LeftOut]) -> Result<Vec<usize>> {
    let points = posterior.parts[0].problem.points();
    if tested.len() < HANDFUL {
        return Ok(Vec::new());
    }
    let squares = left_out_squares(posterior, tested, left_out);
    let standardised: Vec<f64> = squares.iter().map(|own| if own[1].is_finite() { own[1] } else { 0.0 }).collect();
    let bar = SUSPECT * median(squares.iter().map(|own| own[1]));
    let mut suspects = largest(&standardised, (2.0 * FEW * tested.len() as f64) as usize);
    suspects.retain(|&point| standardised[point] > bar.max(4.0));
    let share = suspects.iter().map(|&point| standardised[point]).sum::<f64>() / standardised.iter().sum::<f64>();
    if suspects.is_empty() || share < DOMINANT {
        return Ok(Vec::new());
    }
    suspects.sort_unstable();
    let others: Vec<usize> = tested.iter().copied().filter(|point| suspects.binary_search(point).is_err()).collect();
    let without = Arc::new(posterior.on_points(&others, posterior.method.clone())?);
    let all: Vec<usize> = (0..others.len()).collect();
    let after = median(left_out_squares(&without, &all, &leave_out(&without, &all, &[1])?[0]).iter().map(|own| own[0]));
    let variance = |own: &[f64; 2]| own[0] / own[1];
    let of_suspects = median(suspects.iter().map(|&point| variance(&squares[point])));
    let are_at_edge = of_suspects > AT_THE_EDGE * median(squares.iter().map(variance));
    let targets = posterior
        .parts
        .iter()
        .map(|part| mean(&part.problem.data.y.column_squares()[..part.problem.copies]) / part.problem.rows() as f64);
    let are_slight = median(suspects.iter().map(|&point| squares[point][0]))
        < SLIGHT_ERROR_SHARE * mean(&targets.collect::<Vec<_>>());
    if (are_at_edge || are_slight)
        && median(others.iter().map(|&point| squares[point][0])) < LEAST_IMPROVEMENT * LEAST_IMPROVEMENT * after
    {
        return Ok(Vec::new());
    }
    // An outlier makes its neighbours look wrong too, until it is gone.
    let mut worst = vec![0.0; points];
    for (set, (data, own)) in posterior.data().iter().zip(in_data_sets(posterior, &suspects)).enumerate() {
        if own.is_empty() {
            continue;
        }
        let prediction = Prediction::of_labels(&without, set, &posterior.observations.inputs_of(set).select(&own))?;
        let errors = prediction.shape.like_mean(&data.select(&own).y).minus(prediction.mean()?);
        let errors = errors.map(|error| if error.is_nan() { 0.0 } else { error });
        for (errors, &i) in prediction.shape.by_frame(&errors).iter().zip(&own) {
            let (point, square) = (posterior.observations.places[set][i], dot(errors, errors) / errors.len() as f64);
            worst[point] = f64::max(worst[point], square / squares[point][0]);
        }
    }
    suspects.retain(|&point| worst[point] > 0.1);
    Ok(if suspects.len() as f64 > FEW * points as f64 { Vec::new() } else { suspects })
}

/// Warns if a few points dominate a Gaussian fit whose parameters were learned on `subset`, or on all the points.
/// A method that cannot leave points out is not checked.
pub fn warn_of_outliers(posterior: &Posterior, subset: Option<&[usize]>) -> Result<()> {
    let all: Vec<usize> = (0..posterior.parts[0].problem.points()).collect();
    let points = subset.unwrap_or(&all);
    let is_iterative = posterior.algebra() == Algebra::ConjugateGradients;
    let rows = posterior.parts[0].problem.observed().layout().rows_of(points).len();
    let found = if posterior.approximated.is_some() || is_iterative && rows > DENSE_ROWS {
        return Ok(());
    } else if is_iterative {
        dominating_among(posterior, points, Arc::new(Exact::OnAll))
    } else if subset.is_some() {
        dominating_among(posterior, points, posterior.method.clone())
    } else {
        let tested = points_to_leave_out(posterior, 1);
        leave_out(posterior, &tested, &[1]).and_then(|left_out| dominating(posterior, &tested, &left_out[0]))
    };
    report_outliers(posterior, found)
}

/// The same warning, for a caller that has left out the `tested` points already.
pub fn warn_if_dominated(posterior: &Posterior, tested: &[usize], left_out: &[LeftOut]) -> Result<()> {
    if posterior.approximated.is_some() {
        Ok(())
    } else {
        report_outliers(posterior, dominating(posterior, tested, left_out))
    }
}

fn report_outliers(posterior: &Posterior, found: Result<Vec<usize>>) -> Result<()> {
    match found {
        Ok(found) if !found.is_empty() => warn(about_outliers(posterior, &found)),
        Err(error) if error.kind.must_be_passed_on() => return Err(error),
        _ => {}
    }
    Ok(())
}

fn dominating_among(posterior: &Posterior, points: &[usize], method: Arc<dyn Method>) -> Result<Vec<usize>> {
    let few = posterior.on_points(points, method)?;
    // With several data sets, the subset numbers its points in another order.
    let mut own = vec![0; points.len()];
    for (places, new_places) in posterior.observations.places.iter().zip(&few.observations.places) {
        let places: HashSet<&usize> = places.iter().collect();
        for (&point, &place) in points.iter().filter(|point| places.contains(point)).zip(new_places) {
            own[place] = point;
        }
    }
    let mut found: Vec<usize> = dominating_among_all(&few)?.into_iter().map(|place| own[place]).collect();
    found.sort_unstable();
    Ok(found)
}

fn about_outliers(posterior: &Posterior, points: &[usize]) -> String {
    let sets = as_numbers(posterior, in_data_sets(posterior, points));
    let named = sets.iter().enumerate().filter(|(_, own)| !own.is_empty()).map(|(set, own)| {
        let more = (own.len() > HANDFUL).then(|| "...".to_owned());
        let indices = text::list(own.iter().take(HANDFUL).map(usize::to_string).chain(more));
        if sets.len() == 1 { format!("[{indices}]") } else { format!("[{indices}] in data set {set}") }
    });
    format!(
        "the fit is dominated by {} far from what the others predict: {}; check those labels, or give the option \
         `likelihood: student_t()` to gp or to the recipe",
        text::count(points.len(), "point"),
        text::list(named)
    )
}
