//! Vectors and matrices of numbers, and of the symbols that stand for numbers while a closure is traced.

use std::sync::{Arc, Mutex};

use crate::expr::{Array, Graph, Id};

/// A vector or a matrix. A single number is held as Rhai's own integer or real.
#[derive(Clone)]
pub struct Numbers(pub Arc<Array<f64>>);

/// What a closure computes while it is traced.
#[derive(Clone)]
pub struct Symbols {
    pub graph: Arc<Mutex<Graph>>,
    pub array: Arc<Array<Id>>,
}
