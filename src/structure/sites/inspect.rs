//! The invariants of all atoms of some structures and their Jacobians, for people who want to look at them.

use std::sync::Arc;

use rayon::prelude::*;

use super::describer::{Describer, Moved};
use super::site_map::SiteMap;
use crate::error::Result;
use crate::expr::Array;
use crate::runtime::{check_interrupt, memory};
use crate::structure::atoms::{Structure, Structures};
use crate::structure::descriptors::Environments;

/// Some atoms, each as its structure, its index there, and the number of atoms in the structures before.
type Atoms<'a> = Vec<(&'a Arc<Structure>, usize, usize)>;

fn prepared<'a>(
    environments: &Environments,
    structures: &'a Structures,
    elements: Vec<String>,
) -> Result<(SiteMap, Atoms<'a>)> {
    let descriptors = vec![environments.descriptor(&elements, &[])?];
    let (site_map, mut atoms) = (SiteMap::new(elements, descriptors, false), Vec::new());
    site_map.check(structures)?;
    for structure in structures.iter() {
        let before = atoms.len();
        atoms.extend((0..structure.atoms()).map(|atom| (structure, atom, before)));
    }
    Ok((site_map, atoms))
}

/// What a kernel sees of each atom of some structures with these elements, with a row for each atom.
pub fn invariants(environments: &Environments, structures: &Structures, elements: Vec<String>) -> Result<Array<f64>> {
    let (site_map, atoms) = prepared(environments, structures, elements)?;
    let width = site_map.invariants(0).len();
    memory::require((atoms.len() * width) as f64, "the descriptors", "describe fewer frames")?;
    let mut rows = vec![0.0; atoms.len() * width];
    let tasks = rows.par_chunks_mut(width).zip(&atoms).with_min_len(16);
    tasks.try_for_each_init(
        || Describer::new(&site_map, false),
        |describer, (row, &(structure, atom, _))| {
            copy_invariants(describer.describe_one(structure, atom), row);
            check_interrupt()
        },
    )?;
    Ok(Array::matrix(atoms.len(), width, rows))
}

/// Each atom with each atom that its invariants depend on, counted through all structures, and for each such pair the three rows
/// of derivatives by the second atom's position.
pub fn invariant_jacobian(
    environments: &Environments,
    structures: &Structures,
    elements: Vec<String>,
) -> Result<(Array<f64>, Array<f64>)> {
    let (site_map, atoms) = prepared(environments, structures, elements)?;
    let moved: Vec<Vec<usize>> = atoms.par_iter().map(|&(own, atom, _)| site_map.coupled_atoms(own, atom)).collect();
    let (count, width) = (moved.iter().map(Vec::len).sum::<usize>(), site_map.invariants(0).len());
    memory::require((3 * count * width) as f64, "the descriptors' Jacobian", "describe fewer frames")?;
    let (mut pairs, mut rows, mut blocks) = (Vec::new(), vec![0.0; 3 * count * width], Vec::new());
    let mut rest = &mut rows[..];
    for (&(_, centre, before), moved) in atoms.iter().zip(&moved) {
        pairs.extend(moved.iter().flat_map(|atom| [(before + centre) as f64, (before + atom) as f64]));
        blocks.extend(rest.split_off_mut(..3 * moved.len() * width));
    }
    blocks.into_par_iter().zip(&atoms).zip(&moved).with_min_len(16).try_for_each_init(
        || (Describer::new(&site_map, true), Vec::new()),
        |(describer, slopes), ((block, &(structure, atom, _)), moved)| {
            describer.describe_one(structure, atom);
            slopes.clear();
            describer.append_jacobian(&Moved { centre: atom, atoms: moved.clone(), with_strain: false }, slopes);
            slopes
                .chunks(site_map.width())
                .zip(block.chunks_mut(width))
                .for_each(|(site, row)| copy_invariants(site, row));
            check_interrupt()
        },
    )?;
    Ok((Array::matrix(count, 2, pairs), Array::matrix(3 * count, width, rows)))
}

/// For a site with one descriptor and nothing behind its invariants.
fn copy_invariants(site: &[f64], row: &mut [f64]) {
    let (invariants, charge) = row.split_at_mut(row.len() - 1);
    invariants.copy_from_slice(&site[SiteMap::CHARGE + 1..]);
    charge[0] = site[SiteMap::CHARGE];
}
