//! Makes the sites of atoms on the CPU, and takes derivatives through them.

use std::sync::Arc;

use rayon::prelude::*;

use super::site_map::SiteMap;
use crate::backend::vectorised;
use crate::error::Result;
use crate::linalg::Matrix;
use crate::runtime::memory;
use crate::runtime::random::Random;
use crate::structure::atoms::{Structure, Structures};
use crate::structure::descriptors::Workspace;
use crate::structure::graph::{Graph, Surroundings};
use crate::structure::neighbours::{Bins, Neighbour};
use crate::structure::vector::{self, Vector};

/// The atoms that one thread describes together where no derivatives are needed.
const ATOMS_TOGETHER: usize = 32;

/// A structure, whose neighbours our own search finds.
pub struct Searched<'a> {
    structure: &'a Structure,
    bins: Arc<Bins>,
    elements: &'a [String],
}

impl<'a> Searched<'a> {
    pub fn new(structure: &'a Structure, elements: &'a [String], cutoff: f64) -> Self {
        Self { structure, bins: structure.bins(cutoff), elements }
    }
}

impl Surroundings for Searched<'_> {
    fn search(&self, atom: usize, found: &mut Vec<Neighbour>) {
        self.bins.search(atom, found);
    }

    fn element(&self, atom: usize) -> usize {
        self.elements.iter().take_while(|own| **own != self.structure.species[atom]).count()
    }
}

/// An atom, with what its site is to be differentiated by. Each moved atom makes a *block* of three derivatives, and so does each
/// row of a strain.
pub struct Moved {
    pub centre: usize,
    /// In rising order.
    pub atoms: Vec<usize>,
    pub with_strain: bool,
}

impl Moved {
    pub fn blocks(&self) -> usize {
        self.atoms.len() + if self.with_strain { 3 } else { 0 }
    }
}

/// Describes one batch of atoms after another, in memory that it keeps between them. The structures must have been checked.
///
/// A batch starts with [`Self::clear`], grows with [`Self::add`], and is complete after [`Self::describe`].
pub struct Describer<'a> {
    pub site_map: &'a SiteMap,
    workspaces: Vec<Box<dyn Workspace + 'a>>,
    graph: Graph,
    /// One site after another.
    sites: Vec<f64>,
    /// The derivatives by the vector of one edge.
    slopes: Vec<f64>,
}

impl<'a> Describer<'a> {
    pub fn new(site_map: &'a SiteMap, with_slopes: bool) -> Self {
        let workspaces = site_map.descriptors.iter().map(|own| own.workspace(with_slopes)).collect();
        let slopes = vec![0.0; 3 * site_map.width()];
        Self { site_map, workspaces, graph: Graph::default(), sites: Vec::new(), slopes }
    }

    pub fn graph(&self) -> &Graph {
        &self.graph
    }

    pub fn sites(&self) -> &[f64] {
        &self.sites
    }

    pub fn clear(&mut self) {
        self.graph.clear();
        self.sites.clear();
    }

    /// Adds some atoms of a structure to the batch.
    pub fn add(&mut self, structure: &Arc<Structure>, atoms: &[usize]) {
        let (site_map, first) = (self.site_map, self.sites.len());
        let searched = Searched::new(structure, &site_map.elements, site_map.cutoff());
        self.add_surrounded(&searched, structure.charge, atoms);
        if site_map.has_arms {
            for (site, &atom) in self.sites[first..].chunks_mut(site_map.width()).zip(atoms) {
                site[site_map.arm()].copy_from_slice(&vector::moved(
                    structure.positions[atom],
                    -1.0,
                    structure.centroid(),
                ));
            }
        }
    }

    /// The same for atoms whose neighbours are known in any other way. They get no arms.
    pub fn add_surrounded(&mut self, surroundings: &dyn Surroundings, charge: f64, atoms: &[usize]) {
        self.graph.add(surroundings, atoms, self.site_map.hops());
        for &atom in atoms {
            let first = self.sites.len();
            self.sites.resize(first + self.site_map.width(), 0.0);
            self.sites[first + SiteMap::ELEMENT] = surroundings.element(atom) as f64;
            self.sites[first + SiteMap::CHARGE] = charge;
        }
    }

