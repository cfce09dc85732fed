//! A kernel, cut at its features into the programs that run before, between and after the matrix products.
//! The folder `wide` has the formulas, with their q, a and b.

use std::ops::Range;
use std::sync::OnceLock;

use crate::backend::cpu::ByLanes;
use crate::backend::programs::elements::{Elements, Summand};
use crate::backend::programs::program::PointProgram;
use crate::expr::{Algebra, Binary, Function, Graph, Id, Leaf, Map, Node, Side, Smoothing};
use crate::linalg::Matrix;

/// With more q and a than this, the work for each pair is no longer that of the matrix products.
const MOST_INPUTS: usize = 32;

/// One of the q.
pub(super) struct Product {
    pub(super) is_distance: bool,
    /// The places of its features, on either side.
    pub(super) features: Range<usize>,
}

/// A kernel, cut at its features.
pub struct SumPrograms {
    pub(super) products: Vec<Product>,
    /// The features of x and of z: those of each product, and then a or b. A distance has two more, which make it an inner
    /// product: |φ − ψ|² = (−2 φ, |φ|², 1) · (ψ, 1, |ψ|²).
    pub(super) features: [PointProgram; 2],
    /// How many a there are.
    pub(super) alone: usize,
    /// From q, a and b to g and its derivatives by q and a.
    pub(super) pair: PointProgram,
    /// From x and the derivatives by its features to the gradient.
    pub(super) backward: PointProgram,
    /// From x and a direction to the derivatives of its features along that.
    pub(super) forward: PointProgram,
    /// The features as functions, the coordinates of x, and the number of parameters.
    traced: ([Function; 2], usize, usize),
    completed: OnceLock<Completed>,
}

/// The programs with [`SumPrograms::complete`] traced into their features, for the GPU. They read the centre behind the parameters.
pub(super) struct Completed {
    pub features: [PointProgram; 2],
    pub backward: PointProgram,
    pub forward: PointProgram,
}

/// A function with the roles of the left point and the parameters exchanged.
fn exchanged(function: &Function, graph: &mut Graph) -> Vec<Id> {
    function.apply(graph, |graph, leaf| match leaf {
        Leaf::Input(_, k) => graph.leaf(Leaf::Param(k)),
        Leaf::Param(k) => graph.leaf(Leaf::Input(Side::Left, k)),
        leaf => graph.leaf(leaf),
    })
}

/// The gradient of Σ weight · feature, as a function of a point that has the weights behind its `dim` coordinates.
fn backward(features: &Function, dim: usize) -> Function {
    // The graph runs backwards only to parameters.
    let mut graph = Graph::default();
    let (roots, leaves) = (exchanged(features, &mut graph), graph.params(&Vec::from_iter(0..dim + features.outputs())));
    let gradient = graph.pull_back(&roots, &leaves[dim..], &leaves[..dim]);
    let gradient = exchanged(&graph.extract(&gradient), &mut graph);
    graph.extract(&gradient)
}

impl SumPrograms {
    /// A right point is z, then w if `with_directions`, and then v. `params` are typical values of the parameters.
    pub fn new(kernel: &Summand, dim: usize, with_directions: bool, params: &[f64]) -> Option<Self> {
        let mut graph = Graph::default();
        let k = kernel.block.apply(&mut graph, Graph::leaf);
        let k = graph.smooth(&k, Smoothing::Derivatives, params);
        let weight = graph.leaf(Leaf::Input(Side::Right, if with_directions { 2 * dim } else { dim }));
        let mut term = graph.mul(weight, k[0]);
        if with_directions {
            let along = graph.directional(&k, Side::Right, dim);
            term = graph.add(term, along[0]);
        }

        let is_product = |id: Id| graph.deps(id).is_pair() && matches!(graph.node(id), Node::SqDist(_) | Node::Dot(_));
        let read = graph.reachable(&[term], |id| is_product(id) || !graph.deps(id).is_pair());
        let mut inputs: Vec<Id> = read.iter().copied().filter(|&id| is_product(id)).collect();
        let alone = [Side::Left, Side::Right].map(|side| {
            Vec::from_iter(
                read.iter().copied().filter(|&id| graph.deps(id).is_one_sided() && graph.deps(id).is_on(side)),
            )
        });
        let (mut products, mut features, zero) = (Vec::new(), [Vec::new(), Vec::new()], graph.constant(0.0));
        for &id in &inputs {
            let (first, is_distance) = (features[0].len(), matches!(graph.node(id), Node::SqDist(_)));
            let operands = graph.node(id).operands();
            for (side, features) in features.iter_mut().enumerate() {
                features.extend(operands.iter().skip(side).step_by(2));
                features.extend(vec![zero; if is_distance { 2 } else { 0 }]);
            }
            products.push(Product { is_distance, features: first..features[0].len() });
        }
        let varying = inputs.len() + alone[0].len();
        if varying > MOST_INPUTS {
            return None;
        }
        inputs.extend(alone.concat());
        let features = [0, 1].map(|side| [&features[side][..], &alone[side]].concat());
        let forward = graph.directional(&features[0], Side::Left, dim);
        let [left, right, forward] = [&features[0], &features[1], &forward].map(|roots| graph.extract(roots));

        let leaves = graph.point(Side::Left, inputs.len());
        let replaced: Map<Id, Id> = inputs.into_iter().zip(leaves.iter().copied()).collect();
        let mut pair = graph.rewrite(&[term], |_, id| replaced.get(&id).copied());
        pair.extend(graph.gradient(pair[0], &leaves[..varying]));
        Some(Self {
            products,
            features: [PointProgram::of(&left, &kernel.left), PointProgram::of(&right, &kernel.right)],
            alone: alone[0].len(),
            pair: PointProgram::of(&graph.extract(&pair), &Elements::none()),
            backward: PointProgram::of(&backward(&left, dim), &kernel.left),
            forward: PointProgram::of(&forward, &kernel.left),
            traced: ([left, right], dim, params.len()),
            completed: OnceLock::new(),
        })
    }

