//! A kernel as the user wrote it.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};

use super::lower::Lowering;
use super::{Average, Base, Covariance, Form, Param, Wave};
use crate::error::{Result, ensure};
use crate::expr::PointClosure;
use crate::linalg::{Matrix, eigen};
use crate::runtime::lock;
use crate::symmetry::{Output, Section};
use crate::text;

/// The most base kernels and constructions that one kernel may consist of.
const LARGEST_TREE: usize = 1000;

#[derive(Clone)]
pub enum Features {
    InverseDistances,
    LogDistances,
    Script(PointClosure),
}

#[derive(Clone)]
pub(super) enum Node {
    Base(Base),
    Sum(Arc<Node>, Arc<Node>),
    Product(Arc<Node>, Arc<Node>),
    Scaled(f64, Arc<Node>),
    Diagonal(Vec<Arc<Node>>),
    /// The kernel times V diag(λ) Vᵀ.
    Coregional {
        inner: Arc<Node>,
        values: Vec<f64>,
        vectors: Matrix,
    },
    On(Arc<Node>, Features),
    Fundamental(Section, Output, Arc<Node>),
    Average(Average, Arc<Node>),
    AtomicCharges(Arc<Node>),
    Basis(PointClosure, Arc<Node>),
    Derivative {
        inner: Arc<Node>,
        div_free: bool,
    },
    /// From a model file, with the text that described it.
    Stored(Arc<Form>, String),
}

#[derive(Clone)]
pub struct Kernel {
    pub(super) node: Arc<Node>,
    /// Those of the base kernels from left to right, each under its own name.
    params: Vec<Param>,
    bases: usize,
    size: usize,
    /// By the dimension of the points. They do not depend on the parameters' values.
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
        if let Some(name) = names.iter().enumerate().find(|(k, name)| names[..*k].contains(name)) {
            crate::error::bail!("two parameters would both be called `{}`; rename one", name.1);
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

    pub fn on(&self, features: Features) -> Result<Self> {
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
            None => Arc::new(Form::new(Lowering::new(self.values()), &self.node, dim)?),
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

    /// For each part of the form, its random features.
    pub fn waves(&self, form: &Form) -> Result<Vec<Vec<Wave>>> {
        super::waves::of(Lowering::new(self.values()), &self.node, form)
    }
}
