//! A known scalar function of an atom's site, such as its energy under a posterior mean, and what follows for structures.
//!
//! Its derivatives need no Jacobian. The sites are made in one pass forwards, and one pass back through the descriptors turns the
//! gradient by each site into that by each edge.

use std::sync::Arc;

use crate::backend::{Distances, Evaluator, KernelSum};
use crate::error::Result;
use crate::linalg::{Buffer, Mapping, RowMap, add_mapped};
use crate::structure::{Described, SiteMap, Vector};

/// The fewest and the most atoms in a batch. Each batch reads all the terms, so it grows where those do not fit in the cache.
const BATCH: [usize; 2] = [32, 512];
const REALS_FOR_ATOM: usize = 1 << 15;

/// The terms v k(·, z) + w · ∇' k(·, z) of a function on sites. Each element has a matrix with a column for each term: z, then w
/// if there are directions, and then v.
pub type Terms = Vec<Buffer>;

/// About how many operations a field of so many terms takes at so many atoms.
pub fn operations_of_pass(site_map: &SiteMap, terms: usize, atoms: usize) -> f64 {
    4.0 * (site_map.width() * terms / site_map.elements.len()) as f64 * atoms as f64
}

pub struct SiteField {
    pub site_map: Arc<SiteMap>,
    /// One for each element.
    sums: Vec<KernelSum>,
    terms: usize,
}

impl SiteField {
    /// Terms on the host serve at any place, and those on a GPU only there.
    pub fn new(k: &Evaluator, site_map: &Arc<SiteMap>, terms: &Terms) -> Result<Self> {
        let sums = terms.iter().map(|own| k.kernel_sum(own.t(), Distances::ByProducts)).collect::<Result<_>>()?;
        Ok(Self { site_map: site_map.clone(), sums, terms: terms.iter().map(Buffer::cols).sum() })
    }

    pub fn operations(&self, atoms: usize) -> f64 {
        operations_of_pass(&self.site_map, self.terms, atoms)
    }

    /// How many atoms the CPU should describe together.
    pub fn batch(&self) -> usize {
        (self.sums.iter().map(KernelSum::reals).sum::<usize>() / REALS_FOR_ATOM).clamp(BATCH[0], BATCH[1])
    }

    /// The value at each atom of a batch, and with `with_slopes` the gradient of their sum by each edge.
    pub fn at(&self, batch: &mut Described, with_slopes: bool) -> Result<(Vec<f64>, Vec<Vector>)> {
        let (sites, (width, count)) = (batch.sites(), batch.sites().shape());
        let (mut values, mut slopes) = (vec![0.0; count], Buffer::zeros(&sites.place(), width, count)?);
        for (sum, atoms) in self.sums.iter().zip(batch.by_element()).filter(|(_, atoms)| !atoms.is_empty()) {
            let (own_values, gradients) = sum.at(Buffer::of_cols(sites, &atoms)?.t())?;
            atoms.iter().zip(own_values).for_each(|(&atom, value)| values[atom] = value);
            let to_atoms = Mapping { cols: Some(&RowMap::picking(&atoms).transposed()), ..Mapping::ADD };
            add_mapped(slopes.view_mut(), to_atoms, gradients.t())?;
        }
        Ok((values, if with_slopes { batch.pull_back(slopes)? } else { Vec::new() }))
    }
}
