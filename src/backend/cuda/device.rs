//! All that the back end asks of a GPU.

use std::any::Any;
use std::sync::Arc;

use crate::error::{Result, ensure};
use crate::linalg::Matrix;
use crate::runtime::check_interrupt;

/// The number of threads in every block.
pub const THREADS: usize = 128;
/// CUDA's limit on the second dimension of a grid.
pub const TALLEST_GRID: usize = 65_535;

/// The one parameter of every kernel: `struct Arguments` in `common.cu`.
#[repr(C)]
#[derive(Clone, Copy, Default)]
pub struct Arguments {
    pub pointers: [u64; 6],
    pub sizes: [i64; 8],
}

/// Doubles in the device's memory, which are freed with it.
pub struct Buffer {
    pub address: u64,
    pub owner: Box<dyn Any + Send + Sync>,
}

/// How much to do at a time.
#[derive(Clone, Copy)]
pub struct Limits {
    /// The doubles that one operation may hold on the device.
    pub reals: usize,
    /// The arithmetic operations of one launch. An interrupt is noticed between launches.
    pub operations: f64,
}

pub trait Gpu: Send + Sync {
    fn name(&self) -> String;
    fn limits(&self) -> Result<Limits>;
    fn zeros(&self, length: usize) -> Result<Buffer>;
    fn upload(&self, values: &[f64]) -> Result<Buffer>;
    /// Fills `values` from the start of the buffer.
    fn download(&self, buffer: &Buffer, values: &mut [f64]) -> Result<()>;
    /// Runs a kernel of this source on a grid of blocks of [`THREADS`], and waits for it.
    fn launch(&self, source: &str, kernel: &str, grid: [u32; 2], arguments: &Arguments) -> Result<()>;
}

/// A matrix on the device, column by column.
pub struct Block {
    pub rows: usize,
    pub cols: usize,
    buffer: Buffer,
}

impl Block {
    /// The address of a column.
    pub fn col(&self, j: usize) -> u64 {
        self.buffer.address + 8 * (j * self.rows) as u64
    }
}

/// A [`Gpu`] in terms of matrices.
#[derive(Clone)]
pub struct Device(pub Arc<dyn Gpu>);

impl Device {
    /// A matrix of zeros. An empty one takes one double, because the driver refuses to allocate none.
    pub fn zeros(&self, rows: usize, cols: usize) -> Result<Block> {
        Ok(Block { rows, cols, buffer: self.0.zeros((rows * cols).max(1))? })
    }

    pub fn upload(&self, matrix: &Matrix) -> Result<Block> {
        let (rows, cols) = matrix.shape();
        if rows * cols == 0 {
            self.zeros(rows, cols)
        } else {
            Ok(Block { rows, cols, buffer: self.0.upload(matrix.data())? })
        }
    }

    pub fn column(&self, values: &[f64]) -> Result<Block> {
        self.upload(&Matrix::from_columns(values.len(), 1, values.to_vec()))
    }

    pub fn download(&self, block: &Block) -> Result<Matrix> {
        let mut matrix = Matrix::zeros(block.rows, block.cols);
        if !matrix.data().is_empty() {
            self.0.download(&block.buffer, matrix.data_mut())?;
        }
        Ok(matrix)
    }

    pub fn launch(
        &self,
        (source, kernel): (&str, &str),
        grid: [usize; 2],
        pointers: &[u64],
        sizes: &[usize],
    ) -> Result<()> {
        check_interrupt()?;
        ensure!(
            grid[0] <= i32::MAX as usize && grid[1] <= TALLEST_GRID,
            "the problem is too large for one launch on the GPU; use --device cpu"
        );
        let mut arguments = Arguments::default();
        arguments.pointers[..pointers.len()].copy_from_slice(pointers);
        arguments.sizes.iter_mut().zip(sizes).for_each(|(slot, &size)| *slot = size as i64);
        if grid.contains(&0) {
            Ok(())
        } else {
            self.0.launch(source, kernel, grid.map(|blocks| blocks as u32), &arguments)
        }
    }
}
