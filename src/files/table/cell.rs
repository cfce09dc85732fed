//! One value of a table.

use std::cmp::Ordering;
use std::fmt;

use serde::{Deserialize, Serialize};

use crate::text;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Cell {
    Empty,
    Bool(bool),
    Integer(i64),
    Real(f64),
    Text(Box<str>),
    /// Several numbers, such as the positions of a molecule.
    List(Box<[f64]>),
}

impl Cell {
    pub fn real(&self) -> Option<f64> {
        match *self {
            Self::Integer(value) => Some(value as f64),
            Self::Real(value) => Some(value),
            _ => None,
        }
    }

    /// As text, with all the digits of a real.
    pub fn exact(&self) -> String {
        match self {
            Self::Real(value) => format!("{value:?}"),
            Self::List(values) => format!("{values:?}"),
            other => other.to_string(),
        }
    }

    /// Text that is equal for equal cells, where 1 equals 1.0. The digests in sweep folders depend on it.
    pub fn key(&self) -> String {
        match self {
            Self::Integer(value) => value.to_string(),
            Self::Real(value) => (value + 0.0).to_string(),
            other => format!("{other:?}"),
        }
    }

    /// Numbers come before text.
    pub fn order(&self, other: &Self) -> Ordering {
        match (self.real(), other.real()) {
            (Some(a), Some(b)) => a.total_cmp(&b),
            (a, b) => a.is_none().cmp(&b.is_none()).then_with(|| self.exact().cmp(&other.exact())),
        }
    }
}

impl fmt::Display for Cell {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Empty => Ok(()),
            Self::Bool(value) => value.fmt(f),
            Self::Integer(value) => value.fmt(f),
            Self::Real(value) => f.write_str(&text::number(*value)),
            Self::Text(value) => f.write_str(value),
            Self::List(values) => f.write_str(&text::numbers(values)),
        }
    }
}
