//! The site of an atom: all that a local kernel knows about it, as a point of fixed width.
//!
//! A site holds the index of the atom's element, the structure's charge, and the numbers of each expansion. It ends with
//! the atom's arm, its position from the centroid, if the kernel has charges on the atoms.

use std::ops::Range;
use std::sync::Arc;

use rayon::prelude::*;

use super::atoms::{Structure, Structures};
use super::expansion::{Expander, Expansion};
use super::neighbours::{Bins, Neighbour};
use super::vector::moved;
use crate::backend::vectorised;
use crate::error::{Result, bail, ensure};
use crate::linalg::Matrix;
use crate::runtime::random::Random;
use crate::runtime::{check_interrupt, memory};
use crate::text;

pub struct Descriptor {
    pub elements: Vec<String>,
    pub expansions: Vec<Expansion>,
    pub has_arms: bool,
}

impl Descriptor {
    /// The places of the element and of the charge in a site.
    pub const ELEMENT: usize = 0;
    pub const CHARGE: usize = 1;

    /// The place at which the numbers of an expansion start.
    pub fn start_of(&self, expansion: usize) -> usize {
        Self::CHARGE + 1 + self.expansions[..expansion].iter().map(Expansion::width).sum::<usize>()
    }

    /// The places of what a kernel on one expansion sees: its invariants, and the charge.
    pub fn invariants(&self, expansion: usize) -> Vec<usize> {
        let first = self.start_of(expansion);
        (first..first + self.expansions[expansion].invariants()).chain([Self::CHARGE]).collect()
    }

    pub fn arm(&self) -> Range<usize> {
        let first = self.start_of(self.expansions.len());
        first..first + 3 * usize::from(self.has_arms)
    }

    pub fn width(&self) -> usize {
        self.arm().end
    }

    /// The longest cutoff of its environments.
    pub fn cutoff(&self) -> f64 {
        self.expansions.iter().map(|expansion| expansion.environments.cutoff).fold(0.0, f64::max)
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

    /// The sites of some atoms, each given by its structure and its index, with a row for each.
    pub fn sites(&self, atoms: &[(&Arc<Structure>, usize)]) -> Matrix {
        let mut sites = Matrix::zeros(self.width(), atoms.len());
        let tasks = sites.data_mut().par_chunks_mut(self.width()).zip(atoms).with_min_len(16);
        tasks.for_each_init(
            || Describer::new(self, false),
            |describer, (site, &(structure, atom))| site.copy_from_slice(describer.describe(structure, atom)),
        );
        sites.transpose()
    }

    /// The atoms of each element, as their structures and their indices.
    pub fn atoms_by_element<'a>(&self, structures: &'a Structures) -> Vec<Vec<(&'a Arc<Structure>, usize)>> {
        let atoms =
            || structures.iter().flat_map(|structure| (0..structure.atoms()).map(move |atom| (structure, atom)));
        let of_element =
            |element: &String| atoms().filter(|(structure, atom)| structure.species[*atom] == *element).collect();
        self.elements.iter().map(of_element).collect()
    }

    /// The sites of about `count` random atoms, element by element. An element's share grows with the root of its atoms, so that
    /// a rare one is not crowded out.
    pub fn sample(&self, structures: &Structures, count: usize, seed: u64) -> Result<Matrix> {
        let mut elements = self.atoms_by_element(structures);
        let mut order: Vec<usize> = (0..elements.len()).collect();
        order.sort_by_key(|&element| elements[element].len());
        let (mut random, mut left) = (Random::new(seed), count);
        for (done, &element) in order.iter().enumerate() {
            let root = |element: &usize| (elements[*element].len() as f64).sqrt();
            let share = root(&element) / order[done..].iter().map(root).sum::<f64>();
            let taken = ((share * left as f64).ceil() as usize).min(elements[element].len());
            let mut chosen = random.choose(elements[element].len(), taken);
            chosen.sort_unstable();
            elements[element] = chosen.into_iter().map(|index| elements[element][index]).collect();
            left -= taken.min(left);
        }
        let atoms = elements.concat();
        memory::require(4.0 * (atoms.len() * self.width()) as f64, "choosing among the environments", "choose fewer")?;
        Ok(self.sites(&atoms))
    }

    /// The atoms whose positions the site of `centre` depends on, in rising order. They are also those whose sites depend
    /// on the position of `centre`.
    pub fn coupled_atoms(&self, structure: &Structure, centre: usize) -> Vec<usize> {
        if self.has_arms { (0..structure.atoms()).collect() } else { structure.near(centre, self.cutoff()) }
    }
}

