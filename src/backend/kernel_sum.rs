//! A weighted sum of a scalar kernel over many wide points z, with its gradient, by matrix products.
//!
//! ```text
//! f(x) = Σ_j v_j k(x, z_j) + w_j · ∇' k(x, z_j)
//! ```
//!
//! A term is g(q, a, b), where each q is a squared distance or an inner product between features φ(x) and ψ(z), and a and b are
//! the few features that it reads by themselves. One matrix product gives q for all pairs, and another Σ_j ∂g/∂q ψ_j. A pass
//! backwards through the features of x then gives the gradient.

use std::ops::Range;
use std::sync::Arc;

use rayon::prelude::*;

use super::cpu::{ByLanes, LANES, vectorised};
use super::elements::{Elements, Summand};
use super::program::PointProgram;
use crate::error::{Error, Result};
use crate::expr::{Algebra, Function, Graph, Id, Leaf, Map, Node, Side, Smoothing};
use crate::linalg::{Matrix, View, ViewMut, add_scaled, dot, mean, mul_add, mul_add_serial, pieces};
use crate::runtime::{check_interrupt, memory};

/// With more q and a than this, the work for each pair is no longer that of the matrix products.
const MOST_INPUTS: usize = 32;
/// The points z of one product, on the CPU and where a GPU may take it.
const TILE: [usize; 2] = [384, 8192];

/// One of the q.
struct Product {
    is_distance: bool,
    /// The places of its features, on either side.
    features: Range<usize>,
}

/// A kernel, cut at its features.
pub struct SumPrograms {
    products: Vec<Product>,
    /// The features of x and of z: those of each product, and then a or b. A distance has two more, which make it an inner
    /// product: |φ − ψ|² = (−2 φ, |φ|², 1) · (ψ, 1, |ψ|²).
    features: [PointProgram; 2],
    /// How many a there are.
    alone: usize,
    /// From q, a and b to g and its derivatives by q and a.
    pair: PointProgram,
    /// From x and the derivatives by its features to the gradient.
    backward: PointProgram,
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
        let [left, right] = [0, 1].map(|side| graph.extract(&[&features[side][..], &alone[side]].concat()));

        let leaves = graph.point(Side::Left, inputs.len());
        let replaced: Map<Id, Id> = inputs.into_iter().zip(leaves.iter().copied()).collect();
        let mut pair = graph.rewrite(&[term], |_, id| replaced.get(&id).copied());
        pair.extend(graph.gradient(pair[0], &leaves[..varying]));
        let program = |function: &Function| PointProgram::of(function, &Elements::none());
        Some(Self {
            products,
            features: [program(&left), program(&right)],
            alone: alone[0].len(),
            pair: program(&graph.extract(&pair)),
            backward: program(&backward(&left, dim)),
        })
    }

    /// The place of the first a, and of the first b.
    fn first_alone(&self) -> usize {
        self.products.last().map_or(0, |last| last.features.end)
    }

    fn distances(&self) -> impl Iterator<Item = Range<usize>> {
        let distances = self.products.iter().filter(|own| own.is_distance);
        distances.map(|own| own.features.start..own.features.end - 2)
    }

    /// Sets the two further features of each distance. Measuring from a `centre` among the points keeps their digits.
    fn complete(&self, features: &mut Matrix, centre: &[f64], side: Side) {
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
}

pub struct KernelSum {
    programs: Arc<SumPrograms>,
    params: Arc<[f64]>,
    /// The features of the points z, with a row for each.
    tiles: Vec<Matrix>,
    centre: Vec<f64>,
    is_for_gpu: bool,
}

impl KernelSum {
    /// `points` has a row for each z, as [`SumPrograms::new`] describes.
    pub(super) fn new(programs: Arc<SumPrograms>, params: Arc<[f64]>, points: View, is_for_gpu: bool) -> Result<Self> {
        let width = programs.features[1].tape.outputs.len();
        memory::require((points.nrows() * width) as f64, "the features of the environments", "use fewer")?;
        let runs: Vec<_> = pieces(points.nrows(), TILE[usize::from(is_for_gpu)]).collect();
        let features = |rows| ByLanes::new(&programs.features[1], &params).map(&[points.get(rows, ..)]);
        let mut tiles: Vec<Matrix> = runs.into_par_iter().map(features).collect();
        let centre: Vec<f64> =
            (0..width).map(|place| tiles.first().map_or(0.0, |tile| mean(tile.col(place)))).collect();
        tiles.par_iter_mut().for_each(|tile| programs.complete(tile, &centre, Side::Right));
        Ok(Self { programs, params, tiles, centre, is_for_gpu })
    }

