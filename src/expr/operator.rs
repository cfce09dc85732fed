//! Linear differential operators, such as the divergence, with coefficients that may depend on the point.

use std::collections::{BTreeMap, HashMap};

use super::{Algebra, Array, Binary, Function, Graph, Id, Leaf, Node, Side};
use crate::error::{Result, bail};

/// One output of a field, differentiated by some coordinates.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Partial {
    pub output: usize,
    /// The coordinates in rising order. The value itself has none.
    pub by: Vec<usize>,
}

impl Partial {
    pub fn new(output: usize, by: &[usize]) -> Self {
        let mut by = by.to_vec();
        by.sort_unstable();
        Self { output, by }
    }
}

/// A sum of partial derivatives, each with its coefficient.
pub type Combination = BTreeMap<Partial, Id>;

/// Row r of the result is Σ c(x) ∂f(x), over the partial derivatives ∂f that the row lists.
#[derive(Clone, Debug, PartialEq)]
pub struct Operator {
    /// The number of outputs of the field that it acts on.
    pub outputs: usize,
    pub partials: Vec<Vec<Partial>>,
    /// The coefficient of each of `partials`, row by row, as a function of the left point.
    pub coefficients: Function,
}

impl Operator {
    pub fn new(graph: &Graph, outputs: usize, rows: &[Combination]) -> Self {
        let terms = |row: &Combination| -> Vec<(Partial, Id)> {
            row.iter().filter(|(_, c)| !graph.is_zero(**c)).map(|(partial, &c)| (partial.clone(), c)).collect()
        };
        let (partials, coefficients): (Vec<Vec<Partial>>, Vec<Vec<Id>>) =
            rows.iter().map(|row| terms(row).into_iter().unzip()).unzip();
        Self { outputs, partials, coefficients: graph.extract(&coefficients.concat()) }
    }

    /// An operator whose coefficients are numbers.
    pub fn constant(outputs: usize, rows: impl IntoIterator<Item = Vec<(f64, Partial)>>) -> Self {
        let mut graph = Graph::default();
        let rows: Vec<Combination> = rows
            .into_iter()
            .map(|row| row.into_iter().map(|(factor, partial)| (partial, graph.constant(factor))).collect())
            .collect();
        Self::new(&graph, outputs, &rows)
    }

    /// The operator with one row for each of these derivatives.
    pub fn selecting(outputs: usize, partials: impl IntoIterator<Item = Partial>) -> Self {
        Self::constant(outputs, partials.into_iter().map(|partial| vec![(1.0, partial)]))
    }

    pub fn identity(outputs: usize) -> Self {
        Self::selecting(outputs, (0..outputs).map(|output| Partial::new(output, &[])))
    }

    /// The operator that a formula describes, in which the leaf `Weight(k)` stands for `partials[k]`.
    pub fn from_formula(formula: &Function, outputs: usize, partials: &[Partial]) -> Result<Self> {
        let mut graph = Graph::default();
        let roots = formula.apply(&mut graph, Graph::leaf);
        // A formula sees only the left point, and a weight counts as depending on both.
        let uses_field = |graph: &Graph, id: Id| graph.deps(id).right;
        let mut linear: HashMap<Id, Combination> = HashMap::new();
        for id in graph.reachable(&roots, |id| !uses_field(&graph, id)) {
            if graph.is_zero(id) {
                linear.insert(id, Combination::new());
            } else if uses_field(&graph, id) {
                let node = graph.node(id).clone();
                let is_free = |a: &Id| !uses_field(&graph, *a);
                let combination = match node {
                    Node::Leaf(Leaf::Weight(k)) => Combination::from([(partials[k].clone(), graph.constant(1.0))]),
                    Node::Binary(op @ (Binary::Add | Binary::Sub), a, b) => {
                        graph.merge(linear_part(&linear, a)?, linear_part(&linear, b)?, |graph, a, b| {
                            graph.binary(op, a, b)
                        })
                    }
                    Node::Binary(op @ (Binary::Mul | Binary::Div), a, b) if is_free(&b) => {
                        linear[&a].iter().map(|(partial, &c)| (partial.clone(), graph.binary(op, c, b))).collect()
                    }
                    Node::Binary(Binary::Mul, a, b) if is_free(&a) => {
                        linear[&b].iter().map(|(partial, &c)| (partial.clone(), graph.mul(a, c))).collect()
                    }
                    Node::Select(condition, a, b) if is_free(&condition) => {
                        graph.merge(linear_part(&linear, a)?, linear_part(&linear, b)?, |graph, a, b| {
                            graph.select(condition, a, b)
                        })
                    }
                    _ => bail!(
                        "the closure is not linear in the field: it may add the entries of u, and multiply them by \
                         numbers or by functions of x"
                    ),
                };
                linear.insert(id, combination);
            }
        }
        let rows = roots.iter().map(|&root| linear_part(&linear, root).cloned()).collect::<Result<Vec<_>>>()?;
        Ok(Self::new(&graph, outputs, &rows))
    }

