//! Where a fit starts: values for the parameters that the user left out, and a second start for those that
//! were given far from the data's scales.

use std::collections::HashMap;

use super::search::{Search, first_subset};
use super::space::{Free, Slot, Space};
use super::task::{SecondStart, Task};
use crate::error::{Result, attempt};
use crate::inference::methods::{Exact, Method};
use crate::inference::problem::{
    DENSE_ROWS, HANDFUL, Need, Reduced, SAMPLE, Setting, mean_by_noise, mean_squares, prior_variance_gradient,
    prior_variances,
};
use crate::linalg::{Matrix, mean};
use crate::parameter::{Domain, Param, Scale};

/// The multiples of the typical distance that are tried as a length.
const LENGTHS: [f64; 6] = [1.0, 3.0, 0.3, 0.1, 0.03, 0.01];
/// The multiple that is taken where a trial is too dear. Fits on environments are alike over a wide range around it.
const UNTRIED_LENGTH: f64 = 2.0;
/// The shares of the targets' variance that are tried as the noise. With too little, a length far too short
/// would win on noisy data; with too much, a flat field would win on precise data.
const NOISE_SHARES: [f64; 3] = [1e-2, 0.3, 1e-5];
/// The powers of ten by which a scan moves a parameter at most.
const SCAN_DECADES: i32 = 8;
/// A scan takes differences in the log likelihood below this for none.
const NEGLIGIBLE_GAIN: f64 = 2.0;
/// A start is far from the data's scale if the scan moves a parameter by this factor.
const FAR: f64 = 50.0;
/// A start is poor if an optimum is better by this many nats for each target.
const POOR_START_LOSS: f64 = 1.0;

fn variance(values: &[f64]) -> f64 {
    let centre = mean(values);
    values.iter().map(|value| (value - centre).powi(2)).sum::<f64>() / values.len() as f64
}

/// The root mean square distance between the rows.
fn typical_distance(x: &Matrix) -> f64 {
    let distance = (2.0 * (0..x.cols()).map(|j| variance(x.col(j))).sum::<f64>()).sqrt();
    // Points that differ only by rounding say nothing about lengths.
    [distance, x.max_abs()]
        .into_iter()
        .find(|&length| length > 1e-13 * x.max_abs() && length.is_finite())
        .unwrap_or(1.0)
}

/// A length for each value of a parameter, from the points that its base kernel sees. With a value for each
/// coordinate, the typical distance is 1 in their units.
fn typical_lengths(param: &Param, setting: &Setting, x: &Matrix) -> Result<Vec<f64>> {
    let (seen, count) = (setting.covariance.features(param.base, x)?, param.values.len());
    if count != seen.cols() {
        return Ok(vec![typical_distance(&seen); count]);
    }
    Ok((0..count).map(|j| (count as f64).sqrt() * typical_distance(&seen.select_cols(&[j]))).collect())
}

/// For each noise, the variance of its targets around the mean of their own column.
fn target_variances(data: &Reduced) -> Vec<f64> {
    let mut columns: HashMap<_, Vec<f64>> = HashMap::new();
    let key = |part: usize, copy: usize, row: usize| {
        let observed = &data.parts[part].rows.observed;
        (part, copy, observed.label(row).kind, observed.place_in_unit(row))
    };
    for (index, part) in data.parts.iter().enumerate() {
        for (copy, row) in (0..part.copies).flat_map(|copy| (0..part.rows.y.rows()).map(move |row| (copy, row))) {
            columns.entry(key(index, copy, row)).or_default().push(part.rows.y[(row, copy)]);
        }
    }
    let variances: HashMap<_, f64> = columns.into_iter().map(|(key, values)| (key, variance(&values))).collect();
    mean_by_noise(data, |part, row| {
        mean(&(0..data.parts[part].copies).map(|copy| variances[&key(part, copy, row)]).collect::<Vec<_>>())
    })
}

/// The exact log likelihood, or minus infinity where the arithmetic breaks down.
fn likelihood(setting: &Setting, data: &Reduced) -> Result<f64> {
    let total = || -> Result<f64> {
        let mut sum = 0.0;
        for problem in data.problems(setting)?.iter().filter(|problem| problem.rows() > 0) {
            sum += Exact::OnAll.solve(problem, Need::Nothing)?.report.objective.unwrap_or(f64::NAN);
        }
        Ok(sum)
    };
    Ok(attempt(total())?.filter(|value| !value.is_nan()).unwrap_or(f64::NEG_INFINITY))
}

