//! A weighted sum of a kernel over many points z, with its gradient.
//!
//! ```text
//! f(x) = Σ_j v_j k(x, z_j) + w_j · ∇' k(x, z_j)
//! ```
//!
//! A matrix product gives Σ_j ∂g/∂q ψ_j, and a pass backwards through the features of x then gives the gradient. Each term of a
//! group sum counts as a point of its own.

use std::sync::{Arc, OnceLock};

use rayon::prelude::*;

use super::on_gpu::OnGpu;
use crate::backend::cpu::{ByLanes, LANES, vectorised};
use crate::backend::cuda;
use crate::backend::sum_programs::{Product, SumPrograms};
use crate::error::{Error, Result};
use crate::expr::Side;
use crate::linalg::storage::device::{Block, Device, Region};
use crate::linalg::{Buffer, Matrix, Slice, View, add_scaled, dot, mean, mul_add_serial, pieces};
use crate::runtime::{check_interrupt, get_or_try, memory};

/// The points z of one product on the CPU.
const TILE: usize = 384;
/// Of points z on the GPU, the mean of so many is the centre of the distances.
const FOR_CENTRE: usize = 16;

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
    /// The features of the points z, with a row for each. There are none if the points were on the GPU.
    pub(super) tiles: Vec<Matrix>,
    pub(super) centre: Vec<f64>,
    distances: Distances,
    /// All those features on the GPU.
    held: OnceLock<Block>,
}

impl KernelSum {
    /// `points` has a row for each z, as [`SumPrograms::new`] describes. If they are on the GPU, so must be all points x.
    pub(in crate::backend) fn new(
        kernel: (Arc<SumPrograms>, Arc<[f64]>),
        points: Slice,
        distances: Distances,
    ) -> Result<Self> {
        if let Slice::Host(points) = points {
            return Self::on_cpu(kernel, points, distances);
        }
        let few = Self::on_cpu(kernel, points.get(..points.shape().0.min(FOR_CENTRE), ..).fetch()?.view(), distances)?;
        let held = OnGpu::new(&few.programs, &few.params, &few.centre)?.features(points)?;
        Ok(Self { tiles: Vec::new(), held: held.into(), ..few })
    }

    fn on_cpu((programs, params): (Arc<SumPrograms>, Arc<[f64]>), points: View, distances: Distances) -> Result<Self> {
        let right = &programs.features[1];
        let (width, terms) = (right.tape.outputs.len(), right.elements.count());
        memory::require((terms * points.nrows() * width) as f64, "the features of the training points", "use fewer")?;
        let runs = |term| pieces(points.nrows(), TILE).map(move |rows| (term, rows));
        let runs: Vec<_> = (0..terms).flat_map(runs).collect();
        let features = |(term, rows)| ByLanes::of_term(right, &params, term).map(&[points.get(rows, ..)]);
        let mut tiles: Vec<Matrix> = runs.into_par_iter().map(features).collect();
        let centre: Vec<f64> =
            (0..width).map(|place| tiles.first().map_or(0.0, |tile| mean(tile.col(place)))).collect();
        tiles.par_iter_mut().for_each(|tile| programs.complete(tile, &centre, Side::Right));
        Ok(Self { programs, params, tiles, centre, distances, held: OnceLock::new() })
    }

    /// The numbers that it holds, which each call reads twice.
    pub fn reals(&self) -> usize {
        self.tiles.iter().map(|tile| tile.data().len()).sum()
    }

    /// What the GPU does its work with. The kernel must have no group sum, and take its distances by products.
    pub(super) fn on_gpu(&self) -> Result<(OnGpu<'_>, Region<'_>)> {
        let upload = || {
            let gpu = cuda::gpu()?;
            let (all, mut first) = (gpu.empty(self.tiles.iter().map(Matrix::rows).sum(), self.centre.len())?, 0);
            for tile in &self.tiles {
                gpu.write(all.all().get(first..first + tile.rows(), 0..all.cols), tile.view())?;
                first += tile.rows();
            }
            Ok(all)
        };
        Ok((OnGpu::new(&self.programs, &self.params, &self.centre)?, get_or_try(&self.held, upload)?.all()))
    }

