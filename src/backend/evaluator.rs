//! The operations on a function of two points, on the device that suits each.

use std::sync::Arc;

use super::bases::multiply_through_bases;
use super::cpu::{self, Columns, Sites};
use super::cuda;
use super::function::{Output, PairFunction};
use super::many_params::Cut;
use super::operation::Weights;
use super::points::FEW;
use super::programs::program::Program;
use crate::error::{Error, Result};
use crate::expr::{Operator, Side};
use crate::linalg::{Buffer, Matrix, Part, Place, Slice, Stored, View, mul};
use crate::runtime::ranks::Share;
use crate::text;

/// A function keeps the features of this many sets of points, which serves several models with one kernel.
const KEPT_SETS: usize = 3;
/// The most reals that the features of a set may have to be kept.
const KEPT_REALS: usize = 1 << 25;

fn are_few_against_many(few: &Matrix, many: &Matrix) -> bool {
    (1..=FEW).contains(&few.rows()) && many.rows() > FEW
}

/// A [`PairFunction`] at given parameters. Its matrices are point-major: with blocks of b rows, row
/// `i * b + r` belongs to row r of point i.
#[derive(Clone)]
pub struct Evaluator {
    function: Arc<PairFunction>,
    params: Arc<[f64]>,
}

impl Evaluator {
    pub fn new(function: Arc<PairFunction>, params: &[f64]) -> Self {
        Self { function, params: params.into() }
    }

    /// The rows of one block.
    pub fn block(&self) -> usize {
        self.function.shape.0
    }

    pub fn function(&self) -> &Arc<PairFunction> {
        &self.function
    }

    pub fn params(&self) -> &[f64] {
        &self.params
    }

    /// A rough count of the arithmetic operations for one pair of points.
    pub fn cost(&self) -> f64 {
        self.operations(Output::Value, 1)
    }

    /// The covariance between `left` and `right` of the field whose kernel this is.
    pub fn between(&self, left: &Arc<Operator>, right: &Arc<Operator>) -> Result<Self> {
        if left.is_identity() && right.is_identity() {
            return Ok(self.clone());
        }
        Ok(Self { function: self.function.between(left, right, &self.params)?, params: self.params.clone() })
    }

