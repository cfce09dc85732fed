//! Pivoted Cholesky: A ≈ L Lᵀ from the diagonal and r columns of A, in O(n r²) time and O(n r) memory.
//!
//! Each round takes the rows with the largest residual variance as candidates and pivots among
//! them for as long as no other row could be a better pivot. The accepted columns are then computed
//! together, so the result is the greedy one at the speed of a matrix product.

use super::storage::{Buffer, Mapping, Place, RowMap, add_mapped};
use super::{Matrix, add_scaled, largest, max_abs, mul_add, solve_lower};
use crate::error::{Error, Result};
use crate::runtime::Progress;
use crate::runtime::ranks::Team;

/// A residual variance below this share of the largest variance is rounding error.
pub const ROUNDING_LEVEL: f64 = 1e-14;
/// A residual variance this far below zero, as a share of the largest variance, is not.
const INDEFINITE: f64 = 1e-7;
const CANDIDATES: usize = 192;

/// A symmetric positive semi-definite matrix whose entries are computed on demand.
pub trait Entries {
    fn diagonal(&self) -> Result<Vec<f64>>;
    /// A[.., indices]
    fn columns(&self, place: &Place, indices: &[usize]) -> Result<Buffer>;
    /// A[indices, indices]
    fn principal(&self, indices: &[usize]) -> Result<Matrix>;
}

impl Entries for Matrix {
    fn diagonal(&self) -> Result<Vec<f64>> {
        Ok(self.diagonal())
    }

    fn columns(&self, place: &Place, indices: &[usize]) -> Result<Buffer> {
        Buffer::at(place, self.select_cols(indices))
    }

    fn principal(&self, indices: &[usize]) -> Result<Matrix> {
        Ok(Matrix::from_fn(indices.len(), indices.len(), |i, j| self[(indices[i], indices[j])]))
    }
}

/// When to stop, short of rounding level.
#[derive(Clone, Copy)]
pub struct Limits {
    pub rank: usize,
    /// Stop once the residual variances sum to less.
    pub trace: f64,
    /// A lower rank, and the larger sum that is enough from that rank on.
    pub enough: (usize, f64),
    /// The size of the numbers that A was computed from, if that is more than its own.
    pub scale: f64,
    /// A pivot needs this share of the largest residual variance. Below 1, rounds are fewer and faster.
    pub threshold: f64,
}

impl Limits {
    pub fn rank(rank: usize) -> Self {
        Self { rank, trace: 0.0, enough: (rank, 0.0), scale: 0.0, threshold: 1.0 }
    }
}

pub struct Pivoted {
    /// n x r. Its rows at the pivots form a lower triangle.
    pub l: Buffer,
    pub pivots: Vec<usize>,
    /// Whether A − L Lᵀ is at rounding level.
    pub complete: bool,
    /// The diagonal of A − L Lᵀ.
    pub residual: Vec<f64>,
}

pub fn factorise(a: &dyn Entries, limits: Limits) -> Result<Pivoted> {
    factorise_shared(a, limits, Team::ALONE)
}

