//! Reading and writing the files. Nothing here may use polars' threads, which a forked process does not have.

use std::io::Cursor;
use std::path::Path;
use std::sync::Arc;

use polars::prelude::{
    ArrowDataType, ArrowSchema, ArrowTimeUnit, CompatLevel, DataFrame, IpcReader, IpcStreamReader, ParallelStrategy,
    ParquetCompression, ParquetReader, ParquetWriter, PolarsResult, SchemaExt, SerReader,
};
use polars_arrow::io::ipc::write::{FileWriter, StreamWriter, WriteOptions};

use super::convert::{exported, imported};
use super::tensor::in_own_order;
use super::views::mend_empty_buffers;
use crate::error::{About, Result, bail, ensure, invalid};
use crate::files::table::Table;
use crate::runtime::files::{read_bytes, write_atomically};
use crate::runtime::{catch_panic, check_interrupt, memory, warn};

const DAMAGED: &str = "it is damaged, or has a column type that egp cannot read";

#[derive(Clone, Copy)]
pub enum Format {
    Parquet,
    /// Also known as Feather.
    Arrow,
    /// Arrow without the footer. Either is read as the other.
    ArrowStream,
}

impl Format {
    /// The format that a file's ending, in lower case, stands for.
    pub fn of_ending(ending: &str) -> Option<Self> {
        match ending {
            "parquet" | "pq" => Some(Self::Parquet),
            "arrow" | "feather" | "ipc" => Some(Self::Arrow),
            "arrows" => Some(Self::ArrowStream),
            _ => None,
        }
    }
}

/// A file's columns, and the JSON in which pandas describes them.
struct Contents {
    frame: DataFrame,
    /// The types as the file has them.
    schema: Arc<ArrowSchema>,
    pandas: Option<String>,
}

pub fn read(path: &Path, format: Format) -> Result<Table> {
    let bytes = read_bytes(path, 4.0)?;
    let decode = || {
        let Contents { frame, schema, pandas } = match format {
            Format::Parquet => parquet(bytes)?,
            Format::Arrow | Format::ArrowStream => arrow(bytes)?,
        };
        let mut named = Vec::new();
        for (series, field) in frame.materialized_column_iter().zip(schema.iter_values()) {
            check_interrupt()?;
            let subject = format!("column `{}`", field.name);
            let column = imported(series, &field.dtype).about(&subject)?;
            let column = in_own_order(column, &field.dtype).map_err(|error| error.about(&subject))?;
            named.push((field.name.to_string(), column));
        }
        Ok(Table::from_series(named).with_index(pandas.as_deref().map(pandas_index).unwrap_or_default()))
    };
    let table = catch_panic(decode).unwrap_or_else(|cause| Err(invalid!("{DAMAGED}: {cause}")));
    table.map_err(|error| error.about(path.display()))
}

/// Whether polars fails on a column of Parquet that its writer says has this type. It has no extension types. And Parquet
/// holds a time in seconds as milliseconds, which polars would take for seconds.
fn misleads(dtype: &ArrowDataType) -> bool {
    use ArrowDataType as Type;
    match dtype {
        Type::Extension(_) | Type::Time32(ArrowTimeUnit::Second) => true,
        Type::List(inner) | Type::LargeList(inner) | Type::FixedSizeList(inner, _) | Type::Map(inner, _) => {
            misleads(&inner.dtype)
        }
        Type::Struct(fields) => fields.iter().any(|field| misleads(&field.dtype)),
        Type::Dictionary(_, values, _) => misleads(values),
        _ => false,
    }
}

fn parquet(bytes: Vec<u8>) -> Result<Contents> {
    ensure!(bytes.starts_with(b"PAR1"), "it is not a Parquet file");
    ensure!(bytes.ends_with(b"PAR1"), "it is cut short: its footer is missing");
    let mut reader = ParquetReader::new(Cursor::new(&bytes));
    let mut metadata = (**reader.get_metadata().about(DAMAGED)?).clone();
    let rows = metadata.num_rows;
    let in_groups: f64 = metadata.row_groups.iter().map(|group| group.num_rows() as f64).sum();
    ensure!(in_groups == rows as f64, "it is damaged: it does not have the {rows} rows that it announces");
    let chunks = metadata.row_groups.iter().flat_map(|group| group.parquet_columns());
    let values: f64 = chunks.map(|chunk| chunk.num_values().unsigned_abs() as f64).sum();
    memory::require(4.0 * values.max(rows as f64), "reading it", "split the file")?;
    let pandas = metadata.key_value_metadata.iter().flatten().find(|note| note.key == "pandas");
    let pandas = pandas.and_then(|note| note.value.clone());
    let schema = reader.schema().about(DAMAGED)?;
    if schema.iter_values().any(|field| misleads(&field.dtype)) {
        // Without the writer's own schema, each column is read as the plain values beneath.
        metadata.key_value_metadata = None;
        reader = ParquetReader::new(Cursor::new(&bytes));
        reader.set_metadata(Arc::new(metadata));
    }
    let frame = reader.read_parallel(ParallelStrategy::None).finish().about(DAMAGED)?;
    ensure!(
        frame.width() == 0 || frame.height() == rows,
        "it is damaged: it does not have the {rows} rows that it announces"
    );
    Ok(Contents { frame, schema, pandas })
}

