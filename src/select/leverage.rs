//! Recursive sampling by approximate ridge leverage scores, in O(n s²) time for s = oversampling · m.
//!
//! A sample of half the points serves as a dictionary, and all of them are then sampled in proportion
//! to the variance that it leaves unexplained. Of the last sample, greedy variance keeps m.
//!
//! The recursion is that of Musco and Musco, "Recursive Sampling for the Nyström Method" (2017).

use super::variance::by_variance;
use super::{Pool, Rule, inducing_factor};
use crate::error::Result;
use crate::linalg::{largest, pieces};
use crate::runtime::memory;

pub struct RecursiveLeverage {
    pub oversampling: f64,
}

impl Rule for RecursiveLeverage {
    fn pick(&self, pool: &mut Pool) -> Result<Vec<usize>> {
        let (n, m) = (pool.x.rows(), pool.m as f64);
        let (order, size) = (pool.shuffled(n).0, (self.oversampling * m).ceil() as usize);
        let mut levels = vec![n];
        while levels[0] as f64 > (4.0 * m * m.max(2.0).ln()).ceil() {
            levels.insert(0, levels[0] / 2);
        }
        let mut sample = order[..n.min(3)].to_vec();
        for level in levels {
            let scores = unexplained_variances(pool, &order[..level], &sample)?;
            // Dividing each score by an exponential draw and taking the largest gives a weighted sample without replacement.
            let keys: Vec<f64> = scores.iter().map(|score| score / -(1.0 - pool.random.uniform()).ln()).collect();
            sample = largest(&keys, size).into_iter().map(|k| order[k]).collect();
        }
        let kept = by_variance(&pool.covariance, &pool.x.select_rows(&sample), pool.m, &mut pool.random)?;
        Ok(kept.into_iter().map(|k| sample[k]).collect())
    }
}

/// trace(K(x, x) − K(x, S) K(S, S)⁻¹ K(S, x)) for each of `points`.
fn unexplained_variances(pool: &Pool, points: &[usize], dictionary: &[usize]) -> Result<Vec<f64>> {
    let (s, mut scores) = (pool.x.select_rows(dictionary), vec![0.0; points.len()]);
    for part in pool.covariance.parts(pool.covariance.outputs()) {
        let b = part.k.block();
        memory::require(2.0 * ((s.rows() * b) as f64).powi(2), "recursive_rls", "lower `oversampling`")?;
        let (factor, rows) = (inducing_factor(|| part.k.gram_lower(&s))?, part.k.rows_of(&s)?);
        for piece in pieces(points.len(), 1024usize.div_ceil(b)) {
            let x = pool.x.select_rows(&points[piece.clone()]);
            let explained = factor.whiten(rows.gram(&x)?)?.column_squares();
            for (row, (variance, explained)) in part.k.variances(&x)?.into_iter().zip(explained).enumerate() {
                scores[piece.start + row / b] += (variance - explained).max(1e-16 * variance);
            }
        }
    }
    Ok(scores)
}
