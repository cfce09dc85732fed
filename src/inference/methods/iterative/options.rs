//! The options of conjugate gradients.

use crate::inference::format::records;

#[derive(Clone, Copy)]
pub struct CgOptions {
    pub rank: Option<usize>,
    /// The inducing environments of the preconditioner.
    pub inducing: Option<usize>,
    /// Those of the two parts of the variances that then stand in. A solve sets them, and a calibration holds only for these.
    pub for_variances: Option<[usize; 2]>,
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
            for_variances: None,
            tolerance: 1e-7,
            max_iterations: 1000,
            probes: 16,
            seed: 0,
            may_factorise: false,
        }
    }
}

impl From<CgOptions> for records::Pcg {
    fn from(options: CgOptions) -> Self {
        let CgOptions { rank, inducing, for_variances, tolerance, max_iterations, probes, seed, may_factorise } =
            options;
        Self { rank, inducing, for_variances, tolerance, max_iterations, probes, seed, may_factorise }
    }
}

impl From<records::Pcg> for CgOptions {
    fn from(record: records::Pcg) -> Self {
        let records::Pcg { rank, inducing, for_variances, tolerance, max_iterations, probes, seed, may_factorise } =
            record;
        Self { rank, inducing, for_variances, tolerance, max_iterations, probes, seed, may_factorise }
    }
}
