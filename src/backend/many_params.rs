//! The gradient by very many parameters that act on single points, as the weights of a network in a kernel do.
//!
//! A block is g(φ(x), ψ(z)), with the features φ and ψ. The pairs only give the derivatives by those features, and one pass
//! backwards through each point's features then gives those by the parameters:
//!
//! ```text
//! Σ W ∘ ∂K / ∂θ = Σ W ∘ ∂g / ∂θ + Σᵢ (∂φ(xᵢ) / ∂θ)ᵀ Gᵢ + the same for ψ        Gᵢ = Σⱼ Wᵢⱼ ∘ ∂g / ∂φ
//! ```

use std::sync::Arc;

use super::cpu;
use super::programs::elements::{Elements, Summand};
use super::programs::program::PointProgram;
use crate::error::Result;
use crate::expr::{Array, Function, Graph, Id, Leaf, Map, Node, Side};
use crate::linalg::{Matrix, pieces};

/// Up to this many parameters beyond one for each feature, the pairs differentiate by the parameters themselves.
const FEW_PARAMS: usize = 8;
/// The points whose derivatives by all parameters are held at a time.
const POINTS_AT_ONCE: usize = 4096;

/// The features of one side. Its programs take the element of a group sum, and then G, as further coordinates.
pub struct Features {
    /// The coordinates that it reads.
    dim: usize,
    pub elements: Elements,
    forward: PointProgram,
    backward: PointProgram,
}

/// A summand of a kernel, cut at its features. `F` is the type of a function of two points.
pub struct Cut<F> {
    /// g, and its transpose, which has the right features on the left.
    pub on_features: [Arc<F>; 2],
    /// The places of the parameters that g has itself.
    pub own_params: Vec<usize>,
    pub features: [Features; 2],
}

impl Features {
    fn new(features: &Function, elements: &Elements, params: usize) -> Self {
        let coordinate = |node: &Node| if let Node::Leaf(Leaf::Input(_, k)) = node { Some(k + 1) } else { None };
        let (dim, mut graph) = (features.nodes().iter().filter_map(coordinate).max().unwrap_or(0), Graph::default());
        let inputs = graph.point(Side::Left, dim + elements.slots().len() + features.outputs());
        let (of_element, weights) = inputs[dim..].split_at(elements.slots().len());
        let of_slot: Map<usize, Id> = elements.slots().iter().copied().zip(of_element.iter().copied()).collect();
        let roots = features.apply(&mut graph, |graph, leaf| match leaf {
            Leaf::Input(_, k) => inputs[k],
            Leaf::Element(_, slot) => of_slot[&slot],
            leaf => graph.leaf(leaf),
        });
        let by: Vec<Id> = (0..params).map(|k| graph.leaf(Leaf::Param(k))).collect();
        let slopes = graph.pull_back(&roots, weights, &by);
        let [forward, backward] =
            [roots, slopes].map(|roots| PointProgram::of(&graph.extract(&roots), &Elements::none()));
        Self { dim, elements: elements.clone(), forward, backward }
    }

    fn inputs(&self, x: &Matrix, term: usize) -> Matrix {
        let element = self.elements.values().row(term);
        Matrix::from_fn(x.rows(), self.dim + element.len(), |i, j| {
            if j < self.dim { x[(i, j)] } else { element[j - self.dim] }
        })
    }

    /// φ(x) in one term of the group sum.
    pub fn at(&self, x: &Matrix, term: usize, params: &[f64]) -> Result<Matrix> {
        cpu::map_points(&self.forward, params, &self.inputs(x, term))
    }

    /// Adds Σᵢ (∂φ(xᵢ) / ∂θ)ᵀ Gᵢ to `sums`.
    pub fn pull_back(&self, (x, term): (&Matrix, usize), params: &[f64], g: &Matrix, sums: &mut [f64]) -> Result<()> {
        let mut inputs = self.inputs(x, term);
        inputs.append_cols(g);
        for points in pieces(x.rows(), POINTS_AT_ONCE) {
            let slopes = cpu::map_points(&self.backward, params, &inputs.row_range(points))?;
            for (place, sum) in sums.iter_mut().enumerate() {
                *sum += slopes.col(place).iter().sum::<f64>();
            }
        }
        Ok(())
    }
}

/// The features of each side that the roots read.
fn features_of(graph: &Graph, roots: &[Id]) -> [Vec<Id>; 2] {
    let read = graph.reachable(roots, |id| !graph.deps(id).is_pair());
    [Side::Left, Side::Right].map(|side| {
        read.iter().copied().filter(|&id| graph.deps(id).is_one_sided() && graph.deps(id).is_on(side)).collect()
    })
}

/// Whether so many parameters act on single points that the cut pays.
pub fn has_many_params(summand: &Summand) -> bool {
    let mut graph = Graph::default();
    let roots = summand.block.apply(&mut graph, Graph::leaf);
    features_of(&graph, &roots).iter().any(|own| graph.extract(own).params().len() > own.len() + FEW_PARAMS)
}

/// `build` makes a function of a block, from its shape, its number of parameters and the dimension of its left points.
pub fn cut<F>(
    summand: &Summand,
    (shape, params): ((usize, usize), usize),
    build: impl Fn(Function, (usize, usize), usize, usize) -> F,
) -> Cut<F> {
    let mut graph = Graph::default();
    let roots = summand.block.apply(&mut graph, Graph::leaf);
    let [left, right] = features_of(&graph, &roots);
    let mut coordinates = Map::default();
    for (side, own) in [(Side::Left, &left), (Side::Right, &right)] {
        coordinates.extend(own.iter().copied().zip(graph.point(side, own.len())));
    }
    let block = graph.rewrite(&roots, |_, id| coordinates.get(&id).copied());
    let block = graph.extract(&block);
    let (own_params, mut places) = (block.params(), vec![0; params]);
    for (own, &place) in own_params.iter().enumerate() {
        places[place] = own;
    }
    let block = block.placed(&mut graph, &places);
    let transposed = Array::matrix(shape.0, shape.1, graph.mirror(&block)).transpose().values;
    let on_features = [(block, shape, left.len()), (transposed, (shape.1, shape.0), right.len())]
        .map(|(roots, shape, dim)| Arc::new(build(graph.extract(&roots), shape, own_params.len(), dim)));
    let features = [(left, &summand.left), (right, &summand.right)]
        .map(|(own, elements)| Features::new(&graph.extract(&own), elements, params));
    Cut { on_features, own_params, features }
}