/// `given`, with the values of the kernel's `params` that were left out, and those noises, taken from the data.
/// Only a method that `is_direct` starts from a small noise; the others come down to it.
pub fn from_data(
    given: &Setting,
    params: &[Param],
    left_out_noises: &[usize],
    is_direct: bool,
    data: &Reduced,
) -> Result<Setting> {
    let (probe, mut squares) = (data.probe(), mean_squares(data));
    if squares.iter().all(|&square| square == 0.0) {
        squares.fill(1.0);
    }
    // The variances start where the prior variance matches the targets' mean square, on average over the noises.
    let informative = squares.iter().filter(|&&square| square > 0.0).count() as f64;
    let weights: Vec<f64> =
        squares.iter().map(|&square| if square > 0.0 { (informative * square).recip() } else { 0.0 }).collect();
    let scatters = target_variances(&data.sample(DENSE_ROWS));
    let (mut lengths, mut variances, mut first) = (Vec::new(), Vec::new(), 0);
    for param in params {
        let places = first..first + param.values.len();
        match param.from_data {
            Some(Scale::Length) => lengths
                .push((places.clone(), typical_lengths(param, given, &*probe.observed().kernel_points(SAMPLE)?)?)),
            Some(Scale::Variance) => variances.extend(places.clone()),
            None => {}
        }
        first = places.end;
    }

    let candidate = |multiple: f64, share: f64| -> Result<Setting> {
        let mut setting = given.clone();
        for (rank, (places, typical)) in lengths.iter().enumerate() {
            for (place, length) in places.clone().zip(typical) {
                // Two equal terms of a sum would stay equal throughout a fit.
                setting.covariance.values[place] = multiple * length / (1.0 + 0.1 * rank as f64);
            }
        }
        for &place in &variances {
            let slope = prior_variance_gradient(&probe, &setting.covariance, &weights)?[place];
            if slope > 0.0 {
                setting.covariance.values[place] = slope.recip();
            }
        }
        for &index in left_out_noises {
            // An offset that the targets share needs prior variance, and says nothing about their noise.
            let mut size = if scatters[index] > 1e-10 * squares[index] { scatters[index] } else { squares[index] };
            if size == 0.0 {
                size = prior_variances(&probe, &setting.covariance)?[index].abs().max(f64::MIN_POSITIVE.sqrt());
            }
            setting.noises[index] = share * size;
        }
        Ok(setting)
    };
    let Some(few) = data.for_trials(SAMPLE) else { return candidate(UNTRIED_LENGTH, NOISE_SHARES[0]) };
    let multiples = if lengths.is_empty() { &LENGTHS[..1] } else { &LENGTHS };
    let shares = if left_out_noises.is_empty() { &NOISE_SHARES[..1] } else { &NOISE_SHARES };
    let (mut best, mut multiple, mut share) = (f64::NEG_INFINITY, LENGTHS[0], NOISE_SHARES[0]);
    if multiples.len() * shares.len() > 1 {
        for (&own_share, &own_multiple) in shares.iter().flat_map(|share| multiples.iter().map(move |m| (share, m))) {
            let Some(setting) = attempt(candidate(own_multiple, own_share))? else { continue };
            let value = likelihood(&setting, &few)?;
            // The margin keeps rounding from deciding between equals.
            if value > best + 1e-6 {
                (best, multiple, share) = (value, own_multiple, own_share);
            }
        }
    }
    candidate(multiple, if is_direct { share } else { share.max(NOISE_SHARES[0]) })
}

/// Moves one positive parameter, with all its `values`, to the scale at which it suits the data best.
fn scan(task: &Task, values: &[Free], setting: &Setting, few: &Reduced) -> Result<Setting> {
    let with = |new: &[f64], multiple: f64| {
        let mut moved = setting.clone();
        for (free, value) in values.iter().zip(new) {
            free.slot.set(&mut moved, multiple * value);
        }
        moved
    };
    let own: Vec<f64> = values.iter().map(|free| free.slot.get(setting)).collect();
    // They go from near to far, so that the nearest of equally good ones wins.
    let decades = (1..=SCAN_DECADES).flat_map(|decade| [decade, -decade]);
    let mut candidates: Vec<Setting> = decades.map(|decade| with(&own, 10f64.powi(decade))).collect();
    if let Some(param) = task.params.get(values[0].param) {
        let lengths = typical_lengths(param, setting, &*few.observed().kernel_points(SAMPLE)?)?;
        candidates.extend([1.0, 0.3, 0.1].map(|multiple| with(&lengths, multiple)));
    }
    let at_start = likelihood(setting, few)?;
    let gains =
        candidates.iter().map(|candidate| Ok(likelihood(candidate, few)? - at_start)).collect::<Result<Vec<_>>>()?;
    let most = gains.iter().copied().fold(f64::NEG_INFINITY, f64::max);
    let chosen = if most > NEGLIGIBLE_GAIN {
        gains.iter().position(|&gain| gain >= most - NEGLIGIBLE_GAIN / 2.0)
    } else if gains[..2].iter().all(|gain| gain.abs() < NEGLIGIBLE_GAIN / 4.0) {
        // A parameter without effect has no gradient to follow. It goes to where it starts to matter.
        gains.iter().position(|&gain| gain.is_finite() && gain < -NEGLIGIBLE_GAIN)
    } else {
        None
    };
    Ok(chosen.map_or_else(|| setting.clone(), |index| candidates.swap_remove(index)))
}

