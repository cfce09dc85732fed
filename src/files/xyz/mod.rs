//! XYZ files, plain and extended. `docs/formats.md` lists the dialects.

mod batches;
mod cell;
mod columns;
mod comment;
mod foreign;
mod frame;
mod read;
mod targets;
mod value;
mod write;

pub use batches::for_each_batch;
pub use read::{Composition, Request, read};
pub use write::{Property, write, writer};
