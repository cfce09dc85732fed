//! Errors as the user reads them.

use std::fmt;
use std::sync::LazyLock;

use codespan_reporting::diagnostic::{Diagnostic, Label};
use codespan_reporting::files::SimpleFiles;
use codespan_reporting::term;
use rhai::EvalAltResult;

use super::language::{STDLIB, Sources};
use super::reference;
use super::values::describe;
use crate::error::{Kind, Location};
use crate::text;

/// The innermost place and at most this many of the calls that led to it are shown.
const CALLS: usize = 3;
/// For a line of more bytes than this, only its number is shown.
const LONGEST_LINE: usize = 400;

/// Why a script failed. It displays as the cause, with the file and the line.
#[derive(Clone)]
pub struct Error {
    cause: crate::error::Error,
    report: String,
}

impl Error {
    pub(crate) fn new(mut cause: crate::error::Error, sources: &Sources) -> Self {
        cause.places.retain(|place| place.source != STDLIB);
        cause.places.dedup_by(|a, b| a.source == b.source && a.line == b.line);
        let (mut files, mut diagnostic) = (SimpleFiles::new(), Diagnostic::error().with_message(&cause.message));
        let mut ids = std::collections::HashMap::new();
        for (k, Location { source, line, column }) in cause.places.iter().take(1 + CALLS).enumerate() {
            let text = sources.text(source).unwrap_or_default();
            let before: usize = text.split_inclusive('\n').take(line - 1).map(str::len).sum();
            let own = text[before..].lines().next().unwrap_or_default();
            if own.len() > LONGEST_LINE || text.is_empty() {
                diagnostic.notes.push(format!("at {source}:{line}:{column}"));
                continue;
            }
            let start = own.char_indices().nth(column - 1).map_or(own.len(), |(at, _)| at);
            let word = own[start..].find(|c: char| !c.is_alphanumeric() && c != '_').unwrap_or(own.len() - start);
            let id = *ids.entry(source).or_insert_with(|| files.add(source, text.clone()));
            let span = before + start..before + start + word;
            diagnostic.labels.push(if k == 0 {
                Label::primary(id, span)
            } else {
                Label::secondary(id, span).with_message("reached from here")
            });
        }
        let report = term::emit_into_string(&term::Config::default(), &files, &diagnostic)
            .unwrap_or_else(|_| format!("error: {cause}"));
        Self { report: report.trim_end().into(), cause }
    }

    /// The cause alone.
    pub fn message(&self) -> &str {
        &self.cause.message
    }

    /// The line of the script where it arose, counted from 1.
    pub fn line(&self) -> Option<usize> {
        self.cause.places.first().map(|place| place.line)
    }

    /// Whether the user asked to stop.
    pub fn is_interrupt(&self) -> bool {
        self.cause.kind == Kind::Interrupted
    }
}

#[doc(hidden)]
impl From<crate::error::Error> for Error {
    fn from(cause: crate::error::Error) -> Self {
        Self::new(cause, &Sources::default())
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.report)
    }
}

/// The debug form is the report too, since that is the form which `?` shows in `main` and in evcxr.
impl fmt::Debug for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.report)
    }
}

impl std::error::Error for Error {}

/// The functions that Rhai itself has, such as `push`.
static RHAIS_OWN: LazyLock<Vec<String>> = LazyLock::new(|| {
    let name = |signature: String| signature.split('(').next().unwrap_or_default().to_owned();
    let names = rhai::Engine::new().gen_fn_signatures(true).into_iter().map(name);
    names.filter(|name| !name.contains('$')).chain(["print".into()]).collect()
});

/// What to try in place of a call to `name`, which is none of egp's functions.
fn advice(name: &str, sources: &Sources, closures: &[&str]) -> String {
    if closures.contains(&name) || sources.declares_closure(name) {
        return format!("`{name}` is a closure, which is called as {name}.call(...)");
    }
    if sources.function_names().any(|own| own == name) {
        return "its `fn` has another number of arguments".into();
    }
    if sources.has_argument(name) {
        return format!("if the argument `{name}` is a closure, call it as {name}.call(...)");
    }
    if RHAIS_OWN.iter().any(|own| own == name) {
        return "Rhai has it for other arguments".into();
    }
    // Of equally near names, the last is taken.
    let mut known: Vec<&str> = RHAIS_OWN.iter().map(String::as_str).collect();
    known.extend(reference::signatures().map(|own| -> &str { own.name }));
    known.extend(sources.function_names());
    match text::nearest(name, known) {
        Some(guess) => format!("did you mean `{guess}`?"),
        None => "help() lists all names, and help(\"words\") searches the manual".into(),
    }
}

