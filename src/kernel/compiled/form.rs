//! The normal form of a kernel on points of one dimension.
//!
//! If all terms share one orthogonal basis A, then K(x, x') = A(x) C(x, x') A(x')ᵀ, and targets that
//! are rotated into their frames have the covariance C, whose structure is often much simpler.

use std::sync::Arc;

use super::local::Local;
use super::representation::Representation;
use crate::backend::{Elements, PairFunction, Summand, map_orbits, map_points};
use crate::error::{Result, bail, ensure};
use crate::expr::{Function, Leaf, Node, Operator, Reals};
use crate::linalg::{Matrix, pieces};
use crate::observation::Geometry;
use crate::runtime::memory;
use crate::symmetry::{Guard, Output};
use crate::text;

/// The structure of C.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reduction {
    /// A multiple of the identity: one scalar problem with a right-hand side for each output.
    Shared,
    /// A scalar problem for each output.
    Diagonal,
    /// One problem with full blocks.
    Full,
}

/// What some [`InnerPoints`] are for.
#[derive(Clone)]
pub enum Purpose {
    /// They are the arguments of the base kernel at this position.
    Base(usize),
    /// They are the arguments of a section, and must meet its condition.
    Guard(Guard),
}

/// The points that a base kernel or a section receives, after the constructions around it have moved them.
#[derive(Clone)]
pub struct InnerPoints {
    /// The moved point as a function of the user's point, and of `elements`.
    pub points: Function,
    pub elements: Elements,
    pub purpose: Purpose,
}

/// The share that one term of a sum has in [`Form::whole`] and in [`Form::parts`].
#[derive(Clone)]
pub struct TermFunctions {
    pub whole: Arc<PairFunction>,
    pub parts: Vec<Arc<PairFunction>>,
}

/// The field of which a term is the gradient or the curl.
#[derive(Clone)]
pub struct Potential {
    /// The scalar kernel of each of its components.
    pub kernel: Arc<PairFunction>,
    /// Its rows are the term's outputs, and then the potential's own components.
    pub operator: Arc<Operator>,
}

#[derive(Clone)]
pub struct Form {
    pub dim: usize,
    /// The number of outputs, or `None` for a scalar kernel, which serves any number.
    pub outputs: Option<usize>,
    pub reduction: Reduction,
    /// K itself. It is a scalar if K is a multiple of the identity.
    pub whole: Arc<PairFunction>,
    /// The independent blocks of C.
    pub parts: Vec<Arc<PairFunction>>,
    /// The terms of the kernel's outermost sum, from left to right. It is empty if there is no sum.
    pub terms: Vec<TermFunctions>,
    /// For each of those terms, or for the whole kernel, its potential if it has one. Missing entries count as none.
    pub potentials: Vec<Option<Potential>>,
    pub geometry: Geometry,
    /// A(x), row by row, unless it is the identity.
    pub frame: Option<Function>,
    /// The projection onto the fundamental region, if the whole kernel has one.
    pub region: Option<Function>,
    pub inner_points: Vec<InnerPoints>,
    /// The number of base kernels.
    pub bases: usize,
    /// The number of `Element` leaves on each side.
    pub slots: usize,
    /// How the outputs transform, where the constructions say so.
    pub output: Option<Output>,
    /// The numbers or the formula behind an `output` that is a closure, if they could be found.
    pub representation: Option<Representation>,
    /// It is there if the points are the sites of atoms. `whole` is then the scalar kernel of their invariants.
    pub local: Option<Arc<Local>>,
}

impl Form {
    /// The form of a kernel that is one function, without frames or terms.
    pub fn plain(whole: Arc<PairFunction>) -> Self {
        Self {
            dim: whole.dim,
            outputs: Some(whole.shape.0),
            reduction: Reduction::Full,
            parts: vec![whole.clone()],
            whole,
            terms: Vec::new(),
            potentials: Vec::new(),
            geometry: Geometry::Flat,
            frame: None,
            region: None,
            inner_points: Vec::new(),
            bases: 0,
            slots: 0,
            output: None,
            representation: None,
            local: None,
        }
    }

    /// The number of values that its parameters have.
    pub fn params(&self) -> usize {
        self.whole.params
    }

