//! A Markov chain by the no-U-turn sampler (Hoffman and Gelman, 2014), from the crate nuts-rs.

use std::cell::RefCell;
use std::collections::HashMap;

use nuts_rs::{Chain as _, CpuLogpFunc, CpuMath, CpuMathError, DiagNutsSettings, HasDims, LogpError, Settings};
use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;

use crate::error::{Error, Kind, Result};

/// The logarithm of a density, and its gradient.
pub type LogDensity<'a> = &'a dyn Fn(&[f64]) -> Result<(f64, Vec<f64>)>;

pub struct Chain {
    pub draws: Vec<Vec<f64>>,
    /// The draws whose trajectory left the region where the leapfrog steps are accurate.
    pub divergences: usize,
}

struct Target<'a> {
    density: LogDensity<'a>,
    dim: usize,
    /// The last failure. The sampler keeps only its text.
    failure: &'a RefCell<Option<Error>>,
}

#[derive(Debug)]
struct Failure(Kind);

impl std::fmt::Display for Failure {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("the density has failed")
    }
}

impl std::error::Error for Failure {}

impl LogpError for Failure {
    /// Where the arithmetic breaks down, the trajectory counts as divergent.
    fn is_recoverable(&self) -> bool {
        self.0 == Kind::Numerical
    }
}

impl HasDims for Target<'_> {
    fn dim_sizes(&self) -> HashMap<String, u64> {
        HashMap::from([("unconstrained_parameter".into(), self.dim as u64)])
    }
}

impl CpuLogpFunc for Target<'_> {
    type LogpError = Failure;
    type FlowParameters = ();
    type ExpandedVector = Vec<f64>;

    fn dim(&self) -> usize {
        self.dim
    }

    fn logp(&mut self, position: &[f64], gradient: &mut [f64]) -> std::result::Result<f64, Failure> {
        let (value, slopes) =
            (self.density)(position).map_err(|error| Failure(self.failure.borrow_mut().insert(error).kind))?;
        gradient.copy_from_slice(&slopes);
        Ok(value)
    }

    fn expand_vector<R: rand::Rng + ?Sized>(
        &mut self,
        _: &mut R,
        position: &[f64],
    ) -> std::result::Result<Vec<f64>, CpuMathError> {
        Ok(position.to_vec())
    }
}

/// `draws` draws, after `warmup` that tune the sampler. `on_draw` is called after each of both.
pub fn nuts(
    density: LogDensity,
    start: &[f64],
    (warmup, draws): (usize, usize),
    seed: u64,
    mut on_draw: impl FnMut() -> Result<()>,
) -> Result<Chain> {
    let failure = RefCell::new(None);
    let failed =
        |text: String| failure.take().unwrap_or_else(|| Error::numerical(format!("the sampler has failed: {text}")));
    let settings = DiagNutsSettings { num_tune: warmup as u64, num_draws: draws as u64, ..DiagNutsSettings::default() };
    let math = CpuMath::new(Target { density, dim: start.len(), failure: &failure });
    let mut sampler =
        settings.new_chain(0, math, &mut ChaCha8Rng::seed_from_u64(seed)).map_err(|error| failed(error.to_string()))?;
    sampler.set_position(start).map_err(|error| failed(error.to_string()))?;
    let mut chain = Chain { draws: Vec::new(), divergences: 0 };
    for index in 0..warmup + draws {
        let (position, progress) = sampler.draw().map_err(|error| failed(error.to_string()))?;
        if index >= warmup {
            chain.draws.push(position.into());
            chain.divergences += usize::from(progress.diverging);
        }
        on_draw()?;
    }
    Ok(chain)
}
