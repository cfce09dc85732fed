//! Densities on parameters.

use std::f64::consts::TAU;
use std::sync::Arc;

use crate::expr::Function;

/// A density on a parameter in its natural units.
#[derive(Clone, Debug)]
pub enum Prior {
    Normal {
        mean: f64,
        sd: f64,
    },
    /// The mean and the standard deviation are those of the logarithm.
    LogNormal {
        mean: f64,
        sd: f64,
    },
    Gamma {
        shape: f64,
        rate: f64,
    },
    /// Pareto's second kind. It is flat below `scale`, and falls like a power beyond.
    Pareto {
        shape: f64,
        scale: f64,
    },
    /// A log density of the value, and then its derivative.
    Traced(Arc<Function>),
}

impl Prior {
    /// From the logarithm of a density, as a function of a point with one coordinate.
    pub fn traced(log_density: &Function) -> Self {
        Self::Traced(Arc::new(Function::of_point(1, |graph, x| {
            let value = log_density.at(graph, x);
            [&value[..], &graph.derivative(&value, x[0])].concat()
        })))
    }

    /// Whether it is meant for values of both signs.
    pub fn takes_any_sign(&self) -> bool {
        matches!(self, Self::Normal { .. } | Self::Traced(_))
    }

    /// The log density and its derivative.
    pub fn at(&self, value: f64) -> (f64, f64) {
        match *self {
            Self::Traced(ref function) => {
                let both = function.evaluate(|_| value);
                (both[0], both[1])
            }
            Self::Normal { mean, sd } => {
                (-0.5 * (((value - mean) / sd).powi(2) + (TAU * sd * sd).ln()), (mean - value) / (sd * sd))
            }
            Self::LogNormal { mean, sd } => {
                let (density, slope) = Self::Normal { mean, sd }.at(value.ln());
                (density - value.ln(), (slope - 1.0) / value)
            }
            Self::Gamma { shape, rate } => (
                shape * rate.ln() - libm::lgamma(shape) + (shape - 1.0) * value.ln() - rate * value,
                (shape - 1.0) / value - rate,
            ),
            Self::Pareto { shape, scale } => {
                ((shape / scale).ln() - (shape + 1.0) * (value / scale).ln_1p(), -(shape + 1.0) / (scale + value))
            }
        }
    }
}
