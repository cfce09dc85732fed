//! Symbolic differentiation.
//!
//! It runs forwards, because then the branch that `select` discards cannot reach the result. Only [`Graph::pull_back`] runs
//! backwards, for functions of very many parameters.

use std::f64::consts::FRAC_2_SQRT_PI;

use super::{Algebra, Array, Binary, Graph, Id, Leaf, Map, Node, Side, Unary};

impl Graph {
    /// The derivatives of `roots` by the node `by`.
    pub fn derivative(&mut self, roots: &[Id], by: Id) -> Vec<Id> {
        match self.node(by) {
            Node::Leaf(Leaf::Input(..)) => self.jacobian(roots, &[by]),
            _ => self.partial(roots, by, &[]),
        }
    }

    /// The derivatives of `root` by each of the leaves `by`.
    pub fn gradient(&mut self, root: Id, by: &[Id]) -> Vec<Id> {
        self.jacobian(&[root], by)
    }

    /// The derivatives of each root by each of the leaves `by`, with a row for each root.
    ///
    /// The chain above a squared distance s is built once and shared: ∂f/∂x = ∂f/∂s · ∂s/∂x + the rest.
    /// So a lengthscale per dimension costs a few operations, and an entry of a Hessian costs three.
    pub fn jacobian(&mut self, roots: &[Id], by: &[Id]) -> Vec<Id> {
        let mut distances = self.pair_nodes(roots);
        distances.retain(|&id| matches!(self.node(id), Node::SqDist(_)));
        let mut by_distance: Map<Id, Vec<Id>> = Map::default();
        let mut columns = Vec::new();
        for &variable in by {
            let mut column = self.partial(roots, variable, &distances);
            for (&distance, inner) in distances.iter().zip(self.partial(&distances, variable, &[])) {
                if self.is_zero(inner) {
                    continue;
                }
                let outer = by_distance.entry(distance).or_insert_with(|| self.partial(roots, distance, &[]));
                // A uniform factor goes to the side that all variables share.
                let (inner, factor) = self.split(inner);
                for (total, &outer) in column.iter_mut().zip(outer.iter()) {
                    let outer = factor.map_or(outer, |factor| self.mul(outer, factor));
                    let term = self.mul(outer, inner);
                    *total = self.add(*total, term);
                }
            }
            columns.extend(column);
        }
        Array::matrix(by.len(), roots.len(), columns).transpose().values
    }

    /// The derivatives of `roots` along a direction, which the point of one side holds from its coordinate `first` on.
    ///
    /// That of a squared distance is written as inner products, so its cost for a pair is one more sum over the coordinates.
    pub fn directional(&mut self, roots: &[Id], side: Side, first: usize) -> Vec<Id> {
        let zero = self.constant(0.0);
        let mut slopes: Map<Id, Id> = Map::default();
        for id in self.reachable(roots, |id| !self.deps(id).is_on(side)) {
            let slope = match self.node(id).clone() {
                _ if !self.deps(id).is_on(side) => zero,
                Node::Leaf(Leaf::Input(_, k)) => self.leaf(Leaf::Input(side, first + k)),
                Node::SqDist(pairs) => {
                    let (left, right): (Vec<Id>, Vec<Id>) = pairs.into_iter().unzip();
                    let (own, other) = if side == Side::Left { (left, right) } else { (right, left) };
                    let moves: Vec<Id> = own.iter().map(|entry| slopes[entry]).collect();
                    let (with_own, with_other) = (self.dot(&moves, &own), self.dot(&moves, &other));
                    let half = self.sub(with_own, with_other);
                    self.scale(half, 2.0)
                }
                node if node.operands().iter().all(|a| slopes[a] == zero) => zero,
                _ => self.chain(id, |a| slopes[&a]),
            };
            slopes.insert(id, slope);
        }
        roots.iter().map(|root| slopes[root]).collect()
    }

