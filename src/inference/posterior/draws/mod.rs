//! Random draws of a field: as a function, at some points, or along a trajectory.

mod path;
mod sample;
mod trajectory;

pub use path::{Path, PathOptions};
pub use sample::{sample_posterior, sample_prior};
pub use trajectory::sample_along;
