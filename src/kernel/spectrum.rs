//! Spectral laws, and the random feature of a base kernel that declares one.
//!
//! A kernel a g(‖S (x − x')‖) with diagonal S is the mean of φ(x) φ(x'), where
//! φ(x) = √(2 a) cos(√τ zᵀ S x + b), z is standard normal, b is uniform and the law of τ belongs to g.
//! a and S are read off the traced formula, so they may be any expressions in the parameters.

use std::f64::consts::{FRAC_PI_2, TAU};

use serde::{Deserialize, Serialize};

use super::Base;
use super::lower::Lowering;
use crate::error::{Result, ensure, invalid};
use crate::expr::{Algebra, Binary, Graph, Id, Leaf, Side, Smoothing, Unary};
use crate::linalg::Matrix;
use crate::runtime::random::Random;
use crate::text;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Law {
    Rbf,
    Matern12,
    Matern32,
    Matern52,
    RationalQuadratic,
}

const NAMED: [(&str, Law); 5] = [
    ("rbf", Law::Rbf),
    ("matern12", Law::Matern12),
    ("matern32", Law::Matern32),
    ("matern52", Law::Matern52),
    ("rational_quadratic", Law::RationalQuadratic),
];

impl Law {
    pub fn named(name: &str) -> Result<Self> {
        text::look_up("spectrum", name, &NAMED)
    }

    /// g(r)
    fn profile(self, r: f64, alpha: f64) -> f64 {
        let (r3, r5) = (3f64.sqrt() * r, 5f64.sqrt() * r);
        match self {
            Self::Rbf => (-r * r / 2.0).exp(),
            Self::Matern12 => (-r).exp(),
            Self::Matern32 => (1.0 + r3) * (-r3).exp(),
            Self::Matern52 => (1.0 + r5 + r5 * r5 / 3.0) * (-r5).exp(),
            Self::RationalQuadratic => (1.0 + r * r / (2.0 * alpha)).powf(-alpha),
        }
    }
}

/// How to draw the right points of a feature: √τ z, then b, then a factor, then τ.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Draw {
    law: Law,
    alpha: f64,
    dim: usize,
}

impl Draw {
    /// The draws come in pairs, a cosine and a sine, which makes the variance exact.
    pub fn points(&self, count: usize, random: &mut Random) -> Matrix {
        let pairs = count.div_ceil(2);
        let mut rows = Vec::new();
        for _ in 0..pairs {
            let tau = match self.law {
                Law::Rbf => 1.0,
                Law::Matern12 => random.gamma(0.5).recip(),
                Law::Matern32 => random.gamma(1.5).recip(),
                Law::Matern52 => random.gamma(2.5).recip(),
                Law::RationalQuadratic => random.gamma(self.alpha).max(f64::MIN_POSITIVE),
            };
            let frequency: Vec<f64> = (0..self.dim).map(|_| tau.sqrt() * random.normal()).collect();
            for phase in [0.0, -FRAC_PI_2] {
                rows.extend([&frequency[..], &[phase, (pairs as f64).sqrt().recip(), tau]].concat());
            }
        }
        Matrix::from_rows(2 * pairs, self.dim + 3, &rows)
    }
}

impl Lowering {
    /// φ for a base kernel whose formula is `entries` and whose parameters start at `first`.
    pub(super) fn wave(&mut self, base: &Base, entries: &[Id], first: usize, dim: usize) -> Result<Id> {
        let law = base
            .spectrum
            .ok_or_else(|| invalid!("{} declares no spectral density (the option `spectrum`)", base.name))?;
        ensure!(entries.len() == 1, "only a scalar kernel can declare a spectrum");
        let (amplitude, scales) = self.amplitude_and_scales(law, entries[0], dim);
        // The shape parameter of a rational quadratic is the one with which the profile fits.
        let own = first..first + base.width();
        let mut shapes: Vec<Id> = own.clone().map(|k| self.graph.leaf(Leaf::Param(k))).collect();
        shapes.extend(self.values[own].iter().map(|&value| self.graph.constant(value)));
        shapes.push(self.graph.constant(1.0));
        let alpha = shapes
            .into_iter()
            .find(|&alpha| self.follows(law, &[&[entries[0], amplitude, alpha], &scales[..]].concat()));
        let alpha = alpha
            .ok_or_else(|| invalid!("the formula of {} is not that of the spectrum that it declares", base.name))?;
        let drawn_at =
            self.graph.extract(&[alpha]).evaluate(|leaf| if let Leaf::Param(k) = leaf { self.values[k] } else { 0.0 })
                [0];
        self.waves.get_or_insert_default().push(Draw { law, alpha: drawn_at, dim });

        let graph = &mut self.graph;
        let (x, draw) = (graph.point(Side::Left, dim), graph.point(Side::Right, dim + 3));
        let scaled = graph.zip(Binary::Mul, &x, &scales);
        let angle = graph.dot(&scaled, &draw[..dim]);
        let angle = graph.add(angle, draw[dim]);
        let mut variance = amplitude;
        if law == Law::RationalQuadratic {
            // The draws stay as they are when alpha moves, and importance weights make up for it.
            let start = graph.constant(drawn_at);
            let [now, then] = [alpha, start].map(|alpha| log_gamma_density(graph, alpha, draw[dim + 2]));
            let log_weight = graph.sub(now, then);
            let weight = graph.unary(Unary::Exp, log_weight);
            variance = graph.mul(variance, weight);
        }
        let (cosine, size) = (graph.unary(Unary::Cos, angle), graph.unary(Unary::Sqrt, variance));
        let size = graph.mul(size, draw[dim + 1]);
        Ok(graph.mul(cosine, size))
    }

