//! Saving and loading a posterior. `format` has the records, and this folder fills them and builds a posterior from them.

mod atoms;
mod calibration;
mod learning;
mod posterior;

pub use posterior::{Contents, load, save};
