//! What the text of a field means.

use crate::files::decode::parse_real;
use crate::files::table::Cell;

const MISSING: [&str; 6] = ["", "na", "n/a", "#n/a", "null", "none"];

pub fn is_missing(field: &str) -> bool {
    MISSING.iter().any(|word| word.eq_ignore_ascii_case(field))
}

/// With either decimal mark.
pub fn is_number(field: &str) -> bool {
    ['.', ','].into_iter().any(|decimal| real(field, decimal).is_some())
}

/// A number in figures, which `nan` and `inf` are not.
pub fn is_figure(field: &str) -> bool {
    field.contains(|c: char| c.is_ascii_digit()) && is_number(field)
}

/// What a spreadsheet shows in place of a value, such as `#DIV/0!`, or `####` in a narrow column.
pub fn is_error_value(field: &str) -> bool {
    let Some(rest) = field.strip_prefix('#') else { return false };
    let is_shouted = rest.ends_with(['!', '?']) && !rest.contains(|c: char| c.is_lowercase() || c == ' ');
    is_shouted || ["N/A", "NV", "N/D"].iter().any(|word| word.eq_ignore_ascii_case(rest))
}

/// Whether `mark` separates the thousands of this whole number, as in 12,345.
fn is_grouped(whole: &str, mark: char) -> bool {
    let digits = |group: &str| group.bytes().all(|byte| byte.is_ascii_digit());
    whole.trim_start_matches(['+', '-']).split_once(mark).is_some_and(|(first, rest)| {
        let leads = (1..=3).contains(&first.len()) && digits(first) && !first.starts_with('0');
        leads && rest.split(mark).all(|group| group.len() == 3 && digits(group))
    })
}

pub fn real(field: &str, decimal: char) -> Option<f64> {
    let other = if decimal == '.' { ',' } else { '.' };
    if decimal == '.' && !field.contains(other) {
        return parse_real(field);
    }
    let (whole, fraction) = field.split_at(field.find(decimal).unwrap_or(field.len()));
    if fraction.contains(other) || (whole.contains(other) && !is_grouped(whole, other)) {
        return None;
    }
    parse_real(&field.replace(other, "").replace(decimal, "."))
}

/// The number, the truth value or the missing value that a field stands for. Other text gives nothing.
pub fn value(field: &str, decimal: char) -> Option<Cell> {
    if let Ok(integer) = field.parse() {
        Some(Cell::Integer(integer))
    } else if let Some(real) = real(field, decimal) {
        Some(Cell::Real(real))
    } else if is_missing(field) {
        Some(Cell::Empty)
    } else {
        [true, false]
            .into_iter()
            .zip(["true", "false"])
            .find(|(_, word)| word.eq_ignore_ascii_case(field))
            .map(|found| Cell::Bool(found.0))
    }
}

/// The numbers of a list as egp writes it: `[1.0 2.5]`.
pub fn list(field: &str) -> Option<Box<[f64]>> {
    let inner = field.strip_prefix('[')?.strip_suffix(']')?;
    inner.split_terminator(' ').map(|number| number.parse().ok()).collect()
}

/// Whether a spreadsheet would run this text as a formula or take it for a number. An apostrophe in front prevents that.
pub fn needs_apostrophe(text: &str) -> bool {
    let text = text.trim();
    is_figure(text) || text.starts_with(['=', '+', '-', '@']) || text.starts_with("sep=")
}

/// The text without the apostrophe that egp put in front. Its first release put one before more kinds of text.
pub fn without_apostrophe(field: &str) -> &str {
    let Some(rest) = field.strip_prefix('\'') else { return field };
    let text = rest.trim_start_matches('\'');
    let had_one = value(text, '.').is_some() || text.starts_with('#') || text.starts_with(char::is_whitespace);
    if !text.is_empty() && (had_one || needs_apostrophe(text)) { rest } else { field }
}
