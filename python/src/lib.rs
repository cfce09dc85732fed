//! `egp._native`, the part of the Python package that is written in Rust. It uses only egp's public interface.
//! `egp/_native.pyi` has its types, and the rest of the package gives it a Python face.

mod convert;
mod session;

use std::ffi::OsString;
use std::path::PathBuf;

use pyo3::prelude::*;

/// Runs the command `egp`, and returns its exit status.
#[pyfunction]
fn main(py: Python, program: PathBuf, args: Vec<OsString>) -> u8 {
    py.detach(|| egp::main_as(&program, &args))
}

#[pymodule]
fn _native(module: &Bound<PyModule>) -> PyResult<()> {
    // A session reports a panic as an error. This module has a hook of its own, so no other one is silenced.
    if std::env::var_os("RUST_BACKTRACE").is_none() {
        std::panic::set_hook(Box::new(|_| {}));
    }
    module.add("__version__", env!("CARGO_PKG_VERSION"))?;
    module.add("FUNCTIONS", egp::functions_as_json())?;
    module.add("Error", module.py().get_type::<convert::Error>())?;
    module.add_class::<convert::Handle>()?;
    module.add_class::<session::Session>()?;
    module.add_function(wrap_pyfunction!(main, module)?)
}
