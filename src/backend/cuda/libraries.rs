//! cuBLAS and cuSOLVER, in terms of regions. Both count in 32 bits and know only matrices that are stored by columns, so
//! a region that is stored by rows is handed over as its transpose.

#![expect(unsafe_code, reason = "calls into cuBLAS and cuSOLVER")]

use std::ffi::c_int;
use std::sync::Mutex;

use super::driver::Driver;
use super::handles::{Handle, Lazy};
use super::library::call;
use crate::error::{Error, Result};
use crate::linalg::storage::device::{Device, Region};
use crate::runtime::lock;

// These are the values of the enumerations in `cublas_api.h`.
const LOWER: c_int = 0;
const LEFT: c_int = 0;
const RIGHT: c_int = 1;
const NON_UNIT: c_int = 0;

fn int(size: usize) -> Result<c_int> {
    size.try_into().map_err(|_| Error::device("a matrix has too many rows or columns for cuBLAS"))
}

fn pointer(region: Region) -> *mut f64 {
    region.address as *mut f64
}

/// The two libraries on one GPU.
pub struct Libraries<'a> {
    pub driver: &'a Driver,
    /// It gives them their workspace.
    pub memory: &'a dyn Device,
}

impl Libraries<'_> {
    /// Does some operations with a library, which one thread uses at a time. It gives `None` if that is missing.
    fn try_with<T>(
        &self,
        library: &Mutex<Lazy>,
        operations: f64,
        work: impl FnOnce(&Handle) -> Result<T>,
    ) -> Result<Option<T>> {
        self.driver.pace(operations)?;
        lock(library).handle()?.map(work).transpose()
    }

    pub fn has_blas(&self) -> Result<bool> {
        Ok(self.try_with(&self.driver.blas, 0.0, |_| Ok(()))?.is_some())
    }

    pub fn has_solver(&self) -> Result<bool> {
        Ok(self.try_with(&self.driver.solver, 0.0, |_| Ok(()))?.is_some())
    }

    /// Queues a routine of cuBLAS whose work is the product of some sizes.
    fn with_blas(&self, name: &str, sizes: [usize; 3], run: impl FnOnce(&Handle, &str) -> Result<()>) -> Result<()> {
        if sizes.contains(&0) {
            return Ok(());
        }
        let operations = sizes.iter().map(|&size| size as f64).product();
        let done = self.try_with(&self.driver.blas, operations, |blas| run(blas, name))?;
        done.ok_or_else(|| Error::device("cuBLAS was not found"))
    }

    /// c += factor a b
    pub fn gemm(&self, factor: f64, (a, b): (Region, Region), c: Region) -> Result<()> {
        assert!((a.rows, b.cols, a.cols) == (c.rows, c.cols, b.rows));
        let (a, b, c) = if c.is_transposed { (b.t(), a.t(), c.t()) } else { (a, b, c) };
        // SAFETY: each region lies within a block, and the two numbers are read before the call returns.
        self.with_blas("cublasDgemm_v2", [c.rows, c.cols, 2 * a.cols], |blas, name| unsafe {
            call!(
                blas.library,
                name,
                blas.raw,
                c_int::from(a.is_transposed),
                c_int::from(b.is_transposed),
                int(c.rows)?,
                int(c.cols)?,
                int(a.cols)?,
                &factor,
                pointer(a),
                int(a.stride)?,
                pointer(b),
                int(b.stride)?,
                &1.0_f64,
                pointer(c),
                int(c.stride)?
            )
        })
    }

    /// c += factor a aᵀ, on and below the diagonal of a c that is stored by columns.
    pub fn syrk(&self, factor: f64, a: Region, c: Region) -> Result<()> {
        assert!(!c.is_transposed && (a.rows, a.rows) == (c.rows, c.cols));
        // SAFETY: as in `gemm`.
        self.with_blas("cublasDsyrk_v2", [c.rows, c.cols, a.cols], |blas, name| unsafe {
            call!(
                blas.library,
                name,
                blas.raw,
                LOWER,
                c_int::from(a.is_transposed),
                int(a.rows)?,
                int(a.cols)?,
                &factor,
                pointer(a),
                int(a.stride)?,
                &1.0_f64,
                pointer(c),
                int(c.stride)?
            )
        })
    }

    /// b ← l⁻¹ b or b ← l⁻ᵀ b, for a lower triangular l that is stored by columns.
    pub fn trsm(&self, l: Region, b: Region, is_transposed: bool) -> Result<()> {
        assert!(!l.is_transposed && (l.rows, l.cols) == (b.rows, b.rows));
        let (side, stored) = if b.is_transposed { (RIGHT, b.t()) } else { (LEFT, b) };
        // SAFETY: as in `gemm`.
        self.with_blas("cublasDtrsm_v2", [l.rows, l.cols, b.cols], |blas, name| unsafe {
            call!(
                blas.library,
                name,
                blas.raw,
                side,
                LOWER,
                c_int::from(is_transposed != b.is_transposed),
                NON_UNIT,
                int(stored.rows)?,
                int(stored.cols)?,
                &1.0_f64,
                pointer(l),
                int(l.stride)?,
                pointer(b),
                int(b.stride)?
            )
        })
    }

    /// Calls a routine of cuSOLVER with a workspace of the size that it has asked for, and gives the code that it
    /// leaves on the device. That is 0 for success, and positive for a matrix that it cannot factorise.
    fn with_workspace(
        &self,
        name: &str,
        ask: impl FnOnce(&Handle, &str, *mut c_int) -> Result<()>,
        run: impl FnOnce(&Handle, &str, *mut f64, c_int, *mut c_int) -> Result<()>,
    ) -> Result<c_int> {
        let code = self.try_with(&self.driver.solver, 0.0, |solver| {
            let mut size = 0;
            ask(solver, &format!("{name}_bufferSize"), &mut size)?;
            let reals = usize::try_from(size).map_err(|_| Error::device("a matrix is too large for cuSOLVER"))?;
            let (workspace, code) = (self.memory.empty(reals, 1)?, self.memory.zeros(1, 1)?);
            run(solver, name, pointer(workspace.all()), size, pointer(code.all()).cast())?;
            Ok(bytemuck::cast::<f64, [c_int; 2]>(code.all().fetch()?[(0, 0)])[0])
        })?;
        match code {
            None => Err(Error::device("cuSOLVER was not found")),
            Some(code) if code < 0 => Err(Error::device(format!("{name} refused its argument {}", -code))),
            Some(code) => Ok(code),
        }
    }

    /// Overwrites the lower triangle with its Cholesky factor, and says whether there is one.
    pub fn potrf(&self, a: Region) -> Result<bool> {
        assert!(!a.is_transposed && a.rows == a.cols);
        let (n, stride) = (int(a.rows)?, int(a.stride)?);
        // SAFETY: the region lies within a block, and the workspace has the size that was asked for.
        let code = self.with_workspace(
            "cusolverDnDpotrf",
            |own, name, size| unsafe { call!(own.library, name, own.raw, LOWER, n, pointer(a), stride, size) },
            |own, name, work, size, code| unsafe {
                call!(own.library, name, own.raw, LOWER, n, pointer(a), stride, work, size, code)
            },
        )?;
        Ok(code == 0)
    }

    /// Leaves R of the QR factorisation on and above the diagonal.
    pub fn geqrf(&self, a: Region) -> Result<()> {
        assert!(!a.is_transposed);
        let (m, n, stride, factors) =
            (int(a.rows)?, int(a.cols)?, int(a.stride)?, self.memory.empty(a.rows.min(a.cols), 1)?);
        // SAFETY: as in `potrf`, and there is a factor for each reflection.
        self.with_workspace(
            "cusolverDnDgeqrf",
            |own, name, size| unsafe { call!(own.library, name, own.raw, m, n, pointer(a), stride, size) },
            |own, name, work, size, code| unsafe {
                call!(own.library, name, own.raw, m, n, pointer(a), stride, pointer(factors.all()), work, size, code)
            },
        )
        .map(drop)
    }
}