/// Each member of the team computes its share of the rows of L. `a` gives the whole diagonal, but only that share of
/// each column. All members know all residual variances, to the bit, and so choose the same pivots.
pub fn factorise_shared(a: &dyn Entries, limits: Limits, team: Team) -> Result<Pivoted> {
    let mut residual = a.diagonal()?;
    team.copy_from_first(&mut residual)?;
    let own = team.share.of(residual.len());
    let among_own = |row: usize| own.contains(&row).then(|| row - own.start);
    let (scale, most) = (max_abs(&residual).max(limits.scale), limits.rank.min(residual.len()));
    let entries = own.len() as f64 * most as f64;
    let place = Place::choose(entries * most as f64, entries + (own.len() * CANDIDATES.min(most)) as f64)?;
    let l = Buffer::with_room(&place, own.len(), most)?;
    let mut factor = Pivoted { l, pivots: Vec::new(), complete: false, residual: Vec::new() };
    let mut progress = Progress::new("pivoted Cholesky", None);
    loop {
        if let Some(row) = residual.iter().position(|&r| r < -INDEFINITE * scale) {
            return Err(Error::numerical(format!(
                "the kernel is not positive semi-definite (row {row} of its Gram matrix has a negative \
                 variance); check_kernel(k, x) tells more"
            )));
        }
        let rank = factor.pivots.len();
        factor.complete = residual.iter().all(|&r| r <= ROUNDING_LEVEL * scale);
        let trace = if rank < limits.enough.0 { limits.trace } else { limits.enough.1 };
        if factor.complete || rank >= limits.rank || residual.iter().sum::<f64>() < trace {
            factor.l.shrink()?;
            return Ok(Pivoted { residual, ..factor });
        }

        let mut candidates = largest(&residual, CANDIDATES.min(16 + rank / 4) + 1);
        let outside = if candidates.len() < residual.len() { candidates.pop() } else { None };
        let bar = outside.map_or(0.0, |row| limits.threshold * residual[row]).max(ROUNDING_LEVEL * scale);
        let picks = RowMap::new(candidates.iter().enumerate().filter_map(|(k, &row)| Some((k, among_own(row)?, 1.0))));
        let picking = Mapping { rows: Some(&picks), ..Mapping::ADD };
        let mut known = Buffer::mapped(factor.l.view(), picking, (candidates.len(), rank))?;
        known.share(team, Team::sum)?;
        let mut schur = a.principal(&candidates)?;
        mul_add(schur.view_mut(), -1.0, known.view(), known.t())?;
        for (k, &row) in candidates.iter().enumerate() {
            schur[(k, k)] = residual[row];
        }
        team.copy_from_first(schur.data_mut())?;
        let next_limit = if rank < limits.enough.0 { limits.enough.0.min(limits.rank) } else { limits.rank };
        let (accepted, triangle) = pivot_among(&schur, bar, next_limit - rank);

        let pivots: Vec<usize> = accepted.iter().map(|&k| candidates[k]).collect();
        place.require(2.0 * (own.len() * pivots.len()) as f64, "pivoted Cholesky", "use fewer points")?;
        let mut columns = a.columns(&place, &pivots)?;
        mul_add(columns.view_mut(), -1.0, factor.l.view(), known.select_rows(&accepted)?.t())?;
        solve_lower(triangle.view(), columns.view_mut().transpose_mut())?;
        // The rows of the pivots are known exactly: those of earlier rounds are zero, and the new ones are the triangle.
        let earlier = factor.pivots.iter().filter_map(|&row| Some((among_own(row)?, 0, 0.0)));
        let new = pivots.iter().enumerate().filter_map(|(k, &row)| Some((among_own(row)?, k, 1.0)));
        let exact = RowMap::new(earlier.chain(new));
        add_mapped(columns.view_mut(), Mapping { rows: Some(&exact), ..Mapping::COPY }, triangle.view())?;
        add_scaled(&mut residual[own.clone()], -1.0, &columns.row_squares()?);
        residual[..own.start].fill(0.0);
        residual[own.end..].fill(0.0);
        team.sum(&mut residual)?;
        pivots.iter().for_each(|&row| residual[row] = 0.0);
        factor.l.append_cols(&columns)?;
        factor.pivots.extend(pivots);
        progress.step(|| {
            let left = max_abs(&residual) / scale;
            format!("rank {}/{}, error {left:.0e}", factor.pivots.len(), limits.rank)
        })?;
    }
}

/// Greedy pivots of a small matrix, while they reach `bar`, and their lower triangular factor.
fn pivot_among(a: &Matrix, bar: f64, most: usize) -> (Vec<usize>, Matrix) {
    let mut residual = a.diagonal();
    let mut l = Matrix::zeros(a.rows(), 0);
    let mut accepted = Vec::new();
    while accepted.len() < most {
        let pivot = largest(&residual, 1)[0];
        if residual[pivot] < bar {
            break;
        }
        let mut column = a.select_cols(&[pivot]);
        for j in 0..l.cols() {
            add_scaled(column.data_mut(), -l[(pivot, j)], l.col(j));
        }
        column[(pivot, 0)] = residual[pivot];
        column.scale(residual[pivot].sqrt().recip());
        accepted.iter().for_each(|&row| column[(row, 0)] = 0.0);
        residual.iter_mut().zip(column.data()).for_each(|(r, v)| *r -= v * v);
        residual[pivot] = f64::NEG_INFINITY;
        l.append_cols(&column);
        accepted.push(pivot);
    }
    let triangle = l.select_rows(&accepted);
    (accepted, triangle)
}

/// The variances that remain as points, each with a block of rows, are observed one at a time.
pub struct ByPoint {
    residual: Vec<f64>,
    l: Matrix,
    block: usize,
    noise: f64,
    floor: f64,
}

impl ByPoint {
    /// `scale` is as in [`Limits`].
    pub fn new(variances: Vec<f64>, block: usize, noise: f64, scale: f64) -> Self {
        let floor = ROUNDING_LEVEL * max_abs(&variances).max(scale);
        Self { l: Matrix::zeros(variances.len(), 0), residual: variances, block, noise, floor }
    }

    /// The remaining variance of each point.
    pub fn traces(&self) -> Vec<f64> {
        self.residual.chunks(self.block).map(|rows| rows.iter().sum()).collect()
    }

    /// `columns` are the point's columns of the original matrix.
    pub fn observe(&mut self, point: usize, columns: Matrix) -> Result<()> {
        for (j, row) in (point * self.block..(point + 1) * self.block).enumerate() {
            if self.residual[row] > self.floor {
                let mut column = columns.select_cols(&[j]);
                mul_add(column.view_mut(), -1.0, self.l.view(), self.l.select_rows(&[row]).t())?;
                column.scale((self.residual[row] + self.noise).sqrt().recip());
                self.residual.iter_mut().zip(column.data()).for_each(|(r, v)| *r -= v * v);
                self.l.append_cols(&column);
            }
        }
        Ok(())
    }
}
