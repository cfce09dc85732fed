//! XYZ files, plain and extended. `docs/formats.md` lists the dialects.

mod batches;
mod cell;
mod columns;
mod comment;
mod extras;
mod foreign;
mod frame;
mod read;
mod targets;
mod units;
mod value;
mod write;

pub use batches::{Keys, for_each_batch, keys};
pub use read::{Composition, Request, read};
pub use units::{Convention, is_of_another_kind, unit_of};
pub use write::{Property, write, writer};
