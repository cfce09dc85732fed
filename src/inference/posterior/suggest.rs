//! Active learning: which points of a pool to observe next.

use super::of_atoms::known_environments;
use super::prediction::Prediction;
use crate::error::{Result, ensure};
use crate::linalg::pivoted::ByPoint;
use crate::linalg::{Matrix, ROUNDING, add_scaled, block_rows, largest, mean};
use crate::runtime::Progress;

/// The variance of each row of some blocks that lie one below the other.
fn variances(blocks: &Matrix) -> Vec<f64> {
    (0..blocks.rows()).map(|row| blocks[(row, row % blocks.cols())]).collect()
}

/// The covariances with one point, or with `None` of each point with itself, in independent groups of rows.
/// `parts` has those of the kernel's parts, which are such groups already if the target is orthogonal.
fn grouped(prediction: &Prediction, parts: Vec<Matrix>, point: Option<usize>) -> Vec<Matrix> {
    if prediction.target.is_orthogonal {
        return parts;
    }
    let block = |i: usize| {
        prediction.target.between((i, point.unwrap_or(i)), |part, r, s| parts[part][(i * parts[part].cols() + r, s)])
    };
    let blocks: Vec<Matrix> = (0..prediction.len()).map(block).collect();
    vec![Matrix::stack(&blocks.iter().map(Matrix::view).collect::<Vec<_>>())]
}

/// The prior and the posterior covariances of all points with one.
fn covariances_with(prediction: &Prediction, point: usize) -> Result<(Vec<Matrix>, Vec<Matrix>)> {
    let (mut priors, mut posteriors) = (Vec::new(), Vec::new());
    for (part, (query, covariance)) in prediction.target.queries.iter().zip(prediction.covariances()?).enumerate() {
        let prior = query.k.gram(&query.at, &query.at.select(&[point]))?;
        posteriors.push(covariance.columns(&prior, &block_rows(&[point], prediction.target.block(part)))?);
        priors.push(prior);
    }
    Ok((grouped(prediction, priors, Some(point)), grouped(prediction, posteriors, Some(point))))
}

/// Each pick has the largest total variance given the data and the picks before it, among the
/// points that lie on the orbit of none of those picks. A structure is picked by its most uncertain atom, or for
/// what belongs to the whole structure by its most novel environment.
pub fn suggest(prediction: &Prediction, count: usize) -> Result<Vec<usize>> {
    let (n, units) = (prediction.len(), &prediction.target.units);
    ensure!(count <= units.points(), "{count} points were asked for, and the pool has {}", units.points());
    if let Some(pool) = prediction.inputs.structures().filter(|_| !prediction.is_per_atom()) {
        return known_environments(&prediction.posterior)?.most_novel(pool, count);
    }
    // Asking for these first lets the blocks use them too.
    prediction.covariances()?;
    let priors = prediction.target.queries.iter().map(|query| query.k.blocks(&query.at)).collect::<Result<_>>()?;
    let (priors, scales) = (grouped(prediction, priors, None), prediction.scales()?);
    let posteriors = grouped(prediction, prediction.local_blocks()?.to_vec(), None);
    let mut remaining = Vec::new();
    for (group, blocks) in posteriors.iter().enumerate() {
        let noises = &prediction.noises[group * blocks.cols()..][..blocks.cols()];
        remaining.push(ByPoint::new(variances(blocks), blocks.cols(), mean(noises), scales[group]));
    }
    let (mut picks, mut is_taken) = (Vec::new(), vec![false; n]);
    let mut progress = Progress::new("suggest", Some(count));
    while picks.len() < count {
        let mut scores: Vec<f64> = is_taken.iter().map(|&taken| if taken { f64::NEG_INFINITY } else { 0.0 }).collect();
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
        let (prior_columns, posterior_columns) = covariances_with(prediction, pick)?;
        for (group, (prior, posterior)) in prior_columns.into_iter().zip(posterior_columns).enumerate() {
            let mut alone = ByPoint::new(variances(&priors[group]), prior.cols(), 0.0, 0.0);
            add_scaled(&mut total, 1.0, &alone.traces());
            alone.observe(pick, prior)?;
            add_scaled(&mut unexplained, 1.0, &alone.traces());
            remaining[group].observe(pick, posterior)?;
        }
        for (point, taken) in is_taken.iter_mut().enumerate() {
            *taken |= units.point_of(point) == units.point_of(pick) || unexplained[point] <= ROUNDING * total[point];
        }
        picks.push(units.point_of(pick));
        progress.step(String::new)?;
    }
    Ok(picks)
}
