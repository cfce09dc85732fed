//! Errors on their way from the engine through a script and back.

use rhai::{Dynamic, EvalAltResult, Position};

use super::Sources;
use super::sources::place;
use crate::error::{Error, Kind};

pub type RhaiError = Box<EvalAltResult>;

/// An error that already knows its places in a script. An error without places is thrown as its message alone.
#[derive(Clone)]
pub struct Raised(pub Error);

pub fn raise(error: Error) -> RhaiError {
    Box::new(match error.kind {
        Kind::Interrupted => EvalAltResult::ErrorTerminated(Dynamic::UNIT, Position::NONE),
        _ if error.places.is_empty() => EvalAltResult::ErrorRuntime(error.message.into(), Position::NONE),
        _ => EvalAltResult::ErrorRuntime(Dynamic::from(Raised(error)), Position::NONE),
    })
}

impl Sources {
    /// An error of Rhai's that arose in `source`, as one of ours. `explain` puts its innermost cause into words.
    pub fn lower(&self, error: &EvalAltResult, source: &str, explain: &dyn Fn(&EvalAltResult) -> String) -> Error {
        let mut lowered = match error {
            EvalAltResult::ErrorInFunctionCall(function, likely, .., inner, _) => {
                // Rhai names the caller's source for a function of an earlier input.
                self.lower(inner, &self.origin(function, likely), explain)
            }
            EvalAltResult::ErrorInModule(module, inner, _) => self.lower(inner, module, explain),
            EvalAltResult::ErrorRuntime(thrown, _) | EvalAltResult::ErrorTerminated(thrown, _)
                if thrown.is::<Raised>() =>
            {
                thrown.clone_cast::<Raised>().0
            }
            EvalAltResult::ErrorTerminated(..) => Error::new(Kind::Interrupted, "interrupted"),
            cause => Error::invalid(explain(cause)),
        };
        let is_unplaced_race = matches!(error, EvalAltResult::ErrorDataRace(..)) && error.position().is_none();
        let position =
            if is_unplaced_race { self.changing_call(source).unwrap_or(Position::NONE) } else { error.position() };
        lowered.places.extend(place(source, position));
        lowered
    }
}
