//! From a field on the fundamental region to an equivariant one: f(x) = ρ(s(x))⁻¹ f₀(s(x) x).
//!
//! If ρ is a multiple of an orthogonal matrix, that multiple is kept apart, so that the rest can serve as a local frame.

use super::frames::{Frame, orthogonality, relative_defect};
use super::group::Group;
use super::guard::Guard;
use super::output::{Distortion, Output};
use super::section::Section;
use crate::error::{Result, ensure};
use crate::expr::{Algebra, Array, Binary, Graph, Id, Side};
use crate::linalg::{Matrix, orthonormalise};
use crate::runtime::random::Random;

/// The lift at the left point. ρ(s(x))⁻¹ is `factor` times `basis`, and what is missing of the two is 1.
pub struct Lift {
    /// s(x) x
    pub point: Vec<Id>,
    pub basis: Option<Array<Id>>,
    pub is_orthogonal: bool,
    pub factor: Option<Id>,
    /// If every point has a stabiliser, the columns of this span the outputs that it leaves in place.
    pub invariants: Option<Matrix>,
    pub guards: Vec<Guard>,
}

impl Lift {
    /// `params` are the nodes of the section's parameters.
    pub fn new(graph: &mut Graph, section: &Section, params: &[Id], output: &Output, dim: usize) -> Result<Self> {
        let (x, group) = (graph.point(Side::Left, dim), section.group(dim)?);
        let Frame { element, projected, guards, stabiliser } = section.frame(graph, &x, params)?;
        let mut lift =
            Self { point: projected, basis: None, is_orthogonal: true, factor: None, invariants: None, guards };
        let Some(rho) = output.rho(graph, &group, &element, dim)? else { return Ok(lift) };
        let (outputs, distortion) = (rho.rows(), output.distortion(&group, dim)?);
        let mut inverse = rho.transpose();
        if distortion == Distortion::Any {
            let identity = graph.identity(outputs);
            (inverse, lift.is_orthogonal) = (graph.eliminate(&rho, &identity).0, false);
        } else if distortion == Distortion::Conformal {
            let (one, scale) = (graph.constant(1.0), graph.norm(rho.row(0)));
            (inverse.values, lift.factor) =
                (graph.each(Binary::Div, &inverse.values, scale), Some(graph.div(one, scale)));
        }
        if lift.is_orthogonal && !group.is_orthogonal() {
            let error = "the section's matrix at point {} is not an element of its group, or not finite";
            lift.guards.push(orthogonality(graph, &inverse, error));
        }
        if !stabiliser.is_empty() {
            lift.invariants = Some(invariants(output, &group, &stabiliser, (dim, outputs))?);
        }
        lift.basis = Some(inverse);
        if !group.is_rigid() || group.listed().is_none() && group.action.is_permutation() {
            let guard = lift.has_one_frame(graph, &group, output, &x)?;
            lift.guards.extend(guard);
        }
        Ok(lift)
    }

    /// A warning for points that an element leaves in place while it changes the outputs. Their basis B does not meet B(g x) = ρ(g) B(x).
    fn has_one_frame(&self, graph: &mut Graph, group: &Group, output: &Output, x: &[Id]) -> Result<Option<Guard>> {
        let Some(mut basis) = self.basis.clone() else { return Ok(None) };
        if let Some(invariants) = &self.invariants {
            let invariants = graph.constants(invariants);
            basis = graph.matmul(&basis, &invariants);
        }
        if let Some(factor) = self.factor {
            basis.values = graph.each(Binary::Mul, &basis.values, factor);
        }
        let (mut random, mut gaps) = (Random::new(0), Vec::new());
        for g in [(); 3].map(|()| group.random(&mut random)) {
            let (motion, rho) = (g.motion(graph), graph.constants(&output.matrix(group, &g, x.len(), basis.rows())?));
            let moved = group.action.apply(graph, &motion, x);
            let (found, expected) = (graph.move_point(&basis.values, Side::Left, &moved), graph.matmul(&rho, &basis));
            gaps.extend(graph.zip(Binary::Sub, &found, &expected.values));
        }
        let message = "the section gives point {} no single frame, so the field may jump there and is not equivariant at that \
                       point; this happens on a mirror, and where eigenvalues or sorted particles tie";
        let error = "the section has no frame at point {}";
        let Guard::Defect { measure, limit, error, .. } = relative_defect(graph, (&gaps, &basis.values), error) else {
            return Ok(None);
        };
        Ok(Some(Guard::Defect { measure, limit: f64::MAX, error, warning: Some((limit, message.into())) }))
    }
}

/// An orthonormal basis of the outputs that all of a stabiliser leaves in place.
fn invariants(output: &Output, group: &Group, stabiliser: &[Matrix], (dim, outputs): (usize, usize)) -> Result<Matrix> {
    let mut mean = Matrix::zeros(outputs, outputs);
    for g in stabiliser {
        mean.add_scaled((stabiliser.len() as f64).recip(), &output.matrix(group, &group.element(g), dim, outputs)?);
    }
    let basis = orthonormalise(&mean.map(|entry| if entry.abs() < 1e-12 { 0.0 } else { entry })).0;
    ensure!(
        basis.cols() > 0,
        "a \"{}\" output can only be zero, since the sign of a tensor's axes is arbitrary; set `output` to \"scalar\" or \"tensor\"",
        output.name()
    );
    Ok(basis)
}
