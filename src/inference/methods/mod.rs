//! The methods of inference. `method` says what one must offer.
//!
//! | Method | Where |
//! |---|---|
//! | `exact`, `sod` | `exact/` |
//! | `sor`, `dtc`, `vfe`, `fitc`, `pitc`, `svgp` | `sparse/` |
//! | `pcg`, `ski` | `iterative/` |
//! | `rff` | `rff` |
//! | None named | `auto` chooses among the exact ones. |
//!
//! All of them solve for Gaussian noise, and `likelihoods/` makes them serve other laws. `prior_paths` draws the prior as a function.

mod auto;
mod covariance;
mod exact;
mod iterative;
mod left_out_score;
mod likelihoods;
mod method;
mod only_mean;
mod precision;
pub mod prior_paths;
mod restore;
mod rff;
pub mod sparse;

pub use auto::{Auto, LARGEST_DENSE};
pub use covariance::{PosteriorCovariance, prior_of_sums};
pub use exact::{Exact, promising_rank};
pub use iterative::{CgOptions, Pcg, Ski};
pub use likelihoods::{Approximated, Approximation, latent_of};
pub use method::{Algebra, Deviation, Latent, Method, Solution, Solver, prepared};
pub use precision::{LeftOut, Precision};
pub use prior_paths::PriorDraw;
pub use prior_paths::Source;
pub use prior_paths::normal;
pub use restore::{restore_method, restore_solver};
pub use rff::Rff;
pub use sparse::{Basis, Batches, Evidence, Frozen, Sparse, Statistics, Svgp, Variational};

use crate::linalg::iterative::AlongQ;
use crate::runtime::ranks::{Handler, handler};

/// Every kind of job that rank 0 may send to the other MPI ranks.
pub fn handlers() -> Vec<Handler> {
    use iterative::distributed::{Build, Contract, Keep, Multiply, Predict};
    vec![
        handler::<Keep>(),
        handler::<Multiply>(),
        handler::<Contract>(),
        handler::<Predict>(),
        handler::<Build>(),
        handler::<AlongQ>(),
        handler::<sparse::FitShare>(),
        handler::<sparse::Pass>(),
    ]
}
