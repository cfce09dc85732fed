//! Structured kernel interpolation: K ≈ W K(U, U) Wᵀ for a grid U of g nodes and cubic weights W.
//!
//! The grid lies where the base kernel sees the points, such as on the fundamental region. Only the
//! training points are interpolated. A test point meets the nodes through the kernel itself, in O(g),
//! so it may lie outside the grid.

use std::sync::Arc;

use rayon::prelude::*;

use super::lattice::Lattice;
use super::toeplitz::Toeplitz;
use crate::backend::{Evaluator, Weights, map_points};
use crate::error::{Result, ensure};
use crate::expr::Function;
use crate::inference::problem::Problem;
use crate::linalg::pivoted::Entries;
use crate::linalg::{Matrix, spread};
use crate::runtime::{check_interrupt, memory};

pub struct Interpolated {
    /// From a point to the space of the grid, and the kernel there.
    map: Function,
    k: Evaluator,
    lattice: Lattice,
    toeplitz: Toeplitz,
}

/// A matrix of `rows` rows whose columns are computed in parallel.
fn by_columns(rows: usize, cols: usize, column: impl Fn(usize) -> Result<Vec<f64>> + Sync) -> Result<Matrix> {
    let mut matrix = Matrix::zeros(rows, cols);
    matrix.data_mut().par_chunks_mut(rows).enumerate().try_for_each(|(j, values)| {
        values.copy_from_slice(&column(j)?);
        check_interrupt()
    })?;
    Ok(matrix)
}

impl Lattice {
    fn lags(&self) -> (Matrix, Matrix) {
        (self.points(2 * self.side, |position| Toeplitz::lag(self.side, position)), self.points(1, |_| 0.0))
    }

    fn nodes(&self) -> Matrix {
        self.points(self.side, |position| position as f64)
    }
}

impl Interpolated {
    pub fn new(problem: &Problem, side: usize) -> Result<Self> {
        let (map, function) = problem.form.factorised(problem.k.function());
        let (k, mapped) = (Evaluator::new(Arc::new(function), problem.k.params()), map_points(&map, &problem.x)?);
        let lattice = Lattice::new(&mapped, side)?;
        let long = (lattice.count() << lattice.axes.len()) as f64;
        memory::require(long * (8 * k.block().pow(2) + mapped.cols()) as f64, "the grid of ski", "lower `grid`")?;

        let few = mapped.select_rows(&spread(mapped.rows(), 8));
        let shifted = Matrix::from_fn(few.rows(), few.cols(), |i, j| few[(i, j)] + lattice.origin[j] - few[(0, j)]);
        let gram = k.gram(&few, &few)?;
        ensure!(
            k.gram(&shifted, &shifted)?.minus(&gram).max_abs() <= 1e-7 * gram.max_abs(),
            "ski needs a kernel that is stationary, by itself or on its fundamental region; vfe and pcg serve any kernel"
        );
        let (lags, origin) = lattice.lags();
        let toeplitz = Toeplitz::new(lattice.side, lattice.axes.len(), k.gram(&lags, &origin)?);
        Ok(Self { map, k, lattice, toeplitz })
    }

    fn rows(&self) -> usize {
        self.lattice.point_count() * self.k.block()
    }

    fn times(&self, v: &[f64]) -> Vec<f64> {
        self.lattice.interpolate(&self.toeplitz.multiply(&self.lattice.deposit(v, self.k.block())), self.k.block())
    }

    pub fn multiply(&self, v: &Matrix) -> Result<Matrix> {
        by_columns(v.rows(), v.cols(), |j| Ok(self.times(v.col(j))))
    }

    /// Σ u vᵀ ∘ ∂K for each parameter.
    pub fn contract(&self, u: &Matrix, v: &Matrix) -> Result<Vec<f64>> {
        let (b, (lags, origin)) = (self.k.block(), self.lattice.lags());
        let mut weights = Matrix::zeros(lags.rows() * b, b);
        for j in 0..u.cols() {
            check_interrupt()?;
            weights.add_scaled(
                1.0,
                &self.toeplitz.correlation(&self.lattice.deposit(u.col(j), b), &self.lattice.deposit(v.col(j), b)),
            );
        }
        self.k.contract(&lags, &origin, Weights::Dense(weights.view()))
    }

    /// W K(U, x)
    pub fn cross(&self, x: &Matrix) -> Result<Matrix> {
        let on_grid = self.k.gram(&self.lattice.nodes(), &map_points(&self.map, x)?)?;
        by_columns(self.rows(), on_grid.cols(), |j| Ok(self.lattice.interpolate(on_grid.col(j), self.k.block())))
    }

    /// K(x, U) Wᵀ v
    pub fn cross_times(&self, x: &Matrix, v: &Matrix) -> Result<Matrix> {
        let b = self.k.block();
        let on_grid = by_columns(self.lattice.count() * b, v.cols(), |j| Ok(self.lattice.deposit(v.col(j), b)))?;
        self.k.multiply(&map_points(&self.map, x)?, &self.lattice.nodes(), on_grid.view())
    }

    fn entry(&self, row: usize, col: usize) -> f64 {
        let b = self.k.block();
        let against = |to: usize| {
            self.lattice
                .stencil(col / b)
                .map(|(from, w)| w * self.toeplitz.entry((to, row % b), (from, col % b)))
                .sum::<f64>()
        };
        self.lattice.stencil(row / b).map(|(to, weight)| weight * against(to)).sum()
    }
}

impl Entries for Interpolated {
    fn diagonal(&self) -> Result<Vec<f64>> {
        (0..self.rows()).into_par_iter().map(|row| check_interrupt().map(|()| self.entry(row, row))).collect()
    }

    fn columns(&self, indices: &[usize]) -> Result<Matrix> {
        let unit = |index: usize| (0..self.rows()).map(|row| f64::from(row == index)).collect::<Vec<_>>();
        by_columns(self.rows(), indices.len(), |j| Ok(self.times(&unit(indices[j]))))
    }

    fn principal(&self, indices: &[usize]) -> Result<Matrix> {
        let lower = |j: usize| {
            Ok((0..indices.len()).map(|i| if i < j { 0.0 } else { self.entry(indices[i], indices[j]) }).collect())
        };
        let mut matrix = by_columns(indices.len(), indices.len(), lower)?;
        matrix.mirror_lower();
        Ok(matrix)
    }
}
