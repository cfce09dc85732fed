//! Bᵀ A⁻¹ B by block conjugate gradients, in which all columns of B share one Krylov space (O'Leary, The Block Conjugate
//! Gradient Algorithm and Related Methods, 1980).
//!
//! ```text
//! D ← P⁻¹ R − D (A D)ᵀ P⁻¹ R, made such that Dᵀ A D = I        W = Dᵀ R        R ← R − A D W        Bᵀ A⁻¹ B ≈ Σ Wᵀ W
//! ```
//!
//! The sum falls short by Rᵀ A⁻¹ R, whatever the directions D are. So it never exceeds the true value, no solution has to be
//! kept, and directions may be dropped: those that depend on others, and those of columns that have converged.
//! For k columns, an iteration costs one product with A and with P⁻¹, and about 11 n k² operations.

use std::collections::VecDeque;

use super::cg::{self, Iterate, Operators, dots, not_converged};
use crate::error::Result;
use crate::linalg::pivoted::{Limits, ROUNDING_LEVEL, factorise};
use crate::linalg::storage::Buffer;
use crate::linalg::{self, add_scaled, largest, max_abs, mul_add, mul_add_lower, solve_lower};
use crate::runtime::Progress;

/// It holds about so many matrices of the size of B.
pub const BLOCKS: usize = 6;
/// A direction depends on others if they leave no more than this share of its squared length.
const DEPENDENT: f64 = 1e-10;
/// Rounding hides a direction that A stretches by less than this share of the most. It waits for a later iteration.
const UNRESOLVED: f64 = 1e-13;
/// A direction is dropped if what others leave of it stands for less than this share of a column's tolerance.
const NEGLIGIBLE: f64 = 1e-3;
/// The most directions in one iteration.
const WIDEST: usize = 2048;
/// The most earlier directions that new ones are made conjugate to, unless the last block alone has more.
const REMEMBERED: usize = 512;
/// After this many iterations, rounding has taken the blocks' advantage. Each column is then solved by itself, and the
/// solutions serve as directions.
const BLOCK_ITERATIONS: usize = 60;

