//! What a solve is asked for, and what it tells besides the posterior.

use crate::error::Result;
use crate::linalg::{Matrix, add_scaled};

/// What is wanted of a solve besides the posterior.
#[derive(Clone, Copy, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub enum Need {
    Nothing,
    Gradient,
    /// The gradient by the inducing points too.
    InducingGradient,
}

/// An objective with its derivatives in natural units. Derivatives that a list lacks at its end are zero.
#[derive(Clone)]
pub struct Score {
    pub objective: f64,
    /// It is 0 unless the objective is a random estimate.
    pub standard_error: f64,
    pub params: Vec<f64>,
    pub noises: Vec<f64>,
    pub inducing: Option<Matrix>,
}

fn accumulate(sum: &mut Vec<f64>, more: &[f64]) {
    sum.resize(more.len().max(sum.len()), 0.0);
    add_scaled(sum, 1.0, more);
}

impl Score {
    /// A score whose derivatives by the kernel's parameters are still to be added.
    pub fn new(objective: f64, standard_error: f64, noises: Vec<f64>) -> Self {
        Self { objective, standard_error, params: Vec::new(), noises, inducing: None }
    }

    pub fn add_params(&mut self, gradient: &[f64]) {
        accumulate(&mut self.params, gradient);
    }

    pub fn add_noises(&mut self, gradient: &[f64]) {
        accumulate(&mut self.noises, gradient);
    }

    pub fn add_inducing(&mut self, gradient: Matrix) {
        match &mut self.inducing {
            Some(sum) => sum.add_scaled(1.0, &gradient),
            none => *none = Some(gradient),
        }
    }

    /// The score of independent problems together.
    pub fn total(scores: impl IntoIterator<Item = Result<Self>>) -> Result<Self> {
        let mut sum = Self::new(0.0, 0.0, Vec::new());
        for score in scores {
            let score = score?;
            sum.objective += score.objective;
            sum.standard_error = sum.standard_error.hypot(score.standard_error);
            sum.add_params(&score.params);
            sum.add_noises(&score.noises);
            if let Some(more) = score.inducing {
                sum.add_inducing(more);
            }
        }
        Ok(sum)
    }
}

/// How a solve went.
#[derive(Clone, Copy, Default)]
pub struct Report {
    /// The exact objective, if the solve gave it at no further cost.
    pub objective: Option<f64>,
    pub jitter: f64,
    pub rank: usize,
    pub iterations: usize,
    pub residual: f64,
    pub on_gpu: bool,
}

impl Report {
    /// The report of independent problems together.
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
