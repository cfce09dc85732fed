//! The site of an atom: all that a local kernel knows about it, as a point of fixed width.
//!
//! A site holds the index of the atom's element, the structure's charge, and the numbers of each descriptor. It ends with
//! the atom's arm, its position from the centroid, if the kernel has charges on the atoms.

use std::ops::Range;
use std::sync::Arc;

use rayon::prelude::*;

use super::atoms::{Structure, Structures};
use super::descriptors::{Descriptor, Workspace};
use super::graph::Graph;
use super::neighbours::{Bins, Neighbour};
use super::vector::moved;
use crate::backend::vectorised;
use crate::error::{Result, bail, ensure};
use crate::linalg::Matrix;
use crate::runtime::random::Random;
use crate::runtime::{check_interrupt, memory};
use crate::text;

pub struct SiteMap {
    pub elements: Vec<String>,
    pub descriptors: Vec<Arc<dyn Descriptor>>,
    pub has_arms: bool,
}

impl SiteMap {
    /// The places of the element and of the charge in a site.
    pub const ELEMENT: usize = 0;
    pub const CHARGE: usize = 1;

    /// The place at which the numbers of a descriptor start.
    pub fn start_of(&self, descriptor: usize) -> usize {
        Self::CHARGE + 1 + self.descriptors[..descriptor].iter().map(|own| own.width()).sum::<usize>()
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

    fn hops(&self) -> usize {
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

/// Describes one atom after another, in memory that it keeps between them. The structures must have been checked.
pub struct Describer<'a> {
    site_map: &'a SiteMap,
    workspaces: Vec<Box<dyn Workspace + 'a>>,
    /// The last structure, and its bins.
    last: Option<(Arc<Structure>, Arc<Bins>)>,
    /// The graph around the last atom.
    graph: Graph,
    site: Vec<f64>,
    /// The derivatives by the vector of one edge.
    slopes: Vec<f64>,
}

impl<'a> Describer<'a> {
    pub fn new(site_map: &'a SiteMap, with_slopes: bool) -> Self {
        let workspaces = site_map.descriptors.iter().map(|own| own.workspace(with_slopes)).collect();
        let (site, slopes) = (vec![0.0; site_map.width()], vec![0.0; 3 * site_map.width()]);
        Self { site_map, workspaces, last: None, graph: Graph::default(), site, slopes }
    }

    /// The site of one atom.
    pub fn describe(&mut self, structure: &Arc<Structure>, centre: usize) -> &[f64] {
        let site_map = self.site_map;
        let (_, bins) = match &mut self.last {
            Some(last) if Arc::ptr_eq(&last.0, structure) => last,
            last => last.insert((structure.clone(), structure.bins(site_map.cutoff()))),
        };
        let element = |atom: usize| site_map.elements.iter().take_while(|own| **own != structure.species[atom]).count();
        self.graph.rebuild(bins, centre, site_map.hops(), element);

        self.site.fill(0.0);
        self.site[SiteMap::ELEMENT] = element(centre) as f64;
        self.site[SiteMap::CHARGE] = structure.charge;
        if site_map.has_arms {
            self.site[site_map.arm()].copy_from_slice(&moved(structure.positions[centre], -1.0, structure.centroid()));
        }
        for (k, workspace) in self.workspaces.iter_mut().enumerate() {
            workspace.describe(&self.graph, &mut self.site[site_map.start_of(k)..site_map.start_of(k + 1)]);
        }
        &self.site
    }

    /// The derivatives of the last site by the vector of one edge, with a row for each direction.
    fn by_edge(&mut self, edge: usize) -> &[f64] {
        let (site_map, width) = (self.site_map, self.site.len());
        self.slopes.fill(0.0);
        let (x, rest) = self.slopes.split_at_mut(width);
        let (y, z) = rest.split_at_mut(width);
        for (k, workspace) in self.workspaces.iter_mut().enumerate() {
            let rows = [&mut *x, y, z].map(|row| &mut row[site_map.start_of(k)..site_map.start_of(k + 1)]);
            workspace.add_slopes(&self.graph, edge, rows);
        }
        &self.slopes
    }

    /// The derivatives of the last site by the positions of some `atoms`, which are in rising order, and if `with_strain`
    /// then by the three rows of a strain of the whole structure. Each has a row for each direction in `slopes`.
    pub fn jacobian(&mut self, atoms: &[usize], with_strain: bool, slopes: &mut Vec<f64>) {
        let Some((structure, _)) = &self.last else { return };
        let (centre, share, width) = (self.graph.centres[0], (structure.atoms() as f64).recip(), self.site.len());
        let add = |slopes: &mut [f64], factor: f64, more: &[f64]| {
            vectorised(
                #[inline(always)]
                || slopes.iter_mut().zip(more).for_each(|(slope, more)| *slope += factor * more),
            );
        };
        slopes.clear();
        slopes.resize(3 * width * (atoms.len() + 3 * usize::from(with_strain)), 0.0);
        for start in 0..self.graph.centres.len() {
            let of_start = atoms.binary_search(&self.graph.centres[start]).ok();
            for edge in self.graph.edges_of(start) {
                let Neighbour { atom, vector, .. } = self.graph.edges[edge];
                let of_end = atoms.binary_search(&atom).ok();
                if of_start.is_none() && of_end.is_none() && !with_strain {
                    continue;
                }
                let own = self.by_edge(edge);
                let of_strain = (0..3 * usize::from(with_strain)).map(|row| (Some(atoms.len() + row), vector[row]));
                for (place, factor) in [(of_end, 1.0), (of_start, -1.0)].into_iter().chain(of_strain) {
                    if let Some(place) = place {
                        add(&mut slopes[3 * width * place..], factor, own);
                    }
                }
            }
        }
        for (direction, coordinate) in self.site_map.arm().enumerate() {
            for (place, &atom) in atoms.iter().enumerate() {
                slopes[(3 * place + direction) * width + coordinate] = f64::from(atom == centre) - share;
            }
        }
    }
}
