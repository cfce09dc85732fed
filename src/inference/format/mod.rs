//! The formats of model files, as plain structs that are apart from the engine's types.
//! `docs/formats.md` describes the layout.
//!
//! A released struct never changes what it reads. `records` has those that all versions share. `v1` has the top level of format 1,
//! which converts into that of `v2`. Format 3 only adds to that, so `v2` reads it too.
//!
//! The newest version has these keys.
//!
//! | Key | Contents |
//! |---|---|
//! | `kernel` | The kernel as text and as lists of arithmetic operations, the terms of its sum with their potentials, its `output`, its geometry and its parameters. A local kernel also has its elements, and the name and the numbers of each descriptor. |
//! | `noises`, `sharing` | The noise variances, and whether they belong to data sets or to outputs |
//! | `mean`, `trend`, `noise_function`, `function_params` | Each closure as a description and a list of operations; the parameters that the kernel does not have |
//! | `data`, `outputs` | The `x`, `y`, `noise`, `weights`, `numbers`, `species` and `of` of each data set, with its `structures` if the frames differ or have cells or charges, and where each charge came from; and the number of outputs of the field |
//! | `method`, `inducing`, `regrouped`, `solved`, `info` | The method; its inducing points; how the outputs were split into problems, if the data did not allow the kernel's own way; the solution of each problem; and the contents of `post.info` |
//! | `inducing_atoms`, `novelty` | The training atoms whose environments are the inducing points, which then stand in for `inducing`; those behind `atom_novelty`, with the errors that calibrate it |
//! | `calibration` | For each data set, the law of its errors and the variances of the points that were left out; and any held-out data |
//! | `waves` | The features that paths are drawn from, if the kernel has a spectrum |
//! | `likelihood` | Its name and numbers, or its log density as a list of operations; and the Gaussian observations that stand in for each block of labels |
//! | `fitted`, `plan`, `converged` | The fit's objective, priors, fixed names and subset; the contents of `post.plan`; whether it has converged |

mod contents;
mod convert;
mod lists;
pub mod records;
mod structures;
pub mod travel;
mod v1;
mod v2;

use std::path::Path;

pub use lists::{record_all, restore_all};
pub use v2::*;

use crate::data::envelope::Format;
use crate::error::Result;

const FORMAT: Format = Format { magic: *b"EGPMODEL", version: 3, name: "model" };

pub fn write(path: &Path, model: &Model) -> Result<()> {
    FORMAT.write(path, model)
}

/// A model of any version, in the form of the newest.
pub fn read(path: &Path) -> Result<Model> {
    let file = FORMAT.open(path)?;
    if file.version == 1 { file.decode::<v1::Model>().map(Model::from) } else { file.decode() }
}
