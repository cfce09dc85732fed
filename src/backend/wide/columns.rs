//! The covariances of the values at many points z with sums of values and derivatives at points x.
//!
//! ```text
//! d · ∇ k(x, z_j) = Σ_q ∂g/∂q (dφ · ψ_j) + Σ_a ∂g/∂a da
//! ```
//!
//! Here dφ and da are the derivatives of the features along d. All directions at one x share its q, and each then costs one row of a
//! matrix product. The kernel must have no group sum.

use std::ops::Range;

use rayon::prelude::*;

use super::readings::{Featured, Readings, Share};
use super::sum::KernelSum;
use crate::backend::cpu::{ByLanes, vectorised};
use crate::error::Result;
use crate::linalg::{
    Matrix, ReborrowMut, SliceMut, ViewMut, add_scaled, column_of, even_pieces, mul_add_serial, pieces,
};
use crate::runtime::check_interrupt;

/// The points z and the directions of one product, whose result then stays in the cache.
const BLOCK: (usize, usize) = (192, 192);

impl KernelSum {
    /// Adds the covariances of its terms with some readings to `gram`, which has a row for each term.
    pub fn add_columns(&self, readings: Vec<Readings>, mut gram: SliceMut) -> Result<()> {
        let SliceMut::Host(mut gram) = gram else {
            let (gpu, right) = self.on_gpu()?;
            return readings.iter().try_for_each(|own| gpu.add_columns(right, own, gram.rb_mut()));
        };
        let featured = |own| Featured::new(&self.programs, &self.params, &self.centre, own);
        let readings = readings.into_par_iter().map(featured).collect::<Result<Vec<Featured>>>()?;
        let mut tasks = Vec::new();
        for tile in &self.tiles {
            for rows in even_pieces(tile.rows(), BLOCK.0) {
                let own;
                (own, gram) = gram.split_at_row_mut(rows.len());
                tasks.push((tile, rows, own));
            }
        }
        // Handing the tasks out in order leaves the short ones of the last tile for the end.
        tasks.into_iter().par_bridge().try_for_each(|(tile, rows, mut gram)| {
            let mut products = Matrix::zeros(rows.len(), BLOCK.1);
            for own in &readings {
                vectorised(
                    #[inline(always)]
                    || self.add_block((tile, rows.clone()), own, &mut products, gram.rb_mut()),
                );
            }
            check_interrupt()
        })
    }

    /// g and its derivatives by each q and each a, with a row for each of some z and a column for each x.
    #[inline(always)]
    fn of_all_pairs(&self, (tile, rows): (&Matrix, Range<usize>), features: &Matrix) -> Vec<Matrix> {
        let (programs, blank) = (&*self.programs, Matrix::zeros(rows.len(), features.cols()));
        let mut products = vec![blank.clone(); programs.products.len()];
        for (q, product) in products.iter_mut().zip(&programs.products) {
            let places = product.features.clone();
            let (of_z, of_x) = (tile.view().get(rows.clone(), places.clone()), features.view().get(places, ..));
            mul_add_serial(q.view_mut(), 1.0, of_z, of_x);
        }
        let mut pair = ByLanes::new(&programs.pair, &self.params);
        let mut outputs = vec![blank; 1 + products.len() + programs.alone];
        for point in 0..features.cols() {
            for run in ByLanes::runs(rows.len()) {
                let in_tile = rows.start + run.start..rows.start + run.end;
                let q = |k: usize| &products[k].col(point)[run.clone()];
                programs.run_pairs(&mut pair, features.col(point), (tile, in_tile), q);
                for (k, output) in outputs.iter_mut().enumerate() {
                    output.col_mut(point)[run.clone()].copy_from_slice(&pair.output(k)[..run.len()]);
                }
            }
        }
        outputs
    }

    /// The share of some rows of a tile. `products` is only room to work in.
    #[inline(always)]
    fn add_block(
        &self,
        (tile, rows): (&Matrix, Range<usize>),
        own: &Featured,
        products: &mut Matrix,
        mut gram: ViewMut,
    ) {
        let (programs, outputs) = (&*self.programs, self.of_all_pairs((tile, rows.clone()), &own.features));
        let (by_products, by_alone) = outputs[1..].split_at(programs.products.len());
        for &Share { point, column, factor } in &own.values {
            add_scaled(column_of(gram.rb_mut(), column), factor, outputs[0].col(point));
        }
        for (by_a, place) in by_alone.iter().zip(programs.first_alone()..) {
            for (k, &Share { point, column, factor }) in own.slopes.iter().enumerate() {
                add_scaled(column_of(gram.rb_mut(), column), factor * own.moves[(place, k)], by_a.col(point));
            }
        }
        for (by_q, product) in by_products.iter().zip(&programs.products) {
            let of_z = tile.view().get(rows.clone(), product.features.clone());
            for run in pieces(own.slopes.len(), BLOCK.1) {
                let moves = own.moves.view().get(product.features.clone(), run.clone());
                products.data_mut().fill(0.0);
                mul_add_serial(products.view_mut().get_mut(.., ..run.len()), 1.0, of_z, moves);
                for (k, &Share { point, column, factor }) in own.slopes[run].iter().enumerate() {
                    let terms = by_q.col(point).iter().zip(products.col(k));
                    for (sum, (slope, change)) in column_of(gram.rb_mut(), column).iter_mut().zip(terms) {
                        *sum += factor * slope * change;
                    }
                }
            }
        }
    }
}
