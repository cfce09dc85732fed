//! Structured kernel interpolation: K ≈ W K(U, U) Wᵀ for a grid U of g nodes and cubic weights W (Wilson and
//! Nickisch, Kernel Interpolation for Scalable Structured Gaussian Processes, 2015). A product with it takes
//! O(n + g log g).
//!
//! The grid lies where the base kernel sees the points, such as on the fundamental region. Only the
//! training points are interpolated. A test point meets the nodes through the kernel itself, in O(g),
//! so it may lie outside the grid.

use std::sync::Arc;

use rayon::prelude::*;

use super::grid_space::{GridSpace, TOO_COARSE};
use super::options::CgOptions;
use super::products::Products;
use super::solver::Iterative;
use crate::backend::{Evaluator, Weights};
use crate::error::{Result, ensure};
use crate::inference::format::records;
use crate::inference::methods::method::{Algebra, Method, Solution, Solver};
use crate::inference::problem::{Need, Problem, Query};
use crate::kernel::{Form, Kernel};
use crate::linalg::iterative::{Affordable, Grid, Preconditioner, RankRule, Toeplitz};
use crate::linalg::pivoted::Entries;
use crate::linalg::{Buffer, Matrix, Place};
use crate::observation::Functionals;
use crate::runtime::{check_interrupt, memory, warn};
use crate::structure::Inputs;

/// The highest rank that the preconditioner takes by itself.
const AFFORDABLE_RANK: Affordable = Affordable { usual: 1000, highest: 1000 };

pub struct Ski {
    /// The nodes on each axis. Without a number, the kernel's lengthscale decides.
    pub grid: Option<usize>,
    pub options: CgOptions,
}

impl Method for Ski {
    fn name(&self, _: Algebra) -> &'static str {
        "ski"
    }

    fn algebra(&self, _: &Functionals) -> Algebra {
        Algebra::ConjugateGradients
    }

    fn is_exact(&self) -> bool {
        false
    }

    fn prepare(&self, _: &Kernel, form: &Form, _: &Inputs, _: Vec<usize>) -> Result<Option<Arc<dyn Method>>> {
        ensure!(!form.is_local(), "ski needs points with a few coordinates, so it takes no atomwise kernel; dtc does");
        Ok(None)
    }

    fn solve(&self, problem: &Problem, need: Need) -> Result<Solution> {
        let space = GridSpace::new(problem)?;
        let sides = if self.grid.is_some() { space.equal_sides(self.grid) } else { space.fine_enough_sides()? };
        let products = Interpolated::new(space, &sides)?;
        // The steps of a fit pass through lengthscales that it does not keep, so only its result warns.
        if need == Need::Nothing {
            self.warn_if_too_coarse(&products.space, &sides)?;
        }
        Iterative::solve(problem, self.options, Box::new(products), need)
    }

    fn record(&self) -> records::Method {
        records::Method::Ski(self.grid.unwrap_or(0), self.options.into())
    }
}

impl Ski {
    fn warn_if_too_coarse(&self, space: &GridSpace, sides: &[usize]) -> Result<()> {
        for (axis, &side) in sides.iter().enumerate() {
            let error = space.interpolation_error(axis, side)?;
            if error > TOO_COARSE {
                let remedy = if self.grid.is_some() { "raise `grid` or leave it out" } else { "use pcg or vfe" };
                warn(format!(
                    "a grid with {side} nodes on an axis is too coarse for this kernel's lengthscale: interpolation \
                     is off by {error:.2} of the variance; {remedy}"
                ));
                break;
            }
        }
        Ok(())
    }
}

/// Format 1 has no `sides`. Its `grid` is the nodes on every axis, and 0 stands for the coarsest default.
pub fn restore(
    problem: &Problem,
    options: records::Pcg,
    (grid, sides): (usize, Vec<usize>),
    alpha: records::Matrix,
) -> Result<Box<dyn Solver>> {
    let space = GridSpace::new(problem)?;
    let sides = if sides.is_empty() { space.equal_sides(Some(grid).filter(|&grid| grid > 0)) } else { sides };
    Iterative::restore(problem, options, Box::new(Interpolated::new(space, &sides)?), alpha)
}