/// The kernel's parameters, with `from_data` set on each free one that is a length or a variance, and on no other.
/// A length is known by its name, and a variance by the prior variance growing in proportion to it.
fn with_roles(task: &Task, positive: &[Free], few: &Reduced) -> Result<Vec<Param>> {
    let covariance = &task.start.covariance;
    let total: f64 = prior_variances(few, covariance)?.iter().sum();
    let slopes = prior_variance_gradient(few, covariance, &vec![1.0; few.noises])?;
    let mut params: Vec<Param> = task.params.iter().map(|param| Param { from_data: None, ..param.clone() }).collect();
    for free in positive {
        let Slot::Kernel(place) = free.slot else { continue };
        let (own, share) = (&task.params[free.param], slopes[place] * covariance.values[place] / total);
        params[free.param].from_data = match own.name.as_str() {
            _ if own.from_data.is_some() => own.from_data,
            "lengthscale" => Some(Scale::Length),
            "variance" => Some(Scale::Variance),
            _ => ((share - 1.0).abs() < 1e-6).then_some(Scale::Variance),
        };
    }
    Ok(params)
}

/// A start from the data's own scales, if the given one is far from them and does worse on a few points.
pub fn second_start(task: &Task) -> Result<Option<SecondStart>> {
    let positive: Vec<Free> = task.free.iter().filter(|free| free.domain == Domain::Positive).cloned().collect();
    if positive.iter().all(|free| free.is_left_out) {
        return Ok(None);
    }
    let for_scans = task.data.for_trials(SAMPLE / 2);
    let few = for_scans.clone().unwrap_or_else(|| task.data.probe());
    let Some(roles) = attempt(with_roles(task, &positive, &few))? else { return Ok(None) };
    let noise = |free: &Free| if let Slot::Noise(index) = free.slot { Some(index) } else { None };
    let noises: Vec<usize> = positive.iter().filter_map(noise).collect();
    let Some(mut setting) = attempt(from_data(&task.start, &roles, &noises, false, &few))? else { return Ok(None) };
    let params: Vec<&[Free]> = positive.chunk_by(|a, b| a.param == b.param).collect();
    for values in params.iter().filter(|_| for_scans.is_some()) {
        if roles.get(values[0].param).is_some_and(|param| param.from_data.is_none()) {
            setting = scan(task, values, &setting, &few)?;
        }
    }
    // A fit comes down from a noise that is too large by itself, unless the noise drowns the targets.
    let squares = mean_squares(&few);
    let is_far = |free: &Free| {
        let ratio = free.slot.get(&setting) / free.slot.get(&task.start);
        let is_kernels = matches!(free.slot, Slot::Kernel(_));
        let is_huge = free.slot.get(&task.start) > FAR * squares.iter().sum::<f64>();
        !free.is_left_out && (ratio > FAR || ratio < FAR.recip() && (is_kernels || is_huge))
    };
    if !positive.iter().any(is_far) {
        return Ok(None);
    } else if for_scans.is_none() {
        // Without a trial, both starts get a run.
        return Ok(Some(SecondStart { setting, is_given_start_stuck: true }));
    }
    // A scan may have changed what suits the other parameters, so each gets a turn.
    let mut rescanned = setting.clone();
    for values in &params {
        rescanned = scan(task, values, &rescanned, &few)?;
    }
    let few = task.data.sample(task.data.points_for(SAMPLE).max(HANDFUL / 2));
    let optimum = |start: &Setting| {
        let space = Space::new(start, task.free.clone(), &few, false)?;
        Search { method: &Exact::OnAll, data: &few, space: &space }.roughly(start)
    };
    let optima = [attempt(optimum(&setting))?, attempt(optimum(&rescanned))?].into_iter().flatten().flatten();
    let Some(best) = optima.max_by(|a, b| a.value.total_cmp(&b.value)) else { return Ok(None) };
    let from_given = attempt(optimum(&task.start))?.flatten().map_or(f64::NEG_INFINITY, |found| found.value);
    let is_given_start_stuck = best.value > from_given + NEGLIGIBLE_GAIN / 4.0;
    let rows: usize = few.parts.iter().map(|part| part.copies * part.rows.observed.rows()).sum();
    let is_poor = best.value > likelihood(&task.start, &few)? + POOR_START_LOSS * rows as f64;
    Ok((is_given_start_stuck || is_poor).then_some(SecondStart { setting: best.setting, is_given_start_stuck }))
}

/// The parameters with which inducing points are selected. A selector that measures with the kernel needs them to be about right.
pub fn for_selection(task: &Task, measures: bool) -> Result<Setting> {
    let start = task.second_start.as_ref().map_or(&task.start, |second| &second.setting);
    if !measures || task.free.is_empty() || task.data.for_trials(SAMPLE).is_none() {
        return Ok(start.clone());
    }
    let (few, space) = (task.data.sample(DENSE_ROWS), Space::new(start, task.free.clone(), task.data, false)?);
    let search = Search { method: &Exact::OnAll, data: &few, space: &space };
    space.decode(&search.on_subsets(&[first_subset(&few, start)], space.origin().to_vec(), task.seed)?.position)
}
