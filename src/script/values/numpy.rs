//! NumPy's arrays as script values, and back.

use rhai::Dynamic;

use super::{FromScript, Numbers, Operand, mismatch};
use crate::error::{Result, ensure, invalid};
use crate::expr::{Array, Shape};
use crate::files::Cell;
use crate::files::numpy::{self, Contents, Entries, Shaped};

/// NumPy allows no more.
const MOST_AXES: usize = 32;

/// A number, a vector or a matrix; or text, or arrays of it. Anything else is an error.
pub fn from_numpy(array: numpy::Array) -> Result<Dynamic> {
    let axes = array.axes;
    if let Contents::Text(rows) = array.contents {
        let list = |texts: Vec<String>| Dynamic::from_array(texts.into_iter().map(Dynamic::from).collect());
        return Ok(match axes {
            0 => rows.concat().concat().into(),
            1 => list(rows.concat()),
            _ => Dynamic::from_array(rows.into_iter().map(list).collect()),
        });
    }
    let matrix = array.numbers()?;
    let values = Array::from(&matrix);
    let shape = [Shape::Scalar, Shape::Vector(matrix.rows())].get(axes).copied().unwrap_or(values.shape);
    Ok(Operand::from(Array { shape, ..values }).into_dynamic())
}

/// Appends the entries of a value in C order, and returns its shape.
fn flatten(value: &Dynamic, depth: usize, cells: &mut Vec<Cell>) -> Result<Vec<u64>> {
    ensure!(depth <= MOST_AXES, "an array has at most {MOST_AXES} axes");
    if let Some(numbers) = value.read_lock::<Numbers>() {
        cells.extend(numbers.0.to_matrix().to_row_major().into_iter().map(Cell::Real));
        return Ok(match numbers.0.shape {
            Shape::Scalar => Vec::new(),
            Shape::Vector(length) => vec![length as u64],
            Shape::Matrix(rows, cols) => vec![rows as u64, cols as u64],
        });
    }
    let Ok(items) = value.as_array_ref() else {
        cells.push(Cell::from_script(value).map_err(|_| mismatch("numbers, text or arrays of them", value))?);
        return Ok(Vec::new());
    };
    let mut shared = None;
    for (k, item) in items.iter().enumerate() {
        let shape = flatten(item, depth + 1, cells)?;
        let first = shared.get_or_insert_with(|| shape.clone());
        ensure!(shape == *first, "entry {k} has the shape {shape:?}, and entry 0 has {first:?}");
    }
    Ok([vec![items.len() as u64], shared.unwrap_or_default()].concat())
}

/// Among numbers, `()` becomes NaN.
impl FromScript for Shaped {
    fn from_script(value: &Dynamic) -> Result<Self> {
        fn all<T>(cells: &[Cell], entry: fn(&Cell) -> Option<T>) -> Option<Vec<T>> {
            cells.iter().map(entry).collect()
        }
        let mut cells = Vec::new();
        let shape = flatten(value, 0, &mut cells)?;
        let integers = all(&cells, |cell| if let Cell::Integer(value) = *cell { Some(value) } else { None });
        let reals = || all(&cells, |cell| if *cell == Cell::Empty { Some(f64::NAN) } else { cell.real() });
        let booleans = || all(&cells, |cell| if let Cell::Bool(value) = *cell { Some(value) } else { None });
        let text = || all(&cells, |cell| if let Cell::Text(text) = cell { Some(text.to_string()) } else { None });
        let entries = integers
            .filter(|values| !values.is_empty())
            .map(Entries::Integers)
            .or_else(|| reals().map(Entries::Reals))
            .or_else(|| booleans().map(Entries::Booleans))
            .or_else(|| text().map(Entries::Text));
        Ok(Self {
            shape,
            entries: entries
                .ok_or_else(|| invalid!("an array holds numbers, truth values or text, and this mixes them"))?,
        })
    }
}
