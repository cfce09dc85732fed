//! A session's output, for a program that shows it by itself.

use rhai::Dynamic;

use super::values::Object;
use super::{Console, Exhibit, Value};
use crate::error::Result;
use crate::runtime::{Observer, Status};

/// What a script says while it runs. See [`Session::with_listener`](crate::Session::with_listener).
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Event {
    /// A line of results, from `print`.
    Print(String),
    /// A remark, such as what a recipe chose.
    Note(String),
    /// A warning.
    Warning(String),
    /// A figure or a table, from `show`.
    Show(Value),
}

pub(super) struct Listener<F>(pub F);

impl<F: Fn(Event) + Send + Sync> Observer for Listener<F> {
    fn warn(&self, message: &str) {
        self.0(Event::Warning(message.into()));
    }

    fn progress(&self, _: Option<&Status>) {}
}

impl<F: Fn(Event) + Send + Sync> Console for Listener<F> {
    fn print(&self, text: &str) {
        self.0(Event::Print(text.into()));
    }

    fn note(&self, text: &str) {
        self.0(Event::Note(text.into()));
    }

    fn draw(&self, exhibit: &Exhibit) -> Result<bool> {
        let shown = match exhibit {
            Exhibit::Figure(figure) => Dynamic::from(Object::new(figure.clone(), Default::default(), String::new())),
            Exhibit::Table(table) => Dynamic::from(Object::new(table.clone(), Default::default(), String::new())),
        };
        self.0(Event::Show(Value::new(shown)));
        Ok(true)
    }
}
