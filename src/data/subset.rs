//! Some of the points of a data set.

use crate::error::{Result, bail, ensure};
use crate::runtime::random::Random;
use crate::text;

/// How many of some things.
#[derive(Clone, Copy, Debug)]
pub enum Amount {
    Count(usize),
    /// Below 1, and rounded down.
    Share(f64),
}

/// Some of the points of a data set.
#[derive(Clone, Debug)]
pub enum Subset {
    Random(Amount, u64),
    Indices(Vec<usize>),
}

impl Amount {
    pub fn of(self, n: usize) -> usize {
        match self {
            Self::Count(count) => count,
            // 0.29 of 100 is 29, though the product in double precision falls just short.
            Self::Share(share) => (share * n as f64 * (1.0 + 4.0 * f64::EPSILON)) as usize,
        }
    }
}

impl Subset {
    pub fn indices(&self, n: usize) -> Result<Vec<usize>> {
        match self {
            Self::Random(amount, seed) => {
                let count = amount.of(n);
                ensure!(count <= n, "{count} points were asked for, and there are {n}");
                let mut chosen = Random::new(*seed).choose(n, count);
                chosen.sort_unstable();
                Ok(chosen)
            }
            Self::Indices(indices) => match indices.iter().find(|&&index| index >= n) {
                Some(index) => bail!("the index {index} is out of range for {}", text::count(n, "point")),
                None => Ok(indices.clone()),
            },
        }
    }

    /// How many of `n` points it has, if a larger count stands for all of them.
    pub fn count(&self, n: usize) -> usize {
        match self {
            Self::Random(amount, _) => amount.of(n).min(n),
            Self::Indices(indices) => indices.len(),
        }
    }
}
