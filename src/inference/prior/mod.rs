//! A Gaussian process before it has seen data.

mod anchoring;
mod formula;
mod likelihoods;
mod mean;
mod model;
mod trend;

pub use anchoring::anchored_kernel;
pub use anchoring::is_indefinite;
pub use formula::Formula;
pub use likelihoods::Labels;
pub use likelihoods::Likelihood;
pub use likelihoods::Moments;
pub use likelihoods::Pseudo;
pub use likelihoods::StudentT;
pub use likelihoods::restore_likelihood;
pub use mean::coefficients;
pub use mean::known_values;
pub use mean::prior_mean;
pub use model::Gp;
pub use model::Noise;
pub use model::Sharing;
pub use trend::TrendBasis;
pub use trend::TrendFit;
pub use trend::UNDETERMINED;
