//! How an element of a group moves a point.

use std::sync::Arc;

use crate::error::{Result, ensure};
use crate::expr::{Algebra, Array, Binary, Reals, Unary};
use crate::linalg::Matrix;
use crate::text;

/// What some consecutive coordinates are.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Scalar,
    Vector,
    /// A vector that translations leave alone, such as a velocity.
    Direction,
    Pseudovector,
    Tensor,
}

impl Kind {
    pub const NAMED: [(&str, Self); 5] = [
        ("scalar", Self::Scalar),
        ("vector", Self::Vector),
        ("direction", Self::Direction),
        ("pseudovector", Self::Pseudovector),
        ("tensor", Self::Tensor),
    ];

    pub fn name(self) -> &'static str {
        Self::NAMED[self as usize].0
    }

    /// Its coordinates under matrices with `size` rows, where each entry of a vector is `width` numbers.
    pub fn coordinates(self, size: usize, width: usize) -> usize {
        match self {
            Self::Scalar => 1,
            Self::Tensor => size * size,
            Self::Vector | Self::Direction | Self::Pseudovector => size * width,
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Action {
    /// A point is a list of atoms, often one, and the matrix multiplies the coordinates of each.
    Space,
    /// The matrix is a permutation of the atoms.
    Atoms,
    /// The coordinates have these kinds. If the matrix is a permutation, each of its particles has `width` coordinates.
    Kinds { kinds: Arc<[Kind]>, width: Option<usize> },
    /// The matrix is block diagonal, and each block has its own action and size.
    Joint(Arc<[(Action, usize)]>),
}

/// The map x → matrix x + shift. The shift is empty in a group without translations.
#[derive(Clone)]
pub struct Motion<V> {
    pub matrix: Array<V>,
    pub shift: Vec<V>,
}

impl<V: Copy> Motion<V> {
    pub fn linear(matrix: Array<V>) -> Self {
        Self { matrix, shift: Vec::new() }
    }

    /// The motion of a matrix with `size` rows, or of a homogeneous one with one more.
    pub fn of(matrix: &Array<V>, size: usize) -> Self {
        let shift = (0..size).filter(|_| matrix.cols() > size).map(|i| matrix.at(i, size)).collect();
        Self { matrix: Array::from_fn(size, size, |i, j| matrix.at(i, j)), shift }
    }

    /// Its matrix, which is homogeneous if it has a shift.
    pub fn whole(&self, on: &mut impl Algebra<Value = V>) -> Array<V> {
        let size = self.matrix.rows();
        let rows = size + usize::from(!self.shift.is_empty());
        Array::from_fn(rows, rows, |i, j| match (i < size, j < size) {
            (true, true) => self.matrix.at(i, j),
            (true, false) => self.shift[i],
            (false, is_left) => on.constant(f64::from(!is_left)),
        })
    }

    /// The motion of each factor of a joint action.
    pub fn blocks<'a>(&self, factors: &'a [(Action, usize)]) -> Vec<(&'a Action, Self)> {
        let mut first = 0;
        let block = |(action, size): &'a (Action, usize)| {
            let matrix = Array::from_fn(*size, *size, |i, j| self.matrix.at(first + i, first + j));
            let shift = self.shift.iter().skip(first).take(*size).copied().collect();
            first += size;
            (action, Self { matrix, shift })
        };
        factors.iter().map(block).collect()
    }
}

impl Action {
    pub fn is_permutation(&self) -> bool {
        matches!(self, Self::Atoms | Self::Kinds { width: Some(_), .. })
    }

