//! A Gaussian process before it has seen data.

use std::sync::Arc;

use crate::error::{Result, bail, ensure, invalid};
use crate::expr::{Algebra, Array, Function, Graph, PointClosure, Shape, Traced};
use crate::kernel::{Domain, Kernel, Param};
use crate::structure::Known;
use crate::text;

/// A known function of the point or of the structure, with the words that describe it.
#[derive(Clone)]
pub struct Formula {
    pub name: String,
    pub closure: PointClosure,
    /// What it is for structures, if it serves those.
    pub known: Option<Known>,
}

impl Formula {
    /// A function that has been traced already, for points of one dimension.
    pub fn traced(name: String, dim: usize, traced: Traced) -> Self {
        let closure = move |shape| {
            ensure!(shape == Shape::Vector(dim), "this model's mean and trend are for points with {dim} coordinates");
            Ok(traced.clone())
        };
        Self { name, closure: Arc::new(closure), known: None }
    }

    /// A function that serves structures alone.
    pub fn of_structures(name: String, known: Known) -> Self {
        let refusal = invalid!("the mean or trend \"{name}\" is for structures, so it needs an atomwise kernel");
        Self { name, closure: Arc::new(move |_| Err(refusal.clone())), known: Some(known) }
    }

    /// The basis of a constant trend, of a linear one (1, and then the coordinates), or of one in the counts of the elements.
    pub fn trend(name: &str) -> Result<Self> {
        let trends = [("constant", Some(false)), ("linear", Some(true)), ("elements", None)];
        let Some(is_linear) = text::look_up("trend", name, &trends)? else {
            return Ok(Self::of_structures(name.into(), Known::Counts));
        };
        let closure = move |shape| {
            let dim = if let (Shape::Vector(dim), true) = (shape, is_linear) { dim } else { 0 };
            let function = Function::of_point(dim, |graph, x| [&[graph.constant(1.0)], x].concat());
            Ok(Traced { shape: Shape::Vector(dim + 1), function })
        };
        Ok(Self { name: name.into(), closure: Arc::new(closure), known: (!is_linear).then_some(Known::Constant(1.0)) })
    }

    pub fn trace(&self, dim: usize) -> Result<Traced> {
        (self.closure)(Shape::Vector(dim))
    }
}

/// Which observations have the same noise.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Sharing {
    All,
    ByDataSet,
    /// Each column of the targets of the only data set.
    ByOutput,
}

/// The noise variances. One whose `from_data` is set was left out.
#[derive(Clone)]
pub struct Noise {
    pub variances: Vec<Param>,
    /// `None` for an array whose meaning the data will decide.
    pub sharing: Option<Sharing>,
}

impl Noise {
    /// Names the variances, and checks them.
    pub fn new(mut variances: Vec<Param>, sharing: Option<Sharing>) -> Result<Self> {
        ensure!(!variances.is_empty(), "`noise` is an empty array");
        for (index, noise) in variances.iter_mut().enumerate() {
            noise.name = if sharing == Some(Sharing::All) { "noise".into() } else { format!("noise_{index}") };
            ensure!(!noise.is_array, "`{}` must be one variance", noise.name);
            let lowest = if let Domain::Bounded(low, _) = noise.domain { low } else { noise.values[0] };
            ensure!(
                lowest >= 0.0 && noise.domain != Domain::Real,
                "`{}` is a variance, and cannot be negative",
                noise.name
            );
            if noise.values[0] == 0.0 {
                noise.domain = Domain::Fixed;
            }
            noise.validate()?;
        }
        Ok(Self { variances, sharing })
    }
}

/// Noise with heavy tails. The model's noise is then the square of its scale.
#[derive(Clone, Copy)]
pub struct StudentT {
    pub dof: f64,
}

#[derive(Clone)]
pub struct Gp {
    pub kernel: Kernel,
    pub noise: Option<Noise>,
    pub mean: Option<Formula>,
    /// The basis of a trend.
    pub trend: Option<Formula>,
    /// It is `None` for Gaussian noise.
    pub likelihood: Option<StudentT>,
    /// The name of the unit of the field's values. Inference does not use it.
    pub unit: Option<String>,
}

impl Gp {
    /// The same model with its closures traced, so that it calls no script again.
    pub(super) fn traced(&self, dim: usize) -> Result<Self> {
        if self.kernel.property().is_some() {
            return Ok(self.clone());
        }
        let traced = |formula: &Formula| Ok(Formula::traced(formula.name.clone(), dim, formula.trace(dim)?));
        let mean: Result<_> = self.mean.as_ref().map(traced).transpose();
        let trend: Result<_> = self.trend.as_ref().map(traced).transpose();
        Ok(Self { mean: mean?, trend: trend?, ..self.clone() })
    }

    /// The prior mean, as a column with a row for each output.
    pub(super) fn mean_column(&self, dim: usize, outputs: usize) -> Result<Option<Traced>> {
        let Some(mean) = &self.mean else { return Ok(None) };
        let Traced { shape, function } = mean.trace(dim)?;
        let size = function.outputs();
        ensure!(
            size == 1 || size == outputs,
            "the prior mean is {shape}, and the model has {}",
            text::count(outputs, "output")
        );
        let function = Function::of_point(dim, |graph, x| function.at(graph, x).repeat(outputs / size));
        Ok(Some(Traced { shape: Shape::Matrix(outputs, 1), function }))
    }

    /// Whether the trend's functions are vectors, with one coefficient for all outputs together.
    pub(super) fn trend_couples_outputs(&self, dim: usize) -> Result<bool> {
        let on_points = self.trend.as_ref().filter(|_| self.kernel.property().is_none());
        let shape = on_points.map(|trend| trend.trace(dim)).transpose()?.map(|basis| basis.shape);
        Ok(matches!(shape, Some(Shape::Matrix(..))))
    }

    /// The basis of the trend for a field with `outputs` outputs, with a column for each coefficient.
    /// Scalar functions are repeated for one output after another.
    pub(super) fn trend_columns(&self, dim: usize, outputs: usize) -> Result<Option<Traced>> {
        let Some(trend) = &self.trend else { return Ok(None) };
        let basis = trend.trace(dim)?;
        let count = basis.function.outputs();
        match basis.shape {
            Shape::Matrix(rows, _) if rows == outputs => Ok(Some(basis)),
            Shape::Matrix(..) => bail!(
                "the trend is {}, and the model has {}; return a vector of functions, or a matrix with a row for \
                 each output",
                basis.shape,
                text::count(outputs, "output")
            ),
            Shape::Scalar | Shape::Vector(_) => {
                let function = Function::of_point(dim, |graph: &mut Graph, x| {
                    let (identity, row) =
                        (graph.identity(outputs), Array::matrix(1, count, basis.function.at(graph, x)));
                    graph.kronecker(&identity, &row).values
                });
                Ok(Some(Traced { shape: Shape::Matrix(outputs, outputs * count), function }))
            }
        }
    }
}
