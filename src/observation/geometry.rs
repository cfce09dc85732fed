//! The space in which a field's divergence, curl and Laplacian are taken.

use std::f64::consts::PI;

use crate::error::{Result, bail, ensure};
use crate::expr::{Algebra, Binary, Graph, Id, Operator, Partial, Side, Unary};
use crate::linalg::Matrix;

/// Longitudes mean nothing at a pole, so derivatives are taken no nearer to one than at this latitude.
const HIGHEST_LATITUDE: f64 = 89.999;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub enum Geometry {
    /// All coordinates are Euclidean.
    #[default]
    Flat,
    /// These coordinates are Euclidean, and the others are no part of space.
    Axes(Vec<usize>),
    /// The first two coordinates are the longitude and the latitude on the unit sphere, in degrees.
    Sphere,
    /// The kernel's terms disagree, or a map of the points hides it.
    Unknown,
}

impl Geometry {
    /// That of a kernel which is made of two.
    pub fn joined(self, other: Self) -> Self {
        match (self, other) {
            (Self::Flat, own) | (own, Self::Flat) => own,
            (own, other) if own == other => own,
            _ => Self::Unknown,
        }
    }

    /// The coordinates of space, among those of points with dimension `dim`.
    pub fn axes(&self, dim: usize) -> Result<Vec<usize>> {
        let axes = match self {
            Self::Flat => (0..dim).collect(),
            Self::Axes(axes) => axes.clone(),
            Self::Sphere => vec![0, 1],
            Self::Unknown => {
                bail!("the kernel does not say which coordinates are those of space; give `of` as a closure")
            }
        };
        if let Some(axis) = axes.iter().find(|&&axis| axis >= dim) {
            bail!("the kernel differentiates by coordinate {axis}, and the points have only {dim}");
        }
        Ok(axes)
    }

    /// Each axis, with the factor that turns a derivative by it into one along a unit of length.
    pub fn gradient(&self, graph: &mut Graph, side: Side, dim: usize) -> Result<Vec<(usize, Id)>> {
        let axes = self.axes(dim)?;
        if *self != Self::Sphere {
            return Ok(axes.into_iter().map(|axis| (axis, graph.constant(1.0))).collect());
        }
        let (per_radian, cos) = (graph.constant(180.0 / PI), of_latitude(graph, side, Unary::Cos));
        Ok(vec![(0, graph.div(per_radian, cos)), (1, per_radian)])
    }

    /// The points at which it takes the derivatives that are wanted at `x`.
    pub fn away_from_poles(&self, x: &Matrix) -> Option<Matrix> {
        let is_near = |latitude: f64| (HIGHEST_LATITUDE..=90.0).contains(&latitude.abs());
        let entry = |i, j| if j == 1 && is_near(x[(i, j)]) { HIGHEST_LATITUDE.copysign(x[(i, j)]) } else { x[(i, j)] };
        (*self == Self::Sphere).then(|| Matrix::from_fn(x.rows(), x.cols(), entry))
    }
}

fn of_latitude(graph: &mut Graph, side: Side, function: Unary) -> Id {
    let degrees = graph.point(side, 2)[1];
    let radians = graph.scale(degrees, PI / 180.0);
    graph.unary(function, radians)
}

/// The differential operators of the unit sphere.
#[derive(Clone, Copy)]
pub(super) enum OnSphere {
    Divergence,
    Curl,
    Laplacian,
}

impl OnSphere {
    /// With the longitude λ and the latitude φ in radians, and a field (u, v) that points east and north:
    ///
    /// ```text
    /// div = u_λ / cos φ + v_φ − v tan φ      curl = v_λ / cos φ − u_φ + u tan φ      Δf = f_λλ / cos² φ + f_φφ − f_φ tan φ
    /// ```
    pub fn operator(self, outputs: usize, dim: usize) -> Result<Operator> {
        ensure!(outputs == 1 || !matches!(self, Self::Laplacian), "on the sphere, only a scalar field has a Laplacian");
        let graph = &mut Graph::default();
        let gradient = Geometry::Sphere.gradient(graph, Side::Left, dim)?;
        let (east, north) = (gradient[0].1, gradient[1].1);
        // Data at a pole would have coefficients that are all rounding error.
        let (latitude, nan) = (graph.point(Side::Left, 2)[1], graph.constant(f64::NAN));
        let size = graph.unary(Unary::Abs, latitude);
        let is_clear = graph.with(Binary::LessOrEqual, size, HIGHEST_LATITUDE);
        let (east, tan) = (graph.select(is_clear, east, nan), of_latitude(graph, Side::Left, Unary::Tan));
        let [south, minus_tan] = [north, tan].map(|factor| graph.scale(factor, -1.0));
        let terms: [(usize, &[usize], Id); 3] = match self {
            Self::Divergence => [(0, &[0], east), (1, &[1], north), (1, &[], minus_tan)],
            Self::Curl => [(1, &[0], east), (0, &[1], south), (0, &[], tan)],
            Self::Laplacian => [
                (0, &[0, 0], graph.mul(east, east)),
                (0, &[1, 1], graph.mul(north, north)),
                (0, &[1], graph.mul(south, tan)),
            ],
        };
        Ok(Operator::new(
            graph,
            outputs,
            &[terms.map(|(output, by, factor)| (Partial::new(output, by), factor)).into()],
        ))
    }
}
