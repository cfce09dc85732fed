//! Where a session's output goes.

use std::io::Write;
use std::path::{Path, PathBuf};

use super::Value;
use crate::error::{About, Result};
use crate::runtime::{Observer, Status};

pub trait Console: Observer {
    /// A line of results.
    fn print(&self, text: &str);
    /// A line for the user that is not a result.
    fn note(&self, text: &str);
    /// Draws a figure or a table inline, and says whether it could.
    fn draw(&self, value: &Value) -> Result<bool>;
}

/// Standard output and standard error.
pub struct Plain {
    pub quiet: bool,
}

impl Observer for Plain {
    fn warn(&self, message: &str) {
        drop(writeln!(std::io::stderr(), "warning: {message}"));
    }

    fn progress(&self, _: Option<&Status>) {}
}

impl Console for Plain {
    fn print(&self, text: &str) {
        drop(writeln!(std::io::stdout(), "{text}"));
    }

    fn note(&self, text: &str) {
        if !self.quiet {
            drop(writeln!(std::io::stderr(), "{text}"));
        }
    }

    fn draw(&self, value: &Value) -> Result<bool> {
        let in_evcxr = std::env::var_os("EVCXR_IS_RUNTIME").is_some();
        if in_evcxr {
            value.evcxr_display();
        }
        Ok(in_evcxr)
    }
}

/// Creates the first of `figure-1.png`, `figure-2.png` and so on that is not there.
pub fn numbered_file() -> Result<PathBuf> {
    let attempt = |k: usize| {
        let name = format!("figure-{k}.png");
        match std::fs::File::create_new(&name) {
            Err(cause) if cause.kind() == std::io::ErrorKind::AlreadyExists => None,
            created => Some(created.map(|_| Path::new(&name).into()).about(format_args!("cannot write {name}"))),
        }
    };
    (1..).find_map(attempt).unwrap_or_else(|| unreachable!("some number is free"))
}
