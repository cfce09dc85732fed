//! Derivatives of a kernel on wide points, which never form a gradient or a Hessian for each pair.

use std::ops::Range;
use std::sync::Arc;

use super::function::ByDistances;
use super::{Evaluator, PairFunction, Summand};
use crate::error::Result;
use crate::expr::{Array, Graph, Id, Leaf, Node, Side, Smoothing};
use crate::linalg::{Matrix, View, mul_add};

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

    /// It is `None` unless this is one scalar formula, into which the points enter through squared distances alone.
    fn by_distances(&self, params: &[f64]) -> Option<ByDistances> {
        let ([summand], (1, 1)) = (&self.summands[..], self.shape) else { return None };
        let mut graph = Graph::default();
        let block = summand.block.apply(&mut graph, Graph::leaf);
        let root = graph.smooth(&block, Smoothing::Derivatives, params);
        let (mut distances, mut coordinates) = (Vec::new(), Vec::new());
        for id in graph.reachable(&root, |id| matches!(graph.node(id), Node::SqDist(_))) {
            match graph.node(id) {
                Node::Leaf(Leaf::Input(..)) => return None,
                Node::SqDist(pairs) => {
                    let coordinate = |&(a, b): &(Id, Id)| match (graph.node(a), graph.node(b)) {
                        (Node::Leaf(Leaf::Input(_, a)), Node::Leaf(Leaf::Input(_, b))) if a == b => Some(*a),
                        _ => None,
                    };
                    coordinates.push(pairs.iter().map(coordinate).collect::<Option<_>>()?);
                    distances.push(id);
                }
                _ => {}
            }
        }
        let slopes: Vec<Id> = distances.into_iter().flat_map(|distance| graph.derivative(&root, distance)).collect();
        let summands = vec![Summand { block: graph.extract(&slopes), ..summand.clone() }];
        let function = Arc::new(Self::new((1, slopes.len()), summands, self.params, self.dim));
        (!slopes.is_empty()).then_some(ByDistances { function, coordinates })
    }
}

/// The runs of consecutive numbers in a list.
fn runs(numbers: &[usize]) -> impl Iterator<Item = Range<usize>> {
    numbers.chunk_by(|a, b| a + 1 == *b).map(|run| run[0]..run[0] + run.len())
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

    fn by_distances(&self) -> Option<&ByDistances> {
        self.function().by_distances.get_or_init(|| self.function().by_distances(self.params())).as_ref()
    }

    /// Whether [`Self::gradients`] serves it.
    pub fn has_fast_gradients(&self) -> bool {
        self.by_distances().is_some()
    }

    /// For each column of `v`, the gradient of K(·, z) v at the points `x`, with a column for each point.
    ///
    /// With s = |x − z|² it is 2 Σ v ∂k/∂s (x − z), which is a matrix product.
    pub fn gradients(&self, x: &Matrix, z: &Matrix, v: View) -> Result<Option<Vec<Matrix>>> {
        let Some(ByDistances { function, coordinates }) = self.by_distances() else { return Ok(None) };
        let slopes = Self::new(function.clone(), self.params()).gram(z, x)?;
        let mut gradients = vec![Matrix::zeros(x.cols(), x.rows()); v.ncols()];
        for (column, gradient) in gradients.iter_mut().enumerate() {
            let factors: Vec<f64> = v.col(column).iter().map(|weight| 2.0 * weight).collect();
            for (k, own) in coordinates.iter().enumerate() {
                let mut weights =
                    slopes.select_cols(&(k..slopes.cols()).step_by(coordinates.len()).collect::<Vec<_>>());
                weights.scale_rows(&factors);
                for run in runs(own) {
                    mul_add(gradient.view_mut().get_mut(run.clone(), ..), -1.0, z.t().get(run, ..), weights.view())?;
                }
                for point in 0..x.rows() {
                    let total: f64 = weights.col(point).iter().sum();
                    own.iter().for_each(|&coordinate| gradient[(coordinate, point)] += total * x[(point, coordinate)]);
                }
            }
        }
        Ok(Some(gradients))
    }
}
