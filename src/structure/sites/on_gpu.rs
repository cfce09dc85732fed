//! Describes a batch of atoms on the GPU, by the circuits of its descriptors.
//!
//! A Jacobian is a few pushes forward. Atoms that no site sees together get one *colour*, and move in the same push (Curtis,
//! Powell and Reid, On the Estimation of Sparse Jacobian Matrices, 1974).

use std::collections::BTreeMap;

use super::describer::{Describer, Moved};
use super::site_map::SiteMap;
use crate::backend::{Edges, Pass};
use crate::error::Result;
use crate::linalg::{Buffer, Mapping, Matrix, Place, RowMap, Slice, View, add_mapped, pieces};
use crate::structure::graph::Graph;
use crate::structure::vector::Vector;

/// The most doubles that the pushes of a Jacobian take at a time.
const REALS_OF_PUSHES: usize = 1 << 26;

/// What one push moves, along each of the three axes in turn.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Push {
    Colour(usize),
    /// One row of a strain.
    Strain(usize),
}

/// The pushes that give the derivatives of a batch.
#[derive(Default)]
pub(super) struct Colours {
    /// For each push, the edges that it moves and by how much.
    moves: BTreeMap<Push, Vec<(usize, f64)>>,
    /// For each block of the Jacobians, its push and the place of its site among the centres.
    blocks: Vec<(Push, usize)>,
    /// The centres and the described atoms that it has seen.
    seen: (usize, usize),
}

/// A colour for each moved atom of one structure, such that those of each site differ.
fn colour(sites: &[Moved]) -> BTreeMap<usize, usize> {
    let mut seen_by = BTreeMap::<usize, Vec<usize>>::new();
    for (site, moved) in sites.iter().enumerate() {
        moved.atoms.iter().for_each(|&atom| seen_by.entry(atom).or_default().push(site));
    }
    // For each colour, whether each site has it.
    let (mut taken, mut colours) = (Vec::<Vec<bool>>::new(), BTreeMap::new());
    for (atom, own) in seen_by {
        let colour = taken.iter().take_while(|has| own.iter().any(|&site| has[site])).count();
        taken.resize(taken.len().max(colour + 1), vec![false; sites.len()]);
        own.iter().for_each(|&site| taken[colour][site] = true);
        colours.insert(atom, colour);
    }
    colours
}

impl Colours {
    /// Takes the atoms of the structure that was last added to the graph.
    pub fn add(&mut self, graph: &Graph, sites: &[Moved]) {
        let (colours, with_strain) = (colour(sites), sites.iter().any(|moved| moved.with_strain));
        for centre in self.seen.0..graph.centres.len() {
            for edge in graph.edges_of(centre) {
                let ends = [(graph.edges[edge].atom, 1.0), (graph.centres[centre], -1.0)];
                let of_atoms =
                    ends.into_iter().filter_map(|(atom, sign)| Some((Push::Colour(*colours.get(&atom)?), sign)));
                let of_strain =
                    (0..3).filter(|_| with_strain).map(|row| (Push::Strain(row), graph.edges[edge].vector[row]));
                for (push, step) in of_atoms.chain(of_strain) {
                    self.moves.entry(push).or_default().push((edge, step));
                }
            }
        }
        for (moved, &centre) in sites.iter().zip(&graph.described[self.seen.1..]) {
            self.blocks.extend(moved.atoms.iter().map(|atom| (Push::Colour(colours[atom]), centre)));
            self.blocks.extend((0..3).filter(|_| moved.with_strain).map(|row| (Push::Strain(row), centre)));
        }
        self.seen = (graph.centres.len(), graph.described.len());
    }
}

/// The pass of each descriptor over the graph of a batch.
pub(super) struct Passes<'a> {
    site_map: &'a SiteMap,
    passes: Vec<Pass<'a>>,
    /// A column for each described atom.
    pub sites: Buffer,
}

