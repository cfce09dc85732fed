//! A file into a table.

use std::borrow::Cow;
use std::path::Path;

use super::dialect::Dialect;
use super::records::{Record, SAMPLE, Splitter};
use super::{columns, delimiter, header, rows};
use crate::error::{Result, ensure};
use crate::files::decode::{decoded, with_plain_line_ends};
use crate::files::table::{Table, store};
use crate::runtime::files::read_bytes;
use crate::runtime::{check_interrupt, memory, warn};
use crate::text;

/// How a table without columns is written.
pub(super) const NO_COLUMNS: &str = "\"\"\n";

pub fn read(path: &Path, dialect: &Dialect) -> Result<Table> {
    let (bytes, mut doubts) = (read_bytes(path, 4.0)?, Vec::new());
    let table = decoded(&bytes, dialect.encoding.as_deref()).and_then(|text| parse(&text, dialect, &mut doubts));
    for doubt in doubts {
        warn(format!("{}: {doubt}", path.display()));
    }
    table.map_err(|error| error.about(path.display()))
}

/// Carriage returns that all lie within quotation marks belong to the text there.
fn line_ends(text: &str) -> Cow<'_, str> {
    let ends_lines = text.contains('\r') && text.split('"').step_by(2).any(|outside| outside.contains('\r'));
    if ends_lines { with_plain_line_ends(text) } else { text.into() }
}

/// The delimiter that Excel names in a first line such as `sep=;`.
fn declared_delimiter(text: &str) -> Option<char> {
    let line = text.strip_prefix('"').unwrap_or(text).lines().next()?;
    line.strip_prefix("sep=")?.chars().next().filter(|delimiter| !delimiter.is_alphanumeric() && *delimiter != '"')
}

fn without_footer(mut text: &str, lines: usize) -> &str {
    for _ in 0..lines.min(text.len()) {
        text = text.trim_end().rsplit_once('\n').map_or("", |parts| parts.0);
    }
    text
}

/// What the user should hear about the choices made is added to `doubts`.
pub(super) fn parse(text: &str, dialect: &Dialect, doubts: &mut Vec<String>) -> Result<Table> {
    if text == NO_COLUMNS {
        return Ok(Table::default());
    }
    memory::require(2.0 * text.len() as f64, "reading it", "split the file")?;
    let text = line_ends(text);
    let declared = declared_delimiter(&text);
    let skipped = dialect.skip.max(usize::from(declared.is_some()));
    let text = &text[text.split_inclusive('\n').take(skipped).map(str::len).sum::<usize>()..];
    let text = without_footer(text, dialect.footer.unwrap_or(0));
    let delimiter = if let Some(given) = dialect.delimiter.or(declared) {
        ensure!(
            given.is_ascii() && !"\n\"".contains(given),
            "the delimiter must be one ASCII character, and not a quotation mark"
        );
        given as u8
    } else {
        let (delimiter, doubt) = delimiter::detect(text, dialect);
        doubts.extend(doubt);
        delimiter
    };
    let splitter = Splitter::new(text, skipped.saturating_add(1), delimiter, dialect.comments != Some(false));
    let records = splitter.map(|record| check_interrupt().and(record)).collect::<Result<Vec<_>>>()?;
    let (comments, records) = rows::take_comments(records, dialect, doubts);
    let header::Layout { names, mut rows, has_title } =
        header::separate(records, &comments, delimiter, dialect.header, doubts)?;
    rows::drop_gaps(&mut rows, names.len(), has_title, dialect, doubts);
    for row in &rows {
        require_width(row, names.len())?;
    }
    let decimal = dialect.decimal.map_or_else(|| columns::decimal_mark(&rows, delimiter), Ok)?;
    ensure!(decimal == '.' || decimal == ',', "`decimal` must be \".\" or \",\"");
    rows::check_totals(&mut rows, decimal, dialect, doubts);

    let sample = || rows.iter().take(SAMPLE).flat_map(|row| row.fields.iter().copied());
    let quotes_all = sample().all(|field| field.is_quoted || field.raw.is_empty()) && columns::quotes_numbers(sample());
    for name in &dialect.text {
        ensure!(names.contains(name), "`text` names the column `{name}`, and the columns are {}", names.join(", "));
    }
    let mut named = Vec::new();
    for (column, name) in names.into_iter().enumerate() {
        check_interrupt()?;
        let cells = if dialect.text.contains(&name) {
            columns::texts(&rows, column)
        } else {
            if let Some(label) = columns::label_like_number(&rows, column).filter(|_| !dialect.for_dataset) {
                doubts.push(format!(
                    "\"{label}\" in the column `{name}` is read as a number; the option `text` keeps such labels"
                ));
            }
            columns::cells(&rows, column, decimal, quotes_all)
        };
        named.push((name, store(&cells)));
    }
    Ok(Table::from_series(named).with_lines(rows.iter().map(|row| row.line).collect()))
}

fn require_width(Record { line, fields }: &Record, width: usize) -> Result<()> {
    ensure!(
        fields.len() >= width && fields[width..].iter().all(|field| field.raw.is_empty()),
        "line {line} has {} where {width} were expected; a decimal comma, a remark without `#` or a file that is cut short can cause this, and the options `skip` and `footer` pass over lines at the top and at the end",
        text::count(fields.len(), "field")
    );
    Ok(())
}
