//! Numbers and names as they appear in messages and summaries.

use std::fmt::Display;

use crate::error::{Error, Result};

/// Six significant digits, without trailing zeros.
pub fn number(value: f64) -> String {
    significant(value, 6)
}

/// This many significant digits, without trailing zeros.
pub fn significant(value: f64, digits: usize) -> String {
    let rounded: f64 = format!("{value:.*e}", digits.clamp(1, 17) - 1).parse().unwrap_or(value);
    if rounded == 0.0 || (1e-4..1e7).contains(&rounded.abs()) {
        format!("{}", rounded + 0.0)
    } else {
        format!("{rounded:e}")
    }
}

/// `[1, 2, 3]`, with the tail of a long list left out.
pub fn numbers(values: &[f64]) -> String {
    const SHOWN: usize = 12;
    let more = if values.len() > SHOWN { ", ..." } else { "" };
    format!("[{}{more}]", list(values.iter().take(SHOWN).map(|&v| number(v))))
}

pub fn list(items: impl IntoIterator<Item = impl Display>) -> String {
    items.into_iter().map(|item| item.to_string()).collect::<Vec<_>>().join(", ")
}

/// `1 point`, `2 points`.
pub fn count(n: usize, noun: &str) -> String {
    format!("{n} {noun}{}", if n == 1 { "" } else { "s" })
}

pub fn bytes(size: f64) -> String {
    let (unit, name) =
        [(1e12, "TB"), (1e9, "GB"), (1e6, "MB")].into_iter().find(|&(unit, _)| size >= unit).unwrap_or((1e3, "kB"));
    format!("{:.1} {name}", size / unit)
}

/// The known name that `typed` most likely meant.
pub fn nearest<'a>(typed: &str, known: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let typed = typed.to_lowercase();
    known
        .into_iter()
        .map(|name| (strsim::jaro_winkler(&typed, &name.to_lowercase()), name))
        .filter(|&(likeness, _)| likeness > 0.8)
        .max_by(|a, b| a.0.total_cmp(&b.0))
        .map(|(_, name)| name)
}

/// ``unknown option `sed`; did you mean `seed`? (known: high, low, seed)``
pub fn unknown(what: &str, typed: &str, known: &[impl AsRef<str>]) -> String {
    let names = || known.iter().map(AsRef::as_ref);
    let guess = nearest(typed, names()).map_or(String::new(), |name| format!("; did you mean `{name}`?"));
    let known = if known.is_empty() { "none".into() } else { list(names()) };
    format!("unknown {what} `{typed}`{guess} (known: {known})")
}

/// The value that a table has under a name.
pub fn look_up<T: Clone>(what: &str, typed: &str, table: &[(&str, T)]) -> Result<T> {
    let found = table.iter().find(|(name, _)| *name == typed).map(|(_, value)| value.clone());
    found.ok_or_else(|| Error::invalid(unknown(what, typed, &table.iter().map(|(name, _)| name).collect::<Vec<_>>())))
}

/// The indices to show, with `None` for those that are left out.
pub fn ends(n: usize, most: usize, kept: usize) -> Vec<Option<usize>> {
    if n <= most {
        (0..n).map(Some).collect()
    } else {
        (0..kept).map(Some).chain([None]).chain((n - kept..n).map(Some)).collect()
    }
}

/// Columns of text to the left, and the others to the right.
pub fn aligned(rows: &[Vec<String>], is_text: impl Fn(usize) -> bool) -> String {
    let width = |j: usize| rows.iter().map(|row| row[j].chars().count()).max().unwrap_or(0);
    let cell = |(j, text): (usize, &String)| {
        if is_text(j) { format!("{text:<0$}", width(j)) } else { format!("{text:>0$}", width(j)) }
    };
    let line =
        |row: &Vec<String>| row.iter().enumerate().map(cell).collect::<Vec<_>>().join("  ").trim_end().to_owned();
    rows.iter().map(line).collect::<Vec<_>>().join("\n")
}
