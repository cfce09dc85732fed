//! How a column of cells is stored in a polars series.
//!
//! Cells of one kind are a series of booleans, 64-bit integers, doubles, strings or lists of doubles, where an empty
//! cell is null. A column that mixes kinds is a struct with a field for each, of which a row fills at most one.
//!
//! polars is built without optimisation, so the loops over cells are here, on its Arrow arrays.

use polars::prelude::{ArrowDataType, IntoSeries, PlSmallStr, Series, StructChunked};
use polars_arrow::array::{
    Array, BooleanArray, ListArray, MutableBinaryViewArray, PrimitiveArray, StructArray, Utf8ViewArray,
};
use polars_arrow::bitmap::Bitmap;
use polars_arrow::offset::OffsetsBuffer;

use super::cell::Cell;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Kind {
    Bool,
    Integer,
    Real,
    Text,
    List,
}

/// The kinds of the cells that are not empty, in the order in which they first appear.
fn kinds(cells: &[Cell]) -> Vec<Kind> {
    let mut kinds = Vec::new();
    for cell in cells {
        let kind = match cell {
            Cell::Empty => continue,
            Cell::Bool(_) => Kind::Bool,
            Cell::Integer(_) => Kind::Integer,
            Cell::Real(_) => Kind::Real,
            Cell::Text(_) => Kind::Text,
            Cell::List(_) => Kind::List,
        };
        if !kinds.contains(&kind) {
            kinds.push(kind);
        }
    }
    kinds
}

pub fn store(cells: &[Cell]) -> Series {
    let kinds = kinds(cells);
    match kinds[..] {
        [] => of_one_kind(cells, Kind::Integer),
        [kind] => of_one_kind(cells, kind),
        _ => {
            let field = |&kind| of_one_kind(cells, kind).with_name(format!("{kind:?}").into());
            let fields: Vec<Series> = kinds.iter().map(field).collect();
            let mixed = StructChunked::from_series(PlSmallStr::EMPTY, cells.len(), fields.iter());
            mixed.expect("the fields have one length and different names").into_series()
        }
    }
}

/// The cells of another kind become null.
fn of_one_kind(cells: &[Cell], kind: Kind) -> Series {
    let cells = cells.iter();
    let array: Box<dyn Array> = match kind {
        Kind::Bool => {
            let values = cells.map(|cell| if let Cell::Bool(value) = *cell { Some(value) } else { None });
            values.collect::<BooleanArray>().boxed()
        }
        Kind::Integer => {
            let values = cells.map(|cell| if let Cell::Integer(value) = *cell { Some(value) } else { None });
            values.collect::<PrimitiveArray<i64>>().boxed()
        }
        Kind::Real => {
            let values = cells.map(|cell| if let Cell::Real(value) = *cell { Some(value) } else { None });
            values.collect::<PrimitiveArray<f64>>().boxed()
        }
        Kind::Text => {
            let values = cells.map(|cell| if let Cell::Text(text) = cell { Some(&**text) } else { None });
            MutableBinaryViewArray::<str>::from_iterator(values).freeze().boxed()
        }
        Kind::List => lists(cells.as_slice()).boxed(),
    };
    Series::from_arrow(PlSmallStr::EMPTY, array).expect("polars has a type for each kind")
}

fn lists(cells: &[Cell]) -> ListArray<i64> {
    let (mut values, mut ends) = (Vec::new(), vec![0]);
    for cell in cells {
        if let Cell::List(list) = cell {
            values.extend_from_slice(list);
        }
        ends.push(values.len() as i64);
    }
    let is_list: Bitmap = cells.iter().map(|cell| matches!(cell, Cell::List(_))).collect();
    ListArray::new(
        ListArray::<i64>::default_datatype(ArrowDataType::Float64),
        OffsetsBuffer::try_from(ends).expect("the ends do not fall"),
        PrimitiveArray::from_vec(values).boxed(),
        Some(is_list),
    )
}

/// A stored column, from which single cells are cheap to take.
pub enum Cells<'a> {
    Bool(&'a BooleanArray),
    Integer(&'a PrimitiveArray<i64>),
    Real(&'a PrimitiveArray<f64>),
    Text(&'a Utf8ViewArray),
    /// The lists, and all their numbers end to end.
    List(&'a ListArray<i64>, &'a [f64]),
    Mixed(&'a StructArray, Vec<Cells<'a>>),
}

fn downcast<T: 'static>(array: &dyn Array) -> &T {
    array.as_any().downcast_ref().expect("a table holds only the types that `store` makes")
}

impl<'a> Cells<'a> {
    pub(super) fn new(array: &'a dyn Array) -> Self {
        match array.dtype() {
            ArrowDataType::Boolean => Self::Bool(downcast(array)),
            ArrowDataType::Int64 => Self::Integer(downcast(array)),
            ArrowDataType::Float64 => Self::Real(downcast(array)),
            ArrowDataType::Utf8View => Self::Text(downcast(array)),
            ArrowDataType::LargeList(_) => {
                let lists: &ListArray<i64> = downcast(array);
                Self::List(lists, downcast::<PrimitiveArray<f64>>(&**lists.values()).values())
            }
            _ => {
                let mixed: &StructArray = downcast(array);
                Self::Mixed(mixed, mixed.values().iter().map(|field| Self::new(&**field)).collect())
            }
        }
    }

    pub fn get(&self, row: usize) -> Cell {
        let is_filled = |validity: Option<&Bitmap>| validity.is_none_or(|validity| validity.get_bit(row));
        match self {
            Self::Bool(array) if is_filled(array.validity()) => Cell::Bool(array.value(row)),
            Self::Integer(array) if is_filled(array.validity()) => Cell::Integer(array.value(row)),
            Self::Real(array) if is_filled(array.validity()) => Cell::Real(array.value(row)),
            Self::Text(array) if is_filled(array.validity()) => Cell::Text(array.value(row).into()),
            Self::List(array, values) if is_filled(array.validity()) => {
                let (start, end) = array.offsets().start_end(row);
                Cell::List(values[start..end].into())
            }
            Self::Mixed(array, fields) if is_filled(array.validity()) => {
                fields.iter().map(|field| field.get(row)).find(|cell| *cell != Cell::Empty).unwrap_or(Cell::Empty)
            }
            _ => Cell::Empty,
        }
    }
}
