//! From the tree of a kernel to its terms.
//!
//! Each construction lowers its inner kernel on points of its own, then substitutes expressions for
//! those points and multiplies the bases. A derivative is therefore always taken by plain coordinates.

use std::sync::Arc;

use super::invariance::{basis_commutes, commutes, depends_on_orientation};
use super::lowered::{Argument, Lowered, Numbering, require_outputs};
use super::stored::{self, Renumbering};
use super::{combine, reduce};
use crate::backend::{Elements, Evaluator, PairFunction, Summand};
use crate::error::{Result, bail, ensure};
use crate::expr::{Algebra, Array, Binary, Graph, Id, Shape, Side, Smoothing};
use crate::kernel::compiled::{Form, Purpose, smoothness};
use crate::kernel::constructions::{Average, Base, Derivative, Integral, maps};
use crate::kernel::term::{Basis, Core, Term};
use crate::kernel::tree::Node;
use crate::runtime::{check_interrupt, warn};
use crate::symmetry::{Distortion, Lift, Output};

/// The most operations and the most terms that a kernel may have.
const LARGEST_GRAPH: usize = 4_000_000;
const MOST_TERMS: usize = 10_000;

/// The terms of a kernel on points of dimension `dim`. `values` are typical values of its parameters, and `places` has the place among
/// those of each value that the tree declares.
pub fn kernel(node: &Node, dim: usize, values: &[f64], places: &[usize]) -> Result<(Graph, Lowered, Numbering)> {
    let mut lowering = Lowering { graph: Graph::default(), values, places, numbering: Numbering::default() };
    let lowered = lowering.lower(node, Context { dim, derivatives: 0, is_moved: false })?;
    Ok((lowering.graph, lowered, Numbering { params: values.len(), ..lowering.numbering }))
}

struct Lowering<'a> {
    graph: Graph,
    values: &'a [f64],
    places: &'a [usize],
    numbering: Numbering,
}

/// What the constructions around a node mean for it.
#[derive(Clone, Copy)]
struct Context {
    /// The dimension of the points that it receives.
    dim: usize,
    /// How often its field is differentiated.
    derivatives: usize,
    /// Whether its points have been turned or mapped, which may give it a symmetry that it lacks.
    is_moved: bool,
}

