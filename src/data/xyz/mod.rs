//! XYZ files, plain and extended. `docs/formats.md` lists the dialects.

mod comment;
mod frame;
mod read;
mod write;

pub use read::{Composition, read};
pub use write::{Property, write};
