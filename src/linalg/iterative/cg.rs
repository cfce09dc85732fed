//! Preconditioned conjugate gradients for many right-hand sides, and the Lanczos quadrature that its
//! coefficients give.
//!
//! The columns share each product with A but are otherwise independent: each stops on its own
//! criterion, so its solution does not depend on the others.

use crate::error::{Error, Result};
use crate::linalg::matrix::Matrix;
use crate::linalg::storage::{Buffer, Place, column_dots};
use crate::linalg::{dot, eigen};
use crate::runtime::Progress;

/// A positive definite A and a preconditioner P. Each result is at the place of v.
pub trait Operators {
    /// Where blocks of vectors are best kept.
    fn place(&self) -> Place;
    /// A v
    fn apply(&self, v: &Buffer) -> Result<Buffer>;
    /// P⁻¹ v
    fn precondition(&self, v: &Buffer) -> Result<Buffer>;

    fn apply_on_host(&self, v: &Matrix) -> Result<Matrix> {
        self.apply(&v.clone().into())?.into_matrix()
    }

    fn precondition_on_host(&self, v: &Matrix) -> Result<Matrix> {
        self.precondition(&v.clone().into())?.into_matrix()
    }
}

/// The inner products of matching columns.
pub(super) fn dots(a: &Buffer, b: &Buffer) -> Result<Vec<f64>> {
    column_dots(a.view(), b.view(), None)
}

/// The state of one column, with solution x and residual r = b − A x.
pub struct Iterate {
    pub column: usize,
    /// ‖r‖ / ‖b‖
    pub residual: f64,
    /// rᵀ P⁻¹ r, which bounds the squared A-norm of the error when P ≤ A.
    pub error_bound: f64,
    /// bᵀ x, which rises to bᵀ A⁻¹ b.
    pub energy: f64,
}

pub struct Solution {
    pub x: Matrix,
    pub iterations: usize,
    /// For each column, the step lengths and the ratios of successive rᵀ P⁻¹ r.
    steps: Vec<Vec<(f64, f64)>>,
    /// For each column, bᵀ P⁻¹ b.
    starts: Vec<f64>,
}

/// Solves A x = b. A column that is not `done` after `max_iterations` is an error.
pub fn solve(
    system: &dyn Operators,
    b: &Matrix,
    max_iterations: usize,
    done: &dyn Fn(&Iterate) -> bool,
) -> Result<Solution> {
    let norms: Vec<f64> = (0..b.cols()).map(|j| dot(b.col(j), b.col(j))).collect();
    let mut x = Buffer::zeros(&system.place(), b.rows(), b.cols())?;
    let mut r = Buffer::at(&system.place(), b.clone())?;
    let mut direction = system.precondition(&r)?;
    let mut bounds = dots(&r, &direction)?;
    let mut solution = Solution {
        x: Matrix::zeros(b.rows(), b.cols()),
        iterations: 0,
        steps: vec![Vec::new(); b.cols()],
        starts: bounds.clone(),
    };
    let mut energies = vec![0.0; b.cols()];
    let mut active: Vec<usize> = (0..b.cols()).collect();
    let mut progress = Progress::new("conjugate gradients", None);
    loop {
        let squares = dots(&r, &r)?;
        let state = |k: usize| Iterate {
            column: active[k],
            residual: (squares[k] / norms[active[k]]).sqrt(),
            error_bound: bounds[k],
            energy: energies[active[k]],
        };
        let (finished, open): (Vec<usize>, Vec<usize>) =
            (0..active.len()).partition(|&k| squares[k] == 0.0 || done(&state(k)));
        let worst = open.iter().map(|&k| state(k).residual).fold(0.0, f64::max);
        if !finished.is_empty() {
            let solved = x.select_cols(&finished)?.into_matrix()?;
            for (j, &k) in finished.iter().enumerate() {
                solution.x.col_mut(active[k]).copy_from_slice(solved.col(j));
            }
            if open.is_empty() {
                return Ok(solution);
            }
            for block in [&mut x, &mut r, &mut direction] {
                block.keep_cols(&open)?;
            }
            (active, bounds) = open.iter().map(|&k| (active[k], bounds[k])).unzip();
        }
        if solution.iterations == max_iterations {
            return Err(not_converged(solution.iterations, worst));
        }
        progress.step(|| format!("residual {worst:.1e}"))?;
        solution.iterations += 1;

        let product = system.apply(&direction)?;
        let curvatures = dots(&direction, &product)?;
        if curvatures.iter().any(|&curvature| curvature < 0.0) {
            return Err(indefinite(solution.iterations));
        }
        let lengths = ratios(&bounds, &curvatures);
        if !lengths.iter().all(|&length| length > 0.0 && length.is_finite()) {
            return Err(not_converged(solution.iterations, worst));
        }
        x.add_scaled_cols(&lengths, &direction)?;
        r.add_scaled_cols(&lengths.iter().map(|length| -length).collect::<Vec<_>>(), &product)?;
        let mut next = system.precondition(&r)?;
        let next_bounds = dots(&r, &next)?;
        let turns = ratios(&next_bounds, &bounds);
        next.add_scaled_cols(&turns, &direction)?;
        for (k, &column) in active.iter().enumerate() {
            energies[column] += lengths[k] * bounds[k];
            solution.steps[column].push((lengths[k], turns[k]));
        }
        (direction, bounds) = (next, next_bounds);
    }
}

fn ratios(a: &[f64], b: &[f64]) -> Vec<f64> {
    a.iter().zip(b).map(|(a, b)| a / b).collect()
}

fn indefinite(iteration: usize) -> Error {
    Error::numerical(format!(
        "the covariance matrix is not positive definite: conjugate gradients found a direction of negative variance \
         in iteration {iteration}, so more iterations cannot help; check_kernel(k, x) tells whether the kernel is \
         valid, and if it is, the noise is too small for double precision"
    ))
}

pub fn not_converged(iterations: usize, residual: f64) -> Error {
    Error::numerical(format!(
        "conjugate gradients did not converge: the relative residual is {residual:.2e} after {iterations} \
         iterations; raise `rank`, `max_iterations` or the noise, or use exact()"
    ))
}

impl Solution {
    /// uᵀ log(P^-½ A P^-½) u with u = P^-½ b, for one column b. For b drawn from N(0, P) its mean is
    /// log det A − log det P.
    pub fn log_quadrature(&self, column: usize) -> Result<f64> {
        // Gauss quadrature converges twice as fast as the solve, so later steps add nothing.
        const NODES: usize = 400;
        let steps = &self.steps[column][..self.steps[column].len().min(NODES)];
        let mut lanczos = Matrix::zeros(steps.len(), steps.len());
        for (k, &(length, turn)) in steps.iter().enumerate() {
            lanczos[(k, k)] += 1.0 / length;
            if k + 1 < steps.len() {
                lanczos[(k + 1, k + 1)] = turn / length;
                lanczos[(k + 1, k)] = turn.sqrt() / length;
            }
        }
        let (values, vectors) = eigen(lanczos.view())?;
        let weighted = values.iter().enumerate().map(|(k, value)| vectors[(0, k)].powi(2) * value.ln());
        Ok(self.starts[column] * weighted.sum::<f64>())
    }
}
