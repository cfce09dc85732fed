//! A frame's comment line: `key=value` pairs, or words that are followed by numbers.

use crate::data::parse_real;
use crate::error::{Result, ensure, invalid};

/// The numbers after `gdb` and the index in a file of QM9.
const QM9: [&str; 15] = ["A", "B", "C", "mu", "alpha", "homo", "lumo", "gap", "r2", "zpve", "U0", "U", "H", "G", "Cv"];

pub fn is_qm9(line: &str) -> bool {
    line.starts_with("gdb") && line.split_whitespace().count() == QM9.len() + 2
}

/// Splits off the first word, or the first stretch in quotation marks or brackets.
fn token(text: &str) -> (&str, &str) {
    let bytes = text.as_bytes();
    let closed = match bytes.first() {
        Some(&quote @ (b'"' | b'\'')) => (1..bytes.len()).find(|&k| bytes[k] == quote && bytes[k - 1] != b'\\'),
        Some(b'[' | b'{' | b'(') => {
            let mut depth = 0;
            bytes.iter().position(|byte| {
                depth += i64::from(b"[{(".contains(byte)) - i64::from(b"]})".contains(byte));
                depth == 0
            })
        }
        _ => return text.split_at(text.find(|c: char| c.is_whitespace() || c == '=').unwrap_or(text.len())),
    };
    text.split_at(closed.map_or(text.len(), |end| end + 1))
}

fn pieces(value: &str) -> impl Iterator<Item = &str> {
    value.split(|c: char| c.is_whitespace() || ",;\"'[]{}()".contains(c)).filter(|piece| !piece.is_empty())
}

fn is_numeric(word: &str) -> bool {
    pieces(word).next().is_some_and(|first| parse_real(first).is_some())
}

/// The keys with the text of their values. Numbers that no word precedes have the key `comment`.
pub fn entries(line: &str) -> Vec<(&str, &str)> {
    if is_qm9(line) {
        return QM9.into_iter().zip(line.split_whitespace().skip(2)).collect();
    }
    let (mut entries, mut rest) = (Vec::new(), line.trim_start_matches(|c: char| c == '#' || c.is_whitespace()));
    while !rest.is_empty() {
        let (word, after) = token(rest);
        let (key, mut after) =
            if entries.is_empty() && is_numeric(word) { ("comment", rest) } else { (word, after.trim_start()) };
        let (mut start, mut taken) = (after, 0);
        if let Some(value) = after.strip_prefix(['=', ':']) {
            start = value.trim_start();
            (taken, after) = (token(start).0.len(), token(start).1);
        }
        loop {
            let (next, beyond) = token(after.trim_start());
            if !is_numeric(next) || beyond.starts_with('=') {
                break;
            }
            (taken, after) = (start.len() - beyond.len(), beyond);
        }
        entries.push((key.trim_matches(['"', ':', ',']), &start[..taken]));
        rest = if after.len() < rest.len() { after.trim_start() } else { "" };
    }
    entries.retain(|(_, value)| !value.is_empty());
    entries
}

pub fn numbers(value: &str) -> Result<Vec<f64>> {
    let has_inner_comma =
        value.as_bytes().windows(3).any(|w| w[0].is_ascii_digit() && w[1] == b',' && w[2].is_ascii_digit());
    ensure!(
        !has_inner_comma || value.contains(['.', '[', '(']),
        "the commas in `{value}` may be decimal ones; write decimal points, and spaces between the numbers"
    );
    pieces(value).map(finite).collect()
}

pub fn finite(word: &str) -> Result<f64> {
    parse_real(word)
        .filter(|value| value.is_finite())
        .ok_or_else(|| invalid!("expected a finite number, and found `{word:.40}`"))
}
