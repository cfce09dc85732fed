//! Summaries of the numbers of a group.

use crate::error::Result;
use crate::files::decode::find_name;
use crate::linalg::{mean, quantile};

/// A function of sorted numbers.
#[derive(Clone, Copy)]
pub struct Statistic(fn(&[f64]) -> f64);

fn standard_deviation(values: &[f64]) -> f64 {
    let centre = mean(values);
    (values.iter().map(|value| (value - centre).powi(2)).sum::<f64>() / (values.len() - 1) as f64).sqrt()
}

impl Statistic {
    pub fn named(name: &str) -> Result<Self> {
        let known: [(&str, Self); 10] = [
            ("mean", Self(mean)),
            ("sd", Self(standard_deviation)),
            ("se", Self(|v| standard_deviation(v) / (v.len() as f64).sqrt())),
            ("sum", Self(|v| v.iter().sum())),
            ("count", Self(|v| v.len() as f64)),
            ("min", Self(|v| v[0])),
            ("q25", Self(|v| quantile(v, 0.25))),
            ("median", Self(|v| quantile(v, 0.5))),
            ("q75", Self(|v| quantile(v, 0.75))),
            ("max", Self(|v| v[v.len() - 1])),
        ];
        Ok(known[find_name("statistic", name, &known.map(|(name, _)| name))?].1)
    }

    /// NaN if there are no values, or one is NaN.
    pub fn of(self, values: &[f64]) -> f64 {
        let mut sorted = values.to_vec();
        sorted.sort_by(f64::total_cmp);
        if sorted.is_empty() || sorted.iter().any(|v| v.is_nan()) { f64::NAN } else { self.0(&sorted) }
    }
}
