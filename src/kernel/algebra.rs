//! The kernel as a value: how kernels are built from others, and their parameters.

use std::collections::{BTreeSet, HashMap};
use std::fmt;
use std::sync::{Arc, Mutex};

use super::compiled::{Covariance, Form, Property};
use super::constructions::atomwise::{self, Atomwise};
use super::constructions::{Anchors, Average, Base, Derivative, FeatureMap, maps};
use super::lowering::{Wave, lower, reduce, waves};
use super::output;
use super::tree::Node;
use crate::error::{Result, ensure};
use crate::linalg::{Matrix, eigen};
use crate::observation::Geometry;
use crate::parameter::{Domain, Param, Parametric, Params, Scale, require_distinct_names, require_valid};
use crate::runtime::lock;
use crate::structure::{Environments, Structures};
use crate::symmetry::{Output, Section};
use crate::text;

/// The most base kernels and constructions that one kernel may consist of.
const LARGEST_TREE: usize = 1000;

#[derive(Clone)]
pub struct Kernel {
    node: Arc<Node>,
    /// The parameters of the base kernels and the constructions from left to right, each under its own name.
    params: Params,
    /// The number of base kernels.
    bases: usize,
    /// The number of base kernels and constructions.
    size: usize,
    /// The normal forms that have been asked for. They do not depend on the parameters' values.
    forms: Arc<Mutex<HashMap<Arguments, Arc<Form>>>>,
}

/// What a kernel is compiled for.
#[derive(Clone, PartialEq, Eq, Hash)]
enum Arguments {
    Points(usize),
    /// The atoms of these elements, and whether tensors are symmetric.
    Atoms(Vec<String>, bool),
}

impl Kernel {
    fn leaf(node: Node, params: &[Param], bases: usize) -> Self {
        Self { node: Arc::new(node), params: Params::of(params), bases, size: 1, forms: Arc::default() }
    }

    fn join(parts: &[&Self], node: Node) -> Result<Self> {
        if parts.iter().any(|part| part.property().is_some()) {
            let is_new = |part: &&Self| !matches!(*part.node, Node::Stored(..));
            ensure!(parts.iter().all(is_new), "the atomwise kernel of a loaded model cannot be part of another kernel");
            ensure!(
                matches!(node, Node::Sum(..) | Node::Scaled(..))
                    && parts.iter().all(|part| part.property() == node.property()),
                "an atomwise kernel can only be multiplied by a number, and added to atomwise kernels with the same output; \
                 other constructions belong inside it"
            );
        }
        let mut whole = Self::leaf(node, &[], 0);
        for part in parts {
            whole.params.append(&part.params, whole.bases);
            whole.bases += part.bases;
            whole.size += part.size;
        }
        ensure!(whole.size <= LARGEST_TREE, "a kernel may consist of at most {LARGEST_TREE} kernels and constructions");
        ensure!(
            whole.property().is_none()
                || whole.own_params().len() == parts.iter().map(|part| part.own_params().len()).sum::<usize>(),
            "two atomwise kernels cannot share a parameter"
        );
        whole.params.append(&Params::of(whole.node.own_params()), whole.bases - 1);
        require_distinct_names(&whole.params())?;
        Ok(whole)
    }

    fn wrap(&self, node: impl FnOnce(Arc<Node>) -> Node) -> Result<Self> {
        Self::join(&[self], node(self.node.clone()))
    }

    pub fn base(base: Base) -> Result<Self> {
        require_valid(&base.params)?;
        let params = base.params.clone();
        Ok(Self::leaf(Node::Base(base), &params, 1))
    }

    /// The kernel of a model file. `params` are what [`Self::own_params`] gave.
    pub fn stored(form: Arc<Form>, params: Vec<Param>, description: String) -> Self {
        let (dim, bases) = (form.dim, form.bases);
        let kernel = Self::leaf(Node::Stored(form.clone(), description), &params, bases);
        lock(&kernel.forms).insert(Arguments::Points(dim), form);
        kernel
    }

    pub fn plus(&self, other: &Self) -> Result<Self> {
        Self::join(&[self, other], Node::Sum(self.node.clone(), other.node.clone()))
    }

    pub fn times(&self, other: &Self) -> Result<Self> {
        Self::join(&[self, other], Node::Product(self.node.clone(), other.node.clone()))
    }

    pub fn scaled(&self, factor: f64) -> Result<Self> {
        ensure!(
            factor > 0.0 && factor.is_finite(),
            "a kernel can be multiplied only by a positive number, not by {factor}"
        );
        self.wrap(|inner| Node::Scaled(factor, inner))
    }

