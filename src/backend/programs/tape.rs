//! Straight-line code over a few registers. The CPU runs it on tiles, and the GPU gets it as C.

use crate::expr::{Binary, Graph, Id, Map, Node, Set, Unary};

/// A sum over this many features is long.
const LONG_SUM: usize = 96;
/// With more registers and weights than this, the other operations matter more than the sums.
const MOST_REGISTERS_BESIDE_SUMS: usize = 128;

/// Where the value of a node comes from.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Source {
    Uniform,
    Left,
    Right,
    Weight(usize),
    Computed,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Operand {
    Uniform(usize),
    /// A feature of the left point.
    Left(usize),
    /// The weight of the block entry that `Tape::weights` has at this index.
    Weight(usize),
    Register(usize),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Code {
    /// A feature of the right point.
    Right(usize),
    Unary(Unary, Operand),
    Binary(Binary, Operand, Operand),
    /// a b + c
    MulAdd(Operand, Operand, Operand),
    /// exp(a b)
    ExpOfProduct(Operand, Operand),
    /// ln(1 + a) and (1 + a)ᵇ, without rounding 1 + a. A large power would multiply that error.
    LnOfOnePlus(Operand),
    PowerOfOnePlus(Operand, Operand),
    Select(Operand, Operand, Operand),
    /// A sum over pairs of features, each given by the index of its left one and of its right one.
    SqDist(Vec<(usize, usize)>),
    Dot(Vec<(usize, usize)>),
}

impl Code {
    /// The same operation, with each of its operands replaced in turn.
    pub fn with_operands(&self, mut replace: impl FnMut(Operand) -> Operand) -> Self {
        match *self {
            Self::Unary(op, a) => Self::Unary(op, replace(a)),
            Self::Binary(op, a, b) => Self::Binary(op, replace(a), replace(b)),
            Self::MulAdd(a, b, c) => Self::MulAdd(replace(a), replace(b), replace(c)),
            Self::ExpOfProduct(a, b) => Self::ExpOfProduct(replace(a), replace(b)),
            Self::LnOfOnePlus(a) => Self::LnOfOnePlus(replace(a)),
            Self::PowerOfOnePlus(a, b) => Self::PowerOfOnePlus(replace(a), replace(b)),
            Self::Select(condition, a, b) => Self::Select(replace(condition), replace(a), replace(b)),
            Self::Right(_) | Self::SqDist(_) | Self::Dot(_) => self.clone(),
        }
    }
}

#[derive(Clone, Debug, Default)]
pub struct Tape {
    /// The operations in order, each with the register that takes its result.
    pub steps: Vec<(usize, Code)>,
    pub outputs: Vec<Operand>,
    /// The numbers of registers, of uniform operands and of left features.
    pub registers: usize,
    pub uniforms: usize,
    pub lefts: usize,
    /// The block entries whose weights it reads.
    pub weights: Vec<usize>,
    /// The left features that it reads outside of sums.
    pub plain_lefts: Vec<usize>,
    /// Whether most of its work lies in long sums.
    pub is_wide: bool,
}

/// The nodes behind a tape's operands, in the order of their indices.
#[derive(Default)]
pub struct Inputs {
    pub uniform: Vec<Id>,
    pub left: Vec<Id>,
    pub right: Vec<Id>,
}

impl Tape {
    pub fn new(graph: &Graph, roots: &[Id], source: impl Fn(Id) -> Source) -> (Self, Inputs) {
        let mut order = graph.reachable(roots, |id| source(id) != Source::Computed);
        order.retain(|&id| source(id) == Source::Computed);
        let excess =
            |id: Id| excess_over_one(graph, id).filter(|_| source(graph.node(id).operands()[0]) == Source::Computed);
        // The operands that a node reads as whole tiles.
        let read_operands = |id: Id| match (graph.node(id), excess(id)) {
            (Node::SqDist(_) | Node::Dot(_), _) => Vec::new(),
            (node, Some(excess)) => [&[excess], &node.operands()[1..]].concat(),
            (node, None) => node.operands(),
        };
        let mut uses: Map<Id, usize> = Map::default();
        for id in order.iter().flat_map(|&id| read_operands(id)).chain(roots.iter().copied()) {
            *uses.entry(id).or_default() += 1;
        }
        // A product with a single user is done within that user's addition or exponential.
        let product_within = |id: Id| {
            let is_fusable = |a: &Id| {
                matches!(graph.node(*a), Node::Binary(Binary::Mul, ..))
                    && source(*a) == Source::Computed
                    && uses[a] == 1
            };
            match *graph.node(id) {
                Node::Binary(Binary::Add, a, b) => [b, a].into_iter().find(is_fusable),
                Node::Unary(Unary::Exp, a) => Some(a).filter(is_fusable),
                _ => None,
            }
        };
        let fused: Map<Id, Id> = order.iter().filter_map(|&id| Some((id, product_within(id)?))).collect();
        let absorbed: Set<Id> = fused.values().copied().collect();

        let mut writer = Writer { uses, ..Writer::new(&source) };
        for id in order.into_iter().filter(|id| !absorbed.contains(id)) {
            let mut operands = read_operands(id);
            if let Some(product) = fused.get(&id) {
                operands.retain(|a| a != product);
                operands.splice(0..0, graph.node(*product).operands());
            }
            let read: Vec<Operand> = operands.iter().map(|&a| writer.operand(a)).collect();
            let code = match (graph.node(id), &read[..]) {
                (Node::SqDist(pairs), _) => Code::SqDist(writer.features(pairs)),
                (Node::Dot(pairs), _) => Code::Dot(writer.features(pairs)),
                (_, &[a]) if excess(id).is_some() => Code::LnOfOnePlus(a),
                (_, &[a, b]) if excess(id).is_some() => Code::PowerOfOnePlus(a, b),
                (&Node::Unary(op, _), &[a]) => Code::Unary(op, a),
                (Node::Unary(..), &[a, b]) => Code::ExpOfProduct(a, b),
                (&Node::Binary(op, ..), &[a, b]) => Code::Binary(op, a, b),
                (Node::Binary(..), &[a, b, c]) => Code::MulAdd(a, b, c),
                (Node::Select(..), &[condition, a, b]) => Code::Select(condition, a, b),
                (node, _) => unreachable!("{node:?} is an input of every tape"),
            };
            operands.into_iter().for_each(|a| writer.release(a));
            writer.emit(id, code);
        }
        let outputs = roots.iter().map(|&root| writer.operand(root)).collect();
        let Writer { mut tape, inputs, .. } = writer;
        let is_long = |code: &Code| matches!(code, Code::SqDist(pairs) | Code::Dot(pairs) if pairs.len() >= LONG_SUM);
        tape.is_wide = tape.registers + tape.weights.len() <= MOST_REGISTERS_BESIDE_SUMS
            && tape.steps.iter().any(|(_, code)| is_long(code));
        tape.plain_lefts.sort_unstable();
        tape.plain_lefts.dedup();
        (Self { outputs, uniforms: inputs.uniform.len(), lefts: inputs.left.len(), ..tape }, inputs)
    }

    /// Whether a rounding error may change its outputs by much, as it may on the border between two cases of a section.
    pub fn has_jumps(&self) -> bool {
        self.steps.iter().any(|(_, code)| {
            matches!(
                code,
                Code::Unary(Unary::Sign | Unary::Floor, _)
                    | Code::Binary(Binary::Less | Binary::LessOrEqual | Binary::Atan2, ..)
            )
        })
    }
}

/// The a of a node that is the logarithm or a power of 1 + a.
fn excess_over_one(graph: &Graph, id: Id) -> Option<Id> {
    let (Node::Unary(Unary::Ln, base) | Node::Binary(Binary::Pow, base, _)) = *graph.node(id) else { return None };
    let Node::Binary(Binary::Add, a, b) = *graph.node(base) else { return None };
    [(a, b), (b, a)].into_iter().find(|&(one, _)| graph.as_constant(one) == Some(1.0)).map(|(_, excess)| excess)
}

struct Writer<'a> {
    source: &'a dyn Fn(Id) -> Source,
    /// The reads of each node that are still to come.
    uses: Map<Id, usize>,
    tape: Tape,
    inputs: Inputs,
    indices: Map<Id, usize>,
    registers: Map<Id, usize>,
    free: Vec<usize>,
}

