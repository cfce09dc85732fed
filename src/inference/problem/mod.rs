//! From data sets to the linear problems that a method solves.
//!
//! `new_inputs` checks each data set, and `observations` joins them. `point_rows` and `structure_rows` turn their targets into
//! rows, `reduction` gathers those into independent parts, and `linear` is one part at given parameters, which `varying` follows.
//!
//! | Files | Their job |
//! |---|---|
//! | `copies`, `fixed_labels` | The labels that say nothing new |
//! | `cost`, `score` | What a solve takes, and what it gives |
//! | `folds` | The points that validation leaves out together |
//! | `irreducible_blocks`, `non_gaussian` | The labels as another likelihood sees them |
//! | `scales`, `sensitivity`, `sizes` | The magnitudes that fits and checks share |

mod copies;
mod cost;
mod fixed_labels;
mod folds;
mod irreducible_blocks;
mod linear;
mod new_inputs;
mod non_gaussian;
mod observations;
mod point_rows;
mod reduction;
mod scales;
mod score;
mod sensitivity;
mod sizes;
pub mod structure_rows;
mod varying;

pub use cost::{Cost, Work};
pub use fixed_labels::{fixed_shares, wholly_fixed};
pub use folds::{affords_one_fold, folds, long_run};
pub use irreducible_blocks::irreducible_size;
pub use linear::{NOISE_FLOOR, Objective, Problem, Query, Rows};
pub use new_inputs::{accepted, for_training, inputs_of, require_species};
pub use non_gaussian::{Found, LabelLaw, Labelled, NonGaussian};
pub use observations::{Observations, about_set, compile_for, require_targets, rows_among};
pub use point_rows::local_operator;
pub use reduction::{Reduced, Setting, probe_size, regroup};
pub use scales::{mean_by_noise, mean_squares, prior_variance_gradient, prior_variances, rows_by_noise};
pub use score::{Need, Report, Score};
pub use sensitivity::sensitivities;
pub use sizes::{BLOCK_ROWS, DENSE_ROWS, ENOUGH_POINTS, FOLDS, HANDFUL, SAMPLE};
pub use structure_rows::mean_numbers;
pub use varying::Slopes;
