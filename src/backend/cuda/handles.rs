//! cuBLAS and cuSOLVER with their handles, which live as long as the driver's context.

#![expect(unsafe_code, reason = "calls into cuBLAS and cuSOLVER")]

use std::ffi::{c_int, c_void};
use std::ptr::null_mut;

use super::library::{Library, call};
use crate::error::Result;

/// What one of the two is called.
pub struct Names {
    /// Its files for CUDA 13 and for CUDA 12.
    files: [&'static str; 2],
    create: &'static str,
    destroy: &'static str,
}

pub const BLAS: Names = Names {
    files: if cfg!(windows) { ["cublas64_13.dll", "cublas64_12.dll"] } else { ["libcublas.so.13", "libcublas.so.12"] },
    create: "cublasCreate_v2",
    destroy: "cublasDestroy_v2",
};

pub const SOLVER: Names = Names {
    files: if cfg!(windows) {
        ["cusolver64_12.dll", "cusolver64_11.dll"]
    } else {
        ["libcusolver.so.12", "libcusolver.so.11"]
    },
    create: "cusolverDnCreate",
    destroy: "cusolverDnDestroy",
};

pub struct Handle {
    pub library: Library,
    pub raw: *mut c_void,
    destroy: &'static str,
}

/// The context must be current.
impl Drop for Handle {
    fn drop(&mut self) {
        // SAFETY: the handle came from this library, and is not used again.
        drop(unsafe { call!(self.library, self.destroy, self.raw) });
    }
}

/// A library that is opened when it is first needed.
pub struct Lazy {
    /// What it is called, until it has been looked for.
    names: Option<Names>,
    takes_cuda_13: bool,
    handle: Option<Handle>,
}

impl Lazy {
    /// For a GPU of some architecture under a driver of this major version. CUDA 13 knows no GPU before sm_75.
    pub fn new(names: Names, architecture: c_int, driver: c_int) -> Self {
        Self { names: Some(names), takes_cuda_13: driver >= 13 && architecture >= 75, handle: None }
    }

    /// The handle of the newest version that serves, if any is installed. The context must be current.
    pub fn handle(&mut self) -> Result<Option<&Handle>> {
        if let Some(names) = &self.names {
            let files = if self.takes_cuda_13 { &names.files[..] } else { &names.files[1..] };
            if let Some(library) = files.iter().find_map(|file| Library::open(file)) {
                let mut raw: *mut c_void = null_mut();
                // SAFETY: the function takes a pointer to a handle.
                unsafe { call!(library, names.create, &raw mut raw) }?;
                self.handle = Some(Handle { library, raw, destroy: names.destroy });
            }
            self.names = None;
        }
        Ok(self.handle.as_ref())
    }

    /// The context must be current.
    pub fn close(&mut self) {
        self.handle = None;
    }
}
