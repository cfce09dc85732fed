//! Error bars for new observations. `validation` predicts training points by a posterior that has not seen them, `calibrate`
//! fits a law to those errors, and `predictive` gives a prediction's errors, intervals, densities and novelty under it.
//! `atoms` calibrates the cheap errors of single atoms, and `differences` those of differences between points.

mod atoms;
mod calibrate;
mod differences;
mod predictive;
mod validation;

pub use atoms::{atom_novelty, force_errors_after, novelty_of};
pub use calibrate::{calibrate, calibrate_on, calibrated_like, set_like};
pub use predictive::{ErrorBars, Widths};
