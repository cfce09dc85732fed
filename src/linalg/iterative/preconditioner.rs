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
use crate::linalg::storage::{Buffer, Place, Placed, multiply_entries};
use crate::linalg::{Cholesky, Matrix, max_abs, mean, mul, mul_add, mul_add_lower, product, solve_lower};
use crate::runtime::random::Random;
use crate::runtime::ranks::{self, Job, Kept, Team};

/// The most entries that L has in the memory of one process unless a rank is given.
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
    q: Kept<Buffer>,
    /// The diagonal of Λ^-½, and the same as a column at the place of Q.
    pub scales: Vec<f64>,
    scales_beside_q: Buffer,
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

impl Placed for Preconditioner {
    fn is_lost(&self) -> bool {
        self.q.is_lost()
    }
}

/// The most entries that L may have on this process, if it would have so many at a rank that the host's memory allows.
fn room_for(entries: f64, rank: f64) -> Result<f64> {
    let place = Place::choose(entries * rank, entries)?;
    Ok(if place.is_host() { (place.room()? / 2.0).min(LARGEST_FACTOR) } else { 0.7 * place.room()? })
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
                    room = team.least(room_for(n * room, room)? / n)?;
                    room = room.min(affordable.highest.min(noise.len()) as f64);
                }
                let enough = (affordable.usual, TOLERABLE_MISS * least * noise.len() as f64);
                Limits { trace: 4.0 * least, enough, ..Limits::rank(room as usize) }
            }
        };
        let reals = (n + 2.0 * limits.rank as f64) * limits.rank as f64;
        let place = Place::choose(reals * limits.rank as f64, reals)?;
        place.require(reals, &format!("a preconditioner of rank {}", limits.rank), "lower `rank`")?;
        let Pivoted { l, residual, .. } = factorise_shared(k, Limits { threshold: PIVOT_THRESHOLD, ..limits }, team)?;
        let missed = residual.iter().zip(noise).map(|(missed, noise)| missed / noise).sum::<f64>() / noise.len() as f64;
        Ok(Self { missed, ..Self::of_factor(l, (noise, noise), team)? })
    }

    /// P from this member's share of the rows of L. `diagonal` is Λ, which may exceed the `noise` by what L Lᵀ misses.
    pub fn of_factor(mut q: Buffer, (noise, diagonal): (&[f64], &[f64]), team: Team) -> Result<Self> {
        let (place, floor) = (q.place(), SHIFT_FLOOR * team.total(q.squared_norm()?)?);
        let scales: Vec<f64> = diagonal.iter().map(|own| own.max(floor).sqrt().recip()).collect();
        q.scale_rows(&scales[team.share.of(noise.len())])?;
        let mut core = Buffer::zeros(&place, q.cols(), q.cols())?;
        core.add_diagonal(|_| f64::from(team.is_first()))?;
        mul_add_lower(core.view_mut(), 1.0, q.t(), q.view())?;
        core.share(team, Team::sum)?;
        let core = Cholesky::with_jitter(max_abs(&core.diagonal()?), || core.copy())?.of_first(team)?;
        solve_lower(core.l(), q.view_mut().transpose_mut())?;
        let ratios: Vec<f64> = diagonal.iter().zip(noise).map(|(own, noise)| own.max(floor) / noise).collect();
        Ok(Self {
            q: team.keep(q),
            scales_beside_q: Buffer::at(&place, Matrix::from_columns(scales.len(), 1, scales.clone()))?,
            scales,
            core,
            excess: max_abs(&ratios),
            missed: mean(&ratios) - 1.0,
        })
    }

    pub fn rank(&self) -> usize {
        self.q.cols()
    }

    pub fn place(&self) -> Place {
        self.q.place()
    }

    /// v + Q w, or without a `w`, v − Q Qᵀ v.
    fn add_along_q(&self, v: Buffer, w: Option<Matrix>) -> Result<Buffer> {
        if self.q.is_shared() {
            return ranks::run(AlongQ { q: self.q.clone(), v: v.into_matrix()?, w }).map(Buffer::from);
        }
        add_along(&self.q, v, w, Team::ALONE)
    }

    /// P⁻¹ v
    pub fn apply(&self, v: &Buffer) -> Result<Buffer> {
        let mut v = v.copy()?;
        multiply_entries(v.view_mut(), self.scales_beside_q.view())?;
        let mut v = self.add_along_q(v, None)?;
        multiply_entries(v.view_mut(), self.scales_beside_q.view()).map(|()| v)
    }

    /// What it takes to precondition the system of only these rows, which are in rising order. That system may have other
    /// units: each of its rows times its entry in `ratios` is a row of the whole one.
    pub fn restriction(&self, rows: Vec<usize>, ratios: &[f64]) -> Result<Option<Restriction>> {
        if self.q.is_shared() {
            return Ok(None);
        }
        let others: Vec<usize> = (0..self.q.rows()).filter(|row| rows.binary_search(row).is_err()).collect();
        let reals = (others.len() + self.q.cols()) as f64 * self.q.cols() as f64;
        self.place().require(reals, "the preconditioner without some points", "lower `rank`")?;
        let (h, mut remainder) =
            (self.q.select_rows(&others)?, Buffer::zeros(&self.place(), self.rank(), self.rank())?);
        remainder.add_diagonal(|_| 1.0)?;
        mul_add_lower(remainder.view_mut(), -1.0, h.t(), h.view())?;
        let is_safe = |factor: &Cholesky| factor.diagonal().iter().all(|pivot| pivot.powi(2) >= LEAST_REMAINDER);
        let scales = rows.iter().zip(ratios).map(|(&row, ratio)| self.scales[row] * ratio).collect();
        Ok(Cholesky::attempt(remainder)?.filter(is_safe).map(|remainder| Restriction { rows, scales, remainder }))
    }

    /// P[rows, rows]⁻¹ v
    pub fn apply_restricted(
        &self,
        Restriction { rows, scales, remainder }: &Restriction,
        v: &Buffer,
    ) -> Result<Buffer> {
        let mut v = v.copy()?;
        v.scale_rows(scales)?;
        let mut padded = v.padded(self.q.rows(), rows)?;
        let along = remainder.solve(product(self.q.t(), padded.view())?)?;
        mul_add(padded.view_mut(), -1.0, self.q.view(), along.view())?;
        let mut v = padded.select_rows(rows)?;
        v.scale_rows(scales).map(|()| v)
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
        let along = mul(self.core.triangle()?.t(), signs.t())?;
        let mut probes = self.add_along_q(probes.into(), Some(along))?.into_matrix()?;
        probes.scale_rows(&self.scales.iter().map(|scale| scale.recip()).collect::<Vec<_>>());
        Ok(probes)
    }
}

/// The work of [`Preconditioner::add_along_q`] on this member's share of the rows.
fn add_along(q: &Buffer, mut v: Buffer, w: Option<Matrix>, team: Team) -> Result<Buffer> {
    let own = team.share.of(v.rows());
    let (factor, w) = match w {
        Some(w) => (1.0, w.into()),
        None => {
            let mut along = product(q.t(), v.view().get(own.clone(), ..))?;
            along.share(team, Team::sum)?;
            (-1.0, along)
        }
    };
    mul_add(v.view_mut().get_mut(own, ..), factor, q.view(), w.view()).map(|()| v)
}

/// The same for a team.
#[derive(Serialize, Deserialize)]
pub struct AlongQ {
    q: Kept<Buffer>,
    v: Matrix,
    w: Option<Matrix>,
}

impl Job for AlongQ {
    type Output = Matrix;

    fn run(self, team: Team) -> Result<Matrix> {
        let own = team.share.of(self.v.rows());
        let mut v = add_along(&self.q, self.v.into(), self.w, team)?.into_matrix()?;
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
        let product = whole.apply_restricted(&restriction, &system.into()).unwrap().into_matrix().unwrap();
        assert!(product.minus(&Matrix::identity(rows.len())).max_abs() < 1e-9);
    }
}