    /// The numbers that it holds, which each call reads twice.
    pub fn reals(&self) -> usize {
        self.tiles.iter().map(|tile| tile.data().len()).sum()
    }

    pub fn is_for_gpu(&self) -> bool {
        self.is_for_gpu
    }

    /// The caller shares out the points x among the threads.
    fn mul_add(&self, sum: ViewMut, a: View, b: View) -> Result<()> {
        if self.is_for_gpu {
            return mul_add(sum, 1.0, a, b);
        }
        mul_add_serial(sum, 1.0, a, b);
        check_interrupt()
    }

    /// f at each row of `x`, and its gradients, with a row for each.
    pub fn at(&self, x: View) -> Result<(Vec<f64>, Matrix)> {
        let programs = &*self.programs;
        let mut left = ByLanes::new(&programs.features[0], &self.params).map(&[x]);
        programs.complete(&mut left, &self.centre, Side::Left);
        let (by_point, mut pair) = (left.transpose(), ByLanes::new(&programs.pair, &self.params));
        let (mut values, mut slopes) = (vec![0.0; x.nrows()], Matrix::zeros(left.rows(), left.cols()));
        let mut products = vec![Matrix::default(); programs.products.len()];
        for tile in &self.tiles {
            for (q, Product { features, .. }) in products.iter_mut().zip(&programs.products) {
                if q.rows() == tile.rows() {
                    q.data_mut().fill(0.0);
                } else {
                    *q = Matrix::zeros(tile.rows(), x.nrows());
                }
                self.mul_add(
                    q.view_mut(),
                    tile.view().get(.., features.clone()),
                    by_point.view().get(features.clone(), ..),
                )?;
            }
            for (point, value) in values.iter_mut().enumerate() {
                let sums = vectorised(
                    #[inline(always)]
                    || self.of_pairs(&mut pair, tile, (point, by_point.col(point)), &mut products),
                );
                *value += sums[0];
                (0..programs.alone).for_each(|k| slopes[(point, programs.first_alone() + k)] += sums[1 + k]);
            }
            for (by_q, Product { features, .. }) in products.iter().zip(&programs.products) {
                self.mul_add(
                    slopes.view_mut().get_mut(.., features.clone()),
                    by_q.t(),
                    tile.view().get(.., features.clone()),
                )?;
            }
        }
        // The gradient of a squared distance is 2 φ − 2 ψ.
        for places in programs.distances() {
            let totals = slopes.col(places.end).to_vec();
            for place in places {
                for ((slope, feature), total) in slopes.col_mut(place).iter_mut().zip(left.col(place)).zip(&totals) {
                    *slope = -feature * total - 2.0 * *slope;
                }
            }
        }
        let gradients = ByLanes::new(&programs.backward, &self.params).map(&[x, slopes.view()]);
        if !(dot(&values, &values) + gradients.squared_norm()).is_finite() {
            return Err(Error::numerical("the kernel or its derivative is NaN or infinite at an atom's environment"));
        }
        Ok((values, gradients))
    }

    /// For one x with a tile, replaces each q by the derivative by it. It returns the sum of the terms, and its derivatives by a.
    #[inline(always)]
    fn of_pairs(
        &self,
        pair: &mut ByLanes,
        tile: &Matrix,
        (point, left): (usize, &[f64]),
        products: &mut [Matrix],
    ) -> Vec<f64> {
        let (SumPrograms { products: kinds, alone, .. }, first) = (&*self.programs, self.programs.first_alone());
        let mut sums = vec![[0.0; LANES]; 1 + alone];
        for rows in ByLanes::runs(tile.rows()) {
            pair.run(
                rows.len(),
                #[inline(always)]
                |input, lanes| match input.checked_sub(kinds.len()) {
                    None => {
                        lanes.copy_from_slice(&products[input].col(point)[rows.clone()]);
                        if kinds[input].is_distance {
                            lanes.iter_mut().for_each(|square| *square = if *square < 0.0 { 0.0 } else { *square });
                        }
                    }
                    Some(own) if own < *alone => lanes.fill(left[first + own]),
                    Some(own) => lanes.copy_from_slice(&tile.col(first + own - alone)[rows.clone()]),
                },
            );
            for (k, q) in products.iter_mut().enumerate() {
                q.col_mut(point)[rows.clone()].copy_from_slice(&pair.output(1 + k)[..rows.len()]);
            }
            for (k, sums) in sums.iter_mut().enumerate() {
                add_scaled(sums, 1.0, &pair.output(if k == 0 { 0 } else { kinds.len() + k })[..rows.len()]);
            }
        }
        sums.iter().map(|sums| dot(sums, &[1.0; LANES])).collect()
    }
}
