//! Groups, their representations on the outputs, and sections of their actions.

mod closure;
mod exchange;
mod frames;
mod group;
mod guard;
mod lie;
mod output;
mod quadrature;
mod section;

pub use closure::require_orthogonal;
pub use exchange::exchangeable_atoms;
pub use group::{Action, Element, Group, act, centred, rotation};
pub use guard::Guard;
pub use output::{CustomOutput, Output};
pub use section::Section;
