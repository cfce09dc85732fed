//! Likelihoods other than the Gaussian one, through Gaussian pseudo-observations that the methods can solve for.

mod approximation;
mod marginals;
mod sites;

pub use approximation::{Approximated, Approximation};
pub use sites::latent_of;
