//! Labels that symmetry fixes, such as the sum of the forces, or a planar molecule's dipole out of its plane.
//!
//! The prior has no variance along such a direction. If the labels obey the symmetry, each such direction adds −½ log σ² to the
//! likelihood and nothing else, which rewards a noise σ² that is far too small for the other labels. Learning takes that term out.

use super::cost::Work;
use super::reduction::{Reduced, Setting};
use super::scales::{mean_squares, prior_variances, rows_by_noise};
use super::score::Score;
use super::sizes::{DENSE_ROWS, HANDFUL, SAMPLE};
use crate::error::Result;
use crate::kernel::Covariance;
use crate::linalg::pivoted::Entries;
use crate::linalg::{Matrix, ROUNDING, eigen, mul};

/// Labels obey a symmetry if what they have against it is below this share of their mean square.
const OBEYED: f64 = 1e-6;

/// The noises whose labels are all fixed, as the forces in perfect crystals are. It compares labels of different kinds, so it is
/// only for structures, whose unit of length is known.
pub fn wholly_fixed(data: &Reduced, covariance: &Covariance) -> Result<Vec<usize>> {
    let variances = prior_variances(&data.probe(), covariance)?;
    let least = 1e-2 * ROUNDING * variances.iter().copied().fold(0.0, f64::max);
    let squares = mean_squares(data);
    let is_slight = |noise: usize| squares[noise] <= OBEYED * squares.iter().sum::<f64>();
    Ok((0..data.noises).filter(|&noise| variances[noise].abs() < least && is_slight(noise)).collect())
}

/// For each noise, the share of its labels that symmetry fixes. It is measured on as many points as a side task can afford.
pub fn fixed_shares(data: &Reduced, covariance: &Covariance) -> Result<Vec<f64>> {
    let rows = data.observed().layout().widest();
    let operations = (rows * data.observed().weight().pow(2)) as f64 * Work::new(covariance, data).per_point();
    let affordable = (DENSE_ROWS.pow(3) as f64 / operations.max(30.0 * rows.pow(3) as f64)) as usize;
    let few = match affordable.min(SAMPLE) {
        count if count >= HANDFUL.min(data.len()) => {
            data.select(&data.share_of_points(count as f64 / data.len() as f64, 0))
        }
        _ => data.sample(2 * HANDFUL),
    };
    let (mut fixed, mut against) = (vec![0.0; data.noises], vec![0.0; data.noises]);
    let variances = prior_variances(&few, covariance)?;
    for (k, part) in few.fields(covariance).iter().zip(&few.parts) {
        let rows = &part.rows;
        for point in 0..rows.observed.points() {
            let all = rows.observed.layout().of(point);
            if all.len() < 2 && rows.observed.weight() == 1 || all.clone().any(|row| rows.noise[row] > 0.0) {
                continue;
            }
            let observed = rows.observed.select(&[point]);
            let prior = k.gram(&observed, &observed)?;
            for noise in 0..data.noises {
                let own: Vec<usize> = (0..all.len()).filter(|k| rows.noise_index[all.start + k] == noise).collect();
                if own.is_empty() {
                    continue;
                }
                let (values, directions) = eigen(prior.principal(&own)?.view())?;
                let null: Vec<usize> =
                    (0..own.len()).filter(|&k| values[k].abs() < 0.1 * ROUNDING * variances[noise]).collect();
                let labels = Matrix::from_fn(own.len(), part.copies, |k, copy| rows.y[(all.start + own[k], copy)]);
                fixed[noise] += null.len() as f64;
                against[noise] +=
                    mul(directions.select_cols(&null).t(), labels.view())?.squared_norm() / part.copies as f64;
            }
        }
    }
    let (squares, rows) = (mean_squares(data), rows_by_noise(&few));
    let share = |k: usize| if against[k] <= OBEYED * squares[k] * fixed[k] { fixed[k] / rows[k] } else { 0.0 };
    Ok((0..data.noises).map(share).collect())
}

impl Reduced {
    /// A score on this data, without what the fixed labels add to it.
    pub fn without_fixed_labels(&self, mut score: Score, setting: &Setting) -> Score {
        score.noises.resize(self.noises, 0.0);
        for (noise, (share, rows)) in self.fixed_shares.iter().zip(rows_by_noise(self)).enumerate() {
            let (half, variance) = (0.5 * share * rows * self.parts[0].copies as f64, setting.noises[noise]);
            if half > 0.0 && variance > 0.0 {
                score.objective += half * variance.ln();
                score.noises[noise] += half / variance;
            }
        }
        score
    }
}