/// Describes one atom after another, in memory that it keeps between them. The structures must have been checked.
pub struct Describer<'a> {
    descriptor: &'a Descriptor,
    expanders: Vec<Expander<'a>>,
    /// The last structure, its bins, and the atom that was described.
    last: Option<(Arc<Structure>, Arc<Bins>, usize)>,
    neighbours: Vec<Neighbour>,
    /// The element of each neighbour.
    elements: Vec<usize>,
    site: Vec<f64>,
    /// The derivatives by the vector to one neighbour.
    slopes: Vec<f64>,
}

impl<'a> Describer<'a> {
    pub fn new(descriptor: &'a Descriptor, with_slopes: bool) -> Self {
        let expanders = descriptor.expansions.iter().map(|expansion| Expander::new(expansion, with_slopes)).collect();
        let (site, slopes) = (vec![0.0; descriptor.width()], vec![0.0; 3 * descriptor.width()]);
        Self { descriptor, expanders, last: None, neighbours: Vec::new(), elements: Vec::new(), site, slopes }
    }

    /// The site of one atom.
    pub fn describe(&mut self, structure: &Arc<Structure>, centre: usize) -> &[f64] {
        let descriptor = self.descriptor;
        let (_, bins, last_centre) = match &mut self.last {
            Some(last) if Arc::ptr_eq(&last.0, structure) => last,
            last => last.insert((structure.clone(), structure.bins(descriptor.cutoff()), centre)),
        };
        *last_centre = centre;
        bins.search(centre, &mut self.neighbours);
        let element = |atom: usize| descriptor.elements.iter().position(|own| *own == structure.species[atom]);
        self.elements.clear();
        self.elements.extend(self.neighbours.iter().filter_map(|neighbour| element(neighbour.atom)));

        self.site.fill(0.0);
        self.site[Descriptor::ELEMENT] = element(centre).map_or(f64::NAN, |index| index as f64);
        self.site[Descriptor::CHARGE] = structure.charge;
        if descriptor.has_arms {
            self.site[descriptor.arm()].copy_from_slice(&moved(
                structure.positions[centre],
                -1.0,
                structure.centroid(),
            ));
        }
        for (index, expander) in self.expanders.iter_mut().enumerate() {
            let own = &mut self.site[descriptor.start_of(index)..descriptor.start_of(index + 1)];
            vectorised(
                #[inline(always)]
                || expander.expand(&self.neighbours, &self.elements, own),
            );
        }
        &self.site
    }

    /// The derivatives of the last site by the vector to one neighbour, with a row for each direction.
    fn by_neighbour(&mut self, index: usize) -> &[f64] {
        let (descriptor, width) = (self.descriptor, self.site.len());
        self.slopes.fill(0.0);
        let (x, rest) = self.slopes.split_at_mut(width);
        let (y, z) = rest.split_at_mut(width);
        for (k, expander) in self.expanders.iter_mut().enumerate() {
            let rows = [&mut *x, y, z].map(|row| &mut row[descriptor.start_of(k)..descriptor.start_of(k + 1)]);
            vectorised(
                #[inline(always)]
                || expander.add_slopes(index, self.neighbours[index], self.elements[index], rows),
            );
        }
        &self.slopes
    }

    /// The derivatives of the last site by the positions of some `atoms`, which are in rising order, and if `with_strain`
    /// then by the three rows of a strain of the whole structure. Each has a row for each direction in `slopes`.
    pub fn jacobian(&mut self, atoms: &[usize], with_strain: bool, slopes: &mut Vec<f64>) {
        let Some((structure, _, centre)) = &self.last else { return };
        let (centre, share, width) = (*centre, (structure.atoms() as f64).recip(), self.site.len());
        let add = |slopes: &mut [f64], factor: f64, more: &[f64]| {
            vectorised(
                #[inline(always)]
                || slopes.iter_mut().zip(more).for_each(|(slope, more)| *slope += factor * more),
            );
        };
        slopes.clear();
        slopes.resize(3 * width * (atoms.len() + 3 * usize::from(with_strain)), 0.0);
        let of_centre = atoms.binary_search(&centre).ok();
        for index in 0..self.neighbours.len() {
            let Neighbour { atom, vector, .. } = self.neighbours[index];
            let of_neighbour = atoms.binary_search(&atom).ok();
            if of_centre.is_none() && of_neighbour.is_none() && !with_strain {
                continue;
            }
            let own = self.by_neighbour(index);
            let of_strain = (0..3 * usize::from(with_strain)).map(|row| (Some(atoms.len() + row), vector[row]));
            for (place, factor) in [(of_neighbour, 1.0), (of_centre, -1.0)].into_iter().chain(of_strain) {
                if let Some(place) = place {
                    add(&mut slopes[3 * width * place..], factor, own);
                }
            }
        }
        for (direction, coordinate) in self.descriptor.arm().enumerate() {
            for (place, &atom) in atoms.iter().enumerate() {
                slopes[(3 * place + direction) * width + coordinate] = f64::from(atom == centre) - share;
            }
        }
    }
}
