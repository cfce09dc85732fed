//! The back end's four operations, cut into pieces that fit the device's memory and into short launches.

use std::ops::Range;

use rayon::prelude::*;

use super::driver::{Limits, THREADS};
use super::gpu::{Gpu, Launch, strips};
use super::points::{SCRATCH, map_points};
use super::source::{MATRICES, PairInput, Source, widths};
use crate::backend::cpu;
use crate::backend::function::{Output, PairFunction};
use crate::backend::operation::{Weights, scaled};
use crate::backend::programs::program::{PointProgram, Program};
use crate::error::{Error, Result};
use crate::expr::Side;
use crate::linalg::storage::device::{Block, Device, Region};
use crate::linalg::{Matrix, Part, ReborrowMut, Slice, View, pieces};
use crate::runtime::memory;

/// This many blocks keep a large GPU busy. With few left points, the right ones are sliced to reach that number.
const BLOCKS: usize = 4096;

/// A program as the device runs it.
struct Loaded<'a> {
    program: &'a Program,
    source: Source,
    uniforms: Block,
    table: Block,
}

/// Programs with their source and their uniform values.
pub struct Bound<'a> {
    device: Gpu,
    /// What is left besides the slab.
    limits: Limits,
    /// The doubles for intermediate results, such as the columns of K in a product with many vectors.
    slab: usize,
    shape: (usize, usize),
    params: &'a [f64],
    programs: Vec<Loaded<'a>>,
}

/// The features of some points on the device, for each program.
pub struct Sites {
    points: usize,
    features: Vec<Block>,
}

/// `enum Layout` of `pairs.cu`.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Layout {
    #[default]
    Dense,
    LowRank,
    Lower,
}

impl From<Part> for Layout {
    fn from(part: Part) -> Self {
        if part == Part::Lower { Self::Lower } else { Self::Dense }
    }
}

/// What a launch gets besides the points, as `struct Pairs` names it.
#[derive(Default)]
struct Operands {
    a: u64,
    b: u64,
    count: usize,
    layout: Layout,
    /// The right points to visit, if not all.
    partners: Option<Range<usize>>,
}

/// The outputs of a program for each row of `right` with each column of `left`, as `each_pair.cu` lays them out.
/// `inputs` says where each of its coordinates comes from.
pub fn each_pair(
    device: &Gpu,
    (program, params, inputs): (&PointProgram, &[f64], &[PairInput]),
    [products, left, right]: [Region; 3],
) -> Result<Block> {
    let inputs = Vec::from_iter(program.coordinates.iter().map(|&coordinate| inputs[coordinate]));
    let (source, pairs) = (Source::of_each_pair(&program.tape, &inputs), right.rows * left.cols);
    let (uniforms, table) = (device.column(&program.uniform_values(params, 0))?, device.integers(&source.table)?);
    let outputs = device.empty(right.rows, left.cols * program.tape.outputs.len())?;
    let launch = Launch {
        grid: [pairs.div_ceil(THREADS), 1],
        pointers: &[uniforms.col(0), table.col(0), products.address, left.address, right.address, outputs.col(0)],
        sizes: &[right.rows, left.cols, left.stride, right.stride],
        operations: (pairs * program.tape.steps.len()) as f64,
        ..Launch::default()
    };
    device.launch(&source.of_kernel("each_pair"), "each_pair", launch).map(|()| outputs)
}

