//! The rules by which a graph simplifies each expression as it is built.
//!
//! Besides folding constants, they gather the factors that are the same for every pair, so that the
//! pair loop multiplies once, and they recognise a squared distance however it is spelled.

use super::{Algebra, Array, Binary, Graph, Id, Node, Reals, Unary};

/// Whole powers up to this become products.
const LARGEST_EXPANDED_POWER: f64 = 64.0;
/// [`Graph::linear_combination`] takes apart sums of this many terms, and products nested this deeply.
const LONGEST_SUM: usize = 64;
const DEEPEST_PRODUCT: usize = 8;
/// The most terms that are added one after another.
const LONGEST_CHAIN: usize = 16;

impl Algebra for Graph {
    type Value = Id;

    fn constant(&mut self, value: f64) -> Id {
        self.intern(Node::Const((value + 0.0).to_bits()))
    }

    fn unary(&mut self, op: Unary, a: Id) -> Id {
        if let Some(value) = self.as_constant(a) {
            return self.constant(op.apply(value));
        }
        if let (Unary::Abs, (core, Some(factor))) = (op, self.split(a)) {
            let (core, factor) = (self.unary(op, core), self.unary(op, factor));
            return self.mul(core, factor);
        }
        self.intern(Node::Unary(op, a))
    }

    fn binary(&mut self, op: Binary, a: Id, b: Id) -> Id {
        match (op, self.as_constant(a), self.as_constant(b)) {
            (_, Some(a), Some(b)) => self.constant(op.apply(a, b)),
            (Binary::Add, Some(0.0), _) | (Binary::Mul, Some(1.0), _) | (Binary::Mul, _, Some(0.0)) => b,
            (Binary::Add | Binary::Sub, _, Some(0.0)) | (Binary::Mul | Binary::Div, _, Some(1.0)) => a,
            (Binary::Mul | Binary::Div, Some(0.0), _) => a,
            (Binary::Sub, Some(0.0), _) => self.scale(b, -1.0),
            (Binary::Sub, ..) if a == b => self.constant(0.0),
            (Binary::Add, ..) => self.intern(Node::Binary(op, a.min(b), a.max(b))),
            (Binary::Mul, ..) => self.product(a, b),
            (Binary::Div, ..) if self.is_hoistable(b, a) => {
                let one = self.constant(1.0);
                let reciprocal = self.div(one, b);
                self.mul(a, reciprocal)
            }
            (Binary::Pow, _, Some(exponent)) if exponent.abs() <= LARGEST_EXPANDED_POWER => {
                self.power(a, exponent).unwrap_or_else(|| self.intern(Node::Binary(op, a, b)))
            }
            _ => self.intern(Node::Binary(op, a, b)),
        }
    }

    fn select(&mut self, condition: Id, a: Id, b: Id) -> Id {
        match self.as_constant(condition) {
            Some(0.0) => b,
            Some(_) => a,
            None if a == b => a,
            None => self.intern(Node::Select(condition, a, b)),
        }
    }

    fn sqdist(&mut self, a: &[Id], b: &[Id]) -> Id {
        let pairs: Vec<(Id, Id)> = a.iter().copied().zip(b.iter().copied()).filter(|(a, b)| a != b).collect();
        // A lengthscale that all coordinates share is applied to the sum, so that the subtraction stays exact.
        if let Some((factor, a, b)) = self.common_factor(&pairs) {
            let (sum, square) = (self.sqdist(&a, &b), self.mul(factor, factor));
            return self.mul(sum, square);
        }
        self.gather(pairs, Node::SqDist, |graph, a, b| {
            let difference = graph.sub(a, b);
            graph.mul(difference, difference)
        })
    }

    fn dot(&mut self, a: &[Id], b: &[Id]) -> Id {
        if a == b
            && let Some((left, right)) = self.differences(a)
        {
            return self.sqdist(&left, &right);
        }
        let pairs = a.iter().copied().zip(b.iter().copied());
        let pairs: Vec<_> = pairs.filter(|&(a, b)| !self.is_zero(a) && !self.is_zero(b)).collect();
        if let Some((factor, a, b)) = self.common_factor(&pairs) {
            let (sum, square) = (self.dot(&a, &b), self.mul(factor, factor));
            return self.mul(sum, square);
        }
        self.gather(pairs, Node::Dot, Self::mul)
    }

    fn sum(&mut self, terms: &[Id]) -> Id {
        let factors = terms.iter().map(|&term| match *self.node(term) {
            Node::Binary(Binary::Mul, a, b) if self.deps(term).is_pair() => Some((a, b)),
            _ => None,
        });
        match factors.collect::<Option<(Vec<Id>, Vec<Id>)>>() {
            Some((a, b)) if terms.len() > 1 => self.dot(&a, &b),
            _ => self.add_up(terms),
        }
    }

    fn matmul(&mut self, a: &Array<Id>, b: &Array<Id>) -> Array<Id> {
        // A product of constants is taken in numbers, so that its partial sums do not become nodes.
        if let (Some(a), Some(b)) = (self.as_constants(a), self.as_constants(b)) {
            return Reals.matmul(&a, &b).map(|value| self.constant(value));
        }
        let columns = b.transpose();
        Array::from_fn(a.rows(), b.cols(), |i, j| self.dot(a.row(i), columns.row(j)))
    }
}

impl Graph {
    fn as_constants(&self, array: &Array<Id>) -> Option<Array<f64>> {
        let values = array.values.iter().map(|&id| self.as_constant(id)).collect::<Option<_>>()?;
        Some(Array { shape: array.shape, values })
    }