    /// f at each row of `x`, and its gradients, with a row for each and at the place of `x`. On the CPU, the caller shares out the
    /// points among the threads.
    pub fn at(&self, x: Slice) -> Result<(Vec<f64>, Buffer)> {
        let (values, gradients) = match x {
            Slice::Host(x) => self.at_host_points(x)?,
            Slice::Device(_) => self.on_gpu().and_then(|(gpu, right)| gpu.sums(right, x))?,
        };
        if !(dot(&values, &values) + gradients.squared_norm()?).is_finite() {
            return Err(Error::numerical("the kernel or its derivative is NaN or infinite at an atom's environment"));
        }
        Ok((values, gradients))
    }

    fn at_host_points(&self, x: View) -> Result<(Vec<f64>, Buffer)> {
        let SumPrograms { features: [of_x, _], backward, .. } = &*self.programs;
        let (terms, (shares, slopes)) = (0..of_x.elements.count(), self.at_features(self.features_of(x))?);
        let (mut values, mut gradients) = (vec![0.0; x.nrows()], Matrix::zeros(x.nrows(), x.ncols()));
        for term in terms {
            let rows = term * x.nrows()..(term + 1) * x.nrows();
            add_scaled(&mut values, 1.0, &shares[rows.clone()]);
            let own = ByLanes::of_term(backward, &self.params, term).map(&[x, slopes.view().get(rows, ..)]);
            gradients.add_scaled(1.0, &own);
        }
        Ok((values, gradients.into()))
    }

    /// The left features of some points, with those for each term of a group sum below the last.
    fn features_of(&self, x: View) -> Matrix {
        let of_x = &self.programs.features[0];
        let terms =
            Vec::from_iter((0..of_x.elements.count()).map(|term| ByLanes::of_term(of_x, &self.params, term).map(&[x])));
        let mut features = Matrix::stack(&Vec::from_iter(terms.iter().map(Matrix::view)));
        self.programs.complete(&mut features, &self.centre, Side::Left);
        features
    }

    /// Sets one q for a tile's points with those in the columns of `left`.
    fn fill(&self, q: &mut Matrix, product: &Product, tile: &Matrix, left: &Matrix) {
        if q.rows() == tile.rows() {
            q.data_mut().fill(0.0);
        } else {
            *q = Matrix::zeros(tile.rows(), left.cols());
        }
        let places = product.features.clone();
        if !product.is_distance || self.distances == Distances::ByProducts {
            return mul_add_serial(q.view_mut(), 1.0, tile.view().get(.., places.clone()), left.view().get(places, ..));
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
    }

    /// The sum for each row of left features, and its derivatives by those.
    fn at_features(&self, left: Matrix) -> Result<(Vec<f64>, Matrix)> {
        let (values, mut slopes) = self.sums(&left)?;
        // The gradient of a squared distance is 2 φ − 2 ψ.
        for places in self.programs.distances() {
            let totals = slopes.col(places.end).to_vec();
            for place in places {
                for ((slope, feature), total) in slopes.col_mut(place).iter_mut().zip(left.col(place)).zip(&totals) {
                    *slope = -feature * total - 2.0 * *slope;
                }
            }
        }
        Ok((values, slopes))
    }

    /// The same, with a distance taken as the inner product that its features make.
    fn sums(&self, left: &Matrix) -> Result<(Vec<f64>, Matrix)> {
        let programs = &*self.programs;
        let (by_point, mut pair) = (left.transpose(), ByLanes::new(&programs.pair, &self.params));
        let (mut values, mut slopes) = (vec![0.0; left.rows()], Matrix::zeros(left.rows(), left.cols()));
        let mut products = vec![Matrix::default(); programs.products.len()];
        for tile in &self.tiles {
            check_interrupt()?;
            for (q, product) in products.iter_mut().zip(&programs.products) {
                self.fill(q, product, tile, &by_point);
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
                let own = slopes.view_mut().get_mut(.., features.clone());
                mul_add_serial(own, 1.0, by_q.t(), tile.view().get(.., features.clone()));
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
