//! Delimited text. The reference of `read_table` says what the reader works out by itself.
//!
//! The reader finds the `delimiter`, splits the text into `records`, sets apart the `rows` that may be no data and
//! the `header`, and turns the rest into `columns` of cells.
//!
//! We split the text ourselves, to know each field's line and whether it had quotes.

mod columns;
mod delimiter;
mod dialect;
mod header;
mod read;
mod records;
mod rows;
#[cfg(test)]
mod tests;
mod words;
mod write;

pub use dialect::Dialect;
pub use read::read;
pub use write::write;
