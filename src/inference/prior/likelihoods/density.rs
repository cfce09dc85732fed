//! A likelihood that is any log density of one label y, given the field's value f there.

use crate::error::{Result, bail};
use crate::expr::{Function, Reals};
use crate::statistics::quadrature::{LogFunction, log_total};
use crate::text;

/// The values that a label can have.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Targets {
    Binary,
    Counts,
    Positive,
    Real,
}

impl Targets {
    pub const NAMED: [(&str, Self); 4] =
        [("binary", Self::Binary), ("counts", Self::Counts), ("positive", Self::Positive), ("real", Self::Real)];

    pub fn named(name: &str) -> Result<Self> {
        text::look_up("kind of targets", name, &Self::NAMED)
    }

    pub fn name(self) -> &'static str {
        Self::NAMED[self as usize].0
    }

    pub fn contain(self, y: f64) -> bool {
        match self {
            Self::Binary => y == 0.0 || y == 1.0,
            Self::Counts => y >= 0.0 && y.fract() == 0.0,
            Self::Positive => y > 0.0,
            Self::Real => true,
        }
    }

    /// Values of a label in rising order, each with the logarithm of its probability under a log density. `near` is a likely one.
    pub fn outcomes(self, log_density: impl Fn(f64) -> f64, near: f64) -> Vec<(f64, f64)> {
        match self {
            Self::Binary => vec![(0.0, log_density(0.0)), (1.0, log_density(1.0))],
            Self::Counts => {
                let function = LogFunction(|y: f64| log_density(y.round().max(0.0)));
                function.terms(function.peak(near, near.max(1.0)))
            }
            Self::Positive => {
                let function = LogFunction(|t: f64| log_density(t.exp()) + t);
                function
                    .nodes(function.peak(near.ln(), 1.0), 0.0)
                    .into_iter()
                    .map(|(t, share)| (t.exp(), share))
                    .collect()
            }
            Self::Real => {
                let function = LogFunction(log_density);
                function.nodes(function.peak(near, near.abs().max(1.0)), 0.0)
            }
        }
    }
}

#[derive(Clone)]
pub struct Density {
    pub name: String,
    /// It is `None` if the user has not said.
    pub targets: Option<Targets>,
    /// Of the point (y, f) and the model's parameters. It gives log p(y | f), and then the mean of y if that is known.
    pub function: Function,
}

impl Density {
    /// The same with numbers in place of its parameters, as the functions below need it.
    pub fn with_values(&self, values: &[f64]) -> Self {
        Self { function: self.function.with_values(values).into_owned(), ..self.clone() }
    }

    pub fn log_density(&self, y: f64, f: f64) -> f64 {
        self.function.at(&mut Reals, &[y, f])[0]
    }

    /// The mean of the label, if its formula is known.
    pub fn mean(&self, f: f64) -> Option<f64> {
        self.function.at(&mut Reals, &[0.0, f]).get(1).copied()
    }

    /// A value of the field that makes a label likely. `size` is that of typical labels, and keeps it finite.
    /// It fails for a label that the density cannot have.
    pub fn likely_field(&self, y: f64, size: f64) -> Result<f64> {
        let peak = LogFunction(|f: f64| self.log_density(y, f) - 0.5 * (f / size.max(3.0)).powi(2)).peak(0.0, 1.0);
        match self.targets {
            Some(Targets::Binary) if !Targets::Binary.contain(y) => {
                bail!("{} takes only the targets 0 and 1", self.name)
            }
            Some(Targets::Counts) if !Targets::Counts.contain(y) => {
                bail!("{} takes only whole numbers from 0 on", self.name)
            }
            Some(Targets::Positive) if y <= 0.0 => bail!("{} takes only positive targets", self.name),
            _ if !peak.height.is_finite() => bail!("the log density of {} is not finite there", self.name),
            _ => Ok(peak.place),
        }
    }

    /// log ∫ p(y | f) N(f; mean, variance) df
    pub fn log_predictive(&self, y: f64, mean: f64, variance: f64) -> f64 {
        let sd = variance.sqrt();
        if sd <= 1e-13 * mean.abs() {
            return self.log_density(y, mean);
        }
        let function =
            LogFunction(|z: f64| self.log_density(y, mean + sd * z) - 0.5 * (z * z + std::f64::consts::TAU.ln()));
        // A density with heavy tails has a second peak, where the field is near the label.
        let [first, second] = [0.0, (y - mean) / sd].map(|start| function.peak(start, 1.0));
        let peak = if second.height + second.width.ln() > first.height + first.width.ln() { second } else { first };
        log_total(&function.nodes(peak, peak.place.abs() + 8.0))
    }
}
