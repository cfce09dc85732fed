//! The read-eval-print loop, on a terminal or on a pipe.

mod editor;
mod paste;

use std::io::{BufRead, BufReader, IsTerminal};
use std::sync::{Arc, Mutex};

use editor::Prompt;
use paste::Ahead;
use reedline::{EditCommand, Signal};

use super::interactive::{Interactive, code_of};
use super::terminal::Terminal;
use crate::error::{About, Kind, Result};
use crate::runtime::lock;
use crate::script::Console;

fn is_exit(input: &str) -> bool {
    matches!(input.trim().trim_end_matches(';').trim_end_matches("()"), "exit" | "quit")
}

/// Runs one input, shows its value or its error, and says whether it succeeded.
fn answer(repl: &mut Interactive, terminal: &Terminal, input: &str) -> bool {
    let outcome = repl.input(input).and_then(|value| value.map_or(Ok(()), |value| repl.show(&value)));
    outcome.inspect_err(|error| terminal.error(error)).is_ok()
}

/// Runs the loop, and says whether the process should report success. On a pipe, that needs every input to succeed,
/// and also what ran before the loop.
pub fn run(mut repl: Interactive, terminal: &Terminal, start_succeeded: bool) -> Result<bool> {
    if !std::io::stdin().is_terminal() || !std::io::stdout().is_terminal() {
        return Ok(piped(repl, terminal)? && start_succeeded);
    }
    terminal.note(&format!("egp {}. Type ? for help, and Ctrl-D to leave.", env!("CARGO_PKG_VERSION")));
    let names = Arc::new(Mutex::default());
    let mut editor = editor::new(names.clone(), repl.session.interpreter().unfinished());
    let mut input = String::new();
    loop {
        *lock(&names) = repl.session.interpreter().names();
        let prompt = if input.is_empty() { Prompt::First } else { Prompt::Further };
        match editor.read_line(&prompt).about("cannot read from the terminal")? {
            Signal::Success(line) => input += &line,
            Signal::CtrlD => return Ok(true),
            _ => {
                input.clear();
                continue;
            }
        }
        if is_exit(&input) {
            return Ok(true);
        }
        // The history is written now, so that it survives if the process is killed during this input.
        drop(editor.sync_history());
        let may_go_on = code_of(&input).is_some_and(|code| !code.trim_end().ends_with(';'));
        let ahead = may_go_on.then(paste::read_ahead).transpose().about("cannot read from the terminal")?;
        match ahead {
            Some(Ahead::CtrlC) => {
                terminal.error(&crate::error::Error::new(Kind::Interrupted, "interrupted").into());
                input.clear();
                continue;
            }
            Some(Ahead::Text(ref next)) if !next.is_empty() => {
                editor.run_edit_commands(&[EditCommand::InsertString(next.clone())]);
                // A slash alone may as well start a comment.
                if continues(next.as_bytes()) && next.trim() != "/" {
                    input.push('\n');
                    continue;
                }
            }
            _ => {}
        }
        answer(&mut repl, terminal, &std::mem::take(&mut input));
        if let Some(Ahead::CtrlD) = ahead {
            return Ok(true);
        }
    }
}

/// Whether the text that follows a complete input goes on with it, as `.fit(data)` does on a line of its own.
fn continues(next: &[u8]) -> bool {
    let (text, is_indented) = (next.trim_ascii_start(), next.first().is_some_and(|byte| b" \t".contains(byte)));
    let starts = |marks: &[&str]| marks.iter().any(|mark| text.starts_with(mark.as_bytes()));
    !starts(&["//", "/*"])
        && (starts(&[".", "+", "*", "/", "&&", "else ", "else{", "catch"]) || is_indented && starts(&["-", "||"]))
}

fn piped(mut repl: Interactive, terminal: &Terminal) -> Result<bool> {
    let mut reader = BufReader::with_capacity(1 << 20, std::io::stdin());
    let is_unfinished = repl.session.interpreter().unfinished();
    let mut input = String::new();
    let mut all_succeeded = true;
    loop {
        let has_ended = reader.read_line(&mut input).about("cannot read standard input")? == 0;
        let is_open = |code: &str| {
            is_unfinished(code) == Some(true) || !code.trim_end().ends_with(';') && continues(reader.buffer())
        };
        if !has_ended && code_of(&input).is_some_and(is_open) {
            continue;
        } else if is_exit(&input) {
            return Ok(all_succeeded);
        }
        all_succeeded &= input.trim().is_empty() || answer(&mut repl, terminal, &input);
        input.clear();
        if has_ended {
            return Ok(all_succeeded);
        }
    }
}