impl<'a> Bound<'a> {
    pub fn new(device: &Gpu, function: &'a PairFunction, output: Output, params: &'a [f64]) -> Result<Self> {
        let (limits, shape) = (device.0.limits()?, function.shape);
        let load = |program: &'a Program| {
            let source = Source::new(program, shape, matches!(output, Output::Value))?;
            let (uniforms, table) = (device.column(&program.uniform_values(params))?, device.integers(&source.table)?);
            Ok(Loaded { program, source, uniforms, table })
        };
        let (programs, slab) = (function.programs(output).iter().map(load), SCRATCH.min(limits.reals / 8));
        let limits = Limits { reals: limits.reals - slab, ..limits };
        Ok(Self { programs: programs.collect::<Result<_>>()?, device: device.clone(), limits, slab, shape, params })
    }

    /// Compiles all kernels that it may need.
    pub fn compile_all(&self) -> Result<()> {
        self.programs.par_iter().flat_map(|own| own.source.all()).try_for_each(|text| self.device.0.prepare(&text))
    }

    pub fn sites(&self, side: Side, x: Slice) -> Result<Sites> {
        let features = |Loaded { program, .. }: &Loaded| {
            let program = if side == Side::Left { &program.left } else { &program.right };
            // The CPU has turned the targets by a section, and the GPU might put a point on the other side of its border.
            if !x.place().is_host() || !program.tape.has_jumps() {
                return map_points(&self.device, program, self.params, &[x], self.slab);
            }
            let x = &x.fetch()?;
            // The CPU holds them twice: as its own tiles, and as the matrix that is sent.
            let reals = 2 * x.rows() * program.elements.count() * program.tape.outputs.len();
            memory::require(reals as f64, "holding the features of the points", "use a smaller group or fewer nodes")?;
            self.device.upload(cpu::map_points(program, self.params, x)?.view())
        };
        Ok(Sites { points: x.shape().0, features: self.programs.iter().map(features).collect::<Result<_>>()? })
    }

    /// K(left, right), unless an entry of it is not finite.
    pub fn fill(&self, left: &Sites, right: &Sites, fill: Part) -> Result<Option<Block>> {
        let gram = self.device.zeros(left.points * self.shape.0, right.points * self.shape.1)?;
        let (layout, flag) = (fill.into(), self.device.zeros(1, 1)?);
        self.run("fill", left, right, &Operands { b: flag.col(0), layout, ..Operands::default() }, &gram)?;
        Ok((flag.all().fetch()?.data() == [0.0]).then_some(gram))
    }

    /// The doubles that one point takes on both sides together.
    fn features(&self) -> usize {
        let sides = self.programs.iter().flat_map(|Loaded { program, .. }| [&program.left, &program.right]);
        sides.map(|side| side.elements.count() * side.tape.outputs.len()).sum()
    }

    /// The fewest right points that are worth a block of threads.
    fn shortest_slice(&self) -> usize {
        self.programs.iter().map(|own| own.source.shortest_slice).min().unwrap_or(1)
    }

    fn slices(&self, left: &Sites, right: &Sites) -> usize {
        BLOCKS.div_ceil(left.points.div_ceil(THREADS)).min(right.points.div_ceil(self.shortest_slice()))
    }

    /// The doubles for the slices' sums of `width` columns on `points` left points.
    fn scratch(&self, points: usize, width: usize) -> usize {
        (points + THREADS * BLOCKS.min(points.div_ceil(self.shortest_slice()) * points.div_ceil(THREADS))) * width
    }

    /// Cuts the pairs into squares that fit on the device, and calls `work` on each. Besides its features, each
    /// point needs `per_point` doubles, and each pair needs `per_pair`. With [`Part::Lower`], those above the diagonal are left out.
    fn each_square(
        &self,
        (x, z, fill): (Slice, Slice, Part),
        (per_point, per_pair): (usize, usize),
        mut work: impl FnMut((&Sites, Range<usize>), (&Sites, Range<usize>)) -> Result<()>,
    ) -> Result<()> {
        let (lefts, rights) = (x.shape().0, z.shape().0);
        let need = |n: usize| {
            n * (self.features() + 2 * per_point) + self.scratch(n, per_point) + n.min(lefts) * n.min(rights) * per_pair
        };
        let sizes = std::iter::successors(Some(lefts.max(rights).max(1)), |&n| (n > 1).then(|| n.div_ceil(2)));
        let size = sizes.into_iter().find(|&n| need(n) <= self.limits.reals);
        let size = size.ok_or_else(|| Error::device("it has too little free memory"))?;
        for rows in pieces(lefts, size) {
            let left = self.sites(Side::Left, x.get(rows.clone(), ..))?;
            for cols in pieces(if fill == Part::Lower { rows.end } else { rights }, size) {
                work((&left, rows.clone()), (&self.sites(Side::Right, z.get(cols.clone(), ..))?, cols))?;
            }
        }
        Ok(())
    }

    /// Launches a kernel on all pairs and all terms of the group sums.
    fn run(&self, kernel: &str, left: &Sites, right: &Sites, operands: &Operands, out: &Block) -> Result<()> {
        let is_diagonal = kernel == "diagonal";
        let texts = Vec::from_iter(self.programs.iter().map(|own| own.source.of_kernel(kernel)));
        texts.par_iter().try_for_each(|text| self.device.0.prepare(text))?;
        for (k, Loaded { program, uniforms, table, .. }) in self.programs.iter().enumerate() {
            let (lefts, rights) = (program.left.tape.outputs.len(), program.right.tape.outputs.len());
            let allowed = (self.limits.operations / (left.points * (program.cost() + 2 * operands.count)) as f64)
                .max(1.0) as usize;
            let partners = if is_diagonal { 0..1 } else { operands.partners.clone().unwrap_or(0..right.points) };
            for left_term in 0..program.left.elements.count() {
                for terms in pieces(program.right.elements.count(), (allowed / partners.len()).max(1)) {
                    for run in pieces(partners.len(), allowed) {
                        let slice = run.len().div_ceil(self.slices(left, right));
                        let features =
                            [left.features[k].col(left_term * lefts), right.features[k].col(terms.start * rights)];
                        let pointers = [
                            uniforms.col(0),
                            features[0],
                            features[1],
                            operands.a,
                            operands.b,
                            table.col(0),
                            out.col(0),
                        ];
                        let sizes = [
                            left.points,
                            right.points,
                            partners.start + run.start,
                            partners.start + run.end,
                            terms.len(),
                            slice,
                            operands.count,
                            operands.layout as usize,
                            partners.start,
                            partners.len(),
                        ];
                        let launch = Launch {
                            grid: [left.points.div_ceil(THREADS), run.len().div_ceil(slice)],
                            pointers: &pointers,
                            sizes: &sizes,
                            operations: (left.points * run.len() * terms.len() * program.cost()) as f64,
                            ..Launch::default()
                        };
                        self.device.launch(&texts[k], kernel, launch)?;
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
        let sums = self.device.zeros(size, self.slices(left, right))?;
        self.run(kernel, left, right, operands, &sums)?;
        let (grid, pointers, sizes) = ([size.div_ceil(THREADS), 1], &[sums.col(0), out], &[size, sums.cols]);
        self.device.launch(&MATRICES, "fold", Launch { grid, pointers, sizes, ..Launch::default() })
    }

    /// Adds K v to `product`, for a scalar kernel on one set of points. Each pair is evaluated once.
    fn add_symmetric_product(&self, sites: (&Sites, &Sites), v: &Block, product: &Block) -> Result<()> {
        let (n, all_blocks) = (v.rows, v.rows.div_ceil(THREADS));
        let ones = self.device.column(&vec![1.0; all_blocks])?;
        for points in pieces(n, (self.slab / (all_blocks * v.cols).max(1)).max(1)) {
            let blocks = all_blocks - points.start / THREADS;
            let mirrored = self.device.zeros(points.len(), v.cols * blocks)?;
            let (a, b, partners) = (v.col(0), mirrored.col(0), Some(points.clone()));
            let operands = Operands { a, b, count: v.cols, layout: Layout::Lower, partners };
            self.reduce("multiply_symmetric", sites, &operands, n * v.cols, product.col(0))?;
            for j in 0..v.cols {
                let of_blocks = mirrored.all().get(0..points.len(), j * blocks..(j + 1) * blocks);
                let sum = product.all().get(points.clone(), j..j + 1);
                self.device.mul_add(sum, 1.0, (of_blocks, ones.all().get(0..blocks, 0..1)), Part::Whole)?;
            }
        }
        Ok(())
    }

    /// The product K v, with the points, v and the result on the device. [`Part::Lower`] says that K is symmetric.
    pub fn product(&self, left: &Sites, right: &Sites, v: &Block, fill: Part) -> Result<Block> {
        let ([few, many], product) = (widths(self.shape.0), self.device.zeros(left.points * self.shape.0, v.cols)?);
        let has_symmetric = self.programs.iter().all(|own| own.source.kernels.contains(&"multiply_symmetric"));
        if fill == Part::Lower && has_symmetric && v.cols <= few && self.device.has_blas()? {
            return self.add_symmetric_product((left, right), v, &product).map(|()| product);
        }
        // Many columns would take many passes over the kernel. Then it is stored, a slab at a time, and cuBLAS multiplies.
        let points_in_slab = self.slab / (product.rows * self.shape.1);
        if v.cols > many && points_in_slab * self.shape.1 >= 16 && self.device.has_blas()? {
            for points in pieces(right.points, points_in_slab) {
                let inner = scaled(&points, self.shape.1);
                let slab = self.device.zeros(product.rows, inner.len())?;
                self.run("fill", left, right, &Operands { partners: Some(points), ..Operands::default() }, &slab)?;
                self.device.mul_add(product.all(), 1.0, (slab.all(), v.all().get(inner, 0..v.cols)), Part::Whole)?;
            }
            return Ok(product);
        }
        for columns in pieces(v.cols, many) {
            let kernel = if columns.len() <= few { "multiply_few" } else { "multiply_many" };
            let operands = Operands { a: v.col(columns.start), count: columns.len(), ..Operands::default() };
            self.reduce(kernel, (left, right), &operands, product.rows * columns.len(), product.col(columns.start))?;
        }
        Ok(product)
    }

    /// The result is copied straight to its place, so the host holds it once.
    pub fn gram(&self, x: &Matrix, z: &Matrix, fill: Part) -> Result<Matrix> {
        let (b, c) = self.shape;
        let mut gram = Matrix::zeros(x.rows() * b, z.rows() * c);
        self.each_square((x.view().into(), z.view().into(), fill), (0, b * c), |(left, rows), (right, cols)| {
            let fill = if rows == cols { fill } else { Part::Whole };
            let part = self.device.zeros(rows.len() * b, cols.len() * c)?;
            self.run("fill", left, right, &Operands { layout: fill.into(), ..Operands::default() }, &part)?;
            let mut square = gram.view_mut().get_mut(scaled(&rows, b), scaled(&cols, c));
            for (rows, cols) in strips((part.rows, part.cols), fill) {
                self.device.read(part.all().get(rows.clone(), cols.clone()), square.rb_mut().get_mut(rows, cols))?;
            }
            Ok(())
        })?;
        Ok(gram)
    }

    pub fn diagonal(&self, x: &Matrix) -> Result<Matrix> {
        let (b, c) = self.shape;
        let mut blocks = Matrix::zeros(x.rows() * b, c);
        for rows in pieces(x.rows(), (self.limits.reals / (self.features() + b * c)).max(1)) {
            let (some, part) = (x.view().get(rows.clone(), ..).into(), self.device.zeros(rows.len() * b, c)?);
            let (left, right) = (self.sites(Side::Left, some)?, self.sites(Side::Right, some)?);
            self.run("diagonal", &left, &right, &Operands::default(), &part)?;
            self.device.read(part.all(), blocks.view_mut().get_mut(scaled(&rows, b), ..))?;
        }
        Ok(blocks)
    }

    fn add_rows(&self, sum: &mut Matrix, first: usize, factor: f64, part: &Block) -> Result<()> {
        let part = part.all().fetch()?;
        (0..part.cols()).for_each(|j| crate::linalg::add_scaled(&mut sum.col_mut(j)[first..], factor, part.col(j)));
        Ok(())
    }

    /// K(x, z) v. [`Part::Lower`] says that x and z are the same.
    pub fn multiply(&self, x: &Matrix, z: &Matrix, v: View, fill: Part) -> Result<Matrix> {
        let ((b, c), points) = (self.shape, (x.view().into(), z.view().into(), Part::Whole));
        let mut product = Matrix::zeros(x.rows() * b, v.ncols());
        self.each_square(points, (b.max(c) * v.ncols(), 0), |(left, rows), (right, cols)| {
            let v = self.device.upload(v.get(scaled(&cols, c), ..))?;
            let share = self.product(left, right, &v, if rows == cols { fill } else { Part::Whole })?;
            self.add_rows(&mut product, rows.start * b, 1.0, &share)
        })?;
        Ok(product)
    }

    /// The address of a matrix on the device whose columns have no gaps between them. If that is a copy, `copy` holds it.
    fn packed(&self, matrix: Slice, part: Part, copy: &mut Option<Block>) -> Result<u64> {
        let block = match matrix {
            Slice::Device(region) if region.steps() == [1, region.rows] => return Ok(region.address),
            Slice::Device(region) => region.copy()?,
            Slice::Host(view) => self.device.upload_part(view, part)?,
        };
        Ok(copy.insert(block).col(0))
    }

    /// For each left point, the weighted sum of each derivative. For symmetric weights, only the total has a meaning.
    pub fn contract(&self, x: Slice, z: Slice, weights: Weights<Slice>) -> Result<Matrix> {
        let ((b, c), outputs) = (self.shape, self.programs.first().map_or(0, |own| own.program.pair.outputs.len()));
        let (rank, per_pair) = if let Weights::LowRank(u, _) = weights { (u.shape().1, 0) } else { (0, b * c) };
        let fill = if let Weights::Symmetric(_) = weights { Part::Lower } else { Part::Whole };
        let mut sums = Matrix::zeros(x.shape().0, outputs);
        self.each_square((x, z, fill), (outputs + rank * b.max(c), per_pair), |(left, points), (right, cols)| {
            let (rows, cols) = (scaled(&points, b), scaled(&cols, c));
            let (mut held, mut other) = (None, None);
            let (layout, a, b) = match weights {
                Weights::LowRank(u, v) => {
                    let u = self.packed(u.get(rows, ..), Part::Whole, &mut held)?;
                    (Layout::LowRank, u, self.packed(v.get(cols, ..), Part::Whole, &mut other)?)
                }
                Weights::Dense(w) | Weights::Symmetric(w) => {
                    let part = if rows == cols { fill } else { Part::Whole };
                    (part.into(), self.packed(w.get(rows, cols), part, &mut held)?, 0)
                }
            };
            let part = self.device.zeros(points.len(), outputs)?;
            let operands = Operands { a, b, count: rank, layout, partners: None };
            self.reduce("contract", (left, right), &operands, points.len() * outputs, part.col(0))?;
            // A square below the diagonal stands for its mirror image too.
            let copies = if fill == Part::Lower && layout == Layout::Dense { 2.0 } else { 1.0 };
            self.add_rows(&mut sums, points.start, copies, &part)
        })?;
        Ok(sums)
    }
}
