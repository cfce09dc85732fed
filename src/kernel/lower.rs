//! From the tree of a kernel to its terms.
//!
//! Each construction lowers its inner kernel on points of its own, then substitutes expressions for
//! those points and multiplies the bases. A derivative is therefore always taken by plain coordinates.

use super::Base;
use super::form::Purpose;
use super::term::{Basis, Core, Term};
use super::tree::{Features, Node};
use crate::backend::Elements;
use crate::error::{Result, bail, ensure, invalid};
use crate::expr::{Algebra, Array, Binary, Graph, Id, Leaf, Shape, Side, Smoothing, Unary};
use crate::runtime::check_interrupt;
use crate::symmetry::{Output, Section, centred};
use crate::text;

/// The most operations that a kernel may have, and the most outputs.
const LARGEST_GRAPH: usize = 4_000_000;
const MOST_OUTPUTS: usize = 512;

/// The points that a part of the kernel receives, as expressions in the left point.
pub(super) struct Tap {
    pub points: Vec<Id>,
    pub elements: Elements,
    pub purpose: Purpose,
}

pub(super) struct Lowered {
    pub terms: Vec<Term>,
    /// `None` for a scalar kernel, which serves any number.
    pub outputs: Option<usize>,
    pub taps: Vec<Tap>,
    /// The projection onto the fundamental region, if the whole kernel has one.
    pub region: Option<Vec<Id>>,
}

pub(super) struct Lowering {
    pub graph: Graph,
    pub values: Vec<f64>,
    /// How many `Param` leaves, base kernels and `Element` leaves have been handed out.
    pub params: usize,
    pub bases: usize,
    pub slots: usize,
    pub under_derivative: bool,
    /// If it is set, a term is not a covariance but a random feature of the left point, whose draw is
    /// the right point. The list has the law of each.
    pub waves: Option<Vec<super::spectrum::Draw>>,
}

impl Lowering {
    pub fn new(values: Vec<f64>) -> Self {
        Self { graph: Graph::default(), values, params: 0, bases: 0, slots: 0, under_derivative: false, waves: None }
    }

    pub fn lower(&mut self, node: &Node, dim: usize) -> Result<Lowered> {
        check_interrupt()?;
        let lowered = match node {
            Node::Base(base) => self.base(base, dim),
            Node::Sum(a, b) => self.sum(a, b, dim),
            Node::Product(a, b) => self.product(a, b, dim),
            Node::Scaled(factor, inner) => {
                let (mut lowered, factor) = (self.lower(inner, dim)?, self.weight(*factor));
                lowered.terms.iter_mut().for_each(|term| term.core.scale(&mut self.graph, factor));
                Ok(lowered)
            }
            Node::Diagonal(entries) => self.diagonal(entries, dim),
            Node::Coregional { inner, values, vectors } => {
                let mut lowered = self.scalar(inner, dim, "coregional")?;
                let weights: Vec<Id> = values.iter().map(|&value| self.weight(value)).collect();
                lowered.map_scalars(|value| Core::Diagonal(self.graph.each(Binary::Mul, &weights, value)));
                lowered.outputs = Some(values.len());
                let matrix = self.graph.constants(vectors);
                self.lift(lowered, Basis { matrix, orthogonal: true }, "coregional")
            }
            Node::On(inner, features) => self.on(inner, features, dim),
            Node::Fundamental(section, output, inner) => self.fundamental(section, output, inner, dim),
            Node::Average(average, inner) => self.average(average, inner, dim),
            Node::AtomicCharges(inner) => {
                let atoms = atoms(dim, "atomic_charges")?;
                let (mut lowered, x) = (self.lower(inner, dim)?, self.graph.point(Side::Left, dim));
                lowered.outputs = lowered.outputs.filter(|_| !lowered.is_scalar());
                let matrix = Array::matrix(atoms, 3, centred(&mut self.graph, &x, 3)).transpose();
                self.lift(lowered, Basis { matrix, orthogonal: false }, "atomic_charges")
            }
            Node::Basis(closure, inner) => {
                let (mut lowered, x) = (self.lower(inner, dim)?, self.graph.point(Side::Left, dim));
                lowered.outputs = lowered.outputs.filter(|_| !lowered.is_scalar());
                let basis = closure(Shape::Vector(dim))?.at(&mut self.graph, &x);
                let matrix = Array::matrix(basis.rows(), basis.cols(), basis.values);
                self.lift(lowered, Basis { matrix, orthogonal: false }, "equivariant_basis")
            }
            Node::Derivative { inner, div_free } => self.derivative(inner, *div_free, dim),
            Node::Stored(form, _) => self.stored(form, dim),
        }?;
        require_outputs(lowered.outputs.unwrap_or(1))?;
        ensure!(self.graph.size() <= LARGEST_GRAPH, "the kernel has more than {LARGEST_GRAPH} operations");
        ensure!(lowered.terms.len() <= 10_000, "the kernel multiplies out to more than 10000 terms");
        Ok(lowered)
    }

