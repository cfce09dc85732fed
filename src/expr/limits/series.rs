//! Truncated power series in a distance t, with expressions as coefficients.

use std::f64::consts::FRAC_2_SQRT_PI;

use super::sampler::{Sampled, Sampler};
use crate::expr::{Algebra, Binary, Graph, Id, Unary};

/// The most terms that are kept. A cancellation of the leading ones leaves fewer.
pub const TERMS: usize = 22;
/// The terms from which the steepness is estimated.
const STEEPNESS_TERMS: usize = 12;

/// Σ c[k] t^(lowest + k), where c[0] is not zero. The lowest power is negative if there is a pole.
#[derive(Clone)]
pub struct Series {
    pub lowest: i32,
    coefficients: Vec<Sampled>,
}

impl Series {
    fn new(on: &Sampler, lowest: i32, mut coefficients: Vec<Sampled>) -> Self {
        let zeros = coefficients.iter().take_while(|&&c| on.is_zero(c)).count();
        coefficients.drain(..zeros);
        Self { lowest: lowest + zeros as i32, coefficients }
    }

    /// coefficient · t^power
    pub fn monomial(on: &mut Sampler, coefficient: Sampled, power: i32) -> Self {
        let mut coefficients = vec![on.constant(0.0); TERMS];
        coefficients[0] = coefficient;
        Self::new(on, power, coefficients)
    }

    /// t^power
    pub fn power(on: &mut Sampler, power: i32) -> Self {
        let one = on.constant(1.0);
        Self::monomial(on, one, power)
    }

    /// The coefficient of the lowest power, unless the series is zero as far as it is known.
    pub fn leading(&self) -> Option<Sampled> {
        self.coefficients.first().copied()
    }

    /// The series without its lowest power.
    pub fn tail(&self, on: &Sampler) -> Self {
        Self::new(on, self.lowest + 1, self.coefficients.iter().skip(1).copied().collect())
    }

    /// The powers whose coefficients are not zero, each with its coefficient.
    pub fn terms(&self, graph: &Graph) -> Vec<(i32, Id)> {
        (self.lowest..).zip(self.coefficients.iter().map(|c| c.id)).filter(|&(_, id)| !graph.is_zero(id)).collect()
    }

    /// The first power whose coefficient is not known.
    pub fn end(&self) -> i32 {
        self.lowest + self.coefficients.len() as i32
    }

    fn at(&self, on: &mut Sampler, power: i32) -> Sampled {
        if power < self.lowest { on.constant(0.0) } else { self.coefficients[(power - self.lowest) as usize] }
    }

    /// The coefficients from t⁰ on, if there is no pole.
    fn regular(&self, on: &mut Sampler) -> Option<Vec<Sampled>> {
        let end = self.end().min(TERMS as i32);
        (self.lowest >= 0 && end > 0).then(|| (0..end).map(|power| self.at(on, power)).collect())
    }

    /// Combines the coefficients of equal powers.
    pub fn zip(&self, on: &mut Sampler, other: &Self, f: impl Fn(&mut Sampler, Sampled, Sampled) -> Sampled) -> Self {
        let lowest = self.lowest.min(other.lowest);
        let coefficients = (lowest..self.end().min(other.end())).map(|power| {
            let (a, b) = (self.at(on, power), other.at(on, power));
            f(on, a, b)
        });
        let coefficients = coefficients.collect();
        Self::new(on, lowest, coefficients)
    }

    pub fn sub(&self, on: &mut Sampler, other: &Self) -> Self {
        self.zip(on, other, |on, a, b| on.sub(a, b))
    }

    pub fn times(&self, on: &mut Sampler, factor: Sampled) -> Self {
        let coefficients = on.each(Binary::Mul, &self.coefficients, factor);
        Self::new(on, self.lowest, coefficients)
    }

    fn scale(&self, on: &mut Sampler, factor: f64) -> Self {
        let factor = on.constant(factor);
        self.times(on, factor)
    }

