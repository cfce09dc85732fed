//! Posterior variances where the preconditioner misses much more than the noise.
//!
//! Pivoted Cholesky of Σ = K + Λ eliminates r rows exactly, and block conjugate gradients see only the others. With L₁ and B₁ at
//! the pivots, and L₂ and B₂ at the other rows (Zhang, The Schur Complement and Its Applications, 2005):
//!
//! ```text
//! Bᵀ Σ⁻¹ B = Wᵀ W + Rᵀ S⁻¹ R        W = L₁⁻¹ B₁        R = B₂ − L₂ W        S = Σ₂₂ − L₂ L₂ᵀ ≥ Λ₂
//! ```
//!
//! This factor takes a third of the time of a preconditioner of the same rank, and each iteration works on r fewer rows. The
//! Schur complement S needs no preconditioner but Λ₂: a diagonal, blocks and a sparse inverse factor all converge more slowly.

use super::products::{Products, Sigma};
use crate::error::Result;
use crate::inference::problem::Problem;
use crate::linalg::iterative::{PIVOT_THRESHOLD, Preconditioner, block_cg, cg};
use crate::linalg::pivoted::{Entries, Limits, Pivoted, factorise};
use crate::linalg::{Buffer, Mapping, Matrix, Place, RowMap, add_mapped, mul_add, product, solve_lower};

/// With this many pivots for each column of B, the factor takes about as long as one iteration, and less memory.
const PIVOTS_PER_COLUMN: usize = 4;
/// A preconditioner that misses this many times the noise magnifies rounding error beyond the tolerance of a variance.
const INACCURATE_MISS: f64 = 10.0;

/// The number of rows to eliminate, if that is more accurate, or faster for so many columns. It is at most twice the
/// preconditioner's rank, so that memory grows as it does for that.
pub fn rank(preconditioner: &Preconditioner, rows: usize, columns: usize) -> Result<Option<usize>> {
    let own = preconditioner.rank();
    let rank = (2 * own).min(PIVOTS_PER_COLUMN * columns).min(rows / 2).max(own);
    let is_better = preconditioner.missed > if rank > own { 1.0 } else { INACCURATE_MISS };
    // A device makes a copy of the factor to drop its rows at the pivots.
    let (place, copies) = (preconditioner.place(), if preconditioner.place().is_host() { 1 } else { 2 });
    Ok((is_better && rank > 0 && place.fits(rows as f64 * (copies * rank + block_cg::BLOCKS * columns) as f64)?)
        .then_some(rank))
}

/// The entries of K + diag(noise).
struct WithNoise<'a> {
    k: &'a dyn Entries,
    noise: &'a [f64],
}

impl Entries for WithNoise<'_> {
    fn diagonal(&self) -> Result<Vec<f64>> {
        Ok(self.k.diagonal()?.iter().zip(self.noise).map(|(variance, noise)| variance + noise).collect())
    }

    fn columns(&self, place: &Place, indices: &[usize]) -> Result<Buffer> {
        let (mut columns, mut noise) =
            (self.k.columns(place, indices)?, Buffer::zeros(place, indices.len(), indices.len())?);
        noise.add_diagonal(|j| self.noise[indices[j]])?;
        let mapping = Mapping { rows: Some(&RowMap::picking(indices).transposed()), ..Mapping::ADD };
        add_mapped(columns.view_mut(), mapping, noise.view()).map(|()| columns)
    }

    fn principal(&self, indices: &[usize]) -> Result<Matrix> {
        let mut principal = self.k.principal(indices)?;
        principal.add_diagonal(|i| self.noise[indices[i]]);
        Ok(principal)
    }
}

/// S and Λ₂.
struct Complement<'a> {
    /// Σ for the points that have a row which is no pivot.
    sigma: Sigma<'a>,
    /// The places of the rows of S among the rows of those points.
    places: Vec<usize>,
    /// L₂
    below: Buffer,
    /// The diagonal of Λ₂⁻¹.
    precisions: Vec<f64>,
}

impl cg::Operators for Complement<'_> {
    fn place(&self) -> Place {
        self.below.place()
    }

    fn apply(&self, v: &Buffer) -> Result<Buffer> {
        let rows = self.sigma.problem.rows();
        let mut result = if self.places.len() == rows {
            self.sigma.times(v)?
        } else {
            self.sigma.times(&v.padded(rows, &self.places)?)?.select_rows(&self.places)?
        };
        mul_add(result.view_mut(), -1.0, self.below.view(), product(self.below.t(), v.view())?.view())?;
        Ok(result)
    }

    fn precondition(&self, v: &Buffer) -> Result<Buffer> {
        let mut v = v.copy()?;
        v.scale_rows(&self.precisions).map(|()| v)
    }
}

/// As [`block_cg::quadratic`] for the Σ of a problem, with `rank` rows eliminated. `products` must serve any of its points.
pub fn quadratic(
    (problem, noise, products): (&Problem, &[f64], &dyn Products),
    rank: usize,
    mut b: Buffer,
    max_iterations: usize,
    tolerance: &dyn Fn(usize, f64) -> f64,
) -> Result<Buffer> {
    let (observed, limits) = (problem.observed(), Limits { threshold: PIVOT_THRESHOLD, ..Limits::rank(rank) });
    let Pivoted { l: mut below, pivots, .. } =
        factorise(&WithNoise { k: &*problem.k.entries(observed)?, noise }, limits)?;
    let mut is_pivot = vec![false; problem.rows()];
    pivots.iter().for_each(|&row| is_pivot[row] = true);
    let others: Vec<usize> = (0..problem.rows()).filter(|&row| !is_pivot[row]).collect();

    let mut direct = b.select_rows(&pivots)?;
    solve_lower(below.select_rows(&pivots)?.view(), direct.view_mut())?;
    below.keep_rows(&others)?;
    b.keep_rows(&others)?;
    mul_add(b.view_mut(), -1.0, below.view(), direct.view())?;

    let mut points: Vec<usize> = others.iter().map(|&row| observed.layout().point_of(row)).collect();
    points.dedup();
    let rows = observed.layout().rows_of(&points);
    let (smaller, own_noise) = (problem.select(&points), Vec::from_iter(rows.iter().map(|&row| noise[row])));
    let complement = Complement {
        sigma: Sigma::new(&b.place(), &smaller, products, &own_noise)?,
        places: (0..rows.len()).filter(|&place| !is_pivot[rows[place]]).collect(),
        below,
        precisions: others.iter().map(|&row| noise[row].recip()).collect(),
    };
    let explained = direct.column_squares()?;
    let tolerance = |column: usize, more: f64| tolerance(column, explained[column] + more);
    let iterated = block_cg::quadratic(&complement, b, max_iterations, &tolerance)?;
    Buffer::stack(&[direct.view(), iterated.view()])
}
