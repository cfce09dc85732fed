//! Values that explain themselves.

use rhai::{Dynamic, FnPtr};

use super::object::TYPES;
use super::{Numbers, Symbols};
use crate::error::{Error, invalid};
use crate::expr::{Array, Shape};
use crate::script::language::Raised;
use crate::text::{self, aligned, ends, number};

/// Beyond this, only the first and the last rows are shown.
const MATRIX_ROWS: usize = 12;
const DEEPEST: usize = 8;

/// What `print` shows.
pub fn describe(value: &Dynamic) -> String {
    if let Some(numbers) = value.read_lock::<Numbers>() {
        return array(&numbers.0);
    }
    let of_object = TYPES.iter().find_map(|kind| (kind.describe)(value));
    of_object.unwrap_or_else(|| if value.is_string() { value.to_string() } else { nested(value, 0, usize::MAX) })
}

/// On one line, as it would be typed where it can be, with at most `most` items of each array.
pub fn literal(value: &Dynamic, most: usize) -> String {
    nested(value, 0, most)
}

fn nested(value: &Dynamic, depth: usize, most: usize) -> String {
    let listed = |items: &mut dyn Iterator<Item = String>, n: usize| {
        text::list(items.take(most).chain((n > most).then(|| "...".into())))
    };
    if depth > DEEPEST {
        "...".into()
    } else if let Ok(real) = value.as_float() {
        format!("{real:?}")
    } else if let Ok(items) = value.as_array_ref() {
        format!("[{}]", listed(&mut items.iter().map(|item| nested(item, depth + 1, most)), items.len()))
    } else if let Ok(map) = value.as_map_ref() {
        let entries =
            listed(&mut map.iter().map(|(key, item)| format!("{key}: {}", nested(item, depth + 1, most))), map.len());
        if map.is_empty() { "#{}".into() } else { format!("#{{ {entries} }}") }
    } else if let Some(Raised(error)) = value.read_lock::<Raised>().as_deref() {
        error.message.clone()
    } else if let Some(numbers) =
        value.read_lock::<Numbers>().filter(|numbers| matches!(numbers.0.shape, Shape::Vector(_)))
    {
        text::numbers(&numbers.0.values)
    } else if let Some(description) = TYPES.iter().find_map(|kind| (kind.describe)(value)) {
        description.lines().next().unwrap_or_default().into()
    } else if value.is::<Numbers>() || value.is::<Symbols>() || value.is::<FnPtr>() {
        format!("<{}>", kind_of(value))
    } else {
        format!("{:?}", value.flatten_clone())
    }
}

/// For the end of "expected …, and found".
pub fn kind_of(value: &Dynamic) -> String {
    if let Some(kind) = TYPES.iter().find(|kind| (kind.id)() == value.type_id()) {
        kind.noun.into()
    } else if let Some(numbers) = value.read_lock::<Numbers>() {
        numbers.0.shape.to_string()
    } else if let Some(symbols) = value.read_lock::<Symbols>() {
        format!("{} that is being traced", symbols.array.shape)
    } else if let Ok(items) = value.as_array_ref() {
        format!("an array of {}", items.len())
    } else if value.is_unit() {
        "nothing".into()
    } else if value.is::<FnPtr>() {
        "a closure".into()
    } else if value.is_string() {
        format!("the text \"{:.40}\"", value.to_string())
    } else if value.is_int() || value.is_float() || value.is_bool() {
        literal(value, 1)
    } else {
        format!("a {}", value.type_name().rsplit("::").next().unwrap_or_default().replace("Range<i64>", "range"))
    }
}

fn array(array: &Array<f64>) -> String {
    let entry = |i: Option<usize>, j: Option<usize>| i.zip(j).map_or("...".into(), |(i, j)| number(array.at(i, j)));
    let Shape::Matrix(rows, cols) = array.shape else {
        let size = if array.rows() > MATRIX_ROWS { format!("vector of {}: ", array.rows()) } else { String::new() };
        return format!(
            "{size}[{}]",
            text::list(ends(array.rows(), MATRIX_ROWS, 4).into_iter().map(|i| entry(i, Some(0))))
        );
    };
    let row = |i| [String::new()].into_iter().chain(ends(cols, 7, 3).into_iter().map(|j| entry(i, j))).collect();
    format!(
        "{rows} x {cols} matrix\n{}",
        aligned(&ends(rows, MATRIX_ROWS, 4).into_iter().map(row).collect::<Vec<_>>(), |_| false)
    )
}

pub fn mismatch(expected: &str, found: &Dynamic) -> Error {
    invalid!("expected {expected}, and found {}", kind_of(found))
}
