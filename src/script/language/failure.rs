//! Errors on their way from the engine through a script and back.

use rhai::{Dynamic, EvalAltResult, Position};

use super::Sources;
use super::sources::place;
use crate::error::{Error, Kind};

pub type RhaiError = Box<EvalAltResult>;

/// An error that already has places. Any other is thrown as its message.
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
    /// `error` arose in `source`. `explain` words its innermost cause.
    pub fn lower(&self, error: &EvalAltResult, source: &str, explain: &dyn Fn(&EvalAltResult) -> String) -> Error {
        let mut lowered = match error {
            EvalAltResult::ErrorInFunctionCall(function, likely, .., inner, _) => {
                // Rhai names the caller's source for a function of an earlier input.
                self.lower(inner, &self.origin(function, likely), explain)
            }
            EvalAltResult::ErrorInModule(module, inner, _) => self.lower(inner, module, explain),
            EvalAltResult::ErrorTerminated(..) => Error::new(Kind::Interrupted, "interrupted"),
            EvalAltResult::ErrorRuntime(thrown, _) if thrown.is::<Raised>() => thrown.clone_cast::<Raised>().0,
            cause => Error::invalid(explain(cause)),
        };
        lowered.places.extend(place(source, error.position()));
        lowered
    }
}
