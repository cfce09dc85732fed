//! Representations: how a group element transforms the outputs.

use std::sync::Arc;

use super::action::{Motion, with_handedness};
use super::closure::{is_orthogonal, require_invertible};
use super::{Action, Element, Group};
use crate::error::{Result, bail, ensure};
use crate::expr::{Algebra, Array, PointClosure, Reals};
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

/// What all matrices ρ(g) of a group have in common.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Distortion {
    Orthogonal,
    /// Each is a multiple of an orthogonal matrix.
    Conformal,
    Any,
}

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
    pub fn is_trivial(&self, action: &Action) -> bool {
        match (self, action) {
            (_, Action::Joint(factors)) => factors.iter().all(|(own, _)| self.is_trivial(own)),
            (Self::Scalar, _) => true,
            (Self::Vector | Self::Pseudovector | Self::Tensor, _) => action.is_permutation(),
            (Self::AtomScalars, _) => !action.is_permutation(),
            (Self::AtomVectors | Self::Custom(_), _) => false,
        }
    }

    /// The number of outputs on points of dimension `dim`. It is `None` for scalars, of which there may be any number.
    pub fn size(&self, group: &Group, dim: usize) -> Result<Option<usize>> {
        match self {
            Self::Custom(custom) => {
                let identity = Matrix::identity(group.size + usize::from(group.is_affine));
                Ok(Some((custom.call)(&group.element(&identity))?.rows()))
            }
            _ => self.named_size(&group.action, group.size, dim),
        }
    }

    fn named_size(&self, action: &Action, size: usize, dim: usize) -> Result<Option<usize>> {
        let (space, atoms) = match action {
            Action::Space => (size, dim / size),
            Action::Atoms => (dim / size, size),
            Action::Kinds { width: Some(width), .. } => (*width, size),
            Action::Kinds { kinds, .. } => (size, kinds.len()),
            Action::Joint(factors) => {
                let mut acting = factors.iter().filter(|(own, _)| !self.is_trivial(own));
                let (own, size) = acting.next().unwrap_or(&factors[0]);
                let outputs = self.named_size(own, *size, dim)?;
                for (other, size) in acting {
                    ensure!(
                        self.named_size(other, *size, dim)? == outputs,
                        "the factors of the group disagree on what a \"{}\" is; give `output` as a closure",
                        self.name()
                    );
                }
                return Ok(outputs);
            }
        };
        Ok(match self {
            Self::Scalar | Self::Custom(_) => None,
            Self::Vector | Self::Pseudovector => Some(space),
            Self::Tensor => Some(space * space),
            Self::AtomScalars => Some(atoms),
            Self::AtomVectors => Some(dim),
        })
    }

    /// ρ(g), or `None` where it is the identity throughout.
    pub fn rho<A: Algebra>(
        &self,
        on: &mut A,
        group: &Group,
        g: &Motion<A::Value>,
        dim: usize,
    ) -> Result<Option<Array<A::Value>>> {
        let Self::Custom(custom) = self else {
            self.size(group, dim)?;
            return Ok(self.named_rho(on, &group.action, g, dim));
        };
        ensure!(!group.action.is_permutation(), "a section of permutations takes only the named outputs");
        let seen = if group.is_affine { g.whole(on) } else { g.matrix.clone() };
        let rho = (custom.trace)(seen.shape)?.at(on, &seen.values);
        Ok(Some(Array::matrix(rho.rows(), rho.cols(), rho.values)))
    }

    fn named_rho<A: Algebra>(
        &self,
        on: &mut A,
        action: &Action,
        g: &Motion<A::Value>,
        dim: usize,
    ) -> Option<Array<A::Value>> {
        if self.is_trivial(action) {
            return None;
        }
        Some(match (self, action) {
            (Self::AtomVectors, _) => action.on_points(on, &g.matrix, dim),
            (_, Action::Joint(factors)) => {
                let blocks = g.blocks(factors);
                let of_factors =
                    Vec::from_iter(blocks.iter().filter_map(|(own, block)| self.named_rho(on, own, block, dim)));
                of_factors.into_iter().reduce(|a, b| on.matmul(&a, &b))?
            }
            (Self::Pseudovector, _) => with_handedness(on, &g.matrix),
            (Self::Tensor, _) => on.kronecker(&g.matrix, &g.matrix),
            _ => g.matrix.clone(),
        })
    }

    /// ρ(g) for `outputs` outputs on points of dimension `dim`.
    pub fn matrix(&self, group: &Group, g: &Element, dim: usize, outputs: usize) -> Result<Matrix> {
        let rho = match self {
            Self::Custom(custom) => custom.at(group, g)?,
            _ => self
                .rho(&mut Reals, group, &g.motion(&mut Reals), dim)?
                .map_or_else(|| Matrix::identity(outputs), |rho| rho.to_matrix()),
        };
        ensure!(
            rho.shape() == (outputs, outputs),
            "a \"{}\" output has {} here, and the model has {outputs}; set the option `output`",
            self.name(),
            text::count(rho.rows(), "component")
        );
        Ok(rho)
    }

    /// How far its matrices are from orthogonal ones, on some elements of the group.
    pub fn distortion(&self, group: &Group, dim: usize) -> Result<Distortion> {
        if self.is_trivial(&group.action) || !matches!(self, Self::Custom(_)) && group.is_orthogonal() {
            return Ok(Distortion::Orthogonal);
        }
        let (outputs, mut worst) = (self.size(group, dim)?.unwrap_or(1), Distortion::Orthogonal);
        for g in group.probes(8, &mut Random::new(0)) {
            let rho = self.matrix(group, &g, dim, outputs)?;
            let scale = (rho.squared_norm() / outputs as f64).sqrt();
            if !is_orthogonal(&rho) {
                worst = worst.max(if is_orthogonal(&rho.map(|entry| entry / scale)) {
                    Distortion::Conformal
                } else {
                    Distortion::Any
                });
            }
        }
        Ok(worst)
    }

    /// Fails unless a custom ρ is a representation of the group, on some of its elements.
    pub fn require_representation(&self, group: &Group) -> Result<()> {
        let Self::Custom(custom) = self else { return Ok(()) };
        let rho = |g: &Matrix| -> Result<Matrix> {
            let rho = custom.at(group, &group.element(g))?;
            require_invertible(&rho, "the matrix that `output` returns")?;
            Ok(rho)
        };
        let probes: Vec<Matrix> = group.probes(4, &mut Random::new(0)).iter().map(Element::whole).collect();
        for (g, h) in probes.iter().flat_map(|g| probes.iter().map(move |h| (g, h))) {
            let (first, second, both) = (rho(g)?, rho(h)?, rho(&mul_small(g.view(), h.view()))?);
            let sized = first.rows() == both.rows() && second.rows() == both.rows();
            if !(sized && mul_small(first.view(), second.view()).minus(&both).max_abs() < 1e-8 * both.max_abs()) {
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

impl CustomOutput {
    /// The closure sees a shift only in a group that was given as homogeneous matrices.
    pub fn at(&self, group: &Group, g: &Element) -> Result<Matrix> {
        (self.call)(&Element { shift: if group.is_affine { g.shift.clone() } else { Vec::new() }, ..g.clone() })
    }
}
