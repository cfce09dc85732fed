//! What a solve on structures costs, from which a method and the number of inducing sites are chosen.

use super::reduced::Reduced;
use crate::kernel::Covariance;
use crate::runtime::memory;

/// An exact method is taken if one solve needs fewer operations than this. A fit makes some dozens of them.
const EXACT_OPERATIONS: f64 = 1e10;
/// A sparse method gets as many inducing points as this many operations allow, which take two cores a few minutes.
const SPARSE_OPERATIONS: f64 = 6e12;
/// Its matrices of the inducing variables' size then take about 2 GB.
const MOST_INDUCING_VARIABLES: usize = 9000;

/// What the covariances of some structures cost.
pub struct Work {
    /// For each part, its rows, the inducing variables of a site, and the operations for one site with all the data.
    parts: Vec<(f64, f64, f64)>,
    /// About how many points the back end gets.
    size: f64,
    atoms: usize,
}

impl Work {
    pub fn new(covariance: &Covariance, data: &Reduced) -> Self {
        let observed = &data.parts[0].rows.observed;
        let counts: Vec<usize> = match (observed.sums(), observed.structures()) {
            (Some(sums), Some(structures)) => {
                sums.descriptor.atoms_by_element(structures).iter().map(Vec::len).collect()
            }
            _ => vec![observed.points()],
        };
        let (atoms, size) = (counts.iter().sum::<usize>(), observed.size() as f64);
        // Only sites of one element meet.
        let meeting: f64 = counts.iter().map(|&count| (count as f64 / atoms as f64).powi(2)).sum();
        let parts = covariance.parts(data.outputs).into_iter().zip(&data.parts);
        let parts = parts.map(|(part, own)| {
            (own.rows.observed.rows() as f64, part.k.block() as f64, meeting * size * part.k.cost())
        });
        Self { parts: parts.collect(), size, atoms }
    }

    pub fn is_exact_cheap(&self) -> bool {
        self.parts.iter().map(|(rows, _, per_site)| 0.5 * self.size * per_site + rows.powi(3) / 3.0).sum::<f64>()
            < EXACT_OPERATIONS
    }

    /// The operations of a sparse solve with this many inducing sites.
    pub fn of_sparse(&self, sites: usize) -> f64 {
        let of_part = |&(rows, block, per_site): &(f64, f64, f64)| {
            let variables = block * sites as f64;
            sites as f64 * per_site + 1.5 * rows * variables.powi(2) + 2.0 * variables.powi(3)
        };
        self.parts.iter().map(of_part).sum()
    }

    /// The number of inducing sites that is taken unless the user gives one.
    pub fn default_sites(&self) -> usize {
        let block = self.parts.iter().map(|part| part.1).fold(1.0, f64::max) as usize;
        let mut sites = (MOST_INDUCING_VARIABLES / block).min(self.atoms);
        let fits = |sites: usize| memory::fits(4.0 * ((sites * block) as f64).powi(2));
        while sites > 100 && (self.of_sparse(sites) > SPARSE_OPERATIONS || !fits(sites)) {
            sites = (sites - 1) / 100 * 100;
        }
        sites
    }
}
