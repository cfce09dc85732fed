//! What a field does differently for structures, whose rows each gather many sites.

use std::ops::Range;

use rayon::prelude::*;

use super::{Field, Functionals};
use crate::backend::Weights;
use crate::error::Result;
use crate::linalg::{Matrix, View, add_scaled};
use crate::structure::{Descriptor, Measure};

/// The back end is efficient from about so many sites on.
const SITES_IN_BATCH: usize = 160;

/// Runs of points whose covariances are computed together, though only the block of each is wanted.
fn batches(at: &Functionals) -> Vec<(Range<usize>, Functionals)> {
    let (mut batches, mut first, mut size) = (Vec::new(), 0, 0);
    let some = |points: Range<usize>| at.select(&points.collect::<Vec<_>>());
    for point in 0..at.points() {
        size += some(point..point + 1).size();
        if size >= SITES_IN_BATCH || point + 1 == at.points() {
            batches.push((at.layout().span(first..point + 1), some(first..point + 1)));
            (first, size) = (point + 1, 0);
        }
    }
    batches
}

impl Field {
    pub(super) fn blocks_of_structures(&self, at: &Functionals) -> Result<Matrix> {
        let width = at.layout().widest();
        let of_batch = |(_, some): &(_, Functionals)| {
            let mut gram = self.gram_lower(some)?;
            gram.mirror_lower();
            Ok(some.layout().blocks_of(gram.view(), width))
        };
        let blocks: Vec<Matrix> = batches(at).par_iter().map(of_batch).collect::<Result<_>>()?;
        Ok(Matrix::stack(&blocks.iter().map(Matrix::view).chain([Matrix::zeros(0, width).view()]).collect::<Vec<_>>()))
    }

    /// The variances need only the block of each unit, which is far smaller than that of a structure.
    pub(super) fn variances_of_structures(&self, at: &Functionals) -> Result<Vec<f64>> {
        let units = at.by_unit();
        let blocks = self.blocks_of_structures(&units)?;
        Ok((0..at.rows()).map(|row| blocks[(row, units.layout().within(row))]).collect())
    }

    pub(super) fn contract_blocks_of_structures(&self, at: &Functionals, weights: &Matrix) -> Result<Vec<f64>> {
        let (layout, units) = (at.layout(), at.by_unit());
        let is_diagonal =
            (0..at.rows()).all(|row| (0..weights.cols()).all(|j| j == layout.within(row) || weights[(row, j)] == 0.0));
        let of_batch = |(rows, some): &(Range<usize>, Functionals)| {
            let weight = |i: usize, j: usize| {
                let (row, col) = (rows.start + i, rows.start + j);
                if layout.point_of(row) == layout.point_of(col) { weights[(row, layout.within(col))] } else { 0.0 }
            };
            self.contract(
                some,
                some,
                Weights::Symmetric(Matrix::from_fn(rows.len(), rows.len(), weight).symmetrised().view()),
            )
        };
        let mut sums = vec![0.0; self.kernel().params().len()];
        for share in
            batches(if is_diagonal { &units } else { at }).par_iter().map(of_batch).collect::<Result<Vec<_>>>()?
        {
            add_scaled(&mut sums, 1.0, &share);
        }
        Ok(sums)
    }

    /// K(a, b) v through the gradient of K(·, b) v at each site of `a`, if the kernel has a fast one. That takes one sum
    /// over a site's coordinates for each pair, where the directions take one for each atom nearby and each axis.
    pub(super) fn multiply_by_gradients(&self, a: &Functionals, b: &Functionals, v: View) -> Result<Option<Matrix>> {
        let are_derivatives = a.sums().is_some_and(|sums| sums.kinds.iter().all(|kind| kind.measure != Measure::Value));
        let is_fast = are_derivatives && b.are_values() && self.kernel().has_fast_gradients();
        let Some(plan) = is_fast.then(|| a.plan()).flatten() else { return Ok(None) };
        let mut product = Matrix::zeros(a.rows(), v.ncols());
        for atoms in plan.pieces_of_sites() {
            let sites = plan.sites(atoms.clone());
            let mut gradients = vec![Matrix::zeros(sites.cols(), sites.rows()); v.ncols()];
            for group in b.groups().iter() {
                let is_own = |&site: &usize| Some(sites[(site, Descriptor::ELEMENT)] as usize) == group.element;
                let own: Vec<usize> = (0..sites.rows()).filter(is_own).collect();
                if own.is_empty() {
                    continue;
                }
                let found = self.kernel().gradients(&sites.select_rows(&own), &group.x, group.gather(v, 1.0).view())?;
                for (gradient, found) in gradients.iter_mut().zip(found.into_iter().flatten()) {
                    own.iter().enumerate().for_each(|(k, &site)| gradient.col_mut(site).copy_from_slice(found.col(k)));
                }
            }
            plan.add_derivatives(atoms, &gradients, &mut product)?;
        }
        product.scale_rows(&(0..a.rows()).map(|row| a.factor(row)).collect::<Vec<_>>());
        Ok(Some(product))
    }
}
