//! Conditioning and fitting.
//!
//! Each file uses only those before it in this list, except that a `posterior` holds the calibration that `error_bars` defines.
//!
//! | Files | Their job |
//! |---|---|
//! | `model`, `known`, `observations`, `turning` | The prior, its known functions, and the data sets as observations of one field |
//! | `trend`, `problem`, `point_rows`, `local_rows`, `reduced`, `scales`, `covariance`, `precision` | The independent linear problems into which they split |
//! | `format`, `learning` | The records of model files; the optimisers and their coordinates |
//! | `sites`, `cost` | The inducing points of a local kernel, and what a solve on structures costs |
//! | `method`, `robust`, `search`, `methods` | What a method must offer, the Student-t likelihood, the search for parameters, and the methods |
//! | `target`, `gram` | What a prediction is about, and the prior covariance of structures |
//! | `posterior`, `acceptance`, `prediction`, `arrangement` | A posterior, the new inputs that it takes, and its predictions in the shape of the targets |
//! | `sample`, `trajectory`, `leave_one_out`, `suggest`, `outliers`, `error_bars`, `update`, `file` | What else a posterior can do |
//! | `choice`, `start`, `degenerate`, `fit`, `curvature` | From a prior and data to a posterior |

mod acceptance;
mod arrangement;
mod choice;
mod cost;
mod covariance;
mod curvature;
mod degenerate;
mod error_bars;
mod file;
mod fit;
mod format;
mod gram;
mod known;
mod learning;
mod leave_one_out;
mod local_rows;
mod method;
pub mod methods;
mod model;
mod observations;
mod outliers;
mod point_rows;
mod posterior;
mod precision;
mod prediction;
mod problem;
mod reduced;
mod robust;
mod sample;
mod scales;
mod search;
mod sites;
mod start;
mod suggest;
mod target;
mod trajectory;
mod trend;
mod turning;
mod update;

pub use choice::{Inducing, Locations, MethodChoice};
pub use error_bars::{Calibrated, Calibration, ONE_SD, Runs, Widths};
pub use fit::FitOptions;
pub use gram::gram_of_structures;
pub use learning::Optimizer;
pub use learning::space::Prior;
pub use model::{Formula, Gp, Noise, Sharing, StudentT};
pub use posterior::Posterior;
pub use prediction::Prediction;
pub use problem::Objective;