    fn mul(&self, on: &mut Sampler, other: &Self) -> Self {
        let (a, b) = (&self.coefficients, &other.coefficients);
        let product = (0..a.len().min(b.len())).map(|k| convolve(on, a, b, k, |_| 1.0)).collect();
        Self::new(on, self.lowest.saturating_add(other.lowest).clamp(-1000, 1000), product)
    }

    fn div(&self, on: &mut Sampler, other: &Self) -> Option<Self> {
        let (divisor, leading) = (&other.coefficients, other.leading()?);
        let mut quotient = Vec::new();
        for (k, &term) in self.coefficients.iter().enumerate().take(divisor.len()) {
            let known = convolve(on, divisor, &quotient, k, |_| 1.0);
            let rest = on.sub(term, known);
            quotient.push(on.div(rest, leading));
        }
        Some(Self::new(on, self.lowest - other.lowest, quotient))
    }

    /// The power p = aᵉ, from a p' = e a' p.
    fn pow(&self, on: &mut Sampler, exponent: f64) -> Option<Self> {
        let (leading, lowest) = (self.leading()?, f64::from(self.lowest) * exponent);
        if lowest.fract() != 0.0 || lowest.abs() > 1000.0 {
            return None;
        }
        let mut power = vec![on.with(Binary::Pow, leading, exponent)];
        for k in 1..self.coefficients.len() {
            let sum = convolve(on, &self.coefficients, &power, k, |j| j * (exponent + 1.0) / k as f64 - 1.0);
            power.push(on.div(sum, leading));
        }
        Some(Self::new(on, lowest as i32, power))
    }

    /// A smooth function or a root of the series. It is `None` where the result has no series at t = 0.
    pub fn unary(&self, on: &mut Sampler, op: Unary) -> Option<Self> {
        if op == Unary::Sqrt {
            return self.pow(on, 0.5);
        }
        let (a, one) = (self.regular(on)?, Self::power(on, 0));
        let slope = match op {
            Unary::Sqrt | Unary::Abs | Unary::Sign | Unary::Floor | Unary::Reciprocal => return None,
            Unary::Exp => return Some(solve_pair(on, &a, op, op, 1.0).0),
            Unary::Sin | Unary::Cos | Unary::Tan | Unary::Sinh | Unary::Cosh | Unary::Tanh => {
                let (odd, even) = match op {
                    Unary::Sin | Unary::Cos | Unary::Tan => solve_pair(on, &a, Unary::Sin, Unary::Cos, -1.0),
                    _ => solve_pair(on, &a, Unary::Sinh, Unary::Cosh, 1.0),
                };
                return match op {
                    Unary::Sin | Unary::Sinh => Some(odd),
                    Unary::Cos | Unary::Cosh => Some(even),
                    _ => odd.div(on, &even),
                };
            }
            // At 1 the arccosine has the slope of a root, and acos(a) = 2 asin(√((1 − a) / 2)).
            Unary::Acos if on.graph.as_constant(a[0].id) == Some(1.0) => {
                let sine = one.sub(on, self).scale(on, 0.5).pow(on, 0.5)?;
                return Some(sine.unary(on, Unary::Asin)?.scale(on, 2.0));
            }
            Unary::Ln => one.div(on, self)?,
            Unary::Atan => self.mul(on, self).binary(on, Binary::Add, &one)?.pow(on, -1.0)?,
            Unary::Asin | Unary::Acos => {
                let square = self.mul(on, self);
                one.sub(on, &square).pow(on, -0.5)?.scale(on, if op == Unary::Asin { 1.0 } else { -1.0 })
            }
            Unary::Erf => self.mul(on, self).scale(on, -1.0).unary(on, Unary::Exp)?.scale(on, FRAC_2_SQRT_PI),
        };
        // The result f(a) is the integral of f'(a) a'.
        let (slope, mut integral) = (slope.regular(on)?, vec![on.unary(op, a[0])]);
        for k in 1..a.len().min(slope.len()) {
            integral.push(convolve(on, &a, &slope[..k], k, |j| j / k as f64));
        }
        Some(Self::new(on, 0, integral))
    }

