//! Values as scripts hold them.

mod closure;
mod convert;
mod describe;
mod digest;
mod json;
mod numpy;
mod object;
mod operand;

pub use closure::Closure;
pub use convert::{AtLeastOne, Entry, FromScript, Many, Positive, mismatch, record, refuse_mask};
pub use describe::{describe, kind_of, literal, method as describe_method};
pub use digest::{Digester, file_digest};
pub use json::{from_json, to_json};
pub use numpy::from_numpy;
pub use object::{Kind, Object, Report, TYPES, exhibit};
pub(super) use operand::compute;
pub use operand::{Numbers, Operand, Operands, Symbols, require_entries};
