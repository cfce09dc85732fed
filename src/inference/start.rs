//! Starting values for the parameters that the user left out, from the data's own scales.

use super::method::Plan;
use super::optimise::attempt;
use super::problem::Reduced;
use super::space::Setting;
use crate::error::Result;
use crate::kernel::{Param, Scale};
use crate::linalg::{Matrix, mean, spread};

/// The multiples of the typical distance that are tried as a length.
const LENGTHS: [f64; 6] = [1.0, 3.0, 0.3, 0.1, 0.03, 0.01];
const TRIAL_ROWS: usize = 300;
/// The shares of the targets' variance that are tried as the noise. With too little, a length far too short
/// would win on noisy data; with too much, a flat field would win on precise data.
const NOISE_SHARES: [f64; 3] = [1e-2, 0.3, 1e-5];

/// The sum of the columns' variances.
fn total_variance(x: &Matrix) -> f64 {
    let variance = |j: usize| {
        let centre = mean(x.col(j));
        x.col(j).iter().map(|v| (v - centre).powi(2)).sum::<f64>() / x.rows() as f64
    };
    (0..x.cols()).map(variance).sum()
}

/// The root mean square distance between the rows.
fn typical_distance(x: &Matrix) -> f64 {
    let distance = (2.0 * total_variance(x)).sqrt();
    // Points that differ only by rounding say nothing about lengths.
    [distance, x.max_abs()]
        .into_iter()
        .find(|&length| length > 1e-13 * x.max_abs() && length.is_finite())
        .unwrap_or(1.0)
}

/// `given`, with the left-out values of `params`, and the noise if `noise_left_out`, taken from the data.
/// Only a method that `is_direct` starts from a small noise; the others come down to it.
pub fn from_data(
    given: &Setting,
    params: &[Param],
    noise_left_out: bool,
    is_direct: bool,
    data: &Reduced,
) -> Result<Setting> {
    let owners: Vec<&Param> = params.iter().flat_map(|param| std::iter::repeat_n(param, param.values.len())).collect();
    let left_out =
        |scale: Scale| (0..owners.len()).filter(|&index| owners[index].from_data == Some(scale)).collect::<Vec<_>>();
    let (probe, square) = (data.probe(), data.mean_square());
    let target = if square > 0.0 { square } else { 1.0 };
    // An offset that the targets share needs prior variance, and says nothing about their noise.
    let scatter = Some(total_variance(&data.y) / data.y.cols() as f64)
        .filter(|&scatter| scatter > 1e-10 * target)
        .unwrap_or(target);
    let distance =
        |index: usize| Ok((index, typical_distance(&given.covariance.form.features(owners[index].base, &probe)?)));
    let lengths = left_out(Scale::Length).into_iter().map(distance).collect::<Result<Vec<_>>>()?;

    let candidate = |(multiple, share): (f64, f64)| -> Result<Setting> {
        let mut setting = given.clone();
        for (rank, &(index, distance)) in lengths.iter().enumerate() {
            // Two equal terms of a sum would stay equal throughout a fit.
            setting.covariance.values[index] = multiple * distance / (1.0 + 0.1 * rank as f64);
        }
        for index in left_out(Scale::Variance) {
            let slope = setting.covariance.mean_variance_gradient(&probe)?[index];
            if slope > 0.0 {
                setting.covariance.values[index] = target / slope;
            }
        }
        if noise_left_out {
            setting.noise = share * scatter;
        }
        Ok(setting)
    };
    let block = given.covariance.parts(data.y.cols())[0].k.block();
    let few = data.select(&spread(data.len(), TRIAL_ROWS.div_ceil(block)));
    let mut best = (f64::NEG_INFINITY, (LENGTHS[0], NOISE_SHARES[0]));
    let (multiples, shares) = (
        if lengths.is_empty() { &LENGTHS[..1] } else { &LENGTHS },
        if noise_left_out { &NOISE_SHARES } else { &NOISE_SHARES[..1] },
    );
    for trial in shares
        .iter()
        .flat_map(|&share| multiples.iter().map(move |&multiple| (multiple, share)))
        .filter(|_| multiples.len() * shares.len() > 1)
    {
        let objective = attempt(candidate(trial).and_then(|setting| Plan::Exact.objective(&setting, &few)))?;
        // The margin keeps rounding from deciding between equals.
        if let Some(objective) = objective.filter(|&objective| objective > best.0 + 1e-6) {
            best = (objective, trial);
        }
    }
    let (multiple, share) = best.1;
    candidate((multiple, if is_direct { share } else { share.max(NOISE_SHARES[0]) }))
}
