//! Spectral laws, and the random feature of a base kernel that declares one.
//!
//! A kernel a g(‖S (x − x')‖) with diagonal S is the mean of φ(x) φ(x'), where
//! φ(x) = √(2 a) cos(√τ zᵀ S x + b), z is standard normal, b is uniform and the law of τ belongs to g.
//! a and S are read off the traced formula, so they may be any expressions in the parameters.

use std::f64::consts::{FRAC_PI_2, TAU};

use crate::error::Result;
use crate::expr::{Algebra, Binary, Function, Graph, Id, Leaf, Node, Reals, Side, Smoothing, Unary, special};
use crate::linalg::{Matrix, dot};
use crate::runtime::random::Random;
use crate::text;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Law {
    Rbf,
    Matern12,
    Matern32,
    Matern52,
    RationalQuadratic,
    /// A Matérn kernel of any order.
    Matern,
}

const NAMED: [(&str, Law); 6] = [
    ("rbf", Law::Rbf),
    ("matern12", Law::Matern12),
    ("matern32", Law::Matern32),
    ("matern52", Law::Matern52),
    ("rational_quadratic", Law::RationalQuadratic),
    ("matern", Law::Matern),
];

impl Law {
    pub fn named(name: &str) -> Result<Self> {
        text::look_up("spectrum", name, &NAMED)
    }

    /// The correlation g(r) at the scaled distance r.
    fn profile(self, r: f64, alpha: f64) -> f64 {
        let (r3, r5) = (3f64.sqrt() * r, 5f64.sqrt() * r);
        match self {
            Self::Rbf => (-r * r / 2.0).exp(),
            Self::Matern12 => (-r).exp(),
            Self::Matern32 => (1.0 + r3) * (-r3).exp(),
            Self::Matern52 => (1.0 + r5 + r5 * r5 / 3.0) * (-r5).exp(),
            Self::Matern => special::matern(&mut Reals, alpha, r * r),
            Self::RationalQuadratic => (1.0 + r * r / (2.0 * alpha)).powf(-alpha),
        }
    }
}

/// How to draw the right points of a feature. Their coordinates are √τ z, b, the feature's weight, and τ.
#[derive(Clone, Copy)]
pub struct Draw {
    pub law: Law,
    /// The shape of a rational quadratic, or the order of a Matérn kernel, at the time of the draw.
    pub alpha: f64,
    /// The dimension of the points that the base kernel sees.
    pub dim: usize,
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
                Law::Matern => random.gamma(self.alpha).max(1e-100).recip(),
                Law::RationalQuadratic => random.gamma(self.alpha).max(f64::MIN_POSITIVE),
            };
            let frequency: Vec<f64> = (0..self.dim).map(|_| tau.sqrt() * random.normal()).collect();
            for phase in [0.0, -FRAC_PI_2] {
                rows.extend([&frequency[..], &[phase, (pairs as f64).sqrt().recip(), tau]].concat());
            }
        }
        Matrix::from_rows(2 * pairs, self.dim + 3, &rows)
    }

    /// Draws for one sample path, each with a phase of its own.
    ///
    /// Between points with little noise, the posterior variance comes from frequencies so high that plain draws never reach them. So τ
    /// and ‖z‖² each come now and then from a wide law that reaches to a probability of e⁻³², and importance weights make up for that.
    pub fn points_with_tails(&self, count: usize, random: &mut Random) -> Matrix {
        let (half, mut rows) = (self.dim as f64 / 2.0, Vec::new());
        for _ in 0..count {
            let mut matern = |order: f64| {
                let (gamma, weight) = gamma_with_tail(order, (-TAIL / order).exp().max(1e-12), 1.0, random);
                (gamma.max(1e-100).recip(), weight)
            };
            let (tau, of_tau) = match self.law {
                Law::Rbf => (1.0, 1.0),
                Law::Matern12 => matern(0.5),
                Law::Matern32 => matern(1.5),
                Law::Matern52 => matern(2.5),
                Law::Matern => matern(self.alpha),
                Law::RationalQuadratic => gamma_with_tail(self.alpha, 1.0, upper_tail(self.alpha), random),
            };
            let (square, of_square) =
                gamma_with_tail(half, upper_tail(half).min(1.0 + 1.0 / half), upper_tail(half), random);
            let direction: Vec<f64> = (0..self.dim).map(|_| random.normal()).collect();
            let factor = (tau * square * self.dim as f64 / dot(&direction, &direction)).sqrt();
            rows.extend(direction.iter().map(|share| factor * share));
            rows.extend([TAU * random.uniform(), (2.0 * of_tau * of_square / count as f64).sqrt(), tau]);
        }
        Matrix::from_rows(count, self.dim + 3, &rows)
    }
}

