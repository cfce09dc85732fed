//! Pasted lines in a terminal that does not mark a paste, and so hands it over as if it were typed.

use std::time::Duration;

use crossterm::event::{self, Event, KeyCode, KeyEventKind, KeyModifiers};
use crossterm::terminal::{disable_raw_mode, enable_raw_mode};

/// Keys that follow each other within this time were not typed by hand.
const PAUSE: Duration = Duration::from_millis(10);

/// What is waiting to be read after an input.
pub enum Ahead {
    /// The start of the next line, up to its first letter that is not blank. It is empty if nothing waits.
    Text(String),
    CtrlC,
    CtrlD,
}

/// Takes the keys out of the terminal's queue, since they cannot be looked at there.
pub fn read_ahead() -> std::io::Result<Ahead> {
    enable_raw_mode()?;
    let ahead = read_keys();
    disable_raw_mode()?;
    ahead
}

fn read_keys() -> std::io::Result<Ahead> {
    let mut text = String::new();
    while text.trim().is_empty() && event::poll(PAUSE)? {
        match event::read()? {
            Event::Paste(pasted) => text += &pasted.replace("\r\n", "\n").replace('\r', "\n"),
            Event::Key(key) if key.kind != KeyEventKind::Release => {
                match (key.code, key.modifiers.contains(KeyModifiers::CONTROL)) {
                    (KeyCode::Char('c'), true) => return Ok(Ahead::CtrlC),
                    (KeyCode::Char('d'), true) => return Ok(Ahead::CtrlD),
                    (KeyCode::Char(letter), false) => text.push(letter),
                    (KeyCode::Tab, _) => text += "    ",
                    (KeyCode::Enter, _) | (KeyCode::Char('j'), true) => text.clear(),
                    _ => break,
                }
            }
            _ => {}
        }
    }
    Ok(Ahead::Text(text))
}
