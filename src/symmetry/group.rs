//! Groups of matrices, each with its action on points.

use std::f64::consts::TAU;
use std::sync::Arc;

use super::action::{Action, Element, Kind, Motion};
use super::closure::{close, is_orthogonal, require_homogeneous, require_invertible};
use super::lattice::Lattice;
use super::lie::{LieAlgebra, extend_basis};
use super::rotations::{mirrored, random_rotation, rotation};
use crate::error::{Result, bail, ensure};
use crate::expr::{Array, Reals};
use crate::linalg::{Matrix, add_scaled, mul_small};
use crate::runtime::random::Random;
use crate::text;

/// The most elements that a group may have to be listed.
pub const LARGEST_ORDER: usize = 10_000;
const MOST_PARTICLES: usize = 500;

#[derive(Clone, Debug)]
pub struct Group {
    pub name: String,
    pub action: Action,
    /// The number of rows of its matrices, without the last one of a homogeneous matrix.
    pub size: usize,
    /// The number of coordinates of a point, unless any number of atoms will do.
    pub dim: Option<usize>,
    /// Whether its elements were given as homogeneous matrices, which is then how an `output` sees them.
    pub is_affine: bool,
    /// Its translations by whole cells. `members` then has the elements up to those.
    pub lattice: Option<Lattice>,
    pub(super) members: Members,
}

#[derive(Clone, Debug)]
pub(super) enum Members {
    /// The identity comes first.
    Listed(Arc<[Matrix]>),
    /// All rotations of the plane or of space.
    Rotations {
        mirrors: bool,
        translations: bool,
    },
    Lie(Arc<LieAlgebra>),
    /// All permutations.
    Permutations,
    Product(Arc<[Group; 2]>),
}

impl Group {
    fn new(name: String, action: Action, size: usize, members: Members) -> Self {
        Self { name, action, size, dim: None, is_affine: false, lattice: None, members }
    }

    /// All rotations in `dim` dimensions, with or without the mirrors and the translations.
    pub fn continuous(name: &str, dim: usize, mirrors: bool, translations: bool) -> Self {
        Self::new(format!("{name}()"), Action::Space, dim, Members::Rotations { mirrors, translations })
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
        Ok(Self::new(name, Action::Space, 2, Members::Listed(elements.into())))
    }

    /// The group that these matrices generate, if it has at most `most` elements.
    pub fn generated(action: Action, generators: &[Matrix], most: Option<usize>) -> Result<Self> {
        require_generators(generators)?;
        let elements = close(generators, None, most.unwrap_or(LARGEST_ORDER).min(LARGEST_ORDER))?;
        let kind = if action == Action::Atoms { "atom_permutations" } else { "finite_group" };
        let name = format!("{kind}(order {})", elements.len());
        Ok(Self::new(name, action, generators[0].rows(), Members::Listed(elements.into())))
    }

    /// The group that these homogeneous matrices generate, up to the translations of a lattice if there is one.
    pub fn affine(generators: &[Matrix], lattice: Option<Lattice>, most: Option<usize>) -> Result<Self> {
        require_generators(generators)?;
        let size = generators[0].rows() - 1;
        for (k, g) in generators.iter().enumerate() {
            require_homogeneous(g, 1.0, &format!("generator {k}"))?;
            let Some(lattice) = &lattice else { continue };
            let cols = lattice.vectors.cols();
            ensure!(
                cols == size,
                "the generators act on {}, and the lattice's vectors have {cols}",
                text::count(size, "coordinate")
            );
            ensure!(
                lattice.is_kept_by(&Matrix::copy_of(g.view().get(..size, ..size))),
                "generator {k} does not map the lattice onto itself"
            );
        }
        let elements = close(generators, lattice.as_ref(), most.unwrap_or(LARGEST_ORDER).min(LARGEST_ORDER))?;
        let name =
            format!("finite_group(order {}{})", elements.len(), if lattice.is_some() { " on a lattice" } else { "" });
        let listed = Self::new(name, Action::Space, size, Members::Listed(elements.into()));
        Ok(Self { is_affine: true, dim: lattice.as_ref().map(|_| size), lattice, ..listed })
    }

