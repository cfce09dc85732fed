//! Derivatives of a kernel on wide points, which never form a gradient or a Hessian for each pair.

use std::sync::Arc;

use super::sum_programs::SumPrograms;
use super::wide::{Distances, KernelSum};
use super::{Evaluator, PairFunction, Summand};
use crate::error::{Result, bail};
use crate::expr::{Array, Graph, Id, Side, Smoothing};
use crate::linalg::Slice;

/// The number of directions that a point carries behind its own coordinates.
pub const DIRECTIONS: usize = 3;

impl PairFunction {
    /// The function's derivatives along the directions that the points of some `sides` carry. Such a point is its
    /// coordinates and then each direction. Row r of a block becomes the rows 3 r to 3 r + 2, and so do columns.
    fn along(&self, [left, right]: [bool; 2], params: &[f64]) -> Self {
        let differentiated = |graph: &mut Graph, block: Array<Id>, side: Side| {
            let along = |k: usize| graph.directional(&block.values, side, (k + 1) * self.dim);
            let slopes: Vec<Vec<Id>> = (0..DIRECTIONS).map(along).collect();
            let entry = |i: usize, j: usize| slopes[i % DIRECTIONS][i / DIRECTIONS * block.cols() + j];
            Array::from_fn(DIRECTIONS * block.rows(), block.cols(), entry)
        };
        let summand = |summand: &Summand| {
            let mut graph = Graph::default();
            let block = summand.block.apply(&mut graph, Graph::leaf);
            let block = graph.smooth(&block, Smoothing::Derivatives, params);
            let mut block = Array::matrix(self.shape.0, self.shape.1, block);
            if left {
                block = differentiated(&mut graph, block, Side::Left);
            }
            if right {
                block = differentiated(&mut graph, block.transpose(), Side::Right).transpose();
            }
            Summand { block: graph.extract(&block.values), ..summand.clone() }
        };
        let times = |has_directions: bool| if has_directions { DIRECTIONS } else { 1 };
        let (shape, dim) = ((times(left) * self.shape.0, times(right) * self.shape.1), self.dim);
        let dim = if left { (1 + DIRECTIONS) * dim } else { dim };
        Self::new(shape, self.summands.iter().map(summand).collect(), self.params, dim)
    }
}

impl Evaluator {
    /// The covariance of derivatives along the directions that the left points, the right ones, or both carry.
    pub fn along(&self, sides: [bool; 2]) -> Self {
        let index = usize::from(sides[0]) + 2 * usize::from(sides[1]);
        let Some(known) = index.checked_sub(1).map(|index| &self.function().directional[index]) else {
            return self.clone();
        };
        let function = known.get_or_init(|| Arc::new(self.function().along(sides, self.params()))).clone();
        Self::new(function, self.params())
    }

    pub(super) fn sum_programs(&self, with_directions: bool) -> Option<&Arc<SumPrograms>> {
        let function = self.function();
        let ([summand], (1, 1)) = (&function.summands[..], function.shape) else { return None };
        let build = || SumPrograms::new(summand, function.dim, with_directions, self.params()).map(Arc::new);
        function.sums[usize::from(with_directions)].get_or_init(build).as_ref()
    }

    /// Whether [`Self::kernel_sum`] serves it.
    pub fn has_sums(&self, with_directions: bool) -> bool {
        self.sum_programs(with_directions).is_some()
    }

    /// The sum with a term for each row of `terms`.
    pub fn kernel_sum(&self, terms: Slice, distances: Distances) -> Result<KernelSum> {
        let Some(programs) = self.sum_programs(terms.shape().1 > self.function().dim + 1) else {
            bail!(
                "its kernel must be one scalar formula, into which the points enter through a few distances and inner products"
            );
        };
        KernelSum::new((programs.clone(), self.params().into()), terms, distances)
    }
}