fn arrow(mut bytes: Vec<u8>) -> Result<Contents> {
    mend_empty_buffers(&mut bytes);
    let (schema, notes, frame) = if bytes.starts_with(b"ARROW1") {
        ensure!(bytes.ends_with(b"ARROW1"), "it is cut short: its footer is missing");
        let mut reader = IpcReader::new(Cursor::new(bytes)).set_rechunk(false);
        (reader.schema().about(DAMAGED)?, reader.custom_metadata().about(DAMAGED)?, reader.finish())
    } else if bytes.starts_with(&[0xff; 4]) {
        // A stream has no footer, and without its end mark the loss of its last rows would go unnoticed.
        ensure!(bytes.ends_with(&[0xff, 0xff, 0xff, 0xff, 0, 0, 0, 0]), "it is cut short: its end mark is missing");
        let reader = || IpcStreamReader::new(Cursor::new(&bytes)).set_rechunk(false);
        (reader().arrow_schema().about(DAMAGED)?.into(), reader().custom_metadata().about(DAMAGED)?, reader().finish())
    } else if bytes.starts_with(b"FEA1") {
        bail!("it is a Feather file of version 1, which egp does not read; save it as version 2")
    } else {
        bail!("it is not an Arrow file")
    };
    let pandas = notes.and_then(|notes| Some(notes.get("pandas")?.to_string()));
    Ok(Contents { frame: frame.about(DAMAGED)?, schema, pandas })
}

/// The columns that hold pandas' index. An index that only counts the rows is described, and not stored.
fn pandas_index(json: &str) -> Vec<String> {
    let description: serde_json::Value = serde_json::from_str(json).unwrap_or_default();
    let index = description["index_columns"].as_array().into_iter().flatten();
    index.filter_map(|column| Some(column.as_str()?.to_owned())).collect()
}

fn write_arrow(frame: &DataFrame, format: Format, bytes: &mut Vec<u8>) -> PolarsResult<()> {
    // Older readers lack the string views that polars writes by default.
    let (level, options) = (CompatLevel::oldest(), WriteOptions { compression: None });
    let (schema, mut batches) = (frame.schema().to_arrow(level), frame.iter_chunks(level, false));
    if matches!(format, Format::ArrowStream) {
        let mut writer = StreamWriter::new(bytes, options);
        writer.start(&schema, None)?;
        batches.try_for_each(|batch| writer.write(&batch, None))?;
        return writer.finish();
    }
    let mut writer = FileWriter::try_new(bytes, Arc::new(schema), None, options)?;
    batches.try_for_each(|batch| writer.write(&batch, None))?;
    writer.finish()
}

pub fn write(path: &Path, table: &Table, format: Format) -> Result<()> {
    let subject = format!("cannot write {}", path.display());
    let mut columns = Vec::new();
    for (j, name) in table.names().iter().enumerate() {
        let unique = table.series(j).name();
        if unique != name.as_str() {
            warn(format!("{} cannot hold two columns `{name}`, so the later one is `{unique}`", path.display()));
        }
        columns.push(exported(table, j).with_name(unique.clone()).into());
    }
    let mut frame = DataFrame::new_infer_height(columns).about(&subject)?;
    let mut bytes = Vec::new();
    match format {
        Format::Parquet => {
            let writer = ParquetWriter::new(&mut bytes).with_compression(ParquetCompression::Snappy);
            writer.set_parallel(false).finish(&mut frame).map(drop)
        }
        Format::Arrow | Format::ArrowStream => write_arrow(&frame, format, &mut bytes),
    }
    .about(&subject)?;
    write_atomically(path, |file| file.write_all(&bytes))
}
