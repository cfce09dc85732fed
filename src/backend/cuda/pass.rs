//! A circuit on the GPU: one pass forwards over a graph, and its derivatives in both directions.

use super::choice::gpu;
use super::driver::THREADS;
use super::gpu::{Gpu, Launch};
use super::points::{SCRATCH, map_points};
use super::source::CIRCUITS;
use crate::backend::programs::circuit::{Circuit, Rows, Step, Table, Term};
use crate::error::Result;
use crate::linalg::storage::device::{Block, Device};
use crate::linalg::{Buffer, Matrix, Slice};
use crate::runtime::get_or_try;

/// A graph as a circuit sees it.
pub struct Edges {
    /// A row for each edge, with its vector and the index of the element at its end.
    pub vectors: Matrix,
    pub centres: usize,
    /// For each edge, the centre at its start, and that at its end if there is one.
    pub links: [Vec<Option<usize>>; 2],
}

/// The tables of a circuit on one graph.
pub struct Pass<'a> {
    gpu: Gpu,
    circuit: &'a Circuit,
    terms: &'a [[Block; 3]],
    edges: usize,
    centres: usize,
    links: [Block; 2],
    values: Vec<Block>,
}

/// One side of the edges, as `struct Table` of `circuit.cu` reads it.
fn upload_links(gpu: &Gpu, links: &[Option<usize>], centres: usize) -> Result<Block> {
    let mut edges = vec![Vec::new(); centres];
    for (edge, link) in (0..).zip(links) {
        if let Some(centre) = link {
            edges[*centre].push(edge);
        }
    }
    let mut numbers = Vec::from_iter(links.iter().map(|link| link.map_or(-1, |centre| centre as i32)));
    numbers.push(0);
    for own in &edges {
        numbers.push(numbers[numbers.len() - 1] + own.len() as i32);
    }
    gpu.integers(&[numbers, edges.concat()].concat())
}

/// The columns and the terms of `circuit.cu`, for a sum into the table at this place of the terms.
fn upload_terms(gpu: &Gpu, terms: &[Term], place: usize) -> Result<Block> {
    let mut terms = terms.to_vec();
    terms.iter_mut().for_each(|(places, _)| places.swap(0, place));
    terms.sort_by_key(|&([column, ..], _)| column);
    let (mut numbers, mut end) = (Vec::new(), 0);
    for own in terms.chunk_by(|a, b| a.0[0] == b.0[0]) {
        end += own.len();
        numbers.extend([own[0].0[0] as i32, end as i32]);
    }
    for &([_, a, b], factor) in &terms {
        numbers.extend([[a as i32, b as i32], bytemuck::cast(factor)].as_flattened());
    }
    gpu.integers(&numbers)
}

impl<'a> Pass<'a> {
    pub fn new(circuit: &'a Circuit, Edges { vectors, centres, links: [starts, ends] }: &Edges) -> Result<Self> {
        let gpu = gpu()?;
        let of_step = |Step { terms, .. }: &Step| {
            Ok([upload_terms(&gpu, terms, 0)?, upload_terms(&gpu, terms, 1)?, upload_terms(&gpu, terms, 2)?])
        };
        let terms = get_or_try(&circuit.held, || circuit.steps.iter().map(of_step).collect())?;
        let links = [upload_links(&gpu, starts, *centres)?, upload_links(&gpu, ends, *centres)?];
        let mut pass =
            Self { gpu, circuit, terms, edges: vectors.rows(), centres: *centres, links, values: Vec::new() };
        pass.values = pass.zeros(1)?;
        pass.values[Table::EDGES.index] =
            map_points(&pass.gpu, &circuit.of_edge, &[], &[vectors.view().into()], SCRATCH)?;
        for (k, Step { sum, a, b, .. }) in circuit.steps.iter().enumerate().skip(1) {
            pass.run(k, 0, [pass.value(Some(*sum)), pass.value(Some(*a)), pass.value(*b)])?;
        }
        Ok(pass)
    }

    fn value(&self, table: Option<Table>) -> Option<&Block> {
        table.map(|table| &self.values[table.index])
    }

    fn rows(&self, table: Table) -> usize {
        if table.rows == Rows::Edges { self.edges } else { self.centres }
    }

