//! A function of one point, run on this thread, for points that the caller holds in any layout.

use std::ops::Range;

use super::machine::{Machine, Partners};
use super::simd::LANES;
use crate::backend::programs::program::PointProgram;
use crate::linalg::{Matrix, View, pieces};

pub struct ByLanes<'a> {
    program: &'a PointProgram,
    machine: Machine<'a>,
}

impl<'a> ByLanes<'a> {
    pub fn new(program: &'a PointProgram, params: &[f64]) -> Self {
        Self::of_term(program, params, 0)
    }

    /// For one term of the program's group sum.
    pub fn of_term(program: &'a PointProgram, params: &[f64], term: usize) -> Self {
        Self { program, machine: Machine::new(&program.tape, &program.uniform_values(params, term)) }
    }

    /// The runs of so many points that it takes at a time.
    pub fn runs(points: usize) -> impl Iterator<Item = Range<usize>> {
        pieces(points, LANES)
    }

    /// Evaluates one run of `count` points. `fill` sets one coordinate of them all.
    #[inline(always)]
    pub fn run(&mut self, count: usize, mut fill: impl FnMut(usize, &mut [f64])) {
        for (row, &coordinate) in self.machine.left_mut().iter_mut().zip(&self.program.coordinates) {
            let (used, idle) = row.0.split_at_mut(count);
            fill(coordinate, used);
            idle.fill(used[0]);
        }
        self.machine.run(Partners::Along(&[]));
    }

    /// One output of the last run, with harmless numbers after those of its points.
    #[inline(always)]
    pub fn output(&self, index: usize) -> &[f64; LANES] {
        &self.machine.output(index, 0).0
    }

    /// The outputs for the points that the rows of some matrices make side by side, with a row for each.
    pub fn map(mut self, parts: &[View]) -> Matrix {
        let columns: Vec<_> = parts.iter().flat_map(|part| part.col_iter()).collect();
        let mut outputs = Matrix::zeros(parts[0].nrows(), self.program.tape.outputs.len());
        for points in Self::runs(outputs.rows()) {
            self.run(points.len(), |coordinate, lanes| {
                lanes
                    .iter_mut()
                    .zip(columns[coordinate].get(points.clone()).iter())
                    .for_each(|(lane, own)| *lane = *own);
            });
            for index in 0..outputs.cols() {
                outputs.col_mut(index)[points.clone()].copy_from_slice(&self.output(index)[..points.len()]);
            }
        }
        outputs
    }
}
