//! A Gaussian process before it has seen data.

mod formula;
mod likelihoods;
mod mean;
mod model;
mod trend;

pub use formula::Formula;
pub use likelihoods::{
    DeclaredLikelihood, Density, Labels, Likelihood, Moments, Pseudo, StudentT, Targets, restore_likelihood,
};
pub use mean::{coefficients, known_values, noise_at, prior_mean};
pub use model::{Gp, Noise, Sharing};
pub use trend::{TrendBasis, TrendFit, UNDETERMINED};
