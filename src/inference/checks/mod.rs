//! How far a posterior can be trusted.

mod curvature;
mod degenerate;
mod error_bars;
mod leave_one_out;
mod outliers;
mod skew;

pub use curvature::{Landscape, named_values, param_cov, param_sd};
pub use degenerate::{warn_if_degenerate, warn_if_indefinite};
pub use error_bars::{
    ErrorBars, Widths, atom_novelty, calibrate, calibrate_on, calibrated_like, force_errors_after, novelty_of, set_like,
};
pub use leave_one_out::leave_one_out;
pub use outliers::{outliers, point_weights, warn_of_outliers};

pub use skew::warn_if_skewed;
