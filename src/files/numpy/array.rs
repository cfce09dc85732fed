//! One array, from the bytes of an `.npy` file.

use npyz::{DType, NpyFile, Order, TypeChar};

use crate::error::{About, Result, ensure, invalid};
use crate::linalg::Matrix;
use crate::runtime::catch_panic;

pub const MAGIC: &[u8] = b"\x93NUMPY";
/// NumPy itself refuses a header beyond 10,000 bytes.
const LONGEST_HEADER: usize = 10_000;
/// The parser of the header takes exponential time in the depth of its brackets. A plain array has two of them.
const MOST_BRACKETS: usize = 4;
/// An array without entries may still announce a long axis.
const LONGEST_EMPTY_AXIS: f64 = 1e5;

/// The first axis runs over the rows, and the others are flattened in C order.
pub enum Contents {
    Numbers(Matrix),
    Text(Vec<Vec<String>>),
    /// What it holds instead, such as `complex numbers`.
    Other(String),
}

pub struct Array {
    pub contents: Contents,
    pub axes: usize,
}

impl Array {
    pub fn decode(bytes: &[u8]) -> Result<Self> {
        catch_panic(|| decode(bytes)).unwrap_or_else(|_| Err(invalid!("its header is damaged")))
    }

    pub fn numbers(self) -> Result<Matrix> {
        match self.contents {
            Contents::Numbers(matrix) => Ok(matrix),
            Contents::Text(_) => Err(invalid!("it holds text, not numbers")),
            Contents::Other(what) => Err(invalid!("it holds {what}; save it as float64, float32, float16 or integers")),
        }
    }
}

/// The place in Fortran's order of each column, which has the digits of its index the other way round.
fn fortran_columns(axes: &[usize]) -> Vec<usize> {
    let reversed = |j: usize| axes.iter().rev().fold((0, j), |(column, left), n| (column * n + left % n, left / n)).0;
    (0..axes.iter().product()).map(reversed).collect()
}

/// The text of the header, a Python dictionary.
fn header(bytes: &[u8]) -> Result<&[u8]> {
    ensure!(bytes.len() > 12 && bytes.starts_with(MAGIC), "it is not a NumPy array");
    let start = if bytes[6] == 1 { 10 } else { 12 };
    let length = bytes[8..start].iter().rev().fold(0, |sum, &byte| 256 * sum + usize::from(byte));
    ensure!(length <= LONGEST_HEADER, "its header is damaged");
    bytes.get(start..start + length).ok_or_else(|| invalid!("it is cut short"))
}

fn decode(bytes: &[u8]) -> Result<Array> {
    let other = |what: &str| Ok(Array { contents: Contents::Other(what.into()), axes: 0 });
    let header = header(bytes)?;
    if header.starts_with(b"{'descr': [") {
        return other("records");
    }
    ensure!(header.iter().filter(|byte| b"([{".contains(byte)).count() <= MOST_BRACKETS, "its header is damaged");
    let array = NpyFile::new(bytes).about("its header is damaged")?;
    let DType::Plain(kind) = array.dtype() else { return other("records") };
    if array.uses_pickled_array() {
        return other("Python objects");
    }
    let shape: Vec<usize> = array.shape().iter().map(|&n| n as usize).collect();
    let promised: f64 = shape.iter().map(|&n| n.max(1) as f64).product();
    let room =
        if shape.contains(&0) { LONGEST_EMPTY_AXIS } else { bytes.len() as f64 / kind.size_field().max(1) as f64 };
    ensure!(promised <= room, "it is cut short: its shape {shape:?} promises more entries than it holds");
    let (rows, rest) = shape.split_first().map_or((1, &[][..]), |(&rows, rest)| (rows, rest));
    let (cols, order) = (rest.iter().product(), array.order());

    let numbers = |values: Vec<f64>| match order {
        Order::C => Contents::Numbers(Matrix::from_rows(rows, cols, &values)),
        Order::Fortran => {
            Contents::Numbers(Matrix::from_columns(rows, cols, values).select_cols(&fortran_columns(rest)))
        }
    };
    let text = |values: Vec<String>| {
        let columns = fortran_columns(rest);
        let place = |i: usize, j: usize| if order == Order::C { i * cols + j } else { columns[j] * rows + i };
        Contents::Text((0..rows).map(|i| (0..cols).map(|j| values[place(i, j)].clone()).collect()).collect())
    };
    macro_rules! read {
        ($type:ty, $convert:expr) => {
            array.into_vec::<$type>().about("it is damaged or cut short")?.into_iter().map($convert).collect()
        };
    }
    let contents = match (kind.type_char(), kind.size_field()) {
        (TypeChar::Float, 2) => numbers(read!(npyz::half::f16, f64::from)),
        (TypeChar::Float, 4) => numbers(read!(f32, f64::from)),
        (TypeChar::Float, 8) => numbers(read!(f64, f64::from)),
        (TypeChar::Int, 1) => numbers(read!(i8, f64::from)),
        (TypeChar::Int, 2) => numbers(read!(i16, f64::from)),
        (TypeChar::Int, 4) => numbers(read!(i32, f64::from)),
        (TypeChar::Int, 8) => numbers(read!(i64, |value| value as f64)),
        (TypeChar::Uint, 1) => numbers(read!(u8, f64::from)),
        (TypeChar::Uint, 2) => numbers(read!(u16, f64::from)),
        (TypeChar::Uint, 4) => numbers(read!(u32, f64::from)),
        (TypeChar::Uint, 8) => numbers(read!(u64, |value| value as f64)),
        (TypeChar::Bool, _) => numbers(read!(bool, f64::from)),
        (TypeChar::UnicodeStr, _) => text(read!(Vec<char>, String::from_iter)),
        (TypeChar::ByteStr, _) => text(read!(Vec<u8>, |bytes| String::from_utf8_lossy(&bytes).into_owned())),
        (TypeChar::Complex, _) => Contents::Other("complex numbers".into()),
        _ => Contents::Other(format!("values of the type {kind}")),
    };
    Ok(Array { contents, axes: shape.len() })
}
