//! k-means on the points as the base kernel sees them, such as on the fundamental region.
//! Seeding and each of Lloyd's iterations take O(n m) time.
//!
//! The seeding is that of Arthur and Vassilvitskii, "k-means++: The Advantages of Careful Seeding" (2007), and the
//! iterations are those of Lloyd, "Least Squares Quantization in PCM" (1982).

use rayon::prelude::*;

use super::{Pool, Rule};
use crate::error::Result;
use crate::linalg::{Matrix, largest, mean, mul_add_serial, pieces};
use crate::runtime::random::Random;
use crate::runtime::{Progress, check_interrupt};

pub struct KmeansSeeding;

impl Rule for KmeansSeeding {
    fn pick(&self, pool: &mut Pool) -> Result<Vec<usize>> {
        kmeans_plus_plus(&pool.covariance.features(0, pool.x)?, Vec::new(), pool.m, &mut pool.random)
    }

    fn needs_parameters(&self) -> bool {
        false
    }
}

fn squared_distances(x: &Matrix, centre: &[f64]) -> Vec<f64> {
    let mut squares = vec![0.0; x.rows()];
    for (j, c) in centre.iter().enumerate() {
        for (sum, v) in squares.iter_mut().zip(x.col(j)) {
            *sum += (v - c) * (v - c);
        }
    }
    squares
}

/// Brings `chosen` up to m points, each drawn in proportion to its squared distance from the others.
pub(super) fn kmeans_plus_plus(
    x: &Matrix,
    mut chosen: Vec<usize>,
    m: usize,
    random: &mut Random,
) -> Result<Vec<usize>> {
    let (mut weights, mut free) = (vec![f64::INFINITY; x.rows()], vec![1.0; x.rows()]);
    let mut counted = 0;
    while chosen.len() < m {
        for &point in &chosen[counted..] {
            check_interrupt()?;
            for (weight, square) in weights.iter_mut().zip(squared_distances(x, &x.row(point))) {
                *weight = weight.min(square);
            }
            free[point] = 0.0;
        }
        counted = chosen.len();
        // The first point is drawn uniformly, and so is any for which only copies of chosen points are left.
        let far = if counted == 0 { None } else { random.weighted(&weights) };
        chosen.extend(far.or_else(|| random.weighted(&free)));
    }
    Ok(chosen)
}

/// k-means++, then Lloyd's iterations, then the nearest free point to each centre.
pub struct Lloyd {
    pub iterations: usize,
    /// The iterations end when no coordinate of a centre moves by this much.
    pub tolerance: f64,
}

impl Rule for Lloyd {
    fn pick(&self, pool: &mut Pool) -> Result<Vec<usize>> {
        let features = pool.covariance.features(0, pool.x)?;
        let middle: Vec<f64> = (0..features.cols()).map(|j| mean(features.col(j))).collect();
        let x = Matrix::from_fn(features.rows(), features.cols(), |i, j| features[(i, j)] - middle[j]);
        let mut centres = x.select_rows(&kmeans_plus_plus(&features, Vec::new(), pool.m, &mut pool.random)?);
        let mut progress = Progress::new("kmeans_lloyd", None);
        for _ in 0..self.iterations {
            let moved = recentred(&x, &centres)?;
            let step = moved.minus(&centres).max_abs();
            centres = moved;
            progress.step(|| format!("moved {step:.1e}"))?;
            if step < self.tolerance {
                break;
            }
        }
        let mut chosen: Vec<usize> = Vec::new();
        for centre in 0..pool.m {
            check_interrupt()?;
            let mut nearness: Vec<f64> = squared_distances(&x, &centres.row(centre)).into_iter().map(|d| -d).collect();
            for &point in &chosen {
                nearness[point] = f64::NEG_INFINITY;
            }
            chosen.extend(largest(&nearness, 1));
        }
        Ok(chosen)
    }

    fn needs_parameters(&self) -> bool {
        false
    }
}

/// The means of the clusters. An empty one takes a point that lies far from its own centre.
fn recentred(x: &Matrix, centres: &Matrix) -> Result<Matrix> {
    let (m, norms) = (centres.rows(), centres.transpose().column_squares());
    let assign = |rows: std::ops::Range<usize>| {
        // A cost is the squared distance, less the squared norm of the point, which is the same for all centres.
        let mut costs = Matrix::from_fn(m, rows.len(), |c, _| norms[c]);
        mul_add_serial(costs.view_mut(), -2.0, centres.view(), x.t().get(.., rows.clone()));
        let nearest_centre = |j: usize| {
            costs
                .col(j)
                .iter()
                .enumerate()
                .fold((0, f64::INFINITY), |best, (c, &cost)| if cost < best.1 { (c, cost) } else { best })
                .0
        };
        check_interrupt()?;
        Ok((0..rows.len()).map(nearest_centre).collect::<Vec<_>>())
    };
    let nearest =
        pieces(x.rows(), 64).collect::<Vec<_>>().into_par_iter().map(assign).collect::<Result<Vec<_>>>()?.concat();

    let (mut sums, mut sizes, mut errors) = (Matrix::zeros(m, x.cols()), vec![0.0_f64; m], vec![0.0; x.rows()]);
    for (i, &c) in nearest.iter().enumerate() {
        sizes[c] += 1.0;
        for j in 0..x.cols() {
            sums[(c, j)] += x[(i, j)];
            errors[i] += (x[(i, j)] - centres[(c, j)]).powi(2);
        }
    }
    let empty: Vec<usize> = (0..m).filter(|&c| sizes[c] == 0.0).collect();
    for (&c, point) in empty.iter().zip(largest(&errors, empty.len())) {
        for j in 0..x.cols() {
            sums[(c, j)] = x[(point, j)];
        }
    }
    sums.scale_rows(&sizes.iter().map(|size| size.max(1.0).recip()).collect::<Vec<_>>());
    Ok(sums)
}
