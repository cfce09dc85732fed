//! The formats of model files, as plain structs that are apart from the engine's types.
//! `docs/formats.md` describes the layout.
//!
//! A released struct never changes what it reads. `records` has those that all versions share, each version
//! has a file with its top level, and an older version converts into the next.

mod contents;
mod convert;
mod lists;
pub mod records;
mod structures;
pub mod travel;
mod v1;
mod v2;

use std::path::Path;

pub use lists::{record_all, restore_all};
pub use v2::*;

use crate::data::envelope::Format;
use crate::error::Result;

const FORMAT: Format = Format { magic: *b"EGPMODEL", version: 3, name: "model" };

pub fn write(path: &Path, model: &Model) -> Result<()> {
    FORMAT.write(path, model)
}

/// A model of any version, in the form of the newest.
pub fn read(path: &Path) -> Result<Model> {
    let file = FORMAT.open(path)?;
    if file.version == 1 { file.decode::<v1::Model>().map(Model::from) } else { file.decode() }
}
