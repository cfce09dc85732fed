//! The kernel as a value: how kernels are built from others, and their parameters.

use std::collections::HashMap;
use std::fmt;
use std::sync::{Arc, Mutex};

use super::average::Average;
use super::base::Base;
use super::covariance::Covariance;
use super::form::Form;
use super::maps::FeatureMap;
use super::param::Param;
use super::tree::Node;
use super::waves::{self, Wave};
use super::{lower, output, reduce};
use crate::error::{Result, ensure};
use crate::expr::PointClosure;
use crate::linalg::{Matrix, eigen};
use crate::runtime::lock;
use crate::symmetry::{Output, Section};
use crate::text;

/// The most base kernels and constructions that one kernel may consist of.
const LARGEST_TREE: usize = 1000;

#[derive(Clone)]
pub struct Kernel {
    node: Arc<Node>,
    /// The parameters of the base kernels from left to right, each under its own name.
    params: Vec<Param>,
    /// The number of base kernels.
    bases: usize,
    /// The number of base kernels and constructions.
    size: usize,
    /// The normal form for each dimension of the points. It does not depend on the parameters' values.
    forms: Arc<Mutex<HashMap<usize, Arc<Form>>>>,
}

impl Kernel {
    fn leaf(node: Node, params: Vec<Param>, bases: usize) -> Self {
        Self { node: Arc::new(node), params, bases, size: 1, forms: Arc::default() }
    }

    fn join(parts: &[&Self], node: Node) -> Result<Self> {
        let mut whole = Self::leaf(node, Vec::new(), 0);
        for part in parts {
            whole
                .params
                .extend(part.params.iter().map(|param| Param { base: whole.bases + param.base, ..param.clone() }));
            whole.bases += part.bases;
            whole.size += part.size;
        }
        ensure!(whole.size <= LARGEST_TREE, "a kernel may consist of at most {LARGEST_TREE} kernels and constructions");
        let names: Vec<String> = whole.params().into_iter().map(|param| param.name).collect();
        for (k, name) in names.iter().enumerate() {
            ensure!(!names[..k].contains(name), "two parameters would both be called `{name}`; rename one");
        }
        Ok(whole)
    }

    fn wrap(&self, node: impl FnOnce(Arc<Node>) -> Node) -> Result<Self> {
        Self::join(&[self], node(self.node.clone()))
    }

    pub fn base(base: Base) -> Result<Self> {
        for param in &base.params {
            ensure!(param.name != "noise", "`noise` is the model's own parameter; give this one another name");
            param.validate()?;
        }
        let params = base.params.clone();
        Ok(Self::leaf(Node::Base(base), params, 1))
    }

    /// The kernel of a model file. `params` are what [`Self::own_params`] gave.
    pub fn stored(form: Arc<Form>, params: Vec<Param>, description: String) -> Self {
        let (dim, bases) = (form.dim, form.bases);
        let kernel = Self::leaf(Node::Stored(form.clone(), description), params, bases);
        lock(&kernel.forms).insert(dim, form);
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

    pub fn on(&self, features: FeatureMap) -> Result<Self> {
        self.wrap(|inner| Node::On(inner, features))
    }

    pub fn fundamental(&self, section: Section, output: Output) -> Result<Self> {
        output.require_representation(&section.group)?;
        self.wrap(|inner| Node::Fundamental(section, output, inner))
    }

    pub fn averaged(&self, average: Average) -> Result<Self> {
        self.wrap(|inner| Node::Average(average, inner))
    }

    pub fn atomic_charges(&self) -> Result<Self> {
        self.wrap(Node::AtomicCharges)
    }

    pub fn in_basis(&self, basis: PointClosure) -> Result<Self> {
        self.wrap(|inner| Node::Basis(basis, inner))
    }

    pub fn derivative(&self, div_free: bool) -> Result<Self> {
        self.wrap(|inner| Node::Derivative { inner, div_free })
    }

    /// The parameters as a user names them: a name that occurs twice ends in its kernel's position.
    pub fn params(&self) -> Vec<Param> {
        let named = |param: &Param| {
            let repeated = self.params.iter().filter(|other| other.name == param.name).count() > 1;
            let name = if repeated { format!("{}_{}", param.name, param.base) } else { param.name.clone() };
            Param { name, ..param.clone() }
        };
        self.params.iter().map(named).collect()
    }

    /// The parameters as their base kernels name them.
    pub fn own_params(&self) -> &[Param] {
        &self.params
    }

    pub fn values(&self) -> Vec<f64> {
        Param::flatten(&self.params)
    }

    /// The kernel with all its parameters set.
    pub fn with_values(&self, values: &[f64]) -> Self {
        let given = Param::filled(&self.params, values).into_iter().map(|param| Param { from_data: None, ..param });
        Self { params: given.collect(), ..self.clone() }
    }

    /// The kernel on points of this dimension. The first call for a dimension traces the closures.
    pub fn compile(&self, dim: usize) -> Result<Covariance> {
        ensure!(dim > 0, "the points have no coordinates");
        let known = lock(&self.forms).get(&dim).cloned();
        let form = match known {
            Some(form) => form,
            None => {
                let (output, representation) = output::to_store(&self.node, dim)?;
                let (graph, lowered, numbering) = lower::kernel(&self.node, dim, &self.values())?;
                Arc::new(Form { output, representation, ..reduce::form(graph, lowered, numbering, dim) })
            }
        };
        lock(&self.forms).insert(dim, form.clone());
        Ok(Covariance::new(form, self.values()))
    }

    /// [`Self::compile`] for these points, which are checked against the kernel's sections.
    pub fn on_points(&self, x: &Matrix) -> Result<Covariance> {
        let covariance = self.compile(x.cols())?;
        covariance.form.check(x)?;
        Ok(covariance)
    }

    /// The random features of each part of `form`, which may have given up the kernel's frame or reduction.
    pub fn waves(&self, form: &Form) -> Result<Vec<Vec<Wave>>> {
        waves::of(&self.node, form, &self.values())
    }

    /// How the outputs transform on points of this dimension, if the constructions say so. It fails for a
    /// loaded kernel whose `output` was a closure that its file does not hold.
    pub fn output(&self, dim: usize) -> Result<Option<Output>> {
        output::of(&self.node, dim)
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
