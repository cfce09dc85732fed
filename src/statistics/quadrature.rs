//! Integrals and sums in one dimension, by the trapezoid rule. For a smooth function that dies away on both sides, its error falls
//! exponentially with the step (Trefethen and Weideman, The Exponentially Convergent Trapezoidal Rule, 2014).

use std::f64::consts::TAU;

/// A term whose logarithm is this far below the largest counts for nothing.
const NEGLIGIBLE: f64 = 36.0;
/// The step in u, where t = mode + width · sinh u.
const STEP: f64 = 0.08;

/// Points z and their weights, for the mean of g(m + `sd` · z) over a standard normal z. g may change on a scale of 1, and grow like eᵗ.
pub fn normal_nodes(sd: f64) -> impl Iterator<Item = (f64, f64)> {
    let reach = 7.5 + sd.min(4.0);
    let step = (0.7 / sd).clamp(reach / 200.0, 0.6);
    let last = (reach / step) as i32;
    (-last..=last).map(move |k| f64::from(k) * step).map(move |z| (z, step * (-0.5 * z * z).exp() / TAU.sqrt()))
}

/// The logarithm of a function that is not negative. NaN stands for zero.
pub struct LogFunction<F>(pub F);

/// A local maximum, and the distance within which the logarithm falls by about a half.
#[derive(Clone, Copy)]
pub struct Peak {
    pub place: f64,
    pub width: f64,
    pub height: f64,
}

impl<F: Fn(f64) -> f64> LogFunction<F> {
    fn at(&self, t: f64) -> f64 {
        Some((self.0)(t)).filter(|value| !value.is_nan()).unwrap_or(f64::NEG_INFINITY)
    }

    /// The peak that steps uphill from `start` lead to. They begin at the length `step`. Its height is −∞ if they find nothing.
    pub fn peak(&self, start: f64, step: f64) -> Peak {
        let mut peak = Peak { place: start, width: step, height: self.at(start) };
        for _ in 0..400 {
            let [left, right] = [-1.0, 1.0].map(|side| peak.place + side * peak.width).map(|t| (t, self.at(t)));
            let (place, height) = if left.1 > right.1 { left } else { right };
            if height > peak.height {
                peak = Peak { place, height, width: 1.5 * peak.width };
            } else if peak.height == f64::NEG_INFINITY {
                peak.width *= 2.0;
            } else if peak.height - left.1.min(right.1) > 0.5 && peak.width > 1e-14 * peak.place.abs() {
                peak.width /= 2.0;
            } else {
                break;
            }
        }
        peak
    }

    /// Points in rising order, each with the logarithm of its share of the integral. They reach at least `reach` from the peak.
    pub fn nodes(&self, peak: Peak, reach: f64) -> Vec<(f64, f64)> {
        let node = |k: i64| {
            let u = STEP * k as f64;
            let t = peak.place + peak.width * u.sinh();
            (t, self.at(t) + (STEP * peak.width * u.cosh()).ln())
        };
        outwards(node, (40.0 / STEP) as i64, |t| (t - peak.place).abs() < reach)
    }

    /// The same for the sum over the whole numbers from 0 on. Far from the peak, and where that is wide, a term stands for its neighbours.
    pub fn terms(&self, peak: Peak) -> Vec<(f64, f64)> {
        let centre = peak.place.round().max(0.0);
        let mut distances = vec![0.0];
        while distances.len() < 1500 {
            let last: f64 = distances[distances.len() - 1];
            distances.push(last + (0.02 * (last + peak.width)).floor().max(1.0));
        }
        let place = |k: i64| centre + distances[k.unsigned_abs() as usize].copysign(k as f64);
        let term = |k: i64| {
            let share = (place(k + 1) - place(k - 1)) / 2.0;
            (place(k), if place(k) < 0.0 { f64::NEG_INFINITY } else { self.at(place(k)) + share.ln() })
        };
        outwards(term, distances.len() as i64 - 2, |t| (t - centre).abs() < 2.0)
    }
}

/// The nodes on both sides of 0, up to the first that is negligible and not `is_needed`.
fn outwards(node: impl Fn(i64) -> (f64, f64), most: i64, is_needed: impl Fn(f64) -> bool) -> Vec<(f64, f64)> {
    let mut nodes = vec![node(0)];
    let mut largest = nodes[0].1;
    for side in [-1, 1] {
        nodes.reverse();
        for (t, value) in (1..=most).map(|k| node(side * k)) {
            largest = largest.max(value);
            if value <= largest - NEGLIGIBLE && !is_needed(t) {
                break;
            }
            nodes.push((t, value));
        }
    }
    nodes
}

/// The logarithm of the sum of the shares of some nodes.
pub fn log_total(nodes: &[(f64, f64)]) -> f64 {
    let largest = nodes.iter().map(|node| node.1).fold(f64::NEG_INFINITY, f64::max);
    if largest.is_finite() {
        largest + nodes.iter().map(|node| (node.1 - largest).exp()).sum::<f64>().ln()
    } else {
        largest
    }
}