impl Lowering<'_> {
    fn lower(&mut self, node: &Node, context: Context) -> Result<Lowered> {
        check_interrupt()?;
        let (first, own) = (self.numbering.params, node.own_values());
        let mut lowered = self.construction(node, &self.places[first..][own.clone()], context)?;
        self.numbering.params = first + own.end;
        if !matches!(node, Node::Sum(..) | Node::Scaled(..) | Node::Derivative(..))
            || lowered.potentials.len() != node.terms_within_sum()
        {
            lowered.potentials = vec![None; node.terms_within_sum()];
        }
        require_outputs(lowered.outputs.unwrap_or(1))?;
        ensure!(self.graph.size() <= LARGEST_GRAPH, "the kernel has more than {LARGEST_GRAPH} operations");
        ensure!(lowered.terms.len() <= MOST_TERMS, "the kernel multiplies out to more than {MOST_TERMS} terms");
        Ok(lowered)
    }

    /// `places` are those of the node's own parameters.
    fn construction(&mut self, node: &Node, places: &[usize], context: Context) -> Result<Lowered> {
        let dim = context.dim;
        match node {
            Node::Base(base) => self.base(base, places, context),
            Node::Atomwise(_) => bail!("an atomwise kernel has no formula on points"),
            Node::Stored(form, description) => self.stored((form, description), places, context),
            Node::Sum(a, b) => {
                let first = self.term_of_sum(a, 0, context)?;
                let second = self.term_of_sum(b, a.terms_within_sum(), context)?;
                combine::sum(&mut self.graph, first, second)
            }
            Node::Product(a, b) => {
                let (a, b) = (self.lower(a, context)?, self.lower(b, context)?);
                combine::product(&mut self.graph, a, b)
            }
            Node::Scaled(factor, inner) => {
                let (mut lowered, factor) = (self.lower(inner, context)?, self.graph.constant(*factor));
                let of_potentials = lowered.potentials.iter_mut().flatten().flat_map(|(terms, _)| terms);
                for term in lowered.terms.iter_mut().chain(of_potentials) {
                    term.core.scale(&mut self.graph, factor);
                }
                Ok(lowered)
            }
            Node::Diagonal(entries) => {
                let entries = entries.iter().map(|entry| self.scalar(entry, context, "diagonal"));
                let entries = entries.collect::<Result<_>>()?;
                Ok(combine::diagonal(&mut self.graph, entries))
            }
            Node::Coregional { inner, values, vectors } => {
                require_outputs(values.len())?;
                let mut lowered = self.scalar(inner, context, "coregional")?;
                let weights: Vec<Id> = values.iter().map(|&value| self.graph.constant(value)).collect();
                lowered.map_scalars(|value| Core::Diagonal(self.graph.each(Binary::Mul, &weights, value)));
                lowered.outputs = Some(values.len());
                let basis = Basis { matrix: self.graph.constants(vectors), orthogonal: true };
                lowered.multiply_by_basis(&mut self.graph, &basis, "coregional")?;
                Ok(lowered)
            }
            Node::On(inner, map) => {
                let params = self.graph.params(places);
                let features = map.features(&mut self.graph, dim, &params)?;
                let mut lowered = self.lower(inner, Context { dim: features.len(), is_moved: true, ..context })?;
                lowered.move_points(&mut self.graph, &features);
                lowered.put_guards_first(&mut self.graph, dim, map.guard());
                Ok(lowered)
            }
            Node::Fundamental(section, output, inner) => {
                let params = self.graph.params(places);
                let lift = Lift::new(&mut self.graph, section, &params, output, dim)?;
                self.fundamental(lift, (output, output.size(&section.group(dim)?, dim)?), inner, context)
            }
            Node::Average(average, inner) => {
                average.group.require_dim(dim)?;
                match node.with_average_inside() {
                    Some(rearranged) => self.lower(&rearranged, context),
                    None => self.average(average, inner, context),
                }
            }
            Node::AtomicCharges(inner) => self.atomic_charges(inner, context),
            Node::Basis(closure, inner, name) => {
                let (mut lowered, params) = (self.lower(inner, context)?, self.graph.params(places));
                let basis = maps::traced_basis(&mut self.graph, closure, dim, &params)?;
                lowered.multiply_by_basis(&mut self.graph, &basis, name)?;
                Ok(lowered)
            }
            Node::Anchored(anchors, inner) => {
                ensure!(
                    dim == anchors.points.cols(),
                    "this kernel was anchored to points with {} coordinates",
                    anchors.points.cols()
                );
                let mut lowered = self.scalar(inner, context, "anchoring to a trend")?;
                lowered.map_scalars(|k| Core::Identity(anchors.covariance(&mut self.graph, k)));
                Ok(Lowered { region: None, ..lowered })
            }
            Node::Derivative(derivative, inner) => self.derivative(derivative, inner, context),
        }
    }

    fn derivative(&mut self, derivative: &Derivative, inner: &Node, context: Context) -> Result<Lowered> {
        let outputs = derivative.outputs(context.dim)?;
        require_outputs(outputs)?;
        let mut lowered =
            self.scalar(inner, Context { derivatives: context.derivatives + 1, ..context }, derivative.name())?;
        // Beyond three dimensions, a field without divergence has a potential with many more components than outputs.
        let has_potential = !derivative.div_free || outputs <= 3;
        let operator = has_potential.then(|| derivative.of_potential(context.dim)).transpose()?;
        let potentials = vec![operator.map(|operator| (lowered.terms.clone(), Arc::new(operator)))];
        for term in &mut lowered.terms {
            if let Some(k) = term.as_scalar() {
                term.core = Core::Full(derivative.covariance(&mut self.graph, k, context.dim)?);
            }
        }
        Ok(Lowered { outputs: Some(outputs), region: None, potentials, ..lowered })
    }

    /// Lowers one side of a sum, whose terms take the positions from `first` on.
    fn term_of_sum(&mut self, node: &Node, first: usize, context: Context) -> Result<Lowered> {
        let mut lowered = self.lower(node, context)?;
        node.place_in_sum(&mut lowered.terms, first);
        Ok(lowered)
    }

    fn scalar(&mut self, node: &Node, context: Context, construction: &str) -> Result<Lowered> {
        let mut lowered = self.lower(node, context)?;
        lowered.flatten_single_output(&mut self.graph);
        ensure!(lowered.is_scalar(), "{construction} needs a scalar kernel, and {node} is matrix-valued");
        Ok(lowered)
    }

    fn base(&mut self, base: &Base, places: &[usize], Context { dim, derivatives, .. }: Context) -> Result<Lowered> {
        let (traced, first) = (base.trace(dim)?, self.numbering);
        self.numbering.bases += 1;
        let outputs = match traced.shape {
            Shape::Scalar => None,
            Shape::Matrix(p, cols) if p == cols && p > 0 => Some(p),
            shape => bail!("a kernel must return a number or a square matrix, and {} returns {shape}", base.name),
        };
        let p = outputs.unwrap_or(1);
        let entries = traced.function.placed(&mut self.graph, places);
        if derivatives > 0 {
            let summand = Summand { block: traced.function, left: Elements::none(), right: Elements::none() };
            let function = Arc::new(PairFunction::new((p, p), vec![summand], places.len(), dim));
            let values = &Vec::from_iter(places.iter().map(|&place| self.values[place]));
            smoothness::require(&base.name, &[function], derivatives, values, &smoothness::arbitrary_points(dim))?;
        }
        let smoothing = if derivatives > 0 { Smoothing::Derivatives } else { Smoothing::Limits };
        let entries = self.graph.smooth(&entries, smoothing, self.values);
        let term = Term::new(simplest_core(&self.graph, Array::matrix(p, p, entries)));
        let argument = Argument::unmoved(&mut self.graph, dim, Purpose::Base(first.bases));
        Ok(Lowered { terms: vec![term], outputs, arguments: vec![argument], region: None, potentials: Vec::new() })
    }

    fn stored(
        &mut self,
        (form, description): (&Form, &str),
        places: &[usize],
        Context { dim, derivatives, .. }: Context,
    ) -> Result<Lowered> {
        ensure!(
            dim == form.dim,
            "this kernel was loaded for points with {} coordinates, and these have {dim}",
            form.dim
        );
        let first = self.numbering;
        self.numbering = Numbering { bases: first.bases + form.bases, slots: first.slots + form.slots, ..first };
        let mut lowered = stored::lower(&mut self.graph, form, Renumbering { places, first })?;
        if derivatives > 0 {
            let values = &Vec::from_iter(places.iter().map(|&place| self.values[place]));
            for parts in stored::parts_of_each_term(form) {
                smoothness::require(description, parts, derivatives, values, &smoothness::arbitrary_points(dim))?;
            }
            for term in &mut lowered.terms {
                let entries = term.core.entries_mut();
                let smooth = self.graph.smooth(entries, Smoothing::Derivatives, self.values);
                entries.copy_from_slice(&smooth);
            }
        }
        Ok(lowered)
    }

    /// K(x, x') = ρ(s(x))⁻¹ k(s(x) x, s(x') x') ρ(s(x'))⁻ᵀ, for an output with `size` components.
    fn fundamental(
        &mut self,
        lift: Lift,
        (output, size): (&Output, Option<usize>),
        inner: &Node,
        context: Context,
    ) -> Result<Lowered> {
        let mut lowered = self.lower(inner, Context { is_moved: true, ..context })?;
        let graph = &mut self.graph;
        lowered.move_points(graph, &lift.point);
        let bases =
            maps::lifting_bases(graph, &lift, if lowered.is_scalar() { 1 } else { lowered.outputs.unwrap_or(1) });
        if lift.invariants.is_none() {
            lowered.settle_outputs(output, size)?;
        }
        for basis in &bases {
            lowered.multiply_by_basis(graph, basis, "fundamental")?;
        }
        if let Some(left) = lift.factor {
            let right = graph.mirror(&[left])[0];
            let both = graph.mul(left, right);
            lowered.terms.iter_mut().for_each(|term| term.core.scale(graph, both));
        }
        lowered.put_guards_first(graph, context.dim, lift.guards);
        Ok(Lowered { region: Some(lift.point), ..lowered })
    }

    fn average(&mut self, average: &Average, inner: &Node, context: Context) -> Result<Lowered> {
        let (Average { group, output, integral, .. }, dim) = (average, context.dim);
        let is_single = output.distortion(group, dim)? == Distortion::Orthogonal
            && (*integral != Integral::Double && commutes(inner, group, output, dim)?
                || *integral == Integral::Single && basis_commutes(inner, group, output, dim)?);
        ensure!(
            is_single || *integral != Integral::Single,
            "the single integral is not valid for {inner}: it needs a kernel that moving both points leaves as it is"
        );
        let is_moved = context.is_moved || !group.action.is_permutation();
        let mut lowered = self.lower(inner, Context { is_moved, ..context })?;
        lowered.settle_outputs(output, output.size(group, dim)?)?;
        let (graph, table) = (&mut self.graph, average.table(dim)?);
        let sides: &[Side] = if is_single { &[Side::Right] } else { &[Side::Left, Side::Right] };
        for &side in sides {
            let sum = average.sum(graph, side, dim, &table, self.numbering.slots)?;
            for term in &mut lowered.terms {
                sum.apply(graph, term)?;
            }
            if side == Side::Left {
                for argument in &mut lowered.arguments {
                    argument.points = graph.move_point(&argument.points, side, &sum.point);
                    argument.elements = sum.elements.product(&argument.elements);
                }
            }
        }
        self.numbering.slots += table.cols();
        Ok(Lowered { region: None, ..lowered })
    }

    fn atomic_charges(&mut self, inner: &Node, context: Context) -> Result<Lowered> {
        let basis = maps::atom_positions(&mut self.graph, context.dim)?;
        let mut lowered = self.lower(inner, context)?;
        if !context.is_moved {
            let charges = reduce::whole(&mut self.graph, &lowered, self.values.len(), context.dim);
            if depends_on_orientation(&Evaluator::new(Arc::new(charges), self.values))? {
                warn(format!(
                    "atomic_charges: {inner} is not invariant, so the dipole will not turn with the molecule; \
                     use a kernel of the distances, such as rbf().on(log_distances())"
                ));
            }
        }
        lowered.multiply_by_basis(&mut self.graph, &basis, "atomic_charges")?;
        Ok(lowered)
    }
}

/// The core with the most structure that equals this square matrix.
fn simplest_core(graph: &Graph, matrix: Array<Id>) -> Core {
    let p = matrix.rows();
    let diagonal: Vec<Id> = (0..p).map(|i| matrix.at(i, i)).collect();
    if (0..p).any(|i| (0..p).any(|j| i != j && !graph.is_zero(matrix.at(i, j)))) {
        Core::Full(matrix)
    } else if diagonal.iter().all(|&entry| entry == diagonal[0]) {
        Core::Identity(diagonal[0])
    } else {
        Core::Diagonal(diagonal)
    }
}
