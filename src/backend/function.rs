//! A block-valued function of two points, and the programs that are compiled from it on demand.

use std::sync::atomic::AtomicUsize;
use std::sync::{Arc, Mutex, OnceLock};

use super::cpu::Sites;
use super::many_params::{Cut, cut, has_many_params};
use super::programs::elements::{Elements, Summand};
use super::programs::program::Program;
use super::recent::Recent;
use super::sum_programs::SumPrograms;
use crate::error::Result;
use crate::expr::{Algebra, Array, Function, Graph, Id, Leaf, Operator, Side, Smoothing};
use crate::linalg::Matrix;
use crate::runtime::lock;

/// The most pairs of operators for which a function keeps its derived functions.
const MOST_DERIVED: usize = 64;

/// An operator on each point, and the function that they make of another.
type Derived = ([Arc<Operator>; 2], Arc<PairFunction>);

/// What a program computes for a pair.
#[derive(Clone, Copy)]
pub enum Output {
    /// The entries of the block.
    Value,
    /// Σ W ∘ ∂block / ∂θ, for each parameter.
    ByParams,
    /// Σ W ∘ ∂block / ∂x, for each coordinate of the left point.
    ByLeftPoint,
}

pub struct PairFunction {
    /// The rows and columns of a block.
    pub shape: (usize, usize),
    pub summands: Vec<Summand>,
    pub params: usize,
    pub dim: usize,
    /// How many derivatives its field has been shown to have.
    pub known_derivatives: AtomicUsize,
    programs: [OnceLock<Vec<Program>>; 3],
    derived: Mutex<Vec<Derived>>,
    transposed: OnceLock<Arc<Self>>,
    pub(super) kept_sites: KeptSites,
    /// Its derivatives along the directions of the left points, of the right ones, and of both.
    pub(super) directional: [OnceLock<Arc<Self>>; 3],
    /// The programs of its weighted sums, without and with directions.
    pub(super) sums: [OnceLock<Option<Arc<SumPrograms>>>; 2],
    pub(super) factored: OnceLock<Option<Vec<Factored>>>,
    cuts: OnceLock<Option<Vec<Cut<Self>>>>,
}

impl PairFunction {
    /// The scalar function Σ factor · trace over some functions of the same points and parameters.
    pub fn trace_of(functions: &[(&Self, f64)]) -> Self {
        let traces = functions.iter().flat_map(|&(function, factor)| {
            function.summands.iter().map(move |summand| {
                let mut graph = Graph::default();
                let block = summand.block.apply(&mut graph, Graph::leaf);
                let trace = graph.sum(&block.into_iter().step_by(function.shape.1 + 1).collect::<Vec<_>>());
                let trace = graph.scale(trace, factor);
                Summand { block: graph.extract(&[trace]), ..summand.clone() }
            })
        });
        Self::new((1, 1), traces.collect(), functions[0].0.params, functions[0].0.dim)
    }

    /// The sum of `summands`, which have `params` parameters and left points of dimension `dim`.
    pub fn new(shape: (usize, usize), summands: Vec<Summand>, params: usize, dim: usize) -> Self {
        let (known_derivatives, programs, derived, transposed, kept_sites, directional, sums, factored, cuts) =
            Default::default();
        Self {
            shape,
            summands,
            params,
            dim,
            known_derivatives,
            programs,
            derived,
            transposed,
            kept_sites,
            directional,
            sums,
            factored,
            cuts,
        }
    }

    /// Its summands cut at their features, if many parameters act on those.
    pub(super) fn cuts(&self) -> Option<&[Cut<Self>]> {
        let build = |block, shape, params, dim| {
            Self::new(shape, vec![Summand { block, left: Elements::none(), right: Elements::none() }], params, dim)
        };
        let all = || self.summands.iter().map(|summand| cut(summand, (self.shape, self.params), build)).collect();
        self.cuts.get_or_init(|| self.summands.iter().any(has_many_params).then(all)).as_deref()
    }

    /// The function with `left` applied by its left point and `right` by its right one. It is built once for each
    /// pair of operators. `params` are typical values of the parameters.
    pub fn between(&self, left: &Arc<Operator>, right: &Arc<Operator>, params: &[f64]) -> Result<Arc<Self>> {
        let operators = [left.clone(), right.clone()];
        if let Some((_, known)) = lock(&self.derived).iter().find(|(own, _)| *own == operators) {
            return Ok(known.clone());
        }
        let summand = |summand: &Summand| {
            let mut graph = Graph::default();
            let mut block = summand.block.apply(&mut graph, Graph::leaf);
            if left.order() + right.order() > 0 {
                block = graph.smooth(&block, Smoothing::Derivatives, params);
            }
            let block = left.apply(&mut graph, Side::Left, Array::matrix(self.shape.0, self.shape.1, block))?;
            let block = right.apply(&mut graph, Side::Right, block.transpose())?.transpose();
            Ok(Summand { block: graph.extract(&block.values), ..summand.clone() })
        };
        let summands = self.summands.iter().map(summand).collect::<Result<_>>()?;
        let function = Arc::new(Self::new((left.rows(), right.rows()), summands, self.params, self.dim));
        let mut derived = lock(&self.derived);
        derived.insert(0, (operators, function.clone()));
        derived.truncate(MOST_DERIVED);
        Ok(function)
    }

    /// The function whose block for (z, x) is the transpose of this one's for (x, z).
    pub fn transposed(&self) -> Arc<Self> {
        let summand = |summand: &Summand| {
            let mut graph = Graph::default();
            let block = summand.block.apply(&mut graph, Graph::leaf);
            let block = Array::matrix(self.shape.0, self.shape.1, graph.mirror(&block)).transpose();
            Summand { block: graph.extract(&block.values), left: summand.right.clone(), right: summand.left.clone() }
        };
        let shape = (self.shape.1, self.shape.0);
        let build = || Arc::new(Self::new(shape, self.summands.iter().map(summand).collect(), self.params, self.dim));
        self.transposed.get_or_init(build).clone()
    }

    pub fn programs(&self, output: Output) -> &[Program] {
        let compile = || self.summands.iter().map(|summand| self.compile(summand, output)).collect();
        self.programs[output as usize].get_or_init(compile)
    }

    fn compile(&self, summand: &Summand, output: Output) -> Program {
        let mut graph = Graph::default();
        let block = summand.block.apply(&mut graph, Graph::leaf);
        let by: Vec<Id> = match output {
            Output::Value => return Program::new(&graph, &block, summand),
            Output::ByParams => (0..self.params).map(|k| graph.leaf(Leaf::Param(k))).collect(),
            Output::ByLeftPoint => graph.point(Side::Left, self.dim),
        };
        let weights: Vec<Id> = (0..block.len()).map(|k| graph.leaf(Leaf::Weight(k))).collect();
        let weighted = graph.dot(&weights, &block);
        let gradient = graph.gradient(weighted, &by);
        Program::new(&graph, &gradient, summand)
    }
}

/// The left features of some points, with the parameters and the points that they are of.
pub type KeptSites = Recent<(Arc<[f64]>, Matrix), Sites>;

/// One term of a kernel's group sum, taken apart.
pub struct Factored {
    pub scalar: Arc<PairFunction>,
    /// A and B, row by row, each with its group element.
    pub bases: [(Function, Elements); 2],
}
