//! Covering by the kernel's distance, in O(n m + m² log m) time and O(n + m²) memory.
//!
//! From a random start, a point joins when its distance to the set exceeds a quantile of the
//! distances within the set. When a pass adds nothing, the farthest point joins.
//!
//! It follows Steinert and Ginsbourger, "Triply-Scalable Equivariant Gaussian Process Modeling". The farthest point is
//! added here, since their loop need not end.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::discrepancy::squared_distances;
use super::{Pool, Rule};
use crate::data::Amount;
use crate::error::Result;
use crate::linalg::largest;
use crate::runtime::{Progress, memory};

pub struct Greedy {
    pub quantile: f64,
    /// The size of the random start, which is capped at half of m.
    pub start: Amount,
    pub aligned: bool,
}

impl Rule for Greedy {
    fn pick(&self, pool: &mut Pool) -> Result<Vec<usize>> {
        let (x, m, n) = (pool.x, pool.m, pool.x.rows());
        memory::require((m as f64).powi(2), "the distances among the chosen points", "choose fewer")?;
        let trace = pool.covariance.trace(self.aligned);
        let (rows, variances) = (trace.rows_of(x)?, trace.variances(x)?);
        let mut start = pool.random.choose(n, self.start.of(n).min(m / 2).max(1));
        let mut within = RunningQuantile { share: self.quantile, below: BinaryHeap::new(), above: BinaryHeap::new() };
        let mut chosen: Vec<usize> = Vec::new();
        let mut squares_to_set = vec![f64::INFINITY; n];
        // Each search for a far point goes on from where the last one ended.
        let mut cursor = 0;
        let mut progress = Progress::new("greedy", Some(m));
        while chosen.len() < m {
            let next = start.pop().unwrap_or_else(|| {
                let threshold = within.value().powi(2);
                let far = (cursor..n).chain(0..cursor).find(|&i| squares_to_set[i] > threshold);
                cursor = far.unwrap_or(0);
                far.unwrap_or_else(|| largest(&squares_to_set, 1)[0])
            });
            let squares = squared_distances(rows.gram(&x.select_rows(&[next]))?, &variances, &[variances[next]]);
            for &member in &chosen {
                within.insert(squares[(member, 0)].sqrt());
            }
            for (least, &square) in squares_to_set.iter_mut().zip(squares.data()) {
                *least = least.min(square);
            }
            squares_to_set[next] = f64::NEG_INFINITY;
            chosen.push(next);
            progress.step(String::new)?;
        }
        Ok(chosen)
    }
}

/// A quantile of a growing list of non-negative numbers. The heaps hold their bits, which sort in the same order.
struct RunningQuantile {
    share: f64,
    below: BinaryHeap<u64>,
    above: BinaryHeap<Reverse<u64>>,
}

impl RunningQuantile {
    fn position(&self) -> f64 {
        self.share * (self.below.len() + self.above.len()).saturating_sub(1) as f64
    }

    fn insert(&mut self, value: f64) {
        match self.below.peek() {
            Some(&top) if value.abs().to_bits() > top => self.above.push(Reverse(value.abs().to_bits())),
            _ => self.below.push(value.abs().to_bits()),
        }
        let wanted = self.position() as usize + 1;
        if self.below.len() > wanted {
            self.above.extend(self.below.pop().map(Reverse));
        } else if self.below.len() < wanted {
            self.below.extend(self.above.pop().map(|bits| bits.0));
        }
    }

    fn value(&self) -> f64 {
        let Some(low) = self.below.peek().map(|&bits| f64::from_bits(bits)) else { return f64::INFINITY };
        let high = self.above.peek().map_or(low, |bits| f64::from_bits(bits.0));
        low + self.position().fract() * (high - low)
    }
}
