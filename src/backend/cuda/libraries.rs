//! cuBLAS and cuSOLVER, in terms of regions. Both count in 32 bits and know only matrices that are stored by columns, so
//! a region that is stored by rows is handed over as its transpose.

#![expect(unsafe_code, reason = "calls into cuBLAS and cuSOLVER")]

use std::ffi::c_int;
use std::ptr::null_mut;
use std::sync::MutexGuard;

use cudarc::cublas::sys::{self as blas, cublasFillMode_t, cublasOperation_t, cublasSideMode_t, cublasStatus_t};
use cudarc::cusolver::sys::{self as solver, cusolverStatus_t};

use super::device::{Device, Region};
use super::handles::Handles;
use super::source::VECTORS;
use crate::error::{Error, Result};
use crate::runtime::{check_interrupt, lock};

fn check<Status: PartialEq + std::fmt::Debug>(function: &str, status: Status, success: Status) -> Result<()> {
    if status == success { Ok(()) } else { Err(Error::device(format!("{function} gave {status:?}"))) }
}

fn check_blas(function: &str, status: cublasStatus_t) -> Result<()> {
    check(function, status, cublasStatus_t::CUBLAS_STATUS_SUCCESS)
}

fn check_solver(function: &str, status: cusolverStatus_t) -> Result<()> {
    check(function, status, cusolverStatus_t::CUSOLVER_STATUS_SUCCESS)
}

fn int(size: usize) -> Result<c_int> {
    size.try_into().map_err(|_| Error::device("a matrix has too many rows or columns for cuBLAS"))
}

fn operation(is_transposed: bool) -> cublasOperation_t {
    if is_transposed { cublasOperation_t::CUBLAS_OP_T } else { cublasOperation_t::CUBLAS_OP_N }
}

fn pointer(region: Region) -> *mut f64 {
    region.address as *mut f64
}

impl Device {
    /// The handle of cuBLAS, with the lock under which it may be used.
    fn blas(&self) -> Result<(blas::cublasHandle_t, MutexGuard<'_, Handles>)> {
        check_interrupt()?;
        let (mut handles, mut handle) = (lock(&self.0.handles), null_mut());
        self.0.enter()?;
        // SAFETY: the library is called only if it can be opened, and the pointer is to a local.
        if handles.blas.is_none() && unsafe { blas::is_culib_present() } {
            check_blas("cublasCreate", unsafe { blas::cublasCreate_v2(&mut handle) })?;
        }
        Ok((*handles.blas.get_or_insert(handle), handles))
    }

    /// As [`Self::blas`], for cuSOLVER.
    fn solver(&self) -> Result<(solver::cusolverDnHandle_t, MutexGuard<'_, Handles>)> {
        check_interrupt()?;
        let (mut handles, mut handle) = (lock(&self.0.handles), null_mut());
        self.0.enter()?;
        // SAFETY: as in `blas`.
        if handles.solver.is_none() && unsafe { solver::is_culib_present() } {
            check_solver("cusolverDnCreate", unsafe { solver::cusolverDnCreate(&mut handle) })?;
        }
        Ok((*handles.solver.get_or_insert(handle), handles))
    }

    /// The functions below may be called only if their library is there.
    pub fn has_blas(&self) -> Result<bool> {
        Ok(!self.blas()?.0.is_null())
    }

    pub fn has_solver(&self) -> Result<bool> {
        Ok(!self.solver()?.0.is_null())
    }

    /// c ← factor a b + kept c. If `kept` is 0, c is not read.
    pub(super) fn gemm(&self, factor: f64, (a, b): (Region, Region), kept: f64, c: Region) -> Result<()> {
        assert!((a.rows, b.cols, a.cols) == (c.rows, c.cols, b.rows));
        let (a, b, c) = if c.is_transposed { (b.t(), a.t(), c.t()) } else { (a, b, c) };
        let (handle, _lock) = self.blas()?;
        // SAFETY: each region lies within a block, and the two numbers are read before the call returns.
        check_blas("cublasDgemm", unsafe {
            blas::cublasDgemm_v2(
                handle,
                operation(a.is_transposed),
                operation(b.is_transposed),
                int(c.rows)?,
                int(c.cols)?,
                int(a.cols)?,
                &factor,
                pointer(a),
                int(a.stride)?,
                pointer(b),
                int(b.stride)?,
                &kept,
                pointer(c),
                int(c.stride)?,
            )
        })?;
        self.0.wait("cublasDgemm")
    }

    /// c ← c − a aᵀ, on and below the diagonal of a c that is stored by columns.
    pub(super) fn subtract_square(&self, a: Region, c: Region) -> Result<()> {
        assert!(!c.is_transposed && (a.rows, a.rows) == (c.rows, c.cols));
        let (handle, _lock) = self.blas()?;
        // SAFETY: as in `gemm`.
        check_blas("cublasDsyrk", unsafe {
            blas::cublasDsyrk_v2(
                handle,
                cublasFillMode_t::CUBLAS_FILL_MODE_LOWER,
                operation(a.is_transposed),
                int(a.rows)?,
                int(a.cols)?,
                &-1.0,
                pointer(a),
                int(a.stride)?,
                &1.0,
                pointer(c),
                int(c.stride)?,
            )
        })?;
        self.0.wait("cublasDsyrk")
    }

