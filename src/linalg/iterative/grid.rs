//! A regular grid around some points, and cubic interpolation from its nodes to those points.

use crate::error::{Result, ensure};
use crate::linalg::Matrix;

const MOST_AXES: usize = 3;

/// One direction of a grid.
#[derive(Clone, Copy)]
pub struct Axis {
    pub coordinate: usize,
    pub nodes: usize,
    /// The distance between them.
    pub step: f64,
}

pub struct Grid {
    /// The first node.
    pub origin: Vec<f64>,
    pub axes: Vec<Axis>,
    /// For each point in turn, its 4, 16 or 64 nodes with their weights.
    stencils: Vec<(u32, f64)>,
}

impl Grid {
    /// The coordinates in which the points differ, each with its range.
    pub fn ranges(x: &Matrix) -> Result<Vec<(usize, (f64, f64))>> {
        let ranges = varying_axes(x);
        let dims = ranges.len();
        ensure!(
            dims <= MOST_AXES,
            "ski needs a grid, and the kernel sees these points in {dims} dimensions, more than {MOST_AXES}; use pcg or vfe"
        );
        Ok(ranges)
    }

    /// The distance between nodes. One node lies beyond each end of the range.
    pub fn spacing((low, high): (f64, f64), side: usize) -> f64 {
        (high - low) / (side - 3) as f64
    }

    /// `sides` are the nodes on each of the axes of [`Self::ranges`].
    pub fn new(x: &Matrix, sides: &[usize]) -> Result<Self> {
        let ranges = Self::ranges(x)?;
        ensure!(sides.len() == ranges.len(), "the grid has {} axes, and the points {}", sides.len(), ranges.len());
        ensure!(sides.iter().all(|&side| side >= 4), "`grid` must be at least 4, and is {}", sides[0]);
        ensure!(
            sides.iter().map(|&side| side as f64).product::<f64>() <= 2e7,
            "a grid of {} nodes on each of {} axes is too large; lower `grid`",
            sides[0],
            sides.len()
        );
        let (mut origin, mut axes) = (x.row(0), Vec::new());
        for ((coordinate, range), &nodes) in ranges.into_iter().zip(sides) {
            let step = Self::spacing(range, nodes);
            origin[coordinate] = range.0 - step;
            axes.push(Axis { coordinate, nodes, step });
        }
        let stencil = |point: usize| {
            axes.iter().rev().fold(vec![(0, 1.0)], |outer, &Axis { coordinate, nodes: side, step }| {
                let at = (x[(point, coordinate)] - origin[coordinate]) / step;
                let second = at.floor().clamp(1.0, (side - 3) as f64);
                let t = at - second;
                let lagrange = [
                    -t * (t - 1.0) * (t - 2.0) / 6.0,
                    (t * t - 1.0) * (t - 2.0) / 2.0,
                    -t * (t + 1.0) * (t - 2.0) / 2.0,
                    t * (t * t - 1.0) / 6.0,
                ];
                let inner = |(node, weight): (u32, f64)| {
                    (0..4).map(move |k| (node * side as u32 + second as u32 + k - 1, weight * lagrange[k as usize]))
                };
                outer.into_iter().flat_map(inner).collect()
            })
        };
        Ok(Self { stencils: (0..x.rows()).flat_map(stencil).collect(), origin, axes })
    }

    pub fn sides(&self) -> Vec<usize> {
        self.axes.iter().map(|axis| axis.nodes).collect()
    }

    pub fn count(&self) -> usize {
        self.sides().iter().product()
    }

    /// The points of a grid that is `stretch` times as long on each axis, the first axis varying fastest.
    /// `steps` is given the nodes of an axis and a position on it, and gives the offset from the origin.
    pub fn points(&self, stretch: usize, steps: impl Fn(usize, usize) -> f64) -> Matrix {
        let count = self.axes.iter().map(|axis| stretch * axis.nodes).product();
        let (mut points, mut stride) = (Matrix::from_fn(count, self.origin.len(), |_, j| self.origin[j]), 1);
        for &Axis { coordinate, nodes, step } in &self.axes {
            for (node, value) in points.col_mut(coordinate).iter_mut().enumerate() {
                *value += step * steps(nodes, node / stride % (stretch * nodes));
            }
            stride *= stretch * nodes;
        }
        points
    }

    pub fn nodes(&self) -> Matrix {
        self.points(1, |_, position| position as f64)
    }

    pub fn first_node(&self) -> Matrix {
        Matrix::from_rows(1, self.origin.len(), &self.origin)
    }

    pub fn stencil(&self, point: usize) -> impl Iterator<Item = (usize, f64)> {
        let size = 1 << (2 * self.axes.len());
        self.stencils[point * size..][..size].iter().map(|&(node, weight)| (node as usize, weight))
    }

    pub fn point_count(&self) -> usize {
        self.stencils.len() >> (2 * self.axes.len())
    }

    /// W u, for `b` values at each node.
    pub fn interpolate(&self, u: &[f64], b: usize) -> Vec<f64> {
        let value = |row: usize| self.stencil(row / b).map(|(node, weight)| weight * u[node * b + row % b]).sum();
        (0..self.point_count() * b).map(value).collect()
    }

    /// Wᵀ v
    pub fn deposit(&self, v: &[f64], b: usize) -> Vec<f64> {
        let mut u = vec![0.0; self.count() * b];
        for (row, value) in v.iter().enumerate().filter(|(_, value)| **value != 0.0) {
            for (node, weight) in self.stencil(row / b) {
                u[node * b + row % b] += weight * value;
            }
        }
        u
    }
}

/// The coordinates along which the points vary, each with its range. One whose range is below 1e-12
/// of the widest counts as constant.
pub fn varying_axes(x: &Matrix) -> Vec<(usize, (f64, f64))> {
    let ranges: Vec<(f64, f64)> = (0..x.cols()).map(|j| x.column_range(j)).collect();
    let widest = ranges.iter().map(|(low, high)| high - low).fold(0.0, f64::max);
    ranges.into_iter().enumerate().filter(|(_, (low, high))| high - low > 1e-12 * widest).collect()
}
