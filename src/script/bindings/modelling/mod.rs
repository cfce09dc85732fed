//! Kernels, models and methods, and what they give.

pub mod draws;
pub mod error_bars;
pub mod fitting;
pub mod kernels;
pub mod likelihoods;
pub mod methods;
pub mod metrics;
pub mod models;
pub mod potentials;
pub mod selectors;
pub mod structures;
pub mod symmetry;
pub mod trajectories;
