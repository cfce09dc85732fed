//! Distances in the kernel's feature space, with t(x, z) = trace K(x, z).
//!
//! ```text
//! d(x, z)²   = t(x, x) + t(z, z) − 2 t(x, z)
//! MMD²(X, Z) = mean t(X, X) − 2 mean t(X, Z) + mean t(Z, Z)
//! ```
//!
//! The swaps follow Steinert and Ginsbourger, "Triply-Scalable Equivariant Gaussian Process Modeling", but lower this biased
//! estimate of the maximum mean discrepancy (MMD) and not their unbiased one.

use super::{Pool, Rule};
use crate::error::Result;
use crate::kernel::Covariance;
use crate::linalg::{Matrix, mean};
use crate::runtime::{Progress, memory};

/// d² for each pair, from t of the pairs and t of each left and each right point with itself.
pub(super) fn squared_distances(mut cross: Matrix, left: &[f64], right: &[f64]) -> Matrix {
    for (j, right) in right.iter().enumerate() {
        for (entry, left) in cross.col_mut(j).iter_mut().zip(left) {
            *entry = (left + right - 2.0 * *entry).max(0.0);
        }
    }
    cross
}

/// d between each row of `x` and each row of `z`.
pub fn kernel_distance(covariance: &Covariance, x: &Matrix, z: &Matrix) -> Result<Matrix> {
    memory::require(2.0 * x.rows() as f64 * z.rows() as f64, "the matrix of distances", "take fewer points at a time")?;
    let t = covariance.trace(false);
    Ok(squared_distances(t.gram(x, z)?, &t.variances(x)?, &t.variances(z)?).map(f64::sqrt))
}

pub fn mmd2(covariance: &Covariance, x: &Matrix, z: &Matrix) -> Result<f64> {
    let t = covariance.trace(false);
    let average = |a: &Matrix, b: &Matrix| -> Result<f64> {
        let weights = Matrix::from_fn(b.rows(), 1, |_, _| (b.rows() as f64).recip());
        Ok(mean(t.multiply(a, b, weights.view())?.data()))
    };
    Ok((average(x, x)? - 2.0 * average(x, z)? + average(z, z)?).max(0.0))
}

/// Random swaps that lower MMD², each in O(n) time.
pub struct MmdSwaps {
    pub proposals: usize,
    /// A gain Δ is accepted with probability 1 − exp(−λ Δ), and always if there is no λ.
    pub lambda: Option<f64>,
    pub aligned: bool,
}

impl Rule for MmdSwaps {
    fn pick(&self, pool: &mut Pool) -> Result<Vec<usize>> {
        let (x, m, t) = (pool.x, pool.m as f64, pool.covariance.trace(self.aligned));
        let rows = t.rows_of(x)?;
        let (mut chosen, mut others) = pool.shuffled(pool.m);
        if others.is_empty() {
            return Ok(chosen);
        }
        let mut progress = Progress::new("mmd_swaps", Some(self.proposals));
        for _ in 0..self.proposals {
            let (out, into) = (pool.random.below(chosen.len()), pool.random.below(others.len()));
            let columns = rows.gram(&x.select_rows(&[chosen[out], others[into]]))?;
            // These are the terms of MMD² that depend on which point takes the place `out`.
            let cost = |column: &[f64], point: usize| {
                let staying: f64 = chosen.iter().map(|&z| column[z]).sum::<f64>() - column[chosen[out]];
                (2.0 * staying + column[point]) / (m * m) - 2.0 * mean(column) / m
            };
            let gain = cost(columns.col(0), chosen[out]) - cost(columns.col(1), others[into]);
            if gain > 0.0 && self.lambda.is_none_or(|lambda| pool.random.uniform() < -(-lambda * gain).exp_m1()) {
                std::mem::swap(&mut chosen[out], &mut others[into]);
            }
            progress.step(String::new)?;
        }
        Ok(chosen)
    }
}
