//! Local kernels: sums over the pairs of atoms of one element in two structures.
//!
//! ```text
//! K(X, X') = Σ k(p_i, p_i') A_i A_i'ᵀ
//! ```
//!
//! p are the invariants of an atom's environment. A is 1 for a scalar, a basis that turns with the environment for a vector or a
//! tensor, and the atom's arm for the dipole of charges. Both are coordinates of the atom's site, so each term is the normal form of
//! a kernel on sites. This is the family of Bartók et al., Gaussian Approximation Potentials (2010), of Grisafi et al.,
//! Symmetry-Adapted Machine Learning (2018), and of Veit et al., Predicting Molecular Dipole Moments (2020).

use std::ops::Range;
use std::sync::Arc;

use crate::backend::{Elements, PairFunction, Summand};
use crate::error::{Result, ensure};
use crate::expr::{Algebra, Binary, Function, Graph, Id, Leaf, Side, Unary};
use crate::kernel::compiled::{Form, InnerPoints, Local, Property, Purpose, Reduction, TermFunctions};
use crate::observation::Geometry;
use crate::structure::{Environments, Rank, SiteMap};

/// A scalar kernel for any dimension of its points.
pub type Compiler = Arc<dyn Fn(usize) -> Result<Arc<Form>> + Send + Sync>;

#[derive(Clone)]
pub struct Atomwise {
    pub environments: Environments,
    pub inner: Compiler,
    /// The inner kernel in words.
    pub description: String,
    pub property: Property,
    /// Whether the inner kernel is that of charges on the atoms.
    pub is_charges: bool,
}

/// One term of a sum of local kernels.
struct Term<'a> {
    atomwise: &'a Atomwise,
    factor: f64,
    inner: Arc<Form>,
    /// The places in a site of what the inner kernel sees.
    coordinates: Vec<usize>,
    /// The places of each row of its basis, for each rank.
    bases: Vec<Vec<Range<usize>>>,
    first_param: usize,
    first_base: usize,
}

impl Term<'_> {
    /// The place of the parameter that weighs a part of a tensor against its trace.
    fn weight(&self, rank: Rank) -> Option<usize> {
        let after_inner = self.first_param + self.inner.params();
        let place = Property::WEIGHTS.iter().position(|&(own, _)| own == rank);
        place.filter(|_| self.atomwise.property.is_tensor()).map(|place| after_inner + place)
    }

    /// A function of the inner kernel's points and parameters, as one of sites.
    fn on_sites(&self, graph: &mut Graph, function: &Function) -> Vec<Id> {
        function.apply(graph, |graph, leaf| match leaf {
            Leaf::Input(side, k) => graph.leaf(Leaf::Input(side, self.coordinates[k])),
            Leaf::Param(k) => graph.leaf(Leaf::Param(self.first_param + k)),
            leaf => graph.leaf(leaf),
        })
    }

    /// k(p, p')
    fn scalar(&self, graph: &mut Graph) -> Id {
        let terms: Vec<Id> = self.inner.whole.summands.iter().map(|own| self.on_sites(graph, &own.block)[0]).collect();
        let sum = terms.into_iter().reduce(|a, b| graph.add(a, b)).unwrap_or_else(|| graph.constant(0.0));
        graph.scale(sum, self.factor)
    }

    /// k(p, p') A A'ᵀ for the part of this rank, row by row.
    fn block(&self, graph: &mut Graph, part: usize, rank: Rank) -> Vec<Id> {
        let mut scalar = self.scalar(graph);
        if let Some(place) = self.weight(rank) {
            let weight = graph.leaf(Leaf::Param(place));
            scalar = graph.mul(scalar, weight);
        }
        if rank == Rank::Scalar {
            return vec![scalar];
        }
        let [left, right] = [Side::Left, Side::Right].map(|side| -> Vec<Vec<Id>> {
            let row = |places: &Range<usize>| places.clone().map(|k| graph.leaf(Leaf::Input(side, k))).collect();
            self.bases[part].iter().map(row).collect()
        });
        let entry = |(a, b): (&Vec<Id>, &Vec<Id>)| {
            let product = graph.dot(a, b);
            graph.mul(scalar, product)
        };
        left.iter().flat_map(|a| right.iter().map(move |b| (a, b))).map(entry).collect()
    }
}

/// The sites that serve all terms, and the descriptor that each takes. Terms with the same environments share one.
fn site_map(terms: &[(f64, &Atomwise)], elements: &[String], ranks: &[Rank]) -> Result<(SiteMap, Vec<usize>)> {
    let stored = terms.iter().map(|(_, own)| Ok(own.environments.descriptor(elements, &[])?.stored()));
    let stored = stored.collect::<Result<Vec<_>>>()?;
    let (mut descriptors, mut places) = (Vec::new(), Vec::new());
    for (index, (_, term)) in terms.iter().enumerate() {
        if let Some(earlier) = (0..index).find(|&earlier| stored[earlier] == stored[index]) {
            places.push(places[earlier]);
            continue;
        }
        let has_bases = terms.iter().zip(&stored).any(|((_, other), own)| *own == stored[index] && !other.is_charges);
        places.push(descriptors.len());
        descriptors.push(term.environments.descriptor(elements, if has_bases { ranks } else { &[] })?);
    }
    let has_arms = terms.iter().any(|(_, own)| own.is_charges);
    Ok((SiteMap::new(elements.to_vec(), descriptors, has_arms), places))
}

