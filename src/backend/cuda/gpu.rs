//! The GPU as a device of `linalg`. Long operations are cut into steps, between which an interrupt is noticed.

#![expect(unsafe_code, reason = "hands the driver the addresses of matrices on the host")]

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use super::driver::{Arguments, Driver, THREADS};
use super::libraries::Libraries;
use super::source::MATRICES;
use crate::error::{Error, Result};
use crate::linalg::storage::device::{Block, Device, Region};
use crate::linalg::{Mapping, Matrix, Part, RowMap, Slice, View, ViewMut, pieces};

/// CUDA's limit on the second dimension of a grid.
const TALLEST_GRID: usize = 65_535;
/// The libraries are efficient from about so many columns on.
const NARROWEST: usize = 256;
/// Some versions of cuBLAS fail on twice as many right-hand sides.
const WIDEST: usize = 1 << 18;

/// How many calls are being done again because the GPU was full. While any is, nothing is kept there.
pub(super) static CALLS_WITHOUT_ROOM: AtomicUsize = AtomicUsize::new(0);

#[derive(Clone)]
pub struct Gpu(pub(super) Arc<Driver>);

/// What a kernel is launched with.
#[derive(Default)]
pub(super) struct Launch<'a> {
    /// The blocks of threads along two axes.
    pub grid: [usize; 2],
    pub pointers: &'a [u64],
    pub sizes: &'a [usize],
    pub factor: f64,
    pub operations: f64,
}

/// The doubles from one column to the next, if each column's entries are neighbours and no two columns overlap.
fn column_stride(view: View) -> Option<usize> {
    let stride = if view.ncols() > 1 { usize::try_from(view.col_stride()).ok()? } else { view.nrows() };
    (stride >= view.nrows() && (view.row_stride() == 1 || view.nrows() <= 1)).then_some(stride)
}

/// The rows and columns in which a part of a matrix is copied. Of a lower triangle, most of what lies above it is left out.
pub(super) fn strips((rows, cols): (usize, usize), part: Part) -> impl Iterator<Item = (Range<usize>, Range<usize>)> {
    pieces(cols, if part == Part::Lower { NARROWEST } else { cols.max(1) }).map(move |cols| (cols.start..rows, cols))
}

/// The address of a block, or the null pointer.
fn address(block: &Option<Block>) -> u64 {
    block.as_ref().map_or(0, |block| block.col(0))
}

