//! The handles of cuBLAS and cuSOLVER, which live as long as the driver's context.

#![expect(unsafe_code, reason = "calls into cuBLAS and cuSOLVER")]

use cudarc::cublas::sys as blas;
use cudarc::cusolver::sys as solver;

/// Each is `None` until its library is first needed, and null if that is missing.
#[derive(Default)]
pub struct Handles {
    pub blas: Option<blas::cublasHandle_t>,
    pub solver: Option<solver::cusolverDnHandle_t>,
}

/// The context must be current.
impl Drop for Handles {
    fn drop(&mut self) {
        // SAFETY: each handle came from its library, and is not used again.
        unsafe {
            if let Some(handle) = self.solver.filter(|handle| !handle.is_null()) {
                solver::cusolverDnDestroy(handle);
            }
            if let Some(handle) = self.blas.filter(|handle| !handle.is_null()) {
                blas::cublasDestroy_v2(handle);
            }
        }
    }
}
