//! Values at points, as cells.

use super::axis::Axis;
use super::{Mark, Point};
use crate::linalg::Matrix;

/// The cells along each axis for scattered points.
const CELLS: usize = 120;

impl Mark {
    /// Entry (i, j) at x = j and y = i.
    pub fn matrix(values: Matrix) -> Self {
        Self::Cells { edges: [values.cols(), values.rows()].map(|n| (0..=n).map(|k| k as f64 - 0.5).collect()), values }
    }

    /// Points on a grid become its cells. Among scattered points a cell takes the value of the nearest,
    /// and stays blank if that is far away.
    pub fn field(at: &[Point], values: &[f64]) -> Self {
        let Some((nodes, cells)) = grid(at, values) else { return scattered(at, values) };
        let edges = nodes.map(|x| {
            let (n, inner) = (x.len(), x.windows(2).map(|pair| (pair[0] + pair[1]) / 2.0));
            [1.5 * x[0] - 0.5 * x[1]].into_iter().chain(inner).chain([1.5 * x[n - 1] - 0.5 * x[n - 2]]).collect()
        });
        Self::Cells { edges, values: cells }
    }
}

/// If the points fill at least half of a grid, its nodes along x and y, and the values in a row for each y.
pub(super) fn grid(at: &[Point], values: &[f64]) -> Option<([Vec<f64>; 2], Matrix)> {
    let nodes = [0, 1].map(|k| {
        let mut nodes: Vec<f64> = at.iter().map(|point| point[k]).collect();
        nodes.sort_by(f64::total_cmp);
        nodes.dedup();
        nodes
    });
    if nodes.iter().any(|nodes| nodes.len() < 2) || nodes[0].len() * nodes[1].len() > 2 * at.len() {
        return None;
    }
    let mut cells = Matrix::from_fn(nodes[1].len(), nodes[0].len(), |_, _| f64::NAN);
    for (point, &value) in at.iter().zip(values) {
        let [j, i] = [0, 1].map(|k| nodes[k].partition_point(|&node| node < point[k]));
        cells[(i, j)] = value;
    }
    Some((nodes, cells))
}

/// The ranges of x and y.
pub(super) fn bounds(at: &[Point]) -> [Axis; 2] {
    [0, 1].map(|k| Axis::covering(at.iter().map(|point| point[k]), None, false, 0.0))
}

fn scattered(at: &[Point], values: &[f64]) -> Mark {
    let axes = bounds(at);
    let reach = (2.0 * CELLS as f64 / (at.len() as f64).sqrt()).clamp(1.0, 12.0);
    let (mut cells, mut nearest) =
        (Matrix::from_fn(CELLS, CELLS, |_, _| f64::NAN), Matrix::from_fn(CELLS, CELLS, |_, _| reach));
    for (point, &value) in at.iter().zip(values) {
        let [x, y] = [0, 1].map(|k| axes[k].share(point[k]) * CELLS as f64 - 0.5);
        let around = |centre: f64| (centre - reach) as usize..CELLS.min((centre + reach + 1.0) as usize);
        for (i, j) in around(y).flat_map(|i| around(x).map(move |j| (i, j))) {
            let distance = (j as f64 - x).hypot(i as f64 - y);
            if distance < nearest[(i, j)] {
                (nearest[(i, j)], cells[(i, j)]) = (distance, value);
            }
        }
    }
    let edges = axes.map(|axis| (0..=CELLS).map(|k| axis.low + axis.span() * k as f64 / CELLS as f64).collect());
    Mark::Cells { edges, values: cells }
}
