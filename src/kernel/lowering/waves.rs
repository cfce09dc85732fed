//! Random features of a whole kernel: those of its base kernels, carried through every construction.
//!
//! A construction is a linear map of the field, so it applies to a feature as it does to the left side
//! of a covariance. The features Φ are made for the kernel itself, and only then turned into the frame
//! of the form, where row k of Aᵀ Φ has the covariance C_kk of a scalar part.

use std::sync::Arc;

use crate::backend::{PairFunction, Summand};
use crate::error::{Result, bail, ensure, invalid};
use crate::expr::{Algebra, Array, Binary, Graph, Id, Side};
use crate::kernel::compiled::{Form, Reduction};
use crate::kernel::constructions::{Base, Draw, maps, random_feature};
use crate::kernel::term::{Basis, Core, Term};
use crate::kernel::tree::Node;
use crate::linalg::Matrix;
use crate::runtime::check_interrupt;
use crate::symmetry::Lift;

/// Φ(x, draw), such that Σ Φ(x, draw) Φ(x', draw)ᵀ over the draws approaches one base kernel's share of a part.
#[derive(Clone)]
pub struct Wave {
    pub function: Arc<PairFunction>,
    pub draw: Draw,
    /// The term of the kernel's outermost sum that it belongs to, or 0 if there is no sum.
    pub term: usize,
}

/// The waves of each part of `form`, which must be a form of the kernel `node`. `point` is one of the data, if there is any.
pub fn of(
    node: &Node,
    form: &Form,
    (values, places): (&[f64], &[usize]),
    point: Option<&Matrix>,
) -> Result<Vec<Vec<Wave>>> {
    let origin = |base| point.map_or(Ok(Vec::new()), |point| Ok(form.features(base, point, values)?.row(0)));
    let origins = (0..form.bases).map(origin).collect::<Result<Vec<_>>>()?;
    let mut builder =
        Builder { graph: Graph::default(), values, places, origins: origins.into_iter(), params: 0, slots: 0 };
    let features = builder.features(node, form.dim)?;
    let graph = &mut builder.graph;
    let p = form.outputs.unwrap_or(1);
    let frame = form.frame.as_ref().map(|frame| Array::matrix(p, p, frame.apply(graph, Graph::leaf)));
    let (rows, mut parts) = (form.parts[0].shape.0, vec![Vec::new(); form.parts.len()]);
    for Feature { term, draw } in &features {
        let local = in_frame(graph, term, frame.as_ref(), rows * parts.len());
        for (k, part) in parts.iter_mut().enumerate() {
            let first = if form.reduction == Reduction::Diagonal { k } else { 0 };
            let is_used = |&j: &usize| (first..first + rows).any(|i| !graph.is_zero(local.at(i, j)));
            let columns: Vec<usize> = (0..local.cols()).filter(is_used).collect();
            if columns.is_empty() {
                continue;
            }
            let block = Array::from_fn(rows, columns.len(), |i, j| local.at(first + i, columns[j]));
            let (left, right) = (term.left.elements.clone(), term.right.elements.clone());
            let summand = Summand { block: graph.extract(&block.values), left, right };
            let function = PairFunction::new((rows, columns.len()), vec![summand], form.params(), form.dim);
            part.push(Wave { function: Arc::new(function), draw: *draw, term: term.position });
        }
    }
    Ok(parts)
}

/// Aᵀ Φ for the frame A. A scalar feature stands for `outputs` independent copies.
fn in_frame(graph: &mut Graph, term: &Term, frame: Option<&Array<Id>>, outputs: usize) -> Array<Id> {
    let Some(frame) = frame else { return term.block(graph, outputs) };
    let has_frame = term.left.basis.as_ref().is_some_and(|basis| basis.matrix == *frame);
    let is_constant = frame.values.iter().all(|&id| graph.as_constant(id).is_some());
    // A constant rotation of independent copies gives independent copies again.
    if has_frame || (is_constant && term.as_scalar().is_some()) {
        return term.without_bases().block(graph, outputs);
    }
    let block = term.block(graph, frame.rows());
    graph.matmul(&frame.transpose(), &block)
}

/// The feature A(x) C(x, draw) of one base kernel. It is a term whose right point is the draw, and which
/// has no basis and no group sum on that side. Each of its columns has a random weight of its own.
struct Feature {
    term: Term,
    draw: Draw,
}

struct Builder<'a> {
    graph: Graph,
    values: &'a [f64],
    places: &'a [usize],
    /// A point of the data, as each of the remaining base kernels sees it.
    origins: std::vec::IntoIter<Vec<f64>>,
    /// How many `Param` leaves and `Element` leaves have been given their numbers.
    params: usize,
    slots: usize,
}

