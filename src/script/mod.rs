//! All that knows Rhai. A module here uses only those above it in this list, or on its own line.
//!
//! ```text
//! language/    compiling sources, with a mathematician's precedence, and turning Rhai's errors into ours
//! console      where output goes
//! host         what the functions of one session share
//! values/      arrays, objects and closures as scripts hold them, and conversions from and to Rust
//! signature    a function's arguments, options and defaults
//! binding      a function's signature, documentation and body, and the arguments of one call
//! stdlib       the functions that are written in Rhai
//! sweep/       stored experiments
//! bindings/    the functions, one file for each topic
//! operators    arithmetic, comparisons and indexing
//! imports      where `import` finds its files
//! reference/   help, the manual's pages and completion
//! diagnostic   the public `Error`
//! value        the public `Value` and `Data`, which convert into each other
//! event        the public `Event`
//! interpreter  an engine with its variables
//! session      the public `Session`
//! ```

mod binding;
mod bindings;
mod console;
mod diagnostic;
mod event;
mod host;
mod imports;
mod interpreter;
mod language;
mod operators;
pub mod reference;
mod session;
mod signature;
mod stdlib;
mod sweep;
mod value;
mod values;

pub use console::{Console, Exhibit, Plain};
pub use diagnostic::Error;
pub use event::Event;
pub use host::Task;
pub use interpreter::Options;
pub use reference::functions_as_json;
pub use session::Session;
pub use sweep::RUNNING_JOB;
pub use value::{Data, Value};
