//! The commands that work on saved models. Most are a few lines of Rhai, whose variables are the command's arguments.

mod export;
mod models;

pub use export::Export;
pub use models::{Fit, Predict, Suggest, Test, describe};
