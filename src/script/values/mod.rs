//! Values as scripts hold them.

mod arrays;
mod closure;
mod convert;
mod describe;
mod digest;
mod indexing;
mod json;
mod numpy;
mod object;
mod operand;
mod summaries;

pub use arrays::{Numbers, Symbols};
pub use closure::Closure;
pub use convert::{AtLeastOne, Entry, FromScript, Many, Positive, record};
pub use describe::{describe, kind_of, literal, mismatch};
pub use digest::{Digester, file_digest};
pub use indexing::{BRANCHING, assign, index, place, places};
pub use json::{from_json, to_json};
pub use numpy::from_numpy;
pub use object::{Kind, Object, TYPES, exhibit};
pub(super) use operand::compute;
pub use operand::{Operand, Operands, require_entries};
pub use summaries::{Report, describe_plan};
