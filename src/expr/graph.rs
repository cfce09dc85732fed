//! The graph, in which equal expressions are one node.

use super::{Algebra, Deps, Id, Leaf, Map, Node, Set, Side};

#[derive(Clone, Debug, Default)]
pub struct Graph {
    nodes: Vec<Node>,
    deps: Vec<Deps>,
    known: Map<Node, Id>,
    /// The derivatives that have been taken of the features of one point, by the node that comes second.
    pub(super) slopes: Map<(Id, Id), Id>,
}

impl Graph {
    pub fn size(&self) -> usize {
        self.nodes.len()
    }

    pub fn node(&self, id: Id) -> &Node {
        &self.nodes[id.index()]
    }

    pub fn deps(&self, id: Id) -> Deps {
        self.deps[id.index()]
    }

    pub fn as_constant(&self, id: Id) -> Option<f64> {
        match *self.node(id) {
            Node::Const(bits) => Some(f64::from_bits(bits)),
            _ => None,
        }
    }

    pub fn is_zero(&self, id: Id) -> bool {
        self.as_constant(id) == Some(0.0)
    }

    /// Adds the node as it stands. Everything else goes through [`Algebra`], which simplifies.
    pub(super) fn intern(&mut self, node: Node) -> Id {
        if let Some(&id) = self.known.get(&node) {
            return id;
        }
        let id = Id(self.nodes.len() as u32);
        let deps = match node {
            Node::Leaf(leaf) => Deps::of(leaf),
            _ => node.operands().into_iter().fold(Deps::default(), |all, a| all.union(self.deps(a))),
        };
        self.deps.push(deps);
        self.nodes.push(node.clone());
        self.known.insert(node, id);
        id
    }

    pub fn leaf(&mut self, leaf: Leaf) -> Id {
        self.intern(Node::Leaf(leaf))
    }

    /// The coordinates of one of the two points.
    pub fn point(&mut self, side: Side, dim: usize) -> Vec<Id> {
        (0..dim).map(|k| self.leaf(Leaf::Input(side, k))).collect()
    }

    /// The parameters at these places.
    pub fn params(&mut self, places: &[usize]) -> Vec<Id> {
        places.iter().map(|&place| self.leaf(Leaf::Param(place))).collect()
    }

    /// The nodes that `roots` need, operands first, without looking behind those where `stop` holds.
    pub fn reachable(&self, roots: &[Id], stop: impl Fn(Id) -> bool) -> Vec<Id> {
        let mut seen = Set::default();
        let mut open = roots.to_vec();
        while let Some(id) = open.pop() {
            if seen.insert(id) && !stop(id) {
                open.extend(self.node(id).operands());
            }
        }
        let mut order: Vec<Id> = seen.into_iter().collect();
        order.sort_unstable();
        order
    }

    /// The nodes behind `roots` that depend on both points, operands first.
    pub fn pair_nodes(&self, roots: &[Id]) -> Vec<Id> {
        let mut nodes = self.reachable(roots, |id| !self.deps(id).is_pair());
        nodes.retain(|&id| self.deps(id).is_pair());
        nodes
    }

    /// `roots` with every node for which `replace` has a value swapped for that value.
    pub fn rewrite(&mut self, roots: &[Id], replace: impl Fn(&Self, Id) -> Option<Id>) -> Vec<Id> {
        let mut new = Map::default();
        for id in self.reachable(roots, |id| replace(self, id).is_some()) {
            let node = self.node(id).clone();
            let built = replace(self, id).or_else(|| self.build(&node, |a| new[&a])).unwrap_or(id);
            new.insert(id, built);
        }
        roots.iter().map(|root| new[root]).collect()
    }

    /// `roots` rebuilt from the leaves up. `rule` sees each node with its new operands, and may give a
    /// replacement. The nodes for which `keep` holds stay as they are.
    pub(super) fn transform(
        &mut self,
        roots: &[Id],
        keep: impl Fn(Id) -> bool,
        mut rule: impl FnMut(&mut Self, &Node) -> Option<Id>,
    ) -> Vec<Id> {
        let mut new: Map<Id, Id> = Map::default();
        for id in self.reachable(roots, &keep) {
            let mut built = id;
            if !keep(id) {
                let node = self.node(id).with_operands(|a| new[&a]);
                if let Some(replacement) = rule(self, &node) {
                    built = replacement;
                } else if node != *self.node(id) {
                    built = self.build(&node, |a| a).unwrap_or(id);
                }
            }
            new.insert(id, built);
        }
        roots.iter().map(|root| new[root]).collect()
    }

    /// `roots` with some leaves swapped for expressions.
    pub fn substitute(&mut self, roots: &[Id], value: impl Fn(Leaf) -> Option<Id>) -> Vec<Id> {
        self.rewrite(roots, |graph, id| match *graph.node(id) {
            Node::Leaf(leaf) => value(leaf),
            _ => None,
        })
    }

    /// `roots` with expressions in place of the coordinates of one point.
    pub fn move_point(&mut self, roots: &[Id], side: Side, point: &[Id]) -> Vec<Id> {
        self.rewrite(roots, |graph, id| match *graph.node(id) {
            Node::Leaf(Leaf::Input(own, k)) if own == side => Some(point[k]),
            _ if !graph.deps(id).is_on(side) => Some(id),
            _ => None,
        })
    }
}
