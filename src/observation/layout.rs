//! Which rows of a stacked vector belong to which point.

use std::ops::Range;
use std::sync::Arc;

use crate::error::Result;
use crate::linalg::{Matrix, Slice, View, column_dots};

/// The rows of a point follow each other. A point may have none.
///
/// A block-diagonal matrix with a block for each point is kept with its blocks one below the other,
/// each starting in the first column. It is then as wide as the largest block.
#[derive(Clone, Debug, PartialEq)]
pub enum Layout {
    Uniform {
        points: usize,
        block: usize,
    },
    /// The first row of each point, and then the number of all rows.
    Offsets(Arc<[usize]>),
}

impl Layout {
    /// For points with these numbers of rows.
    pub fn of_sizes(sizes: impl IntoIterator<Item = usize>) -> Self {
        let mut offsets = vec![0];
        for size in sizes {
            offsets.push(offsets[offsets.len() - 1] + size);
        }
        let (points, block) = (offsets.len() - 1, offsets.get(1).copied().unwrap_or(0));
        let is_uniform = block > 0 && offsets.iter().enumerate().all(|(point, &offset)| offset == point * block);
        if is_uniform { Self::Uniform { points, block } } else { Self::Offsets(offsets.into()) }
    }

    pub fn points(&self) -> usize {
        match self {
            Self::Uniform { points, .. } => *points,
            Self::Offsets(offsets) => offsets.len() - 1,
        }
    }

    fn offset(&self, point: usize) -> usize {
        match self {
            Self::Uniform { block, .. } => point * block,
            Self::Offsets(offsets) => offsets[point],
        }
    }

    pub fn rows(&self) -> usize {
        self.offset(self.points())
    }

    /// The rows of one point.
    pub fn of(&self, point: usize) -> Range<usize> {
        self.span(point..point + 1)
    }

    /// The rows of a run of points.
    pub fn span(&self, points: Range<usize>) -> Range<usize> {
        self.offset(points.start)..self.offset(points.end)
    }

    /// The rows of some points, in their order.
    pub fn rows_of(&self, points: &[usize]) -> Vec<usize> {
        points.iter().flat_map(|&point| self.of(point)).collect()
    }

    pub fn point_of(&self, row: usize) -> usize {
        match self {
            Self::Uniform { block, .. } => row / block,
            Self::Offsets(offsets) => offsets.partition_point(|&offset| offset <= row) - 1,
        }
    }

    /// The place of a row among those of its point.
    pub fn within(&self, row: usize) -> usize {
        row - self.offset(self.point_of(row))
    }

    /// The rows of each point that has any.
    pub fn blocks(&self) -> impl Iterator<Item = Range<usize>> {
        (0..self.points()).map(|point| self.of(point)).filter(|rows| !rows.is_empty())
    }

    /// The points in runs, each of which ends once it has this many rows.
    pub fn runs(&self, rows: usize) -> Vec<Range<usize>> {
        let (mut runs, mut first) = (Vec::new(), 0);
        for end in 1..=self.points() {
            if self.span(first..end).len() >= rows || end == self.points() {
                runs.push(std::mem::replace(&mut first, end)..end);
            }
        }
        runs
    }

    /// The most rows that a point has.
    pub fn widest(&self) -> usize {
        match self {
            Self::Uniform { block, .. } => *block,
            Self::Offsets(_) => self.blocks().map(|rows| rows.len()).max().unwrap_or(1),
        }
    }

    /// The blocks of a diagonal matrix.
    pub fn diagonal(&self, entry: impl Fn(usize) -> f64) -> Matrix {
        let mut blocks = Matrix::zeros(self.rows(), self.widest());
        for row in 0..self.rows() {
            blocks[(row, self.within(row))] = entry(row);
        }
        blocks
    }

    /// The blocks on the diagonal of a square matrix, in `width` columns.
    pub fn blocks_of(&self, matrix: View, width: usize) -> Matrix {
        let mut blocks = Matrix::zeros(self.rows(), width);
        for rows in self.blocks() {
            blocks.view_mut().get_mut(rows.clone(), ..rows.len()).copy_from(matrix.get(rows.clone(), rows));
        }
        blocks
    }

    /// The blocks on the diagonal of aᵀ a.
    pub fn product_blocks(&self, a: Slice) -> Result<Matrix> {
        let mut pairs = Vec::new();
        for rows in self.blocks() {
            pairs.extend(rows.clone().flat_map(|row| rows.clone().map(move |col| (row, col))));
        }
        let mut blocks = Matrix::zeros(self.rows(), self.widest());
        for (&(row, col), product) in pairs.iter().zip(column_dots(a, a, Some(&pairs))?) {
            blocks[(row, self.within(col))] = product;
        }
        Ok(blocks)
    }
}

/// What one row holds: a component of one kind of observation.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Label {
    pub kind: usize,
    pub component: usize,
}
