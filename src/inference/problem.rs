//! The reduction of a data set to independent problems, and what solving one gives.

use std::f64::consts::TAU;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::backend::{Evaluator, map_points};
use crate::data::Dataset;
use crate::error::{Result, bail, ensure};
use crate::expr::Traced;
use crate::kernel::{Covariance, Form, rotate};
use crate::linalg::{Matrix, add_scaled, mean, spread};
use crate::text;

/// The least noise that a fit goes down to, as a share of the prior variance.
pub const NOISE_FLOOR: f64 = 1e-13;

/// Targets without their prior mean, rotated into the frames of their points.
#[derive(Clone)]
pub struct Reduced {
    pub x: Arc<Matrix>,
    pub y: Matrix,
    known_noise: Option<Vec<f64>>,
}

/// Right-hand sides `y` with the covariance K(x, x) + diag(noise).
#[derive(Clone)]
pub struct Problem {
    pub k: Evaluator,
    pub form: Arc<Form>,
    pub x: Arc<Matrix>,
    pub y: Matrix,
    /// For each row of `y`.
    pub noise: Vec<f64>,
    /// The mean prior variance, which is the scale of all rounding errors.
    pub variance: f64,
}

/// The prior mean at the points, as an n x p matrix.
pub fn prior_mean(mean: Option<&Traced>, x: &Matrix, p: usize) -> Result<Matrix> {
    let Some(mean) = mean else { return Ok(Matrix::zeros(x.rows(), p)) };
    let values = map_points(&mean.function, x)?;
    ensure!(
        [1, p].contains(&values.cols()),
        "the prior mean is {}, and the model has {}",
        mean.shape,
        text::count(p, "output")
    );
    if let Some((point, _)) = values.find_non_finite() {
        bail!("the prior mean is NaN or infinite at point {point}, which is {}", text::numbers(&x.row(point)));
    }
    Ok(Matrix::from_fn(x.rows(), p, |i, j| values[(i, j % values.cols())]))
}

impl Reduced {
    /// Of the targets, less the prior mean.
    pub fn mean_square(&self) -> f64 {
        self.y.squared_norm() / self.y.data().len() as f64
    }

    pub fn new(covariance: &Covariance, mean: Option<&Traced>, data: &Dataset) -> Result<Self> {
        ensure!(data.y.cols() > 0, "the data has no targets; name them with the reader's option `target` or `y`");
        covariance.require_outputs(data.y.cols(), "y")?;
        covariance.form.check(&data.x)?;
        covariance.require_symmetric(&data.x)?;
        let centred = data.y.minus(&prior_mean(mean, &data.x, data.y.cols())?);
        let y = rotate(covariance.form.frames(&data.x)?.as_ref(), &centred, true);
        Ok(Self { x: Arc::new(data.x.clone()), y, known_noise: data.noise.clone() })
    }

    pub fn len(&self) -> usize {
        self.x.rows()
    }

    pub fn select(&self, indices: &[usize]) -> Self {
        Self {
            x: Arc::new(self.x.select_rows(indices)),
            y: self.y.select_rows(indices),
            known_noise: self.known_noise.as_ref().map(|noise| indices.iter().map(|&i| noise[i]).collect()),
        }
    }

    /// The points on which scales are measured.
    pub fn probe(&self) -> Matrix {
        self.x.select_rows(&spread(self.len(), 256))
    }

    pub fn problems(&self, covariance: &Covariance, noise: f64) -> Result<Vec<Problem>> {
        let probe = self.probe();
        let problem = |part: crate::kernel::Part| {
            let b = part.k.block();
            let known = |row: usize| self.known_noise.as_ref().map_or(0.0, |known| known[row / b]);
            Ok(Problem {
                form: covariance.form.clone(),
                x: self.x.clone(),
                y: part.gather(&self.y),
                noise: (0..self.len() * b).map(|row| noise + known(row)).collect(),
                variance: mean(&part.k.variances(&probe)?),
                k: part.k,
            })
        };
        covariance.parts(self.y.cols()).into_iter().map(problem).collect()
    }
}

impl Problem {
    pub fn rows(&self) -> usize {
        self.y.rows()
    }

    /// The number of right-hand sides.
    pub fn copies(&self) -> f64 {
        self.y.cols() as f64
    }

    pub fn least_noise(&self) -> f64 {
        self.noise.iter().copied().fold(f64::INFINITY, f64::min)
    }

    /// The noise for methods that divide by it, and the jitter that a noise lost in rounding needed.
    pub fn positive_noise(&self) -> (Vec<f64>, f64) {
        let scale = if self.variance > 0.0 { self.variance } else { 1.0 };
        let jitter = if self.least_noise() > 1e-2 * NOISE_FLOOR * scale { 0.0 } else { NOISE_FLOOR * scale };
        (self.noise.iter().map(|noise| noise + jitter).collect(), jitter)
    }

    /// log N(y; 0, Σ), from Σ yᵀ Σ⁻¹ y and log det Σ.
    pub fn log_density(&self, quadratic: f64, log_det: f64) -> f64 {
        -0.5 * (quadratic + self.copies() * (log_det + self.rows() as f64 * TAU.ln()))
    }
}

/// What is wanted of a solve besides the posterior.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Need {
    Nothing,
    Gradient,
    /// Also by the inducing points.
    InducingGradient,
}

/// An objective with its derivatives in natural units.
#[derive(Clone, Default)]
pub struct Score {
    pub objective: f64,
    /// Of an objective that is a random estimate.
    pub standard_error: f64,
    pub params: Vec<f64>,
    pub noise: f64,
    pub inducing: Option<Matrix>,
}

impl Score {
    pub fn add_params(&mut self, gradient: &[f64]) {
        self.params.resize(gradient.len().max(self.params.len()), 0.0);
        add_scaled(&mut self.params, 1.0, gradient);
    }

    pub fn total(scores: impl IntoIterator<Item = Result<Self>>) -> Result<Self> {
        let mut sum = Self::default();
        for score in scores {
            let score = score?;
            sum.objective += score.objective;
            sum.standard_error = sum.standard_error.hypot(score.standard_error);
            sum.add_params(&score.params);
            sum.noise += score.noise;
            match (&mut sum.inducing, score.inducing) {
                (Some(sum), Some(more)) => sum.add_scaled(1.0, &more),
                (sum, more) => *sum = sum.take().or(more),
            }
        }
        Ok(sum)
    }
}

/// How a solve went.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Report {
    /// The objective, where the solve gave it for nothing.
    pub objective: Option<f64>,
    pub jitter: f64,
    pub rank: usize,
    pub iterations: usize,
    pub residual: f64,
    pub on_gpu: bool,
}

impl Report {
    /// That of independent problems together.
    pub fn merged(self, other: Self) -> Self {
        Self {
            objective: self.objective.zip(other.objective).map(|(a, b)| a + b),
            jitter: self.jitter.max(other.jitter),
            rank: self.rank.max(other.rank),
            iterations: self.iterations.max(other.iterations),
            residual: self.residual.max(other.residual),
            on_gpu: self.on_gpu || other.on_gpu,
        }
    }
}
