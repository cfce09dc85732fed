//! The options of conjugate gradients.

use crate::inference::format::records;

#[derive(Clone, Copy)]
pub struct CgOptions {
    pub rank: Option<usize>,
    /// The inducing environments of the preconditioner. A solver that has a count takes its variances from `environments` too.
    pub inducing: Option<usize>,
    /// The residual at which a solve ends, relative to the norm of the targets.
    pub tolerance: f64,
    pub max_iterations: usize,
    pub probes: usize,
    pub seed: u64,
    /// Whether variances may come from a dense factor, where one fits.
    pub may_factorise: bool,
}

impl Default for CgOptions {
    fn default() -> Self {
        Self {
            rank: None,
            inducing: None,
            tolerance: 1e-7,
            max_iterations: 1000,
            probes: 16,
            seed: 0,
            may_factorise: false,
        }
    }
}

impl From<CgOptions> for records::Pcg {
    fn from(CgOptions { rank, inducing, tolerance, max_iterations, probes, seed, may_factorise }: CgOptions) -> Self {
        Self { rank, inducing, tolerance, max_iterations, probes, seed, may_factorise }
    }
}

impl From<records::Pcg> for CgOptions {
    fn from(
        records::Pcg { rank, inducing, tolerance, max_iterations, probes, seed, may_factorise }: records::Pcg,
    ) -> Self {
        Self { rank, inducing, tolerance, max_iterations, probes, seed, may_factorise }
    }
}
