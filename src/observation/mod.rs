//! What is observed or predicted: linear functions of a field at some points.
//!
//! ```text
//! y = S f(points) + noise        cov(S f, S' f) = S K S'ᵀ
//! ```
//!
//! A [`Quantity`] names an operator, [`Functionals`] apply operators at points, and a [`Field`] gives
//! their covariances. For plain values S is the identity, and the back end is called directly. For structures, the points
//! are the sites of their atoms, and S holds the [`Sums`] over those.

mod field;
mod functionals;
mod geometry;
mod group;
mod layout;
mod on_structures;
mod point_field;
mod quantity;
mod sites;

pub use field::Field;
pub use functionals::Functionals;
pub use geometry::Geometry;
pub use layout::{Label, Layout};
pub use point_field::PointField;
pub use quantity::{OperatorClosure, Quantity};
pub use sites::{Reading, SiteField, Sums};
