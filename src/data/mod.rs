//! Data sets, tables and their file formats.

pub mod columnar;
pub mod csv;
mod dataset;
mod decode;
pub mod elements;
pub mod envelope;
pub mod json;
mod masses;
pub mod numpy;
mod table;
pub mod xyz;

pub use dataset::{Amount, Dataset, Subset, require_finite};
pub use decode::read_text;
pub use masses::atomic_mass;
pub use table::{Cell, ColumnName, Join, Pivot, Statistic, Table};

use crate::error::Result;

/// A data set that is embedded in the binary.
pub fn bundled(name: &str) -> Result<Dataset> {
    let files: [(&str, &[u8]); 2] =
        [("nmf", include_bytes!("../../datasets/nmf.npz")), ("nmf_run", include_bytes!("../../datasets/nmf_run.npz"))];
    let mut archive = numpy::Archive::new(crate::text::look_up("data set", name, &files)?.into(), name)?;
    archive.dataset(&["positions".into()], &["dipoles".into()], Some("numbers"))
}
