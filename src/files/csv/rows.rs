//! Lines that may be rows of data or not: comments, empty rows and totals.
//!
//! Each function adds to `doubts` what the user should hear about its choice.

use super::dialect::Dialect;
use super::records::{Record, SAMPLE, usual_width};
use super::words::real;
use crate::text;

/// `line 3`, or `line 3 (and 2 more)`.
fn at_lines(lines: &[usize]) -> String {
    match lines {
        [line] => format!("line {line}"),
        _ => format!("line {} (and {} more)", lines[0], lines.len() - 1),
    }
}

/// Whether the text after `#` is a number or a colour, as in the labels `#3` and `#ff8000`.
fn is_label(field: &str) -> bool {
    let rest = &field[1..];
    rest.bytes().all(|byte| byte.is_ascii_digit())
        || (rest.len() == 6 && rest.bytes().all(|byte| byte.is_ascii_hexdigit()))
}

/// The comments, and the other records. A line that starts with `#` and has the shape of a row is a row commented
/// out if the first column holds numbers, and has a label if all rows start so.
pub fn take_comments<'a>(
    records: Vec<Record<'a>>,
    dialect: &Dialect,
    doubts: &mut Vec<String>,
) -> (Vec<Record<'a>>, Vec<Record<'a>>) {
    if let Some(comments) = dialect.comments {
        return records.into_iter().partition(|record| comments && record.is_marked());
    }
    let plain = || records.iter().filter(|record| !record.is_marked() && !record.is_empty()).take(SAMPLE);
    let width = usual_width(records.iter().filter(|record| !record.is_prose() && !record.is_empty())).0;
    let top = plain().next().map_or(usize::MAX, |record| record.line);
    let has_numbers = plain().any(Record::has_number);
    let has_rows = has_numbers || plain().count() > 1;
    let starts_with_numbers = plain().any(|record| record.has_number_at(0));
    let (mut kept, mut dropped) = (Vec::new(), Vec::new());
    let is_comment = |record: &Record| {
        if !record.is_marked() {
            return false;
        }
        let rest = &record.fields[0].raw[1..];
        let is_like_a_row =
            record.fields.len() == width && (record.has_number() || (!has_numbers && record.line > top));
        if !is_like_a_row || rest.is_empty() || rest.starts_with(char::is_whitespace) {
            return true;
        }
        // A spreadsheet fills a cell with `#` if its number does not fit.
        if rest.len() > 2 && rest.bytes().all(|byte| byte == b'#') || !has_rows {
            return false;
        }
        if starts_with_numbers {
            return true;
        }
        let is_label = is_label(record.fields[0].raw);
        if is_label { &mut kept } else { &mut dropped }.push(record.line);
        !is_label
    };
    let parts = records.iter().map(is_comment).collect::<Vec<_>>();
    for (lines, taken_for) in [(kept, "a row with a label"), (dropped, "a comment")] {
        if !lines.is_empty() {
            doubts.push(format!(
                "{} starts with `#` and is taken for {taken_for}; the option `comments` decides",
                at_lines(&lines)
            ));
        }
    }
    let mut is_comment = parts.into_iter();
    records.into_iter().partition(|_| is_comment.next() == Some(true))
}

/// Removes blank lines, and the rows of empty fields that are only gaps. pandas writes such a row for missing values,
/// and a spreadsheet for a gap. `has_title` says that the file is laid out for the eye.
pub fn drop_gaps(rows: &mut Vec<Record>, width: usize, has_title: bool, dialect: &Dialect, doubts: &mut Vec<String>) {
    while rows.last().is_some_and(|row| row.is_empty() && row.fields.len() == 1) {
        rows.pop();
    }
    let is_blank = |row: &Record| row.is_empty() && row.fields.len() < width;
    let is_spaced = has_title || width == 1 || rows.iter().any(is_blank) || rows.last().is_some_and(Record::is_empty);
    rows.retain(|row| !is_blank(row));
    let empty: Vec<usize> = rows.iter().filter(|row| row.is_empty()).map(|row| row.line).collect();
    let keeps = dialect.empty_rows.unwrap_or(!is_spaced && !dialect.for_dataset);
    if !keeps {
        rows.retain(|row| !row.is_empty());
    }
    if dialect.empty_rows.is_none() && !empty.is_empty() {
        let fate = if keeps { "kept as a row of missing values" } else { "left out" };
        doubts.push(format!("{} has no values and is {fate}; the option `empty_rows` decides", at_lines(&empty)));
    }
}

