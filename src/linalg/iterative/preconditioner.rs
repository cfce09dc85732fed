//! The preconditioner P = L Lᵀ + Λ, from pivoted Cholesky of rank r (Gardner and others, 2018).
//! It takes O(n r²) to build and O(n r) to apply.
//!
//! With U = Λ^-½ L and I + UᵀU = R Rᵀ, it keeps Q = U R⁻ᵀ, and P⁻¹ = Λ^-½ (I − Q Qᵀ) Λ^-½.
//! Under MPI, each rank builds and keeps its share of the rows of Q.
//!
//! Without some rows, where Q has the entries H, the same formula holds for the others with Q (I − HᵀH)⁻¹ Qᵀ in place of Q Qᵀ.

use serde::{Deserialize, Serialize};

use crate::error::Result;
use crate::linalg::pivoted::{Entries, Limits, Pivoted, factorise_shared};
use crate::linalg::{Cholesky, Matrix, max_abs, mean, mul, mul_add, mul_add_lower, solve_lower};
use crate::runtime::memory;
use crate::runtime::random::Random;
use crate::runtime::ranks::{self, Job, Kept, Team};

/// The most entries that L has on one process unless a rank is given.
const LARGEST_FACTOR: f64 = 3e8;
/// A pivot needs only this share of the largest remaining variance, which preconditions as well and is faster.
pub const PIVOT_THRESHOLD: f64 = 0.6;
/// If L Lᵀ misses this many times the noise, a solve takes about 40 iterations.
const TOLERABLE_MISS: f64 = 5.0;
/// I − Q Qᵀ has no correct digit along L if Λ is much below this share of the trace of K.
const SHIFT_FLOOR: f64 = 1e-14;
/// A pivot of I − HᵀH below this means that the rows left out were nearly alone in some direction, which magnifies rounding error.
const LEAST_REMAINDER: f64 = 1e-6;

/// The ranks that pay, given what a product with K costs.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Affordable {
    pub usual: usize,
    /// This serves where the usual rank would leave very many iterations.
    pub highest: usize,
}

/// How the rank of a preconditioner is chosen.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub enum RankRule {
    Given(usize),
    /// It grows until what L Lᵀ misses is of the size of the noise, or as far as is affordable.
    Affordable,
    /// It also ends where the free memory does. That changes how long a solve takes, and not its answer.
    WithinMemory,
}

pub struct Preconditioner {
    pub q: Kept<Matrix>,
    /// The diagonal of Λ^-½.
    pub scales: Vec<f64>,
    core: Cholesky,
    /// A factor with P ≤ excess · (K + noise).
    pub excess: f64,
    /// The variance that L Lᵀ misses over the noise, averaged over the rows.
    pub missed: f64,
}

/// Some rows of the system, with the factor of I − HᵀH.
pub struct Restriction {
    rows: Vec<usize>,
    /// Λ^-½ for those rows, in their own units.
    pub scales: Vec<f64>,
    remainder: Cholesky,
}

impl Preconditioner {
    pub fn new(k: &dyn Entries, noise: &[f64], rank: RankRule, affordable: Affordable) -> Result<Self> {
        Self::shared(k, noise, (rank, affordable), Team::ALONE)
    }