impl Gpu {
    pub(super) fn libraries(&self) -> Libraries<'_> {
        Libraries { driver: &self.0, memory: self }
    }

    pub fn has_blas(&self) -> Result<bool> {
        self.libraries().has_blas()
    }

    pub fn column(&self, values: &[f64]) -> Result<Block> {
        self.upload(View::from_column_major_slice(values, values.len(), 1))
    }

    /// They travel as doubles, each of which holds two.
    pub(super) fn integers(&self, numbers: &[i32]) -> Result<Block> {
        self.column(&Vec::from_iter(numbers.chunks(2).map(|two| bytemuck::cast([two[0], two[two.len() - 1]]))))
    }

    /// A copy of a part of a matrix. What stands outside of that part is unspecified.
    pub(super) fn upload_part(&self, view: View, part: Part) -> Result<Block> {
        let block = self.empty(view.nrows(), view.ncols())?;
        for (rows, cols) in strips(view.shape(), part) {
            self.write(block.all().get(rows.clone(), cols.clone()), view.get(rows, cols))?;
        }
        Ok(block)
    }

    /// A copy that is stored column by column.
    pub(super) fn copy_of(&self, matrix: Slice) -> Result<Block> {
        match matrix {
            Slice::Host(view) => self.upload(view),
            Slice::Device(region) => region.copy(),
        }
    }

    pub(super) fn launch(&self, source: &str, kernel: &str, launch: Launch) -> Result<()> {
        let Launch { grid, pointers, sizes, factor, operations } = launch;
        if grid[0] > i32::MAX as usize || grid[1] > TALLEST_GRID {
            return Err(Error::device("the problem is too large for one launch"));
        } else if grid.contains(&0) {
            return Ok(());
        }
        let mut arguments = Arguments { factor, ..Arguments::default() };
        arguments.pointers[..pointers.len()].copy_from_slice(pointers);
        arguments.sizes.iter_mut().zip(sizes).for_each(|(slot, &size)| *slot = size as i64);
        self.0.pace(operations)?;
        self.0.launch(source, kernel, grid.map(|blocks| blocks as u32), arguments)
    }

    /// Runs of `0..count` that each make one step, if an item takes so many operations. The libraries are fastest where
    /// each run starts at a round index.
    fn steps(&self, count: usize, operations: usize) -> impl Iterator<Item = Range<usize>> {
        let most = (self.0.most_operations() / operations.max(1) as f64) as usize;
        pieces(count, (most - most % NARROWEST).clamp(NARROWEST, WIDEST))
    }

    /// A map as `struct MapRow` of `matrices.cu` reads it, and the number of its rows. The identity has `size` rows.
    fn upload_map(&self, map: Option<&RowMap>, size: usize) -> Result<(Option<Block>, usize)> {
        let Some(map) = map else { return Ok((None, size)) };
        let (mut rows, mut entries) = (Vec::new(), Vec::new());
        for row in map.rows() {
            entries.extend(row.iter().flat_map(|&(_, column, weight)| [column as f64, weight]));
            rows.extend([row[0].0 as f64, (entries.len() / 2) as f64]);
        }
        Ok((Some(self.column(&[&rows[..], &entries].concat())?), rows.len() / 2))
    }

    /// sum += factor a b on and below the diagonal, for factors that the library for squares does not take.
    fn mul_add_lower(&self, sum: Region, factor: f64, (a, b): (Region, Region)) -> Result<()> {
        for cols in pieces(sum.cols, 8 * NARROWEST) {
            let (right, square) = (b.get(0..b.rows, cols.clone()), self.zeros(cols.len(), cols.len())?);
            self.mul_add(square.all(), factor, (a.get(cols.clone(), 0..a.cols), right), Part::Whole)?;
            let lower = Mapping { part: Part::Lower, ..Mapping::ADD };
            self.add_mapped(sum.get(cols.clone(), cols.clone()), lower, square.all(), None)?;
            let below = cols.end..sum.rows;
            self.mul_add(sum.get(below.clone(), cols), factor, (a.get(below, 0..a.cols), right), Part::Whole)?;
        }
        Ok(())
    }

    /// Compiles and runs a small kernel, and says what was found.
    pub fn describe(&self) -> Result<String> {
        if self.column(&[1.0])?.all().copy()?.all().fetch()?.data() != [1.0] {
            return Err(Error::device("a test kernel gave a wrong result"));
        }
        let ((major, minor), target) = (self.0.compiler.version, &self.0.compiler.target);
        let state = |is_there| if is_there { "found" } else { "not found" };
        let (blas, solver) = (state(self.has_blas()?), state(self.libraries().has_solver()?));
        Ok(format!("{}, NVRTC {major}.{minor} for {target}, cuBLAS {blas}, cuSOLVER {solver}", self.0.name))
    }
}

impl Device for Gpu {
    fn empty(&self, rows: usize, cols: usize) -> Result<Block> {
        Ok(Block::new(Arc::new(self.clone()), self.0.allocate(rows * cols)?, (rows, cols)))
    }

    fn zeros(&self, rows: usize, cols: usize) -> Result<Block> {
        let block = self.empty(rows, cols)?;
        self.0.clear(block.col(0), (rows * cols).max(1)).map(|()| block)
    }

    fn free(&self, address: u64, reals: usize) {
        self.0.free(address, reals);
    }

    fn room(&self) -> Result<usize> {
        Ok(self.0.limits()?.reals)
    }

    fn is_lost(&self) -> bool {
        self.0.is_given_up.load(Ordering::Relaxed) || CALLS_WITHOUT_ROOM.load(Ordering::Relaxed) > 0
    }

    fn write(&self, to: Region, from: View) -> Result<()> {
        assert_eq!((to.rows, to.cols), from.shape());
        let (to, from) = if to.is_transposed { (to.t(), from.transpose()) } else { (to, from) };
        let Some(stride) = column_stride(from) else { return self.write(to, Matrix::copy_of(from).view()) };
        // SAFETY: these are the view's columns, which are only read.
        unsafe { self.0.copy((from.as_ptr().cast_mut(), stride), (to.address, to.stride), from.shape(), true) }
    }

