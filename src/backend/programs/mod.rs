//! Traced functions in the forms that the CPU and the GPU run.
//!
//! ```text
//! tape        straight-line code
//! elements    the terms of a group sum
//! program     a kernel, cut into tapes for each point and for each pair
//! circuit     a function on a graph of atoms
//! ```

pub(super) mod circuit;
pub(super) mod elements;
pub(super) mod program;
pub(super) mod tape;
