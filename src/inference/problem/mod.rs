//! From data sets to the linear problems that a method solves.
//!
//! `observations` joins the data sets, and `new_inputs` checks those that come later. `point_rows` and `structure_rows` turn
//! their targets into rows, `reduction` gathers those into independent parts, and `linear` is one part at given parameters.

mod charges;
mod copies;
mod cost;
mod fixed_labels;
mod irreducible_blocks;
mod linear;
mod new_inputs;
mod observations;
mod point_rows;
mod reduction;
mod scales;
mod score;
mod sensitivity;
mod sizes;
pub mod structure_rows;

pub use cost::Cost;
pub use cost::Work;
pub use fixed_labels::fixed_shares;
pub use fixed_labels::wholly_fixed;
pub use irreducible_blocks::irreducible_size;
pub use linear::NOISE_FLOOR;
pub use linear::Objective;
pub use linear::Problem;
pub use linear::Query;
pub use linear::Rows;
pub use observations::Observations;
pub use observations::about_set;
pub use observations::compile_for;
pub use observations::require_targets;
pub use observations::rows_among;
pub use point_rows::local_operator;
pub use reduction::NonGaussian;
pub use reduction::Reduced;
pub use reduction::Setting;
pub use reduction::probe_size;
pub use reduction::regroup;
pub use scales::mean_by_noise;
pub use scales::mean_squares;
pub use scales::prior_variance_gradient;
pub use scales::prior_variances;
pub use scales::rows_by_noise;
pub use score::Need;
pub use score::Report;
pub use score::Score;
pub use sensitivity::sensitivities;
pub use sizes::BLOCK_ROWS;
pub use sizes::DENSE_ROWS;
pub use sizes::FOLDS;
pub use sizes::HANDFUL;
pub use sizes::SAMPLE;
pub use structure_rows::mean_numbers;

pub use charges::charge_key;
pub use new_inputs::{accepted, for_training, inputs_of, require_species};