    /// The sites of the batch, one after another.
    pub fn describe(&mut self) -> &[f64] {
        for (k, workspace) in self.workspaces.iter_mut().enumerate() {
            let sites = self.sites.chunks_mut(self.site_map.width());
            workspace
                .describe(&self.graph, &mut Vec::from_iter(sites.map(|site| &mut site[self.site_map.places_of(k)])));
        }
        &self.sites
    }

    /// The site of one atom, as a batch of its own.
    pub fn describe_one(&mut self, structure: &Arc<Structure>, centre: usize) -> &[f64] {
        self.clear();
        self.add(structure, &[centre]);
        self.describe()
    }

    /// How the invariants in each site change as some edges, in rising order, each move by a vector.
    pub fn push_forward(&mut self, moves: &[(usize, Vector)]) -> Vec<f64> {
        let mut changes = vec![0.0; self.sites.len()];
        for (k, workspace) in self.workspaces.iter_mut().enumerate() {
            let own = changes.chunks_mut(self.site_map.width()).map(|site| &mut site[self.site_map.places_of(k)]);
            workspace.push_forward(&self.graph, moves, &mut Vec::from_iter(own));
        }
        changes
    }

    /// The gradient of a function by each edge, from that by the invariants in each site.
    pub fn pull_back(&mut self, slopes: &[f64]) -> Vec<Vector> {
        let mut by_edges = vec![[0.0; 3]; self.graph.edges.len()];
        for (k, workspace) in self.workspaces.iter_mut().enumerate() {
            let own = slopes.chunks(self.site_map.width()).map(|site| &site[self.site_map.places_of(k)]);
            workspace.pull_back(&self.graph, &Vec::from_iter(own), &mut by_edges);
        }
        by_edges
    }

    /// The derivatives of the only site by the vector of one edge, with a row for each direction.
    fn by_edge(&mut self, edge: usize) -> &[f64] {
        let (site_map, width) = (self.site_map, self.site_map.width());
        self.slopes.fill(0.0);
        let (x, rest) = self.slopes.split_at_mut(width);
        let (y, z) = rest.split_at_mut(width);
        for (k, workspace) in self.workspaces.iter_mut().enumerate() {
            let rows = [&mut *x, y, z].map(|row| &mut row[site_map.places_of(k)]);
            workspace.add_slopes(&self.graph, edge, rows);
        }
        &self.slopes
    }

    /// Appends the blocks of the only site's derivatives to `slopes`. It leaves those of the arm at zero.
    pub fn append_jacobian(&mut self, moved: &Moved, slopes: &mut Vec<f64>) {
        let (&Moved { ref atoms, with_strain, .. }, width, first) = (moved, self.site_map.width(), slopes.len());
        if moved.blocks() == 0 {
            return;
        }
        let add = |slopes: &mut [f64], factor: f64, more: &[f64]| {
            vectorised(
                #[inline(always)]
                || slopes.iter_mut().zip(more).for_each(|(slope, more)| *slope += factor * more),
            );
        };
        slopes.resize(first + 3 * width * moved.blocks(), 0.0);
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
                        add(&mut slopes[first + 3 * width * place..], factor, own);
                    }
                }
            }
        }
    }
}

/// The sites of some atoms, each given by its structure and its index, with a row for each.
pub fn sites(site_map: &SiteMap, atoms: &[(&Arc<Structure>, usize)]) -> Matrix {
    let mut sites = Matrix::zeros(site_map.width(), atoms.len());
    let tasks =
        sites.data_mut().par_chunks_mut(ATOMS_TOGETHER * site_map.width()).zip(atoms.par_chunks(ATOMS_TOGETHER));
    tasks.for_each_init(
        || Describer::new(site_map, false),
        |describer, (sites, atoms)| {
            describer.clear();
            for own in atoms.chunk_by(|a, b| Arc::ptr_eq(a.0, b.0)) {
                describer.add(own[0].0, &Vec::from_iter(own.iter().map(|&(_, atom)| atom)));
            }
            sites.copy_from_slice(describer.describe());
        },
    );
    sites.transpose()
}

/// The sites of about `count` random atoms, element by element. An element's share grows with the root of its atoms, so that
/// a rare one is not crowded out.
pub fn sample_sites(site_map: &SiteMap, structures: &Structures, count: usize, seed: u64) -> Result<Matrix> {
    let mut elements = site_map.atoms_by_element(structures);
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
    memory::require(4.0 * (atoms.len() * site_map.width()) as f64, "choosing among the environments", "choose fewer")?;
    Ok(sites(site_map, &atoms))
}