    pub fn diagonal(kernels: &[Self]) -> Result<Self> {
        ensure!(!kernels.is_empty(), "it needs at least one kernel");
        Self::join(
            &kernels.iter().collect::<Vec<_>>(),
            Node::Diagonal(kernels.iter().map(|k| k.node.clone()).collect()),
        )
    }

    pub fn coregional(&self, b: &Matrix) -> Result<Self> {
        let tolerance = 1e-12 * b.max_abs();
        ensure!(b.rows() == b.cols() && b.rows() > 0, "b must be square, and is {} x {}", b.rows(), b.cols());
        ensure!(b.minus(&b.transpose()).max_abs() <= tolerance, "b must be symmetric");
        let (values, vectors) = eigen(b.view())?;
        ensure!(
            values[0] >= -tolerance,
            "b must be positive semi-definite, and has the eigenvalue {}",
            text::number(values[0])
        );
        let values = values.into_iter().map(|value| value.max(0.0)).collect();
        self.wrap(|inner| Node::Coregional { inner, values, vectors })
    }

    /// This scalar kernel times a matrix that is learned.
    pub fn learned_coregional(&self, outputs: usize, rank: usize) -> Result<Self> {
        ensure!(
            rank <= outputs && outputs <= 64,
            "a learned matrix may have 64 `outputs`, and a `rank` up to their number"
        );
        self.wrap(|inner| Node::Basis(maps::mixing(outputs, rank), inner, "coregional"))
    }

    pub fn on(&self, features: FeatureMap) -> Result<Self> {
        self.wrap(|inner| Node::On(inner, features))
    }

    pub fn fundamental(&self, section: Section, output: Output) -> Result<Self> {
        if let Output::Custom(_) = output
            && let Ok(group) = section.group(0)
        {
            output.require_representation(&group)?;
        }
        self.wrap(|inner| Node::Fundamental(section, output, inner))
    }

    pub fn averaged(&self, average: Average) -> Result<Self> {
        let periodic = average.periodic_map(|x, z| self.compile(x.cols())?.gram(x, Some(z)))?;
        periodic.map_or_else(|| Ok(self.clone()), |map| self.on(map))?.wrap(|inner| Node::Average(average, inner))
    }

    pub fn atomic_charges(&self) -> Result<Self> {
        self.wrap(Node::AtomicCharges)
    }

    /// The sum of this scalar kernel over the atoms of one element. With `is_charges` it is that of charges on them, and the
    /// property is their dipole.
    pub fn atomwise(&self, environments: Environments, property: Property, is_charges: bool) -> Result<Self> {
        let own = self.clone();
        let inner = Arc::new(move |dim| Ok(own.compile(dim)?.form));
        let description = self.structure();
        let mut whole =
            self.wrap(|_| Node::Atomwise(Atomwise { environments, inner, description, property, is_charges }))?;
        for (_, name) in Property::WEIGHTS.into_iter().filter(|_| property.is_tensor()) {
            ensure!(
                whole.own_params().iter().all(|param| param.name != name),
                "two parameters would both be called `{name}`"
            );
            let weight = Param { from_data: Some(Scale::Variance), ..Param::new(name, 1.0, Domain::Positive) };
            whole.params.append(&Params::of(&[weight]), 0);
        }
        Ok(whole)
    }

    /// The output of a kernel on structures. It is `None` for one on points.
    pub fn property(&self) -> Option<Property> {
        self.node.property()
    }

    pub fn in_basis(&self, basis: Parametric) -> Result<Self> {
        self.wrap(|inner| Node::Basis(basis, inner, "equivariant_basis"))
    }

    pub fn anchored(&self, anchors: Anchors) -> Result<Self> {
        self.wrap(|inner| Node::Anchored(anchors, inner))
    }

    /// On the sphere, this kernel is one of the unit vectors.
    pub fn derivative(&self, derivative: Derivative) -> Result<Self> {
        let potential =
            if derivative.geometry == Geometry::Sphere { self.on(FeatureMap::UnitVectors)? } else { self.clone() };
        potential.wrap(|inner| Node::Derivative(derivative, inner))
    }

    /// The parameters as a user names them: a name that occurs twice ends in its kernel's position.
    pub fn params(&self) -> Vec<Param> {
        let named = |param: &Param| {
            let repeated = self.own_params().iter().filter(|other| other.name == param.name).count() > 1;
            let name = if repeated { format!("{}_{}", param.name, param.base) } else { param.name.clone() };
            Param { name, ..param.clone() }
        };
        self.own_params().iter().map(named).collect()
    }

    /// The parameters as their base kernels name them.
    pub fn own_params(&self) -> &[Param] {
        &self.params.distinct
    }

