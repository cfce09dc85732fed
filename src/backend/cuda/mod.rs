//! The CUDA back end.
//!
//! ```text
//! library, handles           NVIDIA's libraries, which are loaded at run time
//! nvrtc, driver              the calls into the compiler and the driver
//! source                     a traced kernel as C
//! libraries, gpu             cuBLAS and cuSOLVER, and the GPU as a device of `linalg`
//! choice                     what goes to the GPU, and what happens when it fails
//! points                     functions of one point
//! pass                       descriptors, as circuits on a graph
//! operations                 the operations on pairs of points
//! offload                    products, solves and factors of matrices that are on the host
//! lease                      how long the process keeps the GPU
//! ```

mod choice;
mod driver;
mod gpu;
mod handles;
mod lease;
mod libraries;
mod library;
mod nvrtc;
mod offload;
mod operations;
mod pass;
mod points;
mod source;

pub(super) use choice::{Cost, attempt, gpu};
pub use choice::{at_best_place, recovering, uses};
pub use gpu::Gpu;
pub use lease::Lease;
pub(super) use operations::{Bound, Sites, each_pair};
pub use pass::{Edges, Pass};
pub(super) use points::{SCRATCH, map_points};
pub(super) use source::PairInput;

#[cfg(test)]
pub use nvrtc::Compiler;
#[cfg(test)]
pub(super) use points::source_of;
#[cfg(test)]
pub use source::{CIRCUITS, MATRICES, Source};
