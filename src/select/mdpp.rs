//! A Metropolis chain on sets of m points, with the law det K(Z, Z): O(m³) to start, O(m²) a proposal.
//!
//! With K(Z, Z) = L Lᵀ, v = L⁻¹ K(Z, x) and e = L⁻¹ (the columns of the identity that belong to z),
//! swapping z for x multiplies the determinant by det(eᵀe) det(K(x, x) − vᵀv + vᵀe (eᵀe)⁻¹ eᵀv).
//!
//! The chain of swaps follows Li, Jegelka and Sra, "Fast DPP Sampling for Nyström with Application to Kernel Methods" (2016).

use super::{INDUCING_JITTER, Pool, Rule};
use crate::error::Result;
use crate::kernel::Part;
use crate::linalg::{Cholesky, Matrix, mul_small};
use crate::runtime::{Progress, memory};

pub struct Mdpp {
    pub proposals: usize,
}

/// The factor L of K(Z, Z) for one part of the kernel.
struct Chain {
    part: Part,
    factor: Cholesky,
    jitter: f64,
}

impl Rule for Mdpp {
    fn pick(&self, pool: &mut Pool) -> Result<Vec<usize>> {
        let x = pool.x;
        let (mut chosen, mut others) = pool.shuffled(pool.m);
        if others.is_empty() {
            return Ok(chosen);
        }
        let (scale, z) = (pool.covariance.mean_variance(x)?, x.select_rows(&chosen));
        let start = |part: Part| {
            memory::require(((z.rows() * part.k.block()) as f64).powi(2), "mdpp", "choose fewer points")?;
            let factor = Cholesky::with_jitter(scale, || {
                let mut gram = part.k.gram_lower(&z)?;
                gram.add_diagonal(|_| INDUCING_JITTER * scale);
                Ok(gram)
            })?;
            Ok(Chain { jitter: INDUCING_JITTER * scale + factor.jitter(), part, factor })
        };
        let mut chains =
            pool.covariance.parts(pool.covariance.outputs()).into_iter().map(start).collect::<Result<Vec<_>>>()?;
        let mut progress = Progress::new("mdpp", Some(self.proposals));
        for _ in 0..self.proposals {
            let (out, into) = (pool.random.below(chosen.len()), pool.random.below(others.len()));
            let (z, new) = (x.select_rows(&chosen), x.select_rows(&[others[into]]));
            let proposals = chains.iter().map(|chain| chain.propose(&z, out, &new)).collect::<Result<Vec<_>>>()?;
            if pool.random.uniform().ln() < proposals.iter().map(|proposal| proposal.log_ratio).sum() {
                for (chain, Proposal { whitened, corner, .. }) in chains.iter_mut().zip(proposals) {
                    if let Some(corner) = corner {
                        chain.factor.replace(out * corner.size(), whitened, &corner)?;
                    }
                }
                let leaving = chosen.remove(out);
                chosen.push(std::mem::replace(&mut others[into], leaving));
            }
            progress.step(String::new)?;
        }
        Ok(chosen)
    }
}

struct Proposal {
    /// The logarithm of the factor by which the swap would multiply the determinant.
    log_ratio: f64,
    /// v = L⁻¹ K(Z, x) for the new point x.
    whitened: Matrix,
    /// The factor of the new point's covariance given the points that stay, if it has one.
    corner: Option<Cholesky>,
}

impl Chain {
    fn propose(&self, z: &Matrix, out: usize, new: &Matrix) -> Result<Proposal> {
        let (k, b) = (&self.part.k, self.part.k.block());
        let mut both = k.gram(z, new)?;
        both.append_cols(&Matrix::from_fn(both.rows(), b, |i, j| f64::from(i == out * b + j)));
        let both = self.factor.whiten(both)?;
        let (v, e) = both.view().split_at_col(b);
        let mut proposal = Proposal { log_ratio: f64::NEG_INFINITY, whitened: Matrix::copy_of(v), corner: None };
        let Some(precision) = Cholesky::attempt(mul_small(e.transpose(), e))? else { return Ok(proposal) };
        let regained = precision.whiten(mul_small(e.transpose(), v))?;
        let mut schur = k.gram(new, new)?.minus(&mul_small(v.transpose(), v));
        schur.add_scaled(1.0, &mul_small(regained.t(), regained.view()));
        schur.add_diagonal(|_| self.jitter);
        proposal.corner = Cholesky::attempt(schur)?;
        if let Some(corner) = &proposal.corner {
            proposal.log_ratio = self.part.copies() as f64 * (precision.log_det() + corner.log_det());
        }
        Ok(proposal)
    }
}
