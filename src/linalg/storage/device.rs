//! What a device can do, and matrices in its memory.

use std::ops::Range;
use std::sync::Arc;

use super::row_map::{Mapping, Part};
use crate::error::Result;
use crate::linalg::matrix::{Matrix, View, ViewMut};
use crate::runtime::memory;

/// A processor with memory of its own. An operation may return before it is done, so a failure may show only in a later one.
pub trait Device: Send + Sync {
    /// A matrix whose entries are still to be written.
    fn empty(&self, rows: usize, cols: usize) -> Result<Block>;
    fn zeros(&self, rows: usize, cols: usize) -> Result<Block>;
    /// Takes back the memory of a block.
    fn free(&self, address: u64, reals: usize);
    /// The reals that still fit.
    fn room(&self) -> Result<usize>;
    /// Whether what it holds must not be used, since it has failed or is full.
    fn is_lost(&self) -> bool;

    fn write(&self, to: Region, from: View) -> Result<()>;
    /// After a failure, `to` may hold anything.
    fn read(&self, from: Region, to: ViewMut) -> Result<()>;

    /// sum += factor a b
    fn mul_add(&self, sum: Region, factor: f64, factors: (Region, Region), part: Part) -> Result<()>;
    /// b ← l⁻¹ b, or b ← l⁻ᵀ b.
    fn solve(&self, l: Region, b: Region, is_transposed: bool) -> Result<()>;
    /// Overwrites the lower triangle with its Cholesky factor, and says whether there is one.
    fn factorise(&self, a: Region) -> Result<bool>;
    /// Leaves R of the QR factorisation on and above the diagonal.
    fn triangularise(&self, a: Region) -> Result<()>;
    /// Adds what a mapping makes of a, entry by entry times `times`. That may be one row or one column, which is then repeated.
    fn add_mapped(&self, sum: Region, mapping: Mapping, a: Region, times: Option<Region>) -> Result<()>;
    /// The inner products of some pairs of columns, or of those with the same index.
    fn column_dots(&self, a: Region, b: Region, pairs: Option<&[(usize, usize)]>) -> Result<Vec<f64>>;

    /// A copy that is stored column by column.
    fn upload(&self, view: View) -> Result<Block> {
        let block = self.empty(view.nrows(), view.ncols())?;
        self.write(block.all(), view).map(|()| block)
    }

    /// A copy that is stored in the view's own order, so that nothing has to be transposed.
    fn upload_as_is(&self, view: View) -> Result<Block> {
        let mut block = self.empty(view.nrows(), view.ncols())?;
        block.is_transposed = view.row_stride() != 1 && view.col_stride() == 1;
        self.write(block.all(), view).map(|()| block)
    }
}

/// A matrix on a device, which is freed with it.
pub struct Block {
    pub rows: usize,
    pub cols: usize,
    /// The reals that it has room for.
    pub(super) capacity: usize,
    /// Whether it is stored row by row.
    is_transposed: bool,
    address: u64,
    pub(super) device: Arc<dyn Device>,
}

/// Some rows and columns of a block.
#[derive(Clone, Copy)]
pub struct Region<'a> {
    pub rows: usize,
    pub cols: usize,
    /// Whether the entries of a row, and not those of a column, are neighbours.
    pub is_transposed: bool,
    pub address: u64,
    /// The doubles from one column to the next, or from one row to the next if it is transposed.
    pub stride: usize,
    pub(super) device: &'a Arc<dyn Device>,
}

impl Block {
    /// It takes over the memory at `address`, which the device must have allocated for this shape.
    pub fn new(device: Arc<dyn Device>, address: u64, (rows, cols): (usize, usize)) -> Self {
        Self { rows, cols, capacity: rows * cols, is_transposed: false, address, device }
    }

    /// The address of a column.
    pub fn col(&self, j: usize) -> u64 {
        self.all().get(0..self.rows, j..j).address
    }

    pub fn all(&self) -> Region<'_> {
        let &Self { rows, cols, is_transposed, address, ref device, .. } = self;
        let stride = if is_transposed { cols } else { rows }.max(1);
        Region { rows, cols, is_transposed, address, stride, device }
    }

    /// All its entries as one column.
    pub(super) fn flat(&self) -> Region<'_> {
        Region { rows: self.rows * self.cols, cols: 1, stride: self.capacity.max(1), ..self.all() }
    }
}

impl Drop for Block {
    fn drop(&mut self) {
        self.device.free(self.address, self.capacity);
    }
}

impl<'a> Region<'a> {
    pub fn device(self) -> &'a dyn Device {
        &**self.device
    }

    pub fn t(self) -> Self {
        Self { rows: self.cols, cols: self.rows, is_transposed: !self.is_transposed, ..self }
    }

    pub fn get(self, rows: Range<usize>, cols: Range<usize>) -> Self {
        assert!(rows.end <= self.rows && cols.end <= self.cols);
        let [down, across] = self.steps();
        let address = self.address + 8 * (rows.start * down + cols.start * across) as u64;
        Self { rows: rows.len(), cols: cols.len(), address, ..self }
    }

    /// The doubles from an entry to the one below it, and to the one beside it.
    pub fn steps(self) -> [usize; 2] {
        if self.is_transposed { [self.stride, 1] } else { [1, self.stride] }
    }

    /// The diagonal, as a row.
    pub(super) fn diagonal(self) -> Self {
        Self { rows: 1, cols: self.rows.min(self.cols), is_transposed: false, stride: self.stride + 1, ..self }
    }

    /// A copy on the same device, which is stored column by column.
    pub fn copy(self) -> Result<Block> {
        let copy = self.device.empty(self.rows, self.cols)?;
        self.device.add_mapped(copy.all(), Mapping::COPY, self, None).map(|()| copy)
    }

    /// A copy on the host.
    pub fn fetch(self) -> Result<Matrix> {
        memory::require((self.rows * self.cols) as f64, "a matrix from the GPU", "use --device cpu")?;
        let mut copy = Matrix::zeros(self.rows, self.cols);
        self.device.read(self, copy.view_mut()).map(|()| copy)
    }
}
