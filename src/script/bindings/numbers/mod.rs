//! Functions of numbers, vectors and matrices.

pub mod arrays;
pub mod elementwise;
pub mod optimisation;
pub mod summaries;
pub mod transforms;
