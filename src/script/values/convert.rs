//! Script values as the Rust values that functions take.

use std::ops::{Range, RangeInclusive};
use std::path::PathBuf;
use std::sync::Arc;

use rhai::{Dynamic, FnPtr, Map};

use super::describe::mismatch;
use super::{Kind, Numbers, Object, Operand, require_entries};
use crate::data::{Amount, Dataset, Subset};
use crate::error::Result;
use crate::expr::Shape;
use crate::files::{Cell, ColumnName};
use crate::linalg::Matrix;
use crate::parameter::{Domain, Param};
use crate::runtime::memory;

pub trait FromScript: Sized {
    fn from_script(value: &Dynamic) -> Result<Self>;
}

/// A finite number above zero.
pub struct Positive(pub f64);
pub struct AtLeastOne(pub usize);
/// An array, or one item by itself.
pub struct Many<T>(pub Vec<T>);

macro_rules! conversions {
    ($($type:ty: $expected:literal, $convert:expr;)*) => {$(
        impl FromScript for $type {
            fn from_script(value: &Dynamic) -> Result<Self> {
                let convert: fn(&Dynamic) -> Option<Self> = $convert;
                convert(value).ok_or_else(|| mismatch($expected, value))
            }
        }
    )*};
}

fn whole(value: &Dynamic) -> Option<i64> {
    value.as_int().ok().or_else(|| {
        value.as_float().ok().filter(|real| real.fract() == 0.0 && real.abs() < 9e15).map(|real| real as i64)
    })
}

/// A count must fit in 32 bits, so that the product of two cannot overflow.
fn count(value: &Dynamic) -> Option<usize> {
    whole(value).and_then(|whole| u32::try_from(whole).ok()).map(|count| count as usize)
}

fn text(value: &Dynamic) -> Option<String> {
    (value.is_string() || value.is_char()).then(|| value.to_string())
}

conversions! {
    f64: "a finite number", |value| Operand::number(value).filter(|real| real.is_finite());
    Positive: "a positive number", |value| Operand::number(value).filter(|real| real.is_finite() && *real > 0.0).map(Positive);
    i64: "a whole number", whole;
    usize: "a whole number from 0 to 4 billion", count;
    AtLeastOne: "a whole number from 1 to 4 billion", |value| count(value).filter(|&count| count > 0).map(AtLeastOne);
    bool: "true or false", |value| value.as_bool().ok();
    String: "text", text;
    char: "one character", |value| text(value)?.parse().ok();
    PathBuf: "a path", |value| text(value).filter(|path| !path.is_empty()).map(PathBuf::from);
    Map: "a map such as #{ name: value }", |value| value.as_map_ref().ok().map(|map| map.clone());
    FnPtr: "a closure such as |x| x", |value| value.read_lock::<FnPtr>().map(|closure| closure.clone());
    Dynamic: "a value", |value| Some(value.clone());
    ColumnName: "the name or the index of a column", |value| text(value).map(ColumnName::Name).or(count(value).map(ColumnName::Index));
    Amount: "a count, or a share below 1", |value| {
        count(value).map(Amount::Count).or(value.as_float().ok().filter(|share| (0.0..1.0).contains(share)).map(Amount::Share))
    };
    Cell: "a number, text, true, false or ()", |value| {
        let simple = value.as_int().map(Cell::Integer).or(value.as_float().map(Cell::Real)).or(value.as_bool().map(Cell::Bool));
        simple.ok().or_else(|| text(value).map(|text| Cell::Text(text.into()))).or(value.is_unit().then_some(Cell::Empty))
    };
}

impl<T: FromScript> FromScript for Option<T> {
    fn from_script(value: &Dynamic) -> Result<Self> {
        if value.is_unit() { Ok(None) } else { T::from_script(value).map(Some) }
    }
}

/// The items of an array, a range or a vector, or the rows of a matrix.
fn items(value: &Dynamic) -> Result<Option<Vec<Dynamic>>> {
    let inclusive = value.read_lock::<RangeInclusive<i64>>().map(|range| *range.start()..range.end().saturating_add(1));
    if let Some(range) = inclusive.or_else(|| value.read_lock::<Range<i64>>().map(|range| range.clone())) {
        memory::require(6.0 * (range.end as f64 - range.start as f64), "the range", "use a shorter one")?;
        return Ok(Some(range.map(Dynamic::from).collect()));
    }
    if value.is::<Numbers>() {
        let operand = Operand::new(value)?;
        let (rows, cols) = operand.size();
        // A row takes some words besides its numbers, and so does what the caller makes of each item.
        let words = if operand.shape() == Shape::Vector(rows) { 8 } else { 24 + cols };
        require_entries(rows * words)?;
        return (0..rows).map(|k| operand.item(k).map(|item| Some(item.into_dynamic()))).collect();
    }
    let Ok(items) = value.as_array_ref() else { return Ok(None) };
    require_entries(6 * items.len())?;
    Ok(Some(items.clone()))
}

