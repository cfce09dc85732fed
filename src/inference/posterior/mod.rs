//! A Gaussian process that has seen data, and what it predicts.

mod arrangement;
mod calibration;
mod conditioned;
mod derived;
mod draws;
mod gram;
mod log_score;
mod of_atoms;
mod prediction;
mod response;
mod solved;
mod suggest;
mod target;

pub use calibration::{Calibrated, Calibration, Runs};
pub use conditioned::{Fitted, Info, Posterior};
pub use derived::{Average, combine, mixture, shares_of_atoms, weighted_sums};
pub use draws::{Path, PathOptions, sample_along, sample_posterior, sample_prior};
pub use gram::gram_of_structures;
pub use log_score::joint_log_score;
pub use of_atoms::{known_environments, novelty_of_structures, potential};
pub use prediction::{Prediction, Sum, Weights};
pub use response::{Outcomes, response};
pub use solved::Solved;
pub use suggest::suggest;
pub use target::Target;
