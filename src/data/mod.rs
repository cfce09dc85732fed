//! Data sets, tables and their file formats.

pub mod columnar;
pub mod csv;
mod dataset;
mod decode;
pub mod elements;
pub mod envelope;
pub mod json;
pub mod numpy;
mod table;
pub mod xyz;

pub use dataset::{Amount, Dataset, Subset, require_finite};
pub use decode::read_text;
pub use table::{Cell, ColumnName, Join, Pivot, Statistic, Table};

use crate::error::{Result, ensure};

/// A data set that is embedded in the binary.
pub fn bundled(name: &str) -> Result<Dataset> {
    ensure!(name == "nmf", "{}", crate::text::unknown("data set", name, &["nmf"]));
    let mut archive = numpy::Archive::new(include_bytes!("../../datasets/nmf.npz").as_slice().into(), "nmf")?;
    archive.dataset(&["positions".into()], &["dipoles".into()], Some("numbers"))
}
