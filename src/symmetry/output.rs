//! Representations: how a group element transforms the outputs.

use std::sync::Arc;

use super::closure::require_orthogonal;
use super::{Action, Element, Group};
use crate::error::{Result, bail, ensure};
use crate::expr::{Algebra, Array, Binary, PointClosure, Reals, Shape};
use crate::linalg::{Matrix, mul_small};
use crate::runtime::random::Random;
use crate::text;

#[derive(Clone)]
pub enum Output {
    Vector,
    Scalar,
    Pseudovector,
    /// A tensor of rank two, written row by row.
    Tensor,
    AtomScalars,
    AtomVectors,
    Custom(CustomOutput),
}

/// A user's function from g to ρ(g). A group sum calls it on each element; a section traces it.
#[derive(Clone)]
pub struct CustomOutput {
    pub call: Representation,
    pub trace: PointClosure,
}

type Representation = Arc<dyn Fn(&Element) -> Result<Matrix> + Send + Sync>;

const NAMED: [(&str, Output); 6] = [
    ("vector", Output::Vector),
    ("scalar", Output::Scalar),
    ("pseudovector", Output::Pseudovector),
    ("tensor", Output::Tensor),
    ("atom_scalars", Output::AtomScalars),
    ("atom_vectors", Output::AtomVectors),
];

impl Output {
    pub fn named(name: &str) -> Result<Self> {
        text::look_up("output", name, &NAMED)
    }

    pub fn name(&self) -> &'static str {
        let same = |(_, output): &(&str, Self)| std::mem::discriminant(output) == std::mem::discriminant(self);
        NAMED.into_iter().find(same).map_or("custom", |(name, _)| name)
    }

    /// Whether every element of a group with this action leaves the outputs alone.
    pub fn is_trivial(&self, action: Action) -> bool {
        match self {
            Self::Scalar => true,
            Self::Vector | Self::Pseudovector | Self::Tensor => action == Action::Atoms,
            Self::AtomScalars => action == Action::Space,
            Self::AtomVectors | Self::Custom(_) => false,
        }
    }

    /// The number of outputs on points of dimension `dim`. It is `None` for scalars, of which there may be any number.
    pub fn size(&self, group: &Group, dim: usize) -> Result<Option<usize>> {
        let space = if group.action == Action::Space { group.size } else { dim / group.size };
        Ok(Some(match self {
            Self::Scalar => return Ok(None),
            Self::Vector | Self::Pseudovector => space,
            Self::Tensor => space * space,
            Self::AtomScalars => dim / space,
            Self::AtomVectors => dim,
            Self::Custom(custom) => (custom.call)(&group.element(Matrix::identity(group.size)))?.rows(),
        }))
    }

    /// ρ(g), or `None` where it is the identity throughout.
    pub fn rho<A: Algebra>(
        &self,
        on: &mut A,
        action: Action,
        g: &Array<A::Value>,
        dim: usize,
    ) -> Result<Option<Array<A::Value>>> {
        if self.is_trivial(action) {
            return Ok(None);
        }
        Ok(Some(match self {
            Self::Pseudovector => {
                let det = on.determinant(g);
                Array { shape: g.shape, values: on.each(Binary::Mul, &g.values, det) }
            }
            Self::Tensor => on.kronecker(g, g),
            Self::AtomVectors => {
                let identity = on.identity(dim / g.rows());
                if action == Action::Space { on.kronecker(&identity, g) } else { on.kronecker(g, &identity) }
            }
            Self::Custom(custom) => {
                ensure!(action == Action::Space, "a section of atom permutations takes only the named outputs");
                let rho = (custom.trace)(Shape::Matrix(g.rows(), g.rows()))?.at(on, &g.values);
                Array::matrix(rho.rows(), rho.cols(), rho.values)
            }
            Self::Scalar | Self::Vector | Self::AtomScalars => g.clone(),
        }))
    }

    /// ρ(g) for `outputs` outputs on points of dimension `dim`.
    pub fn matrix(&self, g: &Element, dim: usize, outputs: usize) -> Result<Matrix> {
        let rho = match self {
            Self::Custom(custom) => (custom.call)(g)?,
            _ => match self.rho(&mut Reals, g.action, &Array::from(&g.matrix), dim)? {
                Some(rho) => rho.to_matrix(),
                None => Matrix::identity(outputs),
            },
        };
        ensure!(
            rho.shape() == (outputs, outputs),
            "a \"{}\" output has {} here, and the model has {outputs}; set the option `output`",
            self.name(),
            text::count(rho.rows(), "component")
        );
        Ok(rho)
    }

    /// Fails unless a custom ρ is an orthogonal representation of the group, on some of its elements.
    pub fn require_representation(&self, group: &Group) -> Result<()> {
        let Self::Custom(custom) = self else { return Ok(()) };
        let rho = |g: &Matrix| -> Result<Matrix> {
            let rho = (custom.call)(&group.element(g.clone()))?;
            require_orthogonal(&rho, "the matrix that `output` returns")?;
            Ok(rho)
        };
        let probes = group.probes(4, &mut Random::new(0));
        for (g, h) in probes.iter().flat_map(|g| probes.iter().map(move |h| (&g.matrix, &h.matrix))) {
            let (first, second, both) = (rho(g)?, rho(h)?, rho(&mul_small(g.view(), h.view()))?);
            let sized = first.rows() == both.rows() && second.rows() == both.rows();
            if !(sized && mul_small(first.view(), second.view()).minus(&both).max_abs() < 1e-8) {
                bail!(
                    "`output` is not a representation: rho(g h) differs from rho(g) rho(h) for g = {} and h = {}",
                    text::numbers(&g.to_row_major()),
                    text::numbers(&h.to_row_major())
                );
            }
        }
        Ok(())
    }
}
