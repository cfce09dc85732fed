//! An expression, cut into what is computed once, once for each point, and once for each pair.

use super::elements::{Elements, Summand};
use super::tape::{Code, Source, Tape};
use crate::expr::{Binary, Function, Graph, Id, Leaf, Node};

pub struct Program {
    /// The uniform operands of `pair`, as a function of the parameters.
    pub uniforms: Function,
    pub left: PointProgram,
    pub right: PointProgram,
    pub pair: Tape,
}

impl Program {
    pub fn new(graph: &Graph, roots: &[Id], summand: &Summand) -> Self {
        let (pair, inputs) = Tape::new(graph, roots, |id| {
            let deps = graph.deps(id);
            match (graph.node(id), deps.left, deps.right) {
                (&Node::Leaf(Leaf::Weight(entry)), ..) => Source::Weight(entry),
                (_, true, true) => Source::Computed,
                (_, true, false) => Source::Left,
                (_, false, true) => Source::Right,
                (_, false, false) => Source::Uniform,
            }
        });
        Self {
            uniforms: graph.extract(&inputs.uniform),
            left: PointProgram::new(graph, &inputs.left, summand.left.clone()),
            right: PointProgram::new(graph, &inputs.right, summand.right.clone()),
            pair,
        }
    }

    pub fn uniform_values(&self, params: &[f64]) -> Vec<f64> {
        self.uniforms.evaluate(|leaf| if let Leaf::Param(k) = leaf { params[k] } else { f64::NAN })
    }

    /// A rough count of the arithmetic operations for one pair and one term.
    pub fn cost(&self) -> usize {
        let of = |code: &Code| match code {
            Code::SqDist(pairs) | Code::Dot(pairs) => 2 * pairs.len(),
            Code::Unary(..) | Code::ExpOfProduct(..) | Code::LnOfOnePlus(_) => 12,
            Code::PowerOfOnePlus(..) => 24,
            Code::Binary(Binary::Matern(..), ..) => 2000,
            _ => 1,
        };
        self.pair.outputs.len() + 1 + self.pair.steps.iter().map(|(_, code)| of(code)).sum::<usize>()
    }

    /// The terms of the group sums, as rows of the left and of the right elements.
    pub fn terms(&self) -> impl Iterator<Item = (usize, usize)> + use<> {
        let (left, right) = (self.left.elements.count(), self.right.elements.count());
        (0..left * right).map(move |k| (k / right, k % right))
    }
}

/// The features of one point, for each term of a group sum.
pub struct PointProgram {
    uniforms: Function,
    /// The coordinate behind each left operand of `tape`.
    pub coordinates: Vec<usize>,
    pub tape: Tape,
    pub elements: Elements,
}

impl PointProgram {
    fn new(graph: &Graph, roots: &[Id], elements: Elements) -> Self {
        let coordinate = |id| if let Node::Leaf(Leaf::Input(_, k)) = *graph.node(id) { Some(k) } else { None };
        let (tape, inputs) = Tape::new(graph, roots, |id| match coordinate(id) {
            Some(_) => Source::Left,
            None if graph.deps(id).input => Source::Computed,
            None => Source::Uniform,
        });
        let coordinates = inputs.left.into_iter().filter_map(coordinate).collect();
        Self { uniforms: graph.extract(&inputs.uniform), coordinates, tape, elements }
    }

    pub fn of(function: &Function, elements: &Elements) -> Self {
        let mut graph = Graph::default();
        let roots = function.apply(&mut graph, Graph::leaf);
        Self::new(&graph, &roots, elements.clone())
    }

    pub fn uniform_values(&self, params: &[f64], term: usize) -> Vec<f64> {
        self.uniforms.evaluate(|leaf| match leaf {
            Leaf::Param(k) => params[k],
            Leaf::Element(_, slot) => self.elements.value(term, slot),
            _ => f64::NAN,
        })
    }
}
