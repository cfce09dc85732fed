//! Parquet files. Dates, lists and other values that are no cell of ours come as their text.

use std::path::Path;
use std::sync::Arc;

use parquet::basic::{Compression, ConvertedType, Repetition, Type as Physical};
use parquet::data_type::{BoolType, ByteArray, ByteArrayType, DataType, DoubleType, Int64Type};
use parquet::errors::ParquetError;
use parquet::file::properties::WriterProperties;
use parquet::file::reader::{FileReader, SerializedFileReader};
use parquet::file::writer::{SerializedColumnWriter, SerializedFileWriter};
use parquet::record::Field;
use parquet::schema::types::Type;

use super::{Cell, Table};
use crate::error::{About, Result, ensure, invalid};
use crate::runtime::files::{read_bytes, write_atomically};
use crate::runtime::{catch_panic, check_interrupt, memory};

pub fn read(path: &Path) -> Result<Table> {
    let (bytes, file) = (read_bytes(path, 4.0)?, path.display());
    ensure!(bytes.starts_with(b"PAR1"), "{file} is not a Parquet file");
    ensure!(bytes.ends_with(b"PAR1"), "{file} is cut short: its footer is missing");
    let read = || {
        let subject = format!("cannot read {file}");
        let reader = SerializedFileReader::new(bytes::Bytes::from(bytes)).about(&subject)?;
        let (rows, fields) =
            (reader.metadata().file_metadata().num_rows(), reader.metadata().file_metadata().schema().get_fields());
        memory::require(5.0 * rows as f64 * fields.len().max(1) as f64, &format!("reading {file}"), "split the file")?;
        let mut columns: Vec<_> = fields.iter().map(|field| (field.name().to_owned(), Vec::new())).collect();
        for row in reader.get_row_iter(None).about(&subject)?.take(rows.max(0) as usize + 1) {
            check_interrupt()?;
            columns
                .iter_mut()
                .zip(row.about(&subject)?.get_column_iter())
                .for_each(|(column, (_, field))| column.1.push(cell(field)));
        }
        ensure!(
            columns.iter().all(|column| column.1.len() as i64 == rows),
            "{file} is damaged: it does not have the {rows} rows that it announces"
        );
        Table::new(columns)
    };
    catch_panic(read)
        .unwrap_or_else(|cause| Err(invalid!("{file} is damaged, or has a column type that egp cannot read: {cause}")))
}

fn cell(field: &Field) -> Cell {
    match *field {
        Field::Null => Cell::Empty,
        Field::Bool(value) => Cell::Bool(value),
        Field::Float16(value) => Cell::Real(value.into()),
        Field::Float(value) => Cell::Real(value.into()),
        Field::Double(value) => Cell::Real(value),
        Field::Str(ref text) => Cell::Text(text.as_str().into()),
        Field::Long(value) => Cell::Integer(value),
        Field::Byte(_)
        | Field::Short(_)
        | Field::Int(_)
        | Field::UByte(_)
        | Field::UShort(_)
        | Field::UInt(_)
        | Field::ULong(_)
        | Field::Decimal(_) => {
            let text = field.to_string();
            text.parse().map(Cell::Integer).or(text.parse().map(Cell::Real)).unwrap_or(Cell::Text(text.into()))
        }
        _ => Cell::Text(field.to_string().into()),
    }
}

/// The narrowest type that holds all the cells.
fn physical(cells: &[Cell]) -> Physical {
    let all = |fits: fn(&Cell) -> bool| cells.iter().all(|cell| *cell == Cell::Empty || fits(cell));
    match () {
        () if all(|cell| matches!(cell, Cell::Integer(_))) => Physical::INT64,
        () if all(|cell| cell.real().is_some()) => Physical::DOUBLE,
        () if all(|cell| matches!(cell, Cell::Bool(_))) => Physical::BOOLEAN,
        () => Physical::BYTE_ARRAY,
    }
}

fn write_column<T: DataType>(
    writer: &mut SerializedColumnWriter,
    cells: &[Cell],
    value: fn(&Cell) -> T::T,
) -> std::result::Result<usize, ParquetError> {
    let values: Vec<T::T> = cells.iter().filter(|cell| **cell != Cell::Empty).map(value).collect();
    let present: Vec<i16> = cells.iter().map(|cell| i16::from(*cell != Cell::Empty)).collect();
    writer.typed::<T>().write_batch(&values, Some(&present), None)
}

fn encode(table: &Table) -> std::result::Result<Vec<u8>, ParquetError> {
    let field = |(name, cells): (&String, &Vec<Cell>)| {
        let meaning = if physical(cells) == Physical::BYTE_ARRAY { ConvertedType::UTF8 } else { ConvertedType::NONE };
        Type::primitive_type_builder(name, physical(cells))
            .with_repetition(Repetition::OPTIONAL)
            .with_converted_type(meaning)
            .build()
            .map(Arc::new)
    };
    let fields = table.names.iter().zip(&table.columns).map(field).collect::<std::result::Result<_, _>>()?;
    let (schema, settings) = (
        Type::group_type_builder("schema").with_fields(fields).build()?,
        WriterProperties::builder().set_compression(Compression::SNAPPY),
    );
    let mut file = SerializedFileWriter::new(Vec::new(), Arc::new(schema), Arc::new(settings.build()))?;
    let mut group = file.next_row_group()?;
    for cells in &table.columns {
        let Some(mut writer) = group.next_column()? else { break };
        match physical(cells) {
            Physical::INT64 => {
                write_column::<Int64Type>(
                    &mut writer,
                    cells,
                    |cell| if let Cell::Integer(value) = *cell { value } else { 0 },
                )
            }
            Physical::DOUBLE => write_column::<DoubleType>(&mut writer, cells, |cell| cell.real().unwrap_or(f64::NAN)),
            Physical::BOOLEAN => write_column::<BoolType>(&mut writer, cells, |cell| *cell == Cell::Bool(true)),
            _ => write_column::<ByteArrayType>(&mut writer, cells, |cell| ByteArray::from(cell.exact().into_bytes())),
        }?;
        writer.close()?;
    }
    group.close()?;
    file.into_inner()
}

pub fn write(path: &Path, table: &Table) -> Result<()> {
    let bytes = encode(table).about(format_args!("cannot write {}", path.display()))?;
    write_atomically(path, |file| file.write_all(&bytes))
}
