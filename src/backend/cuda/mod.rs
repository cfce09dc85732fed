//! The CUDA back end. The features of single points come from the CPU, and the GPU does the pairs and the large
//! dense operations.
//!
//! ```text
//! library, handles           NVIDIA's libraries, which are loaded at run time
//! nvrtc, driver              the calls into the compiler and the driver
//! device, libraries          matrices in the device's memory, and cuBLAS and cuSOLVER on them
//! choice                     what goes to the GPU, and what happens when it fails
//! source, operations         a traced kernel as C, and the operations on pairs of points
//! dense                      products, solves and factors for `linalg`
//! solver                     conjugate gradients
//! lease                      how long the process keeps the GPU
//! ```

mod choice;
mod dense;
mod device;
mod driver;
mod handles;
mod lease;
mod libraries;
mod library;
mod nvrtc;
mod operations;
mod solver;
mod source;

pub use choice::uses;
pub(super) use choice::{Cost, attempt};
pub use device::Device as Gpu;
pub use lease::Lease;
pub use operations::Bound;
pub(super) use operations::Sites;
pub use solver::Resident;

#[cfg(test)]
pub use nvrtc::Compiler;
#[cfg(test)]
pub use source::{Source, VECTORS};