    /// a and the diagonal of S, from the value and the derivatives of `k` at distance zero.
    fn amplitude_and_scales(&mut self, law: Law, k: Id, dim: usize) -> (Id, Vec<Id>) {
        let smooth = self.graph.smooth(&[k], Smoothing::Derivatives, &self.values)[0];
        let graph = &mut self.graph;
        let (zero, nearly_zero) = (graph.constant(0.0), graph.constant(1e-30));
        let at_origin = |graph: &mut Graph, root: Id, nudged: Option<usize>| {
            graph.substitute(&[root], |leaf| match leaf {
                Leaf::Input(Side::Right, axis) if Some(axis) == nudged => Some(nearly_zero),
                Leaf::Input(..) => Some(zero),
                _ => None,
            })[0]
        };
        let amplitude = at_origin(graph, smooth, None);
        let scale = |axis: usize| {
            let [x, y] = [Side::Left, Side::Right].map(|side| graph.leaf(Leaf::Input(side, axis)));
            let slope = graph.derivative(&[smooth], x);
            if law == Law::Matern12 {
                let slope = at_origin(graph, slope[0], Some(axis));
                return graph.div(slope, amplitude);
            }
            let curvature = graph.derivative(&slope, y)[0];
            let curvature = at_origin(graph, curvature, None);
            let unit = graph.scale(
                amplitude,
                match law {
                    Law::Matern32 => 3.0,
                    Law::Matern52 => 5.0 / 3.0,
                    _ => 1.0,
                },
            );
            let square = graph.div(curvature, unit);
            graph.unary(Unary::Sqrt, square)
        };
        (amplitude, (0..dim).map(scale).collect())
    }

    /// Whether k = a g(‖S (x − x')‖) at some points and parameters, for `roots` = k, a, alpha, S.
    fn follows(&self, law: Law, roots: &[Id]) -> bool {
        let (function, mut random) = (self.graph.extract(roots), Random::new(0));
        let values: Vec<f64> = self.values.iter().map(|value| value * (0.9 + 0.1 * random.uniform())).collect();
        let at = |x: &[f64], y: &[f64]| {
            function.evaluate(|leaf| match leaf {
                Leaf::Param(k) => values[k],
                Leaf::Input(side, k) => {
                    if side == Side::Left {
                        x[k]
                    } else {
                        y[k]
                    }
                }
                _ => f64::NAN,
            })
        };
        let origin = vec![0.0; roots.len() - 3];
        let known = at(&origin, &origin);
        let (amplitude, alpha, scales) = (known[1], known[2], &known[3..]);
        (0..8).all(|_| {
            let mut point = || -> Vec<f64> {
                scales
                    .iter()
                    .map(|&s| random.normal() / (scales.len() as f64).sqrt() / if s > 0.0 { s } else { 1.0 })
                    .collect()
            };
            let (x, y) = (point(), point());
            let r = scales.iter().zip(x.iter().zip(&y)).map(|(s, (x, y))| (s * (x - y)).powi(2)).sum::<f64>().sqrt();
            (at(&x, &y)[0] - amplitude * law.profile(r, alpha)).abs() < 1e-8 * amplitude
        })
    }
}

/// The log density at `tau` of the gamma law with this shape and mean 1.
fn log_gamma_density(graph: &mut Graph, shape: Id, tau: Id) -> Id {
    // Stirling's series at shape + 8, and the recurrence back from there, give ln Γ to 1e-10.
    let z = graph.with(Binary::Add, shape, 8.0);
    let mut terms = vec![(1.0, z), (-TAU.ln() / 2.0, graph.constant(1.0))];
    for (factor, power) in [(-1.0 / 12.0, -1.0), (1.0 / 360.0, -3.0), (-1.0 / 1260.0, -5.0)] {
        terms.push((factor, graph.with(Binary::Pow, z, power)));
    }
    for step in 0..8 {
        let shifted = graph.with(Binary::Add, shape, f64::from(step));
        terms.push((1.0, graph.unary(Unary::Ln, shifted)));
    }
    let [ln_z, ln_shape, ln_tau] = [z, shape, tau].map(|a| graph.unary(Unary::Ln, a));
    terms.extend([(0.5, ln_z), (-1.0, ln_tau)]);
    for (factor, a, b) in [(-1.0, z, ln_z), (1.0, shape, ln_shape), (1.0, shape, ln_tau), (-1.0, shape, tau)] {
        terms.push((factor, graph.mul(a, b)));
    }
    let terms: Vec<Id> = terms.into_iter().map(|(factor, term)| graph.scale(term, factor)).collect();
    graph.sum(&terms)
}