impl Builder<'_> {
    fn features(&mut self, node: &Node, dim: usize) -> Result<Vec<Feature>> {
        check_interrupt()?;
        if let Some(rearranged) = node.with_average_inside() {
            return self.features(&rearranged, dim);
        }
        let (first, own) = (self.params, node.own_values());
        let features = self.construction(node, &self.places[first..][own.clone()], dim);
        self.params = first + own.end;
        features
    }

    /// `places` are those of the node's own parameters.
    fn construction(&mut self, node: &Node, places: &[usize], dim: usize) -> Result<Vec<Feature>> {
        let params = self.graph.params(places);
        match node {
            Node::Base(base) => Ok(vec![self.base(base, places, dim)?]),
            Node::Product(..) => bail!("a product of kernels has no known spectral density"),
            Node::Anchored(..) => bail!("a kernel that needs its trend to be a covariance has no spectral density"),
            Node::Atomwise(_) => bail!("an atomwise kernel has no spectral density"),
            Node::Stored(..) => bail!("the kernel of a loaded model has no spectral density"),
            Node::Sum(a, b) => {
                let mut features = self.term_of_sum(a, 0, dim)?;
                features.extend(self.term_of_sum(b, a.terms_within_sum(), dim)?);
                Ok(features)
            }
            Node::Scaled(factor, inner) => {
                let (mut features, factor) = (self.features(inner, dim)?, self.graph.constant(factor.sqrt()));
                for feature in &mut features {
                    feature.term.core.scale(&mut self.graph, factor);
                }
                Ok(features)
            }
            Node::Diagonal(entries) => {
                let mut features = Vec::new();
                for (k, entry) in entries.iter().enumerate() {
                    let column = |graph: &mut Graph, value| {
                        let zero = graph.constant(0.0);
                        Ok(Core::Full(Array::from_fn(entries.len(), 1, |i, _| if i == k { value } else { zero })))
                    };
                    features.extend(self.map_scalars(entry, dim, column)?);
                }
                for feature in &mut features {
                    feature.term.position = 0;
                }
                Ok(features)
            }
            Node::Coregional { inner, values, vectors } => {
                let weights: Vec<Id> = values.iter().map(|value| self.graph.constant(value.sqrt())).collect();
                let weighted = |graph: &mut Graph, value| Ok(Core::Diagonal(graph.each(Binary::Mul, &weights, value)));
                let features = self.map_scalars(inner, dim, weighted)?;
                let basis = Basis { matrix: self.graph.constants(vectors), orthogonal: true };
                Ok(self.transformed(features, None, Some(&basis)))
            }
            Node::On(inner, map) => {
                let point = map.features(&mut self.graph, dim, &params)?;
                let features = self.features(inner, point.len())?;
                Ok(self.transformed(features, Some(&point), None))
            }
            Node::Fundamental(section, output, inner) => {
                let lift = Lift::new(&mut self.graph, section, &params, output, dim)?;
                let features = self.features(inner, dim)?;
                let mut features = self.transformed(features, Some(&lift.point), None);
                for Feature { term, .. } in &mut features {
                    let outputs = term.block(&mut self.graph, 1).rows();
                    for basis in maps::lifting_bases(&mut self.graph, &lift, outputs) {
                        term.left.multiply(&mut self.graph, &basis);
                    }
                    if let Some(factor) = lift.factor {
                        term.core.scale(&mut self.graph, factor);
                    }
                }
                Ok(features)
            }
            Node::Average(average, inner) => {
                let (mut features, table) = (self.features(inner, dim)?, average.table(dim)?);
                let sum = average.sum(&mut self.graph, Side::Left, dim, &table, self.slots)?;
                self.slots += table.cols();
                for feature in &mut features {
                    sum.apply(&mut self.graph, &mut feature.term)?;
                }
                Ok(features)
            }
            Node::AtomicCharges(inner) => {
                let (features, basis) = (self.features(inner, dim)?, maps::atom_positions(&mut self.graph, dim)?);
                Ok(self.transformed(features, None, Some(&basis)))
            }
            Node::Basis(closure, inner, _) => {
                let features = self.features(inner, dim)?;
                let basis = maps::traced_basis(&mut self.graph, closure, dim, &params)?;
                Ok(self.transformed(features, None, Some(&basis)))
            }
            Node::Derivative(derivative, inner) => {
                self.map_scalars(inner, dim, |graph, value| derivative.features(graph, value, dim).map(Core::Full))
            }
        }
    }

    fn base(&mut self, base: &Base, places: &[usize], dim: usize) -> Result<Feature> {
        let Some(law) = base.spectrum else {
            bail!("{} declares no spectral density (the option `spectrum`)", base.name)
        };
        let entries = base.trace(dim)?.function.placed(&mut self.graph, places);
        ensure!(entries.len() == 1, "only a scalar kernel can declare a spectrum");
        let origin = self.origins.next().filter(|origin| origin.len() == dim).unwrap_or_else(|| vec![0.0; dim]);
        let (feature, draw) = random_feature(&mut self.graph, law, entries[0], &origin, self.values, places)
            .ok_or_else(|| invalid!("the formula of {} is not that of the spectrum that it declares", base.name))?;
        Ok(Feature { term: Term::new(Core::Identity(feature)), draw })
    }

    /// The features of one side of a sum, whose terms take the positions from `first` on.
    fn term_of_sum(&mut self, node: &Node, first: usize, dim: usize) -> Result<Vec<Feature>> {
        let mut features = self.features(node, dim)?;
        node.place_in_sum(features.iter_mut().map(|feature| &mut feature.term), first);
        Ok(features)
    }

    /// The features of a scalar kernel, each with a new core made from its value. A feature with several
    /// columns becomes several features.
    fn map_scalars(
        &mut self,
        node: &Node,
        dim: usize,
        core: impl Fn(&mut Graph, Id) -> Result<Core>,
    ) -> Result<Vec<Feature>> {
        let mut mapped = Vec::new();
        for Feature { term, draw } in self.features(node, dim)? {
            for value in term.block(&mut self.graph, 1).values {
                mapped.push(Feature { term: term.with_core(core(&mut self.graph, value)?), draw });
            }
        }
        Ok(mapped)
    }

    /// Each feature Φ(x) as basis(x) Φ(point(x)).
    fn transformed(&mut self, mut features: Vec<Feature>, point: Option<&[Id]>, basis: Option<&Basis>) -> Vec<Feature> {
        for Feature { term, .. } in &mut features {
            if let Some(point) = point {
                term.move_point(&mut self.graph, Side::Left, point);
            }
            if let Some(basis) = basis {
                term.left.multiply(&mut self.graph, basis);
            }
        }
        features
    }
}