impl<'a> Writer<'a> {
    fn new(source: &'a dyn Fn(Id) -> Source) -> Self {
        let (uses, tape, inputs, indices, registers, free) = Default::default();
        Self { source, uses, tape, inputs, indices, registers, free }
    }

    /// The place of an input among those of its kind.
    fn index(&mut self, id: Id) -> usize {
        let source = (self.source)(id);
        *self.indices.entry(id).or_insert_with(|| {
            let list = match source {
                Source::Weight(entry) => {
                    self.tape.weights.push(entry);
                    return self.tape.weights.len() - 1;
                }
                Source::Left => &mut self.inputs.left,
                Source::Right => &mut self.inputs.right,
                Source::Uniform | Source::Computed => &mut self.inputs.uniform,
            };
            list.push(id);
            list.len() - 1
        })
    }

    fn features(&mut self, pairs: &[(Id, Id)]) -> Vec<(usize, usize)> {
        pairs.iter().map(|&(a, b)| (self.index(a), self.index(b))).collect()
    }

    fn operand(&mut self, id: Id) -> Operand {
        match (self.source)(id) {
            Source::Uniform => Operand::Uniform(self.index(id)),
            Source::Left => {
                let feature = self.index(id);
                self.tape.plain_lefts.push(feature);
                Operand::Left(feature)
            }
            Source::Weight(_) => Operand::Weight(self.index(id)),
            Source::Right if !self.registers.contains_key(&id) => {
                let feature = self.index(id);
                Operand::Register(self.emit(id, Code::Right(feature)))
            }
            Source::Right | Source::Computed => Operand::Register(self.registers[&id]),
        }
    }

    /// Counts one read of a node, and frees its register after the last.
    fn release(&mut self, id: Id) {
        let remaining = self.uses.entry(id).or_insert(1);
        *remaining -= 1;
        if *remaining == 0 {
            self.free.extend(self.registers.remove(&id));
        }
    }

    fn emit(&mut self, id: Id, code: Code) -> usize {
        let register = self.free.pop().unwrap_or_else(|| {
            self.tape.registers += 1;
            self.tape.registers - 1
        });
        self.registers.insert(id, register);
        self.tape.steps.push((register, code));
        register
    }
}