    /// Fails unless the points have the right dimension, are finite, and suit every section at these values of the parameters.
    pub fn check(&self, x: &Matrix, values: &[f64]) -> Result<()> {
        ensure!(
            x.cols() == self.dim,
            "the points must have {}, and have {}",
            text::count(self.dim, "coordinate"),
            x.cols()
        );
        if let Some((row, col)) = x.find_non_finite() {
            bail!("coordinate {col} of point {row} is {}", x[(row, col)]);
        }
        for inner in &self.inner_points {
            let Purpose::Guard(guard) = &inner.purpose else { continue };
            let (guard, orbits) =
                (guard.with_values(values), map_orbits(&inner.points.with_values(values), &inner.elements, x)?);
            for columns in pieces(orbits.cols(), inner.points.outputs()) {
                guard.check(&Matrix::copy_of(orbits.view().get(.., columns)))?;
            }
        }
        Ok(())
    }

    /// The frames of the points, each as a row, or `None` if they are all the identity.
    pub fn frames(&self, x: &Matrix) -> Result<Option<Matrix>> {
        let Some(frame) = &self.frame else { return Ok(None) };
        memory::require((x.rows() * frame.outputs()) as f64, "holding the frames of the points", "use fewer points")?;
        // The frame of `coregional` is constant, and may be too large to be worth a program.
        if frame.nodes().iter().all(|node| matches!(node, Node::Const(_))) {
            let entries = frame.at(&mut Reals, &[]);
            return Ok(Some(Matrix::from_fn(x.rows(), entries.len(), |_, k| entries[k])));
        }
        map_points(frame, x).map(Some)
    }

    /// For a local kernel, its scalar kernel on sites. That is what selectors of inducing points compare sites by.
    pub fn on_sites(&self) -> Self {
        let parts = vec![self.whole.clone()];
        Self { outputs: None, reduction: Reduction::Shared, parts, terms: Vec::new(), local: None, ..self.clone() }
    }

    /// The points moved to the fundamental region, or as they are if the kernel has none.
    pub fn project(&self, x: &Matrix, values: &[f64]) -> Result<Matrix> {
        self.region.as_ref().map_or_else(|| Ok(x.clone()), |region| map_points(&region.with_values(values), x))
    }

    fn points_of_base(&self, base: usize) -> Option<&InnerPoints> {
        self.inner_points.iter().find(|inner| matches!(inner.purpose, Purpose::Base(own) if own == base))
    }

    /// The points as a base kernel sees them, in the first term of any group sum.
    pub fn features(&self, base: usize, x: &Matrix, values: &[f64]) -> Result<Matrix> {
        let Some(inner) = self.points_of_base(base) else { return Ok(x.clone()) };
        map_orbits(&inner.points.with_values(values), &inner.elements.term(0), x)
    }

    /// A map of the points, and a part as a function of two mapped points. The map is the one that the
    /// first base kernel sees if the part depends on nothing else, and otherwise the identity.
    pub fn factorised(&self, part: &PairFunction) -> (Function, PairFunction) {
        if let Some(InnerPoints { points, elements, .. }) = self.points_of_base(0)
            && *elements == Elements::none()
            && points.params().is_empty()
        {
            let mapped = |summand: &Summand| Some(Summand { block: summand.block.after(points)?, ..summand.clone() });
            if let Some(summands) = part.summands.iter().map(mapped).collect() {
                return (points.clone(), PairFunction::new(part.shape, summands, part.params, points.outputs()));
            }
        }
        let copy = PairFunction::new(part.shape, part.summands.clone(), part.params, self.dim);
        (Function::of_point(self.dim, |_, x| x.to_vec()), copy)
    }

    /// Whether parameters move the points that a base kernel or a section sees.
    pub fn has_learned_points(&self) -> bool {
        self.inner_points.iter().any(|inner| !inner.points.params().is_empty())
    }

    /// Whether it is a kernel on structures.
    pub fn is_local(&self) -> bool {
        self.local.is_some()
    }

    /// The places of the parameters that scale one part and no other.
    pub fn weights_of_part(&self, part: usize) -> Vec<usize> {
        self.local.as_ref().map_or(Vec::new(), |local| local.weights[part].clone())
    }

    /// Whether a parameter is not the kernel's, or belongs to a part that the data has ruled out, such as the antisymmetric part of
    /// symmetric tensors.
    pub fn is_idle(&self, place: usize) -> bool {
        let mut nodes = self.parts.iter().flat_map(|part| &part.summands).flat_map(|summand| summand.block.nodes());
        place >= self.params() || self.is_local() && !nodes.any(|node| *node == Node::Leaf(Leaf::Param(place)))
    }
}
