//! Matrices in the device's memory.

#![expect(unsafe_code, reason = "hands the driver the addresses of matrices on the host")]

use std::marker::PhantomData;
use std::ops::Range;
use std::sync::Arc;

use super::driver::{Arguments, Driver};
use crate::error::{Error, Result};
use crate::linalg::{Matrix, View, ViewMut};
use crate::runtime::check_interrupt;

/// CUDA's limit on the second dimension of a grid.
pub const TALLEST_GRID: usize = 65_535;

/// A GPU in terms of matrices.
#[derive(Clone)]
pub struct Device(pub(super) Arc<Driver>);

/// A matrix on the device, which is freed with it.
pub struct Block {
    pub rows: usize,
    pub cols: usize,
    /// Whether it is stored row by row. Only the libraries can read such a block.
    is_transposed: bool,
    address: u64,
    driver: Arc<Driver>,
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
    block: PhantomData<&'a Block>,
}

impl Block {
    /// The address of a column.
    pub fn col(&self, j: usize) -> u64 {
        self.all().get(0..self.rows, j..j).address
    }

    pub fn all(&self) -> Region<'_> {
        let &Self { rows, cols, is_transposed, address, .. } = self;
        let stride = if is_transposed { cols } else { rows }.max(1);
        Region { rows, cols, is_transposed, address, stride, block: PhantomData }
    }
}

impl Drop for Block {
    fn drop(&mut self) {
        self.driver.free(self.address, self.rows * self.cols);
    }
}

impl Region<'_> {
    pub fn t(self) -> Self {
        Self { rows: self.cols, cols: self.rows, is_transposed: !self.is_transposed, ..self }
    }

    pub fn get(self, rows: Range<usize>, cols: Range<usize>) -> Self {
        assert!(rows.end <= self.rows && cols.end <= self.cols);
        let (near, far) = if self.is_transposed { (cols.start, rows.start) } else { (rows.start, cols.start) };
        Self {
            rows: rows.len(),
            cols: cols.len(),
            address: self.address + 8 * (far * self.stride + near) as u64,
            ..self
        }
    }
}

/// The doubles from one column to the next, if each column's entries are neighbours and no two columns overlap.
fn column_stride(view: View) -> Option<usize> {
    let stride = if view.ncols() > 1 { usize::try_from(view.col_stride()).ok()? } else { view.nrows() };
    (stride >= view.nrows() && (view.row_stride() == 1 || view.nrows() <= 1)).then_some(stride)
}

impl Device {
    pub fn name(&self) -> &str {
        &self.0.name
    }

    /// A matrix whose entries are still to be written.
    pub(super) fn empty(&self, rows: usize, cols: usize) -> Result<Block> {
        Ok(Block { rows, cols, is_transposed: false, address: self.0.allocate(rows * cols)?, driver: self.0.clone() })
    }

    pub(super) fn zeros(&self, rows: usize, cols: usize) -> Result<Block> {
        let block = self.empty(rows, cols)?;
        self.0.clear(block.address, (rows * cols).max(1)).map(|()| block)
    }

    /// An empty matrix that is stored in the same order as `view`, so that copies between them need no transposing.
    pub(super) fn empty_like(&self, view: View) -> Result<Block> {
        let mut block = self.empty(view.nrows(), view.ncols())?;
        block.is_transposed = column_stride(view).is_none() && column_stride(view.transpose()).is_some();
        Ok(block)
    }

    pub(super) fn write(&self, to: Region, from: View) -> Result<()> {
        assert_eq!((to.rows, to.cols), from.shape());
        let (to, from) = if to.is_transposed { (to.t(), from.transpose()) } else { (to, from) };
        let Some(stride) = column_stride(from) else { return self.write(to, Matrix::copy_of(from).view()) };
        // SAFETY: these are the view's columns, which are only read.
        unsafe { self.0.copy((from.as_ptr().cast_mut(), stride), (to.address, to.stride), from.shape(), true) }
    }

    /// After a failure, `to` may hold anything.
    pub(super) fn read(&self, from: Region, to: ViewMut) -> Result<()> {
        assert_eq!((from.rows, from.cols), to.shape());
        let (from, mut to) = if from.is_transposed { (from.t(), to.transpose_mut()) } else { (from, to) };
        let Some(stride) = column_stride(to.as_ref()) else {
            return self.fetch(from, |values| to.copy_from(values));
        };
        // SAFETY: these are the columns of a view that may be written.
        unsafe { self.0.copy((to.as_ptr_mut(), stride), (from.address, from.stride), to.shape(), false) }
    }

    /// Hands over a copy of a region, or nothing at all if copying fails.
    pub(super) fn fetch(&self, from: Region, take: impl FnOnce(View)) -> Result<()> {
        let stored = if from.is_transposed { from.t() } else { from };
        let mut copy = Matrix::zeros(stored.rows, stored.cols);
        self.read(stored, copy.view_mut())?;
        take(if from.is_transposed { copy.t() } else { copy.view() });
        Ok(())
    }

    /// A copy that is stored column by column.
    pub(super) fn upload(&self, view: View) -> Result<Block> {
        let block = self.empty(view.nrows(), view.ncols())?;
        self.write(block.all(), view).map(|()| block)
    }

    /// A copy that is stored in the view's own order.
    pub(super) fn upload_as_is(&self, view: View) -> Result<Block> {
        let block = self.empty_like(view)?;
        self.write(block.all(), view).map(|()| block)
    }

    pub(super) fn column(&self, values: &[f64]) -> Result<Block> {
        self.upload(View::from_column_major_slice(values, values.len(), 1))
    }

    pub(super) fn download(&self, block: &Block) -> Result<Matrix> {
        let mut matrix = Matrix::zeros(block.rows, block.cols);
        self.read(block.all(), matrix.view_mut()).map(|()| matrix)
    }

    pub(super) fn launch(
        &self,
        (source, kernel): (&str, &str),
        grid: [usize; 2],
        pointers: &[u64],
        sizes: &[usize],
    ) -> Result<()> {
        check_interrupt()?;
        if grid[0] > i32::MAX as usize || grid[1] > TALLEST_GRID {
            return Err(Error::device("the problem is too large for one launch"));
        }
        let mut arguments = Arguments::default();
        arguments.pointers[..pointers.len()].copy_from_slice(pointers);
        arguments.sizes.iter_mut().zip(sizes).for_each(|(slot, &size)| *slot = size as i64);
        if grid.contains(&0) {
            Ok(())
        } else {
            self.0.launch(source, kernel, grid.map(|blocks| blocks as u32), arguments)
        }
    }
}
