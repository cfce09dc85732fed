//! Where a session's output goes.

use std::fmt;
use std::io::Write;
use std::path::PathBuf;
use std::sync::Arc;

use base64::Engine as _;
use base64::prelude::BASE64_STANDARD;

use crate::error::{About, Result};
use crate::files::Table;
use crate::plot::Figure;
use crate::runtime::{Observer, Status};

/// A value that some consoles can draw.
pub enum Exhibit {
    Figure(Arc<Figure>),
    Table(Arc<Table>),
}

impl Exhibit {
    /// The media type and the content, for a notebook.
    pub fn rich(&self) -> Result<(&'static str, String)> {
        Ok(match self {
            Self::Figure(figure) => ("image/png", BASE64_STANDARD.encode(figure.png()?)),
            Self::Table(table) => ("text/html", table.html()),
        })
    }

    /// Inline if the console can. Otherwise a table is printed, and a figure goes to a numbered file.
    /// With a `file`, a figure is saved there in any case.
    pub fn show(&self, console: &dyn Console, file: Option<PathBuf>) -> Result<()> {
        let is_drawn = console.draw(self)?;
        match self {
            Self::Figure(figure) if file.is_some() || !is_drawn => {
                let file = file.map_or_else(numbered_file, Ok)?;
                figure.save(&file)?;
                console.note(&format!("wrote {}", file.display()));
            }
            Self::Table(table) if !is_drawn => console.print(&table.to_string()),
            _ => {}
        }
        Ok(())
    }
}

impl fmt::Display for Exhibit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Figure(figure) => figure.fmt(f),
            Self::Table(table) => table.fmt(f),
        }
    }
}

pub trait Console: Observer {
    /// A line of results.
    fn print(&self, text: &str);
    /// A line for the user that is not a result.
    fn note(&self, text: &str);
    /// Draws inline, and says whether it could.
    fn draw(&self, exhibit: &Exhibit) -> Result<bool>;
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

    fn draw(&self, exhibit: &Exhibit) -> Result<bool> {
        let in_evcxr = std::env::var_os("EVCXR_IS_RUNTIME").is_some();
        if in_evcxr {
            let (kind, content) = exhibit.rich()?;
            send_to_evcxr(kind, &content);
        }
        Ok(in_evcxr)
    }
}

/// evcxr reads what lies between two markers on standard output.
pub fn send_to_evcxr(kind: &str, content: &str) {
    // An invisible character keeps evcxr from taking a marker within the content for the end of it.
    let content = content.replace("EVCXR_", "EVCXR\u{2060}_");
    drop(writeln!(std::io::stdout(), "EVCXR_BEGIN_CONTENT {kind}\n{content}\nEVCXR_END_CONTENT"));
}

/// Creates the first of `figure-1.png`, `figure-2.png` and so on that is not there.
fn numbered_file() -> Result<PathBuf> {
    let mut number = 1;
    loop {
        let name = format!("figure-{number}.png");
        match std::fs::File::create_new(&name) {
            Err(cause) if cause.kind() == std::io::ErrorKind::AlreadyExists => number += 1,
            created => return created.map(|_| PathBuf::from(&name)).about(format_args!("cannot write {name}")),
        }
    }
}
