//! The neighbour graph around some atoms, which is all that a descriptor sees of their structures.

use std::ops::Range;

use super::neighbours::Neighbour;
use crate::expr::Map;

/// The atoms of one structure, as our own search or a host program knows them.
pub trait Surroundings {
    /// Replaces the contents of `found` by the neighbours of an atom within the cutoff.
    fn search(&self, atom: usize, found: &mut Vec<Neighbour>);

    /// The index of an atom's element.
    fn element(&self, atom: usize) -> usize;
}

/// An edge leads from a centre to an atom, or to one of its periodic images. All images of an atom have the same edges.
#[derive(Default)]
pub struct Graph {
    /// The atoms whose edges are listed, each by its index in its own structure.
    pub centres: Vec<usize>,
    /// The places of the centres that are described. The others only pass on what they see.
    pub described: Vec<usize>,
    /// Where the edges of each centre end.
    ends: Vec<usize>,
    pub edges: Vec<Neighbour>,
    /// For each edge, the index of the element at its end.
    pub elements: Vec<usize>,
    /// For each edge, the place of its end among the centres. An edge of the last hop has none.
    pub targets: Vec<Option<usize>>,
    found: Vec<Neighbour>,
}

impl Graph {
    /// Empties it, and keeps its memory.
    pub fn clear(&mut self) {
        self.centres.clear();
        self.described.clear();
        self.ends.clear();
        self.edges.clear();
        self.elements.clear();
        self.targets.clear();
    }

    /// Adds some atoms of one structure, with all that lies within `hops` edges of them.
    pub fn add(&mut self, surroundings: &dyn Surroundings, atoms: &[usize], hops: usize) {
        let (first, mut followed) = (self.centres.len(), self.edges.len());
        self.described.extend(first..first + atoms.len());
        atoms.iter().for_each(|&atom| _ = self.add_centre(surroundings, atom));
        if hops == 1 {
            return;
        }
        let mut places: Map<usize, usize> = atoms.iter().copied().zip(first..).collect();
        for _ in 1..hops {
            for edge in std::mem::replace(&mut followed, self.edges.len())..followed {
                let atom = self.edges[edge].atom;
                let place = *places.entry(atom).or_insert_with(|| self.add_centre(surroundings, atom));
                self.targets[edge] = Some(place);
            }
        }
    }

    fn add_centre(&mut self, surroundings: &dyn Surroundings, atom: usize) -> usize {
        surroundings.search(atom, &mut self.found);
        self.elements.extend(self.found.iter().map(|edge| surroundings.element(edge.atom)));
        self.edges.append(&mut self.found);
        self.targets.resize(self.edges.len(), None);
        self.ends.push(self.edges.len());
        self.centres.push(atom);
        self.centres.len() - 1
    }

    /// The edges of the centre at this place in `centres`.
    pub fn edges_of(&self, place: usize) -> Range<usize> {
        self.edges_of_all(place..place + 1)
    }

    /// The edges of some centres that follow each other.
    pub fn edges_of_all(&self, places: Range<usize>) -> Range<usize> {
        let start_of = |place: usize| place.checked_sub(1).map_or(0, |before| self.ends[before]);
        start_of(places.start)..start_of(places.end)
    }

    /// The place of the centre that an edge starts at.
    pub fn start_of(&self, edge: usize) -> usize {
        self.ends.partition_point(|&end| end <= edge)
    }
}
