//! Truncated power series in a distance r, with expressions of the parameters as coefficients.

use std::f64::consts::FRAC_2_SQRT_PI;

use super::{Algebra, Binary, Graph, Id, Unary};

pub const TERMS: usize = 12;

/// Σ c[k] rᵏ. A division by a power of r shortens it.
#[derive(Clone)]
pub struct Series(pub Vec<Id>);

impl Series {
    /// coefficient · r^power
    pub fn monomial(g: &mut Graph, coefficient: Id, power: usize) -> Self {
        let zero = g.constant(0.0);
        Self((0..TERMS).map(|k| if k == power { coefficient } else { zero }).collect())
    }

    fn number(g: &mut Graph, value: f64) -> Self {
        let value = g.constant(value);
        Self::monomial(g, value, 0)
    }

    /// The lowest power whose coefficient is not zero by its form.
    pub fn order(&self, g: &Graph) -> Option<usize> {
        self.0.iter().position(|&c| !g.is_zero(c))
    }

    fn scale(&self, g: &mut Graph, factor: f64) -> Self {
        Self(self.0.iter().map(|&c| g.scale(c, factor)).collect())
    }

    pub fn sub(&self, g: &mut Graph, other: &Self) -> Self {
        Self(g.zip(Binary::Sub, &self.0, &other.0))
    }

    /// Σ weight(j) a[j] b[k − j], over the j up to k for which b[k − j] exists.
    fn convolve(g: &mut Graph, a: &[Id], b: &[Id], k: usize, weight: impl Fn(f64) -> f64) -> Id {
        let (a, b): (Vec<Id>, Vec<Id>) =
            ((k + 1).saturating_sub(b.len())..=k).map(|j| (g.scale(a[j], weight(j as f64)), b[k - j])).unzip();
        g.dot(&a, &b)
    }

    fn mul(&self, g: &mut Graph, other: &Self) -> Self {
        let terms = self.0.len().min(other.0.len());
        Self((0..terms).map(|k| Self::convolve(g, &self.0, &other.0, k, |_| 1.0)).collect())
    }

    fn div(&self, g: &mut Graph, other: &Self) -> Option<Self> {
        let shift = other.order(g)?;
        if self.order(g)? < shift {
            return None;
        }
        let (a, b) = (&self.0[shift..], &other.0[shift..]);
        let mut quotient = Vec::new();
        for (k, &term) in a.iter().enumerate().take(b.len()) {
            let known = Self::convolve(g, b, &quotient, k, |_| 1.0);
            let rest = g.sub(term, known);
            quotient.push(g.div(rest, b[0]));
        }
        Some(Self(quotient))
    }

    /// The series that starts at `start` and has the derivative `slope` times that of `self`.
    fn integral(&self, g: &mut Graph, start: Id, slope: &Self) -> Self {
        let terms = self.0.len().min(slope.0.len());
        let rest = (1..terms).map(|k| Self::convolve(g, &self.0, &slope.0[..k], k, |j| j / k as f64));
        Self(std::iter::once(start).chain(rest).collect())
    }

    /// Solves u' = v a' and v' = sign · u a': exp, (sin, cos) and (sinh, cosh).
    fn oscillate(&self, g: &mut Graph, first: Unary, second: Unary, sign: f64) -> (Self, Self) {
        let (mut u, mut v) = (vec![g.unary(first, self.0[0])], vec![g.unary(second, self.0[0])]);
        for k in 1..self.0.len() {
            let next = Self::convolve(g, &self.0, &v, k, |j| j / k as f64);
            v.push(Self::convolve(g, &self.0, &u, k, |j| sign * j / k as f64));
            u.push(next);
        }
        (Self(u), Self(v))
    }

    fn pow(&self, g: &mut Graph, exponent: f64) -> Option<Self> {
        let order = self.order(g)?;
        let shift = order as f64 * exponent;
        if shift < 0.0 || shift.fract() != 0.0 {
            return None;
        }
        let a = &self.0[order..];
        let mut power = vec![g.with(Binary::Pow, a[0], exponent)];
        for k in 1..a.len() {
            let sum = Self::convolve(g, a, &power, k, |j| j * (exponent + 1.0) / k as f64 - 1.0);
            power.push(g.div(sum, a[0]));
        }
        let zeros = std::iter::repeat_n(g.constant(0.0), shift as usize);
        Some(Self(zeros.chain(power).take(TERMS).collect()))
    }

    /// `None` where the result has no series at r = 0.
    pub fn unary(&self, g: &mut Graph, op: Unary) -> Option<Self> {
        let start = g.unary(op, self.0[0]);
        let (one, square) = (Self::number(g, 1.0), self.mul(g, self));
        let slope = match op {
            Unary::Sign | Unary::Floor | Unary::Reciprocal => return None,
            Unary::Sqrt => return self.pow(g, 0.5),
            Unary::Abs => {
                let sign = g.unary(Unary::Sign, self.0[self.order(g)?]);
                return Some(Self(g.each(Binary::Mul, &self.0, sign)));
            }
            Unary::Exp => return Some(self.oscillate(g, op, op, 1.0).0),
            Unary::Sin | Unary::Cos | Unary::Tan | Unary::Sinh | Unary::Cosh | Unary::Tanh => {
                let (odd, even) = match op {
                    Unary::Sin | Unary::Cos | Unary::Tan => self.oscillate(g, Unary::Sin, Unary::Cos, -1.0),
                    _ => self.oscillate(g, Unary::Sinh, Unary::Cosh, 1.0),
                };
                return match op {
                    Unary::Sin | Unary::Sinh => Some(odd),
                    Unary::Cos | Unary::Cosh => Some(even),
                    _ => odd.div(g, &even),
                };
            }
            Unary::Ln => one.div(g, self)?,
            Unary::Atan => one.binary(g, Binary::Add, &square)?.pow(g, -1.0)?,
            Unary::Asin => one.sub(g, &square).pow(g, -0.5)?,
            Unary::Acos => one.sub(g, &square).pow(g, -0.5)?.scale(g, -1.0),
            Unary::Erf => square.scale(g, -1.0).unary(g, Unary::Exp)?.scale(g, FRAC_2_SQRT_PI),
        };
        Some(self.integral(g, start, &slope))
    }

    /// The five operations of arithmetic; `None` for the others.
    pub fn binary(&self, g: &mut Graph, op: Binary, other: &Self) -> Option<Self> {
        match op {
            Binary::Add | Binary::Sub => Some(Self(g.zip(op, &self.0, &other.0))),
            Binary::Mul => Some(self.mul(g, other)),
            Binary::Div => self.div(g, other),
            Binary::Pow => match g.as_constant(other.0[0]) {
                Some(exponent) if other.0[1..].iter().all(|&c| g.is_zero(c)) => self.pow(g, exponent),
                _ => self.unary(g, Unary::Ln)?.mul(g, other).unary(g, Unary::Exp),
            },
            _ => None,
        }
    }

    /// max |c[k] / c[j]|^(1 / (k − j)) for the lowest power j: one over the length on which it varies.
    pub fn steepness(&self, g: &mut Graph) -> Id {
        let mut steepest = g.constant(0.0);
        let order = self.order(g).unwrap_or(TERMS);
        for k in order + 1..self.0.len() {
            let ratio = g.div(self.0[k], self.0[order]);
            let size = g.unary(Unary::Abs, ratio);
            let root = g.with(Binary::Pow, size, 1.0 / (k - order) as f64);
            steepest = g.binary(Binary::Max, steepest, root);
        }
        steepest
    }
}
