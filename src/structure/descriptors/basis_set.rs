//! What a user chooses about an atom's environment: its reach, and the size of its basis.

use std::f64::consts::PI;

use super::harmonics::HIGHEST_DEGREE;
use crate::backend::map_points;
use crate::error::{Result, bail, ensure};
use crate::expr::{Algebra, Binary, Function, Graph, Id, Unary};
use crate::linalg::Matrix;
use crate::text;

const MOST_RADIAL: usize = 64;
/// The damping of the Gaussians is one half at this multiple of the shortest distance.
const HALF_DAMPED: f64 = 1.5;

#[derive(Clone, Debug, PartialEq)]
pub struct BasisSet {
    pub cutoff: f64,
    /// The highest degree of the spherical harmonics.
    pub angular: usize,
    /// The radial functions R_n of the distance. They go to zero at the cutoff, with their slopes.
    pub radial: Function,
}

impl BasisSet {
    /// With `count` Gaussians in the logarithm of the distance, whose centres are evenly spaced from `shortest` to the cutoff.
    /// They fall with the power `damping` of the distance, since far neighbours are many and each matters little.
    pub fn with_gaussians(cutoff: f64, shortest: f64, damping: f64, count: usize, angular: usize) -> Result<Self> {
        ensure!((1..=MOST_RADIAL).contains(&count), "`radial` must be between 1 and {MOST_RADIAL}");
        ensure!(shortest < cutoff, "the cutoff must be longer than `shortest`, which is {}", text::number(shortest));
        let step = (cutoff / shortest).ln() / (count as f64 - 0.5);
        let basis = Function::of_point(1, |graph, r| {
            let (relative, one) = (graph.scale(r[0], shortest.recip()), graph.constant(1.0));
            let logarithm = graph.unary(Unary::Ln, relative);
            let far = graph.scale(relative, HALF_DAMPED.recip());
            let power = graph.with(Binary::Pow, far, damping);
            let damping = graph.add(one, power);
            let gaussian = |n: usize| {
                let gap = graph.with(Binary::Sub, logarithm, n as f64 * step);
                let square = graph.mul(gap, gap);
                let exponent = graph.scale(square, -0.5 / step.powi(2));
                let bell = graph.unary(Unary::Exp, exponent);
                graph.div(bell, damping)
            };
            (0..count).map(gaussian).collect()
        });
        Self::new(cutoff, &basis, angular)
    }

    /// `basis` is any function of the distance. Each of its outputs is multiplied by (1 + cos(π r / cutoff)) / 2.
    pub fn new(cutoff: f64, basis: &Function, angular: usize) -> Result<Self> {
        let radial = Function::of_point(1, |graph, r| {
            let envelope = envelope(graph, r[0], cutoff);
            basis.at(graph, r).into_iter().map(|function| graph.mul(function, envelope)).collect()
        });
        Self::with_envelope(cutoff, radial, angular)
    }

    /// For radial functions that go to zero at the cutoff already.
    pub fn with_envelope(cutoff: f64, radial: Function, angular: usize) -> Result<Self> {
        ensure!(
            (1..=MOST_RADIAL).contains(&radial.outputs()),
            "the radial basis may have at most {MOST_RADIAL} functions"
        );
        ensure!(angular <= HIGHEST_DEGREE, "`angular` may be at most {HIGHEST_DEGREE}");
        ensure!(cutoff > 0.0 && cutoff.is_finite(), "the cutoff must be positive");
        let distances = Matrix::from_fn(50, 1, |k, _| cutoff * (k + 10) as f64 / 60.0);
        if let Some((k, n)) = map_points(&radial, &distances)?.find_non_finite() {
            bail!("radial function {n} is NaN or infinite at the distance {}", text::number(distances[(k, 0)]));
        }
        Ok(Self { cutoff, angular, radial })
    }

    /// The radial functions, followed by their derivatives.
    pub(super) fn radial_with_slopes(&self) -> Function {
        Function::of_point(1, |graph, r| {
            let values = self.radial.at(graph, r);
            let slopes = graph.derivative(&values, r[0]);
            [values, slopes].concat()
        })
    }
}

fn envelope(graph: &mut Graph, r: Id, cutoff: f64) -> Id {
    let angle = graph.scale(r, 0.5 * PI / cutoff);
    let cosine = graph.unary(Unary::Cos, angle);
    graph.mul(cosine, cosine)
}

impl std::fmt::Display for BasisSet {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let (cutoff, radial) = (text::number(self.cutoff), self.radial.outputs());
        write!(f, "environments(#{{ cutoff: {cutoff}, radial: {radial}, angular: {} }})", self.angular)
    }
}
