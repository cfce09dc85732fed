//! Where a file's fields, its header and its rows are.

use std::collections::BTreeMap;

use csv::StringRecord;

use super::Dialect;
use super::numbers::{is_missing, is_number, unguarded};
use crate::error::{About, Result, bail, ensure};
use crate::runtime::check_interrupt;

/// The records from which the layout is judged.
const SAMPLE: usize = 200;

pub struct Record {
    pub line: usize,
    pub fields: StringRecord,
}

impl Record {
    fn filled(&self) -> usize {
        self.fields.iter().filter(|field| !field.is_empty()).count()
    }

    /// A row may start with `#` too: with a label such as `#3`, or a spreadsheet's `#DIV/0!`.
    fn is_comment(&self) -> bool {
        let Some(rest) = self.fields.get(0).and_then(|first| first.strip_prefix('#')) else { return false };
        let is_value = is_missing(&self.fields[0]) || rest.ends_with(['!', '?']) || self.fields.iter().any(is_number);
        rest.is_empty() || rest.starts_with(' ') || !is_value
    }
}

/// At most `most` of the records that are not blank. A space as the delimiter stands for any white space.
fn records(text: &str, delimiter: char, skipped: usize, most: usize) -> Result<Vec<Record>> {
    if delimiter == ' ' {
        let fields = |line: &str| line.split_whitespace().map(|field| field.trim_matches('"')).collect();
        let all = text.lines().zip(skipped + 1..).map(|(text, line)| Record { line, fields: fields(text) });
        return Ok(all.filter(|record| record.filled() > 0).take(most).collect());
    }
    let mut reader = csv::ReaderBuilder::new();
    reader.delimiter(delimiter as u8).has_headers(false).flexible(true);
    let (mut reader, mut fields, mut found) = (reader.from_reader(text.as_bytes()), StringRecord::new(), Vec::new());
    while found.len() < most && reader.read_record(&mut fields).about("cannot split the text")? {
        check_interrupt()?;
        let (start, line) = fields.position().map_or((0, 1), |place| (place.byte() as usize, place.line() as usize));
        let raw = &text[start..reader.position().byte() as usize];
        let line = skipped + line + raw.bytes().take_while(|&byte| byte == b'\n').count();
        let is_open = raw.trim().contains('\n') && raw.matches('"').count() % 2 == 1;
        ensure!(!is_open || most == SAMPLE, "line {line}: a quotation mark is never closed");
        let record = Record { line, fields: fields.iter().map(trimmed).collect() };
        found.extend((record.filled() > 0).then_some(record));
    }
    Ok(found)
}

/// Without the white space around it, and without quotation marks that came after a space.
fn trimmed(field: &str) -> &str {
    let inner = field.trim().strip_prefix('"').and_then(|rest| rest.strip_suffix('"'));
    inner.filter(|_| field.starts_with(' ')).unwrap_or(field.trim())
}

/// The number of fields that most records have, and the share of the records that have it.
fn usual_width(records: &[Record]) -> (usize, f64) {
    let mut counts = BTreeMap::new();
    let sample = || records.iter().filter(|record| !record.is_comment()).take(SAMPLE);
    sample().for_each(|record| *counts.entry(record.fields.len()).or_insert(0) += 1);
    let usual = counts.into_iter().max_by_key(|&(_, count)| count);
    usual.map_or((0, 0.0), |(width, count)| (width, f64::from(count) / sample().count() as f64))
}

/// The delimiter and the records.
pub fn split(text: &str, dialect: &Dialect) -> Result<(char, Vec<Record>)> {
    // Excel names the delimiter in a first line such as `sep=;`.
    let declared = text.trim_start_matches('"').strip_prefix("sep=").and_then(|rest| rest.chars().next());
    let skipped = dialect.skip.max(usize::from(declared.is_some()));
    let text = &text[text.split_inclusive('\n').take(skipped).map(str::len).sum::<usize>()..];
    let fits = |&delimiter: &char| {
        records(text, delimiter, 0, SAMPLE).is_ok_and(|sample| {
            let (width, share) = usual_width(&sample);
            let has_numbers = sample.last().is_some_and(|last| last.fields.iter().any(is_number));
            let is_decimal = delimiter == ',' && dialect.decimal == Some(',');
            width > 1 && share >= 0.5 && !is_decimal && (delimiter != ' ' || has_numbers)
        })
    };
    let delimiter = dialect.delimiter.or(declared).or_else(|| ['\t', ';', ',', '|', ' '].into_iter().find(fits));
    // A single column is split at a character that it does not have.
    let delimiter = delimiter.unwrap_or('\x1f');
    ensure!(
        delimiter.is_ascii() && !"\n\"".contains(delimiter),
        "the delimiter must be one ASCII character, and not a quotation mark"
    );
    Ok((delimiter, records(text, delimiter, skipped, usize::MAX)?))
}

