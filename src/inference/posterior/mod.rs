//! A Gaussian process that has seen data, and what it predicts.

mod arrangement;
mod calibration;
mod conditioned;
mod gram;
mod log_score;
mod prediction;
mod sample;
mod solved;
mod suggest;
mod target;
mod trajectory;

pub use calibration::{Calibrated, Calibration, Runs};
pub use conditioned::{Fitted, Info, Posterior};
pub use gram::gram_of_structures;
pub use log_score::joint_log_score;
pub use prediction::Prediction;
pub use sample::{sample_posterior, sample_prior};
pub use solved::Solved;
pub use suggest::suggest;
pub use target::Target;
pub use trajectory::sample_along;
