//! Values in plain Rust types, as they pass between a program and a session.

use rhai::Dynamic;

use super::Value;
use super::values::{Numbers, Operand};
use crate::error::{Result, ensure};
use crate::expr::{Array, Shape};

const DEEPEST: usize = 128;

/// What a program gives to a [`Session`](crate::Session), and what [`Value::to_data`] gives back.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Data {
    /// No value, which scripts write as `()`.
    Unit,
    /// `true` or `false`.
    Bool(bool),
    /// A whole number.
    Integer(i64),
    /// A real number.
    Real(f64),
    /// Text.
    Text(String),
    /// The entries of a vector.
    Vector(Vec<f64>),
    /// A matrix.
    Matrix {
        /// The number of rows.
        rows: usize,
        /// The number of columns.
        cols: usize,
        /// Row by row.
        entries: Vec<f64>,
    },
    /// The items of an array.
    Array(Vec<Data>),
    /// The keys and the values of a map.
    Map(Vec<(String, Data)>),
    /// Anything else, such as a data set, a posterior, a table or a figure. Any session takes it.
    Object(Value),
}

impl Data {
    pub(super) fn of(value: &Dynamic, depth: usize) -> Result<Self> {
        ensure!(depth < DEEPEST, "values may nest {DEEPEST} deep, and this one nests deeper");
        Ok(if value.is_unit() {
            Self::Unit
        } else if let Ok(truth) = value.as_bool() {
            Self::Bool(truth)
        } else if let Ok(whole) = value.as_int() {
            Self::Integer(whole)
        } else if let Ok(real) = value.as_float() {
            Self::Real(real)
        } else if value.is_string() || value.is_char() {
            Self::Text(value.to_string())
        } else if let Some(numbers) = value.read_lock::<Numbers>() {
            super::values::require_entries(numbers.0.values.len())?;
            let entries = numbers.0.values.clone();
            match numbers.0.shape {
                Shape::Matrix(rows, cols) => Self::Matrix { rows, cols, entries },
                _ => Self::Vector(entries),
            }
        } else if let Ok(items) = value.as_array_ref() {
            Self::Array(items.iter().map(|item| Self::of(item, depth + 1)).collect::<Result<_>>()?)
        } else if let Ok(map) = value.as_map_ref() {
            let entries = map.iter().map(|(key, item)| Ok((key.to_string(), Self::of(item, depth + 1)?)));
            Self::Map(entries.collect::<Result<_>>()?)
        } else {
            Self::Object(Value::new(value.flatten_clone()))
        })
    }

    pub(super) fn into_dynamic(self) -> Result<Dynamic> {
        Ok(match self {
            Self::Unit => Dynamic::UNIT,
            Self::Bool(truth) => truth.into(),
            Self::Integer(whole) => whole.into(),
            Self::Real(real) => real.into(),
            Self::Text(text) => text.into(),
            Self::Vector(entries) => Operand::from(Array::vector(entries)).into_dynamic(),
            Self::Matrix { rows, cols, entries } => {
                let count = entries.len();
                ensure!(rows.checked_mul(cols) == Some(count), "{count} entries do not fill a {rows} x {cols} matrix");
                Operand::from(Array::matrix(rows, cols, entries)).into_dynamic()
            }
            Self::Array(items) => {
                Dynamic::from_array(items.into_iter().map(Self::into_dynamic).collect::<Result<_>>()?)
            }
            Self::Map(entries) => {
                let entries = entries.into_iter().map(|(key, item)| Ok((key.into(), item.into_dynamic()?)));
                Dynamic::from_map(entries.collect::<Result<_>>()?)
            }
            Self::Object(value) => value.dynamic().clone(),
        })
    }
}
