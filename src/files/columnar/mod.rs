//! Parquet and Arrow files, through polars.

mod convert;
mod files;
mod tensor;
mod views;

pub use files::{Format, read, write};
