//! The back end's four operations, cut into pieces that fit the device's memory and into short launches.

use std::ops::Range;
use std::sync::Arc;

use super::device::{Block, Device, Gpu, Limits, THREADS};
use super::source::{VECTORS, of_program, widths};
use crate::backend::function::{Output, PairFunction};
use crate::backend::program::Program;
use crate::backend::{Weights, cpu, scaled};
use crate::error::{Result, ensure};
use crate::expr::Side;
use crate::linalg::{Matrix, View, pieces};

/// This many blocks keep a large GPU busy. With few left points, the right ones are sliced to reach that number.
const BLOCKS: usize = 1024;
const SHORTEST_SLICE: usize = 64;

/// Programs with their source and their uniform values.
pub struct Bound<'a> {
    pub(super) device: Device,
    pub(super) limits: Limits,
    pub(super) shape: (usize, usize),
    params: &'a [f64],
    programs: Vec<(&'a Program, String, Block)>,
}

/// The features of some points on the device, for each program.
pub(super) struct Sites {
    points: usize,
    features: Vec<Block>,
}

/// What a launch gets besides the points, as `struct Pairs` names it.
#[derive(Default)]
struct Operands {
    a: u64,
    b: u64,
    count: usize,
    layout: usize,
}

fn slices(left: &Sites, right: &Sites) -> usize {
    BLOCKS.div_ceil(left.points.div_ceil(THREADS)).min(right.points.div_ceil(SHORTEST_SLICE))
}