    /// The place of the first a, and of the first b.
    pub(super) fn first_alone(&self) -> usize {
        self.products.last().map_or(0, |last| last.features.end)
    }

    pub(super) fn distances(&self) -> impl Iterator<Item = Range<usize>> {
        let distances = self.products.iter().filter(|own| own.is_distance);
        distances.map(|own| own.features.start..own.features.end - 2)
    }

    /// Sets the two further features of each distance. Measuring from a `centre` among the points keeps their digits.
    pub(super) fn complete(&self, features: &mut Matrix, centre: &[f64], side: Side) {
        for places in self.distances() {
            let mut squares = vec![0.0; features.rows()];
            for place in places.clone() {
                for (feature, square) in features.col_mut(place).iter_mut().zip(&mut squares) {
                    let gap = *feature - centre[place];
                    *square += gap * gap;
                    *feature = if side == Side::Left { -2.0 * gap } else { gap };
                }
            }
            let [of_squares, of_ones] = if side == Side::Left { [0, 1] } else { [1, 0] };
            features.col_mut(places.end + of_squares).copy_from_slice(&squares);
            features.col_mut(places.end + of_ones).fill(1.0);
        }
    }

    /// The kernel must have no group sum.
    pub(super) fn completed(&self) -> &Completed {
        let (ref functions, dim, params) = self.traced;
        let complete = |graph: &mut Graph, side: Side| {
            let mut features = functions[side as usize].apply(graph, Graph::leaf);
            for places in self.distances() {
                let centre = graph.params(&Vec::from_iter(places.clone().map(|place| params + place)));
                let gaps = graph.zip(Binary::Sub, &features[places.clone()], &centre);
                let squares = graph.zip(Binary::Mul, &gaps, &gaps);
                let (factor, of_squares, of_ones) = if side == Side::Left { (-2.0, 0, 1) } else { (1.0, 1, 0) };
                features[places.end + of_squares] = graph.sum(&squares);
                features[places.end + of_ones] = graph.constant(1.0);
                places.zip(gaps).for_each(|(place, gap)| features[place] = graph.scale(gap, factor));
            }
            features
        };
        self.completed.get_or_init(|| {
            let mut graph = Graph::default();
            let (left, right) = (complete(&mut graph, Side::Left), complete(&mut graph, Side::Right));
            let forward = graph.directional(&left, Side::Left, dim);
            let [left, right, forward] = [left, right, forward].map(|roots| graph.extract(&roots));
            let program = |function: &Function| PointProgram::of(function, &Elements::none());
            Completed {
                features: [program(&left), program(&right)],
                backward: program(&backward(&left, dim)),
                forward: program(&forward),
            }
        })
    }

    /// Runs `pair` for the features of one x with those of some z. `q` gives the values of each product for those z.
    #[inline(always)]
    pub(super) fn run_pairs<'a>(
        &self,
        pair: &mut ByLanes,
        left: &[f64],
        (right, rows): (&Matrix, Range<usize>),
        q: impl Fn(usize) -> &'a [f64],
    ) {
        let first = self.first_alone();
        pair.run(
            rows.len(),
            #[inline(always)]
            |input, lanes| match input.checked_sub(self.products.len()) {
                None => {
                    lanes.copy_from_slice(q(input));
                    if self.products[input].is_distance {
                        lanes.iter_mut().for_each(|square| *square = if *square < 0.0 { 0.0 } else { *square });
                    }
                }
                Some(own) if own < self.alone => lanes.fill(left[first + own]),
                Some(own) => lanes.copy_from_slice(&right.col(first + own - self.alone)[rows.clone()]),
            },
        );
    }
}
