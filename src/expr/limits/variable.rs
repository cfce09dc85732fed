//! The distances t in which a formula may have to be expanded.

use super::sampler::Sampler;
use super::series::Series;
use super::vanishing::{Kinds, Vanishing};
use crate::expr::{Algebra, Binary, Graph, Id, Node, Set, Unary};

/// The root of this is the least t of a series that will be differentiated, so that t⁻¹¹ stays finite.
pub const LEAST_SQUARE: f64 = 1e-54;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Variable {
    /// t = √s for a squared distance s.
    Distance(Id),
    /// t = √q for any other q under a root, which rounding may take below zero.
    Root(Id),
    /// t = √(1 − c) for the argument c of an arccosine.
    Cosine(Id),
    /// t = |u| for a difference u.
    Magnitude(Id),
    /// t = u for a difference u. Only this t can be negative.
    Signed(Id),
}

impl Variable {
    /// The variables of the roots, divisors and arccosines among `nodes`, innermost first.
    pub fn among(graph: &Graph, kinds: &mut Kinds, nodes: &[Id]) -> Vec<Self> {
        let mut magnitudes = Set::default();
        let mut found = Vec::new();
        for &id in nodes {
            match *graph.node(id) {
                Node::Unary(Unary::Abs, a) => {
                    magnitudes.insert(a);
                }
                Node::Unary(Unary::Sqrt, a) => found.extend(Self::under_root(graph, kinds, a)),
                Node::Unary(Unary::Acos, a) => found.push(Self::Cosine(unclamped(graph, a))),
                Node::Binary(Binary::Div, _, divisor) => found.extend(Self::of_divisor(graph, kinds, divisor)),
                _ => {}
            }
        }
        for variable in &mut found {
            if let Self::Signed(u) = *variable
                && magnitudes.contains(&u)
            {
                *variable = Self::Magnitude(u);
            }
        }
        found.sort_by_key(|variable| variable.node());
        found
    }

    fn under_root(graph: &Graph, kinds: &mut Kinds, argument: Id) -> Option<Self> {
        // The root in a series is exact as it stands.
        if let Node::Binary(Binary::Add | Binary::Max, a, b) = *graph.node(argument)
            && [a, b].iter().any(|&term| graph.as_constant(term) == Some(LEAST_SQUARE))
        {
            return None;
        }
        let core = graph.split(unclamped(graph, graph.split(argument).0)).0;
        Some(match (kinds.of(graph, core), kinds.source(graph, core)) {
            (Vanishing::Distance, Some((source, true))) => match Self::of_source(graph, kinds, source) {
                Self::Signed(u) => Self::Magnitude(u),
                distance => distance,
            },
            _ => Self::Root(core),
        })
    }

    /// A divisor such as exp(r) − 1 does not show that it vanishes, but may depend on one distance alone.
    fn of_divisor(graph: &Graph, kinds: &mut Kinds, divisor: Id) -> Option<Self> {
        kinds.of(graph, divisor);
        let nodes = graph.reachable(&[divisor], |id| !graph.deps(id).is_pair() || kinds.known(id) != Vanishing::No);
        let sources: Vec<Id> = nodes.into_iter().filter_map(|id| Some(kinds.source(graph, id)?.0)).collect();
        let first = *sources.first()?;
        sources.iter().all(|&source| source == first).then(|| Self::of_source(graph, kinds, first))
    }

    fn of_source(graph: &Graph, kinds: &mut Kinds, source: Id) -> Self {
        if kinds.of(graph, source) == Vanishing::Distance { Self::Distance(source) } else { Self::Signed(source) }
    }

    pub fn node(self) -> Id {
        let (Self::Distance(id) | Self::Root(id) | Self::Cosine(id) | Self::Magnitude(id) | Self::Signed(id)) = self;
        id
    }

    /// The nodes whose series are known from the start.
    pub fn seeds(self, on: &mut Sampler) -> Vec<(Id, Series)> {
        let square = Series::power(on, 2);
        match self {
            Self::Distance(s) | Self::Root(s) => vec![(s, square)],
            Self::Cosine(c) => vec![(c, Series::power(on, 0).sub(on, &square))],
            Self::Signed(u) => vec![(u, Series::power(on, 1))],
            Self::Magnitude(u) => {
                let is_negative = on.graph.with(Binary::Less, u, 0.0);
                let sign = sign_unless(on.graph, is_negative);
                let (sign, t) = (on.sampled(sign), Series::power(on, 1));
                vec![(u, t.times(on, sign)), (on.graph.unary(Unary::Abs, u), t), (on.graph.mul(u, u), square)]
            }
        }
    }

    /// The expressions t² and t. For derivatives, a root is kept away from zero.
    pub fn square_and_root(self, graph: &mut Graph, for_derivatives: bool) -> (Id, Id) {
        let square = match self {
            Self::Magnitude(u) => return (graph.mul(u, u), graph.unary(Unary::Abs, u)),
            Self::Signed(u) => return (graph.mul(u, u), u),
            Self::Distance(s) | Self::Root(s) => s,
            Self::Cosine(c) => {
                let one = graph.constant(1.0);
                graph.sub(one, c)
            }
        };
        // Any other square can round to zero while its slope does not, so below the floor it must have no slope.
        let op = if matches!(self, Self::Distance(_)) { Binary::Add } else { Binary::Max };
        let floored = graph.with(op, square, if for_derivatives { LEAST_SQUARE } else { 0.0 });
        (square, graph.unary(Unary::Sqrt, floored))
    }
}

/// −1 where the condition is 1, and 1 where it is 0.
pub fn sign_unless(graph: &mut Graph, is_negative: Id) -> Id {
    let twice = graph.scale(is_negative, -2.0);
    graph.with(Binary::Add, twice, 1.0)
}

/// An expression without the `abs`, `min`, `max` and `select` that hold it within a function's domain.
fn unclamped(graph: &Graph, mut id: Id) -> Id {
    let is_uniform = |a: Id| graph.deps(a).is_uniform();
    loop {
        id = match *graph.node(id) {
            Node::Unary(Unary::Abs, a) => a,
            Node::Binary(Binary::Min | Binary::Max, a, b) | Node::Select(_, a, b) if is_uniform(b) => a,
            Node::Binary(Binary::Min | Binary::Max, a, b) | Node::Select(_, a, b) if is_uniform(a) => b,
            _ => return id,
        };
    }
}