impl<T: FromScript> FromScript for Vec<T> {
    fn from_script(value: &Dynamic) -> Result<Self> {
        let item = |(k, item)| T::from_script(item).map_err(|error| error.about(format_args!("entry {k}")));
        items(value)?.ok_or_else(|| mismatch("an array", value))?.iter().enumerate().map(item).collect()
    }
}

impl<T: FromScript> FromScript for Many<T> {
    fn from_script(value: &Dynamic) -> Result<Self> {
        Ok(Self(if items(value)?.is_some() { Vec::from_script(value)? } else { vec![T::from_script(value)?] }))
    }
}

impl FromScript for (f64, f64) {
    fn from_script(value: &Dynamic) -> Result<Self> {
        if let [low, high] = Vec::from_script(value)?[..] {
            Ok((low, high))
        } else {
            Err(mismatch("[low, high]", value))
        }
    }
}

impl<T: Kind> FromScript for Arc<T> {
    fn from_script(value: &Dynamic) -> Result<Self> {
        let hint = if T::NOUN == Dataset::NOUN { ", as dataset(x, y) makes" } else { "" };
        Object::of(value).ok_or_else(|| mismatch(&format!("{}{hint}", T::NOUN), value))
    }
}

impl FromScript for Operand {
    fn from_script(value: &Dynamic) -> Result<Self> {
        Self::new(value)
    }
}

/// A vector is one column.
impl FromScript for Matrix {
    fn from_script(value: &Dynamic) -> Result<Self> {
        if Object::<Dataset>::of(value).is_some() {
            crate::error::bail!("expected a matrix, and found a data set; take its .x or its .y");
        }
        let matrix = Operand::new(value)?.to_matrix()?;
        crate::data::require_finite(&matrix, "it")?;
        Ok(matrix)
    }
}

/// A comparison gives a vector of zeros and ones, which would pass for indices.
pub fn refuse_mask(indices: &Dynamic) -> Result<()> {
    let is_mask = indices
        .read_lock::<Numbers>()
        .is_some_and(|numbers| numbers.0.values.len() > 2 && numbers.0.values.iter().all(|&v| v == 0.0 || v == 1.0));
    crate::error::ensure!(
        !is_mask,
        "expected indices, and found zeros and ones; which(condition) gives the indices where a condition holds"
    );
    Ok(())
}

/// A random subset has the seed 0 until `Call::seeded` gives it another.
impl FromScript for Subset {
    fn from_script(value: &Dynamic) -> Result<Self> {
        if Operand::number(value).is_some() {
            return Ok(Self::Random(Amount::from_script(value)?, 0));
        }
        refuse_mask(value)?;
        Ok(Self::Indices(Vec::from_script(value)?))
    }
}

/// The parameter has no name yet. A bare number, vector or matrix is a positive parameter.
impl FromScript for Param {
    fn from_script(value: &Dynamic) -> Result<Self> {
        if let Some(declared) = Object::<Self>::of(value) {
            return Ok((*declared).clone());
        }
        if let Ok(items) = value.as_array_ref()
            && let Some(first) = items.iter().find_map(Object::<Self>::of)
        {
            // An array of declared parameters, such as a `from_data("length")` for each dimension.
            let mut values = Vec::new();
            for item in items.iter() {
                let is_alike = |own: &Arc<Self>| own.domain == first.domain && own.from_data == first.from_data;
                let Some(own) = Object::<Self>::of(item).filter(is_alike) else {
                    crate::error::bail!("the entries of one parameter must all be declared alike");
                };
                crate::error::ensure!(
                    own.mark.is_none(),
                    "the entries of a parameter cannot be shared one by one; write parameter([a, b])"
                );
                values.extend(&own.values);
            }
            return Ok(Self { shape: Shape::Vector(values.len()), values, ..(*first).clone() });
        }
        let array = Operand::new(value)?.known()?;
        Ok(Self { values: array.values.clone(), shape: array.shape, ..Self::new("", 1.0, Domain::Positive) })
    }
}

/// What a table's cell can hold: a single value, or a list of numbers.
pub struct Entry(pub Cell);

impl FromScript for Entry {
    fn from_script(value: &Dynamic) -> Result<Self> {
        if value.is_array() || value.is::<Numbers>() {
            let numbers = Operand::new(value)?.known()?.to_matrix().to_row_major();
            return Ok(Self(Cell::List(numbers.into())));
        }
        Cell::from_script(value).map(Self)
    }
}

/// A map as the cells of a row. The entries of a map within it, such as `post.params`, become cells too.
pub fn record(map: &Map) -> Result<Vec<(String, Cell)>> {
    let mut cells = Vec::new();
    for (name, value) in map {
        let within = value
            .as_map_ref()
            .map(|within| within.iter().map(|(key, value)| (format!("{name}_{key}"), value.clone())).collect());
        for (name, value) in within.unwrap_or_else(|_| vec![(name.to_string(), value.clone())]) {
            let Entry(cell) = Entry::from_script(&value).map_err(|error| error.about(format_args!("`{name}`")))?;
            cells.push((name, cell));
        }
    }
    Ok(cells)
}
