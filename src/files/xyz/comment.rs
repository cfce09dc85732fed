//! A frame's comment line: `key=value` pairs, or words that are followed by numbers.

use super::value::{Quantity, is_unit, pieces, quantity};

/// The numbers after `gdb` and the index in a file of QM9.
const QM9: [&str; 15] = ["A", "B", "C", "mu", "alpha", "homo", "lumo", "gap", "r2", "zpve", "U0", "U", "H", "G", "Cv"];

pub struct Entry<'a> {
    pub key: &'a str,
    pub value: &'a str,
    /// Whether numbers without quotation marks leave it open where the value ends.
    pub has_unclear_end: bool,
}

pub fn is_qm9(line: &str) -> bool {
    line.starts_with("gdb") && line.split_whitespace().count() == QM9.len() + 2
}

/// The length of the stretch in quotation marks or brackets that the text starts with, if it is closed.
fn enclosed(text: &str) -> Option<usize> {
    let mut bytes = text.bytes().enumerate();
    let end = match bytes.next()?.1 {
        quote @ (b'"' | b'\'') => loop {
            match bytes.next()? {
                (_, b'\\') => drop(bytes.next()),
                (at, byte) if byte == quote => break at,
                _ => {}
            }
        },
        b'[' | b'{' | b'(' => {
            let mut depth = 1;
            // A limit keeps a line full of open brackets from taking quadratic time.
            let closing = bytes.find(|(_, byte)| {
                depth += i64::from(b"[{(".contains(byte)) - i64::from(b"]})".contains(byte));
                depth == 0 || depth > 16
            });
            closing.filter(|_| depth == 0)?.0
        }
        _ => return None,
    };
    Some(end + 1)
}

/// Splits off the first stretch in quotation marks or brackets, or else the text up to white space or to where `ends`
/// holds for the text before and after.
fn split(text: &str, ends: impl Fn(&str, &str) -> bool) -> (&str, &str) {
    if let Some(length) = enclosed(text) {
        return text.split_at(length);
    }
    let mut is_escaped = false;
    for (at, c) in text.char_indices() {
        let is_mark = matches!(c, '=' | ':' | ',' | ';');
        if !is_escaped && (c.is_whitespace() || (is_mark && ends(&text[..at], &text[at..]))) {
            return text.split_at(at);
        }
        is_escaped = c == '\\' && !is_escaped;
    }
    (text, "")
}

/// Whether a number ends here and a key follows at once, as in `a=1,b=2`.
fn starts_next_key(before: &str, after: &str) -> bool {
    let Some(next) = after.strip_prefix([',', ';']) else { return false };
    let after_key = || next.trim_start_matches(|c: char| c.is_alphanumeric() || c == '_');
    before.ends_with(|c: char| c.is_ascii_digit())
        && next.starts_with(char::is_alphabetic)
        && after_key().starts_with(['=', ':', '(', '['])
}

/// Splits off a key or a number.
fn word(text: &str) -> (&str, &str) {
    split(text, |before, after| {
        let is_assignment = after.strip_prefix(':').is_some_and(|value| {
            before.starts_with(char::is_alphabetic)
                && value.starts_with(|c: char| c.is_ascii_digit() || "+-.[(\"".contains(c))
        });
        after.starts_with('=') || is_assignment || starts_next_key(before, after)
    })
}

/// The first number in a word or in a stretch in brackets.
fn leading_quantity(word: &str) -> Option<Quantity<'_>> {
    quantity(pieces(word).next()?)
}

/// Whether this many numbers make a vector or a tensor.
fn is_usual_count(count: usize) -> bool {
    matches!(count, 3 | 6 | 9)
}

/// The numbers that a text starts with.
#[derive(Default)]
struct Run {
    /// Where each word of numbers ends.
    ends: Vec<usize>,
    count: usize,
    /// Whether the last number seems to be a quantity of its own, as in `-76.4 300 K`.
    last_is_apart: bool,
}

