//! A model inside another program, which brings the atoms, their ghosts and a neighbour list.

use std::path::Path;
use std::sync::Arc;

use crate::error::{Result, ensure, invalid};
use crate::inference::{Posterior, load, novelty_of, potential};
use crate::potential::{Atoms, Evaluation, Potential};
use crate::runtime::{Device, Observer, Runtime, Status};
use crate::structure::elements::atomic_number;
use crate::structure::units::{self, ENERGY_UNITS};
use crate::structure::{Neighbour, SAME_PLACE, Surroundings, Vector};

/// Warnings go to standard error, since a host has no other place for them.
struct Printer;

impl Observer for Printer {
    fn warn(&self, message: &str) {
        eprintln!("egp: {message}");
    }

    fn progress(&self, _: Option<&Status>) {}
}

/// The atoms as a host has them.
pub struct HostAtoms<'a> {
    /// Those whose energies count.
    pub own: Vec<usize>,
    pub positions: &'a [Vector],
    pub elements: &'a [i32],
    /// A list for each atom.
    pub neighbours: Vec<&'a [i32]>,
    pub charge: f64,
}

/// The neighbours within a cutoff, among those of a host's list.
struct Listed<'a>(&'a HostAtoms<'a>, f64);

impl Surroundings for Listed<'_> {
    fn search(&self, centre: usize, found: &mut Vec<Neighbour>) {
        let Self(HostAtoms { positions, neighbours, .. }, cutoff) = self;
        found.clear();
        for atom in neighbours[centre].iter().map(|&atom| atom as usize) {
            let vector: Vector = std::array::from_fn(|axis| positions[atom][axis] - positions[centre][axis]);
            let square = vector.iter().map(|own| own * own).sum::<f64>();
            if square < cutoff * cutoff {
                found.push(Neighbour { atom, vector, distance: square.sqrt() });
            }
        }
    }

    fn element(&self, atom: usize) -> usize {
        self.0.elements[atom] as usize
    }
}

impl HostAtoms<'_> {
    /// Fails unless the list is whole, as far as that shows without a search of our own.
    fn check(&self, potential: &Potential) -> Result<()> {
        let (count, elements) = (self.positions.len(), potential.site_map().elements.len());
        ensure!(self.charge.is_finite(), "the charge is NaN or infinite");
        for (atom, (position, &element)) in self.positions.iter().zip(self.elements).enumerate() {
            ensure!(position.iter().all(|own| own.is_finite()), "the position of atom {atom} is NaN or infinite");
            ensure!(
                (element as usize) < elements,
                "atom {atom} has the element {element}, and the model has {elements}"
            );
            ensure!(
                self.neighbours[atom].iter().all(|&other| (other as usize) < count),
                "atom {atom} has a neighbour that is none of the {count} atoms"
            );
        }
        let (mut is_own, mut found, mut upwards) = (vec![false; count], Vec::new(), 0);
        self.own.iter().for_each(|&atom| is_own[atom] = true);
        for &atom in &self.own {
            Listed(self, potential.cutoff()).search(atom, &mut found);
            for &Neighbour { atom: other, distance, .. } in &found {
                ensure!(distance >= SAME_PLACE, "the atoms {atom} and {other} are on top of each other");
                ensure!(
                    potential.site_map().hops() == 1 || !self.neighbours[other].is_empty(),
                    "this model has messages, so it needs the neighbours of atom {other}, which is next to an owned one"
                );
                upwards += if is_own[other] { other.cmp(&atom) as isize } else { 0 };
            }
        }
        ensure!(upwards == 0, "the neighbour list must be a full one, with each pair in both directions");
        Ok(())
    }
}

pub struct Hosted {
    runtime: Runtime,
    pub posterior: Arc<Posterior>,
}

/// One electronvolt in a model's unit.
pub fn electronvolt(posterior: &Posterior) -> Result<f64> {
    units::look_up(posterior.model().unit.as_deref().unwrap_or("ev"), &ENERGY_UNITS)
}

/// The charge of the training frames, if all have the same.
pub fn only_charge(posterior: &Posterior) -> Option<f64> {
    let structures = posterior.inputs().structures()?;
    Some(structures[0].charge).filter(|&first| structures.iter().all(|own| own.charge == first))
}

/// The elements of a model in the order of their atomic numbers. It fails with the reason if LAMMPS cannot run the model.
pub fn fit_for_lammps(posterior: &Posterior) -> Result<Vec<String>> {
    let potential = potential(posterior)?;
    ensure!(
        potential.of_structure == 0.0,
        "its energy has a constant that belongs to no atom; fit it with the trend \"elements\" instead"
    );
    ensure!(
        only_charge(posterior).is_some(),
        "it depends on a structure's total charge, which LAMMPS does not hand over"
    );
    electronvolt(posterior)?;
    let numbered = |name: &String| {
        Ok((atomic_number(name).ok_or_else(|| invalid!("`{name}` is no element's symbol"))?, name.clone()))
    };
    let mut elements: Vec<_> = potential.site_map().elements.iter().map(numbered).collect::<Result<_>>()?;
    elements.sort();
    Ok(elements.into_iter().map(|(_, name)| name).collect())
}

impl Hosted {
    pub fn load(path: &Path, threads: usize) -> Result<Self> {
        let runtime = Runtime::new(threads, Device::Cpu, Arc::new(Printer))?;
        let posterior =
            runtime.run(|| load(path).and_then(|posterior| potential(&posterior).map(drop).map(|()| posterior)))?;
        Ok(Self { runtime, posterior })
    }

    pub fn potential(&self) -> Result<&Potential> {
        potential(&self.posterior)
    }

    pub fn compute(&self, host: &HostAtoms, with_errors: bool) -> Result<Evaluation> {
        self.runtime.run(|| {
            let potential = self.potential()?;
            host.check(potential)?;
            let surroundings = &Listed(host, potential.cutoff());
            let atoms = Atoms { surroundings, count: host.positions.len(), own: &host.own, charge: host.charge };
            potential.evaluate(&atoms, with_errors.then(|| novelty_of(&self.posterior)).transpose()?)
        })
    }
}