    pub fn values(&self) -> Vec<f64> {
        Param::flatten(self.own_params())
    }

    /// The kernel with all its parameters set.
    pub fn with_values(&self, values: &[f64]) -> Self {
        Self {
            params: Params { distinct: Param::settled(self.own_params(), values), ..self.params.clone() },
            ..self.clone()
        }
    }

    /// The kernel on points of this dimension. The first call for a dimension traces the closures.
    pub fn compile(&self, dim: usize) -> Result<Covariance> {
        ensure!(
            self.property().is_none(),
            "an atomwise kernel takes a data set of structures, as read_xyz and structures give, and not a matrix of points"
        );
        ensure!(dim > 0, "the points have no coordinates");
        self.compiled(Arguments::Points(dim), || {
            let (output, representation) = output::to_store(&self.node, dim)?;
            let (graph, lowered, numbering) = lower::kernel(&self.node, dim, &self.values(), &self.params.places)?;
            Ok(Form {
                output,
                representation,
                geometry: self.node.geometry(),
                ..reduce::form(graph, lowered, numbering, dim)
            })
        })
    }

    /// Fails unless its constructions have the derivatives that they take, at its present parameters. Compiling checks that only once.
    pub fn require_smooth_enough(&self, dim: usize) -> Result<()> {
        lower::kernel(&self.node, dim, &self.values(), &self.params.places).map(|_| ())
    }

    /// A kernel on structures, for atoms of these elements. If `is_symmetric`, a tensor has no antisymmetric part.
    /// The kernel of a loaded model stays as it was compiled.
    pub fn compile_for_atoms(&self, elements: &[String], is_symmetric: bool) -> Result<Covariance> {
        if let Node::Stored(form, _) = &*self.node {
            return Ok(Covariance::new(form.clone(), self.values()));
        }
        let form = || atomwise::form(&self.node.atomwise_terms(1.0), elements, is_symmetric);
        self.compiled(Arguments::Atoms(elements.to_vec(), is_symmetric), form)
    }

    /// [`Self::compile_for_atoms`] for the elements that some lists of structures have.
    pub fn on_structures(&self, lists: &[&Structures]) -> Result<Covariance> {
        let species = lists.iter().flat_map(|list| list.iter()).flat_map(|structure| structure.species.iter());
        let elements: BTreeSet<&String> = species.collect();
        self.compile_for_atoms(&elements.into_iter().cloned().collect::<Vec<_>>(), false)
    }

    fn compiled(&self, arguments: Arguments, compile: impl FnOnce() -> Result<Form>) -> Result<Covariance> {
        let known = lock(&self.forms).get(&arguments).cloned();
        let form = known.map_or_else(|| compile().map(Arc::new), Ok)?;
        lock(&self.forms).insert(arguments, form.clone());
        Ok(Covariance::new(form, self.values()))
    }

    /// The scalar kernel on the sites of atoms that belongs to `form`, which is this kernel on structures.
    pub fn on_sites(&self, form: &Form) -> Self {
        Self::stored(Arc::new(form.on_sites()), self.own_params().to_vec(), format!("the sites of {}", self.node))
    }

    /// [`Self::compile`] for these points, which are checked against the kernel's sections.
    pub fn on_points(&self, x: &Matrix) -> Result<Covariance> {
        let covariance = self.compile(x.cols())?;
        covariance.check(x)?;
        Ok(covariance)
    }

    /// The random features of each part of `form`, which may have given up the kernel's frame or reduction.
    pub fn waves(&self, form: &Form, point: Option<&Matrix>) -> Result<Vec<Vec<Wave>>> {
        waves::of(&self.node, form, (&self.values(), &self.params.places), point)
    }

    /// How the outputs transform on points of this dimension, if the constructions say so. It fails for a
    /// loaded kernel whose `output` was a closure that its file does not hold.
    pub fn output(&self, dim: usize) -> Result<Option<Output>> {
        output::of(&self.node, dim)
    }

    /// Whether a field that has this column of outputs everywhere is known to lack the kernel's symmetry.
    pub fn is_broken_by_constant(&self, dim: usize, value: &Matrix) -> bool {
        output::is_moved(&self.node, dim, value)
    }

    /// The constructions in words, without the parameters.
    pub fn structure(&self) -> String {
        self.node.to_string()
    }
}

impl fmt::Display for Kernel {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.node)?;
        self.params().iter().try_for_each(|param| {
            let note = if param.from_data.is_some() { " (a fit starts it from the data)" } else { "" };
            write!(f, "\n  {} = {}{note}", param.name, param.shown())
        })
    }
}
