//! Which character separates the fields.

use super::dialect::Dialect;
use super::records::{Field, Record, SAMPLE, Splitter, usual_width};
use super::words::is_figure;

/// Where the evidence is equal, an earlier one wins.
const CANDIDATES: [u8; 5] = *b"\t;,| ";
/// A single column is split at a character that text does not have.
pub const NONE: u8 = 0;

/// How well a delimiter explains the first records. Each field counts for more than those below it.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Evidence {
    /// No field in quotation marks is cut through.
    keeps_quotes: bool,
    /// The line above the rows splits as they do.
    fits_header: bool,
    /// The digits that end up in numbers. In `1,5;2,5` a semicolon leaves four there, and a comma two.
    digits: usize,
    /// The records that have the usual number of fields.
    alike: usize,
}

/// Nothing, if the delimiter does not split most records alike.
fn evidence(text: &str, delimiter: u8, dialect: &Dialect) -> Option<Evidence> {
    let has_comments = dialect.comments != Some(false);
    let mut splitter = Splitter::new(text, 1, delimiter, has_comments);
    let records = splitter.by_ref().map_while(Result::ok);
    let counts = |record: &Record| !(record.is_empty() || has_comments && record.is_prose());
    let sample: Vec<Record> = records.filter(counts).take(SAMPLE).collect();
    let (width, alike) = usual_width(&sample);
    if width < 2 || 2 * alike < sample.len() {
        return None;
    }
    let first_row = sample.iter().position(|record| record.fields.len() == width && record.has_number());
    let fits_header = match first_row {
        // R leaves the first column without a name, and some programs end only the rows with a delimiter.
        Some(row) => {
            sample[..row].last().is_some_and(|above| above.fields.len() > 1 && above.fields.len().abs_diff(width) <= 1)
        }
        None => {
            let has_figure = |field: &Field| field.raw.split(CANDIDATES.map(char::from)).any(is_figure);
            sample[0].fields.len() == width
                && !sample[0].fields.iter().any(|field| !field.is_quoted && has_figure(field))
        }
    };
    let rows = &sample[first_row.unwrap_or(0)..];
    let fields = || rows.iter().flat_map(|record| &record.fields);
    let numbers = || fields().filter(|field| field.is_number());
    let mut digits = numbers().map(|field| field.raw.bytes().filter(u8::is_ascii_digit).count()).sum();
    if delimiter == b' ' {
        // Text has spaces in it, and now and then a number.
        if !sample.iter().rev().take(2).any(|record| record.fields.len() == width && record.has_number()) {
            return None;
        }
        if 2 * numbers().count() <= fields().count() {
            digits = 0;
        }
    }
    Some(Evidence { keeps_quotes: !splitter.has_stray_quotes, fits_header, digits, alike })
}

/// The delimiter, and a doubt about it if there is one.
pub fn detect(text: &str, dialect: &Dialect) -> (u8, Option<String>) {
    let candidates =
        CANDIDATES.into_iter().rev().filter(|&delimiter| delimiter != b',' || dialect.decimal != Some(','));
    let fitting = candidates.filter_map(|delimiter| Some((delimiter, evidence(text, delimiter, dialect)?)));
    let Some((delimiter, best)) = fitting.max_by_key(|&(_, evidence)| evidence) else { return (NONE, None) };
    let mut whole_lines = Splitter::new(text, 1, NONE, true);
    let lines: Vec<Record> = whole_lines.by_ref().map_while(Result::ok).take(SAMPLE).collect();
    if !best.keeps_quotes && !whole_lines.has_stray_quotes {
        return (NONE, None);
    }
    let first_is_whole = lines.first().is_some_and(|first| {
        !first.is_empty() && !first.is_marked() && !first.fields[0].raw.contains(char::from(delimiter))
    });
    let has_gap = lines.get(1).is_some_and(Record::is_empty);
    if b";|".contains(&delimiter) && best.digits == 0 && first_is_whole && !has_gap {
        let doubt = format!(
            "it is read as one column of text, because its first line has no `{}`; set the option `delimiter` if that line is a title",
            char::from(delimiter)
        );
        return (NONE, Some(doubt));
    }
    (delimiter, None)
}
