//! A table as text that reads back the same.

use std::path::Path;

use super::read::NO_COLUMNS;
use super::words::{list, needs_apostrophe, value, without_apostrophe};
use crate::error::{Result, ensure};
use crate::files::table::{Cell, Table};
use crate::runtime::files::write_atomically;

/// Empty text where `""` would mean a missing value or a column without a name.
const LONE_APOSTROPHE: &str = "\"'\"";

/// Whether a reader would split this text, trim it, or take it for a comment or a value.
fn needs_quotes(text: &str) -> bool {
    let has_space = text.contains(char::is_whitespace);
    text.contains(['"', '\n', '\r', '\t', ',', ';', '|', '#'])
        || text.starts_with('\u{feff}')
        || text.trim() != text
        || value(text, '.').is_some()
        // White space could pass for the delimiter if it set a number apart.
        || (has_space && text.split_whitespace().any(|word| word.contains(|c: char| c.is_ascii_digit()) || value(word, '.').is_some()))
}

fn text_field(text: &str) -> String {
    let marked = format!("'{text}");
    let has_apostrophe = needs_apostrophe(text) || (text.starts_with('\'') && without_apostrophe(&marked) == text);
    let text = if has_apostrophe { &marked } else { text };
    // In quotation marks this text would be a list.
    if needs_quotes(text) && list(text).is_none() { format!("\"{}\"", text.replace('"', "\"\"")) } else { text.into() }
}

fn column_fields(cells: &[Cell]) -> Vec<String> {
    let has_values = cells.iter().any(|cell| matches!(cell, Cell::Bool(_) | Cell::Integer(_) | Cell::Real(_)));
    let field = |cell: &Cell| match cell {
        Cell::Text(text) if text.is_empty() && has_values => LONE_APOSTROPHE.into(),
        Cell::Text(text) => text_field(text),
        Cell::List(_) => format!("\"{}\"", cell.exact().replace(',', "")),
        other => other.exact(),
    };
    cells.iter().map(field).collect()
}

pub(super) fn encode(table: &Table, delimiter: char) -> Result<String> {
    if table.names().is_empty() {
        return Ok(NO_COLUMNS.into());
    }
    let name = |name: &String| if name.is_empty() { LONE_APOSTROPHE.into() } else { text_field(name) };
    let delimiter = delimiter.to_string();
    let mut text = table.names().iter().map(name).collect::<Vec<_>>().join(&delimiter) + "\n";
    let columns: Vec<Vec<String>> = (0..table.names().len()).map(|j| column_fields(&table.cells(j))).collect();
    for row in 0..table.rows() {
        let mut fields: Vec<&str> = columns.iter().map(|column| column[row].as_str()).collect();
        // A row of nothing but delimiters would pass for a gap.
        if fields.iter().all(|field| field.is_empty()) {
            fields.fill("NA");
        }
        text += &fields.join(&delimiter);
        text.push('\n');
    }
    ensure!(!text.contains('\0'), "the table has a zero byte in its text, which only Parquet and Arrow can hold");
    Ok(text)
}

pub fn write(path: &Path, table: &Table, delimiter: char) -> Result<()> {
    let text =
        encode(table, delimiter).map_err(|error| error.about(format_args!("cannot write {}", path.display())))?;
    write_atomically(path, |file| file.write_all(text.as_bytes()))
}
