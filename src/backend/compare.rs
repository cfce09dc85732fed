//! Every operation on a GPU beside the same one on the CPU.

use std::sync::Arc;
use std::time::Instant;

use super::cuda::{self, Gpu};
use super::evaluator::column_sums;
use super::function::Output;
use super::{Distances, Evaluator, Weights};
use crate::error::Result;
use crate::linalg::{
    Buffer, Cholesky, LeastSquares, Mapping, Matrix, Part, Place, RowMap, Stored, gram_blocks, mul, mul_add_lower,
    outer, pivoted, principal_blocks, solve_lower, solve_transposed,
};
use crate::runtime::random::Random;

pub struct Comparison {
    pub operation: &'static str,
    /// The largest difference over the largest magnitude.
    pub error: f64,
    /// The times on the CPU and on the GPU.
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

/// A dense operation on a tall matrix and a positive definite one.
type OnTwo = fn(Buffer, Buffer) -> Result<Matrix>;

fn factor_of(square: &Buffer) -> Result<Cholesky> {
    Cholesky::with_jitter(1.0, || square.copy())
}

const DENSE: [(&str, OnTwo); 11] = [
    ("product", |a, square| mul(square.view().get(1.., ..), a.view())),
    ("product, transposed", |a, square| mul(a.t(), square.t().get(.., 1..))),
    ("lower products", |a, mut square| {
        mul_add_lower(square.view_mut(), 2.0, a.view(), a.t())?;
        mul_add_lower(square.view_mut(), -1.0, a.view().get(.., 1..), a.t().get(..a.cols() - 1, ..))?;
        square.into_matrix()
    }),
    ("Cholesky", |_, square| factor_of(&square)?.triangle()?.into_matrix()),
    ("solve", |a, square| factor_of(&square)?.solve(a)?.into_matrix()),
    ("solve, by rows", |a, square| {
        let (factor, mut b) = (factor_of(&square)?, a.transpose()?);
        solve_lower(factor.l(), b.view_mut().transpose_mut())?;
        solve_transposed(factor.l(), b.view_mut().transpose_mut())?;
        b.into_matrix()
    }),
    ("inverse", |_, square| factor_of(&square)?.inverse()),
    ("QR", |mut a, square| {
        // Features of this size are too large for the normal equations.
        a.scale(1e6)?;
        Ok(LeastSquares::new(&a.transpose()?, square.view().get(.., ..2).fetch()?.view())?.weights)
    }),
    ("pivoted Cholesky", |a, square| {
        pivoted::factorise(&square.into_matrix()?, pivoted::Limits::rank(a.cols()))?.l.into_matrix()
    }),
    ("sums of rows", |_, square| {
        let map = RowMap::new((0..square.rows()).map(|row| (row * 7 % 50, row, (row as f64).cos())));
        let lower = Mapping { is_symmetric: true, part: Part::Lower, ..Mapping::ADD };
        Buffer::mapped(square.view(), Mapping { rows: Some(&map), cols: Some(&map), ..lower }, (50, 50))?.into_matrix()
    }),
    ("blocks", |a, square| {
        let groups = [vec![0, 2, 3], vec![1, 2, a.cols() - 1]];
        let blocks = [gram_blocks(&a, &groups)?, principal_blocks(&square, &groups)?].concat();
        Ok(Matrix::stack(&Vec::from_iter(blocks.iter().map(Matrix::view))))
    }),
];

/// Every dense operation on well-conditioned matrices of about `n` rows. With `are_held`, a GPU holds them, and otherwise they
/// pass through it.
pub fn dense_operations(n: usize, are_held: bool) -> Result<Vec<(&'static str, Operation)>> {
    let mut random = Random::new(0);
    let a = Matrix::from_fn(n, n / 2 + 3, |_, _| random.normal() / (n as f64).sqrt());
    let mut square = outer(a.view())?;
    square.add_diagonal(|row| 1.0 + row as f64 / n as f64);
    let shared = Arc::new([a, square]);
    let with_operands = |(name, work): (&'static str, OnTwo)| {
        let shared = shared.clone();
        let operation = move || {
            let place = if are_held { Place::choose(f64::INFINITY, 0.0)? } else { Place::HOST };
            work(Buffer::at(&place, shared[0].clone())?, Buffer::at(&place, shared[1].clone())?)
        };
        (name, Box::new(operation) as Operation)
    };
    Ok(DENSE.map(with_operands).into())
}

impl Evaluator {
    /// Runs each operation on the CPU, which must be the session's device, and on `gpu`.
    pub fn compare(&self, gpu: &Gpu, x: &Matrix, z: &Matrix) -> Result<Vec<Comparison>> {
        let (rows, cols, mut random) = (x.rows() * self.block(), z.rows() * self.block(), Random::new(0));
        let mut draw = |rows, cols| Matrix::from_fn(rows, cols, |_, _| random.normal());
        let (one, many, u, dense, square) =
            (draw(cols, 1), draw(cols, 29), draw(rows, 29), draw(rows, cols), draw(cols, cols));
        let on = |output| cuda::Bound::new(gpu, self.function(), output, self.params());
        // The CPU shares a symmetric pair's weight differently between its two rows, so only the totals agree.
        let total = |sums: Matrix| Matrix::from_columns(sums.cols(), 1, column_sums(&sums));
        let contraction = |name, x: &Matrix, weights: Weights<_>| {
            let weights = weights.into_slices();
            compare(
                name,
                || self.row_sums(Output::ByParams, x, z, weights).map(total),
                || on(Output::ByParams)?.contract(x.slice(), z.slice(), weights).map(total),
            )
        };
        let mut found = vec![
            compare("gram", || self.gram(x, z), || on(Output::Value)?.gram(x, z, Part::Whole))?,
            compare(
                "gram, lower",
                || self.gram_lower(z).map(lower),
                || on(Output::Value)?.gram(z, z, Part::Lower).map(lower),
            )?,
            compare("diagonal", || self.diagonal_blocks(x), || on(Output::Value)?.diagonal(x))?,
            compare(
                "product, 1 column",
                || self.multiply(x, z, one.view()),
                || on(Output::Value)?.multiply(x, z, one.view(), Part::Whole),
            )?,
            compare(
                "product, 7 columns",
                || self.multiply(x, z, many.view().get(.., ..7)),
                || on(Output::Value)?.multiply(x, z, many.view().get(.., ..7), Part::Whole),
            )?,
            compare(
                "product, 29 columns",
                || self.multiply(x, z, many.view()),
                || on(Output::Value)?.multiply(x, z, many.view(), Part::Whole),
            )?,
            compare(
                "product, symmetric",
                || self.multiply(x, x, u.view().get(.., ..3)),
                || on(Output::Value)?.multiply(x, x, u.view().get(.., ..3), Part::Lower),
            )?,
            contraction("gradient, dense", x, Weights::Dense(dense.view()))?,
            contraction("gradient, symmetric", z, Weights::Symmetric(square.view()))?,
            contraction("gradient, low rank", x, Weights::LowRank(u.view(), many.view()))?,
            compare(
                "gradient by points",
                || self.contract_points(x, z, dense.view().into()),
                || on(Output::ByLeftPoint)?.contract(x.slice(), z.slice(), Weights::Dense(dense.view().into())),
            )?,
        ];
        // Sums by matrix products serve only points as wide as a small molecule.
        if x.cols() >= 27 && self.has_sums(true) && gpu.has_blas()? {
            let mut terms = z.clone();
            terms.append_cols(&draw(z.rows(), z.cols() + 1));
            let gradients = |place: Place| {
                let (terms, x) = (Buffer::at(&place, terms.clone())?, Buffer::at(&place, x.clone())?);
                self.kernel_sum(terms.view(), Distances::ByProducts)?.at(x.view())?.1.into_matrix()
            };
            let on_gpu = || gradients(Place::on(Arc::new(gpu.clone())));
            found.push(compare("sum with directions", || gradients(Place::HOST), on_gpu)?);
        }
        Ok(found)
    }

    /// Compiles all that [`Self::compare`] runs.
    pub fn compile_for(&self, gpu: &Gpu) -> Result<()> {
        let compile = |output| cuda::Bound::new(gpu, self.function(), output, self.params())?.compile_all();
        [Output::Value, Output::ByParams, Output::ByLeftPoint].into_iter().try_for_each(compile)
    }

    /// The CUDA C of all its programs.
    #[cfg(test)]
    pub fn cuda_sources(&self) -> Result<Vec<String>> {
        let mut sources = Vec::new();
        for output in [Output::Value, Output::ByParams, Output::ByLeftPoint] {
            for program in self.function().programs(output) {
                sources
                    .extend(cuda::Source::new(program, self.function().shape, matches!(output, Output::Value))?.all());
                sources.push(cuda::source_of(&program.left));
            }
        }
        if let Some(programs) = self.sum_programs(true) {
            use cuda::PairInput::{Distance, Left, Product, Right};
            let inputs = [Distance(0), Product(1), Left(0), Right(1)].into_iter().cycle();
            let inputs = Vec::from_iter(inputs.take(programs.pair.coordinates.len()));
            sources.extend(cuda::Source::of_each_pair(&programs.pair.tape, &inputs).all());
        }
        Ok(sources)
    }
}
