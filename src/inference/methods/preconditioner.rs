//! The preconditioner P = L Lᵀ + Λ, from pivoted Cholesky of rank r (Gardner and others, 2018).
//! It takes O(n r²) to build and O(n r) to apply.
//!
//! With U = Λ^-½ L and I + UᵀU = R Rᵀ, it keeps Q = U R⁻ᵀ, and P⁻¹ = Λ^-½ (I − Q Qᵀ) Λ^-½.

use crate::error::Result;
use crate::linalg::pivoted::{Entries, Limits, factorise};
use crate::linalg::{Cholesky, Matrix, mul, mul_add, mul_add_lower, solve_lower};
use crate::runtime::memory;
use crate::runtime::random::Random;

/// The most entries that L has unless a rank is given.
const LARGEST_FACTOR: f64 = 3e8;
/// A pivot needs only this share of the largest remaining variance, which preconditions as well and is faster.
const GREED: f64 = 0.6;
/// I − Q Qᵀ has no correct digit along L if Λ is much below this share of the trace of K.
const SHIFT_FLOOR: f64 = 1e-14;

pub struct Preconditioner {
    pub q: Matrix,
    /// The diagonal of Λ^-½.
    pub scales: Vec<f64>,
    core: Cholesky,
    /// A factor with P ≤ excess · (K + noise).
    pub excess: f64,
}

impl Preconditioner {
    /// Without a `rank`, it grows until what L Lᵀ misses is of the size of the noise, or to `affordable`.
    pub fn new(k: &dyn Entries, noise: &[f64], rank: Option<usize>, affordable: usize) -> Result<Self> {
        let (n, least) = (noise.len() as f64, noise.iter().copied().fold(f64::INFINITY, f64::min));
        let limits = match rank {
            Some(rank) => Limits::rank(rank.min(noise.len())),
            None => {
                let room = (memory::available() / 16.0).min(LARGEST_FACTOR) / n;
                Limits { trace: 4.0 * least, ..Limits::rank(affordable.min(room as usize).min(noise.len())) }
            }
        };
        let reals = (n + 2.0 * limits.rank as f64) * limits.rank as f64;
        memory::require(reals, &format!("a preconditioner of rank {}", limits.rank), "lower `rank`")?;
        let mut q = factorise(k, Limits { greed: GREED, ..limits })?.l;
        let floor = SHIFT_FLOOR * q.squared_norm();
        let scales: Vec<f64> = noise.iter().map(|noise| noise.max(floor).sqrt().recip()).collect();
        q.scale_rows(&scales);
        let mut core = Matrix::identity(q.cols());
        mul_add_lower(core.view_mut(), 1.0, q.t(), q.view())?;
        let core = Cholesky::with_jitter(core.max_abs(), || Ok(core.clone()))?;
        solve_lower(core.l(), q.view_mut().transpose_mut())?;
        Ok(Self { q, scales, core, excess: (floor / least).max(1.0) })
    }

    /// P⁻¹ v
    pub fn apply(&self, v: &Matrix) -> Result<Matrix> {
        let mut v = v.clone();
        v.scale_rows(&self.scales);
        let along = mul(self.q.t(), v.view())?;
        mul_add(v.view_mut(), -1.0, self.q.view(), along.view())?;
        v.scale_rows(&self.scales);
        Ok(v)
    }

    pub fn log_det(&self) -> f64 {
        self.core.log_det() - 2.0 * self.scales.iter().map(|scale| scale.ln()).sum::<f64>()
    }

    /// Columns with mean 0 and covariance P.
    pub fn probes(&self, count: usize, seed: u64) -> Result<Matrix> {
        let mut random = Random::new(seed);
        let mut probes = Matrix::from_fn(self.q.rows(), count, |_, _| random.sign());
        // Drawn row by row, so that a change of rank leaves the other draws as they are.
        let signs = Matrix::from_fn(count, self.q.cols(), |_, _| random.sign());
        mul_add(probes.view_mut(), 1.0, self.q.view(), mul(self.core.triangle().t(), signs.t())?.view())?;
        probes.scale_rows(&self.scales.iter().map(|scale| scale.recip()).collect::<Vec<_>>());
        Ok(probes)
    }
}