/// The names of the columns, and the rows. Columns without a name are called `column_0` and so on.
pub fn separate_header(
    mut records: Vec<Record>,
    delimiter: char,
    header: Option<bool>,
) -> Result<(Vec<String>, Vec<Record>)> {
    let width = usual_width(&records).0;
    let is_above = |record: &Record| {
        let first_alone = record.filled() == 1 && width > 1 && !record.fields[0].is_empty();
        let is_names = record.fields.len().abs_diff(width) == 1 && record.filled() > 1;
        let is_other = record.fields.len() != width && !is_names && !record.fields.iter().all(is_number);
        record.is_comment() || is_other || (first_alone && !is_number(&record.fields[0]))
    };
    let mut start = records.iter().take_while(|record| is_above(record)).count();
    // A title with commas can look like names, but then the real ones follow.
    if let [title, names, row, ..] = &records[start..] {
        let has_numbers = |record: &Record| record.fields.iter().any(is_number);
        start += usize::from(
            title.fields.len() != width && names.fields.len() == width && !has_numbers(names) && has_numbers(row),
        );
    }
    let above: Vec<Record> = records.drain(..start).collect();
    records.retain(|record| !record.is_comment());
    ensure!(!records.is_empty(), "it holds no table");
    let mut names: Vec<String> = if header.map_or_else(|| has_header(&records), Ok)? {
        records.remove(0).fields.iter().map(|name| unguarded(name).into()).collect()
    } else {
        above.last().map(|last| names_above(last, &records, delimiter, header)).transpose()?.unwrap_or_default()
    };
    if names.is_empty() {
        names = vec![String::new(); width];
    } else if names.len() + 1 == width
        && records.iter().all(|row| row.fields.len() == width && !row.fields[width - 1].is_empty())
    {
        // R leaves the column of row names without a name.
        let is_row_name =
            |(k, row): (usize, &Record)| !is_number(&row.fields[0]) || row.fields[0] == *(k + 1).to_string();
        if records.iter().enumerate().all(is_row_name) {
            names.insert(0, String::new());
        }
    }
    let is_blank = |j: usize| records.iter().all(|row| row.fields.get(j).is_none_or(str::is_empty));
    while names.last().is_some_and(String::is_empty) && is_blank(names.len() - 1) {
        names.pop();
    }
    let named =
        names.into_iter().enumerate().map(|(j, name)| if name.is_empty() { format!("column_{j}") } else { name });
    Ok((named.collect(), records))
}

/// The names in a comment above the rows, as NumPy writes them. A title gives none.
fn names_above(above: &Record, rows: &[Record], delimiter: char, header: Option<bool>) -> Result<Vec<String>> {
    let whole_numbers =
        |row: &Record| row.fields.len() == 2 && row.fields.iter().all(|field| field.parse::<i64>().is_ok());
    ensure!(
        header.is_some() || delimiter != ',' || above.is_comment() || !rows.iter().all(whole_numbers),
        "line {} has one field and the rows have two, so their comma may be a decimal one; set the option `decimal` or `header`",
        above.line
    );
    let names = above.fields.iter().map(|name| name.trim_start_matches('#').trim()).filter(|name| !name.is_empty());
    let names: Vec<String> = names.map(String::from).collect();
    Ok(if above.is_comment() && names.len() == rows[0].fields.len() { names } else { Vec::new() })
}

/// Whether the first record has text where the others have numbers.
fn has_header(records: &[Record]) -> Result<bool> {
    let (first, below) = (&records[0], &records[1..records.len().min(SAMPLE)]);
    let is_numeric = |j: usize| below.iter().any(|row| row.fields.get(j).is_some_and(is_number));
    let judged = || first.fields.iter().enumerate().filter(|&(j, field)| !is_missing(field) && is_numeric(j));
    let numbers = judged().filter(|(_, field)| is_number(field)).count();
    // pandas numbers the columns that have no names.
    let counts_up =
        first.filled() > 1 && first.fields.iter().filter(|f| !f.is_empty()).zip(0..).all(|(f, j)| f.parse() == Ok(j));
    let has_fractions = || below.first().is_some_and(|row| row.fields.iter().skip(1).all(|field| field.contains('.')));
    if (numbers > 0 && numbers < judged().count()) || (counts_up && has_fractions()) {
        bail!("line {} may be a header or a row of data; set the option `header` to true or false", first.line);
    }
    Ok(numbers == 0 && (judged().count() > 0 || !first.fields.iter().any(is_number)))
}
