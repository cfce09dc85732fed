//! A Gaussian process before it has seen data.

use std::sync::Arc;

use super::formula::Formula;
use super::likelihoods::{Density, Likelihood};
use crate::error::{Result, bail, ensure};
use crate::expr::{Algebra, Array, Function, Graph, Shape, Traced};
use crate::kernel::Kernel;
use crate::parameter::{Domain, Param, Parametric, Params, Scale, require_distinct_names};
use crate::text;

/// Which observations have the same noise.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Sharing {
    All,
    ByDataSet,
    /// Each column of the targets of the only data set.
    ByOutput,
}

impl Sharing {
    /// Which noise a column of a data set has.
    pub fn index(self, set: usize, column: usize) -> usize {
        match self {
            Self::All => 0,
            Self::ByDataSet => set,
            Self::ByOutput => column,
        }
    }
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
            ensure!(!noise.is_array(), "`{}` must be one variance", noise.name);
            ensure!(
                noise.mark.is_none(),
                "`{}` can share a parameter only as a learned closure; a single number serves all data sets",
                noise.name
            );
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

    /// One variance that is fixed at 1.
    pub fn unit() -> Self {
        Self { variances: vec![Param::new("noise", 1.0, Domain::Fixed)], sharing: Some(Sharing::All) }
    }

    /// A variance that the user has given no value for.
    pub fn left_out() -> Param {
        Param { from_data: Some(Scale::Variance), ..Param::new("noise", 1.0, Domain::Positive) }
    }
}

#[derive(Clone)]
pub struct Gp {
    pub kernel: Kernel,
    pub noise: Option<Noise>,
    /// The noise variance at each point. It multiplies `noise`, which is then fixed at 1.
    pub noise_function: Option<Formula>,
    pub mean: Option<Formula>,
    /// The parameters that only the mean, the noise function and the density have. Their `Param` leaves count the kernel's values first.
    pub function_params: Vec<Param>,
    /// The basis of a trend.
    pub trend: Option<Formula>,
    /// It is `None` for Gaussian noise.
    pub likelihood: Option<Arc<dyn Likelihood>>,
    /// The law of a label that is not the field plus noise. The model's `noise` is then fixed at 1, as the unit of pseudo-observations.
    pub density: Option<Arc<Density>>,
    /// The name of the unit of the field's values. Inference does not use it.
    pub unit: Option<String>,
}

impl Gp {
    pub fn new(kernel: Kernel) -> Self {
        Self {
            kernel,
            noise: None,
            noise_function: None,
            mean: None,
            function_params: Vec::new(),
            trend: None,
            likelihood: None,
            density: None,
            unit: None,
        }
    }

    /// Takes in the parameters of a closure that is to be its mean or its noise, and gives the closure as a formula of the model.
    pub fn adopt(&mut self, name: String, Parametric { params, closure }: Parametric) -> Result<Formula> {
        let mut all = Params::of(&self.own_params());
        let known = all.places.len();
        all.append(&Params::of(&params), 0);
        self.function_params = all.distinct.split_off(self.kernel.own_params().len());
        require_distinct_names(&self.params())?;
        let placed = move |shape| {
            let (Traced { shape, function }, mut graph) = (closure(shape)?, Graph::default());
            let roots = function.placed(&mut graph, &all.places[known..]);
            Ok(Traced { shape, function: graph.extract(&roots) })
        };
        Ok(Formula::new(name, Arc::new(placed)))
    }

    /// Takes a density as its likelihood. The density's `Param` leaves count the values of `params`.
    pub fn adopt_density(&mut self, density: &Density, params: &[Param]) -> Result<()> {
        let traced = Traced { shape: Shape::Vector(density.function.outputs()), function: density.function.clone() };
        let formula = self.adopt(
            String::new(),
            Parametric { params: params.to_vec(), closure: Arc::new(move |_| Ok(traced.clone())) },
        )?;
        self.density = Some(Arc::new(Density { function: formula.trace(2)?.function, ..density.clone() }));
        self.noise = Some(Noise::unit());
        Ok(())
    }

