//! A kernel in its normal form, as inference evaluates it.

mod covariance;
mod form;
mod kinks;
mod local;
mod regroup;
mod representation;
pub mod smoothness;

pub use covariance::{Covariance, Part, rotate};
pub use form::{Form, InnerPoints, Potential, Purpose, Reduction, TermFunctions};
pub use kinks::warn_of_kinks;
pub use local::{Local, Property};
pub use representation::Representation;