    /// b ← l⁻¹ b or b ← l⁻ᵀ b, for a lower triangular l that is stored by columns.
    pub(super) fn solve(&self, l: Region, b: Region, is_transposed: bool) -> Result<()> {
        assert!(!l.is_transposed && (l.rows, l.cols) == (b.rows, b.rows));
        let (side, stored) = if b.is_transposed {
            (cublasSideMode_t::CUBLAS_SIDE_RIGHT, b.t())
        } else {
            (cublasSideMode_t::CUBLAS_SIDE_LEFT, b)
        };
        let (handle, _lock) = self.blas()?;
        // SAFETY: as in `gemm`.
        check_blas("cublasDtrsm", unsafe {
            blas::cublasDtrsm_v2(
                handle,
                side,
                cublasFillMode_t::CUBLAS_FILL_MODE_LOWER,
                operation(is_transposed != b.is_transposed),
                blas::cublasDiagType_t::CUBLAS_DIAG_NON_UNIT,
                int(stored.rows)?,
                int(stored.cols)?,
                &1.0,
                pointer(l),
                int(l.stride)?,
                pointer(b),
                int(b.stride)?,
            )
        })?;
        self.0.wait("cublasDtrsm")
    }

    /// Calls a routine of cuSOLVER with a workspace of the size that it has asked for, and gives the code that it
    /// leaves on the device. That is 0 for success, and positive for a matrix that it cannot factorise.
    fn with_workspace(
        &self,
        function: &str,
        ask: impl FnOnce(solver::cusolverDnHandle_t, &mut c_int) -> cusolverStatus_t,
        run: impl FnOnce(solver::cusolverDnHandle_t, *mut f64, c_int, *mut c_int) -> cusolverStatus_t,
    ) -> Result<c_int> {
        let ((handle, _lock), mut size) = (self.solver()?, 0);
        check_solver(function, ask(handle, &mut size))?;
        let (workspace, code) = (self.empty(size.max(0) as usize, 1)?, self.zeros(1, 1)?);
        check_solver(function, run(handle, pointer(workspace.all()), size, pointer(code.all()).cast()))?;
        self.0.wait(function)?;
        match bytemuck::cast::<f64, [c_int; 2]>(self.download(&code)?[(0, 0)])[0] {
            code if code < 0 => Err(Error::device(format!("{function} refused its argument {}", -code))),
            code => Ok(code),
        }
    }

    /// Overwrites the lower triangle with its Cholesky factor, and says whether there is one.
    pub(super) fn cholesky(&self, a: Region) -> Result<bool> {
        assert!(!a.is_transposed && a.rows == a.cols);
        let (lower, n, stride) = (solver::cublasFillMode_t::CUBLAS_FILL_MODE_LOWER, int(a.rows)?, int(a.stride)?);
        // SAFETY: the region lies within a block, and the workspace has the size that was asked for.
        let code = self.with_workspace(
            "cusolverDnDpotrf",
            |handle, size| unsafe { solver::cusolverDnDpotrf_bufferSize(handle, lower, n, pointer(a), stride, size) },
            |handle, work, size, code| unsafe {
                solver::cusolverDnDpotrf(handle, lower, n, pointer(a), stride, work, size, code)
            },
        )?;
        Ok(code == 0)
    }

    /// Leaves R of the QR factorisation on and above the diagonal.
    pub(super) fn qr(&self, a: Region) -> Result<()> {
        assert!(!a.is_transposed);
        let (m, n, stride, factors) = (int(a.rows)?, int(a.cols)?, int(a.stride)?, self.empty(a.rows.min(a.cols), 1)?);
        // SAFETY: as in `cholesky`, and there is a factor for each reflection.
        self.with_workspace(
            "cusolverDnDgeqrf",
            |handle, size| unsafe { solver::cusolverDnDgeqrf_bufferSize(handle, m, n, pointer(a), stride, size) },
            |handle, work, size, code| unsafe {
                solver::cusolverDnDgeqrf(handle, m, n, pointer(a), stride, pointer(factors.all()), work, size, code)
            },
        )
        .map(drop)
    }

    /// Compiles and runs a small kernel, and says what was found.
    pub fn describe(&self) -> Result<String> {
        let (one, sum) = (self.column(&[1.0])?, self.zeros(1, 1)?);
        self.launch((&VECTORS, "fold"), [1, 1], &[one.col(0), sum.col(0)], &[1, 1])?;
        if self.download(&sum)?.data() != [1.0] {
            return Err(Error::device("a test kernel gave a wrong result"));
        }
        let ((major, minor), target) = (self.0.compiler.version, &self.0.compiler.target);
        let state = |is_there| if is_there { "found" } else { "not found" };
        let (blas, solver) = (state(self.has_blas()?), state(self.has_solver()?));
        Ok(format!("{}, NVRTC {major}.{minor} for {target}, cuBLAS {blas}, cuSOLVER {solver}", self.name()))
    }
}
