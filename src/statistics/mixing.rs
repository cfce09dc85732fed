//! How well Markov chains have mixed (Vehtari and others, Rank-Normalization, Folding, and Localization, 2021).

use super::student::Student;
use crate::linalg::{dot, mean, quantile};

pub struct Mixing {
    /// It is 1 if the halves of all chains agree in their location and in their spread.
    pub r_hat: f64,
    /// The number of independent draws that would say as much about the bulk.
    pub ess: f64,
}

/// `draws` has the values of one quantity, chain after chain. Each chain needs at least four.
pub fn mixing(draws: &[f64], chains: usize) -> Mixing {
    let length = draws.len() / chains;
    let split: Vec<f64> = draws.chunks(length).flat_map(|chain| &chain[length % 2..]).copied().collect();
    let mut sorted = split.clone();
    sorted.sort_by(f64::total_cmp);
    let folded: Vec<f64> = split.iter().map(|value| (value - quantile(&sorted, 0.5)).abs()).collect();
    let (bulk, tails) = (of_halves(&normal_scores(&split), length / 2), of_halves(&normal_scores(&folded), length / 2));
    Mixing { r_hat: bulk.r_hat.max(tails.r_hat), ess: bulk.ess }
}

/// The quantile of the standard normal law that each value's rank stands for.
fn normal_scores(values: &[f64]) -> Vec<f64> {
    let mut sorted = values.to_vec();
    sorted.sort_by(f64::total_cmp);
    let score = |value: &f64| {
        let rank = (sorted.partition_point(|other| other < value) + sorted.partition_point(|other| other <= value) + 1)
            as f64
            / 2.0;
        let from_median = 2.0 * (rank - 0.375) / (values.len() as f64 + 0.25) - 1.0;
        Student::NORMAL.half_width(from_median.abs()).copysign(from_median)
    };
    values.iter().map(score).collect()
}

fn of_halves(values: &[f64], n: usize) -> Mixing {
    let means: Vec<f64> = values.chunks(n).map(mean).collect();
    let centred: Vec<f64> = values.iter().enumerate().map(|(k, value)| value - means[k / n]).collect();
    let autocovariance =
        |lag: usize| centred.chunks(n).map(|own| dot(&own[lag..], &own[..n - lag])).sum::<f64>() / values.len() as f64;
    let between = means.iter().map(|own| (own - mean(&means)).powi(2)).sum::<f64>() / (means.len() - 1) as f64;
    let (within, total) = (autocovariance(0) * n as f64 / (n - 1) as f64, autocovariance(0) + between);
    let correlation = |lag: usize| if lag == 0 { 1.0 } else { 1.0 - (within - autocovariance(lag)) / total };
    // Geyer's rule sums the correlations in pairs, for as long as those are positive, and lets none rise.
    let (mut time, mut last) = (-1.0, f64::INFINITY);
    for pair in (0..n / 2).map(|k| correlation(2 * k) + correlation(2 * k + 1)).take_while(|&pair| pair > 0.0) {
        last = last.min(pair);
        time += 2.0 * last;
    }
    let count = values.len() as f64;
    Mixing { r_hat: (total / within).sqrt(), ess: count / time.max(count.log10().recip()) }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::runtime::random::Random;

    #[test]
    fn an_autoregression_has_its_known_sample_size() {
        let (mut random, mut last) = (Random::new(1), 0.0);
        let mut step = |_| {
            last = 0.8 * last + random.normal();
            last
        };
        let mut draws: Vec<f64> = (0..20_000).map(&mut step).collect();
        let Mixing { r_hat, ess } = mixing(&draws, 2);
        assert!(r_hat < 1.005 && (ess / (20_000.0 / 9.0) - 1.0).abs() < 0.15, "{r_hat} {ess}");
        draws[10_000..].iter_mut().for_each(|draw| *draw *= 3.0);
        assert!(mixing(&draws, 2).r_hat > 1.1);
    }
}