fn run_of_numbers(text: &str) -> Run {
    let mut run = Run::default();
    // The unit that the numbers so far have had. Once there is one, only numbers with the same unit follow.
    let mut shared_unit = None;
    let mut rest = text;
    loop {
        let (token, mut after) = word(rest.trim_start());
        let Some(first) = leading_quantity(token).filter(|_| !after.starts_with('=')) else { return run };
        let (count, last) = pieces(token).fold((0, ""), |(count, _), piece| (count + 1, piece));
        let mut unit = if count == 1 { first.unit } else { quantity(last).map_or("", |last| last.unit) };
        let mut end = text.len() - after.len();
        if unit.is_empty() && !after.trim_start().starts_with(|c: char| c.is_ascii_digit() || c == '-') {
            let (next, beyond) = word(after.trim_start());
            if let Some(apart) =
                pieces(next).next().filter(|next| is_unit(next) && !beyond.trim_start().starts_with(['=', ':']))
            {
                (unit, after) = (apart, beyond);
            }
        }
        if shared_unit.is_some_and(|shared| shared != unit) {
            return run;
        }
        if shared_unit.is_some() {
            end = text.len() - after.len();
        }
        run.count += count;
        let is_whole = first.is_whole && run.ends.first().is_some_and(|&end| text[..end].contains('.'));
        run.last_is_apart = !unit.is_empty() && shared_unit.is_none() && is_whole && !is_usual_count(run.count);
        run.ends.push(end);
        // A unit that comes only after the last of several numbers is that of them all.
        if !unit.is_empty() && shared_unit.is_none() && run.ends.len() > 1
            || token.ends_with('.') && token.matches('.').count() > 1
        {
            return run;
        }
        shared_unit = Some(unit).filter(|unit| !unit.is_empty());
        rest = after;
    }
}

/// The length of the value that the text starts with, and whether its end is unclear. `is_tight` says that it follows
/// `=` at once, as in extended XYZ, where white space ends a value.
fn value_length(text: &str, is_assigned: bool, is_tight: bool, is_extended: bool) -> (usize, bool) {
    if let Some(mut length) = enclosed(text) {
        if !is_assigned && leading_quantity(&text[..length]).is_none() {
            return (0, false);
        }
        // The rows of a matrix may stand in brackets one after the other.
        while !text.starts_with(['"', '\'']) {
            let next = text[length..].trim_start_matches([' ', '\t', ',']);
            let Some(more) = enclosed(next)
                .filter(|&more| next.as_bytes()[0] == text.as_bytes()[0] && leading_quantity(&next[..more]).is_some())
            else {
                break;
            };
            length = text.len() - next.len() + more;
        }
        return (length, false);
    }
    if is_assigned && text.starts_with('"') {
        // The quotation mark is never closed, which is an error if the value is asked for.
        return (text.len(), false);
    }
    let first = split(text, starts_next_key).0.len();
    if is_tight && !text[first..].trim_start().starts_with(|c: char| c.is_ascii_digit() || "+-.−".contains(c)) {
        return (first, false);
    }
    let run = run_of_numbers(text);
    match run.ends[..] {
        [] if is_tight || (is_assigned && !word(text).1.starts_with('=')) => (first, false),
        [] => (0, false),
        [end] => (end, false),
        [.., end] if is_tight && text[..first].ends_with(',') => (end, false),
        [.., end] if is_tight => (if !is_extended && is_usual_count(run.count) { end } else { first }, true),
        [.., before_last, _] if run.last_is_apart => (before_last, true),
        [.., end] => (end, false),
    }
}

/// The keys with the text of their values. Numbers that no word precedes have the key `comment`.
pub fn entries(line: &str) -> Vec<Entry<'_>> {
    if is_qm9(line) {
        let entry = |(key, value)| Entry { key, value, has_unclear_end: false };
        return QM9.into_iter().zip(line.split_whitespace().skip(2)).map(entry).collect();
    }
    let is_extended = ["Properties=", "properties=", "Lattice="].iter().any(|key| line.contains(key));
    let mut entries = Vec::new();
    let mut rest = line.trim_start_matches(|c: char| c == '#' || c.is_whitespace());
    let mut is_first = true;
    while !rest.is_empty() {
        let (mut key, mut after) = word(rest);
        if is_first && leading_quantity(key).is_some() && !after.starts_with('=') {
            (key, after) = ("comment", rest);
        }
        is_first = false;
        let is_tight = after.strip_prefix('=').is_some_and(|value| !value.starts_with(char::is_whitespace));
        after = after.trim_start();
        // A unit or a note in brackets may stand between a key and its value.
        if after.starts_with(['(', '['])
            && let Some(length) = enclosed(after)
            && leading_quantity(&after[..length]).is_none()
        {
            after = after[length..].trim_start();
        }
        let assigned = after.strip_prefix(['=', ':']);
        let start = assigned.unwrap_or(after).trim_start();
        let (length, has_unclear_end) = value_length(start, assigned.is_some(), is_tight, is_extended);
        let key = key.trim_matches(['"', '\'', ':', ',', ';']);
        if length > 0 && !key.is_empty() {
            entries.push(Entry { key, value: &start[..length], has_unclear_end });
        }
        let next = start[length..].trim_start_matches(|c: char| c.is_whitespace() || c == ',' || c == ';');
        rest = if next.len() < rest.len() { next } else { word(rest).1.trim_start() };
    }
    entries
}
