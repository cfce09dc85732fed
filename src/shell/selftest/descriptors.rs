//! The operations of descriptors on a few small cells, at whichever place the session offers.

use std::sync::Arc;

use crate::backend::compare::Operation;
use crate::error::Result;
use crate::linalg::{Buffer, Matrix, Place};
use crate::runtime::random::Random;
use crate::structure::{
    BasisSet, Cell, Described, Describer, Descriptor, Messages, Moved, PowerSpectrum, Rank, SiteMap, Structure,
    with_jacobians,
};

const ELEMENTS: [&str; 3] = ["H", "C", "O"];

/// Two descriptors with different cutoffs. One keeps all products of its channels, and the other mixes them.
fn site_map(ranks: &[Rank]) -> Result<SiteMap> {
    let elements = ELEMENTS.map(String::from).to_vec();
    let spectrum = |cutoff, radial, angular| {
        PowerSpectrum::new(BasisSet::with_gaussians(cutoff, 0.7, 2.0, radial, angular)?, &elements, ranks)
    };
    let descriptors: Vec<Arc<dyn Descriptor>> =
        vec![Arc::new(spectrum(2.8, 6, 3)?), Arc::new(Messages::new(spectrum(2.2, 2, 2)?, &elements, 5, 0.3)?)];
    Ok(SiteMap::new(elements, descriptors, !ranks.is_empty()))
}

/// A periodic chain of atoms, whose cell is narrower than the cutoff.
fn chain(atoms: usize) -> Result<Arc<Structure>> {
    let mut random = Random::new(atoms as u64);
    let positions = (0..atoms).map(|atom| [1.5 * atom as f64, 0.0, 0.0].map(|own| own + 0.2 * random.normal()));
    let cell = Cell::new([[1.5 * atoms as f64, 0.0, 0.0], [0.3, 2.6, 0.0], [0.0, 0.0, 9.0]], [true; 3]);
    let species = (0..atoms).map(|atom| ELEMENTS[atom % 3].to_owned()).collect();
    Structure::new(species, positions.collect(), cell, 1.0).map(Arc::new)
}

/// Some atoms of two chains. The longer one has atoms that no site sees together.
fn batch() -> Result<[(Arc<Structure>, Vec<usize>); 2]> {
    Ok([(chain(2)?, vec![0, 1]), (chain(12)?, vec![1, 2, 8])])
}

fn place() -> Result<Place> {
    Place::choose(f64::INFINITY, 0.0)
}

fn on_batch(ranks: &[Rank], work: fn(Described, &mut Random) -> Result<Matrix>) -> Result<Matrix> {
    let site_map = site_map(ranks)?;
    let mut describer = Describer::new(&site_map, true);
    batch()?.iter().for_each(|(structure, atoms)| describer.add(structure, atoms));
    work(Described::new(&place()?, &mut describer)?, &mut Random::new(0))
}

fn sites() -> Result<Matrix> {
    on_batch(&Rank::ALL, |described, _| described.sites().fetch())
}

fn push_forward() -> Result<Matrix> {
    on_batch(&[], |mut described, random| {
        let moves = (0..described.graph().edges.len()).map(|edge| (edge, [0; 3].map(|_| random.normal())));
        described.push_forward(&Vec::from_iter(moves))?.into_matrix()
    })
}

fn pull_back() -> Result<Matrix> {
    on_batch(&[], |mut described, random| {
        let (rows, cols) = described.sites().shape();
        let slopes = Buffer::at(&place()?, Matrix::from_fn(rows, cols, |_, _| random.normal()))?;
        let by_edges = described.pull_back(slopes)?;
        Ok(Matrix::from_columns(3, by_edges.len(), by_edges.concat()))
    })
}

fn jacobians() -> Result<Matrix> {
    let (site_map, of_scalars, batch) = (site_map(&Rank::ALL)?, site_map(&[])?, batch()?);
    let moved = |structure: &Structure, centre: usize| Moved {
        centre,
        atoms: of_scalars.coupled_atoms(structure, centre),
        with_strain: true,
    };
    let atoms =
        batch.each_ref().map(|(structure, own)| (structure, own.iter().map(|&atom| moved(structure, atom)).collect()));
    let [_, slopes] = with_jacobians(&place()?, &mut Describer::new(&site_map, true), &atoms)?;
    slopes.into_matrix()
}

pub fn operations() -> Vec<(&'static str, Operation)> {
    vec![
        ("sites", Box::new(sites)),
        ("push forward", Box::new(push_forward)),
        ("pull back", Box::new(pull_back)),
        ("Jacobians", Box::new(jacobians)),
    ]
}
