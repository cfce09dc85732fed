//! JSON as Python writes it, with `NaN`, `Infinity` and `-Infinity`.
//!
//! The parser knows none of these words, so each is handed to it as a string that starts with a zero character.

use std::path::Path;

use serde::Deserialize;
use serde_json::{Deserializer, Value};

use super::decode::read_text;
use crate::error::{About, Result, ensure};

/// Arrays and maps may lie within each other this many times.
pub const DEEPEST: usize = 128;

const WORDS: [(&str, f64); 3] = [("NaN", f64::NAN), ("Infinity", f64::INFINITY), ("-Infinity", f64::NEG_INFINITY)];

/// The number that a string from `read` stands for, if it is one of Python's words.
pub fn non_finite(text: &str) -> Option<f64> {
    let word = text.strip_prefix('\0')?;
    WORDS.iter().find(|known| known.0 == word).map(|known| known.1)
}

/// The bytes outside strings, with their places.
fn outside_strings(text: &str) -> impl Iterator<Item = (usize, u8)> {
    let (mut in_string, mut is_escaped) = (false, false);
    text.bytes().enumerate().filter(move |&(_, byte)| {
        in_string ^= byte == b'"' && !is_escaped;
        is_escaped = in_string && byte == b'\\' && !is_escaped;
        !in_string
    })
}

/// The text with each of the words outside strings replaced.
fn replaced(text: &str, replacement: impl Fn(&str) -> String) -> String {
    let (mut result, mut copied) = (String::with_capacity(text.len()), 0);
    for (at, _) in outside_strings(text).filter(|(_, byte)| b"NI-".contains(byte)) {
        if let Some((word, _)) = WORDS.iter().find(|(word, _)| at >= copied && text[at..].starts_with(word)) {
            result += &text[copied..at];
            result += &replacement(word);
            copied = at + word.len();
        }
    }
    result + &text[copied..]
}

fn depth(text: &str) -> usize {
    let mut open = 0usize;
    let after = |(_, byte): (usize, u8)| {
        open = (open + usize::from(b"[{".contains(&byte))).saturating_sub(usize::from(b"]}".contains(&byte)));
        open
    };
    outside_strings(text).map(after).max().unwrap_or(0)
}

/// The parser's own limit is one short of [`DEEPEST`], so the caller checks the depth.
fn parse(text: &str) -> serde_json::Result<Value> {
    let mut parser = Deserializer::from_str(text);
    parser.disable_recursion_limit();
    let value = Value::deserialize(&mut parser)?;
    parser.end().map(|()| value)
}

pub fn read(path: &Path) -> Result<Value> {
    let text = read_text(path, None)?;
    ensure!(depth(&text) <= DEEPEST, "{}: values may nest {DEEPEST} deep, and these nest deeper", path.display());
    let parsed = parse(&text).or_else(|_| {
        // Numbers as long as the words keep the place in a message right, and are refused where a word cannot stand.
        parse(&replaced(&text, |word| format!("{:^1$}", 0, word.len())))?;
        parse(&replaced(&text, |word| format!("\"\\u0000{word}\"")))
    });
    parsed.about(path.display())
}
