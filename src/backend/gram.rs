//! The Gram matrix of one set of points, whose entries are computed when they are asked for.

use std::cell::{Cell, RefCell};

use super::evaluator::Rows;
use super::function::Output;
use super::{Evaluator, cuda};
use crate::error::Result;
use crate::linalg::Matrix;
use crate::linalg::pivoted::Entries;

pub struct Gram<'a> {
    k: &'a Evaluator,
    rows: Rows<'a>,
    /// The pairs that it has evaluated. Once they are worth it, the points move to the GPU.
    pairs: Cell<usize>,
    on_gpu: RefCell<Option<(cuda::Bound<'a>, cuda::Sites)>>,
}

impl<'a> Gram<'a> {
    pub fn new(k: &'a Evaluator, x: &'a Matrix) -> Result<Self> {
        Ok(Self { k, rows: k.rows_of(x)?, pairs: Cell::new(0), on_gpu: RefCell::new(None) })
    }

    /// K(x, z) from the GPU, if it is chosen. The CPU is left to explain a result that is not finite.
    fn columns_on_gpu(&self, z: &Matrix) -> Result<Option<Matrix>> {
        self.pairs.set(self.pairs.get() + self.rows.x.rows() * z.rows());
        let mut kept = self.on_gpu.borrow_mut();
        if kept.is_none() {
            let keep = |bound: cuda::Bound<'a>| Ok(bound.keep_left(self.rows.x)?.map(|left| (bound, left)));
            *kept = self.k.on_gpu((Output::Value, self.pairs.get(), 1), keep)?;
        }
        let Some((bound, left)) = &*kept else { return Ok(None) };
        let columns = cuda::attempt(cuda::Cost { operations: f64::INFINITY, copied: 0 }, |_| bound.columns(left, z))?;
        Ok(columns.filter(|columns| columns.find_non_finite().is_none()))
    }
}

/// The points that some rows belong to, and the place of each row among the rows of those points.
fn points_of_rows(x: &Matrix, rows: &[usize], block: usize) -> (Matrix, Vec<usize>) {
    let mut points: Vec<usize> = Vec::new();
    let mut place = |&row: &usize| {
        let known = points.iter().rposition(|&point| point == row / block);
        points.extend(known.is_none().then_some(row / block));
        known.unwrap_or(points.len() - 1) * block + row % block
    };
    let places = rows.iter().map(&mut place).collect();
    (x.select_rows(&points), places)
}

impl Entries for Gram<'_> {
    fn diagonal(&self) -> Result<Vec<f64>> {
        self.k.variances(self.rows.x)
    }

    fn columns(&self, indices: &[usize]) -> Result<Matrix> {
        let (points, places) = points_of_rows(self.rows.x, indices, self.k.block());
        let columns = self.columns_on_gpu(&points)?.map_or_else(|| self.rows.gram(&points), Ok)?;
        Ok(if self.k.block() == 1 { columns } else { columns.select_cols(&places) })
    }

    fn principal(&self, indices: &[usize]) -> Result<Matrix> {
        let (points, places) = points_of_rows(self.rows.x, indices, self.k.block());
        self.k.gram_symmetric(&points)?.principal(&places)
    }
}
