//! The neighbour graph around one atom, which is all that a descriptor sees of a structure.

use std::ops::Range;

use super::neighbours::{Bins, Neighbour};

/// An edge leads from a centre to an atom, or to one of its periodic images. All images of an atom have the same edges.
#[derive(Default)]
pub struct Graph {
    /// The atoms whose edges are listed. The first is the one that is described, and the others follow hop by hop.
    pub centres: Vec<usize>,
    /// Where the edges of each centre end.
    ends: Vec<usize>,
    pub edges: Vec<Neighbour>,
    /// For each edge, the index of the element at its end.
    pub elements: Vec<usize>,
}

impl Graph {
    /// Becomes the graph within `hops` edges of `centre`, and keeps its memory.
    pub fn rebuild(&mut self, bins: &Bins, centre: usize, hops: usize, element_of: impl Fn(usize) -> usize) {
        bins.search(centre, &mut self.edges);
        self.centres.splice(.., [centre]);
        self.ends.splice(.., [self.edges.len()]);
        let (mut followed, mut found) = (0, Vec::new());
        for _ in 1..hops {
            for edge in std::mem::replace(&mut followed, self.edges.len())..followed {
                let atom = self.edges[edge].atom;
                if !self.centres.contains(&atom) {
                    bins.search(atom, &mut found);
                    self.edges.append(&mut found);
                    self.centres.push(atom);
                    self.ends.push(self.edges.len());
                }
            }
        }
        self.elements.splice(.., self.edges.iter().map(|edge| element_of(edge.atom)));
    }

    /// The edges of the centre at this place in `centres`.
    pub fn edges_of(&self, place: usize) -> Range<usize> {
        place.checked_sub(1).map_or(0, |before| self.ends[before])..self.ends[place]
    }
}
