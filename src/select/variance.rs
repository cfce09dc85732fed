//! Greedy variance: each point is the one that those before it explain least. O(n m²) time, O(n m) memory.
//!
//! These are the pivots of a pivoted Cholesky factorisation, as in Burt, Rasmussen and van der Wilk, "Convergence of
//! Sparse Variational Inference in Gaussian Processes Regression" (2020).

use super::kmeans::kmeans_plus_plus;
use super::{Pool, Rule};
use crate::backend::Gram;
use crate::error::Result;
use crate::kernel::Covariance;
use crate::linalg::pivoted::{self, ByPoint, Limits, ROUNDING_LEVEL};
use crate::linalg::{Matrix, add_scaled, largest, max_abs};
use crate::runtime::random::Random;
use crate::runtime::{Progress, memory};

pub struct GreedyVariance;

impl Rule for GreedyVariance {
    fn pick(&self, pool: &mut Pool) -> Result<Vec<usize>> {
        by_variance(&pool.covariance, pool.x, pool.m, &mut pool.random)
    }
}

/// Once all variance is explained, the remaining points are spread out as by k-means++.
pub(super) fn by_variance(covariance: &Covariance, x: &Matrix, m: usize, random: &mut Random) -> Result<Vec<usize>> {
    let parts = covariance.parts(covariance.outputs());
    let squared_blocks: usize = parts.iter().map(|part| part.k.block().pow(2)).sum();
    memory::require(x.rows() as f64 * (m * squared_blocks) as f64, "choosing by variance", "use kmeans_pp")?;
    // A single scalar problem has one row for each point, so the blocked factorisation serves.
    if squared_blocks == 1 {
        let chosen = pivoted::factorise(&Gram::new(&parts[0].k, x), Limits::rank(m))?.pivots;
        return kmeans_plus_plus(&covariance.features(0, x)?, chosen, m, random);
    }
    let grams = parts.iter().map(|part| part.k.rows_of(x)).collect::<Result<Vec<_>>>()?;
    let start = parts.iter().map(|part| Ok(ByPoint::new(part.k.variances(x)?, part.k.block(), 0.0, 0.0)));
    let mut residuals = start.collect::<Result<Vec<_>>>()?;
    let mut chosen: Vec<usize> = Vec::new();
    let mut scale = 0.0;
    let mut progress = Progress::new("pivoted", Some(m));
    while chosen.len() < m {
        let mut scores = vec![0.0; x.rows()];
        for residual in &residuals {
            add_scaled(&mut scores, 1.0, &residual.traces());
        }
        scale = max_abs(&scores).max(scale);
        for &point in &chosen {
            scores[point] = 0.0;
        }
        let next = largest(&scores, 1)[0];
        if scores[next] <= ROUNDING_LEVEL * scale {
            break;
        }
        for (residual, gram) in residuals.iter_mut().zip(&grams) {
            residual.observe(next, gram.gram(&x.select_rows(&[next]))?)?;
        }
        chosen.push(next);
        progress.step(String::new)?;
    }
    kmeans_plus_plus(&covariance.features(0, x)?, chosen, m, random)
}
