//! Tables: polars data frames whose values are seen as cells.
//!
//! polars is built without optimisation, to keep the build short, so we loop over its Arrow arrays ourselves.

mod cell;
mod frame;
mod preview;
mod reshape;
mod statistic;
mod storage;
mod typeset;

pub use cell::Cell;
pub use frame::{ColumnName, Table};
pub use reshape::{Join, Pivot};
pub use statistic::Statistic;
pub use storage::store;
