//! Active learning: which points of a pool to observe next.

use std::sync::Arc;

use super::Posterior;
use crate::error::{Result, ensure};
use crate::linalg::pivoted::ByPoint;
use crate::linalg::{Matrix, add_scaled, block_rows, largest};
use crate::runtime::Progress;

/// A point lies on the orbit of another if that one explains all but this share of its prior variance.
const SAME_ORBIT: f64 = 1e-12;

impl Posterior {
    /// Each pick has the largest total variance given the data and the picks before it, among the
    /// points that lie on the orbit of none of those picks.
    pub fn suggest(self: &Arc<Self>, pool: &Matrix, count: usize) -> Result<Vec<usize>> {
        let (n, prediction, parts) = (pool.rows(), self.predict(pool)?, self.parts());
        ensure!(count <= n, "{count} points were asked for, and the pool has {n}");
        let spreads = prediction.spreads()?;
        let priors = parts.iter().map(|part| part.k.variances(pool)).collect::<Result<Vec<_>>>()?;
        let start = |(blocks, problem): (&Matrix, &super::problem::Problem)| {
            let variances = (0..blocks.rows()).map(|row| blocks[(row, row % blocks.cols())]).collect();
            ByPoint::new(variances, blocks.cols(), self.noise(), problem.variance)
        };
        let mut remaining: Vec<ByPoint> = prediction.local_blocks()?.iter().zip(&self.problems).map(start).collect();
        let (mut picks, mut is_taken) = (Vec::new(), vec![false; n]);
        let mut progress = Progress::new("suggest", Some(count));
        while picks.len() < count {
            let mut scores: Vec<f64> =
                is_taken.iter().map(|&taken| if taken { f64::NEG_INFINITY } else { 0.0 }).collect();
            remaining.iter().for_each(|part| add_scaled(&mut scores, 1.0, &part.traces()));
            let pick = largest(&scores, 1)[0];
            ensure!(
                !is_taken[pick],
                "{count} points were asked for, and the kernel tells only {} of the pool apart",
                picks.len()
            );

            let (mut unexplained, mut total) = (vec![0.0; n], vec![0.0; n]);
            for (k, part) in parts.iter().enumerate() {
                let (b, columns) = (part.k.block(), part.k.gram(pool, &pool.select_rows(&[pick]))?);
                let mut prior = ByPoint::new(priors[k].clone(), b, 0.0, 0.0);
                add_scaled(&mut total, 1.0, &prior.traces());
                prior.observe(pick, columns.clone())?;
                add_scaled(&mut unexplained, 1.0, &prior.traces());
                remaining[k].observe(pick, spreads[k].columns(columns, &block_rows(&[pick], b))?)?;
            }
            (0..n)
                .for_each(|point| is_taken[point] |= point == pick || unexplained[point] <= SAME_ORBIT * total[point]);
            picks.push(pick);
            progress.step(String::new)?;
        }
        Ok(picks)
    }
}
