//! One of NVIDIA's libraries. They are opened here, and not by cudarc, because the choice between several installed versions
//! depends on the driver and the GPU.

#![expect(unsafe_code, reason = "opens libraries and finds their functions")]

use std::ffi::c_int;

use libloading::Symbol;

use crate::error::{Error, Result};

pub struct Library(libloading::Library);

impl Library {
    pub fn open(name: &str) -> Option<Self> {
        // SAFETY: it is NVIDIA's library, whose initialisers have no preconditions.
        unsafe { libloading::Library::new(name) }.ok().map(Self)
    }

    /// # Safety
    ///
    /// `F` must be the function's type in the library's header.
    pub unsafe fn function<F>(&self, name: &str) -> Result<Symbol<'_, F>> {
        // SAFETY: the caller vouches for the type.
        unsafe { self.0.get(name) }.map_err(|_| Error::device(format!("NVIDIA's library is too old to have {name}")))
    }
}

pub fn check(function: &str, status: c_int) -> Result<()> {
    if status == 0 { Ok(()) } else { Err(Error::device(format!("{function} failed with status {status}"))) }
}

/// Calls a function that returns a status. It is unsafe, since the arguments must have the types that the header gives.
macro_rules! call {
    (@type $argument:expr) => { _ };
    ($library:expr, $name:expr, $($argument:expr),*) => {
        match $library.function::<unsafe extern "C" fn($(call!(@type $argument)),*) -> std::ffi::c_int>($name) {
            Ok(function) => super::library::check($name, function($($argument),*)),
            Err(error) => Err(error),
        }
    };
}
pub(super) use call;
