//! Parquet and Arrow files, through polars.

mod convert;
mod files;

pub use files::{Format, read, write};