    /// The factor of a term that multiplies the covariance by `factor`.
    fn weight(&mut self, factor: f64) -> Id {
        self.graph.constant(if self.waves.is_some() { factor.sqrt() } else { factor })
    }

    fn base(&mut self, base: &Base, dim: usize) -> Result<Lowered> {
        let (traced, first) = (base.trace(dim)?, self.params);
        let tap = Tap {
            points: self.graph.point(Side::Left, dim),
            elements: Elements::none(),
            purpose: Purpose::Base(self.bases),
        };
        (self.params, self.bases) = (first + base.width(), self.bases + 1);
        if self.under_derivative {
            base.require_smooth(&traced.function, dim, &self.values[first..])?;
        }
        let entries = traced.function.apply(&mut self.graph, |graph, leaf| match leaf {
            Leaf::Param(k) => graph.leaf(Leaf::Param(first + k)),
            leaf => graph.leaf(leaf),
        });
        let smoothing = if self.under_derivative { Smoothing::Derivatives } else { Smoothing::Limits };
        let smooth = self.graph.smooth(&entries, smoothing, &self.values);
        let (core, outputs) = match traced.shape {
            _ if self.waves.is_some() => (Core::Identity(self.wave(base, &entries, first, dim)?), None),
            Shape::Scalar => (Core::Identity(smooth[0]), None),
            Shape::Matrix(p, cols) if p == cols && p > 0 => (self.narrowest(Array::matrix(p, p, smooth)), Some(p)),
            shape => bail!("a kernel must return a number or a square matrix, and {} returns {shape}", base.name),
        };
        Ok(Lowered { terms: vec![Term::new(core)], outputs, taps: vec![tap], region: None })
    }

    fn narrowest(&self, matrix: Array<Id>) -> Core {
        let p = matrix.rows();
        let diagonal: Vec<Id> = (0..p).map(|i| matrix.at(i, i)).collect();
        if (0..p * p).any(|k| k % (p + 1) != 0 && !self.graph.is_zero(matrix.values[k])) {
            Core::Full(matrix)
        } else if diagonal.iter().all(|&entry| entry == diagonal[0]) {
            Core::Identity(diagonal[0])
        } else {
            Core::Diagonal(diagonal)
        }
    }

    fn on(&mut self, inner: &Node, features: &Features, dim: usize) -> Result<Lowered> {
        let x = self.graph.point(Side::Left, dim);
        let features = match features {
            Features::Script(closure) => closure(Shape::Vector(dim))?.at(&mut self.graph, &x).values,
            Features::InverseDistances => {
                let distances = self.distances(&x, "inverse_distances()")?;
                distances.into_iter().map(|distance| self.graph.with(Binary::Pow, distance, -1.0)).collect()
            }
            Features::LogDistances => {
                let distances = self.distances(&x, "log_distances()")?;
                distances.into_iter().map(|distance| self.graph.unary(Unary::Ln, distance)).collect()
            }
        };
        ensure!(!features.is_empty(), "the feature map returns nothing");
        let mut lowered = self.lower(inner, features.len())?;
        self.move_both(&mut lowered, &features);
        Ok(lowered)
    }

    /// |r_a − r_b| for the atoms a < b.
    fn distances(&mut self, x: &[Id], user: &str) -> Result<Vec<Id>> {
        let atoms = atoms(x.len(), user)?;
        let distance = |(a, b): (usize, usize)| {
            let square = self.graph.sqdist(&x[3 * a..][..3], &x[3 * b..][..3]);
            self.graph.unary(Unary::Sqrt, square)
        };
        Ok((0..atoms).flat_map(|a| (a + 1..atoms).map(move |b| (a, b))).map(distance).collect())
    }