    /// The connected group that these matrices generate.
    pub fn lie(generators: &[Matrix], is_affine: bool) -> Result<Self> {
        let (algebra, rows) = (LieAlgebra::generated(generators)?, generators[0].rows());
        for (k, generator) in generators.iter().enumerate().filter(|_| is_affine) {
            require_homogeneous(generator, 0.0, &format!("generator {k}"))?;
        }
        let name = format!("lie_group({rows} x {rows}, dimension {})", algebra.dimension());
        Ok(Self {
            is_affine,
            ..Self::new(name, Action::Space, rows - usize::from(is_affine), Members::Lie(Arc::new(algebra)))
        })
    }

    /// All permutations of particles that each have `width` coordinates.
    pub fn symmetric(particles: usize, width: usize) -> Result<Self> {
        ensure!(
            (1..=MOST_PARTICLES).contains(&particles),
            "n must lie between 1 and {MOST_PARTICLES}, and is {particles}"
        );
        let name = format!("symmetric_group({particles}, width {width})");
        Ok(Self { dim: Some(particles * width), ..Self::new(name, Action::Atoms, particles, Members::Permutations) })
    }

    /// The same group, on points whose coordinates have these kinds.
    pub fn on(&self, kinds: &[Kind]) -> Result<Self> {
        ensure!(!kinds.is_empty(), "it needs the kind of at least one coordinate");
        let width = match self.action {
            Action::Space => None,
            Action::Atoms => Some(self.dim.map_or(3, |dim| dim / self.size)),
            Action::Kinds { width, .. } => width,
            Action::Joint(_) => {
                bail!("the factors of {} act in different ways, so give each of them its own kinds", self.name)
            }
        };
        ensure!(self.lattice.is_none() || kinds.contains(&Kind::Vector), "a lattice needs a \"vector\" to translate");
        Ok(Self {
            name: format!("{}.on({})", self.name, text::list(kinds.iter().map(|kind| kind.name()))),
            dim: Some(kinds.iter().map(|kind| kind.coordinates(self.size, width.unwrap_or(1))).sum()),
            action: Action::Kinds { kinds: kinds.into(), width },
            ..self.clone()
        })
    }

    /// The product with a group that commutes with this one.
    pub fn times(&self, other: &Self) -> Result<Self> {
        let factors = [self, other];
        let dim = self.dim.or(other.dim);
        let (mut random, tried) = (Random::new(0), dim.unwrap_or(self.size * other.size));
        factors.iter().try_for_each(|factor| factor.require_dim(tried))?;
        let x = Matrix::from_fn(2, tried, |_, _| random.normal());
        let [first, second] = factors.map(|factor| factor.probes(4, &mut random));
        for (g, h) in first.iter().flat_map(|g| second.iter().map(move |h| (g, h))) {
            let (one_way, other_way) = (g.apply(&h.apply(&x)), h.apply(&g.apply(&x)));
            ensure!(
                one_way.minus(&other_way).max_abs() <= 1e-8 * one_way.max_abs(),
                "{} and {} do not commute, so they have no product; give all generators to one finite_group or lie_group",
                self.name,
                other.name
            );
        }
        let (action, size) = if self.action == other.action && self.size == other.size {
            (self.action.clone(), self.size)
        } else {
            (Action::Joint(factors.map(|factor| (factor.action.clone(), factor.size)).into()), self.size + other.size)
        };
        let members = Members::Product(Arc::new(factors.map(|factor| Self { lattice: None, ..factor.clone() })));
        let mut product = Self::new(format!("{} * {}", self.name, other.name), action, size, members);
        (product.dim, product.is_affine) = (dim, self.is_affine || other.is_affine);
        let mut vectors = Vec::new();
        for (index, factor) in factors.iter().enumerate() {
            let rows = product.rows_of_factor(index);
            let padded = |own: &Lattice| own.vectors.transpose().padded(size, &rows).data().to_vec();
            vectors.extend(factor.lattice.iter().flat_map(padded));
        }
        if !vectors.is_empty() {
            product.lattice = Some(Lattice::new(Matrix::from_rows(vectors.len() / size, size, &vectors))?);
        }
        if let (Some(first), Some(second)) = (self.listed(), other.listed())
            && first.len() * second.len() <= LARGEST_ORDER
        {
            let embedded =
                |index: usize, all: &[Matrix]| Vec::from_iter(all.iter().map(|g| product.embedded(index, g, 1.0)));
            let generators = [embedded(0, first), embedded(1, second)].concat();
            product.members = Members::Listed(close(&generators, product.lattice.as_ref(), LARGEST_ORDER)?.into());
        }
        Ok(product)
    }

