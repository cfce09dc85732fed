//! Conditioning and fitting.
//!
//! Each file uses only those before it in this list:
//!
//! | Files | Their job |
//! |---|---|
//! | `model`, `observations`, `turning` | The prior, and the data sets as observations of one field |
//! | `trend`, `problem`, `reduced`, `covariance`, `precision` | The independent linear problems into which they split |
//! | `format`, `learning` | The records of model files; the optimisers and their coordinates |
//! | `method`, `robust`, `search`, `methods` | What a method must offer, the search for parameters, and the methods |
//! | `target`, `posterior`, `prediction`, `sample`, `leave_one_out`, `suggest`, `outliers`, `error_bars`, `file` | What a posterior can do |
//! | `choice`, `start`, `degenerate`, `fit`, `curvature` | From a prior and data to a posterior |

mod acceptance;
mod arrangement;
mod choice;
mod covariance;
mod curvature;
mod degenerate;
mod error_bars;
mod file;
mod fit;
mod format;
mod gram;
mod learning;
mod leave_one_out;
mod local_rows;
mod method;
pub mod methods;
mod model;
mod observations;
mod outliers;
mod posterior;
mod precision;
mod prediction;
mod problem;
mod reduced;
mod robust;
mod sample;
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
