//! The rows of structures, as sums over the sites of their atoms.
//!
//! A value adds up the field at the sites. A derivative by an atom's position adds up, over the sites that depend on that atom,
//! the field's derivative along the direction in which the site moves. Sites are made a piece at a time, and never kept.
//!
//! ```text
//! sums          which sites enter which rows
//! directions    the sites with those directions, for covariance matrices
//! site_field    a known function of a site
//! products      the way from rows to such a function and back, which needs no directions
//! ```

pub(super) mod directions;
pub(super) mod products;
mod site_field;
mod sums;

pub use site_field::{SiteField, Terms, operations_of_pass};
pub(super) use sums::{Centres, runs_of};
pub use sums::{Reading, Sums};