    fn read(&self, from: Region, to: ViewMut) -> Result<()> {
        assert_eq!((from.rows, from.cols), to.shape());
        let (from, mut to) = if from.is_transposed { (from.t(), to.transpose_mut()) } else { (from, to) };
        let Some(stride) = column_stride(to.as_ref()) else {
            return from.fetch().map(|values| to.copy_from(values.view()));
        };
        // SAFETY: these are the columns of a view that may be written.
        unsafe { self.0.copy((to.as_ptr_mut(), stride), (from.address, from.stride), to.shape(), false) }
    }

    fn mul_add(&self, sum: Region, factor: f64, (a, b): (Region, Region), part: Part) -> Result<()> {
        let is_square_of_a = (a.address, a.steps()) == (b.address, b.t().steps());
        if part == Part::Lower && (!is_square_of_a || sum.is_transposed) {
            return self.mul_add_lower(sum, factor, (a, b));
        }
        self.steps(a.cols, 2 * sum.rows * sum.cols).try_for_each(|inner| {
            let (a, b) = (a.get(0..a.rows, inner.clone()), b.get(inner, 0..b.cols));
            match part {
                Part::Whole => self.libraries().gemm(factor, (a, b), sum),
                Part::Lower => self.libraries().syrk(factor, a, sum),
            }
        })
    }

    fn solve(&self, l: Region, b: Region, is_transposed: bool) -> Result<()> {
        if l.is_transposed {
            return self.solve(l.copy()?.all(), b, is_transposed);
        }
        let solve = |cols| self.libraries().trsm(l, b.get(0..b.rows, cols), is_transposed);
        self.steps(b.cols, l.rows * l.cols).try_for_each(solve)
    }

    /// This is the right-looking blocked factorisation.
    fn factorise(&self, a: Region) -> Result<bool> {
        let n = a.rows;
        for cols in self.steps(n, n * n) {
            let (corner, below) = (a.get(cols.clone(), cols.clone()), a.get(cols.end..n, cols.clone()));
            if !self.libraries().potrf(corner)? {
                return Ok(false);
            }
            self.solve(corner, below.t(), false)?;
            self.mul_add(a.get(cols.end..n, cols.end..n), -1.0, (below, below.t()), Part::Lower)?;
        }
        Ok(true)
    }

    fn triangularise(&self, a: Region) -> Result<()> {
        self.libraries().geqrf(a)
    }

    fn add_mapped(&self, sum: Region, mapping: Mapping, a: Region, times: Option<Region>) -> Result<()> {
        let Mapping { factor, rows, cols, is_symmetric, part, overwrites } = mapping;
        assert!((rows.is_some() || sum.rows == a.rows) && (cols.is_some() || sum.cols == a.cols));
        let ((s, rows), (t, cols)) = (self.upload_map(rows, a.rows)?, self.upload_map(cols, a.cols)?);
        // A step of zero repeats a single row or column.
        let repeated =
            |own: Region| [usize::from(own.rows > 1) * own.steps()[0], usize::from(own.cols > 1) * own.steps()[1]];
        let sizes = [[rows, cols], sum.steps(), a.steps(), times.map_or([0, 0], repeated)].concat();
        let switches = [is_symmetric, part == Part::Lower, overwrites].map(usize::from);
        let launch = Launch {
            grid: [(rows * cols).div_ceil(THREADS), 1],
            pointers: &[sum.address, a.address, times.map_or(0, |own| own.address), address(&s), address(&t)],
            sizes: &[&sizes[..], &switches].concat(),
            factor,
            operations: (rows * cols) as f64,
        };
        self.launch(&MATRICES, "add_mapped", launch)
    }

    fn column_dots(&self, a: Region, b: Region, pairs: Option<&[(usize, usize)]>) -> Result<Vec<f64>> {
        let dots = self.empty(pairs.map_or(a.cols, <[_]>::len), 1)?;
        let indices = pairs.map(|pairs| Vec::from_iter(pairs.iter().flat_map(|&(i, j)| [i as f64, j as f64])));
        let indices = indices.map(|own| self.column(&own)).transpose()?;
        let launch = Launch {
            grid: [dots.rows, 1],
            pointers: &[a.address, b.address, address(&indices), dots.col(0)],
            sizes: &[&[a.rows][..], &a.steps(), &b.steps()].concat(),
            ..Launch::default()
        };
        self.launch(&MATRICES, "column_dots", launch)?;
        Ok(dots.all().fetch()?.data().to_vec())
    }
}
