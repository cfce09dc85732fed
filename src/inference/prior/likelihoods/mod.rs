//! Likelihoods other than the Gaussian one. `likelihood` says what one must offer.

mod likelihood;
mod student_t;

use std::sync::Arc;

pub use likelihood::{Labels, Likelihood, Moments, Pseudo};
pub use student_t::StudentT;

use crate::error::Result;
use crate::text;

type Restore = fn(&[f64]) -> Arc<dyn Likelihood>;

pub fn restore_likelihood(name: &str, numbers: &[f64]) -> Result<Arc<dyn Likelihood>> {
    // This is every likelihood that a model file may name.
    let likelihoods: &[(&str, Restore)] = &[(StudentT::NAME, StudentT::restore)];
    Ok(text::look_up("likelihood", name, likelihoods)?(numbers))
}
