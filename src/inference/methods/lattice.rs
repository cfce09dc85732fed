//! A regular grid around some points, and cubic interpolation from its nodes to those points.

use crate::error::{Result, ensure};
use crate::linalg::Matrix;
use crate::select::varying_axes;

const MOST_AXES: usize = 3;
/// The nodes on each axis unless the user says, by the number of axes.
const DEFAULT_SIDES: [usize; MOST_AXES + 1] = [4, 1000, 100, 32];

pub struct Lattice {
    pub side: usize,
    /// The first node.
    pub origin: Vec<f64>,
    /// The coordinate and the spacing of each axis.
    pub axes: Vec<(usize, f64)>,
    /// For each point in turn, its 4, 16 or 64 nodes with their weights.
    stencils: Vec<(u32, f64)>,
}

impl Lattice {
    /// A `side` of 0 asks for the default.
    pub fn new(x: &Matrix, side: usize) -> Result<Self> {
        let ranges = varying_axes(x);
        let dims = ranges.len();
        ensure!(
            dims <= MOST_AXES,
            "ski needs a grid, and the kernel sees these points in {dims} dimensions, more than {MOST_AXES}; use pcg or vfe"
        );
        let side = if side == 0 { DEFAULT_SIDES[dims] } else { side };
        ensure!(side >= 4, "`grid` must be at least 4, and is {side}");
        ensure!(
            (side as f64).powi(dims as i32) <= 2e7,
            "a grid of {side} nodes on each of {dims} axes is too large; lower `grid`"
        );
        let (mut origin, mut axes) = (x.row(0), Vec::new());
        for (axis, (low, high)) in ranges {
            let step = (high - low) / (side - 3) as f64;
            origin[axis] = low - step;
            axes.push((axis, step));
        }
        let stencil = |point: usize| {
            axes.iter().rev().fold(vec![(0, 1.0)], |outer, &(axis, step)| {
                let at = (x[(point, axis)] - origin[axis]) / step;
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
        Ok(Self { stencils: (0..x.rows()).flat_map(stencil).collect(), side, origin, axes })
    }

    pub fn count(&self) -> usize {
        self.side.pow(self.axes.len() as u32)
    }

    /// The points of a grid with `side` nodes on each axis, the first axis varying fastest.
    /// `steps` gives the offset from the origin of each position on an axis.
    pub fn points(&self, side: usize, steps: impl Fn(usize) -> f64) -> Matrix {
        let mut points = Matrix::from_fn(side.pow(self.axes.len() as u32), self.origin.len(), |_, j| self.origin[j]);
        for (k, &(axis, step)) in self.axes.iter().enumerate() {
            let stride = side.pow(k as u32);
            points
                .col_mut(axis)
                .iter_mut()
                .enumerate()
                .for_each(|(node, value)| *value += step * steps(node / stride % side));
        }
        points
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
            self.stencil(row / b).for_each(|(node, weight)| u[node * b + row % b] += weight * value);
        }
        u
    }
}
