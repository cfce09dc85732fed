//! The inducing points of a local kernel, which are the sites of some atoms.

use crate::data::Amount;
use crate::error::{Result, ensure};
use crate::inference::problem::{BLOCK_ROWS, DENSE_ROWS, SAMPLE};
use crate::kernel::{Covariance, Kernel};
use crate::linalg::pivoted::ByPoint;
use crate::linalg::{Matrix, largest, mean, mul_add};
use crate::select::{INDUCING_JITTER, Selector, inducing_factor};
use crate::structure::{SiteMap, Structures, sample_sites};

/// A selector chooses among about this many sites for each one that it takes.
const POOL_PER_CHOICE: usize = 5;

/// The same sites, with those of each element together. K(z, z) is then block-diagonal.
pub fn by_element(sites: &Matrix) -> Matrix {
    let mut order: Vec<usize> = (0..sites.rows()).collect();
    order.sort_by_key(|&site| sites[(site, SiteMap::ELEMENT)] as usize);
    sites.select_rows(&order)
}

/// The sites that a selector chooses among those of the structures. `kernel` is the scalar one on sites.
pub fn select(selector: &Selector, kernel: &Kernel, site_map: &SiteMap, structures: &Structures) -> Result<Matrix> {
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
    let pool = sample_sites(site_map, structures, size.max(DENSE_ROWS), selector.seed)?;
    let selector = Selector { amount: count.map(Amount::Count), ..selector.clone() };
    Ok(by_element(&selector.points(kernel, &pool)?.0))
}

/// A new atom must have this many times the most unexplained variance that any of a sample of old ones has.
const MARGIN: f64 = 2.0;

/// The inducing sites `z`, and after them those of `new` atoms whose variance they explain less well than that of the `old` ones.
/// Each is the one that all those before it explain least.
pub fn extended(covariance: &Covariance, z: &Matrix, old: &Structures, new: &Structures) -> Result<Matrix> {
    let Some(local) = &covariance.form.local else { return Ok(z.clone()) };
    let k = covariance.whole();
    let factor = inducing_factor(|| k.gram_lower(z))?;
    let old = sample_sites(&local.site_map, old, SAMPLE, 0)?;
    let (priors, explained) = (k.variances(&old)?, factor.whiten(k.gram(z, &old)?)?.column_squares());
    let unexplained = priors.iter().zip(explained).map(|(prior, explained)| prior - explained);
    let usual = MARGIN * unexplained.fold(100.0 * INDUCING_JITTER * mean(&priors), f64::max);

    let new = sample_sites(&local.site_map, new, BLOCK_ROWS, 0)?;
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
