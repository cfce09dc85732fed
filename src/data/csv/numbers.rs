//! What a field means.

use super::layout::Record;
use crate::data::{Cell, parse_real};
use crate::error::{Result, bail};

const MISSING: [&str; 6] = ["", "na", "n/a", "#n/a", "null", "none"];

pub fn is_missing(field: &str) -> bool {
    MISSING.iter().any(|word| word.eq_ignore_ascii_case(field))
}

/// With either decimal mark.
pub fn is_number(field: &str) -> bool {
    ['.', ','].into_iter().any(|decimal| real(field, decimal).is_some())
}

/// Whether `mark` separates the thousands of this whole number, as in 12,345.
fn is_grouped(whole: &str, mark: char) -> bool {
    let digits = |group: &str| group.bytes().all(|byte| byte.is_ascii_digit());
    whole.trim_start_matches(['+', '-']).split_once(mark).is_some_and(|(first, rest)| {
        let leads = (1..=3).contains(&first.len()) && digits(first) && !first.starts_with('0');
        leads && rest.split(mark).all(|group| group.len() == 3 && digits(group))
    })
}

fn real(field: &str, decimal: char) -> Option<f64> {
    let other = if decimal == '.' { ',' } else { '.' };
    if decimal == '.' && !field.contains(other) {
        return parse_real(field);
    }
    let (whole, fraction) = field.split_at(field.find(decimal).unwrap_or(field.len()));
    (!fraction.contains(other) && (!whole.contains(other) || is_grouped(whole, other))).then_some(())?;
    parse_real(&field.replace(other, "").replace(decimal, "."))
}

/// The mark that all numbers agree on. Where 1,234 alone decides, only a semicolon tells what it means.
pub fn decimal_mark(rows: &[Record], delimiter: char) -> Result<char> {
    let (mut needs_point, mut needs_comma, mut doubtful) = (None, None, None);
    for (line, field) in rows.iter().flat_map(|row| row.fields.iter().map(|field| (row.line, field))) {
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
        (Some(point), Some(comma), _) | (Some(point), None, Some(comma)) => {
            bail!(
                "line {} has `{}` and line {} has `{}`, so the decimal mark is unclear; {ADVICE}",
                point.0,
                point.1,
                comma.0,
                comma.1
            )
        }
        (None, None, Some((line, field))) if delimiter != ';' => {
            bail!("line {line}: the comma in `{field}` may mark decimals or thousands; {ADVICE}")
        }
        (None, Some(_), _) | (None, None, Some(_)) => Ok(','),
        _ => Ok('.'),
    }
}

pub fn cell(field: &str, decimal: char) -> Cell {
    match (field.parse(), real(field, decimal)) {
        (Ok(integer), _) => Cell::Integer(integer),
        (_, Some(real)) => Cell::Real(real),
        _ if is_missing(field) => Cell::Empty,
        _ => field.to_lowercase().parse().map_or_else(|_| Cell::Text(unguarded(field).into()), Cell::Bool),
    }
}

/// Whether a spreadsheet would run this text as a formula, or a reader take it for something else.
fn needs_guard(text: &str) -> bool {
    let text = text.trim_start_matches('\'');
    let is_value = is_number(text) || is_missing(text) || text.to_lowercase().parse::<bool>().is_ok();
    !text.is_empty()
        && (is_value || text.starts_with(['=', '+', '-', '@', '#']) || text.starts_with(char::is_whitespace))
}

/// An apostrophe in front is how spreadsheets mark text.
pub fn guarded(text: &str) -> String {
    if needs_guard(text) { format!("'{text}") } else { text.into() }
}

pub fn unguarded(field: &str) -> &str {
    field.strip_prefix('\'').filter(|text| needs_guard(text)).unwrap_or(field)
}