    /// Its likelihood in words, unless that is Gaussian.
    pub fn likelihood_name(&self) -> Option<String> {
        self.likelihood.as_ref().map(|own| own.describe()).or_else(|| Some(self.density.as_ref()?.name.clone()))
    }

    /// All parameters but the noises, as a user names them.
    pub fn params(&self) -> Vec<Param> {
        [&self.kernel.params()[..], &self.function_params].concat()
    }

    /// The same, as their base kernels and closures name them.
    pub fn own_params(&self) -> Vec<Param> {
        [self.kernel.own_params(), &self.function_params].concat()
    }

    pub fn values(&self) -> Vec<f64> {
        Param::flatten(&self.own_params())
    }

    pub fn with_values(&self, values: &[f64]) -> Self {
        let function_params = Param::settled(&self.own_params(), values).split_off(self.kernel.own_params().len());
        Self { kernel: self.kernel.with_values(values), function_params, ..self.clone() }
    }

    pub fn sharing(&self) -> Sharing {
        self.noise.as_ref().and_then(|noise| noise.sharing).unwrap_or(Sharing::All)
    }

    /// The noises that a user sees. The one that a noise function multiplies is not among them.
    pub fn noises(&self) -> &[Param] {
        self.noise
            .as_ref()
            .filter(|_| self.noise_function.is_none() && self.density.is_none())
            .map_or(&[], |noise| &noise.variances)
    }

    /// The noise variance as a function of the point and the parameters, if the model has one.
    pub fn noise_variance(&self, dim: usize) -> Result<Option<Function>> {
        let Some(noise) = &self.noise_function else { return Ok(None) };
        ensure!(
            self.kernel.property().is_none(),
            "a closure for `noise` is one of points, so it takes no atomwise kernel"
        );
        let Traced { shape, function } = noise.trace(dim)?;
        ensure!(function.outputs() == 1, "the closure for `noise` must give one variance, and gives {shape}");
        Ok(Some(function))
    }

    /// The same model with its closures traced, so that it calls no script again.
    pub fn traced(&self, dim: usize) -> Result<Self> {
        if self.kernel.property().is_some() {
            return Ok(self.clone());
        }
        let traced = |formula: &Formula| {
            Ok(Formula {
                known: formula.known.clone(),
                moves_with_point: formula.moves_with_point,
                ..Formula::traced(formula.name.clone(), dim, formula.trace(dim)?)
            })
        };
        let [mean, trend, noise]: [Result<_>; 3] =
            [&self.mean, &self.trend, &self.noise_function].map(|own| own.as_ref().map(traced).transpose());
        Ok(Self { mean: mean?, trend: trend?, noise_function: noise?, ..self.clone() })
    }

    /// The prior mean as a function of the point and the parameters, in a column with a row for each output.
    pub fn mean_column(&self, dim: usize, outputs: usize) -> Result<Option<Traced>> {
        let Some(mean) = &self.mean else { return Ok(None) };
        let Traced { shape, function } = mean.trace(dim)?;
        let size = function.outputs();
        ensure!(
            size == 1 || size == outputs,
            "the prior mean is {shape}, and the model has {}",
            text::count(outputs, "output")
        );
        let function = Function::of_point(dim, |graph, _| function.apply(graph, Graph::leaf).repeat(outputs / size));
        Ok(Some(Traced { shape: Shape::Matrix(outputs, 1), function }))
    }

    /// Whether the trend's functions are vectors, with one coefficient for all outputs together.
    pub fn trend_couples_outputs(&self, dim: usize) -> Result<bool> {
        let on_points = self.trend.as_ref().filter(|_| self.kernel.property().is_none());
        let shape = on_points.map(|trend| trend.trace(dim)).transpose()?.map(|basis| basis.shape);
        Ok(matches!(shape, Some(Shape::Matrix(..))))
    }

    /// The basis of the trend for a field with `outputs` outputs, with a column for each coefficient.
    /// Scalar functions are repeated for one output after another.
    pub fn trend_columns(&self, dim: usize, outputs: usize) -> Result<Option<Traced>> {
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