    /// A block for each table, with so many copies of its rows.
    fn zeros(&self, copies: usize) -> Result<Vec<Block>> {
        self.circuit.tables.iter().map(|&(table, columns)| self.gpu.zeros(copies * self.rows(table), columns)).collect()
    }

    /// The doubles that each copy of the moves takes in [`Self::push_forward`].
    pub fn reals(&self) -> usize {
        self.circuit.tables.iter().map(|&(table, columns)| self.rows(table) * columns).sum()
    }

    /// The result, with a row for each centre.
    pub fn result(&self) -> Slice<'_> {
        Slice::Device(self.values[Table::RESULT.index].all())
    }

    /// Does a step on some blocks in place of its tables sum, a and b. It adds to the block at this `place` among the three.
    fn run(&self, step: usize, place: usize, blocks: [Option<&Block>; 3]) -> Result<()> {
        let (Step { sum, a, b, terms }, held) = (&self.circuit.steps[step], &self.terms[step][place]);
        let tables = [Some(*sum), Some(*a), *b];
        let is_over_edges = tables.iter().flatten().any(|table| table.rows != Rows::Centres);
        // Each becomes its address, that of its links, and its number of copies.
        let operand = |k: usize| {
            let (Some(table), Some(block)) = (tables[k], blocks[k]) else { return (0, 0, 1) };
            let links = match table.rows {
                Rows::Centres if is_over_edges => self.links[0].col(0),
                Rows::CentresAtEnds => self.links[1].col(0),
                Rows::Centres | Rows::Edges => 0,
            };
            (block.col(0), links, block.rows / self.rows(table).max(1))
        };
        let mut operands = [0, 1, 2].map(operand);
        operands.swap(0, place);
        let ([sum, a, b], columns) = (operands, held.rows - 2 * terms.len());
        let items = if is_over_edges { self.edges } else { self.centres };
        let launch = Launch {
            grid: [(blocks[place].map_or(0, |block| block.rows) * columns).div_ceil(THREADS), 1],
            pointers: &[sum.0, a.0, b.0, held.col(0), sum.1, a.1, b.1],
            sizes: &[items, self.centres, columns, sum.2, a.2, b.2],
            operations: (2 * items * sum.2 * terms.len()) as f64,
            ..Launch::default()
        };
        self.gpu.launch(&CIRCUITS, "add_products", launch)
    }

    /// The changes of the result as the edges move. Both have the rows of so many independent copies, one below the other.
    pub fn push_forward(&self, moves: Slice, copies: usize) -> Result<Buffer> {
        let (moves, mut changes) = (self.gpu.copy_of(moves)?, self.zeros(copies)?);
        self.run(0, 0, [Some(&changes[Table::EDGES.index]), Some(&moves), self.value(Some(Table::EDGES))])?;
        for (k, &Step { sum, a, b, .. }) in self.circuit.steps.iter().enumerate().skip(1) {
            let change = |table: Table| Some(&changes[table.index]);
            self.run(k, 0, [change(sum), change(a), self.value(b)])?;
            if let Some(b) = b {
                self.run(k, 0, [change(sum), self.value(Some(a)), change(b)])?;
            }
        }
        Ok(Buffer::Device(changes.swap_remove(Table::RESULT.index)))
    }

    /// The gradient of a function by the vector of each edge, from that by the result.
    pub fn pull_back(&self, by_result: Slice) -> Result<Buffer> {
        let (by_edges, mut slopes) = (self.gpu.zeros(self.edges, 3)?, self.zeros(1)?);
        slopes[Table::RESULT.index] = self.gpu.copy_of(by_result)?;
        let slope = |table: Table| Some(&slopes[table.index]);
        for (k, &Step { sum, a, b, .. }) in self.circuit.steps.iter().enumerate().skip(1).rev() {
            self.run(k, 1, [slope(sum), slope(a), self.value(b)])?;
            if let Some(b) = b {
                self.run(k, 2, [slope(sum), self.value(Some(a)), slope(b)])?;
            }
        }
        self.run(0, 1, [slope(Table::EDGES), Some(&by_edges), self.value(Some(Table::EDGES))])?;
        Ok(Buffer::Device(by_edges))
    }
}
