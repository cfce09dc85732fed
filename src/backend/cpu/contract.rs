//! Sums of weighted derivatives, which are never stored.

use std::ops::Range;

use rayon::prelude::*;

use super::simd::{LANES, Row};
use super::{Bound, Pairs, Sites, Tile, sinks, split};
use crate::backend::operation::{Weights, scaled};
use crate::error::Result;
use crate::linalg::{Matrix, View, mul_add_serial, pieces};

/// The number of left points in one task, which is also the number of right points that it takes at a time.
const PART: usize = 4 * LANES;
/// The number of right points in one task.
const SPAN: usize = 16 * PART;

/// Runs `add` on each run of right points with sums of its own, and adds those to `sums` in order.
fn in_parallel(
    runs: Vec<Range<usize>>,
    sums: &mut [Vec<Row>],
    add: impl Fn(Range<usize>, &mut [Vec<Row>]) -> Result<()> + Sync,
) -> Result<()> {
    if let [only] = &runs[..] {
        return add(only.clone(), sums);
    }
    let (chunks, outputs) = (sums.len(), sums[0].len());
    let own_sums = runs.into_par_iter().map(|run| {
        let mut own = vec![vec![Row::ZERO; outputs]; chunks];
        add(run, &mut own).map(|()| own)
    });
    for own in own_sums.collect::<Result<Vec<_>>>()? {
        for (sum, own) in sums.iter_mut().flatten().zip(own.iter().flatten()) {
            crate::linalg::add_scaled(&mut sum.0, 1.0, &own.0);
        }
    }
    Ok(())
}

impl Bound<'_> {
    /// The program's outputs summed over the right points, with a row for each left point.
    pub fn contract(&self, left: &Sites, right: &Sites, weights: Weights<View>) -> Result<Matrix> {
        let (b, c) = self.shape;
        let tasks = pieces(left.points, PART).flat_map(|rows| {
            let end = if matches!(weights, Weights::Symmetric(_)) { rows.end } else { right.points };
            pieces(end, SPAN).map(move |cols| (rows.clone(), cols))
        });
        self.row_sums(left, tasks.collect(), |rows, cols, sums| {
            split(cols, PART).try_for_each(|cols| {
                let (own_rows, own_cols) = (scaled(&rows, b), scaled(&cols, c));
                let mut formed;
                let (part, factor) = match weights {
                    Weights::Dense(w) => (w.get(own_rows, own_cols), 1.0),
                    Weights::Symmetric(w) if rows != cols => (w.get(own_rows, own_cols), 2.0),
                    Weights::Symmetric(w) => {
                        formed = Matrix::copy_of(w.get(own_rows, own_cols));
                        formed.mirror_lower();
                        (formed.view(), 1.0)
                    }
                    Weights::LowRank(u, v) => {
                        formed = Matrix::zeros(own_rows.len(), own_cols.len());
                        mul_add_serial(formed.view_mut(), 1.0, u.get(own_rows, ..), v.get(own_cols, ..).transpose());
                        (formed.view(), 1.0)
                    }
                };
                let add = |some: Range<usize>, sums: &mut [Vec<Row>]| {
                    self.visit((left, right), rows.clone(), Pairs::With(some), |tile| {
                        let (top, first) = (tile.rows.start - rows.start, tile.cols.start - cols.start);
                        self.add_weighted(tile, part.get(top * b.., first * c..), factor, &mut sums[top / LANES]);
                    })
                };
                in_parallel(split(cols.clone(), self.columns_per_task(cols.len())).collect(), sums, add)
            })
        })
    }

    /// The program's outputs for each point with itself, with a row for each point.
    pub fn contract_diagonal(&self, left: &Sites, right: &Sites, weights: View) -> Result<Matrix> {
        let tasks = pieces(left.points, PART).map(|rows| (rows, 0..1));
        self.row_sums(left, tasks.collect(), |rows, _, sums| {
            self.visit((left, right), rows.clone(), Pairs::Diagonal, |tile| {
                let (part, chunk) =
                    (weights.get(tile.rows.start * self.shape.0.., ..), (tile.rows.start - rows.start) / LANES);
                self.add_weighted(tile, part, 1.0, &mut sums[chunk]);
            })
        })
    }

    /// Runs the tasks, each with a row for each of its chunks and outputs, and adds them up in order.
    fn row_sums(
        &self,
        left: &Sites,
        tasks: Vec<(Range<usize>, Range<usize>)>,
        run: impl Fn(Range<usize>, Range<usize>, &mut [Vec<Row>]) -> Result<()> + Sync,
    ) -> Result<Matrix> {
        let outputs = self.programs[0].pair.outputs.len();
        let mut total = Matrix::zeros(left.points, outputs);
        for tasks in tasks.chunks(256) {
            let done = tasks.par_iter().with_max_len(1).map(|(rows, cols)| {
                let mut sums = vec![vec![Row::ZERO; outputs]; rows.len().div_ceil(LANES)];
                run(rows.clone(), cols.clone(), &mut sums).map(|()| sums)
            });
            for ((rows, _), sums) in tasks.iter().zip(done.collect::<Result<Vec<_>>>()?) {
                for (rows, sums) in split(rows.clone(), LANES).zip(sums) {
                    for (output, sum) in sums.iter().enumerate() {
                        crate::linalg::add_scaled(&mut total.col_mut(output)[rows.clone()], 1.0, &sum.0);
                    }
                }
            }
        }
        Ok(total)
    }

    /// Runs a tile with `factor` times the top left corner of `weights`.
    fn add_weighted(&self, mut tile: Tile, weights: View, factor: f64, sums: &mut [Row]) {
        let (b, c) = self.shape;
        for &(index, entry) in tile.weights {
            for column in 0..tile.cols.len() {
                let source = weights.get(entry / c..tile.rows.len() * b, column * c + entry % c);
                let lanes = tile.machine.weight_mut(index, column).0.iter_mut();
                if b == 1
                    && let Some(source) = source.try_as_col_major()
                {
                    lanes.zip(source.as_slice()).for_each(|(lane, w)| *lane = factor * w);
                } else {
                    lanes.zip(source.iter().step_by(b)).for_each(|(lane, w)| *lane = factor * w);
                }
            }
        }
        tile.run();
        sinks::add_columns(tile.machine, tile.cols.len(), sums);
    }
}