    /// The rows that a factor has in the matrices of a product.
    fn rows_of_factor(&self, index: usize) -> Vec<usize> {
        match (&self.members, &self.action) {
            (Members::Product(factors), Action::Joint(_)) if factors[0].size < self.size => {
                Vec::from_iter(if index == 0 { 0..factors[0].size } else { factors[0].size..self.size })
            }
            _ => (0..self.size).collect(),
        }
    }

    /// A matrix of one factor as one of the product, which has `fill` on the rest of its diagonal.
    pub(super) fn embedded(&self, index: usize, g: &Matrix, fill: f64) -> Matrix {
        let places = [self.rows_of_factor(index), vec![self.size]].concat();
        let mut whole = Matrix::identity(self.size + usize::from(self.has_translations())).map(|entry| fill * entry);
        for (i, j) in (0..g.rows()).flat_map(|i| (0..g.cols()).map(move |j| (i, j))) {
            whole[(places[i], places[j])] = g[(i, j)];
        }
        whole
    }

    /// Its matrices, if it keeps a list of them.
    pub fn listed(&self) -> Option<&[Matrix]> {
        if let Members::Listed(elements) = &self.members { Some(elements) } else { None }
    }

    /// The number of its elements, up to a lattice.
    pub fn order(&self) -> f64 {
        match &self.members {
            Members::Listed(all) => all.len() as f64,
            Members::Permutations => (1..=self.size).map(|k| k as f64).product::<f64>().min(f64::MAX),
            Members::Product(factors) => factors[0].order() * factors[1].order(),
            Members::Rotations { .. } | Members::Lie(_) => f64::INFINITY,
        }
    }

    pub fn has_translations(&self) -> bool {
        match &self.members {
            Members::Rotations { translations, .. } => *translations,
            Members::Product(factors) => factors.iter().any(Self::has_translations),
            Members::Listed(all) => all[0].rows() > self.size,
            Members::Lie(_) | Members::Permutations => self.is_affine,
        }
    }

    /// Whether its matrices are orthogonal, apart from their shifts.
    pub fn is_orthogonal(&self) -> bool {
        match &self.members {
            Members::Listed(all) => {
                self.action == Action::Atoms || all.iter().all(|g| is_orthogonal(&self.element(g).matrix))
            }
            Members::Lie(algebra) => algebra.is_orthogonal(self.size),
            Members::Product(factors) => factors.iter().all(Self::is_orthogonal),
            Members::Rotations { .. } | Members::Permutations => true,
        }
    }

    /// Whether it only turns, mirrors, translates as `se3` does, or reorders the atoms of a point.
    pub fn is_rigid(&self) -> bool {
        matches!(self.action, Action::Space | Action::Atoms) && !self.is_affine && self.is_orthogonal()
    }

    /// An orthonormal basis of the directions in which its matrices leave the identity. They are homogeneous if it translates.
    pub(super) fn tangents(&self) -> Vec<Matrix> {
        let rows = self.size + usize::from(self.has_translations());
        let directions: Vec<Matrix> = match &self.members {
            Members::Listed(_) | Members::Permutations => Vec::new(),
            Members::Lie(algebra) => algebra.flows.iter().map(|flow| flow.generator.clone()).collect(),
            Members::Product(factors) => {
                (0..2).flat_map(|k| factors[k].tangents().into_iter().map(move |a| self.embedded(k, &a, 0.0))).collect()
            }
            Members::Rotations { .. } => {
                let plane = |(a, b)| {
                    Matrix::from_fn(rows, rows, |i, j| {
                        f64::from((i, j) == (a, b)) - f64::from((j, i) == (a, b) && b < self.size)
                    })
                };
                (0..rows).flat_map(|b| (0..b).map(move |a| (a, b))).map(plane).collect()
            }
        };
        let mut basis = Vec::new();
        directions.into_iter().for_each(|direction| extend_basis(&mut basis, direction));
        basis
    }

    /// The element of a matrix, which may be homogeneous.
    pub fn element(&self, matrix: &Matrix) -> Element {
        let Motion { matrix, shift } = Motion::of(&Array::from(matrix), self.size);
        Element { action: self.action.clone(), matrix: matrix.to_matrix(), shift }
    }