/// The W of all iterations, one below the other.
///
/// It ends when each column's rᵀ P⁻¹ r, which bounds its error if P ≤ A, is within `tolerance`. That is given the
/// column's index and its entry on the diagonal of the result so far.
pub fn quadratic(
    system: &impl Operators,
    b: Buffer,
    max_iterations: usize,
    tolerance: &dyn Fn(usize, f64) -> f64,
) -> Result<Buffer> {
    let (norms, mut residual) = (b.column_squares()?, b);
    let (mut roots, mut energies) = (vec![Buffer::zeros(&residual.place(), 0, norms.len())?], vec![0.0; norms.len()]);
    let (mut earlier, mut by_columns) = (VecDeque::<(Buffer, Buffer)>::new(), 0);
    let mut progress = Progress::new("block conjugate gradients", None);
    loop {
        let mut directions = system.precondition(&residual)?;
        let bounds = dots(&residual, &directions)?;
        let excess = |j: usize| bounds[j].abs() / tolerance(j, energies[j]);
        let excesses: Vec<f64> = (0..norms.len()).map(|j| if norms[j] == 0.0 { 0.0 } else { excess(j) }).collect();
        let (iterations, open) =
            (roots.len() - 1 + by_columns, excesses.iter().filter(|&&excess| excess > 1.0).count());
        let failure = || {
            let squares = residual.column_squares()?.into_iter().zip(&norms);
            Err(not_converged(iterations, squares.map(|(square, norm)| (square / norm).sqrt()).fold(0.0, f64::max)))
        };
        if excesses.iter().all(|&excess| excess <= 1.0) {
            return Buffer::stack(&Vec::from_iter(roots.iter().map(Buffer::view)));
        }
        if iterations == max_iterations || excesses.iter().any(|excess| !excess.is_finite()) {
            return failure();
        }
        progress.step(|| format!("{open} columns to go"))?;

        let count = excesses.iter().filter(|&&excess| excess > NEGLIGIBLE).count();
        let mut active = largest(&excesses, count.min(WIDEST));
        active.sort_unstable();
        directions.keep_cols(&active)?;
        if iterations >= BLOCK_ITERATIONS {
            let done = |state: &Iterate| {
                let j = active[state.column];
                state.error_bound <= 0.1 * tolerance(j, energies[j] + state.energy)
            };
            let b = residual.select_cols(&active)?.into_matrix()?;
            let solved = cg::solve(system, &b, max_iterations - iterations - 1, &done)?;
            (directions, by_columns) = (Buffer::at(&residual.place(), solved.x)?, by_columns + solved.iterations);
            earlier.clear();
        }
        for (before, product) in &earlier {
            let along = linalg::product(product.t(), directions.view())?;
            mul_add(directions.view_mut(), -1.0, before.view(), along.view())?;
        }
        // Dropping directions spoils the short recurrence, so narrow blocks stay conjugate to several earlier ones.
        while earlier.iter().map(|(before, _)| before.cols()).sum::<usize>() + directions.cols() > REMEMBERED
            && !earlier.is_empty()
        {
            earlier.pop_front();
        }
        // The directions are first made orthonormal, since their products with A would magnify their dependence.
        let weights: Vec<f64> = active.iter().map(|&j| excesses[j].min(NEGLIGIBLE / DEPENDENT)).collect();
        let basis = Independent::new(&directions, &directions, &weights, NEGLIGIBLE)?;
        let directions = basis.of(directions)?;
        let product = system.apply(&directions)?;
        // Those that A stretches most must come first. Otherwise large multiples of the others would cancel in the sum.
        let stretches: Vec<f64> = dots(&directions, &product)?.into_iter().map(f64::abs).collect();
        let basis = Independent::new(&directions, &product, &stretches, UNRESOLVED * max_abs(&stretches))?;
        let (directions, product) = (basis.of(directions)?, basis.of(product)?);
        if directions.cols() == 0 {
            return failure();
        }

        let root = linalg::product(directions.t(), residual.view())?;
        mul_add(residual.view_mut(), -1.0, product.view(), root.view())?;
        add_scaled(&mut energies, 1.0, &root.column_squares()?);
        roots.push(root);
        earlier.push_back((directions, product));
    }
}

/// The columns of a block that are independent in some inner product, and the factor of their Gram matrix.
struct Independent {
    columns: Vec<usize>,
    factor: Buffer,
}

impl Independent {
    /// The Gram matrix is aᵀ b. With its diagonal scaled to `weights`, the columns that add more than `least` are kept.
    fn new(a: &Buffer, b: &Buffer, weights: &[f64], least: f64) -> Result<Self> {
        let mut gram = Buffer::zeros(&a.place(), a.cols(), a.cols())?;
        mul_add_lower(gram.view_mut(), 1.0, a.t(), b.view())?;
        let mut gram = gram.into_matrix()?;
        gram.mirror_lower();
        let scale = |(square, weight): (f64, &f64)| if square == 0.0 { 0.0 } else { (weight / square.abs()).sqrt() };
        let scales: Vec<f64> = gram.diagonal().into_iter().zip(weights).map(scale).collect();
        gram.scale_rows(&scales);
        gram.scale_cols(&scales);
        let pivoted =
            factorise(&gram, Limits { scale: least / ROUNDING_LEVEL, threshold: 0.1, ..Limits::rank(a.cols()) })?;
        let mut factor = pivoted.l.select_rows(&pivoted.pivots)?;
        factor.scale_rows(&pivoted.pivots.iter().map(|&j| scales[j].recip()).collect::<Vec<_>>())?;
        Ok(Self { columns: pivoted.pivots, factor })
    }

    /// The combinations of a block's columns that are orthonormal in that inner product.
    fn of(&self, mut block: Buffer) -> Result<Buffer> {
        block.keep_cols(&self.columns)?;
        solve_lower(self.factor.view(), block.view_mut().transpose_mut())?;
        Ok(block)
    }
}
