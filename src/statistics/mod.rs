//! Statistics that knows nothing of Gaussian processes: maximisers, quadrature, Markov chains, Student's t distribution, and the law
//! of errors that calibration fits.

mod error_law;
mod error_sources;
mod minimise;
mod mixing;
mod nuts;
mod optimise;
mod priors;
pub mod quadrature;
mod student;

pub use error_law::{Law, Sample};
pub use error_sources::{ErrorSources, project, without_negative_part};
pub use minimise::minimise;
pub use mixing::{Mixing, mixing};
pub use nuts::nuts;
pub use optimise::{Adam, Ending, Evaluation, Optimizer, Optimum, Start};
pub use priors::Prior;
pub use student::{ONE_SD, Student};
