//! Fields as cells.

use super::records::{Field, Record};
use super::words::{is_figure, list, real, value, without_apostrophe};
use crate::error::{Result, bail};
use crate::files::table::Cell;

/// The mark that all numbers agree on. Where 1,234 alone decides, only a semicolon tells what it means.
pub fn decimal_mark(rows: &[Record], delimiter: u8) -> Result<char> {
    let (mut needs_point, mut needs_comma, mut doubtful) = (None, None, None);
    for (line, field) in rows.iter().flat_map(|row| row.fields.iter().map(|field| (row.line, field.word()))) {
        let example = Some((line, field));
        if !field.contains(',') && (needs_point.is_some() || !field.contains('.')) {
            continue;
        }
        match (real(field, '.'), real(field, ',')) {
            (Some(_), Some(_)) if field.contains(',') => doubtful = doubtful.or(example),
            (Some(_), _) => needs_point = needs_point.or(example),
            (None, Some(_)) => needs_comma = needs_comma.or(example),
            (None, None) => {}
        }
    }
    const ADVICE: &str = "set the option `decimal` to \".\" or \",\"";
    match (needs_point, needs_comma, doubtful) {
        (Some((line, field)), Some((other_line, other)), _)
        | (Some((line, field)), None, Some((other_line, other))) => {
            bail!(
                "line {line} has `{field}` and line {other_line} has `{other}`, so the decimal mark is unclear; {ADVICE}"
            )
        }
        (None, None, Some((line, field))) if delimiter != b';' => {
            bail!("line {line}: the comma in `{field}` may mark decimals or thousands; {ADVICE}")
        }
        (None, Some(_), _) | (None, None, Some(_)) => Ok(','),
        _ => Ok('.'),
    }
}

/// Whether the program that wrote these fields put numbers in quotation marks too, which then say nothing of a type.
pub fn quotes_numbers<'a>(mut fields: impl Iterator<Item = Field<'a>>) -> bool {
    fields.any(|field| field.is_quoted && is_figure(field.word()))
}

/// The first of a column's quoted whole numbers that has a leading zero, as only labels do.
pub fn label_like_number<'a>(rows: &[Record<'a>], column: usize) -> Option<&'a str> {
    let is_label =
        |word: &&str| word.len() > 1 && word.starts_with('0') && word.bytes().all(|byte| byte.is_ascii_digit());
    rows.iter()
        .map(|row| row.fields[column])
        .take_while(|field| field.is_quoted || field.raw.is_empty())
        .map(|field| field.raw)
        .find(is_label)
}

/// One column as text, in which only an empty field is missing.
pub fn texts(rows: &[Record], column: usize) -> Vec<Cell> {
    let cell = |field: Field| {
        if field.raw.is_empty() { Cell::Empty } else { Cell::Text(without_apostrophe(&field.text()).into()) }
    };
    rows.iter().map(|row| cell(row.fields[column])).collect()
}

/// The cells of one column. A word such as `NA` or `true` in quotation marks is text, unless the file `quotes_all`.
pub fn cells(rows: &[Record], column: usize, decimal: char, quotes_all: bool) -> Vec<Cell> {
    let fields = || rows.iter().map(|row| row.fields[column]);
    let has_quotes = fields().any(|field| field.is_quoted);
    let ignores_quotes = has_quotes && (quotes_all || quotes_numbers(fields()));
    let is_value = |field: Field| !field.is_quoted && value(field.raw, decimal).is_some_and(|cell| cell != Cell::Empty);
    // Among values, `""` is how pandas and others write a missing one.
    let has_values = has_quotes && fields().any(is_value);
    let text = |field: Field| Cell::Text(without_apostrophe(&field.text()).into());
    let cell = |field: Field| {
        if !field.is_quoted || ignores_quotes {
            value(field.word(), decimal).unwrap_or_else(|| text(field))
        } else if has_values && field.raw.is_empty() {
            Cell::Empty
        } else if has_values && field.is_lone_apostrophe() {
            Cell::Text("".into())
        } else {
            list(field.raw).map_or_else(|| text(field), Cell::List)
        }
    };
    fields().map(cell).collect()
}
