//! Active learning: which points of a pool to observe next.

use super::prediction::Prediction;
use crate::error::{Result, ensure};
use crate::linalg::pivoted::ByPoint;
use crate::linalg::{Matrix, add_scaled, block_rows, largest, mean};
use crate::runtime::Progress;

/// A point lies on the orbit of another if that one explains all but this share of its prior variance.
const SAME_ORBIT: f64 = 1e-12;

/// The variance of each row of some blocks that lie one below the other.
fn variances(blocks: &Matrix) -> Vec<f64> {
    (0..blocks.rows()).map(|row| blocks[(row, row % blocks.cols())]).collect()
}

impl Prediction {
    /// The covariances with one point, or with `None` of each point with itself, in independent groups of rows.
    /// `parts` has those of the kernel's parts, which are such groups already if the target is orthogonal.
    fn grouped(&self, parts: Vec<Matrix>, point: Option<usize>) -> Vec<Matrix> {
        if self.target.is_orthogonal {
            return parts;
        }
        let block = |i: usize| {
            self.target.between((i, point.unwrap_or(i)), |part, r, s| parts[part][(i * parts[part].cols() + r, s)])
        };
        let blocks: Vec<Matrix> = (0..self.len()).map(block).collect();
        vec![Matrix::stack(&blocks.iter().map(Matrix::view).collect::<Vec<_>>())]
    }

    /// The prior and the posterior covariances of all points with one.
    fn covariances_with(&self, point: usize) -> Result<(Vec<Matrix>, Vec<Matrix>)> {
        let (mut priors, mut posteriors) = (Vec::new(), Vec::new());
        for (part, (query, covariance)) in self.target.queries.iter().zip(self.covariances()?).enumerate() {
            let prior = query.k.gram(&query.at, &query.at.select(&[point]))?;
            posteriors.push(covariance.columns(&prior, &block_rows(&[point], self.target.block(part)))?);
            priors.push(prior);
        }
        Ok((self.grouped(priors, Some(point)), self.grouped(posteriors, Some(point))))
    }

    /// Each pick has the largest total variance given the data and the picks before it, among the
    /// points that lie on the orbit of none of those picks. For what belongs to atoms, a structure is picked by its most
    /// uncertain atom.
    pub fn suggest(&self, count: usize) -> Result<Vec<usize>> {
        let (n, units) = (self.len(), &self.target.units);
        ensure!(count <= units.points(), "{count} points were asked for, and the pool has {}", units.points());
        // Asking for these first lets the blocks use them too.
        self.covariances()?;
        let priors = self.target.queries.iter().map(|query| query.k.blocks(&query.at)).collect::<Result<_>>()?;
        let (priors, scales) = (self.grouped(priors, None), self.scales()?);
        let posteriors = self.grouped(self.local_blocks()?.to_vec(), None);
        let mut remaining = Vec::new();
        for (group, blocks) in posteriors.iter().enumerate() {
            let noises = &self.noises[group * blocks.cols()..][..blocks.cols()];
            remaining.push(ByPoint::new(variances(blocks), blocks.cols(), mean(noises), scales[group]));
        }
        let (mut picks, mut is_taken) = (Vec::new(), vec![false; n]);
        let mut progress = Progress::new("suggest", Some(count));
        while picks.len() < count {
            let mut scores: Vec<f64> =
                is_taken.iter().map(|&taken| if taken { f64::NEG_INFINITY } else { 0.0 }).collect();
            for group in &remaining {
                add_scaled(&mut scores, 1.0, &group.traces());
            }
            let pick = largest(&scores, 1)[0];
            ensure!(
                !is_taken[pick],
                "{count} points were asked for, and the kernel tells only {} of the pool apart",
                picks.len()
            );

            let (mut unexplained, mut total) = (vec![0.0; n], vec![0.0; n]);
            let (prior_columns, posterior_columns) = self.covariances_with(pick)?;
            for (group, (prior, posterior)) in prior_columns.into_iter().zip(posterior_columns).enumerate() {
                let mut alone = ByPoint::new(variances(&priors[group]), prior.cols(), 0.0, 0.0);
                add_scaled(&mut total, 1.0, &alone.traces());
                alone.observe(pick, prior)?;
                add_scaled(&mut unexplained, 1.0, &alone.traces());
                remaining[group].observe(pick, posterior)?;
            }
            for (point, taken) in is_taken.iter_mut().enumerate() {
                *taken |=
                    units.point_of(point) == units.point_of(pick) || unexplained[point] <= SAME_ORBIT * total[point];
            }
            picks.push(units.point_of(pick));
            progress.step(String::new)?;
        }
        Ok(picks)
    }
}
