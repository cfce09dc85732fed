//! Likelihoods other than the Gaussian one. `likelihood` says what a law of the noise must offer, and `density` is any other law.

mod density;
mod likelihood;
mod student_t;

use std::sync::Arc;

pub use density::{Density, Targets};
pub use likelihood::{Labels, Likelihood, Moments, Pseudo};
pub use student_t::StudentT;

use crate::error::Result;
use crate::parameter::Param;
use crate::text;

type Restore = fn(&[f64]) -> Arc<dyn Likelihood>;

pub fn restore_likelihood(name: &str, numbers: &[f64]) -> Result<Arc<dyn Likelihood>> {
    // This is every likelihood that a model file may name.
    let likelihoods: &[(&str, Restore)] = &[(StudentT::NAME, StudentT::restore)];
    Ok(text::look_up("likelihood", name, likelihoods)?(numbers))
}

/// A likelihood before a model has taken it in.
pub enum DeclaredLikelihood {
    Noise(Arc<dyn Likelihood>),
    /// Its `Param` leaves count the values of these parameters.
    Density(Density, Vec<Param>),
}
