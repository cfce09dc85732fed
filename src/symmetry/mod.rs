//! Groups, their actions on points and their representations on outputs, and sections of those actions.

mod action;
mod closure;
mod exchange;
mod frames;
mod group;
mod guard;
mod lattice;
mod lie;
mod lift;
mod output;
mod quadrature;
mod rotations;
mod section;

pub use action::{Action, Element, Kind, Motion, centred};
pub use closure::{is_orthogonal, require_homogeneous, require_invertible};
pub use exchange::exchangeable_atoms;
pub use group::Group;
pub use guard::Guard;
pub use lattice::Lattice;
pub use lift::Lift;
pub use output::{CustomOutput, Distortion, Output};
pub use quadrature::quadrature;
pub use rotations::rotation;
pub use section::Section;
