//! The Gram matrix of one set of points, whose entries are computed when they are asked for.

use super::{Evaluator, Rows};
use crate::error::Result;
use crate::linalg::Matrix;
use crate::linalg::pivoted::Entries;

pub struct Gram<'a> {
    k: &'a Evaluator,
    rows: Rows<'a>,
}

impl<'a> Gram<'a> {
    pub fn new(k: &'a Evaluator, x: &'a Matrix) -> Result<Self> {
        Ok(Self { k, rows: k.rows_of(x)? })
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
        let columns = self.rows.gram(&points)?;
        Ok(if self.k.block() == 1 { columns } else { columns.select_cols(&places) })
    }

    fn principal(&self, indices: &[usize]) -> Result<Matrix> {
        let (points, places) = points_of_rows(self.rows.x, indices, self.k.block());
        self.k.gram_symmetric(&points)?.principal(&places)
    }
}
