//! The work that methods share among MPI ranks. `runtime::ranks` has the mechanism.

mod products;
mod sums;

pub use products::SharedProducts;
pub use sums::{run_on_shares, solve_sparse};

use super::preconditioner::AlongQ;
use super::summary::Pass;
use crate::runtime::ranks::{Handler, handler};

/// Every kind of job that rank 0 may send.
pub fn handlers() -> Vec<Handler> {
    use products::{Build, Contract, Keep, Multiply, Predict};
    let of_products = [handler::<Keep>(), handler::<Multiply>(), handler::<Contract>(), handler::<Predict>()];
    [&of_products[..], &[handler::<Build>(), handler::<AlongQ>(), handler::<sums::Solve>(), handler::<Pass>()]].concat()
}
