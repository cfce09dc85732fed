//! What a descriptor of atomic environments must offer.

use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use crate::backend::Circuit;
use crate::error::Result;
use crate::expr::Function;
use crate::linalg::Matrix;
use crate::structure::graph::Graph;
use crate::structure::vector::Vector;

/// How an atom's share of a property turns with the structure.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Rank {
    Scalar,
    Vector,
    /// It turns like a vector, and a mirror changes its sign besides.
    Pseudovector,
    /// A symmetric tensor without a trace.
    Traceless,
}

impl Rank {
    /// Model files give a rank by its place here.
    pub const ALL: [Self; 4] = [Self::Scalar, Self::Vector, Self::Pseudovector, Self::Traceless];

    pub fn degree(self) -> usize {
        match self {
            Self::Scalar => 0,
            Self::Vector | Self::Pseudovector => 1,
            Self::Traceless => 2,
        }
    }

    /// The number of its components.
    pub fn size(self) -> usize {
        2 * self.degree() + 1
    }

    pub fn name(self) -> &'static str {
        ["scalar", "vector", "pseudovector", "traceless"][self as usize]
    }
}

/// A function from the neighbour graph around an atom to a fixed count of numbers: first the invariants, which no rotation or
/// mirror changes, and then a basis for each rank that it was built for. It must go smoothly to its value without an edge as
/// that edge's length goes to the cutoff.
pub trait Descriptor: Send + Sync {
    /// The longest edge that it sees.
    fn cutoff(&self) -> f64;

    /// How many edges away from the atom it looks. With 1 it sees the atom's own neighbours.
    fn hops(&self) -> usize;

    /// How many numbers it gives.
    fn width(&self) -> usize;

    /// How many of them are invariants.
    fn invariants(&self) -> usize;

    /// The places of each row of the basis of this rank. There is none for a scalar.
    fn basis_rows(&self, rank: Rank) -> Vec<Range<usize>>;

    /// The memory with which one thread describes one graph after another.
    fn workspace(&self, with_slopes: bool) -> Box<dyn Workspace + '_>;

    /// The same function as the GPU runs it.
    fn circuit(&self) -> Circuit;

    /// All that makes it, as a model file keeps it. Descriptors that store the same are the same.
    fn stored(&self) -> Stored;
}

/// Each function adds to its last argument. All but the first are about the graph that was last described, and need a workspace
/// with slopes. `push_forward` and `pull_back` serve scalar fields, so they leave out the bases.
pub trait Workspace {
    /// The numbers of each described centre. The graph may have longer edges and more hops than were asked for.
    fn describe(&mut self, graph: &Graph, sites: &mut [&mut [f64]]);

    /// J v: how the invariants of each described centre change as some edges, in rising order, each move by a vector.
    fn push_forward(&mut self, graph: &Graph, moves: &[(usize, Vector)], changes: &mut [&mut [f64]]);

    /// Jᵀ w: the gradient of a function by the vector of each edge, from that by the invariants of each described centre.
    fn pull_back(&mut self, graph: &Graph, slopes: &[&[f64]], by_edges: &mut [Vector]);

    /// For a graph that describes one centre, the derivatives of all its numbers by one edge, with a row for each direction.
    fn add_slopes(&mut self, graph: &Graph, edge: usize, rows: [&mut [f64]; 3]);
}

#[derive(PartialEq)]
pub struct Stored {
    pub name: String,
    pub numbers: Vec<Matrix>,
    pub functions: Vec<Function>,
}

type Build = dyn Fn(&[String], &[Rank]) -> Result<Arc<dyn Descriptor>> + Send + Sync;

/// A descriptor as the user chooses it, before the elements and the ranks are known.
#[derive(Clone)]
pub struct Environments {
    description: String,
    pub cutoff: f64,
    build: Arc<Build>,
}

impl Environments {
    pub fn new<D: Descriptor + 'static>(
        description: String,
        cutoff: f64,
        build: impl Fn(&[String], &[Rank]) -> Result<D> + Send + Sync + 'static,
    ) -> Self {
        Self { description, cutoff, build: Arc::new(move |elements, ranks| Ok(Arc::new(build(elements, ranks)?))) }
    }

    /// The descriptor for atoms of these elements, with a basis for each of the `ranks`.
    pub fn descriptor(&self, elements: &[String], ranks: &[Rank]) -> Result<Arc<dyn Descriptor>> {
        (self.build)(elements, ranks)
    }
}

impl fmt::Display for Environments {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.description)
    }
}
