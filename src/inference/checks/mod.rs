//! How far a posterior can be trusted.

mod curvature;
mod degenerate;
mod error_bars;
mod leave_one_out;
mod outliers;

pub use curvature::param_sd;
pub use degenerate::warn_if_degenerate;
pub use degenerate::warn_if_indefinite;
pub use error_bars::ErrorBars;
pub use error_bars::Widths;
pub use error_bars::calibrate;
pub use error_bars::calibrate_on;
pub use error_bars::calibrated_like;
pub use error_bars::set_like;
pub use leave_one_out::leave_one_out;
pub use outliers::outliers;
pub use outliers::point_weights;
pub use outliers::warn_of_outliers;
