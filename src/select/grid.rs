//! A regular grid on the part of the fundamental region that the data covers.
//!
//! The grid is refined until m of its nodes lie in the region, that is, until the section leaves them where they are.

use super::{Pool, Rule};
use crate::error::{Result, bail, ensure};
use crate::kernel::Covariance;
use crate::linalg::iterative::varying_axes;
use crate::linalg::{Matrix, max_abs, spread};
use crate::runtime::memory;

const MOST_AXES: usize = 4;
const MOST_NODES: usize = 4_000_000;

pub struct RegionGrid {
    /// The ends of each axis along which the projected points vary, in place of the data's own.
    pub low: Option<f64>,
    pub high: Option<f64>,
}

impl Rule for RegionGrid {
    fn pick(&self, _: &mut Pool) -> Result<Vec<usize>> {
        bail!("region_grid makes new points, so it has no indices; use .points(k, x)")
    }

    fn points(&self, pool: &mut Pool) -> Result<(Matrix, Vec<usize>)> {
        let Covariance { form, values } = &pool.covariance;
        let projected = form.project(pool.x, values)?;
        let axes = varying_axes(&projected);
        if axes.is_empty() {
            return Ok((projected.row_range(0..1), Vec::new()));
        }
        ensure!(
            axes.len() <= MOST_AXES,
            "the fundamental region has {} dimensions, too many for a grid; use pivoted or kmeans_pp",
            axes.len()
        );
        let fewest = ((pool.m as f64).powf((axes.len() as f64).recip()) - 1e-9).ceil() as usize;
        for side in (fewest..).take_while(|side| side.saturating_pow(axes.len() as u32) <= MOST_NODES) {
            let entries = side.pow(axes.len() as u32) as f64 * projected.cols() as f64;
            memory::require(4.0 * entries, "the grid", "choose fewer points")?;
            let mut nodes = projected.select_rows(&vec![0; side.pow(axes.len() as u32)]);
            for (k, &(axis, (low, high))) in axes.iter().enumerate() {
                let (low, high) = (self.low.unwrap_or(low), self.high.unwrap_or(high));
                ensure!(low < high, "the grid would run from {low} to {high}");
                for (node, value) in nodes.col_mut(axis).iter_mut().enumerate() {
                    let step = node / side.pow(k as u32) % side;
                    *value = low + (high - low) * if side == 1 { 0.5 } else { step as f64 / (side - 1) as f64 };
                }
            }
            let (gaps, size) = (form.project(&nodes, values)?.minus(&nodes), nodes.max_abs());
            let inside: Vec<usize> = (0..nodes.rows()).filter(|&i| max_abs(&gaps.row(i)) <= 1e-9 * size).collect();
            if inside.len() >= pool.m {
                return Ok((nodes.select_rows(&inside).select_rows(&spread(inside.len(), pool.m)), Vec::new()));
            }
            if side > 8 * fewest {
                break;
            }
        }
        bail!("no grid has {} nodes on the fundamental region; use pivoted or kmeans_pp", pool.m)
    }

    fn needs_parameters(&self) -> bool {
        false
    }

    fn makes_points(&self) -> bool {
        true
    }
}