/// The normal form of a sum of local kernels, each with a factor, for atoms of these elements.
pub fn form(sum: &[(f64, &Atomwise)], elements: &[String], is_symmetric: bool) -> Result<Form> {
    let property = sum[0].1.property;
    let ranks = property.ranks(is_symmetric);
    let (site_map, places) = site_map(sum, elements, &ranks)?;
    let (mut terms, mut params, mut bases) = (Vec::new(), 0, 0);
    for (&(factor, atomwise), index) in sum.iter().zip(places) {
        let (descriptor, first) = (&site_map.descriptors[index], site_map.start_of(index));
        let coordinates = site_map.invariants(index);
        let inner = (atomwise.inner)(coordinates.len())?;
        ensure!(
            inner.outputs.is_none_or(|outputs| outputs == 1) && inner.slots == 0 && inner.region.is_none(),
            "atomwise needs a scalar kernel without a group or a section, since the environments bring the symmetry"
        );
        let rows = |&rank: &Rank| {
            if atomwise.is_charges {
                return site_map.arm().map(|place| place..place + 1).collect();
            }
            descriptor.basis_rows(rank).into_iter().map(|row| first + row.start..first + row.end).collect()
        };
        let (first_param, first_base) = (params, bases);
        params += inner.params() + if property.is_tensor() { Property::WEIGHTS.len() } else { 0 };
        bases += inner.bases;
        terms.push(Term {
            atomwise,
            factor,
            inner,
            coordinates,
            bases: ranks.iter().map(rows).collect(),
            first_param,
            first_base,
        });
    }

    let dim = site_map.width();
    let function = |size: usize, terms: &[Term], block: &dyn Fn(&mut Graph, &Term) -> Vec<Id>| {
        let mut graph = Graph::default();
        let blocks: Vec<Vec<Id>> = terms.iter().map(|term| block(&mut graph, term)).collect();
        let sum = blocks.into_iter().reduce(|a, b| graph.zip(Binary::Add, &a, &b)).unwrap_or_default();
        let summand = Summand { block: graph.extract(&sum), left: Elements::none(), right: Elements::none() };
        Arc::new(PairFunction::new((size, size), vec![summand], params, dim))
    };
    let functions = |terms: &[Term]| {
        let part =
            |(part, &rank): (usize, &Rank)| function(rank.size(), terms, &|graph, term| term.block(graph, part, rank));
        let whole = function(1, terms, &|graph, term| {
            let (scalar, same) = (term.scalar(graph), have_one_element(graph));
            vec![graph.mul(scalar, same)]
        });
        TermFunctions { whole, parts: ranks.iter().enumerate().map(part).collect() }
    };
    let TermFunctions { whole, parts } = functions(&terms);
    let mut inner_points = Vec::new();
    for (term, inner) in terms.iter().flat_map(|term| term.inner.inner_points.iter().map(move |inner| (term, inner))) {
        if let Purpose::Base(base) = inner.purpose {
            let points = Function::of_point(0, |graph, _| term.on_sites(graph, &inner.points));
            inner_points.push(InnerPoints {
                points,
                elements: Elements::none(),
                purpose: Purpose::Base(term.first_base + base),
            });
        }
    }
    let weights = ranks.iter().map(|&rank| terms.iter().filter_map(|term| term.weight(rank)).collect()).collect();
    Ok(Form {
        potentials: Vec::new(),
        geometry: Geometry::Flat,
        dim,
        outputs: Some(property.size()),
        reduction: if ranks.len() > 1 { Reduction::Diagonal } else { Reduction::Full },
        whole,
        parts,
        terms: if terms.len() > 1 { terms.chunks(1).map(functions).collect() } else { Vec::new() },
        frame: None,
        region: None,
        inner_points,
        bases,
        slots: 0,
        output: None,
        representation: None,
        local: Some(Arc::new(Local { site_map: Arc::new(site_map), property, ranks: ranks.clone(), weights })),
    })
}

/// 1 if the two sites are of the same element, and otherwise 0.
fn have_one_element(graph: &mut Graph) -> Id {
    let [left, right] = [Side::Left, Side::Right].map(|side| graph.leaf(Leaf::Input(side, SiteMap::ELEMENT)));
    let gap = graph.sub(left, right);
    let size = graph.unary(Unary::Abs, gap);
    graph.with(Binary::Less, size, 0.5)
}
