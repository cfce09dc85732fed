//! The values of the option `of`.

use std::sync::Arc;

use super::geometry::{Geometry, OnSphere};
use crate::error::{Result, bail, ensure};
use crate::expr::{Operator, Partial};
use crate::text;

/// Traces a user's closure for a field with some outputs, on points of some dimension.
pub type OperatorClosure = Arc<dyn Fn(usize, usize) -> Result<Operator> + Send + Sync>;

/// A linear function of a field at one point.
#[derive(Clone, Default)]
pub enum Quantity {
    #[default]
    Value,
    Jacobian,
    Hessian,
    Laplacian,
    Divergence,
    Curl,
    /// Minus the gradient.
    Forces,
    /// The derivatives of a cell's energy by a strain, over its volume.
    Stress,
    /// The shares that the atoms have in the energy and in the stress.
    AtomEnergies,
    AtomStresses,
    /// The field of which a part of the kernel is the gradient or the curl.
    Potential,
    Custom(OperatorClosure),
}

const NAMED: [(&str, Quantity); 11] = [
    ("value", Quantity::Value),
    ("jacobian", Quantity::Jacobian),
    ("hessian", Quantity::Hessian),
    ("laplacian", Quantity::Laplacian),
    ("divergence", Quantity::Divergence),
    ("curl", Quantity::Curl),
    ("forces", Quantity::Forces),
    ("stress", Quantity::Stress),
    ("atom_energies", Quantity::AtomEnergies),
    ("atom_stresses", Quantity::AtomStresses),
    ("potential", Quantity::Potential),
];

/// Two closures are equal only if they are one and the same.
impl PartialEq for Quantity {
    fn eq(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Custom(own), Self::Custom(other)) => Arc::ptr_eq(own, other),
            _ => std::mem::discriminant(self) == std::mem::discriminant(other),
        }
    }
}

impl std::fmt::Debug for Quantity {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(self.name())
    }
}

impl Quantity {
    pub fn named(name: &str) -> Result<Self> {
        ensure!(name != "gradient", "unknown quantity `gradient`; the gradient of a scalar is its \"jacobian\"");
        text::look_up("quantity", name, &NAMED)
    }

    /// A closure that has been traced already, on points of dimension `dim`.
    pub fn traced(operator: Operator, dim: usize) -> Self {
        Self::Custom(Arc::new(move |outputs, given| {
            ensure!(
                (outputs, given) == (operator.outputs, dim),
                "the closure of this loaded data set is for a field with {} on {}",
                text::count(operator.outputs, "output"),
                text::count(dim, "coordinate")
            );
            Ok(operator.clone())
        }))
    }

    pub fn name(&self) -> &'static str {
        NAMED.into_iter().find(|(_, quantity)| quantity == self).map_or("closure", |(name, _)| name)
    }

    /// The number of outputs of a field for which it has this many components. A closure does not tell.
    pub fn field_outputs(&self, components: usize, dim: usize, geometry: &Geometry) -> Result<Option<usize>> {
        let per_output = match self {
            Self::Custom(_) | Self::Potential | Self::AtomEnergies | Self::AtomStresses => return Ok(None),
            Self::Divergence | Self::Curl => return Ok(Some(geometry.axes(dim)?.len())),
            Self::Value | Self::Laplacian => 1,
            Self::Jacobian | Self::Forces => dim,
            Self::Hessian => dim * dim,
            Self::Stress => 9,
        };
        ensure!(
            components.is_multiple_of(per_output),
            "\"{}\" on points with {} has {per_output} columns for each output, and y has {components}",
            self.name(),
            text::count(dim, "coordinate")
        );
        Ok(Some(components / per_output))
    }

    /// Whether it depends on the [`Geometry`].
    pub fn is_geometric(&self) -> bool {
        matches!(self, Self::Divergence | Self::Curl | Self::Laplacian)
    }

    /// The operator on a field with `outputs` outputs, on points of dimension `dim`.
    pub fn operator(&self, outputs: usize, dim: usize, geometry: &Geometry) -> Result<Operator> {
        let term = |factor: f64, output: usize, by: &[usize]| (factor, Partial::new(output, by));
        let slopes = (0..outputs).flat_map(|output| (0..dim).map(move |c| (output, c)));
        let axes = if self.is_geometric() { geometry.axes(dim)? } else { Vec::new() };
        let rotation = |a: usize, b: usize| vec![term(1.0, b, &[axes[a]]), term(-1.0, a, &[axes[b]])];
        if matches!(self, Self::Divergence | Self::Curl) {
            ensure!(
                outputs == axes.len(),
                "the {} needs a field with an output for each of the {}, and this one has {}",
                self.name(),
                text::count(axes.len(), "coordinate"),
                text::count(outputs, "output")
            );
        }
        let is_round = *geometry == Geometry::Sphere;
        let rows: Vec<Vec<(f64, Partial)>> = match self {
            Self::Value => return Ok(Operator::identity(outputs)),
            Self::Custom(trace) => return trace(outputs, dim).map_err(|error| error.about("`of`")),
            Self::Jacobian => slopes.map(|(output, c)| vec![term(1.0, output, &[c])]).collect(),
            Self::Forces => slopes.map(|(output, c)| vec![term(-1.0, output, &[c])]).collect(),
            Self::Hessian => {
                slopes.flat_map(|(output, a)| (0..dim).map(move |b| vec![term(1.0, output, &[a, b])])).collect()
            }
            Self::Laplacian if is_round => return OnSphere::Laplacian.operator(outputs, dim),
            Self::Divergence if is_round => return OnSphere::Divergence.operator(outputs, dim),
            Self::Curl if is_round => return OnSphere::Curl.operator(outputs, dim),
            Self::Laplacian => (0..outputs).map(|r| axes.iter().map(|&c| term(1.0, r, &[c, c])).collect()).collect(),
            Self::Divergence => vec![axes.iter().enumerate().map(|(r, &c)| term(1.0, r, &[c])).collect()],
            Self::Curl if outputs == 2 => vec![rotation(0, 1)],
            Self::Curl if outputs == 3 => vec![rotation(1, 2), rotation(2, 0), rotation(0, 1)],
            Self::Curl => bail!("the curl needs points with 2 or 3 coordinates, and these have {outputs}"),
            Self::Stress => bail!("the stress is that of a periodic cell, so it needs an atomwise kernel"),
            Self::AtomEnergies | Self::AtomStresses => {
                bail!("only `predict` gives the \"{}\", and only for an atomwise kernel", self.name())
            }
            Self::Potential => {
                bail!(
                    "a potential can be predicted, and not observed; for data of it, model the potential and observe its \"jacobian\""
                )
            }
        };
        Ok(Operator::constant(outputs, rows))
    }
}
