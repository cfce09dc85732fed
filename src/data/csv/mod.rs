//! Delimited text. `docs/formats.md` says what the reader works out by itself.

mod layout;
mod numbers;

use std::path::Path;

use super::{Cell, Table, read_text};
use crate::error::{Result, ensure};
use crate::runtime::files::write_atomically;
use crate::text;
use layout::Record;

/// What the user says about a file. The rest is found from its contents.
#[derive(Default)]
pub struct Dialect {
    pub delimiter: Option<char>,
    pub decimal: Option<char>,
    pub header: Option<bool>,
    pub encoding: Option<String>,
    /// The lines to pass over at the top.
    pub skip: usize,
}

pub fn read(path: &Path, dialect: &Dialect) -> Result<Table> {
    let text = read_text(path, dialect.encoding.as_deref())?;
    crate::runtime::memory::require(2.0 * text.len() as f64, &format!("reading {}", path.display()), "split the file")?;
    parse(&text, dialect).map_err(|error| error.about(path.display()))
}

fn parse(text: &str, dialect: &Dialect) -> Result<Table> {
    let (delimiter, records) = layout::split(text, dialect)?;
    let (names, rows) = layout::separate_header(records, delimiter, dialect.header)?;
    let decimal = dialect.decimal.map_or_else(|| numbers::decimal_mark(&rows, delimiter), Ok)?;
    ensure!(decimal == '.' || decimal == ',', "`decimal` must be \".\" or \",\"");
    let mut columns = vec![Vec::with_capacity(rows.len()); names.len()];
    for Record { line, fields } in &rows {
        ensure!(
            fields.len() >= names.len() && fields.iter().skip(names.len()).all(str::is_empty),
            "line {line} has {} where {} were expected; a decimal comma or a file that is cut short can cause this",
            text::count(fields.len(), "field"),
            names.len()
        );
        columns.iter_mut().zip(fields).for_each(|(column, field)| column.push(numbers::cell(field, decimal)));
    }
    Ok(Table { names, columns, lines: rows.iter().map(|row| row.line).collect() })
}

pub fn write(path: &Path, table: &Table, delimiter: u8) -> Result<()> {
    let field = |cell: &Cell| match cell {
        Cell::Text(text) => numbers::guarded(text),
        other => other.exact(),
    };
    write_atomically(path, |file| {
        let mut writer = csv::WriterBuilder::new().delimiter(delimiter).from_writer(file);
        writer.write_record(table.names.iter().map(|name| numbers::guarded(name)))?;
        for row in 0..table.rows() {
            writer.write_record(table.columns.iter().map(|column| field(&column[row])))?;
        }
        writer.flush()
    })
}
