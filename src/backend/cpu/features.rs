//! What depends on one point alone, computed once and laid out for the tiles.

use rayon::prelude::*;

use super::machine::{Machine, Partners};
use super::panels::{self, Octet, PANEL};
use super::simd::{LANES, Row};
use crate::backend::programs::program::PointProgram;
use crate::error::Result;
use crate::linalg::Matrix;
use crate::runtime::{check_interrupt, memory, pages};

/// The number of chunks that one thread takes at a time.
const BATCH: usize = 16;

/// The features of some points, with a row for each term of a group sum, each chunk of [`LANES`] points, and each feature.
///
/// The last chunk is filled up with its last point, so that the idle lanes hold harmless numbers.
pub struct PointValues {
    chunks: usize,
    width: usize,
    rows: Vec<Row>,
    /// The same numbers in panels, if a wide tape is to read them.
    panels: Vec<Octet>,
}

impl PointValues {
    pub fn new(program: &PointProgram, params: &[f64], x: &Matrix) -> Result<Self> {
        let (chunks, width) = (x.rows().div_ceil(LANES), program.tape.outputs.len());
        let size = program.elements.count() * chunks * width;
        memory::require(
            (size * LANES) as f64,
            "holding the features of the points",
            "use a smaller group or fewer nodes",
        )?;
        let mut rows = pages::filled(Row::ZERO, size);
        if size > 0 {
            rows.par_chunks_mut(chunks * width).enumerate().try_for_each(|(term, rows)| {
                let uniforms = program.uniform_values(params, term);
                // Wide points give even a few chunks enough work for several threads.
                let size = (BATCH * BATCH / width).clamp(2, BATCH);
                rows.par_chunks_mut(size * width).enumerate().try_for_each(|(batch, rows)| {
                    let mut machine = Machine::new(&program.tape, &uniforms);
                    for (chunk, rows) in (batch * size..).zip(rows.chunks_mut(width)) {
                        for (row, &k) in machine.left_mut().iter_mut().zip(&program.coordinates) {
                            let values = &x.col(k)[chunk * LANES..x.rows().min((chunk + 1) * LANES)];
                            row.0[..values.len()].copy_from_slice(values);
                            row.0[values.len()..].fill(values[values.len() - 1]);
                        }
                        machine.run(Partners::Along(&[]));
                        rows.iter_mut().enumerate().for_each(|(k, row)| *row = *machine.output(k, 0));
                    }
                    check_interrupt()
                })
            })?;
        }
        Ok(Self { chunks, width, rows, panels: Vec::new() })
    }

    pub fn with_panels(mut self) -> Self {
        self.panels = pages::filled(Octet([0.0; PANEL]), self.rows.len() * (LANES / PANEL));
        let chunks = self.panels.par_chunks_mut(self.width * (LANES / PANEL)).zip(self.rows.par_chunks(self.width));
        chunks.for_each(|(panels, rows)| panels::pack(rows, panels));
        self
    }

    /// `count` panels, from the one that starts with `point`.
    pub fn panels(&self, term: usize, point: usize, count: usize) -> &[Octet] {
        &self.panels[(term * self.chunks * LANES + point) / PANEL * self.width..][..count * self.width]
    }

    pub fn chunk(&self, term: usize, chunk: usize) -> &[Row] {
        &self.rows[(term * self.chunks + chunk) * self.width..][..self.width]
    }

    pub fn reals(&self) -> usize {
        self.rows.len() * LANES
    }

    /// The features of the `n` points, with a column for each term and feature.
    pub fn to_matrix(&self, n: usize) -> Matrix {
        let columns = self.rows.len().checked_div(self.chunks).unwrap_or(self.width);
        Matrix::from_fn(n, columns, |i, j| self.chunk(j / self.width, i / LANES)[j % self.width].0[i % LANES])
    }
}

pub fn map_points(program: &PointProgram, params: &[f64], x: &Matrix) -> Result<Matrix> {
    Ok(PointValues::new(program, params, x)?.to_matrix(x.rows()))
}
