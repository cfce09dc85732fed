//! Preconditioned conjugate gradients for many right-hand sides, and the Lanczos quadrature that its
//! coefficients give.
//!
//! The columns share each product with A but are otherwise independent: each stops on its own
//! criterion, so its solution does not depend on the others.

use crate::error::{Error, Result};
use crate::linalg::eigen;
use crate::linalg::matrix::Matrix;
use crate::linalg::{add_scaled, dot};
use crate::runtime::Progress;

/// A positive definite A, a preconditioner P, and the place where blocks of vectors are kept.
pub trait System {
    type Block;

    fn upload(&self, matrix: &Matrix) -> Result<Self::Block>;
    fn download(&self, block: &Self::Block) -> Result<Matrix>;
    /// A copy of some columns.
    fn select(&self, block: &Self::Block, columns: &[usize]) -> Result<Self::Block>;
    /// A v
    fn apply(&self, v: &Self::Block) -> Result<Self::Block>;
    /// P⁻¹ v
    fn precondition(&self, v: &Self::Block) -> Result<Self::Block>;
    /// The inner products of matching columns.
    fn dots(&self, a: &Self::Block, b: &Self::Block) -> Result<Vec<f64>>;
    /// y[.., j] += factors[j] x[.., j]
    fn add_scaled(&self, y: &mut Self::Block, factors: &[f64], x: &Self::Block) -> Result<()>;
}

/// The A and P of a system whose blocks of vectors are plain matrices.
pub trait Operators {
    /// A v
    fn apply(&self, v: &Matrix) -> Result<Matrix>;
    /// P⁻¹ v
    fn precondition(&self, v: &Matrix) -> Result<Matrix>;
}

impl<O: Operators> System for O {
    type Block = Matrix;

    fn upload(&self, matrix: &Matrix) -> Result<Matrix> {
        Ok(matrix.clone())
    }

    fn download(&self, block: &Matrix) -> Result<Matrix> {
        Ok(block.clone())
    }

    fn select(&self, block: &Matrix, columns: &[usize]) -> Result<Matrix> {
        Ok(block.select_cols(columns))
    }

    fn apply(&self, v: &Matrix) -> Result<Matrix> {
        Operators::apply(self, v)
    }

    fn precondition(&self, v: &Matrix) -> Result<Matrix> {
        Operators::precondition(self, v)
    }

    fn dots(&self, a: &Matrix, b: &Matrix) -> Result<Vec<f64>> {
        Ok((0..a.cols()).map(|j| dot(a.col(j), b.col(j))).collect())
    }

    fn add_scaled(&self, y: &mut Matrix, factors: &[f64], x: &Matrix) -> Result<()> {
        for (j, &factor) in factors.iter().enumerate() {
            add_scaled(y.col_mut(j), factor, x.col(j));
        }
        Ok(())
    }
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
pub fn solve<S: System>(
    system: &S,
    b: &Matrix,
    max_iterations: usize,
    done: &dyn Fn(&Iterate) -> bool,
) -> Result<Solution> {
    let norms: Vec<f64> = (0..b.cols()).map(|j| dot(b.col(j), b.col(j))).collect();
    let mut x = system.upload(&Matrix::zeros(b.rows(), b.cols()))?;
    let mut r = system.upload(b)?;
    let mut direction = system.precondition(&r)?;
    let mut bounds = system.dots(&r, &direction)?;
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
        let squares = system.dots(&r, &r)?;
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
            let solved = system.download(&system.select(&x, &finished)?)?;
            for (j, &k) in finished.iter().enumerate() {
                solution.x.col_mut(active[k]).copy_from_slice(solved.col(j));
            }
            if open.is_empty() {
                return Ok(solution);
            }
            for block in [&mut x, &mut r, &mut direction] {
                *block = system.select(block, &open)?;
            }
            (active, bounds) = open.iter().map(|&k| (active[k], bounds[k])).unzip();
        }
        if solution.iterations == max_iterations {
            return Err(not_converged(solution.iterations, worst));
        }
        progress.step(|| format!("residual {worst:.1e}"))?;
        solution.iterations += 1;

        let product = system.apply(&direction)?;
        let curvatures = system.dots(&direction, &product)?;
        if curvatures.iter().any(|&curvature| curvature < 0.0) {
            return Err(indefinite(solution.iterations));
        }
        let lengths = ratios(&bounds, &curvatures);
        if !lengths.iter().all(|&length| length > 0.0 && length.is_finite()) {
            return Err(not_converged(solution.iterations, worst));
        }
        system.add_scaled(&mut x, &lengths, &direction)?;
        system.add_scaled(&mut r, &lengths.iter().map(|length| -length).collect::<Vec<_>>(), &product)?;
        let mut next = system.precondition(&r)?;
        let next_bounds = system.dots(&r, &next)?;
        let turns = ratios(&next_bounds, &bounds);
        system.add_scaled(&mut next, &turns, &direction)?;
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
