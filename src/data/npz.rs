//! NumPy's archives of arrays.

use std::borrow::Cow;
use std::io::{Cursor, Read};
use std::path::Path;

use npyz::{DType, NpyFile, Order, TypeChar};

use super::decode::find_name;
use super::{Dataset, elements, require_finite};
use crate::error::{About, Result, bail, ensure, invalid};
use crate::linalg::Matrix;
use crate::runtime::files::read_bytes;
use crate::runtime::{catch_panic, memory};

/// NumPy itself refuses a header beyond 10,000 bytes.
const LONGEST_HEADER: usize = 10_000;

pub struct Archive {
    zip: zip::ZipArchive<Cursor<Cow<'static, [u8]>>>,
    file: String,
    /// Without `.npy`, in the archive's order.
    pub names: Vec<String>,
}

impl Archive {
    pub fn open(path: &Path) -> Result<Self> {
        Self::new(read_bytes(path, 1.0)?.into(), &path.display().to_string())
    }

    pub fn new(bytes: Cow<'static, [u8]>, file: &str) -> Result<Self> {
        let subject = || format!("{file} is cut short or is not an .npz archive");
        let mut zip = zip::ZipArchive::new(Cursor::new(bytes)).about(subject())?;
        let count = zip.len();
        let name = |index| {
            Ok(String::from_utf8_lossy(zip.by_index_raw(index).about(subject())?.name_raw())
                .trim_end_matches(".npy")
                .into())
        };
        let names = (0..count).map(name).collect::<Result<_>>()?;
        Ok(Self { zip, file: file.into(), names })
    }

    /// An array with its first axis as the rows, and the others flattened in C order; and its number of axes.
    pub fn array(&mut self, name: &str) -> Result<(Matrix, usize)> {
        let index = find_name("array", name, &self.names).map_err(|error| error.about(&self.file))?;
        let subject = format!("{}, array `{name}`", self.file);
        let entry = self.zip.by_index(index).about(&subject)?;
        let (size, mut bytes) = (entry.size(), Vec::new());
        memory::require(size as f64, &format!("reading {subject}"), "split the file")?;
        entry.take(size + 1).read_to_end(&mut bytes).about(&subject)?;
        catch_panic(|| decode(&bytes))
            .unwrap_or_else(|_| Err(invalid!("its header is damaged")))
            .map_err(|error| error.about(&subject))
    }

    fn side_by_side(&mut self, names: &[String], rows: Option<usize>) -> Result<Matrix> {
        let arrays = names.iter().map(|name| Ok(self.array(name)?.0)).collect::<Result<Vec<_>>>()?;
        let mut joined = Matrix::zeros(rows.or(arrays.first().map(Matrix::rows)).unwrap_or(0), 0);
        for (name, array) in names.iter().zip(&arrays) {
            let (file, n) = (&self.file, joined.rows());
            ensure!(
                array.rows() == n,
                "{file}: `{name}` has {} entries along its first axis, and there are {n} points",
                array.rows()
            );
            require_finite(array, &format!("{file}: `{name}`"))?;
            joined.append_cols(array);
        }
        Ok(joined)
    }

    /// `species` names an array of atomic numbers: one list, or the same list for each point.
    pub fn dataset(&mut self, x: &[String], y: &[String], species: Option<&str>) -> Result<Dataset> {
        let x = self.side_by_side(x, None)?;
        let (y, mut symbols) = (self.side_by_side(y, Some(x.rows()))?, Vec::new());
        if let Some(name) = species {
            let (numbers, axes) = self.array(name)?;
            let numbers = if axes == 1 { numbers.transpose() } else { numbers };
            ensure!(numbers.rows() > 0, "{}: `{name}` is empty", self.file);
            if let Some(frame) = (0..numbers.rows()).find(|&frame| numbers.row(frame) != numbers.row(0)) {
                bail!("{}: frame {frame} has other atoms than frame 0", self.file);
            }
            symbols = elements::symbols(&numbers.row(0).iter().map(f64::to_string).collect::<Vec<_>>());
        }
        Dataset::new(x, y, None, symbols).map_err(|error| error.about(&self.file))
    }
}

fn decode(bytes: &[u8]) -> Result<(Matrix, usize)> {
    ensure!(bytes.len() > 12 && bytes.starts_with(b"\x93NUMPY"), "it is not a NumPy array");
    let length =
        bytes[8..if bytes[6] == 1 { 10 } else { 12 }].iter().rev().fold(0, |sum, &byte| 256 * sum + usize::from(byte));
    let brackets = bytes.iter().take(length + 12).filter(|byte| b"([{".contains(byte)).count();
    ensure!(length <= LONGEST_HEADER && brackets < 12, "its header is damaged, or it holds records");
    let array = NpyFile::new(bytes).about("its header is damaged")?;
    let (shape, order): (Vec<usize>, _) = (array.shape().iter().map(|&n| n as usize).collect(), array.order());
    let promised: f64 = shape.iter().map(|&n| n.max(1) as f64).product();
    ensure!(promised <= bytes.len() as f64, "its shape {shape:?} promises more numbers than it holds");
    let DType::Plain(kind) = array.dtype() else { bail!("it holds records, not numbers") };
    macro_rules! read {
        ($type:ty, $convert:expr) => {
            array.into_vec::<$type>().about("it is cut short")?.into_iter().map($convert).collect()
        };
    }
    let values: Vec<f64> = match (kind.type_char(), kind.size_field()) {
        (TypeChar::Float, 2) => read!(npyz::half::f16, f64::from),
        (TypeChar::Float, 4) => read!(f32, f64::from),
        (TypeChar::Float, 8) => read!(f64, f64::from),
        (TypeChar::Int, 1) => read!(i8, f64::from),
        (TypeChar::Int, 2) => read!(i16, f64::from),
        (TypeChar::Int, 4) => read!(i32, f64::from),
        (TypeChar::Int, 8) => read!(i64, |v| v as f64),
        (TypeChar::Uint, 1) => read!(u8, f64::from),
        (TypeChar::Uint, 2) => read!(u16, f64::from),
        (TypeChar::Uint, 4) => read!(u32, f64::from),
        (TypeChar::Uint, 8) => read!(u64, |v| v as f64),
        (TypeChar::Bool, _) => read!(bool, f64::from),
        _ => bail!("its type is {kind}; save it as float64, float32, float16 or integers"),
    };
    let (rows, rest) = shape.split_first().map_or((1, &[][..]), |(&rows, rest)| (rows, rest));
    let cols = rest.iter().product();
    if order == Order::C {
        return Ok((Matrix::from_rows(rows, cols, &values), shape.len()));
    }
    // Fortran's order has the digits of a column's index the other way round.
    let reversed = |j: usize| rest.iter().rev().fold((0, j), |(column, left), n| (column * n + left % n, left / n)).0;
    let columns: Vec<usize> = (0..cols).map(reversed).collect();
    Ok((Matrix::from_columns(rows, cols, values).select_cols(&columns), shape.len()))
}