const TOTALS: [&str; 11] =
    ["total", "totals", "subtotal", "totale", "totaal", "sum", "summe", "somme", "suma", "gesamt", "σ"];
const OTHER_SUMMARIES: [&str; 12] =
    ["mean", "average", "avg", "median", "std", "stdev", "sd", "min", "max", "mittelwert", "moyenne", "overall"];

/// Whether the first text of a row has one of these words, and at most two others.
fn is_labelled(row: &Record, words: &[&str]) -> bool {
    let starts_with_letter = |text: &&str| text.starts_with(char::is_alphabetic);
    let Some(label) = row.fields.iter().take(3).map(|field| field.word()).find(starts_with_letter) else {
        return false;
    };
    let parts = || label.split([' ', ':', '.']).filter(|part| !part.is_empty());
    let is_word = |part: &str| words.iter().any(|word| word.chars().eq(part.chars().flat_map(char::to_lowercase)));
    parts().nth(3).is_none() && parts().any(is_word)
}

/// How many numbers the row has if each is the sum or the mean of its column above, to the digits that it shows.
fn sums_in(row: &Record, above: &[Record], decimal: char) -> usize {
    let number = |row: &Record, column: usize| real(row.fields.get(column)?.word(), decimal);
    let mut count = 0;
    for (column, field) in row.fields.iter().enumerate() {
        let Some(shown) = number(row, column) else { continue };
        let values: Vec<f64> = above.iter().filter_map(|row| number(row, column)).collect();
        let sum: f64 = values.iter().sum();
        let decimals = field.word().split_once(decimal).map_or(0, |parts| parts.1.len());
        let tolerance = (0.51 * 0.1f64.powi(decimals as i32)).min(0.01 * shown.abs()) + 1e-9 * shown.abs();
        if values.len() < 2 || ![sum, sum / values.len() as f64].iter().any(|value| (value - shown).abs() <= tolerance)
        {
            return 0;
        }
        count += 1;
    }
    count
}

/// Looks for rows that sum up the others. A data set loses the last row if both its label and its numbers say so.
pub fn check_totals(rows: &mut Vec<Record>, decimal: char, dialect: &Dialect, doubts: &mut Vec<String>) {
    if dialect.footer.is_some() {
        return;
    }
    let is_summary =
        |row: &Record| (is_labelled(row, &TOTALS) || is_labelled(row, &OTHER_SUMMARIES)) && row.has_number();
    let mut body = rows.len() - rows.iter().rev().take_while(|row| is_summary(row)).count();
    if body < 2 || rows[..body].iter().take(SAMPLE).any(|row| is_labelled(row, &OTHER_SUMMARIES)) {
        // The words are values of a column, such as the names of methods.
        body = rows.len();
    }
    if dialect.for_dataset
        && body < rows.len()
        && rows[body..].iter().all(|row| sums_in(row, &rows[..body], decimal) > 0)
    {
        let lines: Vec<usize> = rows.drain(body..).map(|row| row.line).collect();
        doubts
            .push(format!("{} sums up the rows above and is left out; the option `footer` decides", at_lines(&lines)));
    }
    if body == rows.len()
        && let [above @ .., last] = &rows[..]
    {
        let lacks_label = last.fields[0].raw.is_empty()
            || (!last.has_number_at(0) && above.iter().take(SAMPLE).any(|row| row.has_number_at(0)));
        let is_plain_sum = || {
            above.len() > 2
                && above.iter().take(SAMPLE).any(|row| row.fields.iter().any(|field| field.raw.contains(decimal)))
                && sums_in(last, above, decimal) > 1
        };
        if (lacks_label && sums_in(last, above, decimal) > 0) || is_plain_sum() {
            body -= 1;
        }
    }
    if let Some(row) = rows.get(body) {
        let count = rows.len() - body;
        doubts.push(format!(
            "line {} seems to sum up the rows above, and is read as a row; `footer: {count}` leaves out the last {}, and `footer: 0` says that all is data",
            row.line,
            text::count(count, "line")
        ));
    }
    let subtotals: Vec<usize> = rows[..body]
        .iter()
        .filter(|row| is_labelled(row, &TOTALS[..5]) && row.has_number())
        .map(|row| row.line)
        .collect();
    if !subtotals.is_empty() {
        doubts.push(format!(
            "{} seems to hold totals, and is read as a row; filter it out, or say with `footer: 0` that all is data",
            at_lines(&subtotals)
        ));
    }
}
