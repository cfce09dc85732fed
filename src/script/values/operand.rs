//! Numbers, vectors and matrices, whose entries are known or are being traced.

use std::sync::{Arc, Mutex};

use rhai::Dynamic;

use super::arrays::{Numbers, Symbols};
use super::describe::mismatch;
use crate::error::{Result, ensure};
use crate::expr::{Algebra, Array, Graph, Id, Shape};
use crate::linalg::Matrix;
use crate::runtime::{lock, memory};

/// The most operations that one closure may record.
const LARGEST_GRAPH: usize = 2_000_000;

/// Fails unless there is room for a new array of this many entries.
pub fn require_entries(entries: usize) -> Result<()> {
    memory::require(entries as f64, "the result", "work on smaller arrays")
}

#[derive(Clone)]
pub enum Operand {
    Numbers(Arc<Array<f64>>),
    Symbols(Symbols),
}

/// The operands of one operation. If one of them is traced, all are made nodes of its graph.
pub enum Operands {
    Numbers(Vec<Arc<Array<f64>>>),
    Symbols(Arc<Mutex<Graph>>, Vec<Arc<Array<Id>>>),
}

/// Evaluates a formula that is generic over the [`Algebra`], on numbers or in the graph of its operands.
macro_rules! compute {
    ($operands:expr, |$on:pat_param, $arrays:pat_param| $formula:expr) => {
        match $crate::script::values::Operands::new($operands)? {
            $crate::script::values::Operands::Numbers(arrays) => {
                let ($on, $arrays) = (&mut $crate::expr::Reals, &arrays[..]);
                $crate::script::values::Operand::from($formula)
            }
            $crate::script::values::Operands::Symbols(graph, arrays) => {
                let mut guard = $crate::runtime::lock(&graph);
                let ($on, $arrays) = (&mut *guard, &arrays[..]);
                let array = std::sync::Arc::new($formula);
                $crate::script::values::Operand::Symbols($crate::script::values::Symbols {
                    graph: graph.clone(),
                    array,
                })
            }
        }
    };
}
pub(in crate::script) use compute;

impl Operands {
    pub fn new(operands: &[Operand]) -> Result<Self> {
        let traced = operands
            .iter()
            .find_map(|operand| if let Operand::Symbols(symbols) = operand { Some(&symbols.graph) } else { None });
        match traced {
            Some(graph) => Ok(Self::Symbols(
                graph.clone(),
                operands.iter().map(|operand| operand.within(graph)).collect::<Result<_>>()?,
            )),
            None => Ok(Self::Numbers(operands.iter().map(Operand::known).collect::<Result<_>>()?)),
        }
    }
}

impl Operand {
    /// A number, a vector or a matrix, or an array of numbers or of rows.
    pub fn new(value: &Dynamic) -> Result<Self> {
        Self::nested(value, 2)
    }

    fn nested(value: &Dynamic, depth: usize) -> Result<Self> {
        if let Some(number) = Self::number(value) {
            return Ok(Array::scalar(number).into());
        } else if let Some(numbers) = value.read_lock::<Numbers>() {
            return Ok(Self::Numbers(numbers.0.clone()));
        } else if let Some(symbols) = value.read_lock::<Symbols>() {
            return Ok(Self::Symbols(symbols.clone()));
        }
        let items = match value.as_array_ref() {
            Ok(items) if depth > 0 => items,
            _ => return Err(mismatch("a number, a vector or a matrix", value)),
        };
        require_entries(2 * items.len())?;
        if let Some(numbers) = items.iter().map(Self::number).collect() {
            return Ok(Array::vector(numbers).into());
        }
        let item = |(k, item)| Self::nested(item, depth - 1).map_err(|error| error.about(format_args!("entry {k}")));
        let items = items.iter().enumerate().map(item).collect::<Result<Vec<_>>>()?;
        let first = items[0].shape();
        if let Some(k) = items.iter().position(|item| item.shape() != first) {
            crate::error::bail!("entry 0 is {first} and entry {k} is {}; they must be alike", items[k].shape());
        }
        let shape = match first {
            Shape::Scalar => Shape::Vector(items.len()),
            Shape::Vector(cols) => Shape::Matrix(items.len(), cols),
            Shape::Matrix(..) => crate::error::bail!("expected numbers or rows, and found an array of matrices"),
        };
        Self::concatenated(&items, shape)
    }