    /// The derivatives of Σ weight · root by each of the parameters `by`, at a few times the cost of the roots.
    pub fn pull_back(&mut self, roots: &[Id], weights: &[Id], by: &[Id]) -> Vec<Id> {
        let (zero, one) = (self.constant(0.0), self.constant(1.0));
        let mut nodes = self.reachable(roots, |id| !self.deps(id).param);
        nodes.retain(|&id| self.deps(id).param);
        let has_branches = nodes.iter().any(|&id| matches!(self.node(id), Node::Select(..)));
        let mut shares: Map<Id, Vec<Id>> = Map::default();
        for (&root, &weight) in roots.iter().zip(weights) {
            shares.entry(root).or_default().push(weight);
        }
        let mut adjoints: Map<Id, Id> = Map::default();
        for id in nodes.into_iter().rev() {
            let adjoint = self.sum(&shares.remove(&id).unwrap_or_default());
            adjoints.insert(id, adjoint);
            let mut operands = self.node(id).operands();
            operands.retain(|&operand| self.deps(operand).param);
            operands.sort_unstable();
            operands.dedup();
            for operand in operands {
                let slope = self.chain(id, |a| if a == operand { one } else { zero });
                let share = self.mul(adjoint, slope);
                // A branch that was not taken has the adjoint zero, and may have an infinite slope.
                let share = if has_branches { self.select(adjoint, share, zero) } else { share };
                shares.entry(operand).or_default().push(share);
            }
        }
        by.iter().map(|leaf| adjoints.get(leaf).copied().unwrap_or(zero)).collect()
    }

    /// The derivatives with the nodes of `held`, a sorted list, treated as constants.
    fn partial(&mut self, roots: &[Id], by: Id, held: &[Id]) -> Vec<Id> {
        let (zero, one) = (self.constant(0.0), self.constant(1.0));
        let needs = self.deps(by);
        let known = |graph: &Self, id: Id| {
            let is_unrelated = id < by || graph.deps(id).union(needs) != graph.deps(id);
            if id == by {
                Some(one)
            } else if is_unrelated || held.binary_search(&id).is_ok() {
                Some(zero)
            } else {
                graph.slopes.get(&(id, by)).copied()
            }
        };
        let mut slopes: Map<Id, Id> = Map::default();
        for id in self.reachable(roots, |id| known(self, id).is_some()) {
            let slope = known(self, id).unwrap_or_else(|| {
                let varies = self.node(id).operands().iter().any(|a| slopes[a] != zero);
                let slope = if varies { self.chain(id, |a| slopes[&a]) } else { zero };
                // No held node lies below these, so their derivatives serve every later call.
                if !self.deps(id).is_pair() || matches!(self.node(id), Node::SqDist(_) | Node::Dot(_)) {
                    self.slopes.insert((id, by), slope);
                }
                slope
            });
            slopes.insert(id, slope);
        }
        roots.iter().map(|root| slopes[root]).collect()
    }

    /// The derivative of a node, where `d` gives the derivatives of its operands.
    fn chain(&mut self, id: Id, d: impl Fn(Id) -> Id) -> Id {
        match self.node(id).clone() {
            Node::Const(_) | Node::Leaf(_) => self.constant(0.0),
            Node::Unary(op, a) => {
                let slope = self.unary_slope(op, a, id);
                let product = self.mul(slope, d(a));
                self.zero_if_saturated(a, slope, product)
            }
            Node::Binary(op, a, b) => self.binary_chain(op, id, (a, d(a)), (b, d(b))),
            Node::Select(condition, a, b) => self.select(condition, d(a), d(b)),
            Node::SqDist(pairs) => {
                let (gaps, slopes): (Vec<Id>, Vec<Id>) =
                    pairs.iter().map(|&(a, b)| (self.sub(a, b), self.sub(d(a), d(b)))).unzip();
                let half = self.dot(&gaps, &slopes);
                self.scale(half, 2.0)
            }
            Node::Dot(pairs) => {
                let (a, b): (Vec<Id>, Vec<Id>) = pairs.iter().flat_map(|&(a, b)| [(d(a), b), (a, d(b))]).unzip();
                self.dot(&a, &b)
            }
        }
    }

    /// A product of `factor` with the derivative of `operand`. Where an exponential in that overflows, a gate such as
    /// 1 / (1 + exp(x)) is flat, and the product would be 0 × ∞.
    fn zero_if_saturated(&mut self, operand: Id, factor: Id, product: Id) -> Id {
        // What depends on both points may need a series near distance zero, which a branch would hide.
        if self.deps(operand).is_pair() || !self.may_overflow(operand, 4) {
            return product;
        }
        let (zero, huge, square) = (self.constant(0.0), self.constant(1e30), self.mul(operand, operand));
        let (is_moderate, if_huge) = (self.binary(Binary::Less, square, huge), self.select(factor, product, zero));
        self.select(is_moderate, product, if_huge)
    }

