//! Curl-free and divergence-free fields, from the derivatives of a potential.
//!
//! The curl-free field is the gradient of a scalar. The divergence-free field is the divergence of an antisymmetric
//! potential, whose entries above the diagonal are independent copies of the scalar.

use crate::error::{Result, ensure};
use crate::expr::{Algebra, Array, Binary, Combination, Graph, Id, Operator, Partial, Side};
use crate::observation::Geometry;

#[derive(Clone)]
pub struct Derivative {
    pub div_free: bool,
    pub geometry: Geometry,
}

impl Derivative {
    pub fn name(&self) -> &'static str {
        match (self.geometry == Geometry::Sphere, self.div_free) {
            (false, false) => "curl_free",
            (false, true) => "div_free",
            (true, false) => "tangent_curl_free",
            (true, true) => "tangent_div_free",
        }
    }

    /// The number of outputs of the field.
    pub fn outputs(&self, dim: usize) -> Result<usize> {
        let outputs = self.geometry.axes(dim)?.len();
        ensure!(!self.div_free || outputs > 1, "div_free needs points in two or more dimensions");
        Ok(outputs)
    }

    /// The gradient of each root by one point, with a row for each root.
    fn gradients(&self, graph: &mut Graph, roots: &[Id], side: Side, dim: usize) -> Result<Array<Id>> {
        let (x, (axes, factors)) = (
            graph.point(side, dim),
            self.geometry.gradient(graph, side, dim)?.into_iter().unzip::<_, _, Vec<_>, Vec<_>>(),
        );
        let slopes = graph.jacobian(roots, &Vec::from_iter(axes.iter().map(|&axis| x[axis])));
        Ok(Array::matrix(roots.len(), axes.len(), graph.zip(Binary::Mul, &slopes, &factors.repeat(roots.len()))))
    }

    /// H = ∂²k / ∂x ∂x'ᵀ, or trace(H) I − Hᵀ if `div_free`. The transpose matters where k is not stationary.
    pub fn covariance(&self, graph: &mut Graph, k: Id, dim: usize) -> Result<Array<Id>> {
        let slopes = self.gradients(graph, &[k], Side::Left, dim)?;
        let h = self.gradients(graph, &slopes.values, Side::Right, dim)?;
        if !self.div_free {
            return Ok(h);
        }
        Ok(Array::from_fn(h.rows(), h.rows(), |i, j| {
            if i == j {
                let others: Vec<Id> = (0..h.rows()).filter(|&k| k != i).map(|k| h.at(k, k)).collect();
                graph.sum(&others)
            } else {
                graph.scale(h.at(j, i), -1.0)
            }
        }))
    }

    /// The gradient of a random feature as one column, or if `div_free` its quarter turn in each coordinate plane.
    pub fn features(&self, graph: &mut Graph, feature: Id, dim: usize) -> Result<Array<Id>> {
        let slopes = self.gradients(graph, &[feature], Side::Left, dim)?.values;
        if !self.div_free {
            return Ok(Array::matrix(slopes.len(), 1, slopes));
        }
        let planes = planes(slopes.len());
        Ok(Array::from_fn(slopes.len(), planes.len(), |i, j| match planes[j] {
            (a, b) if i == a => slopes[b],
            (a, b) if i == b => graph.scale(slopes[a], -1.0),
            _ => graph.constant(0.0),
        }))
    }

    /// The operator from the potential to the field, with the potential itself as further rows.
    pub fn of_potential(&self, dim: usize) -> Result<Operator> {
        let mut graph = Graph::default();
        let gradient = self.geometry.gradient(&mut graph, Side::Left, dim)?;
        let (mut rows, mut components) = (vec![Combination::new(); gradient.len()], 1);
        if self.div_free {
            // In space, this order makes the field the curl of the potential.
            let planes = if gradient.len() == 3 { vec![(1, 2), (2, 0), (0, 1)] } else { planes(gradient.len()) };
            for (component, &(a, b)) in planes.iter().enumerate() {
                rows[a].insert(Partial::new(component, &[gradient[b].0]), gradient[b].1);
                rows[b].insert(Partial::new(component, &[gradient[a].0]), graph.scale(gradient[a].1, -1.0));
            }
            components = planes.len();
        } else {
            for (row, (axis, factor)) in rows.iter_mut().zip(gradient) {
                row.insert(Partial::new(0, &[axis]), factor);
            }
        }
        rows.extend(
            (0..components).map(|component| Combination::from([(Partial::new(component, &[]), graph.constant(1.0))])),
        );
        Ok(Operator::new(&graph, components, &rows))
    }
}

fn planes(dim: usize) -> Vec<(usize, usize)> {
    (0..dim).flat_map(|a| (a + 1..dim).map(move |b| (a, b))).collect()
}
