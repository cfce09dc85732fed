//! The method and the solvers of a model file.

use std::sync::Arc;

use super::auto::Auto;
use super::exact::{Exact, dense};
use super::iterative::{Pcg, Ski, pcg, ski};
use super::method::{Method, Solver};
use super::only_mean::OnlyMean;
use super::rff;
use super::sparse::{InducingPosterior, Sparse, SparseSolver, Svgp, SvgpSolver};
use crate::error::Result;
use crate::inference::format::records;
use crate::inference::prior::TrendFit;
use crate::inference::problem::Problem;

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
        records::Solver::Dense { alpha, objective } => dense::restore(problem, alpha, objective),
        records::Solver::Sparse { basis, fit, family, misfit, ranks, coefficients } => {
            let (posterior, trend) = (InducingPosterior::restore(problem, basis, fit, coefficients)?, trend.clone());
            Ok(match family {
                Some(family) => {
                    let (method, size) = (family.into(), posterior.basis.factor.size());
                    Box::new(SparseSolver { method, posterior: posterior.into(), size, trend, misfit, ranks })
                }
                None => Box::new(SvgpSolver { posterior, trend }),
            })
        }
        records::Solver::OnlyMean { weights } => Ok(Box::new(OnlyMean::restore(problem, weights)?)),
        records::Solver::Features { features, fit } => rff::restore(features, fit, trend),
        records::Solver::Iterative { settings, grid: None, alpha, .. } => pcg::restore(problem, settings, alpha),
        records::Solver::Iterative { settings, grid: Some(grid), sides, alpha } => {
            ski::restore(problem, settings, (grid, sides), alpha)
        }
    }
}
