//! Arithmetic that is written once and runs on numbers and on expressions alike.

use std::fmt;

use super::{Binary, Id, Node, Unary};
use crate::linalg::Matrix;

pub trait Algebra {
    type Value: Copy;

    fn constant(&mut self, value: f64) -> Self::Value;
    fn unary(&mut self, op: Unary, a: Self::Value) -> Self::Value;
    fn binary(&mut self, op: Binary, a: Self::Value, b: Self::Value) -> Self::Value;
    fn select(&mut self, condition: Self::Value, a: Self::Value, b: Self::Value) -> Self::Value;
    fn sqdist(&mut self, a: &[Self::Value], b: &[Self::Value]) -> Self::Value;
    fn dot(&mut self, a: &[Self::Value], b: &[Self::Value]) -> Self::Value;
    fn sum(&mut self, terms: &[Self::Value]) -> Self::Value;

    /// Carries out a node's operation. A leaf has none.
    fn build(&mut self, node: &Node, value: impl Fn(Id) -> Self::Value) -> Option<Self::Value> {
        let sides =
            |pairs: &[(Id, Id)]| -> (Vec<_>, Vec<_>) { pairs.iter().map(|&(a, b)| (value(a), value(b))).unzip() };
        Some(match *node {
            Node::Leaf(_) => return None,
            Node::Const(bits) => self.constant(f64::from_bits(bits)),
            Node::Unary(op, a) => self.unary(op, value(a)),
            Node::Binary(op, a, b) => self.binary(op, value(a), value(b)),
            Node::Select(condition, a, b) => self.select(value(condition), value(a), value(b)),
            Node::SqDist(ref pairs) => {
                let (a, b) = sides(pairs);
                self.sqdist(&a, &b)
            }
            Node::Dot(ref pairs) => {
                let (a, b) = sides(pairs);
                self.dot(&a, &b)
            }
        })
    }

    fn add(&mut self, a: Self::Value, b: Self::Value) -> Self::Value {
        self.binary(Binary::Add, a, b)
    }

    fn sub(&mut self, a: Self::Value, b: Self::Value) -> Self::Value {
        self.binary(Binary::Sub, a, b)
    }

    fn mul(&mut self, a: Self::Value, b: Self::Value) -> Self::Value {
        self.binary(Binary::Mul, a, b)
    }

    fn div(&mut self, a: Self::Value, b: Self::Value) -> Self::Value {
        self.binary(Binary::Div, a, b)
    }

    /// The operation with a number as its second operand.
    fn with(&mut self, op: Binary, a: Self::Value, number: f64) -> Self::Value {
        let b = self.constant(number);
        self.binary(op, a, b)
    }

    fn scale(&mut self, a: Self::Value, factor: f64) -> Self::Value {
        self.with(Binary::Mul, a, factor)
    }

    fn norm(&mut self, a: &[Self::Value]) -> Self::Value {
        let square = self.dot(a, a);
        self.unary(Unary::Sqrt, square)
    }

    fn zip(&mut self, op: Binary, a: &[Self::Value], b: &[Self::Value]) -> Vec<Self::Value> {
        a.iter().zip(b).map(|(&a, &b)| self.binary(op, a, b)).collect()
    }

    /// `a[k] op b` for every k.
    fn each(&mut self, op: Binary, a: &[Self::Value], b: Self::Value) -> Vec<Self::Value> {
        a.iter().map(|&a| self.binary(op, a, b)).collect()
    }

    fn cross(&mut self, a: &[Self::Value], b: &[Self::Value]) -> Vec<Self::Value> {
        let minor = |(i, j): (usize, usize)| {
            let (first, second) = (self.mul(a[i], b[j]), self.mul(a[j], b[i]));
            self.sub(first, second)
        };
        [(1, 2), (2, 0), (0, 1)].map(minor).to_vec()
    }

    fn matmul(&mut self, a: &Array<Self::Value>, b: &Array<Self::Value>) -> Array<Self::Value> {
        let columns = b.transpose();
        Array::from_fn(a.rows(), b.cols(), |i, j| self.dot(a.row(i), columns.row(j)))
    }

    fn constants(&mut self, matrix: &Matrix) -> Array<Self::Value> {
        Array::from_fn(matrix.rows(), matrix.cols(), |i, j| self.constant(matrix[(i, j)]))
    }

    fn identity(&mut self, n: usize) -> Array<Self::Value> {
        self.constants(&Matrix::identity(n))
    }

    fn determinant(&mut self, a: &Array<Self::Value>) -> Self::Value {
        self.eliminate(a, &Array::matrix(a.rows(), 0, Vec::new())).1
    }

    fn kronecker(&mut self, a: &Array<Self::Value>, b: &Array<Self::Value>) -> Array<Self::Value> {
        let (rows, cols) = (b.rows(), b.cols());
        Array::from_fn(a.rows() * rows, a.cols() * cols, |i, j| {
            self.mul(a.at(i / rows, j / cols), b.at(i % rows, j % cols))
        })
    }