    pub(super) fn bind(&self, output: Output) -> cpu::Bound<'_> {
        cpu::Bound::new(self.function.programs(output), self.function.shape, &self.params)
    }

    /// A rough count of the arithmetic operations for so many pairs.
    pub(super) fn operations(&self, output: Output, pairs: usize) -> f64 {
        let cost = |program: &Program| {
            (program.left.elements.count() * program.right.elements.count()) as f64 * program.cost() as f64
        };
        pairs as f64 * self.function.programs(output).iter().map(cost).sum::<f64>()
    }

    /// Does `work` with the programs on the GPU, if that is where so many pairs belong, given the doubles that it must
    /// copy for each entry of their blocks. See [`cuda::attempt`].
    pub(super) fn on_gpu<'a, T>(
        &'a self,
        (output, pairs, copies): (Output, usize, usize),
        work: impl FnOnce(cuda::Bound<'a>) -> Result<Option<T>>,
    ) -> Result<Option<T>> {
        let copied = copies * pairs * self.function.shape.0 * self.function.shape.1;
        cuda::attempt(cuda::Cost { operations: self.operations(output, pairs), copied }, |gpu| {
            work(cuda::Bound::new(gpu, &self.function, output, &self.params)?)
        })
    }

    /// The programs on the GPU, for operands or results that are there.
    pub(super) fn bind_on_gpu(&self, output: Output) -> Result<cuda::Bound<'_>> {
        cuda::Bound::new(&cuda::gpu()?, &self.function, output, &self.params)
    }

    /// The GPU's result where it is chosen, else the CPU's. The CPU also finds the points behind a result that is not finite.
    fn either(
        &self,
        size: (Output, usize, usize),
        gpu: impl FnOnce(cuda::Bound) -> Result<Matrix>,
        cpu: impl Fn() -> Result<Matrix>,
    ) -> Result<Matrix> {
        let checked = |bound| match Some(gpu(bound)?).filter(|result| result.find_non_finite().is_none()) {
            None => Err(cpu().err().unwrap_or_else(only_on_gpu)),
            result => Ok(result),
        };
        self.on_gpu(size, checked)?.map_or_else(&cpu, Ok)
    }

    /// K(x, z) at a place.
    pub fn gram_at<M: Stored>(&self, place: &Place, x: &M, z: &M, fill: Part) -> Result<Buffer> {
        if place.is_host() {
            let (x, z) = (x.to_host()?, z.to_host()?);
            return Ok(if fill == Part::Lower { self.gram_lower(&x)? } else { self.gram(&x, &z)? }.into());
        }
        let bound = self.bind_on_gpu(Output::Value)?;
        self.fill_on_gpu(&bound, (x, &bound.sites(Side::Left, x.slice())?), z, fill)
    }

    /// The same on the GPU, which has the features of x.
    pub(super) fn fill_on_gpu<M: Stored>(
        &self,
        bound: &cuda::Bound,
        (x, left): (&M, &cuda::Sites),
        z: &M,
        fill: Part,
    ) -> Result<Buffer> {
        if let Some(gram) = bound.fill(left, &bound.sites(Side::Right, z.slice())?, fill)? {
            return Ok(Buffer::Device(gram));
        }
        // A product on the CPU finds the points without storing the matrix.
        let (x, z) = (x.to_host()?, z.to_host()?);
        let zeros = Matrix::zeros(z.rows() * self.function.shape.1, 1);
        Err(self.rows_of(&x)?.multiply(&z, zeros.view(), Part::Whole, Share::ALL).err().unwrap_or_else(only_on_gpu))
    }

    pub fn gram(&self, x: &Matrix, z: &Matrix) -> Result<Matrix> {
        self.either(
            (Output::Value, x.rows() * z.rows(), 1),
            |gpu| gpu.gram(x, z, Part::Whole),
            || {
                if !are_few_against_many(z, x) {
                    return self.rows_of(x)?.gram(z);
                }
                let bound = self.bind(Output::Value);
                Rows { left: self.kept_sites(&bound, x)?, bound, x }.gram(z)
            },
        )
    }

    /// K(x, x), of which only the lower triangle may be read.
    pub fn gram_lower(&self, x: &Matrix) -> Result<Matrix> {
        self.either(
            (Output::Value, x.rows() * x.rows() / 2, 1),
            |gpu| gpu.gram(x, x, Part::Lower),
            || self.rows_of(x)?.fill(x, Part::Lower),
        )
    }

    pub fn gram_symmetric(&self, x: &Matrix) -> Result<Matrix> {
        let mut gram = self.gram_lower(x)?;
        gram.mirror_lower();
        Ok(gram)
    }

    /// Does the work on `x` once, for many narrow matrices with these rows. They stay on the CPU.
    pub fn rows_of<'a>(&'a self, x: &'a Matrix) -> Result<Rows<'a>> {
        let bound = self.bind(Output::Value);
        Ok(Rows { left: Arc::new(bound.sites(Side::Left, x)?), bound, x })
    }

    /// The blocks K(xᵢ, xᵢ), one below the other.
    pub fn diagonal_blocks(&self, x: &Matrix) -> Result<Matrix> {
        let on_cpu = || {
            let Rows { bound, left, .. } = self.rows_of(x)?;
            let blocks = bound.diagonal(&left, &bound.sites(Side::Right, x)?)?;
            match blocks.find_non_finite() {
                Some((row, _)) => Err(not_finite((x, row / self.block()), (x, row / self.block()))),
                None => Ok(blocks),
            }
        };
        self.either((Output::Value, x.rows(), 1), |gpu| gpu.diagonal(x), on_cpu)
    }

    /// The diagonal of K(x, x).
    pub fn variances(&self, x: &Matrix) -> Result<Vec<f64>> {
        let blocks = self.diagonal_blocks(x)?;
        Ok((0..blocks.rows()).map(|row| blocks[(row, row % self.block())]).collect())
    }

    /// K(x, z) v
    pub fn multiply(&self, x: &Matrix, z: &Matrix, v: View) -> Result<Matrix> {
        if are_few_against_many(x, z) {
            return self.multiply_few(x, z, v);
        }
        self.either(
            (Output::Value, x.rows() * z.rows(), 0),
            |gpu| gpu.multiply(x, z, v, Part::Whole),
            || self.rows_of(x)?.multiply(z, v, Part::Whole, Share::ALL),
        )
    }

    /// K(x, x) v, in which each pair is evaluated once where that pays.
    pub fn multiply_symmetric(&self, x: &Matrix, v: View) -> Result<Matrix> {
        self.either(
            (Output::Value, x.rows() * x.rows(), 0),
            |gpu| gpu.multiply(x, x, v, Part::Lower),
            || self.multiply_share(x, v, Share::ALL),
        )
    }

    /// One share of the pairs of [`Self::multiply_symmetric`], on the CPU. The shares' results add up to the product.
    pub fn multiply_share(&self, x: &Matrix, v: View, share: Share) -> Result<Matrix> {
        match multiply_through_bases((&self.function, &self.params), x, v, share)? {
            Some(product) => Ok(product),
            None => self.rows_of(x)?.multiply(x, v, Part::Lower, share),
        }
    }

    /// Whether a product over so many pairs would go to a GPU.
    pub fn takes_gpu(&self, pairs: usize) -> Result<bool> {
        let cost = cuda::Cost { operations: self.operations(Output::Value, pairs), copied: 0 };
        Ok(cuda::attempt(cost, |_| Ok(Some(())))?.is_some())
    }

    /// Σ W ∘ ∂K(x, z) / ∂θ for each parameter θ.
    pub fn contract<'a, M: Stored>(&self, x: &M, z: &M, weights: Weights<impl Into<Slice<'a>>>) -> Result<Vec<f64>> {
        let weights = weights.into_slices();
        let Some(cuts) = self.function.cuts() else {
            return Ok(column_sums(&self.row_sums(Output::ByParams, x, z, weights)?));
        };
        let mut whole;
        let weights = match weights {
            Weights::Symmetric(lower) => {
                lower.place().require(lower.shape().0.pow(2) as f64, "the gradient", "learn on a `subset`")?;
                whole = Buffer::copy_of(lower)?;
                whole.mirror_lower()?;
                [Weights::Dense(whole.view()); 2]
            }
            Weights::Dense(w) => [weights, Weights::Dense(w.transpose())],
            Weights::LowRank(u, v) => [weights, Weights::LowRank(v, u)],
        };
        let (x, z) = (x.to_host()?, z.to_host()?);
        self.contract_cuts(cuts, [&x, &z], |g, output, [x, z], side| g.row_sums(output, x, z, weights[side]))
    }

    /// The gradient by the formula of `many_params`. `row_sums` sums over the pairs for g, or on side 1 for its transpose.
    fn contract_cuts(
        &self,
        cuts: &[Cut<PairFunction>],
        points: [&Matrix; 2],
        row_sums: impl Fn(&Self, Output, [&Matrix; 2], usize) -> Result<Matrix>,
    ) -> Result<Vec<f64>> {
        let mut sums = vec![0.0; self.function.params];
        for Cut { on_features, own_params, features: [left, right] } in cuts {
            let own_values: Vec<f64> = own_params.iter().map(|&place| self.params[place]).collect();
            let [g, transposed] = on_features.clone().map(|function| Self::new(function, &own_values));
            for left_term in 0..left.elements.count() {
                let phi = left.at(points[0], left_term, &self.params)?;
                for right_term in 0..right.elements.count() {
                    let psi = right.at(points[1], right_term, &self.params)?;
                    if !own_params.is_empty() {
                        let direct = column_sums(&row_sums(&g, Output::ByParams, [&phi, &psi], 0)?);
                        own_params.iter().zip(direct).for_each(|(&place, sum)| sums[place] += sum);
                    }
                    let by_left = row_sums(&g, Output::ByLeftPoint, [&phi, &psi], 0)?;
                    left.pull_back((points[0], left_term), &self.params, &by_left, &mut sums)?;
                    let by_right = row_sums(&transposed, Output::ByLeftPoint, [&psi, &phi], 1)?;
                    right.pull_back((points[1], right_term), &self.params, &by_right, &mut sums)?;
                }
            }
        }
        if sums.iter().any(|sum| !sum.is_finite()) {
            return Err(Error::numerical("a derivative of the kernel's features is NaN or infinite"));
        }
        Ok(sums)
    }

    /// Σ W ∘ ∂K(x, z) / ∂x, in the shape of x.
    pub fn contract_points(&self, x: &Matrix, z: &Matrix, weights: Slice) -> Result<Matrix> {
        self.row_sums(Output::ByLeftPoint, x, z, Weights::Dense(weights))
    }

    /// Σᵢ Wᵢ ∘ ∂K(xᵢ, xᵢ) / ∂θ, for blocks Wᵢ one below the other.
    pub fn contract_diagonal(&self, x: &Matrix, weights: View) -> Result<Vec<f64>> {
        let Some(cuts) = self.function.cuts() else {
            return Ok(column_sums(&self.diagonal_sums(Output::ByParams, [x, x], weights)?));
        };
        let (b, c) = self.function.shape;
        let transposed = Matrix::from_fn(x.rows() * c, b, |row, r| weights[(row / c * b + r, row % c)]);
        let weights = [weights, transposed.view()];
        self.contract_cuts(cuts, [x, x], |g, output, points, side| g.diagonal_sums(output, points, weights[side]))
    }

    /// The weighted derivatives of each point of `x` with the point of `z` in the same row.
    fn diagonal_sums(&self, output: Output, [x, z]: [&Matrix; 2], weights: View) -> Result<Matrix> {
        let bound = self.bind(output);
        let (left, right) = (bound.sites(Side::Left, x)?, bound.sites(Side::Right, z)?);
        finite_derivatives(bound.contract_diagonal(&left, &right, weights)?, x)
    }

    pub(super) fn row_sums<M: Stored>(&self, output: Output, x: &M, z: &M, weights: Weights<Slice>) -> Result<Matrix> {
        let on_gpu = |gpu: cuda::Bound| gpu.contract(x.slice(), z.slice(), weights);
        let Some(on_host) = weights.on_host() else { return finite_derivatives(on_gpu(self.bind_on_gpu(output)?)?, x) };
        let (x, z) = (&*x.to_host()?, &*z.to_host()?);
        let on_cpu = || {
            let bound = self.bind(output);
            let (left, right) = (bound.sites(Side::Left, x)?, bound.sites(Side::Right, z)?);
            finite_derivatives(bound.contract(&left, &right, on_host)?, x)
        };
        let copies = usize::from(!matches!(weights, Weights::LowRank(..)));
        self.either((output, x.rows() * z.rows(), copies), on_gpu, on_cpu)
    }

    /// The left features of `x`, from an earlier call if there was one.
    fn kept_sites(&self, bound: &cpu::Bound, x: &Matrix) -> Result<Arc<Sites>> {
        let kept = &self.function.kept_sites;
        if let Some(sites) = kept.find(|(params, own)| *params == self.params && own == x) {
            return Ok(sites);
        }
        let sites = Arc::new(bound.sites(Side::Left, x)?);
        if sites.reals() + x.data().len() <= KEPT_REALS {
            kept.keep((self.params.clone(), x.clone()), sites.clone(), KEPT_SETS);
        }
        Ok(sites)
    }

    /// K(x, z) v for a few points x. A tile's lanes run over left points, so the many points go on the left.
    fn multiply_few(&self, x: &Matrix, z: &Matrix, v: View) -> Result<Matrix> {
        let transposed = Self { function: self.function.transposed(), params: self.params.clone() };
        mul(transposed.gram(z, x)?.t(), v)
    }
}

