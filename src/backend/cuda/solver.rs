//! Conjugate gradients with the points, the preconditioner and all vectors on the device.

use super::device::{Block, TALLEST_GRID};
use super::driver::THREADS;
use super::operations::{Bound, Sites};
use super::source::{VECTORS, widths};
use crate::error::Result;
use crate::expr::Side;
use crate::linalg::Matrix;
use crate::linalg::iterative::cg;

/// The blocks of vectors that an iteration holds at a time.
const BLOCKS_HELD: usize = 8;

/// K + diag(noise), with the preconditioner S (I − Q Qᵀ) S for a diagonal S.
pub struct Resident<'a> {
    k: Bound<'a>,
    left: Sites,
    right: Sites,
    noise: Block,
    q: Block,
    scales: Block,
}

impl<'a> Resident<'a> {
    /// It is `None` if the system does not fit on the device with `columns` right-hand sides.
    pub fn new(
        k: Bound<'a>,
        x: &Matrix,
        noise: &[f64],
        (q, scales): (&Matrix, &[f64]),
        columns: usize,
    ) -> Result<Option<Self>> {
        let vectors = noise.len() * (q.cols() + 2 + BLOCKS_HELD * columns) + q.cols() * columns;
        let scratch = k.scratch(x.rows(), k.shape.0 * columns.min(widths(k.shape.0)[1]));
        if x.rows() * k.features() + vectors + scratch > k.limits.reals || columns > TALLEST_GRID {
            return Ok(None);
        }
        let (left, right) = (k.sites(Side::Left, x)?, k.sites(Side::Right, x)?);
        Ok(Some(Self {
            left,
            right,
            noise: k.device.column(noise)?,
            q: k.device.upload(q.view())?,
            scales: k.device.column(scales)?,
            k,
        }))
    }

    /// Launches a kernel with a thread for each entry of `out`.
    fn each_entry(&self, kernel: &str, [a, b, out]: [&Block; 3], setting: usize) -> Result<()> {
        let grid = [out.rows.div_ceil(THREADS), out.cols];
        self.k.device.launch((&VECTORS, kernel), grid, &[a.col(0), b.col(0), out.col(0)], &[out.rows, setting])
    }

    fn scaled(&self, v: &Block) -> Result<Block> {
        let scaled = self.k.device.zeros(v.rows, v.cols)?;
        self.each_entry("add_scaled", [v, &self.scales, &scaled], 1).map(|()| scaled)
    }

    /// aᵀ b, or if `matching` only its diagonal, as a row.
    fn inner(&self, a: &Block, b: &Block, matching: bool) -> Result<Block> {
        let out = self.k.device.zeros(if matching { 1 } else { a.cols }, b.cols)?;
        if !matching && self.k.device.has_blas()? {
            return self.k.device.gemm(1.0, (a.all().t(), b.all()), 0.0, out.all()).map(|()| out);
        }
        let (pointers, sizes) = ([a.col(0), b.col(0), out.col(0)], [a.rows, usize::from(matching)]);
        self.k.device.launch((&VECTORS, "inner"), [out.rows, out.cols], &pointers, &sizes).map(|()| out)
    }

    /// y −= a b
    fn subtract_product(&self, y: &Block, a: &Block, b: &Block) -> Result<()> {
        if self.k.device.has_blas()? {
            self.k.device.gemm(-1.0, (a.all(), b.all()), 1.0, y.all())
        } else {
            self.each_entry("subtract_product", [a, b, y], a.cols)
        }
    }
}

impl cg::System for Resident<'_> {
    type Block = Block;

    fn upload(&self, matrix: &Matrix) -> Result<Block> {
        self.k.device.upload(matrix.view())
    }

    fn download(&self, block: &Block) -> Result<Matrix> {
        self.k.device.download(block)
    }

    fn select(&self, block: &Block, columns: &[usize]) -> Result<Block> {
        let indices = self.k.device.column(&columns.iter().map(|&j| j as f64).collect::<Vec<_>>())?;
        let selected = self.k.device.zeros(block.rows, columns.len())?;
        self.each_entry("gather", [block, &indices, &selected], 0).map(|()| selected)
    }

    fn apply(&self, v: &Block) -> Result<Block> {
        let product = self.k.product(&self.left, &self.right, v)?;
        self.each_entry("add_scaled", [v, &self.noise, &product], 1).map(|()| product)
    }

    fn precondition(&self, v: &Block) -> Result<Block> {
        let scaled = self.scaled(v)?;
        self.subtract_product(&scaled, &self.q, &self.inner(&self.q, &scaled, false)?)?;
        self.scaled(&scaled)
    }

    fn dots(&self, a: &Block, b: &Block) -> Result<Vec<f64>> {
        Ok(self.download(&self.inner(a, b, true)?)?.data().to_vec())
    }

    fn add_scaled(&self, y: &mut Block, factors: &[f64], x: &Block) -> Result<()> {
        self.each_entry("add_scaled", [x, &self.k.device.column(factors)?, y], 0)
    }
}