struct Interpolated {
    space: GridSpace,
    grid: Grid,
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

/// The points at every lag from the first node, and that node.
fn lags(grid: &Grid) -> (Matrix, Matrix) {
    (grid.points(2, Toeplitz::lag), grid.first_node())
}

impl Interpolated {
    fn new(space: GridSpace, sides: &[usize]) -> Result<Self> {
        let grid = Grid::new(&space.x, sides)?;
        let long = (grid.count() << grid.axes.len()) as f64;
        let reals = long * (8 * space.k.block().pow(2) + space.x.cols()) as f64;
        memory::require(reals, "the grid of ski", "lower `grid`")?;
        ensure!(
            space.is_stationary(&grid)?,
            "ski needs a kernel that is stationary, by itself or on its fundamental region; vfe and pcg serve any kernel"
        );
        let (lags, origin) = lags(&grid);
        let toeplitz = Toeplitz::new(grid.sides(), space.k.gram(&lags, &origin)?);
        Ok(Self { space, grid, toeplitz })
    }

    fn block(&self) -> usize {
        self.space.k.block()
    }

    fn rows(&self) -> usize {
        self.grid.point_count() * self.block()
    }

    fn times(&self, v: &[f64]) -> Vec<f64> {
        self.grid.interpolate(&self.toeplitz.multiply(&self.grid.deposit(v, self.block())), self.block())
    }

    fn nodes(&self) -> Functionals {
        Functionals::values(Arc::new(self.grid.nodes()), self.block())
    }

    fn entry(&self, row: usize, col: usize) -> f64 {
        let b = self.block();
        let against = |to: usize| {
            self.grid
                .stencil(col / b)
                .map(|(from, w)| w * self.toeplitz.entry((to, row % b), (from, col % b)))
                .sum::<f64>()
        };
        self.grid.stencil(row / b).map(|(to, weight)| weight * against(to)).sum()
    }
}

impl Products for Interpolated {
    fn multiply(&self, _: &Problem, v: &Matrix) -> Result<Matrix> {
        by_columns(v.rows(), v.cols(), |j| Ok(self.times(v.col(j))))
    }

    fn as_kernel(&self, _: &Problem) -> Result<Option<Evaluator>> {
        Ok(None)
    }

    fn preconditioner(&self, _: &Problem, noise: &[f64], rank: RankRule) -> Result<Preconditioner> {
        Preconditioner::new(self, noise, rank, AFFORDABLE_RANK)
    }

    fn contract(&self, _: &Problem, u: &Matrix, v: &Matrix) -> Result<Vec<f64>> {
        let (b, (lags, origin)) = (self.block(), lags(&self.grid));
        let mut weights = Matrix::zeros(lags.rows() * b, b);
        for j in 0..u.cols() {
            check_interrupt()?;
            let (u, v) = (self.grid.deposit(u.col(j), b), self.grid.deposit(v.col(j), b));
            weights.add_scaled(1.0, &self.toeplitz.correlation(&u, &v));
        }
        self.space.k.contract(&lags, &origin, Weights::Dense(weights.view()))
    }

    /// W K(U, x)
    fn cross(&self, place: &Place, _: &Problem, query: &Query) -> Result<Buffer> {
        let on_grid = self.space.against_grid(query)?.gram(&query.at, &self.nodes())?.transpose();
        Buffer::at(
            place,
            by_columns(self.rows(), on_grid.cols(), |j| Ok(self.grid.interpolate(on_grid.col(j), self.block())))?,
        )
    }

    /// K(x, U) Wᵀ v
    fn cross_times(&self, _: &Problem, query: &Query, v: &Matrix) -> Result<Matrix> {
        let b = self.block();
        let on_grid = by_columns(self.grid.count() * b, v.cols(), |j| Ok(self.grid.deposit(v.col(j), b)))?;
        self.space.against_grid(query)?.multiply(&query.at, &self.nodes(), on_grid.view())
    }

    fn grid(&self) -> Option<Vec<usize>> {
        Some(self.grid.sides())
    }
}

impl Entries for Interpolated {
    fn diagonal(&self) -> Result<Vec<f64>> {
        (0..self.rows()).into_par_iter().map(|row| check_interrupt().map(|()| self.entry(row, row))).collect()
    }

    fn columns(&self, place: &Place, indices: &[usize]) -> Result<Buffer> {
        let unit = |index: usize| (0..self.rows()).map(|row| f64::from(row == index)).collect::<Vec<_>>();
        Buffer::at(place, by_columns(self.rows(), indices.len(), |j| Ok(self.times(&unit(indices[j]))))?)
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
