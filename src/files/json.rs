//! JSON as Python writes it, with `NaN`, `Infinity` and `-Infinity`.
//!
//! The parser knows none of these words, so each is handed to it as a string that starts with a zero character.

use std::path::Path;

use serde_json::Value;

use super::decode::read_text;
use crate::error::{About, Result};

const WORDS: [(&str, f64); 3] = [("NaN", f64::NAN), ("Infinity", f64::INFINITY), ("-Infinity", f64::NEG_INFINITY)];

/// The number that a string from `read` stands for, if it is one of Python's words.
pub fn non_finite(text: &str) -> Option<f64> {
    let word = text.strip_prefix('\0')?;
    WORDS.iter().find(|known| known.0 == word).map(|known| known.1)
}

/// The text with each of the words outside strings replaced.
fn replaced(text: &str, replacement: impl Fn(&str) -> String) -> String {
    let bytes = text.as_bytes();
    let mut result = String::with_capacity(text.len());
    let (mut copied, mut at, mut in_string) = (0, 0, false);
    while at < bytes.len() {
        match bytes[at] {
            b'"' => in_string = !in_string,
            b'\\' if in_string => at += 1,
            b'N' | b'I' | b'-' if !in_string => {
                if let Some((word, _)) = WORDS.iter().find(|(word, _)| text[at..].starts_with(word)) {
                    result += &text[copied..at];
                    result += &replacement(word);
                    copied = at + word.len();
                    at = copied - 1;
                }
            }
            _ => {}
        }
        at += 1;
    }
    result + &text[copied..]
}

pub fn read(path: &Path) -> Result<Value> {
    let text = read_text(path, None)?;
    let parsed = serde_json::from_str(&text).or_else(|_| {
        // Numbers as long as the words keep the place in a message right, and are refused where a word cannot stand.
        serde_json::from_str::<Value>(&replaced(&text, |word| format!("{:^1$}", 0, word.len())))?;
        serde_json::from_str(&replaced(&text, |word| format!("\"\\u0000{word}\"")))
    });
    parsed.about(path.display())
}
