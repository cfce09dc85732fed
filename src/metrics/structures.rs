//! The checks of kernels and of posteriors, on structures.

use std::sync::Arc;

use super::check::{Finding, check_kernel};
use crate::error::{Result, ensure};
use crate::inference::{Posterior, Prediction, gram_of_structures};
use crate::kernel::{Kernel, Property};
use crate::linalg::{Matrix, max_abs, mul, spread};
use crate::observation::Quantity;
use crate::runtime::random::Random;
use crate::structure::{Cell, Inputs, Structure, Structures, sample_sites};
use crate::symmetry::{Action, Group};

/// The sites on which the scalar kernel is examined.
const SITES: usize = 200;
/// About the most atoms whose structures are moved.
const ATOMS: usize = 100;

/// Some structures that were each moved by a random element, and the matrix that does the same to all their values.
struct Moved {
    structures: Structures,
    rho: Matrix,
}

impl Moved {
    fn new(group: &Group, property: Property, structures: &Structures, random: &mut Random) -> Result<Self> {
        let units = |structure: &Structure| if property.of_atoms { structure.atoms() } else { 1 };
        let (p, size) = (property.size(), structures.iter().map(|own| units(own) * property.size()).sum());
        let (mut moved, mut rho, mut first) = (Vec::new(), Matrix::zeros(size, size), 0);
        for structure in structures.iter() {
            let (g, mut own) = (group.random(random), Parts::of(structure));
            let (mut order, mut turn): (Vec<usize>, _) = ((0..structure.atoms()).collect(), Matrix::identity(3));
            let size = if g.action == Action::Atoms { structure.atoms() } else { 3 };
            ensure!(
                group.is_rigid() && g.matrix.rows() == size,
                "{} does not act on {}",
                group.name,
                structure.formula()
            );
            if g.action == Action::Atoms {
                order = g.order();
            } else {
                turn = g.matrix.clone();
                own.positions = g.apply(&own.positions);
                own.cell = mul(own.cell.view(), turn.t())?;
            }
            for (unit, &atom) in order[..units(structure)].iter().enumerate() {
                let from = if property.of_atoms { atom } else { 0 };
                rho.view_mut()
                    .submatrix_mut(first + unit * p, first + from * p, p, p)
                    .copy_from(property.turned(&turn).view());
            }
            first += units(structure) * p;
            moved.push(Arc::new(own.in_order(structure, &order)?));
        }
        Ok(Self { structures: moved.into(), rho })
    }

    /// What a covariance between two lists must become when they are moved.
    fn carry(&self, covariance: &Matrix, right: &Self) -> Result<Matrix> {
        mul(mul(self.rho.view(), covariance.view())?.view(), right.rho.t())
    }
}

/// The vectors of a structure, a row for each.
struct Parts {
    positions: Matrix,
    cell: Matrix,
}

impl Parts {
    fn of(structure: &Structure) -> Self {
        let cell = structure.cell.map_or([[0.0; 3]; 3], |cell| cell.vectors);
        let rows = |vectors: &[[f64; 3]]| Matrix::from_rows(vectors.len(), 3, vectors.as_flattened());
        Self { positions: rows(&structure.positions), cell: rows(&cell) }
    }

    /// The structure with these vectors, and its atoms in this order.
    fn in_order(&self, structure: &Structure, order: &[usize]) -> Result<Structure> {
        let vector = |rows: &Matrix, i: usize| std::array::from_fn(|k| rows[(i, k)]);
        let cell = structure.cell.map(|cell| Cell { vectors: std::array::from_fn(|i| vector(&self.cell, i)), ..cell });
        let species = order.iter().map(|&atom| structure.species[atom].clone()).collect();
        Structure::new(
            species,
            order.iter().map(|&atom| vector(&self.positions, atom)).collect(),
            cell,
            structure.charge,
        )
    }
}

/// A few evenly spaced structures.
fn few(structures: &Structures) -> Structures {
    let atoms: usize = structures.iter().map(|structure| structure.atoms()).sum();
    spread(structures.len(), (ATOMS * structures.len()).div_ceil(atoms))
        .into_iter()
        .map(|i| structures[i].clone())
        .collect()
}

/// [`check_kernel`] for the scalar kernel on some of the atoms' sites, and with a group that of equivariance.
pub fn check_local_kernel(
    kernel: &Kernel,
    structures: &Structures,
    group: Option<&Group>,
    (tolerance, seed): (f64, u64),
) -> Result<Vec<Finding>> {
    let covariance = kernel.on_structures(&[structures])?;
    let Some(local) = &covariance.form.local else { return Ok(Vec::new()) };
    local.site_map.check(structures)?;
    let sites = sample_sites(&local.site_map, structures, SITES, seed)?;
    let mut findings = check_kernel(&kernel.on_sites(&covariance.form), &sites, None, tolerance, seed)?;
    for finding in &mut findings {
        finding.detail = finding.detail.replace("points", "the environments");
    }
    if let Some(group) = group.filter(|_| findings.iter().all(|finding| finding.name != "finite")) {
        let (few, mut random) = (few(structures), Random::new(seed));
        let (left, right) = (
            Moved::new(group, local.property, &few, &mut random)?,
            Moved::new(group, local.property, &few, &mut random)?,
        );
        let gram = gram_of_structures(&covariance, &few, &few)?;
        let gaps =
            gram_of_structures(&covariance, &left.structures, &right.structures)?.minus(&left.carry(&gram, &right)?);
        let error = gaps.max_abs() / gram.max_abs().max(f64::MIN_POSITIVE);
        let detail = format!("the largest error is {error:.1e} of the variance");
        findings.push(Finding { name: "equivariant", ok: error <= tolerance, detail });
    }
    Ok(findings)
}

/// [`super::equivariance_error`] on a few of the structures.
pub fn local_equivariance_error(
    posterior: &Arc<Posterior>,
    group: &Group,
    structures: &Structures,
    seed: u64,
) -> Result<(f64, f64)> {
    let (few, property) = (few(structures), posterior.kernel().property().unwrap_or(Property::VECTOR));
    let moved = Moved::new(group, property, &few, &mut Random::new(seed))?;
    let predict =
        |list: &Structures| Prediction::new(posterior, Inputs::Structures(list.clone()), &Quantity::Value, None);
    let (before, after) = (predict(&few)?, predict(&moved.structures)?);
    let column = |mean: &Matrix| Matrix::from_columns(mean.data().len(), 1, mean.to_row_major());
    let gaps = mul(moved.rho.view(), column(before.mean()?).view())?.minus(&column(after.mean()?));
    let of_mean = gaps.max_abs() / before.mean()?.max_abs().max(f64::MIN_POSITIVE);
    let prior = gram_of_structures(&posterior.kernel().on_structures(&[&few])?, &few, &few)?;
    let gaps = after.covariance()?.minus(&moved.carry(&before.covariance()?, &moved)?);
    Ok((of_mean, gaps.max_abs() / max_abs(&prior.diagonal()).max(f64::MIN_POSITIVE)))
}
