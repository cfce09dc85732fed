//! Curl-free and divergence-free kernels, from the second derivatives of a scalar one.

use super::lower::{Lowered, Lowering, require_outputs};
use super::term::Core;
use super::tree::Node;
use crate::error::{Result, ensure};
use crate::expr::{Algebra, Array, Side};

impl Lowering {
    /// H = ∂²k / ∂x ∂x'ᵀ, or trace(H) I − Hᵀ: the covariance of the divergence of an antisymmetric potential.
    /// Without the transpose it is no covariance unless H is symmetric, as it is for a stationary k.
    pub(super) fn derivative(&mut self, inner: &Node, div_free: bool, dim: usize) -> Result<Lowered> {
        let name = if div_free { "div_free" } else { "curl_free" };
        ensure!(!div_free || dim > 1, "div_free needs points in two or more dimensions");
        require_outputs(dim)?;
        let outer = std::mem::replace(&mut self.under_derivative, true);
        let mut lowered = self.scalar(inner, dim, name)?;
        self.under_derivative = outer;
        let (graph, is_wave) = (&mut self.graph, self.waves.is_some());
        let (x, y) = (graph.point(Side::Left, dim), graph.point(Side::Right, dim));
        lowered.map_scalars(|value| {
            let slopes = graph.gradient(value, &x);
            if is_wave {
                return Core::Full(super::waves::derivative(graph, slopes, div_free));
            }
            let columns = y.iter().flat_map(|&by| graph.derivative(&slopes, by)).collect();
            let h = Array::matrix(dim, dim, columns).transpose();
            if !div_free {
                return Core::Full(h);
            }
            Core::Full(Array::from_fn(dim, dim, |i, j| match i == j {
                true => graph.sum(&(0..dim).filter(|&k| k != i).map(|k| h.at(k, k)).collect::<Vec<_>>()),
                false => graph.scale(h.at(j, i), -1.0),
            }))
        });
        Ok(Lowered { outputs: Some(dim), region: None, ..lowered })
    }
}