impl<'a> Bound<'a> {
    pub(in crate::backend) fn new(
        gpu: Arc<dyn Gpu>,
        function: &'a PairFunction,
        output: Output,
        params: &'a [f64],
    ) -> Result<Self> {
        let (limits, device, shape) = (gpu.limits()?, Device(gpu), function.shape);
        let bind = |program: &'a Program| {
            Ok((
                program,
                of_program(program, shape, matches!(output, Output::Value))?,
                device.column(&program.uniform_values(params))?,
            ))
        };
        Ok(Self {
            programs: function.programs(output).iter().map(bind).collect::<Result<_>>()?,
            device,
            limits,
            shape,
            params,
        })
    }

    pub(super) fn sites(&self, side: Side, x: &Matrix) -> Result<Sites> {
        let of = |program: &Program| {
            cpu::map_points(if side == Side::Left { &program.left } else { &program.right }, self.params, x)
        };
        let features = self.programs.iter().map(|(program, ..)| self.device.upload(&of(program)?));
        Ok(Sites { points: x.rows(), features: features.collect::<Result<_>>()? })
    }

    /// The doubles that one point takes on both sides together.
    pub(super) fn features(&self) -> usize {
        let sides = self.programs.iter().flat_map(|(program, ..)| [&program.left, &program.right]);
        sides.map(|side| side.elements.count() * side.tape.outputs.len()).sum()
    }

    /// The doubles for the slices' sums of `width` columns on `points` left points.
    pub(super) fn scratch(&self, points: usize, width: usize) -> usize {
        (points + THREADS * BLOCKS.min(points.div_ceil(SHORTEST_SLICE) * points.div_ceil(THREADS))) * width
    }

    /// Cuts the pairs into squares that fit on the device, and calls `work` on each. Besides its features, each
    /// point needs `per_point` doubles, and each pair needs `per_pair`.
    fn each_square(
        &self,
        (x, z): (&Matrix, &Matrix),
        (per_point, per_pair): (usize, usize),
        mut work: impl FnMut((&Sites, Range<usize>), (&Sites, Range<usize>)) -> Result<()>,
    ) -> Result<()> {
        let need = |n: usize| {
            n * (self.features() + 2 * per_point)
                + self.scratch(n, per_point)
                + n.min(x.rows()) * n.min(z.rows()) * per_pair
        };
        let sizes = std::iter::successors(Some(x.rows().max(z.rows()).max(1)), |&n| (n > 1).then(|| n.div_ceil(2)));
        let size = sizes.into_iter().find(|&n| need(n) <= self.limits.reals).unwrap_or(0);
        ensure!(size > 0, "the GPU has too little free memory; use --device cpu");
        for rows in pieces(x.rows(), size) {
            let left = self.sites(Side::Left, &x.row_range(rows.clone()))?;
            for cols in pieces(z.rows(), size) {
                work((&left, rows.clone()), (&self.sites(Side::Right, &z.row_range(cols.clone()))?, cols))?;
            }
        }
        Ok(())
    }

    /// Launches a kernel on all pairs and all terms of the group sums.
    fn run(&self, kernel: &str, left: &Sites, right: &Sites, operands: &Operands, out: &Block) -> Result<()> {
        let is_diagonal = kernel == "diagonal";
        for (k, (program, source, uniforms)) in self.programs.iter().enumerate() {
            let (lefts, rights) = (program.left.tape.outputs.len(), program.right.tape.outputs.len());
            let allowed = (self.limits.operations / (left.points * (program.cost() + 2 * operands.count)) as f64)
                .max(1.0) as usize;
            let partners = if is_diagonal { 1 } else { right.points };
            for left_term in 0..program.left.elements.count() {
                for terms in pieces(program.right.elements.count(), (allowed / partners).max(1)) {
                    for run in pieces(partners, allowed) {
                        let slice = run.len().div_ceil(slices(left, right));
                        let features =
                            [left.features[k].col(left_term * lefts), right.features[k].col(terms.start * rights)];
                        let pointers = [uniforms.col(0), features[0], features[1], operands.a, operands.b, out.col(0)];
                        let sizes = [
                            left.points,
                            right.points,
                            run.start,
                            run.end,
                            terms.len(),
                            slice,
                            operands.count,
                            operands.layout,
                        ];
                        self.device.launch(
                            (source, kernel),
                            [left.points.div_ceil(THREADS), run.len().div_ceil(slice)],
                            &pointers,
                            &sizes,
                        )?;
                    }
                }
            }
        }
        Ok(())
    }

    /// [`Self::run`] for a kernel in which each slice has `size` sums, which are then added to `out`.
    fn reduce(
        &self,
        kernel: &str,
        (left, right): (&Sites, &Sites),
        operands: &Operands,
        size: usize,
        out: u64,
    ) -> Result<()> {
        let sums = self.device.zeros(size, slices(left, right))?;
        self.run(kernel, left, right, operands, &sums)?;
        self.device.launch((&VECTORS, "fold"), [size.div_ceil(THREADS), 1], &[sums.col(0), out], &[size, sums.cols])
    }

    /// The product K v, with the points, v and the result on the device.
    pub(super) fn product(&self, left: &Sites, right: &Sites, v: &Block) -> Result<Block> {
        let ([few, many], product) = (widths(self.shape.0), self.device.zeros(left.points * self.shape.0, v.cols)?);
        for columns in pieces(v.cols, many) {
            let kernel = if columns.len() <= few { "multiply_few" } else { "multiply_many" };
            let operands = Operands { a: v.col(columns.start), count: columns.len(), ..Operands::default() };
            self.reduce(kernel, (left, right), &operands, product.rows * columns.len(), product.col(columns.start))?;
        }
        Ok(product)
    }

    pub fn gram(&self, x: &Matrix, z: &Matrix) -> Result<Matrix> {
        let (b, c) = self.shape;
        let mut gram = Matrix::zeros(x.rows() * b, z.rows() * c);
        self.each_square((x, z), (0, b * c), |(left, rows), (right, cols)| {
            let part = self.device.zeros(rows.len() * b, cols.len() * c)?;
            self.run("fill", left, right, &Operands::default(), &part)?;
            gram.view_mut().get_mut(scaled(&rows, b), scaled(&cols, c)).copy_from(self.device.download(&part)?.view());
            Ok(())
        })?;
        Ok(gram)
    }

    pub fn diagonal(&self, x: &Matrix) -> Result<Matrix> {
        let (b, c) = self.shape;
        let mut blocks = Matrix::zeros(x.rows() * b, c);
        for rows in pieces(x.rows(), (self.limits.reals / (self.features() + b * c)).max(1)) {
            let (some, part) = (x.row_range(rows.clone()), self.device.zeros(rows.len() * b, c)?);
            self.run(
                "diagonal",
                &self.sites(Side::Left, &some)?,
                &self.sites(Side::Right, &some)?,
                &Operands::default(),
                &part,
            )?;
            blocks.view_mut().get_mut(scaled(&rows, b), ..).copy_from(self.device.download(&part)?.view());
        }
        Ok(blocks)
    }

    fn add_rows(&self, sum: &mut Matrix, first: usize, part: &Block) -> Result<()> {
        let part = self.device.download(part)?;
        (0..part.cols()).for_each(|j| crate::linalg::add_scaled(&mut sum.col_mut(j)[first..], 1.0, part.col(j)));
        Ok(())
    }

    pub fn multiply(&self, x: &Matrix, z: &Matrix, v: View) -> Result<Matrix> {
        let (b, c) = self.shape;
        let mut product = Matrix::zeros(x.rows() * b, v.ncols());
        self.each_square((x, z), (b.max(c) * v.ncols(), 0), |(left, rows), (right, cols)| {
            let v = self.device.upload(&Matrix::copy_of(v.get(scaled(&cols, c), ..)))?;
            self.add_rows(&mut product, rows.start * b, &self.product(left, right, &v)?)
        })?;
        Ok(product)
    }

    /// For each left point, the weighted sum of each derivative.
    pub fn contract(&self, x: &Matrix, z: &Matrix, weights: Weights) -> Result<Matrix> {
        let ((b, c), outputs) =
            (self.shape, self.programs.first().map_or(0, |(program, ..)| program.pair.outputs.len()));
        let (rank, per_pair) = if let Weights::LowRank(u, _) = weights { (u.ncols(), 0) } else { (0, b * c) };
        let mut sums = Matrix::zeros(x.rows(), outputs);
        self.each_square((x, z), (outputs + rank * b.max(c), per_pair), |(left, points), (right, cols)| {
            let (rows, cols) = (scaled(&points, b), scaled(&cols, c));
            let (a, other) = match weights {
                Weights::Dense(w) => (Matrix::copy_of(w.get(rows, cols)), Matrix::default()),
                Weights::LowRank(u, v) => (Matrix::copy_of(u.get(rows, ..)), Matrix::copy_of(v.get(cols, ..))),
                Weights::Symmetric(w) => {
                    let entry = |i: usize, j: usize| w[(i.max(j), i.min(j))];
                    (
                        Matrix::from_fn(rows.len(), cols.len(), |i, j| entry(rows.start + i, cols.start + j)),
                        Matrix::default(),
                    )
                }
            };
            let (a, other, part) =
                (self.device.upload(&a)?, self.device.upload(&other)?, self.device.zeros(points.len(), outputs)?);
            let operands = Operands { a: a.col(0), b: other.col(0), count: rank, layout: usize::from(per_pair == 0) };
            self.reduce("contract", (left, right), &operands, points.len() * outputs, part.col(0))?;
            self.add_rows(&mut sums, points.start, &part)
        })?;
        Ok(sums)
    }
}