    /// The entries of the parts, one part after the other, in this shape.
    pub fn concatenated(parts: &[Self], shape: Shape) -> Result<Self> {
        require_entries(parts.iter().map(Self::entries).sum())?;
        Ok(compute!(parts, |_, parts| Array {
            shape,
            values: parts.iter().map(|part| &part.values[..]).collect::<Vec<_>>().concat()
        }))
    }

    pub fn number(value: &Dynamic) -> Option<f64> {
        value.as_float().ok().or_else(|| value.as_int().ok().map(|value| value as f64))
    }

    pub fn shape(&self) -> Shape {
        match self {
            Self::Numbers(array) => array.shape,
            Self::Symbols(symbols) => symbols.array.shape,
        }
    }

    /// The rows and the columns. A vector is one column.
    pub fn size(&self) -> (usize, usize) {
        match self.shape() {
            Shape::Scalar => (1, 1),
            Shape::Vector(rows) => (rows, 1),
            Shape::Matrix(rows, cols) => (rows, cols),
        }
    }

    pub fn entries(&self) -> usize {
        self.size().0 * self.size().1
    }

    /// A copy of its numbers, for the engine.
    pub fn to_matrix(&self) -> Result<Matrix> {
        require_entries(self.entries())?;
        Ok(self.known()?.to_matrix())
    }

    pub fn known(&self) -> Result<Arc<Array<f64>>> {
        let Self::Numbers(array) = self else {
            crate::error::bail!("this needs numbers, and a traced value has none yet")
        };
        Ok(array.clone())
    }

    /// Its entries as nodes of this graph.
    pub fn within(&self, graph: &Arc<Mutex<Graph>>) -> Result<Arc<Array<Id>>> {
        let mut nodes = lock(graph);
        let size = nodes.size() + self.entries();
        ensure!(size <= LARGEST_GRAPH, "a traced closure may have {LARGEST_GRAPH} operations, and this one has more");
        match self {
            Self::Numbers(array) => Ok(Arc::new(array.map(|value| nodes.constant(value)))),
            Self::Symbols(symbols) => {
                ensure!(
                    Arc::ptr_eq(&symbols.graph, graph),
                    "a traced value was used outside the closure that it belongs to"
                );
                Ok(symbols.array.clone())
            }
        }
    }

    /// The entries at these places, counted row by row.
    pub fn gather(&self, shape: Shape, places: impl Iterator<Item = usize>) -> Result<Self> {
        let entries = match shape {
            Shape::Scalar => 1,
            Shape::Vector(rows) => rows,
            Shape::Matrix(rows, cols) => rows * cols,
        };
        require_entries(entries)?;
        Ok(compute!(std::slice::from_ref(self), |_, a| {
            let mut values = Vec::with_capacity(entries);
            values.extend(places.map(|k| a[0].values[k]));
            Array { shape, values }
        }))
    }

    /// An entry of a vector, or a row of a matrix.
    pub fn item(&self, index: usize) -> Result<Self> {
        let cols = self.size().1;
        self.gather(
            if let Shape::Matrix(..) = self.shape() { Shape::Vector(cols) } else { Shape::Scalar },
            index * cols..(index + 1) * cols,
        )
    }

    pub fn into_dynamic(self) -> Dynamic {
        match self {
            Self::Numbers(array) if array.shape == Shape::Scalar => array.values[0].into(),
            Self::Numbers(array) => Dynamic::from(Numbers(array)),
            Self::Symbols(symbols) => Dynamic::from(symbols),
        }
    }
}

impl From<Array<f64>> for Operand {
    fn from(array: Array<f64>) -> Self {
        Self::Numbers(Arc::new(array))
    }
}

impl From<&Matrix> for Operand {
    fn from(matrix: &Matrix) -> Self {
        Array::from(matrix).into()
    }
}
