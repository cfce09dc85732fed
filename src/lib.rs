//! A scripting environment for equivariant Gaussian processes.
//!
//! The interface is the script language, which a `Session` runs. Its `Value`s show their figures
//! and tables inline in a Rust notebook.
//!
//! Without the default feature `script`, only the engine is built. It needs neither Rhai nor polars, and runs a saved [`Model`].
//! A crate that turns the default features off must name `script` to get a `Session`.

#![deny(unsafe_code)]
#![warn(missing_docs)]
#![cfg_attr(not(feature = "script"), allow(dead_code, unused_imports, reason = "only scripts reach all of the engine"))]

mod backend;
mod c;
mod data;
mod error;
mod expr;
mod inference;
mod kernel;
mod linalg;
mod metrics;
mod model;
mod observation;
mod parameter;
mod potential;
mod runtime;
mod select;
mod statistics;
mod structure;
mod symmetry;
mod text;

#[cfg(feature = "script")]
mod files;
#[cfg(feature = "script")]
mod plot;
#[cfg(feature = "script")]
mod script;
#[cfg(feature = "script")]
mod shell;

pub use model::Model;
pub use runtime::Device;
#[cfg(feature = "script")]
pub use script::{Data, Error, Event, Options, Session, Value, functions_as_json};
#[cfg(feature = "script")]
pub use shell::{main, main_as};