    /// As [`Self::new`], where `k` gives only this member's share of each column.
    pub fn shared(
        k: &dyn Entries,
        noise: &[f64],
        (rank, affordable): (RankRule, Affordable),
        team: Team,
    ) -> Result<Self> {
        let (n, least) = (team.share.of(noise.len()).len() as f64, noise.iter().copied().fold(f64::INFINITY, f64::min));
        let limits = match rank {
            RankRule::Given(rank) => Limits::rank(rank.min(noise.len())),
            RankRule::Affordable | RankRule::WithinMemory => {
                // The ranks of a team together hold as many entries as one process would.
                let mut room = (LARGEST_FACTOR / noise.len() as f64).min(affordable.highest.min(noise.len()) as f64);
                if let RankRule::WithinMemory = rank {
                    room = team.least((memory::available() / 16.0).min(LARGEST_FACTOR) / n)?;
                    room = room.min(affordable.highest.min(noise.len()) as f64);
                }
                let enough = (affordable.usual, TOLERABLE_MISS * least * noise.len() as f64);
                Limits { trace: 4.0 * least, enough, ..Limits::rank(room as usize) }
            }
        };
        let reals = (n + 2.0 * limits.rank as f64) * limits.rank as f64;
        memory::require(reals, &format!("a preconditioner of rank {}", limits.rank), "lower `rank`")?;
        let Pivoted { l, residual, .. } = factorise_shared(k, Limits { threshold: PIVOT_THRESHOLD, ..limits }, team)?;
        let missed = residual.iter().zip(noise).map(|(missed, noise)| missed / noise).sum::<f64>() / noise.len() as f64;
        Ok(Self { missed, ..Self::of_factor(l, (noise, noise), team)? })
    }

    /// P from this member's share of the rows of L. `diagonal` is Λ, which may exceed the `noise` by what L Lᵀ misses.
    pub fn of_factor(mut q: Matrix, (noise, diagonal): (&[f64], &[f64]), team: Team) -> Result<Self> {
        let floor = SHIFT_FLOOR * team.total(q.squared_norm())?;
        let scales: Vec<f64> = diagonal.iter().map(|own| own.max(floor).sqrt().recip()).collect();
        q.scale_rows(&scales[team.share.of(noise.len())]);
        let mut core = if team.is_first() { Matrix::identity(q.cols()) } else { Matrix::zeros(q.cols(), q.cols()) };
        mul_add_lower(core.view_mut(), 1.0, q.t(), q.view())?;
        team.sum(core.data_mut())?;
        let core = Cholesky::with_jitter(core.max_abs(), || Ok(core.clone()))?.of_first(team)?;
        solve_lower(core.l(), q.view_mut().transpose_mut())?;
        let ratios: Vec<f64> = diagonal.iter().zip(noise).map(|(own, noise)| own.max(floor) / noise).collect();
        Ok(Self { q: team.keep(q), scales, core, excess: max_abs(&ratios), missed: mean(&ratios) - 1.0 })
    }

    /// v + Q w, or without a `w`, v − Q Qᵀ v.
    fn add_along_q(&self, v: Matrix, w: Option<Matrix>) -> Result<Matrix> {
        let job = AlongQ { q: self.q.clone(), v, w };
        if self.q.is_shared() { ranks::run(job) } else { job.run(Team::ALONE) }
    }

    /// P⁻¹ v
    pub fn apply(&self, v: &Matrix) -> Result<Matrix> {
        let mut v = v.clone();
        v.scale_rows(&self.scales);
        let mut v = self.add_along_q(v, None)?;
        v.scale_rows(&self.scales);
        Ok(v)
    }

    /// What it takes to precondition the system of only these rows, which are in rising order. That system may have other
    /// units: each of its rows times its entry in `ratios` is a row of the whole one.
    pub fn restriction(&self, rows: Vec<usize>, ratios: &[f64]) -> Result<Option<Restriction>> {
        if self.q.is_shared() {
            return Ok(None);
        }
        let others: Vec<usize> = (0..self.q.rows()).filter(|row| rows.binary_search(row).is_err()).collect();
        let reals = (others.len() + self.q.cols()) as f64 * self.q.cols() as f64;
        memory::require(reals, "the preconditioner without some points", "lower `rank`")?;
        let (h, mut remainder) = (self.q.select_rows(&others), Matrix::identity(self.q.cols()));
        mul_add_lower(remainder.view_mut(), -1.0, h.t(), h.view())?;
        let is_safe = |factor: &Cholesky| (0..factor.size()).all(|j| factor.l()[(j, j)].powi(2) >= LEAST_REMAINDER);
        let scales = rows.iter().zip(ratios).map(|(&row, ratio)| self.scales[row] * ratio).collect();
        Ok(Cholesky::attempt(remainder)?.filter(is_safe).map(|remainder| Restriction { rows, scales, remainder }))
    }

