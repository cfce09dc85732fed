//! A model of energies as simulations use it: all that one step needs from one pass, and the error to expect at each atom.

mod evaluation;
mod force_errors;
mod known_environments;

pub use evaluation::{Atoms, Evaluation, Novelty, Potential};
pub use force_errors::ForceErrors;
pub use known_environments::{Atom, KnownEnvironments};
