//! Which expressions are zero where the two points meet, as far as their form shows.

use crate::expr::{Binary, Graph, Id, Node, Unary};

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Vanishing {
    No,
    /// It changes sign there, like x − y.
    Difference,
    /// It keeps its sign, like |x − y| and its powers.
    Distance,
}

/// The kind of each node of one graph. It is worked out when it is first asked for.
#[derive(Default)]
pub struct Kinds(Vec<Vanishing>);

impl Kinds {
    pub fn of(&mut self, graph: &Graph, id: Id) -> Vanishing {
        for index in self.0.len()..=id.index() {
            let kind = self.classify(graph, Id::new(index as u32));
            self.0.push(kind);
        }
        self.known(id)
    }

    /// The kind of a node that is no later in the graph than one that has been asked for.
    pub fn known(&self, id: Id) -> Vanishing {
        self.0[id.index()]
    }

    fn classify(&self, graph: &Graph, id: Id) -> Vanishing {
        use Unary::{Abs, Asin, Atan, Erf, Sin, Sinh, Sqrt, Tan, Tanh};
        use Vanishing::{Difference, Distance, No};
        if !graph.deps(id).is_pair() {
            return No;
        }
        let kind = |a: Id| self.known(a);
        let is_linear = |a: Id| kind(a) == Difference || graph.deps(a).is_one_sided();
        match *graph.node(id) {
            Node::SqDist(_) => Distance,
            Node::Unary(Abs | Sqrt, a) if kind(a) != No => Distance,
            Node::Unary(Sin | Tan | Asin | Atan | Sinh | Tanh | Erf, a) if kind(a) == Difference => Difference,
            Node::Binary(Binary::Add, a, b) if kind(a) == Distance && kind(b) == Distance => Distance,
            Node::Binary(Binary::Add | Binary::Sub, a, b) if is_linear(a) && is_linear(b) => Difference,
            Node::Binary(Binary::Mul, a, b) if a == b && kind(a) != No => Distance,
            Node::Binary(Binary::Mul, a, b) => kind(a).max(kind(b)),
            Node::Binary(Binary::Div | Binary::Pow, a, b) if kind(b) != Distance => kind(a),
            _ => No,
        }
    }

    /// The squared distance, the sum of squares or the difference that makes an expression vanish. With it
    /// comes whether the expression is a multiple of one of its powers, and so has no other zeros.
    pub fn source(&mut self, graph: &Graph, mut id: Id) -> Option<(Id, bool)> {
        let mut is_power = true;
        while self.of(graph, id) != Vanishing::No {
            id = match *graph.node(id) {
                Node::Unary(op, a) => {
                    is_power &= matches!(op, Unary::Abs | Unary::Sqrt);
                    a
                }
                Node::Binary(Binary::Mul, a, b) if self.of(graph, a) < self.of(graph, b) => b,
                Node::Binary(Binary::Mul | Binary::Div | Binary::Pow, a, _) => a,
                _ => return Some((id, is_power)),
            };
        }
        None
    }
}
