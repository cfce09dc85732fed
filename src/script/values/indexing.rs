//! Reading and writing the rows of a matrix, and the entries of a vector.

use std::ops::Range;
use std::sync::Arc;

use rhai::Dynamic;

use super::arrays::{Numbers, Symbols};
use super::convert::{FromScript, refuse_mask};
use super::operand::{Operand, compute, require_entries};
use crate::error::{Result, ensure, invalid};
use crate::expr::{Array, Shape};

pub const BRANCHING: &str =
    "a traced value has no number yet, so the script cannot branch on it; use select(lt(r, 1), a, b), min or max";

/// A negative index counts from the end, as it does in Rhai's arrays.
pub fn place(index: i64, rows: usize) -> Result<usize> {
    let place = usize::try_from(if index < 0 { index + rows as i64 } else { index }).ok().filter(|&place| place < rows);
    place.ok_or_else(|| invalid!("the index {index} is out of range for a length of {rows}"))
}

/// The places that an index, a range or a list of indices names among so many.
pub fn places(at: &Dynamic, count: usize) -> Result<Vec<usize>> {
    ensure!(!at.is::<Symbols>(), "{BRANCHING}");
    if Operand::number(at).is_some() {
        return Ok(vec![place(i64::from_script(at)?, count)?]);
    }
    refuse_mask(at)?;
    // `v[2..]` ends at the largest integer.
    let open = at
        .read_lock::<Range<i64>>()
        .filter(|range| range.end == i64::MAX)
        .map(|range| Dynamic::from(range.start..count as i64));
    Vec::<i64>::from_script(open.as_ref().unwrap_or(at))?.into_iter().map(|index| place(index, count)).collect()
}

/// The rows that `at` names, and the shape that they have together.
fn rows_at(of: &Operand, at: &Dynamic) -> Result<(Vec<usize>, Shape)> {
    ensure!(of.shape() != Shape::Scalar, "a number cannot be indexed");
    let rows = places(at, of.size().0)?;
    let shape = match (of.shape(), Operand::number(at).is_some()) {
        (Shape::Matrix(_, cols), true) => Shape::Vector(cols),
        (Shape::Matrix(_, cols), false) => Shape::Matrix(rows.len(), cols),
        (_, true) => Shape::Scalar,
        (_, false) => Shape::Vector(rows.len()),
    };
    Ok((rows, shape))
}

pub fn index(of: &Dynamic, at: &Dynamic) -> Result<Dynamic> {
    let operand = Operand::new(of)?;
    let ((rows, shape), cols) = (rows_at(&operand, at)?, operand.size().1);
    Ok(operand.gather(shape, rows.into_iter().flat_map(|row| row * cols..(row + 1) * cols))?.into_dynamic())
}

/// Several rows may all get one number, or one row.
pub fn assign(of: &mut Dynamic, at: &Dynamic, value: &Dynamic) -> Result<()> {
    let (whole, part) = (Operand::new(of)?, Operand::new(value)?);
    let ((rows, expected), cols) = (rows_at(&whole, at)?, whole.size().1);
    let is_for_all =
        part.shape() == Shape::Scalar || matches!(expected, Shape::Matrix(..)) && part.shape() == Shape::Vector(cols);
    let is_several = Operand::number(at).is_none();
    ensure!(
        part.shape() == expected || is_several && is_for_all,
        "expected {expected} for this place, and found {}",
        part.shape()
    );
    let places = rows.into_iter().flat_map(|row| row * cols..(row + 1) * cols);
    if let (Operand::Numbers(part), Some(mut numbers)) = (&part, of.write_lock::<Numbers>()) {
        drop(whole);
        if Arc::strong_count(&numbers.0) > 1 {
            require_entries(numbers.0.values.len())?;
        }
        overwrite(Arc::make_mut(&mut numbers.0), places, part);
        return Ok(());
    }
    let replaced = compute!(&[whole, part], |_, a| {
        let mut copy = Array::clone(&a[0]);
        overwrite(&mut copy, places, &a[1]);
        copy
    });
    *of = replaced.into_dynamic();
    Ok(())
}

fn overwrite<V: Copy>(array: &mut Array<V>, places: impl Iterator<Item = usize>, new: &Array<V>) {
    for (place, &value) in places.zip(new.values.iter().cycle()) {
        array.values[place] = value;
    }
}