/// `call` is a name and the types of its arguments, as in `rbf (i64, map)`.
fn no_such_function(call: &str, sources: &Sources, closures: &[&str]) -> String {
    let (name, types) = call.split_once(" (").map_or((call, ""), |(name, types)| (name, types.trim_end_matches(')')));
    let types = types
        .replace("&str | ImmutableString | String", "text")
        .replace("i64", "integer")
        .replace("f64", "real")
        .replace("Fn", "closure");
    let signatures: Vec<&str> = reference::signatures().filter(|own| own.name == name).map(|own| own.text).collect();
    if name == "print" {
        "`print` takes one value; join several in a text such as `${a} and ${b}`".into()
    } else if !name.starts_with(char::is_alphabetic) {
        format!("`{name}` is not defined for ({types})")
    } else if signatures.is_empty() {
        format!("no function `{name}` takes ({types}); {}", advice(name, sources, closures))
    } else {
        format!("`{name}` does not take ({types}); it is used as {}", signatures.join(", or "))
    }
}

fn no_such_property(message: &str) -> Option<String> {
    let quoted: Vec<&str> = message.split('\'').skip(1).step_by(2).collect();
    let [name, kind, ..] = quoted[..] else { return None };
    let kind = if ["numbers", "traced"].contains(&kind) { "array" } else { kind };
    let own = || reference::signatures().filter(|own| own.receiver == Some(kind));
    if kind == "i64" && name == "e" {
        return Some("a number needs a digit after its point: write 1.0e-3 or 1e-3".into());
    }
    Some(match own().find(|own| own.name == name) {
        Some(method) => format!("`{name}` is a method; call it as {}", method.text),
        None => text::unknown(
            &format!("{kind} property"),
            name,
            &own().filter(|own| own.is_property).map(|own| own.name).collect::<Vec<_>>(),
        ),
    })
}

/// Puts an error of Rhai's own into plain words. `closures` are variables that are known to hold one.
pub fn explain(error: &EvalAltResult, sources: &Sources, closures: &[&str]) -> String {
    let position = format!(" ({})", error.position());
    match error {
        EvalAltResult::ErrorRuntime(thrown, _) => describe(thrown),
        EvalAltResult::ErrorFunctionNotFound(call, _) => no_such_function(call, sources, closures),
        EvalAltResult::ErrorDotExpr(message, _) if message.starts_with("Unknown property") => no_such_property(message).unwrap_or(message.clone()),
        EvalAltResult::ErrorVariableNotFound(name, _) => match reference::signatures().find(|own| own.name == name && own.receiver.is_none()) {
            Some(function) => format!("`{name}` is a function; call it as {}", function.text),
            None => format!("unknown variable `{name}`; `let {name} = ...` makes one, and an `fn` sees only its arguments"),
        },
        EvalAltResult::ErrorMismatchDataType(wanted, found, _) if found.ends_with("Symbols") && wanted != "map" => super::values::BRANCHING.into(),
        EvalAltResult::ErrorMismatchDataType(wanted, found, _) if wanted == "i64" && found == "f64" => {
            "a plain array cannot be indexed by a real, and `/` always gives one; use idiv(a, b) or to_int(x)".into()
        }
        EvalAltResult::ErrorPropertyNotFound(key, _) => format!("the map has no key `{key}`; .keys() lists those that it has"),
        EvalAltResult::ErrorDataRace(..) => {
            "the closure uses the variable whose method it was given to; let it use a copy, as in let copy = x; x.retain(|a| a > copy[0])".into()
        }
        EvalAltResult::ErrorStackOverflow(_) => "functions may call each other 500 deep, and these go deeper".into(),
        other => other.to_string().trim_end_matches(&position).into(),
    }
}