    /// a⁻¹ b and det a, by Gaussian elimination with partial pivoting. It swaps rows by `select`, so it can be traced.
    fn eliminate(&mut self, a: &Array<Self::Value>, b: &Array<Self::Value>) -> (Array<Self::Value>, Self::Value) {
        let n = a.rows();
        let mut rows: Vec<Vec<Self::Value>> = (0..n).map(|i| [a.row(i), b.row(i)].concat()).collect();
        let mut det = self.constant(1.0);
        for k in 0..n {
            for i in k + 1..n {
                let (own, other) = (self.unary(Unary::Abs, rows[k][k]), self.unary(Unary::Abs, rows[i][k]));
                let swap = self.binary(Binary::Less, own, other);
                for j in k..rows[k].len() {
                    let (upper, lower) = (rows[k][j], rows[i][j]);
                    (rows[k][j], rows[i][j]) = (self.select(swap, lower, upper), self.select(swap, upper, lower));
                }
                let flipped = self.scale(det, -1.0);
                det = self.select(swap, flipped, det);
            }
            let pivot = rows[k][k];
            det = self.mul(det, pivot);
            rows[k] = self.each(Binary::Div, &rows[k], pivot);
            for i in (0..n).filter(|&i| i != k) {
                let multiple = self.each(Binary::Mul, &rows[k], rows[i][k]);
                rows[i] = self.zip(Binary::Sub, &rows[i], &multiple);
            }
        }
        (Array::from_fn(n, b.cols(), |i, j| rows[i][n + j]), det)
    }
}

/// Plain double precision.
pub struct Reals;

impl Algebra for Reals {
    type Value = f64;

    fn constant(&mut self, value: f64) -> f64 {
        value
    }

    fn unary(&mut self, op: Unary, a: f64) -> f64 {
        op.apply(a)
    }

    fn binary(&mut self, op: Binary, a: f64, b: f64) -> f64 {
        op.apply(a, b)
    }

    fn select(&mut self, condition: f64, a: f64, b: f64) -> f64 {
        if condition != 0.0 { a } else { b }
    }

    fn sqdist(&mut self, a: &[f64], b: &[f64]) -> f64 {
        a.iter().zip(b).fold(0.0, |sum, (a, b)| sum + (a - b) * (a - b))
    }

    fn dot(&mut self, a: &[f64], b: &[f64]) -> f64 {
        a.iter().zip(b).fold(0.0, |sum, (a, b)| sum + a * b)
    }

    fn sum(&mut self, terms: &[f64]) -> f64 {
        terms.iter().fold(0.0, |sum, term| sum + term)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Shape {
    Scalar,
    Vector(usize),
    Matrix(usize, usize),
}

impl fmt::Display for Shape {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Scalar => write!(f, "a number"),
            Self::Vector(n) => write!(f, "a vector of {n}"),
            Self::Matrix(rows, cols) => write!(f, "a {rows} x {cols} matrix"),
        }
    }
}

/// A number, a vector or a matrix, stored row by row. A vector counts as one column.
#[derive(Clone, Debug, PartialEq)]
pub struct Array<V> {
    pub shape: Shape,
    pub values: Vec<V>,
}

impl<V: Copy> Array<V> {
    pub fn scalar(value: V) -> Self {
        Self { shape: Shape::Scalar, values: vec![value] }
    }

    pub fn vector(values: Vec<V>) -> Self {
        Self { shape: Shape::Vector(values.len()), values }
    }

    pub fn matrix(rows: usize, cols: usize, values: Vec<V>) -> Self {
        assert_eq!(values.len(), rows * cols);
        Self { shape: Shape::Matrix(rows, cols), values }
    }

    pub fn from_fn(rows: usize, cols: usize, mut entry: impl FnMut(usize, usize) -> V) -> Self {
        Self::matrix(rows, cols, (0..rows * cols).map(|k| entry(k / cols, k % cols)).collect())
    }

    pub fn rows(&self) -> usize {
        match self.shape {
            Shape::Scalar => 1,
            Shape::Vector(rows) | Shape::Matrix(rows, _) => rows,
        }
    }

    pub fn cols(&self) -> usize {
        if let Shape::Matrix(_, cols) = self.shape { cols } else { 1 }
    }

    pub fn at(&self, i: usize, j: usize) -> V {
        self.values[i * self.cols() + j]
    }

    pub fn row(&self, i: usize) -> &[V] {
        &self.values[i * self.cols()..][..self.cols()]
    }

    pub fn transpose(&self) -> Self {
        Self::from_fn(self.cols(), self.rows(), |i, j| self.at(j, i))
    }

    pub fn map<W>(&self, f: impl FnMut(V) -> W) -> Array<W> {
        Array { shape: self.shape, values: self.values.iter().copied().map(f).collect() }
    }
}

impl Array<f64> {
    pub fn to_matrix(&self) -> Matrix {
        Matrix::from_rows(self.rows(), self.cols(), &self.values)
    }
}

impl From<&Matrix> for Array<f64> {
    fn from(matrix: &Matrix) -> Self {
        Self::matrix(matrix.rows(), matrix.cols(), matrix.to_row_major())
    }
}
