//! JSON. Vectors and matrices are arrays, and a table is an array of its rows.

use rhai::Dynamic;
use serde_json::Value;

use super::{FromScript, Numbers, Object, mismatch};
use crate::error::{Result, ensure};
use crate::files::json::{DEEPEST, non_finite};
use crate::files::{Cell, Table};

pub fn from_json(json: Value) -> Dynamic {
    match json {
        Value::Null => Dynamic::UNIT,
        Value::Bool(value) => value.into(),
        Value::Number(number) => {
            number.as_i64().map_or_else(|| number.as_f64().unwrap_or(f64::NAN).into(), Dynamic::from)
        }
        Value::String(text) => non_finite(&text).map_or_else(|| text.into(), Dynamic::from),
        Value::Array(items) => Dynamic::from_array(items.into_iter().map(from_json).collect()),
        Value::Object(map) => {
            Dynamic::from_map(map.into_iter().map(|(key, item)| (key.into(), from_json(item))).collect())
        }
    }
}

/// JSON has no NaN and no infinity; they become `null`.
fn of_cell(cell: Cell) -> Value {
    match cell {
        Cell::Empty => Value::Null,
        Cell::Bool(value) => value.into(),
        Cell::Integer(value) => value.into(),
        Cell::Real(value) => value.into(),
        Cell::Text(text) => String::from(text).into(),
        Cell::List(values) => values.into_vec().into(),
    }
}

pub fn to_json(value: &Dynamic) -> Result<Value> {
    nested(value, 0)
}

fn nested(value: &Dynamic, depth: usize) -> Result<Value> {
    let is_cell = !(value.is_map() || value.is_array() || value.is::<Numbers>());
    ensure!(is_cell || depth < DEEPEST, "values may nest {DEEPEST} deep, and this one nests deeper");
    if let Ok(map) = value.as_map_ref() {
        map.iter().map(|(key, item)| Ok((key.to_string(), nested(item, depth + 1)?))).collect()
    } else if let Some(table) = Object::<Table>::of(value) {
        let row = |record: Vec<(String, Cell)>| record.into_iter().map(|(name, cell)| (name, of_cell(cell)));
        Ok(table.records().map(|record| row(record).collect::<Value>()).collect())
    } else if value.is_array() || value.is::<Numbers>() {
        Vec::<Dynamic>::from_script(value)?.iter().map(|item| nested(item, depth + 1)).collect()
    } else {
        Cell::from_script(value).map(of_cell).map_err(|_| mismatch("numbers, text, arrays, maps or tables", value))
    }
}
