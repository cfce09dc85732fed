//! Groups of orthogonal matrices, with or without translations, and how they move points.

use std::f64::consts::TAU;
use std::sync::Arc;

use super::closure::{close, require_orthogonal};
use super::lie::LieAlgebra;
use crate::error::{Result, ensure};
use crate::expr::{Algebra, Array, Binary, Reals};
use crate::linalg::{Matrix, mul_small};
use crate::runtime::random::Random;
use crate::text;

/// The most elements that a finite group may have.
pub const LARGEST_ORDER: usize = 10_000;

/// A point is a list of atoms (often one), each with the same number of coordinates.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Action {
    /// The matrix multiplies the coordinates of every atom.
    Space,
    /// The matrix is a permutation of the atoms.
    Atoms,
}

#[derive(Clone, Debug)]
pub struct Element {
    pub action: Action,
    pub matrix: Matrix,
    /// It is added to every atom after the matrix has acted, and is empty in a group without translations.
    pub shift: Vec<f64>,
}

#[derive(Clone, Debug)]
pub struct Group {
    pub name: String,
    pub action: Action,
    /// The number of rows of its matrices.
    pub size: usize,
    pub(super) members: Members,
}

#[derive(Clone, Debug)]
pub(super) enum Members {
    /// The identity comes first.
    Finite(Arc<[Matrix]>),
    /// All rotations of the plane or of space.
    Continuous {
        mirrors: bool,
        translations: bool,
    },
    Lie(Arc<LieAlgebra>),
}

