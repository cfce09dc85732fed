//! A block-valued function of two points, and the programs that are compiled from it on demand.

use std::sync::atomic::AtomicUsize;
use std::sync::{Arc, Mutex, OnceLock};

use super::bases::Factored;
use super::directions::ByDistances;
use super::few_points::KeptSites;
use super::program::Program;
use crate::error::{Result, ensure};
use crate::expr::{Algebra, Array, Function, Graph, Id, Leaf, Operator, Side, Smoothing};
use crate::linalg::Matrix;
use crate::runtime::lock;

/// The most pairs of operators for which a function keeps its derived functions.
const MOST_DERIVED: usize = 64;

/// An operator on each point, and the function that they make of another.
type Derived = ([Arc<Operator>; 2], Arc<PairFunction>);

/// The values that the `Element` leaves of one side take, a row for each term of a group sum.
#[derive(Clone, Debug, PartialEq)]
pub struct Elements {
    /// The number of the leaf that each column belongs to.
    slots: Vec<usize>,
    values: Matrix,
}

impl Elements {
    /// No sum: one term and no leaves.
    pub fn none() -> Self {
        Self { slots: Vec::new(), values: Matrix::zeros(1, 0) }
    }

    /// The columns of `values` belong to the leaves from `first_slot` on.
    pub fn new(first_slot: usize, values: Matrix) -> Self {
        Self { slots: (first_slot..first_slot + values.cols()).collect(), values }
    }

    /// Elements from a file. Column j of `values` belongs to the leaf `slots[j]`.
    pub fn from_parts(slots: Vec<usize>, values: Matrix) -> Result<Self> {
        ensure!(values.rows() > 0 && values.cols() == slots.len(), "a group sum does not match its table of elements");
        Ok(Self { slots, values })
    }

    pub fn slots(&self) -> &[usize] {
        &self.slots
    }

    pub fn values(&self) -> &Matrix {
        &self.values
    }

    /// The number of terms in the sum.
    pub fn count(&self) -> usize {
        self.values.rows()
    }

    /// A sum within a sum: every row of one with every row of the other.
    pub fn product(&self, other: &Self) -> Self {
        let (own, inner) = (self.slots.len(), other.count());
        let values = Matrix::from_fn(self.count() * inner, own + other.slots.len(), |i, j| {
            if j < own { self.values[(i / inner, j)] } else { other.values[(i % inner, j - own)] }
        });
        Self { slots: [&self.slots[..], &other.slots].concat(), values }
    }

    /// One term alone.
    pub fn term(&self, index: usize) -> Self {
        Self { slots: self.slots.clone(), values: self.values.row_range(index..index + 1) }
    }

    /// The same values for leaves with higher numbers.
    pub fn shifted(&self, by: usize) -> Self {
        Self { slots: self.slots.iter().map(|slot| slot + by).collect(), values: self.values.clone() }
    }

    /// The value of a leaf in one term of the sum.
    pub fn value(&self, term: usize, slot: usize) -> f64 {
        self.slots.iter().position(|&own| own == slot).map_or(f64::NAN, |j| self.values[(term, j)])
    }
}

/// Σ block(x, g; y, h) over the elements g of `left` and h of `right`.
#[derive(Clone)]
pub struct Summand {
    /// Row by row.
    pub block: Function,
    pub left: Elements,
    pub right: Elements,
}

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
    pub(super) by_distances: OnceLock<Option<ByDistances>>,
    pub(super) factored: OnceLock<Option<Vec<Factored>>>,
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
        let (known_derivatives, programs, derived, transposed, kept_sites, directional, by_distances, factored) =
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
            by_distances,
            factored,
        }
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