    pub fn rows(&self) -> usize {
        self.partials.len()
    }

    /// The highest order of its derivatives.
    pub fn order(&self) -> usize {
        self.partials.iter().flatten().map(|partial| partial.by.len()).max().unwrap_or(0)
    }

    pub fn is_identity(&self) -> bool {
        let is_own_output =
            |(r, row): (usize, &Vec<Partial>)| matches!(&row[..], [only] if *only == Partial::new(r, &[]));
        self.rows() == self.outputs
            && self.partials.iter().enumerate().all(is_own_output)
            && self.coefficients.nodes() == [Node::Const(1f64.to_bits())]
    }

    /// Its rows, with the coefficients as expressions in one of the two points.
    pub fn combinations(&self, graph: &mut Graph, side: Side) -> Vec<Combination> {
        let coefficients = self.coefficients.apply(graph, |graph, leaf| match leaf {
            Leaf::Input(_, k) => graph.leaf(Leaf::Input(side, k)),
            leaf => graph.leaf(leaf),
        });
        let mut coefficients = coefficients.into_iter();
        self.partials.iter().map(|row| row.iter().cloned().zip(coefficients.by_ref()).collect()).collect()
    }

    /// If it does the same to each output in turn, as the Jacobian does, the operator on a single output.
    pub fn on_one_output(&self) -> Option<Self> {
        let mut graph = Graph::default();
        let rows = self.combinations(&mut graph, Side::Left);
        let size = rows.len() / self.outputs;
        let moved = |row: &Combination, output: usize| -> Combination {
            row.iter().map(|(partial, &c)| (Partial { output, ..partial.clone() }, c)).collect()
        };
        let is_alike = size * self.outputs == rows.len()
            && rows.iter().enumerate().all(|(r, row)| *row == moved(&rows[r % size], r / size));
        is_alike.then(|| Self::new(&graph, 1, &rows[..size]))
    }

    /// The operator on g that gives this one on A g, by the product rule. `frame` is A(x), row by row.
    pub fn after_frame(&self, frame: &Function) -> Self {
        let mut graph = Graph::default();
        let entries = frame.apply(&mut graph, Graph::leaf);
        let mut frame = Derivatives::new(Side::Left, Array::matrix(self.outputs, self.outputs, entries));
        let mut rows = Vec::new();
        for row in self.combinations(&mut graph, Side::Left) {
            let mut sum = Combination::new();
            for (Partial { output, by }, coefficient) in row {
                // Each bit of `choice` sends one of the derivatives to the frame or to the field.
                for choice in 0..1usize << by.len() {
                    let chosen = |bit: usize| -> Vec<usize> {
                        (0..by.len()).filter(|k| choice >> k & 1 == bit).map(|k| by[k]).collect()
                    };
                    let of_frame = frame.of(&mut graph, &Partial::new(output, &chosen(0)));
                    for (local, entry) in of_frame.into_iter().enumerate() {
                        let term = graph.mul(coefficient, entry);
                        let total = sum.entry(Partial::new(local, &chosen(1))).or_insert_with(|| graph.constant(0.0));
                        *total = graph.add(*total, term);
                    }
                }
            }
            rows.push(sum);
        }
        Self::new(&graph, self.outputs, &rows)
    }