    /// One of the five operations of arithmetic. It is `None` for the others, and where there is no series.
    pub fn binary(&self, on: &mut Sampler, op: Binary, other: &Self) -> Option<Self> {
        match op {
            Binary::Add | Binary::Sub => Some(self.zip(on, other, |on, a, b| on.binary(op, a, b))),
            Binary::Mul => Some(self.mul(on, other)),
            Binary::Div => self.div(on, other),
            Binary::Pow => {
                if let [(0, exponent)] = other.terms(on.graph)[..]
                    && let Some(exponent) = on.graph.as_constant(exponent)
                {
                    return self.pow(on, exponent);
                }
                self.unary(on, Unary::Ln)?.mul(on, other).unary(on, Unary::Exp)
            }
            _ => None,
        }
    }

    /// One over the length on which the series departs from its lowest term c[0]: max |c[k] / c[0]|^(1 / k).
    pub fn steepness(&self, graph: &mut Graph) -> Id {
        match self.leading() {
            Some(leading) => self.steepness_against(graph, leading.id, self.lowest),
            None => graph.constant(0.0),
        }
    }

    /// One over the length on which the series changes by 1.
    pub fn absolute_steepness(&self, graph: &mut Graph) -> Id {
        let one = graph.constant(1.0);
        self.steepness_against(graph, one, 0)
    }

    /// One over the least t at which a higher term is as large as `size` · t^power.
    fn steepness_against(&self, graph: &mut Graph, size: Id, power: i32) -> Id {
        let mut rates = Vec::new();
        for (own, coefficient) in self.terms(graph) {
            if own > power && own < self.lowest + STEEPNESS_TERMS as i32 {
                let ratio = graph.div(coefficient, size);
                let ratio = graph.unary(Unary::Abs, ratio);
                rates.push(graph.with(Binary::Pow, ratio, f64::from(own - power).recip()));
            }
        }
        steepest(graph, &rates)
    }
}

/// The largest of some steepnesses.
pub fn steepest(graph: &mut Graph, rates: &[Id]) -> Id {
    let mut rates = rates.to_vec();
    rates.retain(|&rate| !graph.is_zero(rate));
    rates.sort_unstable();
    rates.dedup();
    rates.into_iter().reduce(|a, b| graph.binary(Binary::Max, a, b)).unwrap_or_else(|| graph.constant(0.0))
}

/// Σ weight(j) a[j] b[k − j], over the j up to k for which b[k − j] exists.
fn convolve(on: &mut Sampler, a: &[Sampled], b: &[Sampled], k: usize, weight: impl Fn(f64) -> f64) -> Sampled {
    let (mut weighted, mut partners) = (Vec::new(), Vec::new());
    for j in (k + 1).saturating_sub(b.len())..=k {
        if !on.is_zero(a[j]) && !on.is_zero(b[k - j]) {
            weighted.push(on.scale(a[j], weight(j as f64)));
            partners.push(b[k - j]);
        }
    }
    on.dot(&weighted, &partners)
}

/// The series of u = first(a) and v = second(a), from u' = v a' and v' = sign · u a'. That holds for
/// (exp, exp), (sin, cos) and (sinh, cosh).
fn solve_pair(on: &mut Sampler, a: &[Sampled], first: Unary, second: Unary, sign: f64) -> (Series, Series) {
    let (mut u, mut v) = (vec![on.unary(first, a[0])], vec![on.unary(second, a[0])]);
    for k in 1..a.len() {
        let next = convolve(on, a, &v, k, |j| j / k as f64);
        v.push(convolve(on, a, &u, k, |j| sign * j / k as f64));
        u.push(next);
    }
    (Series::new(on, 0, u), Series::new(on, 0, v))
}
