//! Every operation on a GPU beside the same one on the CPU.

use std::sync::Arc;
use std::time::Instant;

use super::cuda::{self, Gpu};
use super::evaluator::column_sums;
use super::function::Output;
use super::operation::Fill;
use super::{Evaluator, Weights};
use crate::error::Result;
use crate::linalg::iterative::cg;
use crate::linalg::{Cholesky, LeastSquares, Matrix, mul, outer, pivoted, solve_lower, solve_transposed};
use crate::runtime::random::Random;

pub struct Comparison {
    pub operation: &'static str,
    /// The largest difference over the largest magnitude.
    pub error: f64,
    /// The times on the CPU and on the GPU. The GPU's first operation includes compiling.
    pub seconds: [f64; 2],
}

fn timed(work: impl FnOnce() -> Result<Matrix>) -> Result<(Matrix, f64)> {
    let started = Instant::now();
    Ok((work()?, started.elapsed().as_secs_f64()))
}

pub fn compare(
    operation: &'static str,
    cpu: impl FnOnce() -> Result<Matrix>,
    gpu: impl FnOnce() -> Result<Matrix>,
) -> Result<Comparison> {
    let (expected, cpu_seconds) = timed(cpu)?;
    let (found, gpu_seconds) = timed(gpu)?;
    let error = found.minus(&expected).max_abs() / expected.max_abs().max(f64::MIN_POSITIVE);
    Ok(Comparison { operation, error, seconds: [cpu_seconds, gpu_seconds] })
}

/// The lower triangle, with zeros above it.
fn lower(a: Matrix) -> Matrix {
    Matrix::from_fn(a.rows(), a.cols(), |i, j| if i >= j { a[(i, j)] } else { 0.0 })
}

/// Something that gives a matrix, on whichever device the session has.
pub type Operation = Box<dyn Fn() -> Result<Matrix> + Send + Sync>;

/// Every dense operation that may go to a GPU, on well-conditioned matrices of about `n` rows.
pub fn dense_operations(n: usize) -> Result<Vec<(&'static str, Operation)>> {
    let mut random = Random::new(0);
    let a = Matrix::from_fn(n, n / 2 + 3, |_, _| random.normal() / (n as f64).sqrt());
    let mut square = outer(a.view())?;
    square.add_diagonal(|row| 1.0 + row as f64 / n as f64);
    let factor = Cholesky::with_jitter(1.0, || Ok(square.clone()))?;
    let shared = Arc::new((a, square, factor));
    let with = |work: fn(&Matrix, &Matrix, &Cholesky) -> Result<Matrix>| -> Operation {
        let shared = shared.clone();
        Box::new(move || work(&shared.0, &shared.1, &shared.2))
    };
    Ok(vec![
        ("product", with(|a, square, _| mul(square.view().get(1.., ..), a.view()))),
        ("product, transposed", with(|a, square, _| mul(a.t(), square.t().get(.., 1..)))),
        ("square", with(|a, _, _| outer(a.view()))),
        ("Cholesky", with(|_, square, _| Ok(Cholesky::with_jitter(1.0, || Ok(square.clone()))?.triangle()))),
        ("solve", with(|a, _, factor| factor.solve(a.clone()))),
        (
            "solve, by rows",
            with(|a, _, factor| {
                let mut b = a.transpose();
                solve_lower(factor.l(), b.view_mut().transpose_mut())?;
                solve_transposed(factor.l(), b.view_mut().transpose_mut()).map(|()| b)
            }),
        ),
        ("inverse", with(|_, _, factor| factor.inverse())),
        // Features of this size are too large for the normal equations.
        ("QR", with(|a, square, _| Ok(LeastSquares::new(a.map(|v| 1e6 * v).t(), square.view().get(.., ..2))?.weights))),
        ("pivoted Cholesky", with(|a, square, _| Ok(pivoted::factorise(square, pivoted::Limits::rank(a.cols()))?.l))),
    ])
}

