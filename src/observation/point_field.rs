//! A known scalar function of a point with many coordinates, such as a molecule's energy under a posterior mean.
//!
//! The covariance of two gradients has the square of the coordinates as entries. This never forms it: the weights of each
//! training point become one direction, and one pass backwards gives the whole gradient.

use rayon::prelude::*;

use super::Functionals;
use crate::backend::{Distances, Evaluator, KernelSum, map_points};
use crate::error::Result;
use crate::linalg::{Matrix, Stored, even_pieces};

/// With fewer coordinates than those of two atoms, the whole covariance costs no more.
const FEWEST_COORDINATES: usize = 6;
/// The points that one thread takes at a time.
const BATCH: usize = 16;

pub struct PointField(KernelSum);

/// The highest order of the derivatives in a list.
fn order(list: &Functionals) -> usize {
    list.operators().iter().map(|operator| operator.order()).max().unwrap_or(0)
}

/// Hands over each term of each row: the row, its point, the coordinate that it differentiates by, and its coefficient.
fn visit_terms(list: &Functionals, mut take: impl FnMut(usize, usize, Option<usize>, f64)) -> Result<()> {
    for group in list.groups().iter() {
        let operator = &list.operators()[group.kind];
        let coefficients = map_points(&operator.coefficients, &*group.x.to_host()?)?;
        for (index, (&point, rows)) in group.points.iter().zip(group.rows.chunks(operator.rows())).enumerate() {
            let terms = rows.iter().zip(&operator.partials).flat_map(|(row, own)| own.iter().map(move |by| (row, by)));
            for (term, (&row, partial)) in terms.enumerate() {
                if let Some(row) = row {
                    take(row, point, partial.by.first().copied(), list.factor(row) * coefficients[(index, term)]);
                }
            }
        }
    }
    Ok(())
}

impl PointField {
    /// Whether K(a, b) v is best taken through one.
    pub fn serves(k: &Evaluator, a: &Functionals, b: &Functionals) -> Result<bool> {
        let are_wide = |list: &Functionals| list.x().cols() >= FEWEST_COORDINATES && !list.are_at_sites();
        let suits = are_wide(a) && are_wide(b) && order(a).max(order(b)) == 1 && k.has_sums(order(b) > 0);
        Ok(suits && !k.takes_gpu(a.points() * b.points())?)
    }

    /// K(·, b) v
    pub fn new(k: &Evaluator, b: &Functionals, v: &[f64]) -> Result<Self> {
        let dim = b.x().cols();
        let last = dim * (1 + order(b));
        let mut terms = Matrix::zeros(b.points(), last + 1);
        terms.view_mut().get_mut(.., ..dim).copy_from(b.x().view());
        visit_terms(b, |row, point, by, factor| terms[(point, by.map_or(last, |by| dim + by))] += factor * v[row])?;
        k.kernel_sum(terms.view().into(), Distances::ByDifferences).map(Self)
    }

    /// What the rows of a list observe of it.
    pub fn observed_by(&self, a: &Functionals) -> Result<Vec<f64>> {
        let batches = even_pieces(a.points(), BATCH).into_par_iter().map(|own| {
            let (values, gradients) = self.0.at(a.x().view().get(own, ..).into())?;
            Ok((values, gradients.into_matrix()?))
        });
        let (values, gradients): (Vec<_>, Vec<_>) = batches.collect::<Result<Vec<_>>>()?.into_iter().unzip();
        let (values, gradients) = (values.concat(), Matrix::stack(&Vec::from_iter(gradients.iter().map(Matrix::view))));
        let mut rows = vec![0.0; a.rows()];
        visit_terms(a, |row, point, by, factor| {
            rows[row] += factor * by.map_or(values[point], |by| gradients[(point, by)]);
        })?;
        Ok(rows)
    }
}
