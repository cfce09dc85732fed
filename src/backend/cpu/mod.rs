//! The CPU back end: tapes run over tiles of pairs with SIMD, and threads share out the tiles.
//!
//! Every sum is taken in an order that does not depend on the number of threads.

mod contract;
mod features;
mod fill;
mod machine;
mod math;
mod multiply;
mod simd;
mod sinks;

use std::ops::Range;

pub use features::map_points;
pub use simd::level as simd_level;

use super::program::Program;
use super::scaled;
use crate::error::Result;
use crate::expr::Side;
use crate::linalg::{Matrix, pieces};
use crate::runtime::check_interrupt;
use features::PointValues;
use machine::{Machine, Partners, WIDTH};
use simd::LANES;

/// Programs with their uniform values.
pub struct Bound<'a> {
    pub shape: (usize, usize),
    programs: &'a [Program],
    params: &'a [f64],
    uniforms: Vec<Vec<f64>>,
}

/// The features of some points, for one side of each program.
pub struct Sites {
    points: usize,
    features: Vec<PointValues>,
}

/// A run of left points within one chunk, and a run of right points.
struct Tile<'a, 'b> {
    machine: &'b mut Machine<'a>,
    /// The block entry that each of the machine's weights stands for.
    weights: &'a [usize],
    rows: Range<usize>,
    cols: Range<usize>,
    partners: Partners<'a>,
}

impl Tile<'_, '_> {
    fn run(&mut self) {
        self.machine.run(self.partners);
    }
}

/// The pairs to visit.
#[derive(Clone)]
enum Pairs {
    /// These right points with every left point. The range starts at a multiple of [`WIDTH`].
    With(Range<usize>),
    /// Each left point with the right point of the same index.
    Diagonal,
}

impl<'a> Bound<'a> {
    pub fn new(programs: &'a [Program], shape: (usize, usize), params: &'a [f64]) -> Self {
        let uniforms = programs.iter().map(|program| program.uniform_values(params)).collect();
        Self { shape, programs, params, uniforms }
    }

    pub fn sites(&self, side: Side, x: &Matrix) -> Result<Sites> {
        let features = self.programs.iter().map(|program| {
            PointValues::new(if side == Side::Left { &program.left } else { &program.right }, self.params, x)
        });
        Ok(Sites { points: x.rows(), features: features.collect::<Result<_>>()? })
    }

    /// Hands over each tile of each term, ready to run. `rows` starts at a multiple of [`LANES`].
    fn visit(
        &self,
        (left, right): (&Sites, &Sites),
        rows: Range<usize>,
        pairs: Pairs,
        mut take: impl FnMut(Tile),
    ) -> Result<()> {
        for (k, program) in self.programs.iter().enumerate() {
            let (machine, weights) = (&mut Machine::new(&program.pair, &self.uniforms[k]), &program.pair.weights[..]);
            for (left_term, right_term) in program.terms() {
                for rows in split(rows.clone(), LANES) {
                    check_interrupt()?;
                    machine.left_mut().copy_from_slice(left.features[k].chunk(left_term, rows.start / LANES));
                    let features = |point: usize| right.features[k].chunk(right_term, point / LANES);
                    let Pairs::With(cols) = &pairs else {
                        let partners = Partners::Along(features(rows.start));
                        take(Tile { machine, weights, rows, cols: 0..1, partners });
                        continue;
                    };
                    for cols in split(cols.clone(), WIDTH) {
                        let (first, count) = (cols.start % LANES, cols.len());
                        let partners = Partners::Across { features: features(cols.start), first, count };
                        take(Tile { machine, weights, rows: rows.clone(), cols, partners });
                    }
                }
            }
        }
        Ok(())
    }
}

fn split(range: Range<usize>, size: usize) -> impl Iterator<Item = Range<usize>> + Clone {
    pieces(range.len(), size).map(move |piece| range.start + piece.start..range.start + piece.end)
}