/// The point `x` moved by the matrix `g`.
pub fn act<A: Algebra>(on: &mut A, action: Action, g: &Array<A::Value>, x: &[A::Value]) -> Vec<A::Value> {
    let (size, other) = (g.rows(), x.len() / g.rows());
    match action {
        Action::Space => on.matmul(&Array::matrix(other, size, x.to_vec()), &g.transpose()).values,
        Action::Atoms => on.matmul(g, &Array::matrix(size, other, x.to_vec())).values,
    }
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

/// The counter-clockwise rotation of the plane.
pub fn rotation(angle: f64) -> Matrix {
    let (sin, cos) = angle.sin_cos();
    Matrix::from_rows(2, 2, &[cos, -sin, sin, cos])
}

/// `g` after the mirror that negates the last coordinate.
pub(super) fn mirrored(g: &Matrix) -> Matrix {
    Matrix::from_fn(g.rows(), g.cols(), |i, j| if j + 1 == g.cols() { 0.0 - g[(i, j)] } else { g[(i, j)] })
}

/// The rotation by a unit quaternion q = (w, x, y, z), from the matrix q qᵀ.
pub(super) fn quaternion_rotation<A: Algebra>(on: &mut A, q: &Array<A::Value>) -> Array<A::Value> {
    Array::from_fn(3, 3, |i, j| {
        if i == j {
            let kept = on.add(q.at(0, 0), q.at(i + 1, i + 1));
            let (a, b) = (1 + (i + 1) % 3, 1 + (i + 2) % 3);
            let lost = on.add(q.at(a, a), q.at(b, b));
            return on.sub(kept, lost);
        }
        let op = if (i + 1) % 3 == j { Binary::Sub } else { Binary::Add };
        let half = on.binary(op, q.at(i + 1, j + 1), q.at(0, 4 - i - j));
        on.scale(half, 2.0)
    })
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

    /// Moves each row of `x`.
    pub fn apply(&self, x: &Matrix) -> Matrix {
        let g = Array::from(&self.matrix);
        let mut moved = Vec::with_capacity(x.data().len());
        for i in 0..x.rows() {
            let mut point = act(&mut Reals, self.action, &g, &x.row(i));
            for (value, shift) in point.iter_mut().zip(self.shift.iter().cycle()) {
                *value += shift;
            }
            moved.extend(point);
        }
        Matrix::from_rows(x.rows(), x.cols(), &moved)
    }
}

impl Group {
    /// All rotations in `dim` dimensions, with or without the mirrors and the translations.
    pub fn continuous(name: &str, dim: usize, mirrors: bool, translations: bool) -> Self {
        let members = Members::Continuous { mirrors, translations };
        Self { name: format!("{name}()"), action: Action::Space, size: dim, members }
    }

    /// The symmetries of a regular polygon with a corner on the x-axis.
    pub fn polygon(corners: usize, mirrors: bool) -> Result<Self> {
        let most = LARGEST_ORDER / 2;
        ensure!((1..=most).contains(&corners), "n must lie between 1 and {most}, and is {corners}");
        let exact_zeros = |g: Matrix| g.map(|v| if v.abs() < 1e-15 { 0.0 } else { v });
        let mut elements: Vec<_> =
            (0..corners).map(|k| exact_zeros(rotation(TAU * k as f64 / corners as f64))).collect();
        if mirrors {
            elements.extend(elements.iter().map(mirrored).collect::<Vec<_>>());
        }
        let name = format!("{}({corners})", if mirrors { "dihedral" } else { "cyclic" });
        Ok(Self { name, action: Action::Space, size: 2, members: Members::Finite(elements.into()) })
    }

    /// The group that these matrices generate, if it has at most `most` elements.
    pub fn generated(action: Action, generators: &[Matrix], most: Option<usize>) -> Result<Self> {
        ensure!(!generators.is_empty(), "a group needs at least one generator");
        let size = generators[0].rows();
        for (k, g) in generators.iter().enumerate() {
            require_orthogonal(g, &format!("generator {k}"))?;
            ensure!(g.rows() == size, "generator {k} has the size {} and generator 0 the size {size}", g.rows());
        }
        let elements = close(generators, most.unwrap_or(LARGEST_ORDER).min(LARGEST_ORDER))?;
        let kind = if action == Action::Atoms { "atom_permutations" } else { "finite_group" };
        let name = format!("{kind}(order {})", elements.len());
        Ok(Self { name, action, size, members: Members::Finite(elements.into()) })
    }

    /// The connected group that these skew-symmetric matrices generate.
    pub fn lie(generators: &[Matrix]) -> Result<Self> {
        let algebra = LieAlgebra::generated(generators)?;
        let size = generators[0].rows();
        let name = format!("lie_group({size} x {size}, dimension {})", algebra.dimension());
        Ok(Self { name, action: Action::Space, size, members: Members::Lie(Arc::new(algebra)) })
    }

    pub fn elements(&self) -> Option<&[Matrix]> {
        if let Members::Finite(elements) = &self.members { Some(elements) } else { None }
    }

    pub fn has_translations(&self) -> bool {
        matches!(self.members, Members::Continuous { translations: true, .. })
    }

    pub fn element(&self, matrix: Matrix) -> Element {
        Element { action: self.action, matrix, shift: Vec::new() }
    }

    /// Fails unless the group can move points of this dimension.
    pub fn require_dim(&self, dim: usize) -> Result<()> {
        let parts = if self.action == Action::Atoms { "atoms" } else { "coordinates at a time" };
        ensure!(
            dim > 0 && dim.is_multiple_of(self.size),
            "{} acts on {} {parts}, which does not fit points with {}",
            self.name,
            self.size,
            text::count(dim, "coordinate")
        );
        Ok(())
    }

    /// A uniform draw, with a standard normal translation where the group has them.
    pub fn random(&self, random: &mut Random) -> Element {
        let (mirrors, translations) = match self.members {
            Members::Finite(ref elements) => return self.element(elements[random.below(elements.len())].clone()),
            Members::Lie(ref algebra) => return self.element(algebra.random(random)),
            Members::Continuous { mirrors, translations } => (mirrors, translations),
        };
        let mut matrix = if self.size == 2 {
            rotation(TAU * random.uniform())
        } else {
            let q = Matrix::from_fn(4, 1, |_, _| random.normal());
            let outer = mul_small(q.view(), q.t()).map(|v| v / q.squared_norm());
            quaternion_rotation(&mut Reals, &Array::from(&outer)).to_matrix()
        };
        if mirrors && random.sign() < 0.0 {
            matrix = mirrored(&matrix);
        }
        let shift = if translations { (0..self.size).map(|_| random.normal()).collect() } else { Vec::new() };
        Element { action: self.action, matrix, shift }
    }

    /// Elements with which to test a symmetry. A small finite group gives all of its own, and any other gives at least
    /// `count` random ones. In a continuous group with mirrors, every second one is a mirror.
    pub fn probes(&self, count: usize, random: &mut Random) -> Vec<Element> {
        match self.members {
            Members::Finite(ref all) if all.len() <= 4 * count => all.iter().map(|g| self.element(g.clone())).collect(),
            Members::Finite(_) => (0..4 * count).map(|_| self.random(random)).collect(),
            Members::Lie(_) => (0..count).map(|_| self.random(random)).collect(),
            Members::Continuous { mirrors, translations } => {
                let proper = Self { members: Members::Continuous { mirrors: false, translations }, ..self.clone() };
                let draw = |k: usize| {
                    let g = proper.random(random);
                    if mirrors && k % 2 == 1 { Element { matrix: mirrored(&g.matrix), ..g } } else { g }
                };
                (0..count).map(draw).collect()
            }
        }
    }
}
