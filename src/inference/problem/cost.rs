//! What a solve costs, in arithmetic operations and in reals of memory. It depends on the kernel and the data alone.

use super::reduction::Reduced;
use crate::kernel::Covariance;

#[derive(Clone, Copy, Default)]
pub struct Cost {
    /// The operations that evaluate the kernel.
    pub kernel: f64,
    /// The operations of matrix products and factors.
    pub algebra: f64,
    pub reals: f64,
}

impl Cost {
    pub fn operations(self) -> f64 {
        self.kernel + self.algebra
    }

    /// What a step of a search takes, counted like a solve. It also evaluates the kernel's derivatives, which run about ten times
    /// slower than a matrix product.
    pub fn of_step(self) -> f64 {
        10.0 * self.kernel + self.algebra
    }
}

/// One independent part of a problem.
#[derive(Clone)]
struct Part {
    rows: f64,
    /// The inducing variables of one inducing point.
    block: f64,
    /// The operations for one pair of points.
    per_pair: f64,
}

/// The size of a problem.
#[derive(Clone)]
pub struct Work {
    parts: Vec<Part>,
    /// About how many points the back end gets.
    size: f64,
    /// The number of points or sites from which inducing points can be chosen.
    pub candidates: usize,
}

impl Work {
    pub fn new(covariance: &Covariance, data: &Reduced) -> Self {
        let census = data.observed().census();
        let candidates = census.iter().sum::<usize>();
        // Only points of one group meet.
        let meeting: f64 = census.iter().map(|&count| (count as f64 / candidates as f64).powi(2)).sum();
        let parts = covariance.parts(data.outputs).into_iter().zip(&data.parts).map(|(part, own)| Part {
            rows: own.rows.observed.rows() as f64,
            block: part.k.block() as f64,
            per_pair: meeting * part.k.cost(),
        });
        Self { parts: parts.collect(), size: data.observed().size() as f64, candidates }
    }

    /// The same problem on a share of its data.
    pub fn share(&self, share: f64) -> Self {
        let parts = self.parts.iter().map(|part| Part { rows: share * part.rows, ..*part }).collect();
        Self { parts, size: share * self.size, ..*self }
    }

    /// The most inducing variables that an inducing point has in any part.
    pub fn block(&self) -> usize {
        self.parts.iter().map(|part| part.block as usize).max().unwrap_or(1)
    }

    /// The operations for the covariances of all the data with one point of the back end.
    pub fn per_point(&self) -> f64 {
        self.parts.iter().map(|part| self.size * part.per_pair).sum()
    }

    pub fn dense(&self) -> Cost {
        let (squares, cubes) = self
            .parts
            .iter()
            .fold((0.0, 0.0), |(squares, cubes), part| (squares + part.rows.powi(2), cubes + part.rows.powi(3)));
        Cost { kernel: 0.5 * self.size * self.per_point(), algebra: cubes / 3.0, reals: squares }
    }

    pub fn sparse(&self, inducing: usize) -> Cost {
        let mut cost = Cost { kernel: inducing as f64 * self.per_point(), ..Cost::default() };
        for part in &self.parts {
            let variables = part.block * inducing as f64;
            cost.algebra += 1.5 * part.rows * variables.powi(2) + 2.0 * variables.powi(3);
            cost.reals += 4.0 * variables.powi(2);
        }
        cost
    }
}
