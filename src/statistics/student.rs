//! Student's t distribution with scale 1. With infinitely many degrees of freedom it is the standard normal one.
//!
//! ```text
//! P(|t| > z) = I(ν / (ν + z²); ν / 2, ½)          with the regularised incomplete beta function I
//! ```
//!
//! I is summed as its continued fraction (DLMF 8.17.22). The ranked probability score is that of Jordan, Krüger and
//! Lerch, Evaluating Probabilistic Forecasts with scoringRules (2019).

use std::f64::consts::{PI, SQRT_2, TAU};

use libm::lgamma;

/// The share of a Gaussian that lies within one standard deviation of its mean.
pub const ONE_SD: f64 = 0.682_689_492_137_085_9;

#[derive(Clone, Copy)]
pub struct Student {
    pub dof: f64,
}

fn log_beta(a: f64, b: f64) -> f64 {
    lgamma(a) + lgamma(b) - lgamma(a + b)
}

/// I(x; a, b). `rest` is 1 − x, which the caller knows to more digits.
fn incomplete_beta(x: f64, rest: f64, a: f64, b: f64) -> f64 {
    if x > (a + 1.0) / (a + b + 2.0) {
        return 1.0 - incomplete_beta(rest, x, b, a);
    }
    // Lentz's method keeps the ratios of successive numerators and denominators.
    let (mut fraction, mut numerators, mut denominators) = (1.0, 1.0, 0.0);
    for k in 1..2000 {
        let m = f64::from(k / 2);
        let above = if k % 2 == 0 { m * (b - m) } else { -(a + m) * (a + b + m) };
        let term = x * above / ((a + f64::from(k) - 1.0) * (a + f64::from(k)));
        numerators = 1.0 + term / numerators;
        denominators = (1.0 + term * denominators).recip();
        fraction *= numerators * denominators;
        if (numerators * denominators - 1.0).abs() < 1e-15 {
            break;
        }
    }
    (a * x.ln() + b * rest.ln() - log_beta(a, b)).exp() / (a * fraction)
}

impl Student {
    pub const NORMAL: Self = Self { dof: f64::INFINITY };

    /// P(|t| ≤ z)
    pub fn within(self, z: f64) -> f64 {
        if self.dof.is_infinite() || z.is_infinite() {
            return libm::erf(z / SQRT_2);
        }
        let sum = self.dof + z * z;
        incomplete_beta(z * z / sum, self.dof / sum, 0.5, self.dof / 2.0)
    }

    /// The z with P(|t| ≤ z) = `level`, by bisection on its logarithm.
    pub fn half_width(self, level: f64) -> f64 {
        let (mut low, mut high) = (-80.0, 80.0);
        for _ in 0..64 {
            let middle: f64 = (low + high) / 2.0;
            if self.within(middle.exp()) < level {
                low = middle;
            } else {
                high = middle;
            }
        }
        f64::exp(high)
    }

    /// The log density of the spherical law in `size` dimensions, at a point with this squared norm.
    pub fn log_density(self, square: f64, size: usize) -> f64 {
        let (dof, size) = (self.dof, size as f64);
        if dof.is_infinite() {
            return -0.5 * (square + size * TAU.ln());
        }
        let constant = lgamma((dof + size) / 2.0) - lgamma(dof / 2.0) - size / 2.0 * (dof * PI).ln();
        constant - (dof + size) / 2.0 * (square / dof).ln_1p()
    }

    /// The continuous ranked probability score of the outcome z. It needs more than one degree of freedom.
    pub fn crps(self, z: f64) -> f64 {
        let (dof, density) = (self.dof, self.log_density(z * z, 1).exp());
        let of_outcome = z.abs() * self.within(z.abs());
        if dof.is_infinite() {
            return of_outcome + 2.0 * density - PI.sqrt().recip();
        }
        let of_pairs = dof.sqrt() * (log_beta(0.5, dof - 0.5) - 2.0 * log_beta(0.5, dof / 2.0)).exp();
        of_outcome + 2.0 * (density * (dof + z * z) - of_pairs) / (dof - 1.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_and_two_degrees_of_freedom_have_their_closed_forms() {
        for z in [1e-9, 0.3, 1.0, 4.0, 300.0_f64] {
            assert!((Student { dof: 1.0 }.within(z) / (2.0 * z.atan() / PI) - 1.0).abs() < 1e-12);
            assert!((Student { dof: 2.0 }.within(z) / (z / (2.0 + z * z).sqrt()) - 1.0).abs() < 1e-12);
        }
        assert!((Student { dof: 1.0 }.half_width(0.5) - 1.0).abs() < 1e-12);
        assert!((Student::NORMAL.half_width(0.95) - 1.959963984540054).abs() < 1e-12);
        assert!((Student { dof: 1e6 }.half_width(0.95) - 1.959963984540054).abs() < 1e-5);
    }

    #[test]
    fn the_density_and_the_ranked_score_match_their_integrals() {
        for law in [Student { dof: 1.5 }, Student { dof: 7.0 }, Student::NORMAL] {
            let slope = (law.within(1.3 + 1e-5) - law.within(1.3 - 1e-5)) / 4e-5;
            assert!((slope - law.log_density(1.3 * 1.3, 1).exp()).abs() < 1e-9);
            // The midpoint rule on each side of the outcome, after the substitution t = z ± sinh u.
            let (z, step) = (-0.7, 1e-3);
            let below = |t: f64| 0.5 + 0.5 * t.signum() * law.within(t.abs());
            let integrand = |u: f64| (below(z - u.sinh()).powi(2) + (1.0 - below(z + u.sinh())).powi(2)) * u.cosh();
            let integral: f64 = (0..12_000).map(|k| step * integrand((f64::from(k) + 0.5) * step)).sum();
            assert!((integral - law.crps(z)).abs() < 1e-6, "{integral} {}", law.crps(z));
        }
    }
}
