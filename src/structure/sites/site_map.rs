//! The site of an atom: all that a local kernel knows about it, as a point of fixed width.
//!
//! A site holds the index of the atom's element, the structure's charge, and the numbers of each descriptor. It ends with
//! the atom's arm, its position from the centroid, if the kernel has charges on the atoms.

use std::ops::Range;
use std::sync::{Arc, OnceLock};

use crate::backend::Circuit;
use crate::error::{Result, bail, ensure};
use crate::runtime::check_interrupt;
use crate::structure::atoms::{Structure, Structures};
use crate::structure::descriptors::Descriptor;
use crate::text;

pub struct SiteMap {
    pub elements: Vec<String>,
    pub descriptors: Vec<Arc<dyn Descriptor>>,
    pub has_arms: bool,
    circuits: OnceLock<Vec<Circuit>>,
}

impl SiteMap {
    /// The places of the element and of the charge in a site.
    pub const ELEMENT: usize = 0;
    pub const CHARGE: usize = 1;

    pub fn new(elements: Vec<String>, descriptors: Vec<Arc<dyn Descriptor>>, has_arms: bool) -> Self {
        Self { elements, descriptors, has_arms, circuits: OnceLock::new() }
    }

    /// One for each descriptor.
    pub fn circuits(&self) -> &[Circuit] {
        self.circuits.get_or_init(|| self.descriptors.iter().map(|own| own.circuit()).collect())
    }

    /// The index of an element that it knows.
    pub fn index_of(&self, element: &str) -> usize {
        self.elements.iter().take_while(|own| *own != element).count()
    }

    /// The place at which the numbers of a descriptor start.
    pub fn start_of(&self, descriptor: usize) -> usize {
        Self::CHARGE + 1 + self.descriptors[..descriptor].iter().map(|own| own.width()).sum::<usize>()
    }

    /// The places of all its numbers.
    pub fn places_of(&self, descriptor: usize) -> Range<usize> {
        self.start_of(descriptor)..self.start_of(descriptor + 1)
    }

    /// The places of what a kernel on one descriptor sees: its invariants, and the charge.
    pub fn invariants(&self, descriptor: usize) -> Vec<usize> {
        let first = self.start_of(descriptor);
        (first..first + self.descriptors[descriptor].invariants()).chain([Self::CHARGE]).collect()
    }

    pub fn arm(&self) -> Range<usize> {
        let first = self.start_of(self.descriptors.len());
        first..first + 3 * usize::from(self.has_arms)
    }

    pub fn width(&self) -> usize {
        self.arm().end
    }

    /// The longest cutoff of its environments.
    pub fn cutoff(&self) -> f64 {
        self.descriptors.iter().map(|own| own.cutoff()).fold(0.0, f64::max)
    }

    pub fn hops(&self) -> usize {
        self.descriptors.iter().map(|own| own.hops()).max().unwrap_or(1)
    }

    /// Fails unless it can describe each of the structures, and names the first that it cannot.
    pub fn check(&self, structures: &Structures) -> Result<()> {
        let check = |structure: &Structure| {
            if let Some(atom) = structure.species.iter().position(|element| !self.elements.contains(element)) {
                bail!(
                    "atom {atom} is {}, and the model knows only the elements {}",
                    structure.species[atom],
                    text::list(&self.elements)
                );
            }
            structure.check(self.cutoff())?;
            ensure!(
                !(self.has_arms && structure.touches_images(self.cutoff())),
                "it is periodic, and a model with atomwise_charges serves only whole molecules: wrapping an atom would \
                 change the dipole of its charge"
            );
            Ok(())
        };
        for (index, structure) in structures.iter().enumerate() {
            check_interrupt()?;
            check(structure).map_err(|error| error.about(format_args!("frame {index}")))?;
        }
        Ok(())
    }

    /// The atoms of each element, as their structures and their indices.
    pub fn atoms_by_element<'a>(&self, structures: &'a Structures) -> Vec<Vec<(&'a Arc<Structure>, usize)>> {
        let atoms =
            || structures.iter().flat_map(|structure| (0..structure.atoms()).map(move |atom| (structure, atom)));
        let of_element =
            |element: &String| atoms().filter(|(structure, atom)| structure.species[*atom] == *element).collect();
        self.elements.iter().map(of_element).collect()
    }

    /// The atoms whose positions the site of `centre` depends on, in rising order. They are also those whose sites depend
    /// on the position of `centre`.
    pub fn coupled_atoms(&self, structure: &Structure, centre: usize) -> Vec<usize> {
        if self.has_arms {
            return (0..structure.atoms()).collect();
        }
        let mut atoms = structure.near(centre, self.cutoff());
        for _ in 1..self.hops() {
            atoms = atoms.iter().flat_map(|&atom| structure.near(atom, self.cutoff())).collect();
            atoms.sort_unstable();
            atoms.dedup();
        }
        atoms
    }
}
