//! Data sets, tables and their file formats.

mod bundled;
pub mod columnar;
pub mod csv;
mod dataset;
mod decode;
pub mod envelope;
mod frames;
pub mod json;
mod masses;
pub mod numpy;
mod table;
pub mod xyz;

pub use bundled::bundled;
pub use dataset::{Amount, Dataset, Subset, require_finite};
pub use decode::read_text;
pub use frames::in_row_order;
pub use masses::atomic_mass;
pub use table::{Cell, ColumnName, Join, Pivot, Statistic, Table};
