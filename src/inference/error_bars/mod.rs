//! Error bars for new observations: their law, its calibration on left-out points, and novelty.
//!
//! | File | Its job |
//! |---|---|
//! | `student` | Student's t distribution |
//! | `sources` | The covariances that a point's error is made of |
//! | `law` | The law of the errors in terms of those, and its fit |
//! | `validation` | Predictions of training points by a posterior that has not seen them |
//! | `calibration` | A law for each data set of a posterior |
//! | `predictive` | What a prediction then says: errors, intervals, densities and novelty |

mod calibration;
mod law;
mod predictive;
mod sources;
mod student;
mod validation;

pub use calibration::{Calibrated, Calibration};
pub use predictive::{ONE_SD, Widths};
pub use validation::Runs;
