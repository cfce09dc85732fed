//! The preconditioner P = L Lᵀ + Λ, from pivoted Cholesky of rank r (Gardner and others, 2018).
//! The diagonal Λ is a multiple of the noise. It takes O(n r²) to build and O(n r) to apply.
//!
//! With U = Λ^-½ L and I + UᵀU = R Rᵀ, it keeps Q = U R⁻ᵀ, and P⁻¹ = Λ^-½ (I − Q Qᵀ) Λ^-½.
//! Under MPI, each rank builds and keeps its share of the rows of Q.

use serde::{Deserialize, Serialize};

use crate::error::Result;
use crate::inference::format::travel;
use crate::linalg::pivoted::{Entries, Limits, Pivoted, factorise_shared};
use crate::linalg::{Cholesky, Matrix, mul, mul_add, mul_add_lower, solve_lower};
use crate::runtime::memory;
use crate::runtime::random::Random;
use crate::runtime::ranks::{self, Job, Kept, Team};

/// The most entries that L has on one process unless a rank is given.
const LARGEST_FACTOR: f64 = 3e8;
/// A pivot needs only this share of the largest remaining variance, which preconditions as well and is faster.
const GREED: f64 = 0.6;
/// I − Q Qᵀ has no correct digit along L if Λ is much below this share of the trace of K.
const SHIFT_FLOOR: f64 = 1e-14;
/// Λ is the noise, scaled up until its trace is this share of what L Lᵀ misses. With a smaller Λ, the eigenvalues along L
/// would lie far below all others, which costs many iterations.
const MISSED_SHARE: f64 = 0.3;

pub struct Preconditioner {
    pub q: Kept<Matrix>,
    /// The diagonal of Λ^-½.
    pub scales: Vec<f64>,
    core: Cholesky,
    /// A factor with P ≤ excess · (K + noise).
    pub excess: f64,
}

impl Preconditioner {
    /// Without a `rank`, it grows until what L Lᵀ misses is of the size of the noise, or to `affordable`.
    pub fn new(k: &dyn Entries, noise: &[f64], rank: Option<usize>, affordable: usize) -> Result<Self> {
        Self::shared(k, noise, (rank, affordable), Team::ALONE)
    }

    /// As [`Self::new`], where `k` gives only this member's share of each column.
    pub fn shared(
        k: &dyn Entries,
        noise: &[f64],
        (rank, affordable): (Option<usize>, usize),
        team: Team,
    ) -> Result<Self> {
        let (own, least) = (team.share.of(noise.len()), noise.iter().copied().fold(f64::INFINITY, f64::min));
        let n = own.len() as f64;
        let limits = match rank {
            Some(rank) => Limits::rank(rank.min(noise.len())),
            None => {
                let room = (memory::available() / 16.0).min(LARGEST_FACTOR) / n;
                let room = team.least(room.min(affordable.min(noise.len()) as f64))?;
                Limits { trace: 4.0 * least, ..Limits::rank(room as usize) }
            }
        };
        let reals = (n + 2.0 * limits.rank as f64) * limits.rank as f64;
        memory::require(reals, &format!("a preconditioner of rank {}", limits.rank), "lower `rank`")?;
        let Pivoted { l: mut q, missed, .. } = factorise_shared(k, Limits { greed: GREED, ..limits }, team)?;
        let growth = (MISSED_SHARE * missed / noise.iter().sum::<f64>()).max(1.0);
        let floor = SHIFT_FLOOR * team.total(q.squared_norm())?;
        let scales: Vec<f64> = noise.iter().map(|noise| (growth * noise).max(floor).sqrt().recip()).collect();
        q.scale_rows(&scales[own]);
        let mut core = if team.is_first() { Matrix::identity(q.cols()) } else { Matrix::zeros(q.cols(), q.cols()) };
        mul_add_lower(core.view_mut(), 1.0, q.t(), q.view())?;
        team.sum(core.data_mut())?;
        let core = Cholesky::with_jitter(core.max_abs(), || Ok(core.clone()))?.of_first(team)?;
        solve_lower(core.l(), q.view_mut().transpose_mut())?;
        Ok(Self { q: team.keep(q), scales, core, excess: (floor / least).max(growth) })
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
    #[serde(with = "travel")]
    v: Matrix,
    #[serde(with = "travel")]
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
