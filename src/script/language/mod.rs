//! From text to syntax trees, and from Rhai's errors to the engine's.

mod failure;
mod rewriting;
mod sources;
mod tokens;

pub use failure::{Raised, RhaiError, raise};
pub use sources::{STDLIB, Sources};
pub use tokens::{NEGATED_POWER, SWITCHED, install};
