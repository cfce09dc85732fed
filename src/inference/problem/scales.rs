//! The sizes of the targets and of the prior, averaged over the rows that share a noise.

use super::reduction::{Reduced, ReducedPart};
use crate::error::Result;
use crate::kernel::Covariance;
use crate::linalg::add_scaled;
use crate::observation::Field;

/// For each noise, the mean over its rows of `value`, which is given a part's index and a row.
pub fn mean_by_noise(data: &Reduced, value: impl Fn(usize, usize) -> f64) -> Vec<f64> {
    let (mut sums, counts) = (vec![0.0; data.noises], rows_by_noise(data));
    for (index, part) in data.parts.iter().enumerate() {
        for (row, &noise) in part.rows.noise_index.iter().enumerate() {
            sums[noise] += value(index, row);
        }
    }
    sums.iter().zip(counts).map(|(sum, count)| sum / count).collect()
}

/// The number of rows that have each noise, but at least 1.
pub fn rows_by_noise(data: &Reduced) -> Vec<f64> {
    let mut counts = vec![0.0; data.noises];
    for &noise in data.parts.iter().flat_map(|part| &part.rows.noise_index) {
        counts[noise] += 1.0;
    }
    counts.into_iter().map(|count: f64| count.max(1.0)).collect()
}

/// For each noise, the mean square of the centred targets.
pub fn mean_squares(data: &Reduced) -> Vec<f64> {
    mean_by_noise(data, |part, row| {
        let ReducedPart { rows, copies, .. } = &data.parts[part];
        (0..*copies).map(|copy| rows.y[(row, copy)].powi(2)).sum::<f64>() / *copies as f64
    })
}

/// For each noise, the mean prior variance of its rows.
pub fn prior_variances(data: &Reduced, covariance: &Covariance) -> Result<Vec<f64>> {
    let of_part = |(k, part): (&Field, &ReducedPart)| k.variances(&part.rows.observed);
    let variances = data.fields(covariance).iter().zip(&data.parts).map(of_part).collect::<Result<Vec<_>>>()?;
    Ok(mean_by_noise(data, |part, row| variances[part][row]))
}

/// The derivative by each parameter of the sum of [`prior_variances`] with these weights.
pub fn prior_variance_gradient(data: &Reduced, covariance: &Covariance, weights: &[f64]) -> Result<Vec<f64>> {
    let (mut sum, counts) = (vec![0.0; covariance.values.len()], rows_by_noise(data));
    for (k, ReducedPart { rows, .. }) in data.fields(covariance).iter().zip(&data.parts) {
        let shares = rows.observed.layout().diagonal(|row| {
            let noise = rows.noise_index[row];
            weights[noise] / counts[noise]
        });
        add_scaled(&mut sum, 1.0, &k.contract_blocks(&rows.observed, &shares)?);
    }
    Ok(sum)
}
