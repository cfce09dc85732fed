//! Weighted sums of the points of a prediction.
//!
//! With G the weights on a part's own rows, the sums have the covariance Gᵀ C G. The joint covariance C is never formed, and sums
//! that have few points each are taken a few at a time.

use std::collections::BTreeSet;
use std::ops::Range;
use std::sync::Arc;

use crate::error::{Result, ensure};
use crate::inference::methods::prior_of_sums;
use crate::inference::posterior::arrangement::Arrangement;
use crate::inference::posterior::conditioned::Posterior;
use crate::inference::posterior::prediction::{Derived, Prediction, Sum, Weights};
use crate::inference::posterior::target::Target;
use crate::inference::problem::SAMPLE;
use crate::linalg::{Matrix, mean};
use crate::observation::{Layout, Quantity};
use crate::runtime::{Progress, memory};
use crate::text;

struct Sums {
    base: Prediction,
    weights: Vec<Sum>,
    /// For each row of the base, the point or the structure that it belongs to.
    owners: Vec<usize>,
}

/// The prediction of weighted sums of the rows of another. An observation of a sum is the sum of independent observations.
pub fn combine(base: &Prediction, weights: &Weights) -> Result<Prediction> {
    ensure!(!base.is_left_out, "points that are left out one at a time have no joint law, so they cannot be combined");
    ensure!(!weights.is_empty(), "there are no weights");
    if let Some(derived) = &base.derived {
        return derived.combined(weights);
    }
    let owners: Vec<usize> =
        (0..base.inputs.len()).flat_map(|point| base.shape.rows_of(point).map(move |_| point)).collect();
    let weights: Vec<_> = weights.iter().map(|own| merged(own.clone())).collect();
    let known =
        |&(row, weight): &(usize, f64)| weight * weight * base.known_noise_at(base.target.units.of(owners[row]).start);
    let (columns, units) = (base.shape.columns(), Layout::Uniform { points: weights.len(), block: 1 });
    let target = Target::derived(&base.target, units, columns);
    Ok(Prediction {
        shape: Arrangement::new(&target, &base.inputs, &base.of, false),
        target: Arc::new(target),
        known_noise: None,
        noise_at_points: Some(weights.iter().map(|own| own.iter().map(known).sum()).collect()),
        noises: base.noises.iter().copied().cycle().take(columns).collect(),
        derived: Some(Arc::new(Sums { base: base.clone(), weights, owners })),
        computed: Arc::default(),
        ..base.clone()
    })
}

/// The sums of the rows of a matrix.
pub fn weighted_sums(weights: &Weights, rows: &Matrix) -> Matrix {
    Matrix::from_fn(weights.len(), rows.cols(), |i, j| {
        weights[i].iter().map(|&(row, weight)| weight * rows[(row, j)]).sum()
    })
}

/// The same sum with each row once, and without weights of zero.
fn merged(mut terms: Sum) -> Sum {
    terms.sort_by_key(|&(row, _)| row);
    let sums = terms.chunk_by(|a, b| a.0 == b.0).map(|own| (own[0].0, own.iter().map(|term| term.1).sum()));
    sums.filter(|&(_, weight)| weight != 0.0).collect()
}

/// The sum of the weights times the field at x + offset.
pub struct Average {
    pub offsets: Matrix,
    pub weights: Vec<f64>,
}

impl Average {
    /// Each point of `x` with each offset in turn, and for each point its sum over those.
    pub fn around(&self, x: &Matrix) -> Result<(Matrix, Vec<Sum>)> {
        let (count, dim) = self.offsets.shape();
        ensure!(
            dim == x.cols(),
            "the offsets have {}, and the points have {}",
            text::count(dim, "coordinate"),
            x.cols()
        );
        memory::require((x.rows() * count) as f64 * (dim + 4) as f64, "the average", "take fewer points or offsets")?;
        let moved = Matrix::from_fn(x.rows() * count, dim, |i, j| x[(i / count, j)] + self.offsets[(i % count, j)]);
        Ok((moved, (0..x.rows()).map(|point| (point * count..).zip(self.weights.iter().copied()).collect()).collect()))
    }

    pub fn predict(&self, posterior: &Arc<Posterior>, x: &Matrix, term: Option<&[usize]>) -> Result<Prediction> {
        ensure!(!posterior.inputs().is_local(), "an average is over points; for structures, use pred.combine");
        let (moved, weights) = self.around(x)?;
        let base = Prediction::new(posterior, moved.into(), &Quantity::Value, term)?;
        Ok(Prediction { inputs: x.clone().into(), ..combine(&base, &weights)? })
    }
}

impl Sums {
    fn inputs_of(&self, sum: usize) -> impl Iterator<Item = usize> {
        self.weights[sum].iter().map(|&(row, _)| self.owners[row])
    }

    /// Runs of sums that are taken together. Each run costs the square of its points, so it has few unless its first sum has more.
    fn runs(&self) -> Vec<Range<usize>> {
        let at = &self.base.target.queries[0].at;
        let few = SAMPLE * self.base.inputs.len() / (at.points() * at.weight()).max(1);
        let (mut runs, mut inputs, mut most): (Vec<Range<usize>>, _, _) = (Vec::new(), BTreeSet::new(), 0);
        for sum in 0..self.weights.len() {
            inputs.extend(self.inputs_of(sum));
            match runs.last_mut() {
                Some(run) if inputs.len() <= most && run.len() * self.base.shape.columns() < SAMPLE => run.end += 1,
                _ => {
                    inputs = self.inputs_of(sum).collect();
                    most = inputs.len().max(few);
                    runs.push(sum..sum + 1);
                }
            }
        }
        runs
    }

