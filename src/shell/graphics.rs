//! Figures in a terminal: as images where it can show them, and as text everywhere else.

use base64::Engine as _;
use base64::prelude::BASE64_STANDARD;

use crate::error::{About, Result};
use crate::plot::Figure;
use crate::text;

#[derive(Clone, Copy)]
pub enum Protocol {
    Kitty,
    Iterm,
    Sixel,
    Unicode,
}

/// A letter is about this many CSS pixels wide.
const LETTER_WIDTH: usize = 8;

impl Protocol {
    /// `EGP_GRAPHICS` decides if it is set. Otherwise the variables that terminals set do, and lastly the terminal is asked.
    pub fn detect() -> Result<Self> {
        let variable = |name: &str| std::env::var(name).unwrap_or_default();
        let (term, program) = (variable("TERM"), variable("TERM_PROGRAM"));
        // A multiplexer passes on the variables of the terminal around it, and not the images.
        let is_multiplexed =
            !variable("TMUX").is_empty() || ["screen", "tmux", "dumb"].iter().any(|name| term.starts_with(name));
        // VS Code inherits the variables of the terminal that started it, but always sets this one.
        let is_vscode = program == "vscode";
        let chosen = variable("EGP_GRAPHICS");
        if !chosen.is_empty() {
            let known =
                [("kitty", Self::Kitty), ("iterm", Self::Iterm), ("sixel", Self::Sixel), ("unicode", Self::Unicode)];
            return text::look_up("EGP_GRAPHICS", &chosen, &known);
        }
        Ok(if is_multiplexed {
            Self::Unicode
        } else if is_vscode {
            if has_sixel() { Self::Sixel } else { Self::Unicode }
        } else if term.contains("kitty") || term.contains("ghostty") {
            Self::Kitty
        } else if ["iTerm.app", "WezTerm", "mintty"].contains(&program.as_str()) || variable("LC_TERMINAL") == "iTerm2"
        {
            Self::Iterm
        } else if has_sixel() {
            Self::Sixel
        } else {
            Self::Unicode
        })
    }

    pub fn encode(self, figure: &Figure, columns: usize, coloured: bool) -> Result<String> {
        let cells = (figure.width() / LETTER_WIDTH).min(columns);
        Ok(match self {
            Self::Unicode => figure.unicode(columns, coloured)?,
            Self::Iterm => {
                let png = figure.png()?;
                format!("\x1b]1337;File=inline=1;size={};width={cells}:{}\x07", png.len(), BASE64_STANDARD.encode(&png))
            }
            Self::Kitty => {
                // The protocol takes at most 4096 letters at a time, which are 3072 bytes.
                let png = figure.png()?;
                let piece = |(k, bytes): (usize, &[u8])| {
                    let head = if k == 0 { format!("a=T,f=100,q=2,c={cells},") } else { String::new() };
                    format!(
                        "\x1b_G{head}m={};{}\x1b\\",
                        u8::from((k + 1) * 3072 < png.len()),
                        BASE64_STANDARD.encode(bytes)
                    )
                };
                png.chunks(3072).enumerate().map(piece).collect()
            }
            Self::Sixel => {
                let pixels = figure.pixels(1)?;
                let rgba: Vec<u8> =
                    pixels.rgb.as_chunks().0.iter().flat_map(|&[red, green, blue]| [red, green, blue, 255]).collect();
                icy_sixel::SixelImage::from_rgba(rgba, pixels.width, pixels.height)
                    .encode()
                    .about("cannot encode the image")?
            }
        })
    }
}

/// A terminal that can draw sixels lists a 4 among its attributes.
fn has_sixel() -> bool {
    use std::io::IsTerminal;
    if !std::io::stdin().is_terminal() || crossterm::terminal::enable_raw_mode().is_err() {
        return false;
    }
    let answer = xterm_query::query("\x1b[c", 500u64).unwrap_or_default();
    drop(crossterm::terminal::disable_raw_mode());
    answer.trim_end_matches('c').split(';').skip(1).any(|attribute| attribute == "4")
}
