//! Expressions with their values at a few random points, which show whether a sum cancels to zero.

use std::array::from_fn;

use crate::expr::{Algebra, Binary, Graph, Id, Leaf, Map, Node, Reals, Side, Unary};
use crate::runtime::random::Random;

const SAMPLES: usize = 8;
/// A sum this far below the size of its terms is rounding error.
const ROUNDING: f64 = 1e-12;

pub type Samples = [f64; SAMPLES];

#[derive(Clone, Copy)]
pub struct Sampled {
    pub id: Id,
    values: Samples,
    /// What the values would be if no terms cancelled. Rounding errors are proportional to it.
    sizes: Samples,
}

impl Sampled {
    /// Whether it is rounding error in every sample that has a size, of which there must be one.
    fn vanishes(&self) -> bool {
        let mut telling = (0..SAMPLES).filter(|&k| self.sizes[k].is_normal()).peekable();
        telling.peek().is_some() && telling.all(|k| self.values[k].abs() <= ROUNDING * self.sizes[k])
    }
}

/// The values of a graph's nodes, computed when they are asked for.
pub struct Values<'a> {
    params: &'a [f64],
    known: Map<Id, Samples>,
}

impl<'a> Values<'a> {
    pub fn new(params: &'a [f64]) -> Self {
        Self { params, known: Map::default() }
    }

    /// Gives a node this value in place of its own.
    pub fn set(&mut self, id: Id, value: f64) {
        self.known.insert(id, [value; SAMPLES]);
    }

    pub fn of(&mut self, graph: &Graph, root: Id) -> Samples {
        for id in graph.reachable(&[root], |id| self.known.contains_key(&id)) {
            if !self.known.contains_key(&id) {
                let values = match graph.node(id) {
                    &Node::Leaf(leaf) => self.of_leaf(leaf),
                    node => from_fn(|k| Reals.build(node, |a| self.known[&a][k]).unwrap_or(f64::NAN)),
                };
                self.known.insert(id, values);
            }
        }
        self.known[&root]
    }

    /// Half of the samples have parameters near the typical ones, and all avoid any special value of those.
    /// The first half has positive coordinates, for formulas that allow no others.
    fn of_leaf(&self, leaf: Leaf) -> Samples {
        let (kind, index) = match leaf {
            Leaf::Param(k) => (0, k),
            Leaf::Input(side, k) => (if side == Side::Left { 1 } else { 2 }, k),
            Leaf::Element(side, k) => (if side == Side::Left { 3 } else { 4 }, k),
            Leaf::Weight(k) => (5, k),
        };
        let mut random = Random::new(6 * index as u64 + kind);
        from_fn(|sample| match leaf {
            Leaf::Param(k) if sample % 2 == 0 => self.params[k] * (1.0 - 0.03 * random.uniform()),
            _ if kind == 0 || sample < SAMPLES / 2 => 0.3 + 0.6 * random.uniform(),
            _ => 2.0 * random.normal(),
        })
    }
}

/// An algebra that builds expressions in a graph, and turns a sum that cancels in all samples into zero.
pub struct Sampler<'a> {
    pub graph: &'a mut Graph,
    values: Values<'a>,
}

impl<'a> Sampler<'a> {
    pub fn new(graph: &'a mut Graph, params: &'a [f64]) -> Self {
        Self { graph, values: Values::new(params) }
    }

    pub fn sampled(&mut self, id: Id) -> Sampled {
        let values = self.values.of(self.graph, id);
        Sampled { id, values, sizes: values.map(f64::abs) }
    }

    pub fn is_zero(&self, a: Sampled) -> bool {
        self.graph.is_zero(a.id)
    }
}

impl Algebra for Sampler<'_> {
    type Value = Sampled;

    fn constant(&mut self, value: f64) -> Sampled {
        Sampled { id: self.graph.constant(value), values: [value; SAMPLES], sizes: [value.abs(); SAMPLES] }
    }

    fn unary(&mut self, op: Unary, a: Sampled) -> Sampled {
        let values = a.values.map(|a| op.apply(a));
        Sampled { id: self.graph.unary(op, a.id), values, sizes: values.map(f64::abs) }
    }

    fn binary(&mut self, op: Binary, a: Sampled, b: Sampled) -> Sampled {
        let values: Samples = from_fn(|k| op.apply(a.values[k], b.values[k]));
        let sizes = from_fn(|k| match op {
            Binary::Add | Binary::Sub => a.sizes[k] + b.sizes[k],
            Binary::Mul => a.sizes[k] * b.sizes[k],
            Binary::Div => a.sizes[k] / b.values[k].abs(),
            _ => values[k].abs(),
        });
        let result = Sampled { id: self.graph.binary(op, a.id, b.id), values, sizes };
        let cancels = matches!(op, Binary::Add | Binary::Sub) && result.vanishes();
        if cancels || self.is_zero(result) { self.constant(0.0) } else { result }
    }

    fn select(&mut self, condition: Sampled, a: Sampled, b: Sampled) -> Sampled {
        let chosen = |a: Samples, b: Samples| from_fn(|k| Reals.select(condition.values[k], a[k], b[k]));
        let id = self.graph.select(condition.id, a.id, b.id);
        Sampled { id, values: chosen(a.values, b.values), sizes: chosen(a.sizes, b.sizes) }
    }

    fn sqdist(&mut self, a: &[Sampled], b: &[Sampled]) -> Sampled {
        let differences = self.zip(Binary::Sub, a, b);
        self.dot(&differences, &differences)
    }

    fn dot(&mut self, a: &[Sampled], b: &[Sampled]) -> Sampled {
        let products = self.zip(Binary::Mul, a, b);
        self.sum(&products)
    }

    fn sum(&mut self, terms: &[Sampled]) -> Sampled {
        let zero = self.constant(0.0);
        terms.iter().fold(zero, |sum, &term| self.add(sum, term))
    }
}
