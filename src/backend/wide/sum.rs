//! A weighted sum of a kernel over many points z, with its gradient.
//!
//! ```text
//! f(x) = Σ_j v_j k(x, z_j) + w_j · ∇' k(x, z_j)
//! ```
//!
//! A matrix product gives Σ_j ∂g/∂q ψ_j, and a pass backwards through the features of x then gives the gradient. Each term of a
//! group sum counts as a point of its own.

use std::sync::Arc;

use rayon::prelude::*;

use super::programs::{Product, SumPrograms};
use crate::backend::cpu::{ByLanes, LANES, vectorised};
use crate::error::{Error, Result};
use crate::expr::Side;
use crate::linalg::{Matrix, View, ViewMut, add_scaled, dot, mean, mul_add, mul_add_serial, pieces};
use crate::runtime::{check_interrupt, memory};

/// The points z of one product, on the CPU and where a GPU may take it.
const TILE: [usize; 2] = [384, 8192];

/// How the squared distances are computed.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Distances {
    /// By a matrix product, which is fastest. It loses digits where the points spread over many lengthscales, and sites never do.
    ByProducts,
    ByDifferences,
}

pub struct KernelSum {
    pub(super) programs: Arc<SumPrograms>,
    pub(super) params: Arc<[f64]>,
    /// The features of the points z, with a row for each.
    pub(super) tiles: Vec<Matrix>,
    pub(super) centre: Vec<f64>,
    distances: Distances,
    is_for_gpu: bool,
}

impl KernelSum {
    /// `points` has a row for each z, as [`SumPrograms::new`] describes.
    pub(in crate::backend) fn new(
        (programs, params): (Arc<SumPrograms>, Arc<[f64]>),
        points: View,
        distances: Distances,
        is_for_gpu: bool,
    ) -> Result<Self> {
        let right = &programs.features[1];
        let (width, terms) = (right.tape.outputs.len(), right.elements.count());
        memory::require((terms * points.nrows() * width) as f64, "the features of the training points", "use fewer")?;
        let runs = |term| pieces(points.nrows(), TILE[usize::from(is_for_gpu)]).map(move |rows| (term, rows));
        let runs: Vec<_> = (0..terms).flat_map(runs).collect();
        let features = |(term, rows)| ByLanes::of_term(right, &params, term).map(&[points.get(rows, ..)]);
        let mut tiles: Vec<Matrix> = runs.into_par_iter().map(features).collect();
        let centre: Vec<f64> =
            (0..width).map(|place| tiles.first().map_or(0.0, |tile| mean(tile.col(place)))).collect();
        tiles.par_iter_mut().for_each(|tile| programs.complete(tile, &centre, Side::Right));
        Ok(Self { programs, params, tiles, centre, distances, is_for_gpu })
    }

    /// The numbers that it holds, which each call reads twice.
    pub fn reals(&self) -> usize {
        self.tiles.iter().map(|tile| tile.data().len()).sum()
    }

    pub fn is_for_gpu(&self) -> bool {
        self.is_for_gpu
    }

    /// The caller shares out the points x among the threads.
    fn mul_add(&self, sum: ViewMut, a: View, b: View) -> Result<()> {
        if self.is_for_gpu {
            return mul_add(sum, 1.0, a, b);
        }
        mul_add_serial(sum, 1.0, a, b);
        check_interrupt()
    }

    /// f at each row of `x`, and its gradients, with a row for each.
    pub fn at(&self, x: View) -> Result<(Vec<f64>, Matrix)> {
        let SumPrograms { features: [of_x, _], backward, .. } = &*self.programs;
        let terms = 0..of_x.elements.count();
        let features = Vec::from_iter(terms.clone().map(|term| ByLanes::of_term(of_x, &self.params, term).map(&[x])));
        let (shares, slopes) = self.at_features(Matrix::stack(&Vec::from_iter(features.iter().map(Matrix::view))))?;
        let (mut values, mut gradients) = (vec![0.0; x.nrows()], Matrix::zeros(x.nrows(), x.ncols()));
        for term in terms {
            let rows = term * x.nrows()..(term + 1) * x.nrows();
            add_scaled(&mut values, 1.0, &shares[rows.clone()]);
            let own = ByLanes::of_term(backward, &self.params, term).map(&[x, slopes.view().get(rows, ..)]);
            gradients.add_scaled(1.0, &own);
        }
        if !(dot(&values, &values) + gradients.squared_norm()).is_finite() {
            return Err(Error::numerical("the kernel or its derivative is NaN or infinite at an atom's environment"));
        }
        Ok((values, gradients))
    }

