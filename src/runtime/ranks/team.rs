//! The ranks that run a job, and what they can sum and share.

use std::ops::Range;

use super::kept::Kept;
use crate::error::Result;

/// One of several equal parts.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Share {
    pub index: usize,
    pub count: usize,
}

impl Share {
    pub const ALL: Self = Self { index: 0, count: 1 };

    /// Its run of `0..n`.
    pub fn of(self, n: usize) -> Range<usize> {
        self.index * n / self.count..(self.index + 1) * n / self.count
    }

    /// Whether it has the k-th item, if items are dealt out in turn.
    pub fn has(self, k: usize) -> bool {
        k % self.count == self.index
    }
}

/// What connects the members of a team.
pub(super) trait Link: Sync {
    fn sum_on_first(&self, values: &mut [f64]) -> Result<()>;
    fn copy_from_first(&self, values: &mut [f64]) -> Result<()>;
    /// The number of the job that is running.
    fn job(&self) -> u64;
}

/// The ranks that run a job, as one of them sees them.
#[derive(Clone, Copy)]
pub struct Team {
    pub share: Share,
    pub(super) link: Option<&'static dyn Link>,
}

impl Team {
    pub const ALONE: Self = Self { share: Share::ALL, link: None };

    pub fn is_first(self) -> bool {
        self.share.index == 0
    }

    /// Gives rank 0 the sum of all ranks' values. The others keep theirs.
    pub fn sum_on_first(self, values: &mut [f64]) -> Result<()> {
        self.link.map_or(Ok(()), |link| link.sum_on_first(values))
    }

    /// Gives every rank the values of rank 0. A choice that all must make alike has to rest on the same bits.
    pub fn copy_from_first(self, values: &mut [f64]) -> Result<()> {
        self.link.map_or(Ok(()), |link| link.copy_from_first(values))
    }

    /// Gives every rank the sum of all ranks' values, with the same bits.
    pub fn sum(self, values: &mut [f64]) -> Result<()> {
        self.sum_on_first(values).and_then(|()| self.copy_from_first(values))
    }

    pub fn total(self, value: f64) -> Result<f64> {
        let mut values = [value];
        self.sum(&mut values).map(|()| values[0])
    }

    /// The value of each rank.
    fn each(self, value: f64) -> Result<Vec<f64>> {
        let mut values = vec![0.0; self.share.count];
        values[self.share.index] = value;
        self.sum(&mut values).map(|()| values)
    }

    /// The sum of the counts of the ranks before this one.
    pub fn sum_before(self, count: usize) -> Result<usize> {
        Ok(self.each(count as f64)?[..self.share.index].iter().sum::<f64>() as usize)
    }

    pub fn largest(self, value: f64) -> Result<f64> {
        Ok(self.each(value)?.into_iter().fold(value, f64::max))
    }

    pub fn least(self, value: f64) -> Result<f64> {
        self.largest(-value).map(|negated| -negated)
    }

    /// Keeps this rank's value for later jobs. A job may do so once.
    pub fn keep<T: Send + Sync + 'static>(self, value: T) -> Kept<T> {
        Kept::new(value, self.link.map(Link::job), self.is_first())
    }
}
