//! Selectors of inducing points. Each rule is one file.

mod discrepancy;
mod greedy;
mod grid;
mod kmeans;
mod leverage;
mod mdpp;
mod scripted;
mod uniform;
mod variance;

use std::cell::Cell;
use std::sync::Arc;

pub use discrepancy::{MmdSwaps, kernel_distance, mmd2};
pub use greedy::Greedy;
pub use grid::RegionGrid;
pub use kmeans::{KmeansSeeding, Lloyd};
pub use leverage::RecursiveLeverage;
pub use mdpp::Mdpp;
pub use scripted::Scripted;
pub use uniform::Uniform;
pub use variance::GreedyVariance;

use crate::data::Amount;
use crate::error::{Result, ensure};
use crate::kernel::{Covariance, Kernel};
use crate::linalg::{Buffer, Cholesky, Matrix, Stored, mean};
use crate::runtime::random::Random;

/// The share of its mean diagonal that the covariance of inducing points always gets as jitter.
pub const INDUCING_JITTER: f64 = 1e-13;

/// The factor of K(z, z), whose lower triangle `gram` gives.
pub fn inducing_factor<M: Stored>(gram: impl Fn() -> Result<M>) -> Result<Cholesky> {
    let gram = || gram().map(Into::<Buffer>::into);
    let first = gram()?;
    let (scale, first) = (mean(&first.diagonal()?).max(f64::MIN_POSITIVE.sqrt()), Cell::new(Some(first)));
    Cholesky::with_jitter(scale, || {
        let mut gram = first.take().map_or_else(gram, Ok)?;
        gram.add_diagonal(|_| INDUCING_JITTER * scale)?;
        Ok(gram)
    })
}

/// The points to choose from.
pub struct Pool<'a> {
    pub kernel: &'a Kernel,
    pub covariance: Covariance,
    pub x: &'a Matrix,
    /// How many to choose.
    pub m: usize,
    pub random: Random,
}

pub trait Rule: Send + Sync {
    /// Chooses `pool.m` distinct indices of the pool's points.
    fn pick(&self, pool: &mut Pool) -> Result<Vec<usize>>;

    /// The inducing points, and their indices if they are points of the pool.
    fn points(&self, pool: &mut Pool) -> Result<(Matrix, Vec<usize>)> {
        let indices = self.pick(pool)?;
        Ok((pool.x.select_rows(&indices), indices))
    }

    /// Whether the choice depends on the kernel's parameters.
    fn needs_parameters(&self) -> bool {
        true
    }

    /// Whether it can make more points than the pool has.
    fn makes_points(&self) -> bool {
        false
    }
}

#[derive(Clone)]
pub struct Selector {
    pub name: &'static str,
    /// `None` leaves the number to the rule.
    pub amount: Option<Amount>,
    pub seed: u64,
    pub rule: Arc<dyn Rule>,
}

impl Selector {
    fn pool<'a>(&self, kernel: &'a Kernel, x: &'a Matrix) -> Result<Pool<'a>> {
        let (n, name) = (x.rows(), self.name);
        let m = self.amount.map_or(n, |amount| amount.of(n));
        ensure!(m > 0 && n > 0, "{name} would choose none of the {n} points");
        ensure!(m <= n || self.rule.makes_points(), "{name} cannot choose {m} distinct points among {n}");
        Ok(Pool { kernel, covariance: kernel.on_points(x)?, x, m, random: Random::new(self.seed) })
    }

    pub fn pick(&self, kernel: &Kernel, x: &Matrix) -> Result<Vec<usize>> {
        self.rule.pick(&mut self.pool(kernel, x)?)
    }

    pub fn points(&self, kernel: &Kernel, x: &Matrix) -> Result<(Matrix, Vec<usize>)> {
        self.rule.points(&mut self.pool(kernel, x)?)
    }
}

impl Pool<'_> {
    /// The pool in random order, cut into `count` chosen points and the others.
    fn shuffled(&mut self, count: usize) -> (Vec<usize>, Vec<usize>) {
        let mut chosen = self.random.choose(self.x.rows(), self.x.rows());
        let others = chosen.split_off(count);
        (chosen, others)
    }
}