    /// Applies it to each column of `fields`, as functions of the point on `side`.
    pub fn apply(&self, graph: &mut Graph, side: Side, fields: Array<Id>) -> Result<Array<Id>> {
        let columns = fields.cols();
        let mut derivatives = Derivatives::new(side, fields);
        derivatives.add_gradients(graph, self);
        let mut values = Vec::new();
        for row in self.combinations(graph, side) {
            crate::runtime::check_interrupt()?;
            let mut sums = vec![graph.constant(0.0); columns];
            for (partial, coefficient) in row {
                let terms = derivatives.of(graph, &partial);
                let terms = graph.each(Binary::Mul, &terms, coefficient);
                sums = graph.zip(Binary::Add, &sums, &terms);
            }
            values.extend(sums);
            if graph.size() > LARGEST_GRAPH {
                bail!(
                    "these derivatives of the kernel take more than {LARGEST_GRAPH} operations; a closure for `of` \
                     can ask for a few of them at a time"
                );
            }
        }
        Ok(Array::matrix(self.rows(), columns, values))
    }
}

/// The most operations that the derivatives of one kernel may take.
const LARGEST_GRAPH: usize = 8_000_000;

fn linear_part(linear: &HashMap<Id, Combination>, id: Id) -> Result<&Combination> {
    match linear.get(&id) {
        Some(combination) => Ok(combination),
        None => bail!("the closure is not linear in the field: it has a term without u; move that term to the targets"),
    }
}

impl Graph {
    /// Joins the coefficients that two sums have for each derivative.
    fn merge(&mut self, a: &Combination, b: &Combination, join: impl Fn(&mut Self, Id, Id) -> Id) -> Combination {
        let zero = self.constant(0.0);
        let coefficient = |sum: &Combination, partial: &Partial| sum.get(partial).copied().unwrap_or(zero);
        let partials = a.keys().chain(b.keys());
        partials
            .map(|partial| (partial.clone(), join(self, coefficient(a, partial), coefficient(b, partial))))
            .collect()
    }
}

/// The derivatives of the rows of a matrix of expressions. Each is built once.
struct Derivatives {
    side: Side,
    known: HashMap<Partial, Vec<Id>>,
}

impl Derivatives {
    fn new(side: Side, rows: Array<Id>) -> Self {
        Self { side, known: (0..rows.rows()).map(|r| (Partial::new(r, &[]), rows.row(r).to_vec())).collect() }
    }

    /// Builds the first derivatives that `operator` needs as gradients, which share the chain above a distance.
    /// That pays for a few columns. Many columns share more if each coordinate takes them together.
    fn add_gradients(&mut self, graph: &mut Graph, operator: &Operator) {
        let mut wanted: BTreeMap<usize, Vec<usize>> = BTreeMap::new();
        for Partial { output, by } in operator.partials.iter().flatten() {
            wanted.entry(*output).or_default().extend(by.first());
        }
        for (output, mut coordinates) in wanted {
            coordinates.sort_unstable();
            coordinates.dedup();
            let row = self.known[&Partial::new(output, &[])].clone();
            if row.len() < coordinates.len() {
                let by: Vec<Id> = coordinates.iter().map(|&k| graph.leaf(Leaf::Input(self.side, k))).collect();
                let gradients: Vec<Vec<Id>> = row.iter().map(|&entry| graph.gradient(entry, &by)).collect();
                for (k, &coordinate) in coordinates.iter().enumerate() {
                    let slopes = gradients.iter().map(|gradient| gradient[k]).collect();
                    self.known.insert(Partial::new(output, &[coordinate]), slopes);
                }
            }
        }
    }

    fn of(&mut self, graph: &mut Graph, partial: &Partial) -> Vec<Id> {
        if let Some(known) = self.known.get(partial) {
            return known.clone();
        }
        let (&last, earlier) = partial.by.split_last().expect("the rows themselves are known from the start");
        let lower = self.of(graph, &Partial::new(partial.output, earlier));
        let coordinate = graph.leaf(Leaf::Input(self.side, last));
        let derivative = graph.derivative(&lower, coordinate);
        self.known.insert(partial.clone(), derivative.clone());
        derivative
    }
}
