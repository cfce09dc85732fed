//! One term of the normal form: Σ A(x) C(x, x') B(x')ᵀ over the elements of its group sums.

use std::collections::BTreeMap;

use crate::backend::Elements;
use crate::expr::{Algebra, Array, Binary, Graph, Id, Side};
use crate::linalg::{Matrix, mul_add_serial};

/// The matrix A or B.
#[derive(Clone, PartialEq)]
pub struct Basis {
    pub matrix: Array<Id>,
    pub orthogonal: bool,
}

/// The matrix C.
#[derive(Clone)]
pub enum Core {
    /// A multiple of the identity, of whatever size is needed.
    Identity(Id),
    Diagonal(Vec<Id>),
    Full(Array<Id>),
}

/// What belongs to one of the two points.
#[derive(Clone, PartialEq)]
pub struct Half {
    /// `None` stands for the identity.
    pub basis: Option<Basis>,
    pub elements: Elements,
}

#[derive(Clone)]
pub struct Term {
    pub left: Half,
    pub core: Core,
    pub right: Half,
    /// The term of the user's outermost sum that it belongs to.
    pub position: usize,
}

impl Basis {
    pub fn is_constant(&self, graph: &Graph) -> bool {
        self.matrix.values.iter().all(|&id| graph.as_constant(id).is_some())
    }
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
        for entry in self.entries_mut() {
            *entry = graph.mul(*entry, factor);
        }
    }

    /// Entry (i, j), or `None` where the structure has a zero.
    pub fn at(&self, i: usize, j: usize) -> Option<Id> {
        match self {
            Self::Identity(value) => (i == j).then_some(*value),
            Self::Diagonal(values) => (i == j).then(|| values[i]),
            Self::Full(matrix) => Some(matrix.at(i, j)),
        }
    }
}

impl Half {
    pub fn without_basis(elements: Elements) -> Self {
        Self { basis: None, elements }
    }

    /// Multiplies the basis by `outer` from the left.
    pub fn multiply(&mut self, graph: &mut Graph, outer: &Basis) {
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
        let half = Half::without_basis(Elements::none());
        Self { left: half.clone(), core, right: half, position: 0 }
    }

    /// The multiple of the identity that the term is, if it is one.
    pub fn as_scalar(&self) -> Option<Id> {
        match (&self.left.basis, &self.core, &self.right.basis) {
            (None, &Core::Identity(value), None) => Some(value),
            _ => None,
        }
    }

    pub fn has_same_elements(&self, other: &Self) -> bool {
        self.left.elements == other.left.elements && self.right.elements == other.right.elements
    }

    /// Substitutes expressions for the coordinates of one point.
    pub fn move_point(&mut self, graph: &mut Graph, side: Side, point: &[Id]) {
        let half = if side == Side::Left { &mut self.left } else { &mut self.right };
        if let Some(basis) = &mut half.basis
            && !basis.is_constant(graph)
        {
            basis.matrix.values = graph.move_point(&basis.matrix.values, side, point);
        }
        let entries = self.core.entries_mut();
        let moved = graph.move_point(entries, side, point);
        entries.copy_from_slice(&moved);
    }

    /// A term with the same group sums and position, with this core and no bases.
    pub fn with_core(&self, core: Core) -> Self {
        let [left, right] = [&self.left, &self.right].map(|half| Half::without_basis(half.elements.clone()));
        Self { left, core, right, position: self.position }
    }

    pub fn without_bases(&self) -> Self {
        self.with_core(self.core.clone())
    }

    /// A C Bᵀ, multiplied out. A multiple of the identity without bases gets `outputs` rows.
    pub fn block(&self, graph: &mut Graph, outputs: usize) -> Array<Id> {
        let Some(b) = &self.right.basis else { return self.basis_times_core(graph, outputs) };
        match (&self.left.basis, &self.core) {
            // The inner products of the bases stay single nodes, which the back ends compute in blocks.
            (Some(a), &Core::Identity(value)) => {
                let product = graph.matmul(&a.matrix, &b.matrix.transpose());
                Array { shape: product.shape, values: graph.each(Binary::Mul, &product.values, value) }
            }
            (Some(a), Core::Diagonal(entries)) if a.is_constant(graph) && b.is_constant(graph) => {
                between_constants(graph, &a.matrix, entries, &b.matrix)
            }
            _ => {
                let left = self.basis_times_core(graph, b.matrix.cols());
                graph.matmul(&left, &b.matrix.transpose())
            }
        }
    }

    /// A C, where a multiple of the identity without a basis gets `size` rows.
    fn basis_times_core(&self, graph: &mut Graph, size: usize) -> Array<Id> {
        let zero = graph.constant(0.0);
        let entry = |i: usize, j: usize| self.core.at(i, j).unwrap_or(zero);
        match (&self.left.basis, &self.core) {
            (None, Core::Identity(_)) => Array::from_fn(size, size, entry),
            (None, Core::Diagonal(values)) => Array::from_fn(values.len(), values.len(), entry),
            (None, Core::Full(core)) => core.clone(),
            (Some(a), Core::Full(core)) => graph.matmul(&a.matrix, core),
            (Some(Basis { matrix: a, .. }), _) => {
                Array::from_fn(a.rows(), a.cols(), |i, j| graph.mul(a.at(i, j), entry(j, j)))
            }
        }
    }
}

/// A diag(entries) Bᵀ for constant A and B. The entries are mostly multiples of a few expressions, and
/// the matrix that goes with each of those is a product of numbers. That takes p² nodes in place of p³.
fn between_constants(graph: &mut Graph, a: &Array<Id>, entries: &[Id], b: &Array<Id>) -> Array<Id> {
    let mut weights: BTreeMap<Id, Vec<f64>> = BTreeMap::new();
    for (k, &entry) in entries.iter().enumerate() {
        for (weight, expression) in graph.linear_combination(entry) {
            weights.entry(expression).or_insert_with(|| vec![0.0; entries.len()])[k] += weight;
        }
    }
    let [left, right] = [a, b].map(|basis| basis.map(|id| graph.as_constant(id).unwrap_or(f64::NAN)).to_matrix());
    let mut block = vec![graph.constant(0.0); a.rows() * b.rows()];
    for (expression, weights) in weights {
        let (mut weighted, mut product) = (left.clone(), Matrix::zeros(a.rows(), b.rows()));
        weighted.scale_cols(&weights);
        mul_add_serial(product.view_mut(), 1.0, weighted.view(), right.t());
        if a == b {
            product.mirror_lower();
        }
        for (sum, factor) in block.iter_mut().zip(product.to_row_major()) {
            let term = graph.scale(expression, factor);
            *sum = graph.add(*sum, term);
        }
    }
    Array::matrix(a.rows(), b.rows(), block)
}