/// Minus the logarithm of the probability to which the draws for a path reach.
const TAIL: f64 = 32.0;

/// Where the gamma law with this shape and mean 1 has that much probability left.
fn upper_tail(shape: f64) -> f64 {
    1.0 + (2.0 * TAIL / shape).sqrt() + TAIL / shape
}

/// A draw for the gamma law with this shape and mean 1, and its weight. One in four is uniform in its logarithm from `low` to `high`.
fn gamma_with_tail(shape: f64, low: f64, high: f64, random: &mut Random) -> (f64, f64) {
    let (is_wide, span) = (random.uniform() < 0.25, (high / low).ln());
    let draw = if is_wide { low * (span * random.uniform()).exp() } else { random.gamma(shape).max(f64::MIN_POSITIVE) };
    let density_of_logarithm = (shape * ((shape * draw).ln() - draw) - libm::lgamma(shape)).exp();
    let ratio = if (low..=high).contains(&draw) { (span * density_of_logarithm).recip() } else { 0.0 };
    (draw, (0.75 + 0.25 * ratio).recip())
}

/// The feature φ of the base kernel `k`, as a function of the left point and of a draw as the right point.
/// The phases count from `origin`, a point near the data. The pairs of cosines and sines make up for that, and the derivatives
/// by the scales then do not cancel.
///
/// The kernel owns the parameters at the places `own`. It is `None` if `k` does not follow the law.
pub fn random_feature(
    graph: &mut Graph,
    law: Law,
    k: Id,
    origin: &[f64],
    values: &[f64],
    own: &[usize],
) -> Option<(Id, Draw)> {
    let dim = origin.len();
    // A Matérn kernel of a fixed order may have a closed form.
    if law == Law::Matern && matern_argument(graph, k).is_none() {
        let mut closed_forms = [Law::Matern52, Law::Matern32, Law::Matern12].into_iter();
        return closed_forms.find_map(|law| random_feature(graph, law, k, origin, values, own));
    }
    let (amplitude, scales) = amplitude_and_scales(graph, law, k, dim, values);
    // The shape parameter is the one with which the profile fits.
    let mut shapes: Vec<(Id, f64)> = own.iter().map(|&k| (graph.leaf(Leaf::Param(k)), values[k])).collect();
    shapes.extend(own.iter().map(|&k| values[k]).chain([1.0]).map(|value| (graph.constant(value), value)));
    let (alpha, drawn_at) = shapes
        .into_iter()
        .find(|&(alpha, _)| follows(law, &graph.extract(&[&[k, amplitude, alpha], &scales[..]].concat()), values))?;

    let (x, draw) = (graph.point(Side::Left, dim), graph.point(Side::Right, dim + 3));
    let (frequency, phase, weight, tau) = (&draw[..dim], draw[dim], draw[dim + 1], draw[dim + 2]);
    let x: Vec<Id> = x.iter().zip(origin).map(|(&x, &origin)| graph.with(Binary::Sub, x, origin)).collect();
    let scaled = graph.zip(Binary::Mul, &x, &scales);
    let angle = graph.dot(&scaled, frequency);
    let angle = graph.add(angle, phase);
    let mut variance = amplitude;
    if matches!(law, Law::RationalQuadratic | Law::Matern) {
        // The draws stay as they are when alpha moves, and importance weights make up for it.
        let start = graph.constant(drawn_at);
        let tau = if law == Law::Matern { graph.with(Binary::Pow, tau, -1.0) } else { tau };
        let [now, then] = [alpha, start].map(|alpha| log_gamma_density(graph, alpha, tau));
        let log_ratio = graph.sub(now, then);
        let ratio = graph.unary(Unary::Exp, log_ratio);
        variance = graph.mul(variance, ratio);
    }
    let (cosine, size) = (graph.unary(Unary::Cos, angle), graph.unary(Unary::Sqrt, variance));
    let size = graph.mul(size, weight);
    Some((graph.mul(cosine, size), Draw { law, alpha: drawn_at, dim }))
}

