//! Densities on parameters.

use std::f64::consts::TAU;

/// A density on a parameter in its natural units.
#[derive(Clone, Copy, Debug)]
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
}

impl Prior {
    /// The log density and its derivative.
    pub fn at(self, value: f64) -> (f64, f64) {
        match self {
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