    /// The point `x` moved by `g`.
    pub fn apply<A: Algebra>(&self, on: &mut A, g: &Motion<A::Value>, x: &[A::Value]) -> Vec<A::Value> {
        let (size, other) = (g.matrix.rows(), x.len() / g.matrix.rows());
        match self {
            Self::Space => {
                let turned = on.matmul(&Array::matrix(other, size, x.to_vec()), &g.matrix.transpose()).values;
                if g.shift.is_empty() { turned } else { on.zip(Binary::Add, &turned, &g.shift.repeat(other)) }
            }
            Self::Atoms => on.matmul(&g.matrix, &Array::matrix(size, other, x.to_vec())).values,
            Self::Joint(factors) => {
                g.blocks(factors).iter().fold(x.to_vec(), |point, (action, block)| action.apply(on, block, &point))
            }
            Self::Kinds { kinds, width } => {
                let (mut moved, of_vectors) = (Vec::new(), if width.is_some() { Self::Atoms } else { Self::Space });
                for &kind in kinds.iter() {
                    let own = &x[moved.len()..][..kind.coordinates(size, width.unwrap_or(1))];
                    moved.extend(match kind {
                        Kind::Scalar => own.to_vec(),
                        Kind::Vector => of_vectors.apply(on, g, own),
                        Kind::Direction => of_vectors.apply(on, &Motion::linear(g.matrix.clone()), own),
                        Kind::Pseudovector => {
                            let matrix = with_handedness(on, &g.matrix);
                            of_vectors.apply(on, &Motion::linear(matrix), own)
                        }
                        Kind::Tensor => {
                            let half = on.matmul(&g.matrix, &Array::matrix(size, size, own.to_vec()));
                            on.matmul(&half, &g.matrix.transpose()).values
                        }
                    });
                }
                moved
            }
        }
    }

    /// The matrix by which `g` multiplies a point of dimension `dim`.
    pub fn on_points<A: Algebra>(&self, on: &mut A, g: &Array<A::Value>, dim: usize) -> Array<A::Value> {
        let (identity, g) = (on.identity(dim), Motion::linear(g.clone()));
        Array::matrix(dim, dim, (0..dim).flat_map(|k| self.apply(on, &g, identity.row(k))).collect()).transpose()
    }
}

/// The matrix that moves a pseudovector: `g` times the sign of its determinant.
pub(super) fn with_handedness<A: Algebra>(on: &mut A, g: &Array<A::Value>) -> Array<A::Value> {
    let determinant = on.determinant(g);
    let sign = on.unary(Unary::Sign, determinant);
    Array { shape: g.shape, values: on.each(Binary::Mul, &g.values, sign) }
}

/// The point `x`, whose atoms have `dim` coordinates, with its centroid moved to the origin.
pub fn centred<A: Algebra>(on: &mut A, x: &[A::Value], dim: usize) -> Vec<A::Value> {
    let axes = Array::matrix(x.len() / dim, dim, x.to_vec()).transpose();
    let centroid = (0..dim).map(|k| {
        let sum = on.sum(axes.row(k));
        on.with(Binary::Div, sum, axes.cols() as f64)
    });
    let centroid = centroid.collect::<Vec<_>>().repeat(axes.cols());
    on.zip(Binary::Sub, x, &centroid)
}

#[derive(Clone, Debug)]
pub struct Element {
    pub action: Action,
    pub matrix: Matrix,
    /// It is added after the matrix has acted, and is empty in a group without translations.
    pub shift: Vec<f64>,
}

impl Element {
    /// Atom i of the moved molecule is atom `order[i]` of the given one.
    pub fn permutation(order: &[usize]) -> Result<Self> {
        let mut sorted = order.to_vec();
        sorted.sort_unstable();
        ensure!(
            !order.is_empty() && sorted.into_iter().eq(0..order.len()),
            "[{}] is not a permutation: it must hold each index from 0 to its length less one, once",
            text::list(order)
        );
        ensure!(order.len() <= 1000, "a permutation may have 1000 atoms, and this one has {}", order.len());
        let matrix = Matrix::from_fn(order.len(), order.len(), |i, j| f64::from(order[i] == j));
        Ok(Self { action: Action::Atoms, matrix, shift: Vec::new() })
    }

    /// The inverse of [`Self::permutation`].
    pub fn order(&self) -> Vec<usize> {
        (0..self.matrix.rows()).filter_map(|i| self.matrix.row(i).iter().position(|&v| v > 0.5)).collect()
    }

    pub fn motion<A: Algebra>(&self, on: &mut A) -> Motion<A::Value> {
        Motion {
            matrix: on.constants(&self.matrix),
            shift: self.shift.iter().map(|&entry| on.constant(entry)).collect(),
        }
    }

    /// Its matrix, which is homogeneous if it has a shift.
    pub fn whole(&self) -> Matrix {
        self.motion(&mut Reals).whole(&mut Reals).to_matrix()
    }

    /// Moves each row of `x`.
    pub fn apply(&self, x: &Matrix) -> Matrix {
        let g = self.motion(&mut Reals);
        let moved: Vec<f64> = (0..x.rows()).flat_map(|i| self.action.apply(&mut Reals, &g, &x.row(i))).collect();
        Matrix::from_rows(x.rows(), x.cols(), &moved)
    }
}