/// The amplitude a and the diagonal of S, from the value and the derivatives of `k` at distance zero.
fn amplitude_and_scales(graph: &mut Graph, law: Law, k: Id, dim: usize, values: &[f64]) -> (Id, Vec<Id>) {
    let smooth = graph.smooth(&[k], Smoothing::Derivatives, values)[0];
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
        let slope = graph.derivative(&[matern_argument(graph, smooth).unwrap_or(smooth)], x);
        // This is −g''(0). The profile of Matérn 1/2 has a kink there, and its slope beside the kink is 1.
        let unit_curvature = match law {
            Law::Matern12 => {
                let slope = at_origin(graph, slope[0], Some(axis));
                return graph.div(slope, amplitude);
            }
            Law::Matern => {
                // The argument of its integral is r² / 2, and a rough one has no curvature itself.
                let square = graph.derivative(&slope, x)[0];
                let square = at_origin(graph, square, None);
                return graph.unary(Unary::Sqrt, square);
            }
            Law::Matern32 => 3.0,
            Law::Matern52 => 5.0 / 3.0,
            Law::Rbf | Law::RationalQuadratic => 1.0,
        };
        let curvature = graph.derivative(&slope, y)[0];
        let curvature = at_origin(graph, curvature, None);
        let unit = graph.scale(amplitude, unit_curvature);
        let square = graph.div(curvature, unit);
        graph.unary(Unary::Sqrt, square)
    };
    (amplitude, (0..dim).map(scale).collect())
}

/// Whether k = a g(‖S (x − x')‖) at some points and parameters. The outputs of `function` are k, a, alpha and S.
fn follows(law: Law, function: &Function, values: &[f64]) -> bool {
    let mut random = Random::new(0);
    let values: Vec<f64> = values.iter().map(|value| value * (0.9 + 0.1 * random.uniform())).collect();
    let at = |x: &[f64], y: &[f64]| {
        function.evaluate(|leaf| match leaf {
            Leaf::Param(k) => values[k],
            Leaf::Input(Side::Left, k) => x[k],
            Leaf::Input(Side::Right, k) => y[k],
            _ => f64::NAN,
        })
    };
    let origin = vec![0.0; function.outputs() - 3];
    let known = at(&origin, &origin);
    let (amplitude, alpha, scales) = (known[1], known[2], &known[3..]);
    (0..8).all(|_| {
        let mut point = || -> Vec<f64> {
            let coordinate = |&s: &f64| random.normal() / (scales.len() as f64).sqrt() / if s > 0.0 { s } else { 1.0 };
            scales.iter().map(coordinate).collect()
        };
        let (x, y) = (point(), point());
        let r = scales.iter().zip(x.iter().zip(&y)).map(|(s, (x, y))| (s * (x - y)).powi(2)).sum::<f64>().sqrt();
        (at(&x, &y)[0] - amplitude * law.profile(r, alpha)).abs() < 1e-8 * amplitude
    })
}

/// What a kernel's Matérn integral takes as half the squared distance.
fn matern_argument(graph: &Graph, k: Id) -> Option<Id> {
    let argument =
        |id: Id| if let Node::Binary(Binary::Matern(..), _, square) = *graph.node(id) { Some(square) } else { None };
    graph.pair_nodes(&[k]).into_iter().find_map(argument)
}

/// The log density at `tau` of the gamma law with this shape and mean 1.
fn log_gamma_density(graph: &mut Graph, shape: Id, tau: Id) -> Id {
    let [ln_shape, ln_tau] = [shape, tau].map(|a| graph.unary(Unary::Ln, a));
    let (logarithms, log_gamma) = (graph.add(ln_shape, ln_tau), special::log_gamma(graph, shape));
    let exponent = graph.sub(logarithms, tau);
    let (gain, loss) = (graph.mul(shape, exponent), graph.add(log_gamma, ln_tau));
    graph.sub(gain, loss)
}
