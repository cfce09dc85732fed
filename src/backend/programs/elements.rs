//! Sums over the elements of a group.

use crate::error::{Result, ensure};
use crate::expr::Function;
use crate::linalg::Matrix;

/// The values that the `Element` leaves of one side take, a row for each term of a group sum.
#[derive(Clone, Debug, PartialEq)]
pub struct Elements {
    /// The number of the leaf that each column belongs to.
    slots: Vec<usize>,
    values: Matrix,
}

impl Elements {
    /// No sum: one term and no leaves.
    pub fn none() -> Self {
        Self { slots: Vec::new(), values: Matrix::zeros(1, 0) }
    }

    /// The columns of `values` belong to the leaves from `first_slot` on.
    pub fn new(first_slot: usize, values: Matrix) -> Self {
        Self { slots: (first_slot..first_slot + values.cols()).collect(), values }
    }

    /// Elements from a file. Column j of `values` belongs to the leaf `slots[j]`.
    pub fn from_parts(slots: Vec<usize>, values: Matrix) -> Result<Self> {
        ensure!(values.rows() > 0 && values.cols() == slots.len(), "a group sum does not match its table of elements");
        Ok(Self { slots, values })
    }

    pub fn slots(&self) -> &[usize] {
        &self.slots
    }

    pub fn values(&self) -> &Matrix {
        &self.values
    }

    /// The number of terms in the sum.
    pub fn count(&self) -> usize {
        self.values.rows()
    }

    /// A sum within a sum: every row of one with every row of the other.
    pub fn product(&self, other: &Self) -> Self {
        let (own, inner) = (self.slots.len(), other.count());
        let values = Matrix::from_fn(self.count() * inner, own + other.slots.len(), |i, j| {
            if j < own { self.values[(i / inner, j)] } else { other.values[(i % inner, j - own)] }
        });
        Self { slots: [&self.slots[..], &other.slots].concat(), values }
    }

    /// One term alone.
    pub fn term(&self, index: usize) -> Self {
        Self { slots: self.slots.clone(), values: self.values.row_range(index..index + 1) }
    }

    /// The same values for leaves with higher numbers.
    pub fn shifted(&self, by: usize) -> Self {
        Self { slots: self.slots.iter().map(|slot| slot + by).collect(), values: self.values.clone() }
    }

    /// The value of a leaf in one term of the sum.
    pub fn value(&self, term: usize, slot: usize) -> f64 {
        self.slots.iter().position(|&own| own == slot).map_or(f64::NAN, |j| self.values[(term, j)])
    }
}

/// Σ block(x, g; y, h) over the elements g of `left` and h of `right`.
#[derive(Clone)]
pub struct Summand {
    /// Row by row.
    pub block: Function,
    pub left: Elements,
    pub right: Elements,
}
