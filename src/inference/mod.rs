//! Conditioning and fitting.
//!
//! The data is rotated into the kernel's frames and split into independent [`problem::Problem`]s.
//! Each method is written once, against such a problem.

mod file;
mod fit;
mod method;
mod methods;
mod model;
mod optimise;
mod posterior;
mod prediction;
mod problem;
mod sample;
mod space;
mod spread;
mod start;
mod suggest;

pub use fit::{FitOptions, Optimizer};
pub use method::{Inducing, Locations, Method};
pub use methods::{Family, Pcg, Svgp};
pub use model::Gp;
pub use posterior::Posterior;
pub use prediction::Prediction;
pub use space::Prior;