    /// The joint covariances of some sums. `of_part` gives them for one copy of one part, from the weights on its rows.
    fn covariances<const N: usize>(
        &self,
        sums: Range<usize>,
        of_part: impl Fn(&Prediction, usize, &Matrix) -> Result<[Matrix; N]>,
    ) -> Result<[Matrix; N]> {
        let columns = self.base.shape.columns();
        let size = sums.len() * columns;
        let inputs = Vec::from_iter(BTreeSet::from_iter(sums.clone().flat_map(|sum| self.inputs_of(sum))));
        let mut totals = std::array::from_fn(|_| Matrix::zeros(size, size));
        if inputs.is_empty() {
            return Ok(totals);
        }
        let some = self.base.select(&inputs)?;
        memory::require(
            3.0 * (size * some.len() * some.outputs()) as f64,
            "combining these points",
            "take fewer sums at a time",
        )?;
        let place = |row: usize| {
            let owner = self.owners[row];
            some.shape.rows_of(inputs.partition_point(|&input| input < owner)).start + row
                - self.base.shape.rows_of(owner).start
        };
        let on_parts = |index: usize| {
            let mut weights = Matrix::zeros(some.shape.rows(), columns);
            self.weights[sums.start + index / columns]
                .iter()
                .for_each(|&(row, weight)| weights[(place(row), index % columns)] = weight);
            some.target.unread(&some.shape.like_mean(&weights))
        };
        let local: Vec<Vec<Matrix>> = (0..size).map(on_parts).collect();
        for (part, &copies) in some.target.copies.iter().enumerate() {
            for copy in 0..copies {
                let weights =
                    Matrix::from_fn(local[0][part].rows(), size, |row, index| local[index][part][(row, copy)]);
                totals
                    .iter_mut()
                    .zip(of_part(&some, part, &weights)?)
                    .for_each(|(total, own)| total.add_scaled(1.0, &own));
            }
        }
        Ok(totals)
    }

    /// The blocks on the diagonals of those covariances, for all sums.
    fn stacked<const N: usize>(
        &self,
        of_part: impl Fn(&Prediction, usize, &Matrix) -> Result<[Matrix; N]>,
    ) -> Result<[Matrix; N]> {
        let (runs, q) = (self.runs(), self.base.shape.columns());
        let mut progress = Progress::new("combine", Some(runs.len()));
        let mut stacked = std::array::from_fn(|_| Matrix::zeros(self.weights.len() * q, q));
        for run in runs {
            for (blocks, joint) in stacked.iter_mut().zip(self.covariances(run.clone(), &of_part)?) {
                for (row, j) in (0..joint.rows()).flat_map(|row| (0..q).map(move |j| (row, j))) {
                    blocks[(run.start * q + row, j)] = joint[(row, row / q * q + j)];
                }
            }
            progress.step(String::new)?;
        }
        Ok(stacked)
    }
}

fn posterior_of_part(some: &Prediction, part: usize, weights: &Matrix) -> Result<[Matrix; 2]> {
    some.covariances()?[part].of_sums(&some.target.queries[part], weights)
}

impl Derived for Sums {
    fn mean(&self) -> Result<Matrix> {
        Ok(weighted_sums(&self.weights, &self.base.shape.arranged(self.base.mean()?)))
    }

    fn blocks(&self) -> Result<[Matrix; 2]> {
        let visits = |run: Range<usize>| BTreeSet::from_iter(run.flat_map(|sum| self.inputs_of(sum))).len();
        if self.runs().into_iter().map(visits).sum::<usize>() > self.base.inputs.len() {
            self.base.keep_covariances()?;
        }
        self.stacked(posterior_of_part)
    }

    fn prior_blocks(&self) -> Result<Matrix> {
        self.stacked(|some, part, weights| Ok([prior_of_sums(&some.target.queries[part], weights)?]))
            .map(|[blocks]| blocks)
    }

    fn joint(&self) -> Result<Matrix> {
        self.covariances(0..self.weights.len(), posterior_of_part).map(|[joint, _]| joint)
    }

    fn scale(&self) -> Result<f64> {
        let sizes = self.weights.iter().map(|own| own.iter().map(|(_, weight)| weight.abs()).sum::<f64>().powi(2));
        Ok(mean(&self.base.scales()?) * mean(&sizes.collect::<Vec<_>>()))
    }

    fn combined(&self, weights: &Weights) -> Result<Prediction> {
        let expanded =
            |&(sum, outer): &(usize, f64)| self.weights[sum].iter().map(move |&(row, inner)| (row, outer * inner));
        combine(&self.base, &weights.iter().map(|own| own.iter().flat_map(expanded).collect()).collect::<Vec<_>>())
    }

    fn sums(&self) -> Option<(&Prediction, &Weights)> {
        Some((&self.base, &self.weights))
    }
}
