//! Real spherical harmonics, and the coefficients that couple two of them to a third.
//!
//! The harmonics of one degree l have squares that sum to 1, so Σ_m Y_lm(u) Y_lm(v) is the Legendre polynomial P_l(u · v).
//! They are listed by degree. Within it come cos φ, sin φ, cos 2φ, sin 2φ and so on, and then m = 0, which makes those of
//! degree 1 the vector itself.

use std::f64::consts::{PI, TAU};
use std::ops::Range;

use super::lanes::Lanes;
use crate::expr::{Algebra, Graph, Id};
use crate::structure::vector::{Vector, cross};

pub const HIGHEST_DEGREE: usize = 12;

/// The places of the harmonics of one degree.
#[inline(always)]
pub fn of_degree(l: usize) -> Range<usize> {
    l * l..(l + 1) * (l + 1)
}

#[derive(Clone, Debug)]
pub struct Harmonics {
    highest: usize,
    /// For each m and then each l ≥ m, the norm of Y_lm and the two factors of Legendre's recurrence.
    factors: Vec<[f64; 3]>,
}

impl Harmonics {
    pub fn new(highest: usize) -> Self {
        let factors = |(m, l): (usize, usize)| {
            let ratio: f64 = (l - m + 1..=l + m).map(|k| k as f64).product();
            let (norm, l, m) = ((if m == 0 { 1.0 } else { 2.0 } / ratio).sqrt(), l as f64, m as f64);
            [norm, (2.0 * l + 1.0) / (l - m + 1.0), (l + m) / (l - m + 1.0)]
        };
        let orders = (0..=highest).flat_map(|m| (m..=highest).map(move |l| (m, l)));
        Self { highest, factors: orders.map(factors).collect() }
    }

    pub fn count(&self) -> usize {
        of_degree(self.highest).end
    }

    /// Hands over the place of each harmonic, with its value at some unit vectors and the gradient of a polynomial that equals
    /// it on the sphere.
    #[inline(always)]
    pub fn visit(&self, [x, y, z]: [Lanes; 3], mut take: impl FnMut(usize, [Lanes; 4])) {
        // Y_lm is the m-th derivative of P_l at z, times the real or the imaginary part of (x + i y)^m.
        let zero = Lanes::default();
        let (mut power, mut power_slope) = ([Lanes::all(1.0), zero], [zero; 2]);
        let (mut first, mut factors) = (1.0, self.factors.iter());
        for m in 0..=self.highest {
            let ([cos, sin], [by_cos, by_sin]) = (power, power_slope);
            let (mut before, mut now) = ([zero; 2], [Lanes::all(first), zero]);
            for (l, &[norm, a, b]) in (m..=self.highest).zip(&mut factors) {
                let (value, slope) = (now[0] * norm, now[1] * norm);
                if m == 0 {
                    take(l * l + 2 * l, [value, zero, zero, slope]);
                } else {
                    take(l * l + 2 * m - 2, [value * cos, value * by_cos, value * by_sin * -1.0, slope * cos]);
                    take(l * l + 2 * m - 1, [value * sin, value * by_sin, value * by_cos, slope * sin]);
                }
                (before, now) = (now, [z * a * now[0] + before[0] * -b, (now[0] + z * now[1]) * a + before[1] * -b]);
            }
            power_slope = [cos * (m + 1) as f64, sin * (m + 1) as f64];
            power = [x * cos + y * sin * -1.0, x * sin + y * cos];
            first *= (2 * m + 1) as f64;
        }
    }

    /// The values at a unit vector, by the same recurrence.
    pub fn traced(&self, graph: &mut Graph, [x, y, z]: [Id; 3]) -> Vec<Id> {
        let (zero, one) = (graph.constant(0.0), graph.constant(1.0));
        let (mut values, mut power, minus_y) = (vec![zero; self.count()], [one, zero], graph.scale(y, -1.0));
        let (mut first, mut factors) = (1.0, self.factors.iter());
        for m in 0..=self.highest {
            let (mut before, mut now) = (zero, graph.constant(first));
            for (l, &[norm, a, b]) in (m..=self.highest).zip(&mut factors) {
                let value = graph.scale(now, norm);
                if m == 0 {
                    values[l * l + 2 * l] = value;
                } else {
                    values[l * l + 2 * m - 2..][..2].copy_from_slice(&power.map(|part| graph.mul(value, part)));
                }
                let weights = [graph.scale(z, a), graph.constant(-b)];
                (before, now) = (now, graph.dot(&weights, &[now, before]));
            }
            power = [graph.dot(&[x, minus_y], &power), graph.dot(&[y, x], &power)];
            first *= (2 * m + 1) as f64;
        }
        values
    }
}

/// Points on the sphere with weights that integrate polynomials of this degree exactly: Fejér's rule in cos θ, and even steps in φ.
fn sphere_rule(degree: usize) -> Vec<(Vector, f64)> {
    let n = degree + 1;
    let mut rule = Vec::new();
    for theta in (0..n).map(|k| PI * (k as f64 + 0.5) / n as f64) {
        let term = |j: usize| (2.0 * j as f64 * theta).cos() / (4.0 * (j * j) as f64 - 1.0);
        let weight = (1.0 - 2.0 * (1..=n / 2).map(term).sum::<f64>()) / (n * n) as f64;
        for phi in (0..n).map(|k| TAU * k as f64 / n as f64) {
            rule.push(([theta.sin() * phi.cos(), theta.sin() * phi.sin(), theta.cos()], weight));
        }
    }
    rule
}

/// One term of a product of two expansions: `factor` times their entries `left` and `right` goes to the result's `row`.
#[derive(Clone, Copy, Debug)]
pub struct Coupling {
    pub left: usize,
    pub right: usize,
    pub row: usize,
    pub factor: f64,
}

/// The Clebsch-Gordan coupling of the degrees l1 and l2 to `degree`, with squares that sum to l1 + l2 + 1.
///
/// If the three degrees have an even sum, it is the integral of the three harmonics. The only other case is the
/// pseudovector of l1 = l2, which is the matrix of the angular momentum u × ∇.
pub fn couplings(l1: usize, l2: usize, degree: usize) -> Vec<Coupling> {
    let (harmonics, mut terms) = (Harmonics::new(l1.max(l2).max(degree)), Vec::new());
    for (left, right) in of_degree(l1).flat_map(|left| of_degree(l2).map(move |right| (left, right))) {
        terms.extend((0..2 * degree + 1).map(|row| Coupling { left, right, row, factor: 0.0 }));
    }
    let mut at = vec![[0.0; 4]; harmonics.count()];
    for (u, weight) in sphere_rule(l1 + l2 + degree) {
        harmonics.visit(u.map(Lanes::all), |place, results| at[place] = results.map(|lanes| lanes.0[0]));
        for Coupling { left, right, row, factor } in &mut terms {
            let [value, x, y, z] = at[*right];
            let is_even = (l1 + l2 + degree).is_multiple_of(2);
            let rest = if is_even { value * at[degree * degree + *row][0] } else { cross(u, [x, y, z])[*row] };
            *factor += weight * at[*left][0] * rest;
        }
    }
    terms.retain(|term| term.factor.abs() > 1e-12);
    let scale = ((l1 + l2 + 1) as f64 / terms.iter().map(|term| term.factor.powi(2)).sum::<f64>()).sqrt();
    terms.into_iter().map(|term| Coupling { factor: scale * term.factor, ..term }).collect()
}