    /// Whether a value is made of an exponential by at most `depth` sums and products.
    fn may_overflow(&self, id: Id, depth: usize) -> bool {
        match *self.node(id) {
            Node::Unary(op, _) => matches!(op, Unary::Exp | Unary::Sinh | Unary::Cosh),
            Node::Binary(Binary::Add | Binary::Sub | Binary::Mul, a, b) if depth > 0 => {
                self.may_overflow(a, depth - 1) || self.may_overflow(b, depth - 1)
            }
            _ => false,
        }
    }

    /// The slope f'(a), where `value` is f(a).
    fn unary_slope(&mut self, op: Unary, a: Id, value: Id) -> Id {
        let one = self.constant(1.0);
        let (a_squared, value_squared) = (self.mul(a, a), self.mul(value, value));
        let (factor, slope) = match op {
            Unary::Sign | Unary::Floor => (0.0, one),
            Unary::Abs => (1.0, self.unary(Unary::Sign, a)),
            Unary::Sqrt => (0.5, self.unary(Unary::Reciprocal, value)),
            Unary::Reciprocal => (-1.0, value_squared),
            Unary::Exp => (1.0, value),
            Unary::Ln => (1.0, self.div(one, a)),
            Unary::Sin => (1.0, self.unary(Unary::Cos, a)),
            Unary::Cos => (-1.0, self.unary(Unary::Sin, a)),
            Unary::Tan => (1.0, self.add(one, value_squared)),
            Unary::Asin | Unary::Acos => {
                let rest = self.sub(one, a_squared);
                // Rounding may take the argument beyond 1.
                let rest = self.unary(Unary::Abs, rest);
                let root = self.unary(Unary::Sqrt, rest);
                (if op == Unary::Asin { 1.0 } else { -1.0 }, self.unary(Unary::Reciprocal, root))
            }
            Unary::Atan => {
                let sum = self.add(one, a_squared);
                (1.0, self.div(one, sum))
            }
            Unary::Sinh => (1.0, self.unary(Unary::Cosh, a)),
            Unary::Cosh => (1.0, self.unary(Unary::Sinh, a)),
            Unary::Tanh => (1.0, self.sub(one, value_squared)),
            Unary::Erf => {
                let exponent = self.scale(a_squared, -1.0);
                (FRAC_2_SQRT_PI, self.unary(Unary::Exp, exponent))
            }
        };
        self.scale(slope, factor)
    }

    fn binary_chain(&mut self, op: Binary, value: Id, (a, da): (Id, Id), (b, db): (Id, Id)) -> Id {
        let zero = self.constant(0.0);
        match op {
            Binary::Less | Binary::LessOrEqual => zero,
            Binary::Matern(by_order, by_square) => {
                let slopes = [Binary::Matern(by_order + 1, by_square), Binary::Matern(by_order, by_square + 1)];
                let slopes = slopes.map(|slope| self.binary(slope, a, b));
                self.dot(&slopes, &[da, db])
            }
            Binary::Add => match (self.node(da), self.node(db)) {
                // The mixed derivative of a distance between features becomes one inner product.
                (Node::Dot(first), Node::Dot(second)) => self.intern(Node::Dot([&first[..], second].concat())),
                _ => self.add(da, db),
            },
            Binary::Sub => self.sub(da, db),
            Binary::Mul => self.dot(&[da, a], &[b, db]),
            Binary::Div => {
                let lost = self.mul(value, db);
                let lost = self.zero_if_saturated(b, value, lost);
                let numerator = self.sub(da, lost);
                self.div(numerator, b)
            }
            Binary::Pow => {
                let (reciprocal, ln) = (self.unary(Unary::Reciprocal, a), self.unary(Unary::Ln, a));
                let (by_base, by_exponent) = (self.mul(reciprocal, b), self.select(a, ln, zero));
                let relative = self.dot(&[by_base, by_exponent], &[da, db]);
                let product = self.mul(value, relative);
                self.zero_if_saturated(a, value, product)
            }
            Binary::Min | Binary::Max => {
                let less = self.binary(Binary::Less, a, b);
                if op == Binary::Min { self.select(less, da, db) } else { self.select(less, db, da) }
            }
            Binary::Atan2 => {
                let minus_a = self.scale(a, -1.0);
                let (turn, square) = (self.dot(&[b, minus_a], &[da, db]), self.dot(&[a, b], &[a, b]));
                let reciprocal = self.unary(Unary::Reciprocal, square);
                self.mul(turn, reciprocal)
            }
        }
    }
}
