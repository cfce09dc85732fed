//! How strongly the covariance of a few points depends on each of the kernel's parameters.

use super::reduction::Reduced;
use super::sizes::HANDFUL;
use crate::backend::Weights;
use crate::error::Result;
use crate::kernel::Covariance;
use crate::linalg::Matrix;
use crate::runtime::random::Random;

/// The sums uᵀ (∂K / ∂θ) v / ‖K‖, with a row for each random pair u and v, and a column for each parameter θ.
///
/// The root mean square of a column is ‖∂K / ∂θ‖ / ‖K‖ in the Frobenius norm, and columns that depend on each other
/// belong to parameters that have the same effect.
pub fn sensitivities(data: &Reduced, covariance: &Covariance, draws: usize) -> Result<Matrix> {
    let few = data.for_trials(4 * HANDFUL).unwrap_or_else(|| data.sample(HANDFUL / 2));
    let (mut sums, mut squares, mut random) = (Matrix::zeros(draws, covariance.values.len()), 0.0, Random::new(0));
    for (k, part) in few.fields(covariance).iter().zip(&few.parts).filter(|(_, part)| part.rows.observed.rows() > 0) {
        let observed = &part.rows.observed;
        squares += k.gram(observed, observed)?.squared_norm();
        for draw in 0..draws {
            let [u, v] = [(); 2].map(|()| Matrix::from_fn(observed.rows(), 1, |_, _| random.normal()));
            for (place, sum) in k.contract(observed, observed, Weights::LowRank(u.view(), v.view()))?.iter().enumerate()
            {
                sums[(draw, place)] += sum;
            }
        }
    }
    Ok(sums.map(|sum| sum / f64::sqrt(squares)))
}
