//! One term of the normal form: Σ A(x) C(x, x') B(x')ᵀ over the elements of its group sums.

use crate::backend::Elements;
use crate::expr::{Algebra, Array, Binary, Graph, Id};

#[derive(Clone, PartialEq)]
pub(super) struct Basis {
    pub matrix: Array<Id>,
    pub orthogonal: bool,
}

#[derive(Clone)]
pub(super) enum Core {
    /// A multiple of the identity, of whatever size is needed.
    Identity(Id),
    Diagonal(Vec<Id>),
    Full(Array<Id>),
}

/// What belongs to one of the two points.
#[derive(Clone, PartialEq)]
pub(super) struct Half {
    /// The identity if there is none.
    pub basis: Option<Basis>,
    pub elements: Elements,
}

#[derive(Clone)]
pub(super) struct Term {
    pub left: Half,
    pub core: Core,
    pub right: Half,
}

impl Core {
    pub fn entries_mut(&mut self) -> &mut [Id] {
        match self {
            Self::Identity(value) => std::slice::from_mut(value),
            Self::Diagonal(values) => values,
            Self::Full(matrix) => &mut matrix.values,
        }
    }

    pub fn scale(&mut self, graph: &mut Graph, factor: Id) {
        self.entries_mut().iter_mut().for_each(|entry| *entry = graph.mul(*entry, factor));
    }

    /// Entry (i, j), or `None` where the structure has a zero.
    pub fn at(&self, i: usize, j: usize) -> Option<Id> {
        match self {
            Self::Identity(value) => (i == j).then_some(*value),
            Self::Diagonal(values) => (i == j).then(|| values[i]),
            Self::Full(matrix) => Some(matrix.at(i, j)),
        }
    }

    /// Its rows and columns, if they are settled.
    fn shape(&self) -> Option<(usize, usize)> {
        match self {
            Self::Identity(_) => None,
            Self::Diagonal(values) => Some((values.len(), values.len())),
            Self::Full(matrix) => Some((matrix.rows(), matrix.cols())),
        }
    }
}

impl Half {
    fn plain() -> Self {
        Self { basis: None, elements: Elements::none() }
    }

    /// Multiplies the basis by `outer` from the left.
    pub fn lift(&mut self, graph: &mut Graph, outer: &Basis) {
        self.basis = Some(match &self.basis {
            Some(inner) => Basis {
                matrix: graph.matmul(&outer.matrix, &inner.matrix),
                orthogonal: outer.orthogonal && inner.orthogonal,
            },
            None => outer.clone(),
        });
    }
}

impl Term {
    pub fn new(core: Core) -> Self {
        Self { left: Half::plain(), core, right: Half::plain() }
    }

    /// The multiple of the identity that the term is, if it is one.
    pub fn as_scalar(&self) -> Option<Id> {
        match (&self.left.basis, &self.core, &self.right.basis) {
            (None, &Core::Identity(value), None) => Some(value),
            _ => None,
        }
    }

    /// Rewrites all its expressions at once.
    pub fn rewrite(&mut self, rewrite: &mut impl FnMut(&[Id]) -> Vec<Id>) {
        let bases = [&mut self.left.basis, &mut self.right.basis].into_iter().flatten();
        for entries in bases.map(|basis| &mut basis.matrix.values[..]).chain([self.core.entries_mut()]) {
            let new = rewrite(entries);
            entries.copy_from_slice(&new);
        }
    }

    /// The term without its bases.
    pub fn in_frame(&self) -> Self {
        let bare = |half: &Half| Half { basis: None, elements: half.elements.clone() };
        Self { left: bare(&self.left), core: self.core.clone(), right: bare(&self.right) }
    }

    /// A C Bᵀ, multiplied out, for a kernel with `outputs` outputs.
    pub fn block(&self, graph: &mut Graph, outputs: usize) -> Array<Id> {
        let known = [&self.left.basis, &self.right.basis].into_iter().flatten().map(|basis| basis.matrix.cols()).next();
        let (rows, cols) = self.core.shape().unwrap_or((known.unwrap_or(outputs), known.unwrap_or(outputs)));
        let [a, b] = [(&self.left, rows), (&self.right, cols)]
            .map(|(half, size)| half.basis.as_ref().map_or_else(|| graph.identity(size), |basis| basis.matrix.clone()));
        match &self.core {
            // The inner products of the bases stay single nodes, which the back ends block.
            &Core::Identity(value) => {
                let product = graph.matmul(&a, &b.transpose());
                Array { shape: product.shape, values: graph.each(Binary::Mul, &product.values, value) }
            }
            core => {
                let zero = graph.constant(0.0);
                let left = graph.matmul(&a, &Array::from_fn(rows, cols, |i, j| core.at(i, j).unwrap_or(zero)));
                graph.matmul(&left, &b.transpose())
            }
        }
    }
}
