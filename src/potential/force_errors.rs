//! The error to expect in an atom's force, from the variance v of its environment.
//!
//! The mean square of the error's length is s (c + v), where c stands for what the model gets wrong even in a known environment.
//! Both numbers maximise the likelihood of Gaussian errors at atoms that the model had not seen.

use crate::linalg::mean;

/// It keeps the latest samples, since those of an earlier model say less.
const MOST_SAMPLES: usize = 2000;
/// c is tried at the mean v times 10 to these tenths. With a larger one, the error would hardly grow far from the data.
const TENTHS: std::ops::RangeInclusive<i32> = -30..=5;

pub struct ForceErrors {
    /// The variance and the squared error of each atom that was tested.
    pub samples: Vec<[f64; 2]>,
    floor: f64,
    scale: f64,
}

impl ForceErrors {
    /// There must be a sample, and the variances must be positive.
    pub fn new(mut samples: Vec<[f64; 2]>) -> Self {
        samples.drain(..samples.len().saturating_sub(MOST_SAMPLES));
        let mean_of =
            |term: &dyn Fn(f64, f64) -> f64| mean(&Vec::from_iter(samples.iter().map(|&[v, square]| term(v, square))));
        let usual = mean_of(&|v, _| v);
        let candidate = |tenths: i32| {
            let floor = usual * 10f64.powf(0.1 * f64::from(tenths));
            let scale = mean_of(&|v, square| square / (floor + v));
            (scale.ln() + mean_of(&|v, _| (floor + v).ln()), floor, scale)
        };
        let (_, floor, scale) = TENTHS.map(candidate).min_by(|a, b| a.0.total_cmp(&b.0)).unwrap_or_default();
        Self { samples, floor, scale }
    }

    /// The root mean square length of the error.
    pub fn expected(&self, variance: f64) -> f64 {
        (self.scale * (self.floor + variance)).sqrt()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::runtime::random::Random;

    #[test]
    fn it_finds_the_law_that_the_errors_were_drawn_from() {
        let (mut random, truth) = (Random::new(0), |v: f64| (4.0 * (1e-3 + v)).sqrt());
        let mut sample = || {
            let v = 10f64.powf(-5.0 + 4.0 * random.uniform());
            [v, (0..3).map(|_| (truth(v) * random.normal()).powi(2) / 3.0).sum()]
        };
        let errors = ForceErrors::new((0..2000).map(|_| sample()).collect());
        for v in [0.0, 1e-3, 10.0] {
            assert!((errors.expected(v) / truth(v) - 1.0).abs() < 0.08, "at {v}");
        }
    }
}