    /// An expression as a sum of numbers times other expressions.
    pub fn linear_combination(&mut self, id: Id) -> Vec<(f64, Id)> {
        let (mut terms, mut rest) = (Vec::new(), vec![id]);
        while let Some(id) = rest.pop() {
            match *self.node(id) {
                Node::Binary(Binary::Add, a, b) if terms.len() + rest.len() < LONGEST_SUM => rest.extend([a, b]),
                _ if self.is_zero(id) => {}
                _ => terms.push(self.without_constant_factor(id, DEEPEST_PRODUCT)),
            }
        }
        terms
    }

    /// A product as a number times its other factors, of which those down to `depth` are looked at.
    fn without_constant_factor(&mut self, id: Id, depth: usize) -> (f64, Id) {
        match *self.node(id) {
            Node::Const(bits) => (f64::from_bits(bits), self.constant(1.0)),
            Node::Binary(Binary::Mul, a, b) if depth > 0 => {
                let [(first, a), (second, b)] = [a, b].map(|factor| self.without_constant_factor(factor, depth - 1));
                (first * second, self.mul(a, b))
            }
            _ => (1.0, id),
        }
    }

    /// A varying expression as its core times a factor that is the same for every pair.
    pub(super) fn split(&self, id: Id) -> (Id, Option<Id>) {
        match *self.node(id) {
            Node::Binary(Binary::Mul, core, factor)
                if self.deps(factor).is_uniform() && !self.deps(core).is_uniform() =>
            {
                (core, Some(factor))
            }
            _ => (id, None),
        }
    }

    /// Whether `part` can be computed outside the loop in which `whole` varies.
    fn is_hoistable(&self, part: Id, whole: Id) -> bool {
        let (part, whole) = (self.deps(part), self.deps(whole));
        (whole.is_pair() && !part.is_pair()) || (part.is_uniform() && !whole.is_uniform())
    }

    /// A long sum is a balanced tree of short ones, so that a GPU does many of its additions at once.
    fn add_up(&mut self, terms: &[Id]) -> Id {
        if terms.len() > LONGEST_CHAIN {
            let (first, second) = terms.split_at(terms.len() / 2);
            let (first, second) = (self.add_up(first), self.add_up(second));
            return self.add(first, second);
        }
        let zero = self.constant(0.0);
        terms.iter().fold(zero, |sum, &term| self.add(sum, term))
    }

    fn product(&mut self, a: Id, b: Id) -> Id {
        let (a, b) = match (self.deps(a).is_uniform(), self.deps(b).is_uniform()) {
            (true, false) => (b, a),
            (false, true) => (a, b),
            _ => return self.intern(Node::Binary(Binary::Mul, a.min(b), a.max(b))),
        };
        match self.split(a) {
            (core, Some(factor)) => {
                let factor = self.mul(factor, b);
                self.mul(core, factor)
            }
            _ => self.intern(Node::Binary(Binary::Mul, a, b)),
        }
    }

    /// A whole or half power as products, by repeated squaring. It is `None` for any other exponent.
    fn power(&mut self, base: Id, exponent: f64) -> Option<Id> {
        if (2.0 * exponent).fract() != 0.0 {
            return None;
        }
        let one = self.constant(1.0);
        let mut result = if exponent.fract() == 0.0 { one } else { self.unary(Unary::Sqrt, base) };
        let (mut square, mut bits) = (base, exponent.abs() as u32);
        while bits > 0 {
            if bits & 1 == 1 {
                result = self.mul(result, square);
            }
            (square, bits) = (self.mul(square, square), bits >> 1);
        }
        Some(if exponent < 0.0 { self.div(one, result) } else { result })
    }

    /// The uniform factor that all entries of the pairs share, and both sides without it.
    fn common_factor(&self, pairs: &[(Id, Id)]) -> Option<(Id, Vec<Id>, Vec<Id>)> {
        let factor = self.split(pairs.first()?.0).1?;
        let core = |id| Some(self.split(id)).filter(|split| split.1 == Some(factor)).map(|split| split.0);
        let (a, b) = pairs.iter().map(|&(a, b)| Some((core(a)?, core(b)?))).collect::<Option<_>>()?;
        Some((factor, a, b))
    }

    /// For a vector with the entries (a − b) c, where c is uniform, the vectors of the a c and of the b c.
    fn differences(&mut self, vector: &[Id]) -> Option<(Vec<Id>, Vec<Id>)> {
        let varying: Vec<Id> = vector.iter().copied().filter(|&id| !self.is_zero(id)).collect();
        let sides = varying.into_iter().map(|id| {
            let (core, factor) = self.split(id);
            let Node::Binary(Binary::Sub, a, b) = *self.node(core) else { return None };
            let factor = factor.unwrap_or_else(|| self.constant(1.0));
            self.deps(core).is_pair().then(|| (self.mul(a, factor), self.mul(b, factor)))
        });
        sides.collect()
    }

    /// A sum over pairs. Those with one point in each entry go into one `node`, and each other pair adds its `term`.
    fn gather(
        &mut self,
        pairs: Vec<(Id, Id)>,
        node: fn(Vec<(Id, Id)>) -> Node,
        term: fn(&mut Self, Id, Id) -> Id,
    ) -> Id {
        let (mut sided, mut terms) = (Vec::new(), Vec::new());
        for (a, b) in pairs {
            let (first, second) = (self.deps(a), self.deps(b));
            match (first.left, first.right, second.left, second.right) {
                (true, false, false, true) => sided.push((a, b)),
                (false, true, true, false) => sided.push((b, a)),
                _ => terms.push(term(self, a, b)),
            }
        }
        if !sided.is_empty() {
            terms.push(self.intern(node(sided)));
        }
        self.add_up(&terms)
    }
}
