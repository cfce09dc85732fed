//! The console of the command line and the REPL.

use std::io::{ErrorKind, IsTerminal, Write};
use std::sync::{Mutex, OnceLock};
use std::time::Duration;

use indicatif::{HumanDuration, ProgressBar, ProgressStyle};
use nu_ansi_term::Color;

use super::graphics::Protocol;
use crate::error::Result;
use crate::runtime::{Observer, Status, get_or_try, lock};
use crate::script::{Console, Error, Exhibit, Plain};

/// Where standard error is not a terminal, progress is written as one line at this interval.
const LOG_INTERVAL: Duration = Duration::from_secs(30);

pub struct Terminal {
    quiet: bool,
    /// Whether standard output carries a file, so that all text goes to standard error.
    output_is_taken: bool,
    protocol: OnceLock<Protocol>,
    bar: Mutex<Option<ProgressBar>>,
    logged: Mutex<Duration>,
}

pub fn is_coloured() -> bool {
    std::env::var_os("NO_COLOR").is_none_or(|value| value.is_empty())
        && std::env::var_os("TERM").is_none_or(|term| term != "dumb")
}

/// The count, the time left if it is known, and the note.
pub fn summary(Status { done, total, note, elapsed, .. }: &Status) -> String {
    let left =
        |total: usize| HumanDuration(elapsed.mul_f64(total.saturating_sub(*done) as f64 / (*done).max(1) as f64));
    let count = total.map_or_else(
        || format!("step {done}, {}", HumanDuration(*elapsed)),
        |total| format!("{done}/{total}, {} left", left(total)),
    );
    format!("{count}  {note}")
}

impl Terminal {
    pub fn new(quiet: bool, output_is_taken: bool) -> Self {
        Self { quiet, output_is_taken, protocol: OnceLock::new(), bar: Mutex::default(), logged: Mutex::default() }
    }

    fn above_bar<T>(&self, write: impl FnOnce() -> T) -> T {
        match &*lock(&self.bar) {
            Some(bar) => bar.suspend(write),
            None => write(),
        }
    }

    /// Writes to standard error, with `label`, which is the first word of the text, in colour.
    fn report(&self, label: &str, colour: Color, text: &str) {
        let is_painted = is_coloured() && std::io::stderr().is_terminal();
        let text =
            if is_painted { text.replacen(label, &colour.bold().paint(label).to_string(), 1) } else { text.into() };
        drop(self.above_bar(|| writeln!(std::io::stderr(), "{text}")));
    }

    pub fn error(&self, error: &Error) {
        // After an interrupt the terminal has echoed ^C, so the message needs a line of its own.
        let gap = if error.is_interrupt() && std::io::stderr().is_terminal() { "\n" } else { "" };
        self.report("error", Color::Red, &format!("{gap}{error}"));
    }
}

impl Observer for Terminal {
    fn warn(&self, message: &str) {
        self.report("warning", Color::Yellow, &format!("warning: {message}"));
    }

    fn progress(&self, status: Option<&Status>) {
        if self.quiet {
            return;
        }
        let Some(status) = status else {
            *lock(&self.logged) = Duration::ZERO;
            if let Some(bar) = lock(&self.bar).take() {
                bar.finish_and_clear();
            }
            return;
        };
        if !std::io::stderr().is_terminal() {
            if status.elapsed >= *lock(&self.logged) + LOG_INTERVAL {
                *lock(&self.logged) = status.elapsed;
                self.note(&format!("{}: {}", status.task, summary(status)));
            }
            return;
        }
        let mut bar = lock(&self.bar);
        let bar = bar.get_or_insert_with(|| {
            let template = if status.total.is_some() { "{prefix} {bar:16} {msg}" } else { "{prefix} {spinner} {msg}" };
            let style = ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_bar());
            ProgressBar::new(status.total.unwrap_or(0) as u64).with_style(style).with_prefix(status.task.clone())
        });
        bar.set_message(format!("{:.52}", summary(status)));
        bar.set_position(status.done as u64);
    }
}

impl Console for Terminal {
    fn print(&self, text: &str) {
        if self.output_is_taken {
            return drop(self.above_bar(|| writeln!(std::io::stderr(), "{text}")));
        }
        match self.above_bar(|| writeln!(std::io::stdout(), "{text}")) {
            // A reader such as `head` has closed the pipe. The status is the one that SIGPIPE would give.
            Err(cause) if cause.kind() == ErrorKind::BrokenPipe => std::process::exit(141),
            Err(cause) => {
                self.report("error", Color::Red, &format!("error: cannot write to standard output: {cause}"));
                std::process::exit(1)
            }
            Ok(()) => {}
        }
    }

    fn note(&self, text: &str) {
        if !self.quiet {
            drop(self.above_bar(|| writeln!(std::io::stderr(), "{text}")));
        }
    }

    fn draw(&self, exhibit: &Exhibit) -> Result<bool> {
        let figure = match exhibit {
            Exhibit::Figure(figure) if std::io::stdout().is_terminal() => figure,
            _ => return Plain { quiet: self.quiet }.draw(exhibit),
        };
        let columns = crossterm::terminal::size().ok().filter(|size| size.0 > 0).map_or(80, |size| size.0.into());
        self.print(&get_or_try(&self.protocol, Protocol::detect)?.encode(figure, columns, is_coloured())?);
        Ok(true)
    }
}
