//! From the tree of a kernel to its terms.
//!
//! Each construction lowers its inner kernel on points of its own, then substitutes expressions for
//! those points and multiplies the bases. A derivative is therefore always taken by plain coordinates.

use std::sync::Arc;

use super::form::{Purpose, Reduction};
use super::term::{Basis, Core, Half, Term};
use super::tree::{Features, Node};
use super::{Base, Form};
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
    under_derivative: bool,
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
        let tap = Tap { points: self.graph.point(Side::Left, dim), elements: Elements::none(), purpose: Purpose::Base(self.bases) };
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

    fn sum(&mut self, a: &Node, b: &Node, dim: usize) -> Result<Lowered> {
        let (mut a, b) = (self.lower(a, dim)?, self.lower(b, dim)?);
        if let (Some(p), Some(q)) = (a.outputs, b.outputs) {
            ensure!(p == q, "a kernel with {} cannot be added to one with {q}", text::count(p, "output"));
        }
        a.terms.extend(b.terms);
        a.taps.extend(b.taps);
        Ok(Lowered { outputs: a.outputs.or(b.outputs), region: a.region.filter(|own| Some(own) == b.region.as_ref()), ..a })
    }

    fn product(&mut self, a: &Node, b: &Node, dim: usize) -> Result<Lowered> {
        ensure!(self.waves.is_none(), "a product of kernels has no known spectral density");
        let (a, b) = (self.lower(a, dim)?, self.lower(b, dim)?);
        let (a, b) = (self.flattened(a), self.flattened(b));
        let (mut kept, scalar) = if b.is_scalar() && (!a.is_scalar() || b.outputs <= a.outputs) { (a, b) } else { (b, a) };
        ensure!(scalar.is_scalar(), "two matrix-valued kernels cannot be multiplied: one factor must be a scalar kernel");
        let mut terms = Vec::new();
        for (term, other) in kept.terms.iter().flat_map(|term| scalar.terms.iter().map(move |other| (term, other))) {
            let mut term = term.clone();
            other.as_scalar().into_iter().for_each(|factor| term.core.scale(&mut self.graph, factor));
            term.left.elements = term.left.elements.product(&other.left.elements);
            term.right.elements = term.right.elements.product(&other.right.elements);
            terms.push(term);
        }
        kept.taps.extend(scalar.taps);
        Ok(Lowered { terms, region: kept.region.filter(|own| Some(own) == scalar.region.as_ref()), ..kept })
    }

    /// With a single output, the bases are multiplied into the core.
    fn flattened(&mut self, mut lowered: Lowered) -> Lowered {
        for term in lowered.terms.iter_mut().filter(|_| lowered.outputs == Some(1)) {
            if let [value] = term.block(&mut self.graph, 1).values[..] {
                *term = Term { core: Core::Identity(value), ..term.in_frame() };
            }
        }
        lowered
    }

    fn scalar(&mut self, node: &Node, dim: usize, user: &str) -> Result<Lowered> {
        let lowered = self.lower(node, dim)?;
        let lowered = self.flattened(lowered);
        ensure!(lowered.is_scalar(), "{user} needs a scalar kernel, and {node} is matrix-valued");
        Ok(lowered)
    }

    fn diagonal(&mut self, entries: &[Arc<Node>], dim: usize) -> Result<Lowered> {
        let (p, zero) = (entries.len(), self.graph.constant(0.0));
        let mut whole = Lowered { terms: Vec::new(), outputs: Some(p), taps: Vec::new(), region: None };
        for (k, entry) in entries.iter().enumerate() {
            let mut lowered = self.scalar(entry, dim, "diagonal")?;
            lowered.map_scalars(|value| Core::Diagonal((0..p).map(|i| if i == k { value } else { zero }).collect()));
            whole.terms.extend(lowered.terms);
            whole.taps.extend(lowered.taps);
        }
        Ok(whole)
    }

    fn on(&mut self, inner: &Node, features: &Features, dim: usize) -> Result<Lowered> {
        let x = self.graph.point(Side::Left, dim);
        let features = match features {
            Features::Script(closure) => closure(Shape::Vector(dim))?.at(&mut self.graph, &x).values,
            Features::InverseDistances => {
                let atoms = atoms(dim, "inverse_distances()")?;
                let inverse = |(a, b): (usize, usize)| {
                    let square = self.graph.sqdist(&x[3 * a..][..3], &x[3 * b..][..3]);
                    let distance = self.graph.unary(Unary::Sqrt, square);
                    self.graph.with(Binary::Pow, distance, -1.0)
                };
                (0..atoms).flat_map(|a| (a + 1..atoms).map(move |b| (a, b))).map(inverse).collect()
            }
        };
        ensure!(!features.is_empty(), "the feature map returns nothing");
        let mut lowered = self.lower(inner, features.len())?;
        self.move_both(&mut lowered, &features);
        Ok(lowered)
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

    /// H = ∂²k / ∂x ∂x'ᵀ, or trace(H) I − H.
    fn derivative(&mut self, inner: &Node, div_free: bool, dim: usize) -> Result<Lowered> {
        let name = if div_free { "div_free" } else { "curl_free" };
        ensure!(!div_free || dim > 1, "div_free needs points in two or more dimensions");
        require_outputs(dim)?;
        let outer = std::mem::replace(&mut self.under_derivative, true);
        let mut lowered = self.scalar(inner, dim, name)?;
        self.under_derivative = outer;
        let (graph, is_wave) = (&mut self.graph, self.waves.is_some());
        let (x, y) = (graph.point(Side::Left, dim), graph.point(Side::Right, dim));
        lowered.map_scalars(|value| {
            let slopes = graph.gradient(value, &x);
            if is_wave {
                return Core::Full(super::waves::derivative(graph, slopes, div_free));
            }
            let columns = y.iter().flat_map(|&by| graph.derivative(&slopes, by)).collect();
            let h = Array::matrix(dim, dim, columns).transpose();
            if !div_free {
                return Core::Full(h);
            }
            Core::Full(Array::from_fn(dim, dim, |i, j| match i == j {
                true => graph.sum(&(0..dim).filter(|&k| k != i).map(|k| h.at(k, k)).collect::<Vec<_>>()),
                false => graph.scale(h.at(i, j), -1.0),
            }))
        });
        Ok(Lowered { outputs: Some(dim), region: None, ..lowered })
    }

    fn stored(&mut self, form: &Form, dim: usize) -> Result<Lowered> {
        ensure!(dim == form.dim, "this kernel was loaded for points with {} coordinates, and these have {dim}", form.dim);
        ensure!(self.waves.is_none(), "the kernel of a loaded model has no spectral density");
        ensure!(!self.under_derivative, "the kernel of a loaded model cannot be differentiated; build it anew");
        let (params, bases, slots) = (self.params, self.bases, self.slots);
        (self.params, self.bases, self.slots) = (params + form.whole.params, bases + form.bases, slots + form.slots);
        let renumber = |graph: &mut Graph, leaf| match leaf {
            Leaf::Param(k) => graph.leaf(Leaf::Param(params + k)),
            Leaf::Element(side, k) => graph.leaf(Leaf::Element(side, slots + k)),
            leaf => graph.leaf(leaf),
        };
        let (p, zero) = (form.outputs.unwrap_or(1), self.graph.constant(0.0));
        let mut terms = Vec::new();
        for (k, summand) in form.parts.iter().enumerate().flat_map(|(k, part)| part.summands.iter().map(move |s| (k, s))) {
            let entries = summand.block.apply(&mut self.graph, renumber);
            let core = match form.reduction {
                Reduction::Shared => Core::Identity(entries[0]),
                Reduction::Diagonal => Core::Diagonal((0..p).map(|i| if i == k { entries[0] } else { zero }).collect()),
                Reduction::Full => Core::Full(Array::matrix(p, p, entries)),
            };
            let half = |elements: &Elements| Half { basis: None, elements: elements.shifted(slots) };
            terms.push(Term { left: half(&summand.left), core, right: half(&summand.right) });
        }
        let taps = form.taps.iter().map(|tap| Tap {
            points: tap.points.apply(&mut self.graph, renumber),
            elements: tap.elements.shifted(slots),
            purpose: if let Purpose::Base(k) = tap.purpose { Purpose::Base(bases + k) } else { tap.purpose.clone() },
        });
        let taps = taps.collect();
        let region = form.region.as_ref().map(|region| region.apply(&mut self.graph, renumber));
        let lowered = Lowered { terms, outputs: form.outputs, taps, region };
        let Some(frame) = &form.frame else { return Ok(lowered) };
        let matrix = Array::matrix(p, p, frame.apply(&mut self.graph, renumber));
        self.lift(lowered, Basis { matrix, orthogonal: true }, "load")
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
    fn lift(&mut self, mut lowered: Lowered, left: Basis, user: &str) -> Result<Lowered> {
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

    fn map_scalars(&mut self, mut core: impl FnMut(Id) -> Core) {
        for term in &mut self.terms {
            term.core = term.as_scalar().map_or_else(|| term.core.clone(), &mut core);
        }
    }

    /// Takes on the number of outputs that a representation has.
    pub fn settle_outputs(&mut self, output: &Output, size: Option<usize>) -> Result<()> {
        if let Some((own, size)) = self.outputs.zip(size).filter(|(own, size)| own != size && !self.is_scalar()) {
            let name = output.name();
            bail!("a \"{name}\" output has {size} components here, and the kernel inside has {own}; set the option `output`");
        }
        self.outputs = size.or(self.outputs);
        require_outputs(self.outputs.unwrap_or(1))
    }
}

fn require_outputs(outputs: usize) -> Result<()> {
    ensure!(outputs <= MOST_OUTPUTS, "a kernel may have {MOST_OUTPUTS} outputs, and this one has {outputs}");
    Ok(())
}

fn atoms(dim: usize, user: &str) -> Result<usize> {
    let atoms = Some(dim / 3).filter(|&atoms| atoms >= 2 && dim.is_multiple_of(3));
    atoms.ok_or_else(|| invalid!("{user} needs x, y and z of two or more atoms, and the points have {}", text::count(dim, "coordinate")))
}
