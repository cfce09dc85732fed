//! Between the many column types of a file and the few of a table.

use chrono::DateTime;
use polars::prelude::{AnyValue, ArrowDataType, ArrowTimeUnit, DataType, PolarsResult, Series, TimeUnit};

use crate::files::table::{Cell, Table, store};
use crate::text;

/// Numbers, booleans, text and lists of numbers keep their values. A duration, and a time stamp in nanoseconds, is
/// the count that the file holds. All else becomes text. `stored` is the column's type in the file.
pub fn imported(series: &Series, stored: &ArrowDataType) -> PolarsResult<Series> {
    let series = series.rechunk();
    match series.dtype() {
        DataType::Boolean | DataType::String => Ok(series),
        DataType::Categorical(..) | DataType::Enum(..) => series.cast(&DataType::String),
        // The largest of these do not fit in a signed integer, and a decimal is read from its exact digits.
        DataType::UInt64 | DataType::Int128 | DataType::Decimal(..) => Ok(cell_by_cell(&series, number)),
        // polars turns seconds into milliseconds.
        DataType::Duration(_) if *stored == ArrowDataType::Duration(ArrowTimeUnit::Second) => {
            Ok(series.cast(&DataType::Int64)? / 1000)
        }
        DataType::Duration(_) | DataType::Datetime(TimeUnit::Nanoseconds, _) => series.cast(&DataType::Int64),
        dtype if dtype.is_integer() => series.cast(&DataType::Int64),
        dtype if dtype.is_float() => series.cast(&DataType::Float64),
        DataType::List(_) | DataType::Array(..) if series.dtype().leaf_dtype().is_numeric() => {
            Ok(store(&flattened(&series)?))
        }
        _ => Ok(cell_by_cell(&series, |value| Cell::Text(spelled(value).into()))),
    }
}

fn cell_by_cell(series: &Series, cell: fn(&AnyValue) -> Cell) -> Series {
    let cells = series.iter().map(|value| if value.is_null() { Cell::Empty } else { cell(&value) });
    store(&cells.collect::<Vec<_>>())
}

fn number(value: &AnyValue) -> Cell {
    let real = |digits: i128, scale: usize| Cell::Real(format!("{digits}e-{scale}").parse().unwrap_or(f64::NAN));
    let whole = |digits: i128| i64::try_from(digits).map_or_else(|_| real(digits, 0), Cell::Integer);
    match *value {
        AnyValue::UInt64(value) => whole(value.into()),
        AnyValue::Int128(value) => whole(value),
        AnyValue::Decimal(digits, _, scale) => real(digits, scale),
        _ => Cell::Empty,
    }
}

/// Each row's numbers as one list, however deeply they are nested. What is missing within a row becomes NaN.
fn flattened(series: &Series) -> PolarsResult<Vec<Cell>> {
    let series = match series.dtype() {
        DataType::Array(..) => series.array()?.to_list().into(),
        _ => series.clone(),
    };
    let lists = series.list()?.rechunk();
    let array = lists.downcast_as_array();
    let inner = lists.get_inner();
    let rows = (0..array.len()).map(|row| {
        let (start, end) = array.offsets().start_end(row);
        array.validity().is_none_or(|validity| validity.get_bit(row)).then_some(start..end)
    });
    if inner.dtype().is_nested() {
        let parts = flattened(&inner)?;
        let numbers = |part: &Cell| if let Cell::List(list) = part { list.to_vec() } else { vec![f64::NAN] };
        return Ok(rows
            .map(|row| row.map_or(Cell::Empty, |row| Cell::List(parts[row].iter().flat_map(numbers).collect())))
            .collect());
    }
    let inner = inner.cast(&DataType::Float64)?.rechunk();
    let values: Vec<f64> =
        inner.f64()?.downcast_as_array().iter().map(|value| value.map_or(f64::NAN, |v| *v)).collect();
    Ok(rows.map(|row| row.map_or(Cell::Empty, |row| Cell::List(values[row].into()))).collect())
}

/// The text of a date, a record or another value that is no cell. The digests in sweep folders depend on it.
fn spelled(value: &AnyValue) -> String {
    let formatted = |time: Option<DateTime<chrono::Utc>>, pattern: &str| {
        time.map_or("out of range".into(), |time| time.format(pattern).to_string())
    };
    match value {
        AnyValue::Date(days) => formatted(DateTime::from_timestamp(i64::from(*days) * 86_400, 0), "%Y-%m-%d"),
        AnyValue::Datetime(count, TimeUnit::Milliseconds, _) => {
            formatted(DateTime::from_timestamp_millis(*count), "%Y-%m-%d %H:%M:%S%.3f %:z")
        }
        AnyValue::Datetime(count, TimeUnit::Microseconds, _) => {
            formatted(DateTime::from_timestamp_micros(*count), "%Y-%m-%d %H:%M:%S%.6f %:z")
        }
        AnyValue::Datetime(count, TimeUnit::Nanoseconds, _) => count.to_string(),
        AnyValue::Time(count) => formatted(Some(DateTime::from_timestamp_nanos(*count)), "%H:%M:%S%.6f"),
        AnyValue::Float32(value) => format!("{value:?}"),
        AnyValue::Float64(value) => format!("{value:?}"),
        AnyValue::String(text) => format!("\"{text}\""),
        AnyValue::Binary(bytes) => format!("{bytes:?}"),
        AnyValue::List(items) | AnyValue::Array(items, _) => {
            format!("[{}]", text::list(items.rechunk().iter().map(|item| spelled(&item))))
        }
        AnyValue::Struct(_, _, fields) => {
            let entries = fields.iter().zip(value._iter_struct_av());
            format!("{{{}}}", text::list(entries.map(|(field, item)| format!("{}: {}", field.name(), spelled(&item)))))
        }
        other => other.to_string(),
    }
}

/// A column of a file has one type, so integers among reals become reals, and any other mixture becomes text.
pub fn exported(table: &Table, column: usize) -> Series {
    if !table.series(column).dtype().is_struct() {
        return table.series(column).clone();
    }
    let cells = table.cells(column);
    let narrowest = store(&cells);
    if !narrowest.dtype().is_struct() {
        return narrowest;
    }
    let is_numeric = cells.iter().all(|cell| *cell == Cell::Empty || cell.real().is_some());
    let uniform = |cell: &Cell| match cell {
        Cell::Empty => Cell::Empty,
        _ if is_numeric => cell.real().map_or(Cell::Empty, Cell::Real),
        _ => Cell::Text(cell.exact().into()),
    };
    store(&cells.iter().map(uniform).collect::<Vec<_>>())
}