    /// P[rows, rows]⁻¹ v
    pub fn apply_restricted(
        &self,
        Restriction { rows, scales, remainder }: &Restriction,
        v: &Matrix,
    ) -> Result<Matrix> {
        let mut v = v.clone();
        v.scale_rows(scales);
        let mut padded = v.padded(self.q.rows(), rows);
        let along = remainder.solve(mul(self.q.t(), padded.view())?)?;
        mul_add(padded.view_mut(), -1.0, self.q.view(), along.view())?;
        let mut v = padded.select_rows(rows);
        v.scale_rows(scales);
        Ok(v)
    }

    pub fn log_det(&self) -> f64 {
        self.core.log_det() - 2.0 * self.scales.iter().map(|scale| scale.ln()).sum::<f64>()
    }

    /// Columns with mean 0 and covariance P.
    pub fn probes(&self, count: usize, seed: u64) -> Result<Matrix> {
        let mut random = Random::new(seed);
        let probes = Matrix::from_fn(self.scales.len(), count, |_, _| random.sign());
        // Drawn row by row, so that a change of rank leaves the other draws as they are.
        let signs = Matrix::from_fn(count, self.q.cols(), |_, _| random.sign());
        let mut probes = self.add_along_q(probes, Some(mul(self.core.triangle().t(), signs.t())?))?;
        probes.scale_rows(&self.scales.iter().map(|scale| scale.recip()).collect::<Vec<_>>());
        Ok(probes)
    }
}

/// The work of [`Preconditioner::add_along_q`].
#[derive(Serialize, Deserialize)]
pub struct AlongQ {
    q: Kept<Matrix>,
    v: Matrix,
    w: Option<Matrix>,
}

impl Job for AlongQ {
    type Output = Matrix;

    fn run(self, team: Team) -> Result<Matrix> {
        let Self { q, mut v, w } = self;
        let own = team.share.of(v.rows());
        let (factor, w) = match w {
            Some(w) => (1.0, w),
            None => {
                let mut along = mul(q.t(), v.view().get(own.clone(), ..))?;
                team.sum(along.data_mut())?;
                (-1.0, along)
            }
        };
        mul_add(v.view_mut().get_mut(own.clone(), ..), factor, q.view(), w.view())?;
        v.view_mut().get_mut(..own.start, ..).fill(0.0);
        v.view_mut().get_mut(own.end.., ..).fill(0.0);
        team.sum_on_first(v.data_mut()).map(|()| v)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn at_full_rank_a_restriction_inverts_the_system_of_its_rows() {
        let k = Matrix::from_fn(30, 30, |i, j| (-(i as f64 - j as f64).powi(2) / 50.0).exp());
        let noise: Vec<f64> = (0..30).map(|row| 0.01 * (1 + row % 3) as f64).collect();
        let rows: Vec<usize> = (0..30).filter(|row| row % 7 != 2).collect();
        let whole =
            Preconditioner::new(&k, &noise, RankRule::Given(30), Affordable { usual: 30, highest: 30 }).unwrap();
        let ratios: Vec<f64> = rows.iter().map(|&row| (1 + row % 2) as f64).collect();
        let restriction = whole.restriction(rows.clone(), &ratios).unwrap().unwrap();

        let mut system = k.principal(&rows).unwrap();
        system.add_diagonal(|i| noise[rows[i]]);
        let system = Matrix::from_fn(rows.len(), rows.len(), |i, j| system[(i, j)] / ratios[i] / ratios[j]);
        let product = whole.apply_restricted(&restriction, &system).unwrap();
        assert!(product.minus(&Matrix::identity(rows.len())).max_abs() < 1e-9);
    }
}