impl<'a> Passes<'a> {
    pub fn new(place: &Place, describer: &Describer<'a>) -> Result<Self> {
        let (site_map, graph) = (describer.site_map, describer.graph());
        let entry =
            |edge: usize, k: usize| graph.edges[edge].vector.get(k).map_or(graph.elements[edge] as f64, |own| *own);
        let starts = (0..graph.centres.len()).flat_map(|centre| graph.edges_of(centre).map(move |_| Some(centre)));
        let edges = Edges {
            vectors: Matrix::from_fn(graph.edges.len(), 4, entry),
            centres: graph.centres.len(),
            links: [starts.collect(), graph.targets.clone()],
        };
        let passes =
            site_map.circuits().iter().map(|circuit| Pass::new(circuit, &edges)).collect::<Result<Vec<_>>>()?;

        let known = View::from_column_major_slice(describer.sites(), site_map.width(), graph.described.len());
        let mut sites = Buffer::zeros(place, known.nrows(), known.ncols())?;
        for places in [0..site_map.start_of(0), site_map.arm()] {
            add_mapped(sites.view_mut().get_mut(places.clone(), ..), Mapping::COPY, known.get(places, ..))?;
        }
        let described = Mapping { cols: Some(&RowMap::picking(&graph.described)), ..Mapping::COPY };
        for (k, pass) in passes.iter().enumerate() {
            add_mapped(sites.view_mut().get_mut(site_map.places_of(k), ..), described, pass.result().transpose())?;
        }
        Ok(Self { site_map, passes, sites })
    }

    /// Pushes so many copies of the edges' moves forward. `picks` takes some of the centres of all copies to the columns of `changes`.
    fn push(&self, (moves, copies): (Slice, usize), picks: &RowMap, changes: &mut Buffer) -> Result<()> {
        for (k, pass) in self.passes.iter().enumerate() {
            let (own, all) =
                (changes.view_mut().get_mut(self.site_map.places_of(k), ..), pass.push_forward(moves, copies)?);
            add_mapped(own, Mapping { cols: Some(picks), ..Mapping::COPY }, all.t())?;
        }
        Ok(())
    }

    pub fn push_forward(&self, graph: &Graph, moves: &[(usize, Vector)]) -> Result<Buffer> {
        let mut of_edges = Matrix::zeros(graph.edges.len(), 3);
        for &(edge, step) in moves {
            (0..3).for_each(|axis| of_edges[(edge, axis)] = step[axis]);
        }
        let mut changes = Buffer::zeros(&self.sites.place(), self.sites.rows(), self.sites.cols())?;
        self.push((of_edges.view().into(), 1), &RowMap::picking(&graph.described), &mut changes).map(|()| changes)
    }

    pub fn pull_back(&self, graph: &Graph, slopes: Slice) -> Result<Vec<Vector>> {
        let mut by_edges = Buffer::zeros(&self.sites.place(), graph.edges.len(), 3)?;
        let to_centres = Mapping { rows: Some(&RowMap::picking(&graph.described).transposed()), ..Mapping::ADD };
        for (k, pass) in self.passes.iter().enumerate() {
            let places = self.site_map.places_of(k);
            let shape = (graph.centres.len(), places.len());
            let own = Buffer::mapped(slopes.get(places, ..).transpose(), to_centres, shape)?;
            by_edges.add_scaled(1.0, &pass.pull_back(own.view())?)?;
        }
        let by_edges = by_edges.into_matrix()?;
        Ok((0..by_edges.rows()).map(|edge| std::array::from_fn(|axis| by_edges[(edge, axis)])).collect())
    }

    /// Three columns for each block, one for each axis.
    pub fn jacobians(&self, graph: &Graph, colours: &Colours) -> Result<Buffer> {
        let (place, (edges, centres)) = (self.sites.place(), (graph.edges.len(), graph.centres.len()));
        let mut slopes = Buffer::zeros(&place, self.sites.rows(), 3 * colours.blocks.len())?;
        let (pushes, axes) = (Vec::from_iter(colours.moves.keys()), Buffer::at(&place, Matrix::identity(3))?);
        let reals = 3 * self.passes.iter().map(Pass::reals).sum::<usize>();
        for some in pieces(pushes.len(), (REALS_OF_PUSHES / reals).max(1)) {
            let (pushes, mut moves, mut picks) = (&pushes[some], Vec::new(), Vec::new());
            for (copy, push) in pushes.iter().flat_map(|push| [push; 3]).enumerate() {
                moves.extend(colours.moves[push].iter().map(|&(edge, step)| (copy * edges + edge, copy % 3, step)));
            }
            for (block, (push, centre)) in colours.blocks.iter().enumerate() {
                if let Ok(k) = pushes.binary_search(&push) {
                    picks.extend((0..3).map(|axis| (3 * block + axis, (3 * k + axis) * centres + centre, 1.0)));
                }
            }
            let (copies, to_edges) = (3 * pushes.len(), Mapping { rows: Some(&RowMap::new(moves)), ..Mapping::ADD });
            let moves = Buffer::mapped(axes.view(), to_edges, (copies * edges, 3))?;
            self.push((moves.view(), copies), &RowMap::new(picks), &mut slopes)?;
        }
        Ok(slopes)
    }
}
