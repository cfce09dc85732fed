//! What the REPL and the notebook share: one input at a time, with the commands that are not Rhai.

use std::path::Path;
use std::sync::Arc;
use std::time::Instant;

use crate::error::invalid;
use crate::runtime::files::write_atomically;
use crate::script::{Console, Error, Session, Value, reference};

pub const COMMANDS: &str = "?name       explains a function or a topic, or searches the manual; ? alone lists all names
%vars       lists the variables and functions
%time CODE  runs the code and says how long it took
%save FILE  writes the inputs that succeeded as a script
ans         is the last value";

/// This marks a kept input that had a value, which a saved script may have to assign to `ans`.
const ANSWER: &str = "\0";

pub struct Interactive {
    pub session: Session,
    console: Arc<dyn Console>,
    /// The code that ran without an error, as statements.
    succeeded: Vec<String>,
}

/// The Rhai of an input, or nothing for a command that has none.
pub fn code_of(input: &str) -> Option<&str> {
    let trimmed = input.trim();
    let is_question = trimmed.starts_with('?')
        || trimmed.strip_suffix('?').is_some_and(|name| name.chars().all(|c| c.is_alphanumeric() || "_.".contains(c)));
    if let Some(code) = trimmed.strip_prefix("%time") {
        Some(code)
    } else if is_question || trimmed.starts_with('%') {
        None
    } else {
        Some(input)
    }
}

impl Interactive {
    pub fn new(session: Session, console: Arc<dyn Console>) -> Self {
        Self { session, console, succeeded: Vec::new() }
    }

    /// Runs the code of `-e` and shows its value, or runs a script.
    pub fn start_with(&mut self, code: Option<&str>, file: Option<&Path>) -> Result<(), Error> {
        if let Some(code) = code {
            let value = self.run(code)?;
            if !code.trim_end().ends_with(';') {
                self.show(&value)?;
            }
        }
        if let Some(file) = file {
            let code = crate::files::read_text(file, None)?;
            self.session.run(&file.display().to_string(), &code)?;
            self.keep(&code);
        }
        Ok(())
    }

    fn run(&mut self, code: &str) -> Result<Value, Error> {
        let value = self.session.eval(code)?;
        let ends_with_value = !value.is_unit() && !code.trim_end().ends_with(';');
        // A script sets no `ans` by itself, so `save` assigns it. That is possible only for code that declares nothing.
        let declares_nothing = ["let ", "const ", "fn ", "import "].iter().all(|word| !code.contains(word));
        self.keep(&if ends_with_value && declares_nothing { format!("{ANSWER}{}", code.trim()) } else { code.into() });
        Ok(value)
    }

    fn keep(&mut self, code: &str) {
        let code = if code.starts_with("#!") { code.trim().replacen("#!", "// ", 1) } else { code.trim().into() };
        let has_comment = code.lines().last().is_some_and(|line| line.contains("//"));
        let end = if has_comment {
            "\n;"
        } else if code.ends_with(';') || code.starts_with("fn ") && code.ends_with('}') {
            ""
        } else {
            ";"
        };
        if !code.is_empty() {
            self.succeeded.push(format!("{code}{end}\n"));
        }
    }

    fn save(&self, path: &str) -> crate::error::Result<()> {
        crate::error::ensure!(!path.is_empty(), "%save needs the name of a file");
        crate::error::ensure!(!Path::new(path).exists(), "{path} exists; choose another name");
        let is_block = |code: &str| code.contains(['{', ';']) && code.trim_end().trim_end_matches(';').contains(';');
        let statement = |(k, code): (usize, &String)| match code.strip_prefix(ANSWER) {
            Some(value) if !self.succeeded[k + 1..].iter().any(|later| later.contains("ans")) => value.into(),
            Some(value) if is_block(value) => format!("let ans = {{\n{value}}};\n"),
            Some(value) => format!("let ans = {value}"),
            None => code.clone(),
        };
        let script: String = self.succeeded.iter().enumerate().map(statement).collect();
        write_atomically(Path::new(path), |file| file.write_all(script.as_bytes()))?;
        self.console.note(&format!("wrote {path}"));
        Ok(())
    }

    /// A variable's value, or the reference's entry.
    pub fn look_up(&self, name: &str) -> Option<String> {
        let variable = self.session.interpreter().variable(name).map(|value| value.to_string());
        variable.or_else(|| reference::look_up(name)).or_else(|| reference::look_up(name.rsplit('.').next()?))
    }

    /// The answer to `?words`.
    fn explain(&self, words: &str) -> crate::error::Result<String> {
        if words.is_empty() {
            return Ok(format!("{}\n\n{COMMANDS}", reference::help(None)?));
        }
        self.look_up(words).map_or_else(|| reference::help(Some(words)), Ok)
    }

    /// Runs one input, and gives the value to show if there is one. A `;` at the end hides it.
    pub fn input(&mut self, input: &str) -> Result<Option<Value>, Error> {
        let trimmed = input.trim();
        let Some(code) = code_of(input) else {
            match trimmed.strip_prefix("%save") {
                Some(path) => self.save(path.trim().trim_matches('"'))?,
                // `%who` is IPython's name for it.
                None if ["%vars", "%who"].contains(&trimmed) => {
                    self.console.print(&self.session.interpreter().listing())
                }
                None if trimmed.starts_with('%') => {
                    return Err(invalid!("unknown command `{trimmed:.20}`; there are:\n{COMMANDS}").into());
                }
                None => self.console.print(&self.explain(trimmed.trim_matches('?').trim())?),
            }
            return Ok(None);
        };
        let started = Instant::now();
        let value = self.run(code)?;
        if trimmed.starts_with('%') {
            self.console.print(&format!("time: {:.3?}", started.elapsed()));
        }
        Ok(if value.is_unit() || trimmed.ends_with(';') { None } else { Some(value) })
    }

    /// Shows a figure or a table as the script function `show` does, and prints any other value.
    pub fn show(&self, value: &Value) -> Result<(), Error> {
        self.session.interpreter().within(|| match value.exhibit() {
            Some(exhibit) => exhibit.show(&*self.console, None),
            None if value.is_unit() => Ok(()),
            None => {
                self.console.print(&value.to_string());
                Ok(())
            }
        })
    }
}
