//! Writing the matrix out.

use std::ops::Range;

use rayon::prelude::*;

use super::simd::LANES;
use super::{Bound, Pairs, Sites, Tile, split};
use crate::backend::operation::scaled;
use crate::error::Result;
use crate::linalg::{Matrix, Part, ReborrowMut, ViewMut, column_of, dot, pieces};

/// The number of left points that one thread takes at a time.
const STRIP: usize = 8 * LANES;
/// The rows of a large block that are written in one pass over the points.
const ROWS_TOGETHER: usize = 8;

impl Bound<'_> {
    /// The matrix, and whether it is certain to be finite.
    pub fn gram(&self, left: &Sites, right: &Sites, fill: Part) -> Result<(Matrix, bool)> {
        let (b, c) = self.shape;
        let mut gram = Matrix::zeros(left.points * b, right.points * c);
        let strips = gram.view_mut().par_col_chunks_mut(LANES * c).enumerate().map(|(k, strip)| {
            let cols = k * LANES..right.points.min((k + 1) * LANES);
            let first = if fill == Part::Lower { cols.start } else { 0 };
            let rows: Vec<_> = split(first..left.points, STRIP).collect();
            let parts = strip.get_mut(first * b.., ..).par_row_chunks_mut(STRIP * b).zip(rows);
            let finite = parts.map(|(mut part, rows)| {
                self.fill((left, right), rows, cols.clone(), part.rb_mut())?;
                Ok((0..part.ncols()).all(|j| {
                    let column = column_of(part.rb_mut(), j);
                    dot(column, column).is_finite()
                }))
            });
            finite.try_reduce(|| true, |a, b| Ok(a && b))
        });
        let finite = strips.try_reduce(|| true, |a, b| Ok(a && b))?;
        Ok((gram, finite))
    }

    /// Overwrites `out` with the part of the matrix for these points.
    pub(super) fn fill(
        &self,
        sites: (&Sites, &Sites),
        rows: Range<usize>,
        cols: Range<usize>,
        out: ViewMut,
    ) -> Result<()> {
        let ((b, c), size) = (self.shape, self.columns_per_task(cols.len()));
        let runs: Vec<_> = split(cols, size).collect();
        out.par_col_chunks_mut(size * c).zip(runs).try_for_each(|(mut out, cols)| {
            // Writing first also spares a fresh page the second fault that a read would cost.
            out.fill(0.0);
            self.visit(sites, rows.clone(), Pairs::With(cols.clone()), |tile| {
                let (top, first) = (tile.rows.start - rows.start, tile.cols.start - cols.start);
                self.add_tile(tile, out.rb_mut().get_mut(top * b.., first * c..));
            })
        })
    }

    pub fn diagonal(&self, left: &Sites, right: &Sites) -> Result<Matrix> {
        let (b, c) = self.shape;
        let mut blocks = Matrix::zeros(left.points * b, c);
        let rows: Vec<_> = pieces(left.points, STRIP).collect();
        blocks.view_mut().par_row_chunks_mut(STRIP * b).zip(rows).try_for_each(|(mut part, rows)| {
            self.visit((left, right), rows.clone(), Pairs::Diagonal, |tile| {
                let within = scaled(&(tile.rows.start - rows.start..tile.rows.end - rows.start), b);
                self.add_tile(tile, part.rb_mut().get_mut(within, ..));
            })
        })?;
        Ok(blocks)
    }

    /// Runs a tile and adds its blocks to the top left corner of `out`.
    fn add_tile(&self, mut tile: Tile, mut out: ViewMut) {
        let (b, c) = self.shape;
        tile.run();
        for j in 0..tile.cols.len() * c {
            let column = &mut column_of(out.rb_mut(), j)[..tile.rows.len() * b];
            if b == 1 {
                column.iter_mut().zip(&tile.machine.output(j % c, j / c).0).for_each(|(sum, value)| *sum += value);
                continue;
            }
            let output = |r: usize| &tile.machine.output(r * c + j % c, j / c).0;
            let whole = b - b % ROWS_TOGETHER;
            for first in (0..whole).step_by(ROWS_TOGETHER) {
                add_rows::<ROWS_TOGETHER>(column, b, first, std::array::from_fn(|r| output(first + r)));
            }
            for r in whole..b {
                add_rows(column, b, r, [output(r)]);
            }
        }
    }
}

/// Adds N rows of each point's block, from the row `first` on, to a column with `block` rows for each point.
#[inline(always)]
fn add_rows<const N: usize>(column: &mut [f64], block: usize, first: usize, rows: [&[f64; LANES]; N]) {
    for (sums, lane) in column.chunks_exact_mut(block).zip(0..LANES) {
        for (sum, row) in sums[first..first + N].iter_mut().zip(rows) {
            *sum += row[lane];
        }
    }
}