/// The rows that a set of points has in any matrix K(x, ·).
pub struct Rows<'a> {
    bound: cpu::Bound<'a>,
    left: Arc<Sites>,
    pub(super) x: &'a Matrix,
}

impl Rows<'_> {
    pub fn gram(&self, z: &Matrix) -> Result<Matrix> {
        self.fill(z, Part::Whole)
    }

    fn fill(&self, z: &Matrix, fill: Part) -> Result<Matrix> {
        let (gram, finite) = self.bound.gram(&self.left, &self.bound.sites(Side::Right, z)?, fill)?;
        match (!finite).then(|| gram.find_non_finite()).flatten() {
            Some((i, j)) => Err(not_finite((self.x, i / self.bound.shape.0), (z, j / self.bound.shape.1))),
            None => Ok(gram),
        }
    }

    fn multiply(&self, z: &Matrix, v: View, fill: Part, share: Share) -> Result<Matrix> {
        let (right, columns) = (self.bound.sites(Side::Right, z)?, Columns::all(v.ncols()));
        let product = self.bound.multiply((&self.left, &right), (v, &columns), fill, share)?;
        let Some((row, _)) = product.find_non_finite() else { return Ok(product) };
        let point = row / self.bound.shape.0;
        let left = self.bound.sites(Side::Left, &self.x.select_rows(&[point]))?;
        let (entries, _) = self.bound.gram(&left, &right, Part::Whole)?;
        Err(match entries.find_non_finite() {
            Some((_, j)) => not_finite((self.x, point), (z, j / self.bound.shape.1)),
            None => Error::numerical("a product with the Gram matrix overflows"),
        })
    }
}

pub(super) fn column_sums(matrix: &Matrix) -> Vec<f64> {
    (0..matrix.cols()).map(|j| matrix.col(j).iter().sum()).collect()
}

fn only_on_gpu() -> Error {
    Error::device("it gave NaN where the CPU does not, so run egp selftest")
}

fn not_finite((x, i): (&Matrix, usize), (z, j): (&Matrix, usize)) -> Error {
    let (x, z) = (text::numbers(&x.row(i)), text::numbers(&z.row(j)));
    Error::numerical(format!("the kernel is NaN or infinite between the points {x} and {z}"))
}

fn finite_derivatives(sums: Matrix, x: &impl Stored) -> Result<Matrix> {
    match sums.find_non_finite() {
        Some((i, _)) => Err(Error::numerical(format!(
            "a derivative of the kernel is NaN or infinite at the point {}",
            text::numbers(&x.to_host()?.row(i))
        ))),
        None => Ok(sums),
    }
}
