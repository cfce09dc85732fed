//! Conditioning and fitting. Each entry uses only those above it.
//!
//! | Entry | Its job |
//! |---|---|
//! | `prior/` | A Gaussian process before it has seen data: its kernel, mean, trend and likelihood |
//! | `problem/` | The data as observations of one field, split into independent linear problems |
//! | `format/` | The records of model files, and of the messages between MPI ranks |
//! | `methods/` | The ways of solving a problem |
//! | `learning/` | The plan of a fit, and the search for parameters |
//! | `posterior/` | A posterior, its predictions and its samples |
//! | `checks/` | Leaving points out, outliers, warnings about a fit, and calibrated error bars |
//! | `fit`, `update`, `chains`, `file` | From a prior and data to a posterior; changing one; draws of its parameters; saving and loading |

mod chains;
mod checks;
mod file;
mod fit;
mod format;
mod learning;
pub mod methods;
mod posterior;
mod prior;
mod problem;
#[cfg(test)]
mod tests;
mod update;

pub use chains::{ChainOptions, Chains, Summary, mcmc};
pub use checks::{
    ErrorBars, Widths, atom_novelty, calibrate, calibrate_on, leave_one_out, novelty_of, outliers, param_cov, param_sd,
    point_weights,
};
pub use file::{Contents, load, save};
pub use fit::{condition, fit, plan};
pub use learning::{
    Constraints, Effort, FirstStage, FitOptions, Inducing, JointPrior, Locations, MethodChoice, Plan, Refine,
};
pub use methods::{CgOptions, Exact, Pcg, Rff, Ski, Sparse, Svgp};
pub use posterior::{
    Average, Calibrated, Calibration, Outcomes, Path, PathOptions, Posterior, Prediction, Runs, Sum, combine,
    gram_of_structures, joint_log_score, potential, response, sample_along, sample_posterior, sample_prior,
    shares_of_atoms, suggest, weighted_sums,
};
pub use prior::{DeclaredLikelihood, Density, Formula, Gp, Noise, Sharing, StudentT, Targets};
pub use problem::{Objective, require_species};
pub use update::{update, with_params};
