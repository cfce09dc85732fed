//! A scripting environment for equivariant Gaussian processes.
//!
//! The interface is the script language, which a [`Session`] runs. Its [`Value`]s show their figures
//! and tables inline in a Rust notebook.

#![deny(unsafe_code)]
#![warn(missing_docs)]

mod backend;
mod data;
mod error;
mod expr;
mod inference;
mod kernel;
mod linalg;
mod metrics;
mod observation;
mod plot;
mod runtime;
mod script;
mod select;
mod shell;
mod structure;
mod symmetry;
mod text;

pub use runtime::Device;
pub use script::{Data, Error, Event, Options, Session, Value};
pub use shell::{main, main_as};
