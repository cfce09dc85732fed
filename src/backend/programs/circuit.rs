//! A function on a graph of atoms, in a form that the GPU runs.
//!
//! A *table* holds some numbers for each edge, or for each centre. The first is a traced function of the edges. Each step then adds
//! products of two tables to a third:
//!
//! ```text
//! sum[i] += factor · a[j] · b[k]          for each of the step's terms (i, j, k, factor)
//! ```
//!
//! A step that has a table of edges is done for each edge, and reaches a table of centres at the edge's start or at its end. The
//! derivatives of a step are steps with the same terms, so a circuit needs no code for them.

use std::sync::OnceLock;

use super::elements::Elements;
use super::program::PointProgram;
use crate::expr::{Array, Function, Graph, Id, Side};
use crate::linalg::storage::device::Block;

/// The places i, j and k of one product, and its factor.
pub type Term = ([usize; 3], f64);

#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::backend) enum Rows {
    Edges,
    /// An edge reaches them at its start.
    Centres,
    CentresAtEnds,
}

/// One of a circuit's tables.
#[derive(Clone, Copy)]
pub struct Table {
    pub(in crate::backend) index: usize,
    pub(in crate::backend) rows: Rows,
}

impl Table {
    /// The values of the traced function.
    pub const EDGES: Self = Self { index: 0, rows: Rows::Edges };
    /// What the circuit gives for each centre.
    pub const RESULT: Self = Self { index: 1, rows: Rows::Centres };

    /// The same table of centres, as an edge reaches it at its end.
    pub fn at_end(self) -> Self {
        Self { rows: Rows::CentresAtEnds, ..self }
    }
}

pub(in crate::backend) struct Step {
    pub sum: Table,
    pub a: Table,
    /// `None` stands for the number 1.
    pub b: Option<Table>,
    pub terms: Vec<Term>,
}

pub struct Circuit {
    /// The values at an edge, followed by their derivatives by each axis of its vector.
    pub(in crate::backend) of_edge: PointProgram,
    /// Each table with its number of columns.
    pub(in crate::backend) tables: Vec<(Table, usize)>,
    /// The first is done only in derivatives. It has the moves of the edges as a, and the derivatives of `of_edge` as b.
    pub(in crate::backend) steps: Vec<Step>,
    /// The terms of each step on the GPU, ordered for a sum into each of its three tables.
    pub(in crate::backend) held: OnceLock<Vec<[Block; 3]>>,
}

impl Circuit {
    /// `of_edge` gets an edge's vector and the index of the element at its end. The result has `width` columns.
    pub fn new(width: usize, of_edge: impl FnOnce(&mut Graph, [Id; 3], Id) -> Vec<Id>) -> Self {
        let mut graph = Graph::default();
        let edge = graph.point(Side::Left, 4);
        let mut outputs = of_edge(&mut graph, [edge[0], edge[1], edge[2]], edge[3]);
        let count = outputs.len();
        outputs.extend(Array::matrix(count, 3, graph.jacobian(&outputs, &edge[..3])).transpose().values);
        let function: Function = graph.extract(&outputs);

        let terms = (0..count).flat_map(|k| (0..3).map(move |axis| ([k, axis, (1 + axis) * count + k], 1.0))).collect();
        Self {
            of_edge: PointProgram::of(&function, &Elements::none()),
            tables: vec![(Table::EDGES, count), (Table::RESULT, width)],
            steps: vec![Step { sum: Table::EDGES, a: Table::EDGES, b: Some(Table::EDGES), terms }],
            held: OnceLock::new(),
        }
    }

    fn table(&mut self, rows: Rows, columns: usize) -> Table {
        let table = Table { index: self.tables.len(), rows };
        self.tables.push((table, columns));
        table
    }

    /// A new table of zeros with a row for each edge.
    pub fn on_edges(&mut self, columns: usize) -> Table {
        self.table(Rows::Edges, columns)
    }

    /// The same with a row for each centre.
    pub fn on_centres(&mut self, columns: usize) -> Table {
        self.table(Rows::Centres, columns)
    }

    /// Adds a step. Nothing may be added to a table after it has been read.
    pub fn add_products(&mut self, sum: Table, [a, b]: [Table; 2], terms: impl IntoIterator<Item = Term>) {
        self.steps.push(Step { sum, a, b: Some(b), terms: terms.into_iter().collect() });
    }

    /// The same for sum[i] += factor · a[j].
    pub fn add(&mut self, sum: Table, a: Table, terms: impl IntoIterator<Item = ([usize; 2], f64)>) {
        let terms = terms.into_iter().map(|([i, j], factor)| ([i, j, 0], factor)).collect();
        self.steps.push(Step { sum, a, b: None, terms });
    }
}
