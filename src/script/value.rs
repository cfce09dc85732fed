//! The result of an evaluation, and its form in plain Rust types. Each converts into the other.

use std::fmt;
use std::sync::Arc;

use rhai::Dynamic;

use super::Error;
use super::console::{Exhibit, send_to_evcxr};
use super::values::{Numbers, Object, Operand, TYPES, describe, exhibit, literal, to_json};
use crate::error::ensure;
use crate::expr::{Array, Shape};

/// The items of an array that are shown when it is the value of an input.
const ITEMS: usize = 100;

/// The value of a script's last expression. It displays as the REPL shows it.
#[derive(Clone)]
pub struct Value(Arc<dyn ValueHandle>);

/// Every operation that may copy or drop a part of the value. evcxr links a copy of egp into each cell of a notebook, and
/// the calls of a trait object go to the copy that made the value, as Rhai needs them to.
trait ValueHandle: Send + Sync {
    fn dynamic(&self) -> &Dynamic;
    fn rows(&self) -> Option<Vec<Vec<f64>>>;
    fn json(&self) -> Result<String, Error>;
    fn text(&self) -> String;
    fn data(&self) -> Result<Data, Error>;
}

impl ValueHandle for Dynamic {
    fn dynamic(&self) -> &Dynamic {
        self
    }

    fn rows(&self) -> Option<Vec<Vec<f64>>> {
        let array = Operand::new(self).and_then(|operand| operand.known()).ok()?;
        Some((0..array.rows()).map(|row| array.row(row).to_vec()).collect())
    }

    fn json(&self) -> Result<String, Error> {
        to_json(self).map(|json| json.to_string()).map_err(Error::from)
    }

    fn data(&self) -> Result<Data, Error> {
        Ok(Data::of(self, 0)?)
    }

    fn text(&self) -> String {
        if self.is_array() || self.is_map() { literal(self, ITEMS) } else { describe(self) }
    }
}

impl Value {
    pub(super) fn new(value: Dynamic) -> Self {
        Self(Arc::new(value))
    }

    pub(super) fn dynamic(&self) -> &Dynamic {
        self.0.dynamic()
    }

    /// Whether there is no value, as after a statement.
    pub fn is_unit(&self) -> bool {
        self.0.dynamic().is_unit()
    }

    /// The value, if it is an integer or a real.
    pub fn as_f64(&self) -> Option<f64> {
        Operand::number(self.0.dynamic())
    }

    /// The value, if it is `true` or `false`.
    pub fn as_bool(&self) -> Option<bool> {
        self.0.dynamic().as_bool().ok()
    }

    /// The rows of a matrix. A vector is one column, and a number is one entry.
    pub fn to_rows(&self) -> Option<Vec<Vec<f64>>> {
        self.0.rows()
    }

    /// What the script function `json` gives.
    pub fn to_json(&self) -> Result<String, Error> {
        self.0.json()
    }

    /// A copy in plain Rust types, as far as there are any for it.
    pub fn to_data(&self) -> Result<Data, Error> {
        self.0.data()
    }

    /// For one of egp's objects, what the script function `type_of` gives, such as `"posterior"`.
    pub fn object_type(&self) -> Option<&'static str> {
        TYPES.iter().find(|kind| (kind.id)() == self.dynamic().type_id()).map(|kind| kind.name)
    }

    /// The media type and the content with which a notebook shows a figure or a table: a PNG in base 64, or HTML.
    pub fn to_media(&self) -> Result<Option<(&'static str, String)>, Error> {
        Ok(self.exhibit().map(|exhibit| exhibit.rich()).transpose()?)
    }

    /// Shows the value in a Rust notebook: a figure as an image, a table as HTML, and the rest as text.
    pub fn evcxr_display(&self) {
        match self.exhibit().map(|exhibit| exhibit.rich()) {
            Some(Ok((kind, content))) => send_to_evcxr(kind, &content),
            Some(Err(error)) => send_to_evcxr("text/plain", &format!("error: {error}")),
            None if self.is_unit() => {}
            None => send_to_evcxr("text/plain", &self.to_string()),
        }
    }

    pub(crate) fn exhibit(&self) -> Option<Exhibit> {
        exhibit(self.0.dynamic())
    }

    pub(crate) fn kernel(&self) -> Option<Arc<crate::kernel::Kernel>> {
        Object::of(self.0.dynamic())
    }
}

impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.text())
    }
}

impl fmt::Debug for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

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
    pub(super) fn of(value: &Dynamic, depth: usize) -> crate::error::Result<Self> {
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
            Self::Array(items.iter().map(|item| Self::of(item, depth + 1)).collect::<crate::error::Result<_>>()?)
        } else if let Ok(map) = value.as_map_ref() {
            let entries = map.iter().map(|(key, item)| Ok((key.to_string(), Self::of(item, depth + 1)?)));
            Self::Map(entries.collect::<crate::error::Result<_>>()?)
        } else {
            Self::Object(Value::new(value.flatten_clone()))
        })
    }

    pub(super) fn into_dynamic(self) -> crate::error::Result<Dynamic> {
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
                Dynamic::from_array(items.into_iter().map(Self::into_dynamic).collect::<crate::error::Result<_>>()?)
            }
            Self::Map(entries) => {
                let entries = entries.into_iter().map(|(key, item)| Ok((key.into(), item.into_dynamic()?)));
                Dynamic::from_map(entries.collect::<crate::error::Result<_>>()?)
            }
            Self::Object(value) => value.dynamic().clone(),
        })
    }
}
