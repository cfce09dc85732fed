//! A kernel, or a piece of one, as a list of terms.

use std::sync::Arc;

use crate::backend::Elements;
use crate::error::{Result, ensure};
use crate::expr::{Array, Graph, Id, Operator, Side};
use crate::kernel::compiled::Purpose;
use crate::kernel::term::{Basis, Core, Term};
use crate::symmetry::{Guard, Output};

const MOST_OUTPUTS: usize = 512;

/// How many `Param` leaves, base kernels and `Element` leaves have been given their numbers.
#[derive(Clone, Copy, Default)]
pub struct Numbering {
    pub params: usize,
    pub bases: usize,
    pub slots: usize,
}

/// The points that a base kernel or a section receives, as expressions in the left point.
pub struct Argument {
    pub points: Vec<Id>,
    pub elements: Elements,
    pub purpose: Purpose,
}

impl Argument {
    /// The left point as it is.
    pub fn unmoved(graph: &mut Graph, dim: usize, purpose: Purpose) -> Self {
        Self { points: graph.point(Side::Left, dim), elements: Elements::none(), purpose }
    }
}

pub struct Lowered {
    pub terms: Vec<Term>,
    /// The number of outputs, or `None` for a scalar kernel, which serves any number.
    pub outputs: Option<usize>,
    pub arguments: Vec<Argument>,
    /// The projection onto the fundamental region, if the whole kernel has one.
    pub region: Option<Vec<Id>>,
    /// For each term of the user's sum that has a potential, the terms of its kernel and the operator that gives the field.
    pub potentials: Vec<Option<(Vec<Term>, Arc<Operator>)>>,
}

impl Lowered {
    /// Adds conditions on its own points, which are checked before those of the kernels inside.
    pub fn put_guards_first(&mut self, graph: &mut Graph, dim: usize, guards: impl IntoIterator<Item = Guard>) {
        self.arguments
            .splice(0..0, guards.into_iter().map(|guard| Argument::unmoved(graph, dim, Purpose::Guard(guard))));
    }

    pub fn is_scalar(&self) -> bool {
        self.terms.iter().all(|term| term.as_scalar().is_some())
    }

    /// Gives each scalar term a new core, made from its value.
    pub fn map_scalars(&mut self, mut core: impl FnMut(Id) -> Core) {
        for term in &mut self.terms {
            if let Some(value) = term.as_scalar() {
                term.core = core(value);
            }
        }
    }

    /// A kernel with one output becomes a scalar one, by multiplying its bases into its cores.
    pub fn flatten_single_output(&mut self, graph: &mut Graph) {
        if self.outputs == Some(1) {
            for term in &mut self.terms {
                *term = term.with_core(Core::Identity(term.block(graph, 1).values[0]));
            }
        }
    }

    /// Takes on the number of outputs that a representation has, which is `size`.
    pub fn settle_outputs(&mut self, output: &Output, size: Option<usize>) -> Result<()> {
        if let (Some(own), Some(size)) = (self.outputs, size) {
            ensure!(
                own == size || self.is_scalar(),
                "a \"{}\" output has {size} components here, and the kernel inside has {own}; set the option `output`",
                output.name()
            );
        }
        self.outputs = size.or(self.outputs);
        require_outputs(self.outputs.unwrap_or(1))
    }

    /// Turns K(x, x') into K(φ(x), φ(x')), where `point` is φ of the left point.
    pub fn move_points(&mut self, graph: &mut Graph, point: &[Id]) {
        let mirrored = graph.mirror(point);
        for term in &mut self.terms {
            term.move_point(graph, Side::Left, point);
            term.move_point(graph, Side::Right, &mirrored);
        }
        for argument in &mut self.arguments {
            argument.points = graph.move_point(&argument.points, Side::Left, point);
        }
        self.region = None;
    }

    /// Turns K(x, x') into A(x) K(x, x') A(x')ᵀ, where `left` is A of the left point.
    pub fn multiply_by_basis(&mut self, graph: &mut Graph, left: &Basis, construction: &str) -> Result<()> {
        let (p, q) = (left.matrix.rows(), left.matrix.cols());
        ensure!(p > 0 && q > 0, "the basis of {construction} is empty");
        require_outputs(p)?;
        let own = self.outputs.unwrap_or(q);
        ensure!(
            own == q || self.is_scalar(),
            "{construction} has a {p} x {q} basis, so it needs a scalar kernel or one with {q} outputs, not {own}"
        );
        let mut right = left.clone();
        if !left.is_constant(graph) {
            right.matrix = Array::matrix(p, q, graph.mirror(&left.matrix.values));
        }
        for term in &mut self.terms {
            term.left.multiply(graph, left);
            term.right.multiply(graph, &right);
        }
        self.outputs = Some(p);
        Ok(())
    }
}

pub fn require_outputs(outputs: usize) -> Result<()> {
    ensure!(outputs <= MOST_OUTPUTS, "a kernel may have {MOST_OUTPUTS} outputs, and this one has {outputs}");
    Ok(())
}
