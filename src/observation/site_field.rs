//! A known scalar function of an atom's site, such as its energy under a posterior mean, and what follows for structures.
//!
//! Its derivatives need no Jacobian. The sites are made in one pass forwards, and one pass back through the descriptors turns the
//! gradient by each site into that by each edge.

use std::sync::Arc;

use crate::backend::{Distances, Evaluator, KernelSum};
use crate::error::Result;
use crate::linalg::{Matrix, View};
use crate::structure::{Describer, SiteMap, Vector};

/// The fewest and the most atoms in a batch. Each batch reads all the terms, so it grows where those do not fit in the cache.
const BATCH: [usize; 2] = [32, 512];
const REALS_FOR_ATOM: usize = 1 << 15;

/// The terms v k(·, z) + w · ∇' k(·, z) of a function on sites. Each element has a matrix with a column for each term: z, then w
/// if there are directions, and then v.
pub type Terms = Vec<Matrix>;

pub struct SiteField {
    pub site_map: Arc<SiteMap>,
    /// One for each element.
    sums: Vec<KernelSum>,
}

impl SiteField {
    /// `sites` is about how many it will be asked for at a time.
    pub fn new(k: &Evaluator, site_map: &Arc<SiteMap>, terms: &Terms, sites: usize) -> Result<Self> {
        let sums = terms.iter().map(|own| k.kernel_sum(own.t(), Distances::ByProducts, sites));
        Ok(Self { site_map: site_map.clone(), sums: sums.collect::<Result<_>>()? })
    }

    /// How many atoms to describe together.
    pub fn batch(&self) -> usize {
        if self.sums.iter().any(KernelSum::is_for_gpu) {
            return 8 * BATCH[1];
        }
        (self.sums.iter().map(KernelSum::reals).sum::<usize>() / REALS_FOR_ATOM).clamp(BATCH[0], BATCH[1])
    }

    /// Describes a batch. It gives the value at each of its atoms, and with `with_slopes` the gradient of their sum by each edge.
    pub fn at(&self, describer: &mut Describer, with_slopes: bool) -> Result<(Vec<f64>, Vec<Vector>)> {
        let (sites, width) = (describer.describe(), self.site_map.width());
        let (mut values, mut slopes) = (vec![0.0; sites.len() / width], vec![0.0; sites.len()]);
        for (element, sum) in self.sums.iter().enumerate() {
            let is_own = |&atom: &usize| sites[atom * width + SiteMap::ELEMENT] as usize == element;
            let atoms: Vec<usize> = (0..values.len()).filter(is_own).collect();
            if atoms.is_empty() {
                continue;
            }
            let own: Vec<f64> = Vec::from_iter(atoms.iter().map(|atom| &sites[atom * width..][..width])).concat();
            let (own_values, gradients) = sum.at(View::from_row_major_slice(&own, atoms.len(), width))?;
            let gradients = gradients.transpose();
            for (k, atom) in atoms.into_iter().enumerate() {
                values[atom] = own_values[k];
                slopes[atom * width..][..width].copy_from_slice(gradients.col(k));
            }
        }
        Ok((values, if with_slopes { describer.pull_back(&slopes) } else { Vec::new() }))
    }
}