    /// Its lattice as translations of points with `dim` coordinates.
    pub fn lattice_of_points(&self, dim: usize) -> Result<Option<Lattice>> {
        let Some(Lattice { vectors, .. }) = &self.lattice else { return Ok(None) };
        let moved_origin = |k: usize| {
            let translation = Motion { matrix: Array::from(&Matrix::identity(self.size)), shift: vectors.row(k) };
            self.action.apply(&mut Reals, &translation, &vec![0.0; dim])
        };
        Lattice::new(Matrix::from_rows(
            vectors.rows(),
            dim,
            &Vec::from_iter((0..vectors.rows()).flat_map(moved_origin)),
        ))
        .map(Some)
    }

    /// Fails unless the group can move points of this dimension.
    pub fn require_dim(&self, dim: usize) -> Result<()> {
        let coordinates = text::count(dim, "coordinate");
        if let Some(own) = self.dim {
            ensure!(
                own == dim,
                "{} acts on points with {}, and these have {dim}",
                self.name,
                text::count(own, "coordinate")
            );
        } else if let Action::Joint(factors) = &self.action {
            ensure!(
                dim > 0 && factors.iter().all(|(_, size)| dim.is_multiple_of(*size)),
                "{} does not fit points with {coordinates}",
                self.name
            );
        } else {
            let parts = if self.action == Action::Atoms { "atoms" } else { "coordinates at a time" };
            ensure!(
                dim > 0 && dim.is_multiple_of(self.size),
                "{} acts on {} {parts}, which does not fit points with {coordinates}",
                self.name,
                self.size
            );
        }
        Ok(())
    }

    /// A uniform draw. A translation is a standard normal one or a few cells, and a stretch is moderate.
    pub fn random(&self, random: &mut Random) -> Element {
        let g = self.element(&self.random_matrix(random, None));
        self.with_cells(g, random)
    }

    fn with_cells(&self, mut g: Element, random: &mut Random) -> Element {
        if let Some(lattice) = &self.lattice {
            add_scaled(&mut g.shift, 1.0, &lattice.random(random));
        }
        g
    }

    /// `mirror` says whether a rotation gets a mirror, if that is not left to chance.
    fn random_matrix(&self, random: &mut Random, mirror: Option<bool>) -> Matrix {
        match &self.members {
            Members::Listed(elements) => elements[random.below(elements.len())].clone(),
            Members::Lie(algebra) => algebra.random(random),
            Members::Permutations => Matrix::identity(self.size).select_rows(&random.choose(self.size, self.size)),
            Members::Product(factors) => {
                let [g, h] = [0, 1].map(|k| self.embedded(k, &factors[k].random_matrix(random, mirror), 1.0));
                mul_small(g.view(), h.view())
            }
            Members::Rotations { mirrors, translations } => {
                let mut g = self.element(&random_rotation(self.size, random));
                if *mirrors && mirror.unwrap_or_else(|| random.sign() < 0.0) {
                    g.matrix = mirrored(&g.matrix);
                }
                g.shift = (0..self.size).filter(|_| *translations).map(|_| random.normal()).collect();
                g.whole()
            }
        }
    }

    /// Elements with which to test a symmetry. A small finite group gives all of its own, and any other gives at least
    /// `count` random ones. In a continuous group with mirrors, every second one is a mirror.
    pub fn probes(&self, count: usize, random: &mut Random) -> Vec<Element> {
        let matrices = match &self.members {
            Members::Listed(all) if all.len() <= 4 * count => {
                all.iter().cycle().take(all.len().max(count)).cloned().collect()
            }
            Members::Listed(_) => (0..4 * count).map(|_| self.random_matrix(random, None)).collect(),
            _ => (0..count).map(|k| self.random_matrix(random, Some(k % 2 == 1))).collect::<Vec<_>>(),
        };
        matrices.iter().map(|g| self.with_cells(self.element(g), random)).collect()
    }
}

fn require_generators(generators: &[Matrix]) -> Result<()> {
    ensure!(!generators.is_empty(), "a group needs at least one generator");
    let size = generators[0].rows();
    for (k, g) in generators.iter().enumerate() {
        require_invertible(g, &format!("generator {k}"))?;
        ensure!(g.rows() == size, "generator {k} has the size {} and generator 0 the size {size}", g.rows());
    }
    Ok(())
}
