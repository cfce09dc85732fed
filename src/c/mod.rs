//! The shared library, through which other programs run a model. `egp.h` declares its C interface, and `example.c` uses it.
//!
//! `hosted` is all that needs no `unsafe` code. `interface` offers it to C, and `kim` to LAMMPS.

#![allow(unsafe_code, reason = "C hands over pointers")]

mod hosted;
mod interface;
#[cfg(target_os = "linux")]
mod kim;

pub use hosted::fit_for_lammps;