impl Evaluator {
    /// Runs each operation on the CPU, which must be the session's device, and on `gpu`.
    /// The solve is left out if it does not fit on the GPU.
    pub fn compare(&self, gpu: &Gpu, x: &Matrix, z: &Matrix) -> Result<Vec<Comparison>> {
        let (rows, cols, mut random) = (x.rows() * self.block(), z.rows() * self.block(), Random::new(0));
        let mut draw = |rows, cols| Matrix::from_fn(rows, cols, |_, _| random.normal());
        let (one, many, u, dense, square) =
            (draw(cols, 1), draw(cols, 29), draw(rows, 29), draw(rows, cols), draw(cols, cols));
        let on = |output| cuda::Bound::new(gpu, self.function(), output, self.params());
        // The CPU shares a symmetric pair's weight differently between its two rows, so only the totals agree.
        let total = |sums: Matrix| Matrix::from_columns(sums.cols(), 1, column_sums(&sums));
        let contraction = |name, x, weights| {
            compare(
                name,
                || self.row_sums(Output::ByParams, x, z, weights).map(total),
                || on(Output::ByParams)?.contract(x, z, weights).map(total),
            )
        };
        let mut found = vec![
            compare("gram", || self.gram(x, z), || on(Output::Value)?.gram(x, z, Fill::Whole))?,
            compare(
                "gram, lower",
                || self.gram_lower(z).map(lower),
                || on(Output::Value)?.gram(z, z, Fill::Lower).map(lower),
            )?,
            compare("diagonal", || self.diagonal_blocks(x), || on(Output::Value)?.diagonal(x))?,
            compare(
                "product, 1 column",
                || self.multiply(x, z, one.view()),
                || on(Output::Value)?.multiply(x, z, one.view()),
            )?,
            compare(
                "product, 7 columns",
                || self.multiply(x, z, many.view().get(.., ..7)),
                || on(Output::Value)?.multiply(x, z, many.view().get(.., ..7)),
            )?,
            compare(
                "product, 29 columns",
                || self.multiply(x, z, many.view()),
                || on(Output::Value)?.multiply(x, z, many.view()),
            )?,
            contraction("gradient, dense", x, Weights::Dense(dense.view()))?,
            contraction("gradient, symmetric", z, Weights::Symmetric(square.view()))?,
            contraction("gradient, low rank", x, Weights::LowRank(u.view(), many.view()))?,
            compare(
                "gradient by points",
                || self.contract_points(x, z, dense.view()),
                || on(Output::ByLeftPoint)?.contract(x, z, Weights::Dense(dense.view())),
            )?,
        ];
        // Any Q with a norm below 1 gives a preconditioner, and so much noise makes the solve short.
        let (b, q) = (many.select_cols(&[0, 1]), many.select_cols(&[2, 3, 4]).map(|v| 0.1 * v / (cols as f64).sqrt()));
        let noise = vec![self.variances(z)?.iter().sum(); cols];
        if let Some(system) = cuda::Resident::new(on(Output::Value)?, z, &noise, (&q, &vec![1.0; cols]), b.cols())? {
            let mut sigma = self.gram(z, z)?;
            sigma.add_diagonal(|row| noise[row]);
            let solve = || {
                cg::solve(&system, &mul(sigma.view(), b.view())?, 100, &|state| state.residual < 1e-14)
                    .map(|solution| solution.x)
            };
            found.push(compare("solve", || Ok(b.clone()), solve)?);
        }
        Ok(found)
    }

    /// The CUDA C of all its programs.
    #[cfg(test)]
    pub fn cuda_sources(&self) -> Result<Vec<String>> {
        let of = |output| {
            self.function().programs(output).iter().map(move |program| {
                Ok(cuda::Source::new(program, self.function().shape, matches!(output, Output::Value))?.text)
            })
        };
        [Output::Value, Output::ByParams, Output::ByLeftPoint].into_iter().flat_map(of).collect()
    }
}
