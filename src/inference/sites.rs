//! The inducing points of a local kernel, which are the sites of some atoms, and the choice of a method for structures.

use super::reduced::Reduced;
use crate::data::Amount;
use crate::error::{Result, ensure};
use crate::kernel::{Covariance, Kernel};
use crate::linalg::pivoted::ByPoint;
use crate::linalg::{Matrix, largest, mean, mul_add};
use crate::runtime::memory;
use crate::select::{INDUCING_JITTER, Selector, inducing_factor};
use crate::structure::{Descriptor, Structures};

/// A selector chooses among about this many sites for each one that it takes, and at least among `LEAST_POOL`.
const POOL_PER_CHOICE: usize = 5;
const LEAST_POOL: usize = 4000;
/// An exact method is taken if one solve needs fewer operations than this. A fit makes some dozens of them.
const EXACT_OPERATIONS: f64 = 1e10;
/// A sparse method gets as many inducing points as this many operations allow, which take two cores a few minutes.
const SPARSE_OPERATIONS: f64 = 6e12;
/// Its matrices of the inducing variables' size then take about 2 GB.
const MOST_INDUCING_VARIABLES: usize = 9000;

/// The same sites, with those of each element together. K(z, z) is then block-diagonal.
pub fn by_element(sites: &Matrix) -> Matrix {
    let mut order: Vec<usize> = (0..sites.rows()).collect();
    order.sort_by_key(|&site| sites[(site, Descriptor::ELEMENT)] as usize);
    sites.select_rows(&order)
}

/// The sites that a selector chooses among those of the structures. `kernel` is the scalar one on sites.
pub fn select(
    selector: &Selector,
    kernel: &Kernel,
    descriptor: &Descriptor,
    structures: &Structures,
) -> Result<Matrix> {
    ensure!(!selector.rule.makes_points(), "{} makes points of its own, and those are no environments", selector.name);
    let atoms: usize = structures.iter().map(|structure| structure.atoms()).sum();
    let count = selector.amount.map(|amount| amount.of(atoms));
    ensure!(
        count.is_none_or(|count| count <= atoms),
        "{} cannot choose {} environments among {atoms} atoms",
        selector.name,
        count.unwrap_or(0)
    );
    let size = POOL_PER_CHOICE * count.unwrap_or(0);
    let pool = descriptor.sample(structures, size.max(LEAST_POOL), selector.seed)?;
    let selector = Selector { amount: count.map(Amount::Count), ..selector.clone() };
    Ok(by_element(&selector.points(kernel, &pool)?.0))
}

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

/// The old atoms that show how much variance the inducing sites usually leave unexplained.
const COMPARED_SITES: usize = 300;
/// A new atom must have this many times the most that one of those has.
const MARGIN: f64 = 2.0;
/// The new atoms that are looked at.
const MOST_NEW_SITES: usize = 2000;

/// The inducing sites `z`, and after them those of `new` atoms whose variance they explain less well than that of the `old` ones.
/// Each is the one that all those before it explain least.
pub fn extended(covariance: &Covariance, z: &Matrix, old: &Structures, new: &Structures) -> Result<Matrix> {
    let Some(local) = &covariance.form.local else { return Ok(z.clone()) };
    let k = covariance.whole();
    let factor = inducing_factor(|| k.gram_lower(z))?;
    let old = local.descriptor.sample(old, COMPARED_SITES, 0)?;
    let (priors, explained) = (k.variances(&old)?, factor.whiten(k.gram(z, &old)?)?.column_squares());
    let unexplained = priors.iter().zip(explained).map(|(prior, explained)| prior - explained);
    let usual = MARGIN * unexplained.fold(100.0 * INDUCING_JITTER * mean(&priors), f64::max);

    let new = local.descriptor.sample(new, MOST_NEW_SITES, 0)?;
    let (features, mut residual) = (factor.whiten(k.gram(z, &new)?)?, k.gram_symmetric(&new)?);
    mul_add(residual.view_mut(), -1.0, features.t(), features.view())?;
    let mut remaining = ByPoint::new(residual.diagonal(), 1, 0.0, 0.0);
    let mut chosen = Vec::new();
    while let Some(&site) = largest(&remaining.traces(), 1).first().filter(|&&site| remaining.traces()[site] > usual) {
        remaining.observe(site, residual.select_cols(&[site]))?;
        chosen.push(site);
    }
    Ok(Matrix::stack(&[z.view(), new.select_rows(&chosen).view()]))
}
