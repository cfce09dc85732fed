//! The CPU back end: tapes run over tiles of pairs with SIMD, and threads share out the tiles.
//!
//! Every sum is taken in an order that does not depend on the number of threads.

mod by_lanes;
mod contract;
mod features;
mod fill;
mod machine;
mod math;
mod multiply;
mod panels;
mod scalar_map;
mod simd;
mod sinks;

use std::ops::Range;

pub use by_lanes::ByLanes;
use features::PointValues;
pub use features::map_points;
use machine::{Machine, Partners, WIDTH, tile_width};
pub use multiply::Columns;
use panels::{PANEL, Panels};
pub use scalar_map::{ScalarMap, ScalarMapper};
pub use simd::LANES;
pub use simd::{level as simd_level, vectorised};

use super::programs::program::Program;
use crate::error::Result;
use crate::expr::Side;
use crate::linalg::{Matrix, pieces};
use crate::runtime::check_interrupt;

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

impl Sites {
    /// About how many reals it holds.
    pub fn reals(&self) -> usize {
        self.features.iter().map(PointValues::reals).sum()
    }
}

/// A run of left points within one chunk, and a run of right points.
struct Tile<'a, 'b> {
    machine: &'b mut Machine<'a>,
    /// The machine's weights that must be loaded, each with the block entry that it stands for. There are none
    /// if the tile before had the same points.
    weights: &'b [(usize, usize)],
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
            let values =
                PointValues::new(if side == Side::Left { &program.left } else { &program.right }, self.params, x)?;
            Ok(if program.pair.is_wide { values.with_panels() } else { values })
        });
        Ok(Sites { points: x.rows(), features: features.collect::<Result<_>>()? })
    }

    /// Whether a pair costs so much that its tiles have a single right point.
    fn has_narrow_tiles(&self) -> bool {
        self.programs.iter().any(|program| tile_width(&program.pair) == 1)
    }

    /// How many of `count` right points one thread takes. Only dear pairs are worth sharing out further.
    fn columns_per_task(&self, count: usize) -> usize {
        if self.has_narrow_tiles() { WIDTH } else { count.max(1) }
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
            let (machine, width) = (&mut Machine::new(&program.pair, &self.uniforms[k]), tile_width(&program.pair));
            // In this order, the weights of one column of a block are read together.
            let mut weights: Vec<(usize, usize)> = program.pair.weights.iter().copied().enumerate().collect();
            weights.sort_by_key(|&(_, entry)| (entry % self.shape.1, entry));
            // A narrow tile goes through all right terms in a row, so that its weights and its sums stay in the cache.
            let right_terms = program.right.elements.count();
            let terms_in_a_row = if width == 1 { right_terms } else { 1 };
            for (left_term, first_term) in program.terms().step_by(terms_in_a_row) {
                for rows in split(rows.clone(), LANES) {
                    check_interrupt()?;
                    let chunk = left.features[k].chunk(left_term, rows.start / LANES);
                    if program.pair.is_wide && matches!(pairs, Pairs::With(_)) {
                        program
                            .pair
                            .plain_lefts
                            .iter()
                            .for_each(|&feature| machine.left_mut()[feature] = chunk[feature]);
                    } else {
                        machine.left_mut().copy_from_slice(chunk);
                    }
                    let all_cols = if let Pairs::With(cols) = &pairs { cols.clone() } else { 0..1 };
                    for cols in split(all_cols, width) {
                        for term in first_term..first_term + terms_in_a_row {
                            let features = |point: usize| right.features[k].chunk(term, point / LANES);
                            let partners = if let Pairs::Diagonal = pairs {
                                Partners::Along(features(rows.start))
                            } else {
                                let (first, count) = (cols.start % LANES, cols.len());
                                let panels = program.pair.is_wide.then(|| Panels {
                                    left: left.features[k].panels(left_term, rows.start, LANES / PANEL),
                                    right: right.features[k].panels(term, cols.start, 1),
                                });
                                Partners::Across { features: features(cols.start), first, count, panels }
                            };
                            let weights = if term == first_term { &weights[..] } else { &[] };
                            take(Tile { machine, weights, rows: rows.clone(), cols: cols.clone(), partners });
                        }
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
