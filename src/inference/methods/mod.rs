//! The methods of inference, and the parts that several of them share.
//!
//! | Method | Its file | Its parts |
//! |---|---|---|
//! | None named | `auto` | It chooses among the exact ones. |
//! | `exact`, `sod` | `exact` | `low_rank`, `left_out_score` |
//! | `pcg` | `pcg` | `iterative`, `products`, `preconditioner`, `schur`, `shared_products` |
//! | `ski` | `ski` | `iterative`, `products`, `preconditioner`, `grid`, `lattice`, `toeplitz` |
//! | `sor`, `dtc`, `vfe`, `fitc`, `pitc` | `sparse` | `family`, `sparse_fit`, `sparse_solver`, `staged`, `summary`, `shares`, `inducing`, `regression`, `left_out_score` |
//! | `svgp` | `svgp` | `inducing`, `variational` |
//! | `rff` | `rff` | `regression`, `left_out_score` |

mod auto;
mod exact;
mod family;
mod grid;
mod inducing;
mod iterative;
mod lattice;
mod left_out_score;
mod low_rank;
mod pcg;
mod preconditioner;
mod products;
mod regression;
mod rff;
mod schur;
mod shared_products;
mod shares;
mod ski;
mod sparse;
mod sparse_fit;
mod sparse_solver;
mod staged;
mod summary;
mod svgp;
mod toeplitz;
mod variational;

use std::sync::Arc;

pub use auto::Auto;
pub use exact::Exact;
pub use family::Sparse;
pub use iterative::CgOptions;
pub use pcg::Pcg;
pub use rff::Rff;
pub use ski::Ski;
pub use svgp::Svgp;

use inducing::InducingPosterior;
use sparse_solver::SparseSolver;
use svgp::SvgpSolver;

use super::format::records;
use super::method::{Method, Solver};
use super::problem::Problem;
use super::trend::TrendFit;
use crate::error::Result;
use crate::runtime::ranks::{Handler, handler};

/// Every kind of job that rank 0 may send to the other MPI ranks.
pub fn handlers() -> Vec<Handler> {
    vec![
        handler::<shared_products::Keep>(),
        handler::<shared_products::Multiply>(),
        handler::<shared_products::Contract>(),
        handler::<shared_products::Predict>(),
        handler::<shared_products::Build>(),
        handler::<preconditioner::AlongQ>(),
        handler::<sparse_fit::FitShare>(),
        handler::<summary::Pass>(),
    ]
}

/// The method of a model file.
pub fn restore_method(record: records::Method) -> Result<Arc<dyn Method>> {
    Ok(match record {
        records::Method::Auto => Arc::new(Auto),
        records::Method::Exact => Arc::new(Exact::OnAll),
        records::Method::Sod => Arc::new(Exact::OnSubset),
        records::Method::Pcg(options) => Arc::new(Pcg(options.into())),
        records::Method::Sparse(family) => Arc::new(Sparse::from(family)),
        records::Method::Svgp(options, inducing_in_data) => Arc::new(Svgp::restore(options, inducing_in_data)),
        records::Method::Rff(parts) => rff::restore_method(parts)?,
        records::Method::Ski(grid, options) => {
            Arc::new(Ski { grid: Some(grid).filter(|&grid| grid > 0), options: options.into() })
        }
    })
}

/// What a model file has solved for one problem.
pub fn restore_solver(record: records::Solver, problem: &Problem, trend: &TrendFit) -> Result<Box<dyn Solver>> {
    match record {
        records::Solver::Dense { alpha, objective } => exact::restore(problem, alpha, objective),
        records::Solver::Sparse { basis, fit, family, misfit, ranks } => {
            let (posterior, trend) = (InducingPosterior::restore(problem, basis, fit)?, trend.clone());
            Ok(match family {
                Some(family) => Box::new(SparseSolver { method: family.into(), posterior, trend, misfit, ranks }),
                None => Box::new(SvgpSolver { posterior, trend }),
            })
        }
        records::Solver::Features { features, fit } => rff::restore(features, fit, trend),
        records::Solver::Iterative { settings, grid: None, alpha, .. } => pcg::restore(problem, settings, alpha),
        records::Solver::Iterative { settings, grid: Some(grid), sides, alpha } => {
            ski::restore(problem, settings, (grid, sides), alpha)
        }
    }
}
