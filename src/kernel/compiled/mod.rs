//! A kernel in its normal form, as inference evaluates it.

mod covariance;
mod form;
mod kinks;
mod local;
mod regroup;
mod representation;
pub mod smoothness;

pub use covariance::Covariance;
pub use covariance::Part;
pub use covariance::rotate;
pub use form::Form;
pub use form::InnerPoints;
pub use form::Purpose;
pub use form::Reduction;
pub use form::TermFunctions;
pub use local::Local;
pub use local::Property;
pub use representation::Representation;