    /// K(x, x') = ρ(s(x))ᵀ k(Π x, Π x') ρ(s(x'))
    pub fn fundamental(&mut self, section: &Section, output: &Output, inner: &Node, dim: usize) -> Result<Lowered> {
        let x = self.graph.point(Side::Left, dim);
        let frame = section.frame(&mut self.graph, &x)?;
        let mut lowered = self.lower(inner, dim)?;
        self.move_both(&mut lowered, &frame.projected);
        lowered.settle_outputs(output, output.size(&section.group, dim)?)?;
        let guards = frame.guards.into_iter().map(Purpose::Guard);
        lowered.taps.splice(0..0, guards.map(|purpose| Tap { points: x.clone(), elements: Elements::none(), purpose }));
        if let Some(rho) = output.rho(&mut self.graph, section.group.action, &frame.matrix, dim)? {
            lowered = self.lift(lowered, Basis { matrix: rho.transpose(), orthogonal: true }, "fundamental")?;
        }
        Ok(Lowered { region: Some(frame.projected), ..lowered })
    }

    /// Substitutes expressions for the coordinates of one point.
    pub fn move_side(&mut self, lowered: &mut Lowered, side: Side, point: &[Id]) {
        let mut rewrite = |roots: &[Id]| {
            self.graph.substitute(roots, |leaf| match leaf {
                Leaf::Input(own, k) if own == side => Some(point[k]),
                _ => None,
            })
        };
        lowered.terms.iter_mut().for_each(|term| term.rewrite(&mut rewrite));
        lowered.taps.iter_mut().for_each(|tap| tap.points = rewrite(&tap.points));
        lowered.region = None;
    }

    /// The same substitution on both sides, given for the left one.
    fn move_both(&mut self, lowered: &mut Lowered, point: &[Id]) {
        self.move_side(lowered, Side::Left, point);
        if self.waves.is_none() {
            let mirrored = self.graph.mirror(point);
            self.move_side(lowered, Side::Right, &mirrored);
        }
    }

    /// A(x) K(x, x') A(x')ᵀ
    pub fn lift(&mut self, mut lowered: Lowered, left: Basis, user: &str) -> Result<Lowered> {
        let (p, q) = (left.matrix.rows(), left.matrix.cols());
        ensure!(p > 0 && q > 0, "the basis of {user} is empty");
        require_outputs(p)?;
        if let Some(outputs) = lowered.outputs.filter(|&outputs| outputs != q) {
            bail!("{user} has a {p} x {q} basis, so it needs a scalar kernel or one with {q} outputs, not {outputs}");
        }
        let right = Basis { matrix: Array::matrix(p, q, self.graph.mirror(&left.matrix.values)), ..left };
        for term in &mut lowered.terms {
            term.left.lift(&mut self.graph, &left);
            if self.waves.is_none() {
                term.right.lift(&mut self.graph, &right);
            }
        }
        Ok(Lowered { outputs: Some(p), ..lowered })
    }
}

impl Lowered {
    pub fn is_scalar(&self) -> bool {
        self.terms.iter().all(|term| term.as_scalar().is_some())
    }

    pub fn map_scalars(&mut self, mut core: impl FnMut(Id) -> Core) {
        for term in &mut self.terms {
            term.core = term.as_scalar().map_or_else(|| term.core.clone(), &mut core);
        }
    }

    /// Takes on the number of outputs that a representation has.
    pub fn settle_outputs(&mut self, output: &Output, size: Option<usize>) -> Result<()> {
        if let Some((own, size)) = self.outputs.zip(size).filter(|(own, size)| own != size && !self.is_scalar()) {
            let name = output.name();
            bail!(
                "a \"{name}\" output has {size} components here, and the kernel inside has {own}; set the option `output`"
            );
        }
        self.outputs = size.or(self.outputs);
        require_outputs(self.outputs.unwrap_or(1))
    }
}

pub fn require_outputs(outputs: usize) -> Result<()> {
    ensure!(outputs <= MOST_OUTPUTS, "a kernel may have {MOST_OUTPUTS} outputs, and this one has {outputs}");
    Ok(())
}

fn atoms(dim: usize, user: &str) -> Result<usize> {
    let atoms = Some(dim / 3).filter(|&atoms| atoms >= 2 && dim.is_multiple_of(3));
    atoms.ok_or_else(|| {
        invalid!("{user} needs x, y and z of two or more atoms, and the points have {}", text::count(dim, "coordinate"))
    })
}
