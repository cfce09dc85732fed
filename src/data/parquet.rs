//! Parquet files, through polars.

use std::io::Cursor;
use std::path::Path;

use polars::prelude::{AnyValue, Column, DataFrame, ParquetReader, ParquetWriter, SerReader};

use crate::runtime::files::{read_bytes, write_atomically};
use super::{Cell, Table};
use crate::error::{About, Result, ensure, invalid};
use crate::runtime::{catch_panic, memory};

pub fn read(path: &Path) -> Result<Table> {
    let (bytes, file) = (read_bytes(path, 4.0)?, path.display());
    ensure!(bytes.starts_with(b"PAR1"), "{file} is not a Parquet file");
    ensure!(bytes.ends_with(b"PAR1"), "{file} is cut short: its footer is missing");
    let read = || {
        let (mut reader, subject) = (ParquetReader::new(Cursor::new(bytes)), format!("cannot read {file}"));
        let columns = reader.schema().about(&subject)?.len();
        memory::require(5.0 * reader.num_rows().about(&subject)? as f64 * columns as f64, &format!("reading {file}"), "split the file")?;
        let frame = reader.finish().about(&subject)?;
        let cells = |column: &Column| column.as_materialized_series().rechunk().iter().map(cell).collect();
        Table::new(frame.columns().iter().map(|column| (column.name().to_string(), cells(column))).collect())
    };
    catch_panic(read).unwrap_or_else(|cause| Err(invalid!("{file} is damaged, or has a column type that egp cannot read: {cause}")))
}

fn cell(value: AnyValue) -> Cell {
    let integer = value.dtype().is_integer().then(|| value.extract().map(Cell::Integer)).flatten();
    let real = || value.dtype().is_primitive_numeric().then(|| value.extract().map(Cell::Real)).flatten();
    match value {
        AnyValue::Null => Cell::Empty,
        AnyValue::Boolean(value) => Cell::Bool(value),
        _ => integer.or_else(real).unwrap_or_else(|| Cell::Text(value.str_value().into())),
    }
}

/// A column has the narrowest type that holds all its cells.
fn column(name: &str, cells: &[Cell]) -> Column {
    fn all<T>(cells: &[Cell], get: impl Fn(&Cell) -> Option<T>) -> Option<Vec<Option<T>>> {
        cells.iter().map(|cell| if *cell == Cell::Empty { Some(None) } else { get(cell).map(Some) }).collect()
    }
    if let Some(values) = all(cells, |cell| if let Cell::Integer(value) = *cell { Some(value) } else { None }) {
        Column::new(name.into(), values)
    } else if let Some(values) = all(cells, Cell::real) {
        Column::new(name.into(), values)
    } else if let Some(values) = all(cells, |cell| if let Cell::Bool(value) = *cell { Some(value) } else { None }) {
        Column::new(name.into(), values)
    } else {
        let text = |cell: &Cell| Some(if let Cell::Real(value) = cell { format!("{value:?}") } else { cell.to_string() });
        Column::new(name.into(), all(cells, text).unwrap_or_default())
    }
}

pub fn write(path: &Path, table: &Table) -> Result<()> {
    let columns = table.names.iter().zip(&table.columns).map(|(name, cells)| column(name, cells)).collect();
    let subject = format!("cannot write {}", path.display());
    let (mut frame, mut bytes) = (DataFrame::new(table.rows(), columns).about(&subject)?, Vec::new());
    ParquetWriter::new(&mut bytes).finish(&mut frame).about(&subject)?;
    write_atomically(path, |file| file.write_all(&bytes))
}