    /// Sets one q for a tile's points with those in the columns of `left`.
    fn fill(&self, q: &mut Matrix, product: &Product, tile: &Matrix, left: &Matrix) -> Result<()> {
        if q.rows() == tile.rows() {
            q.data_mut().fill(0.0);
        } else {
            *q = Matrix::zeros(tile.rows(), left.cols());
        }
        let places = product.features.clone();
        if !product.is_distance || self.distances == Distances::ByProducts {
            return self.mul_add(q.view_mut(), tile.view().get(.., places.clone()), left.view().get(places, ..));
        }
        for point in 0..left.cols() {
            vectorised(
                #[inline(always)]
                || {
                    for place in places.start..places.end - 2 {
                        let own = -0.5 * left[(place, point)];
                        for (square, other) in q.col_mut(point).iter_mut().zip(tile.col(place)) {
                            *square += (other - own) * (other - own);
                        }
                    }
                },
            );
        }
        Ok(())
    }

    /// The sum for each row of left features, and its derivatives by those.
    fn at_features(&self, mut left: Matrix) -> Result<(Vec<f64>, Matrix)> {
        let programs = &*self.programs;
        programs.complete(&mut left, &self.centre, Side::Left);
        let (by_point, mut pair) = (left.transpose(), ByLanes::new(&programs.pair, &self.params));
        let (mut values, mut slopes) = (vec![0.0; left.rows()], Matrix::zeros(left.rows(), left.cols()));
        let mut products = vec![Matrix::default(); programs.products.len()];
        for tile in &self.tiles {
            for (q, product) in products.iter_mut().zip(&programs.products) {
                self.fill(q, product, tile, &by_point)?;
            }
            for (point, value) in values.iter_mut().enumerate() {
                let sums = vectorised(
                    #[inline(always)]
                    || self.of_pairs(&mut pair, tile, (point, by_point.col(point)), &mut products),
                );
                *value += sums[0];
                (0..programs.alone).for_each(|k| slopes[(point, programs.first_alone() + k)] += sums[1 + k]);
            }
            for (by_q, Product { features, .. }) in products.iter().zip(&programs.products) {
                self.mul_add(
                    slopes.view_mut().get_mut(.., features.clone()),
                    by_q.t(),
                    tile.view().get(.., features.clone()),
                )?;
            }
        }
        // The gradient of a squared distance is 2 φ − 2 ψ.
        for places in programs.distances() {
            let totals = slopes.col(places.end).to_vec();
            for place in places {
                for ((slope, feature), total) in slopes.col_mut(place).iter_mut().zip(left.col(place)).zip(&totals) {
                    *slope = -feature * total - 2.0 * *slope;
                }
            }
        }
        Ok((values, slopes))
    }

    /// For one x with a tile, replaces each q by the derivative by it. It returns the sum of the terms, and its derivatives by a.
    #[inline(always)]
    fn of_pairs(
        &self,
        pair: &mut ByLanes,
        tile: &Matrix,
        (point, left): (usize, &[f64]),
        products: &mut [Matrix],
    ) -> Vec<f64> {
        let SumPrograms { products: kinds, alone, .. } = &*self.programs;
        let mut sums = vec![[0.0; LANES]; 1 + alone];
        for rows in ByLanes::runs(tile.rows()) {
            self.programs.run_pairs(pair, left, (tile, rows.clone()), |k| &products[k].col(point)[rows.clone()]);
            for (k, q) in products.iter_mut().enumerate() {
                q.col_mut(point)[rows.clone()].copy_from_slice(&pair.output(1 + k)[..rows.len()]);
            }
            for (k, sums) in sums.iter_mut().enumerate() {
                add_scaled(sums, 1.0, &pair.output(if k == 0 { 0 } else { kinds.len() + k })[..rows.len()]);
            }
        }
        sums.iter().map(|sums| dot(sums, &[1.0; LANES])).collect()
    }
}
