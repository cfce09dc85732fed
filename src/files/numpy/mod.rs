//! NumPy's files: `.npy` with one array, and `.npz` with several.

mod archive;
mod array;
mod write;

pub use archive::Archive;
pub use array::{Array, Contents};
pub use write::{Entries, Shaped, write};
