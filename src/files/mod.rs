//! The files that users bring and take, and the tables that hold their columns.

mod bundled;
pub mod columnar;
pub mod csv;
mod decode;
pub mod json;
pub mod numpy;
mod table;
pub mod xyz;

pub use bundled::bundled;
pub use decode::read_text;
pub use table::{Cell, ColumnName, Join, Pivot, Statistic, Table};
