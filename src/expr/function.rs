//! Expressions cut out of their graph.

use std::borrow::Cow;
use std::sync::Arc;

use super::{Algebra, Array, Graph, Id, Leaf, Map, Node, Reals, Shape, Side};
use crate::error::{Result, ensure};

/// Some expressions with exactly the nodes that they need. This is how a traced closure is kept.
#[derive(Clone, Debug, PartialEq)]
pub struct Function {
    nodes: Vec<Node>,
    outputs: Vec<Id>,
}

impl Graph {
    pub fn extract(&self, roots: &[Id]) -> Function {
        let order = self.reachable(roots, |_| false);
        let new: Map<Id, Id> = order.iter().zip(0..).map(|(&id, k)| (id, Id(k))).collect();
        let nodes = order.iter().map(|&id| self.node(id).with_operands(|a| new[&a]));
        Function { nodes: nodes.collect(), outputs: roots.iter().map(|root| new[root]).collect() }
    }

    /// `roots` with the two points, and their group elements, exchanged.
    pub fn mirror(&mut self, roots: &[Id]) -> Vec<Id> {
        let other = |side| if side == Side::Left { Side::Right } else { Side::Left };
        let function = self.extract(roots);
        function.apply(self, |graph, leaf| {
            graph.leaf(match leaf {
                Leaf::Input(side, k) => Leaf::Input(other(side), k),
                Leaf::Element(side, k) => Leaf::Element(other(side), k),
                leaf => leaf,
            })
        })
    }
}

impl Function {
    /// A function from a file. It fails unless every operand comes before its user, and every output is a node.
    pub fn new(nodes: Vec<Node>, outputs: Vec<Id>) -> Result<Self> {
        let is_ordered = nodes.iter().enumerate().all(|(k, node)| node.operands().iter().all(|a| a.index() < k));
        ensure!(
            is_ordered && outputs.iter().all(|output| output.index() < nodes.len()),
            "an expression refers to a node that does not come before it"
        );
        Ok(Self { nodes, outputs })
    }

    pub fn nodes(&self) -> &[Node] {
        &self.nodes
    }

    /// The node of each output.
    pub fn output_ids(&self) -> &[Id] {
        &self.outputs
    }

    /// Builds a function of one point of dimension `dim`.
    pub fn of_point(dim: usize, build: impl FnOnce(&mut Graph, &[Id]) -> Vec<Id>) -> Self {
        let mut graph = Graph::default();
        let point = graph.point(Side::Left, dim);
        let roots = build(&mut graph, &point);
        graph.extract(&roots)
    }

    /// The number of outputs.
    pub fn outputs(&self) -> usize {
        self.outputs.len()
    }

    /// The outputs, as numbers or as nodes of another graph.
    pub fn apply<A: Algebra>(&self, on: &mut A, mut leaf: impl FnMut(&mut A, Leaf) -> A::Value) -> Vec<A::Value> {
        let mut values: Vec<A::Value> = Vec::with_capacity(self.nodes.len());
        for node in &self.nodes {
            values.extend(match node {
                Node::Leaf(name) => Some(leaf(on, *name)),
                _ => on.build(node, |a| values[a.index()]),
            });
        }
        self.outputs.iter().map(|output| values[output.index()]).collect()
    }

    pub fn evaluate(&self, leaf: impl Fn(Leaf) -> f64) -> Vec<f64> {
        self.apply(&mut Reals, |_, name| leaf(name))
    }

    /// The function g with self(x, y) = g(map(x), map(y)), if the points enter through `map` alone.
    pub fn after(&self, map: &Self) -> Option<Self> {
        let mut graph = Graph::default();
        let (roots, left) = (self.apply(&mut graph, Graph::leaf), map.apply(&mut graph, Graph::leaf));
        let mut replaced = Map::default();
        for (side, mapped) in [(Side::Right, graph.mirror(&left)), (Side::Left, left)] {
            let coordinates = graph.point(side, mapped.len());
            replaced.extend(mapped.into_iter().zip(coordinates).filter(|&(id, _)| graph.deps(id).input));
        }
        let mut outside = graph.reachable(&roots, |id| replaced.contains_key(&id));
        outside.retain(|id| !replaced.contains_key(id) && matches!(graph.node(*id), Node::Leaf(Leaf::Input(..))));
        let roots = graph.rewrite(&roots, |_, id| replaced.get(&id).copied());
        outside.is_empty().then(|| graph.extract(&roots))
    }

    /// The outputs of a function of one point, which has no other leaves.
    pub fn at<A: Algebra>(&self, on: &mut A, point: &[A::Value]) -> Vec<A::Value> {
        self.at_params(on, point, &[])
    }

    /// The outputs of a function of one point and of some parameters.
    pub fn at_params<A: Algebra>(&self, on: &mut A, point: &[A::Value], params: &[A::Value]) -> Vec<A::Value> {
        self.apply(on, |on, leaf| match leaf {
            Leaf::Input(_, k) if k < point.len() => point[k],
            Leaf::Param(k) if k < params.len() => params[k],
            _ => on.constant(f64::NAN),
        })
    }

    /// The numbers of the `Param` leaves that it has, in rising order.
    pub fn params(&self) -> Vec<usize> {
        let place = |node: &Node| if let Node::Leaf(Leaf::Param(k)) = node { Some(*k) } else { None };
        let mut places: Vec<usize> = self.nodes.iter().filter_map(place).collect();
        places.sort_unstable();
        places
    }

    /// The same function with numbers in place of its parameters.
    pub fn with_values(&self, values: &[f64]) -> Cow<'_, Self> {
        if self.params().is_empty() {
            return Cow::Borrowed(self);
        }
        let mut graph = Graph::default();
        let roots = self.apply(&mut graph, |graph, leaf| match leaf {
            Leaf::Param(k) => graph.constant(values[k]),
            leaf => graph.leaf(leaf),
        });
        Cow::Owned(graph.extract(&roots))
    }

    /// The outputs as nodes of a graph in which parameter k has the number `places[k]`.
    pub fn placed(&self, graph: &mut Graph, places: &[usize]) -> Vec<Id> {
        self.apply(graph, |graph, leaf| {
            graph.leaf(if let Leaf::Param(k) = leaf { Leaf::Param(places[k]) } else { leaf })
        })
    }
}

/// What a closure computes: a number, a vector or a matrix.
#[derive(Clone, Debug)]
pub struct Traced {
    pub shape: Shape,
    pub function: Function,
}

impl Traced {
    pub fn at<A: Algebra>(&self, on: &mut A, point: &[A::Value]) -> Array<A::Value> {
        self.at_params(on, point, &[])
    }

    pub fn at_params<A: Algebra>(&self, on: &mut A, point: &[A::Value], params: &[A::Value]) -> Array<A::Value> {
        Array { shape: self.shape, values: self.function.at_params(on, point, params) }
    }
}

/// A user's function of one argument. Given the argument's shape, it traces itself, with the entries
/// of the argument as the left point.
pub type PointClosure = Arc<dyn Fn(Shape) -> Result<Traced> + Send + Sync>;
