//! The translations by whole multiples of some vectors.

use std::f64::consts::TAU;

use crate::error::{Result, ensure};
use crate::expr::{Algebra, Binary, Function, Graph, Id, Unary};
use crate::linalg::{Matrix, add_scaled, dot, max_abs, mul_small, orthonormalise, solve};
use crate::runtime::random::Random;

/// A point this close below a wall of the cell, as a share of its width, counts as on the wall.
const WALL: f64 = 1e-9;

#[derive(Clone, Debug)]
pub struct Lattice {
    /// A row for each vector.
    pub vectors: Matrix,
    /// Its rows give a point's coordinates along the vectors.
    dual: Matrix,
}

impl Lattice {
    pub fn new(vectors: Matrix) -> Result<Self> {
        ensure!(
            vectors.rows() > 0 && orthonormalise(&vectors.transpose()).2.len() == vectors.rows(),
            "a lattice needs a row for each of its vectors, and those must be independent"
        );
        let dual = solve(mul_small(vectors.view(), vectors.t()).view(), vectors.view())?;
        Ok(Self { vectors, dual })
    }

    /// The translation that takes `x` into the cell at the origin.
    pub fn shift_into_cell<A: Algebra>(&self, on: &mut A, x: &[A::Value]) -> Vec<A::Value> {
        let counts = self.cells(on, x);
        self.back_by(on, &counts)
    }

    /// How many cells `x` lies along each vector.
    pub(super) fn cells<A: Algebra>(&self, on: &mut A, x: &[A::Value]) -> Vec<A::Value> {
        let dual = on.constants(&self.dual);
        let count = |k: usize| {
            let share = on.dot(dual.row(k), x);
            let tilted = on.with(Binary::Add, share, WALL);
            on.unary(Unary::Floor, tilted)
        };
        (0..self.dual.rows()).map(count).collect()
    }

    /// Minus the sum of so many of each vector.
    pub(super) fn back_by<A: Algebra>(&self, on: &mut A, counts: &[A::Value]) -> Vec<A::Value> {
        let columns = on.constants(&self.vectors.transpose().map(|entry| -entry));
        (0..columns.rows()).map(|j| on.dot(columns.row(j), counts)).collect()
    }

    /// The map of a point into the cell at the origin.
    pub fn wrapping(&self) -> Function {
        Function::of_point(self.vectors.cols(), |graph, x| {
            let shift = self.shift_into_cell(graph, x);
            graph.zip(Binary::Add, x, &shift)
        })
    }

    /// Whether `g` takes each vector to one of the lattice.
    pub(super) fn is_kept_by(&self, g: &Matrix) -> bool {
        let moved = mul_small(self.vectors.view(), g.t());
        let counts = mul_small(moved.view(), self.dual.t()).map(f64::round);
        mul_small(counts.view(), self.vectors.view()).minus(&moved).max_abs() <= WALL * self.vectors.max_abs()
    }

    /// One of its nearest translations.
    pub(super) fn random(&self, random: &mut Random) -> Vec<f64> {
        let counts = Matrix::from_fn(1, self.vectors.rows(), |_, _| random.below(5) as f64 - 2.0);
        mul_small(counts.view(), self.vectors.view()).row(0)
    }

    /// The shortest vectors of the dual lattice that span it, and all others that are no longer. They do not depend on its basis.
    fn longest_waves(&self) -> Matrix {
        let mut basis: Vec<Vec<f64>> = (0..self.dual.rows()).map(|k| self.dual.row(k)).collect();
        let count = basis.len();
        // In up to four dimensions, a basis is shortest once no sum of the others, each taken at most once, shortens a vector.
        let digits = |code: usize| (0..count as u32).map(move |k| (code / 3usize.pow(k) % 3) as f64 - 1.0);
        let codes = if count <= 4 { 0..3usize.pow(count as u32) } else { 0..0 };
        let sum = |basis: &[Vec<f64>], code: usize| {
            let mut sum = vec![0.0; self.dual.cols()];
            digits(code).zip(basis).for_each(|(factor, vector)| add_scaled(&mut sum, factor, vector));
            sum
        };
        let shortens = |basis: &[Vec<f64>], code: usize| {
            let own = sum(basis, code);
            let is_longer = |&(k, factor): &(usize, f64)| {
                factor != 0.0 && dot(&own, &own) < (1.0 - 1e-6) * dot(&basis[k], &basis[k])
            };
            digits(code).enumerate().find(is_longer).map(|(k, _)| (k, own.clone()))
        };
        while let Some((k, shorter)) = codes.clone().find_map(|code| shortens(&basis, code)) {
            basis[k] = shorter;
        }
        let most = (1.0 + 1e-6) * basis.iter().map(|own| dot(own, own)).fold(0.0, f64::max);
        let others = codes.map(|code| sum(&basis, code)).filter(|own| dot(own, own) > 0.0 && dot(own, own) <= most);
        let all: Vec<Vec<f64>> = basis.iter().cloned().chain(others).collect();
        Matrix::from_rows(all.len(), self.dual.cols(), &all.concat())
    }

    /// A smooth map of the points onto a torus, which keeps short distances on average: the cosine and the sine of the longest waves
    /// that fit the lattice, and then what lies across it. Each of `turns` only reorders those waves.
    pub fn torus(&self, turns: &[Matrix]) -> Function {
        let (longest, mut waves) = (self.longest_waves(), Vec::<Vec<f64>>::new());
        for turned in turns.iter().map(|g| mul_small(longest.view(), g.view())) {
            for wave in (0..turned.rows()).map(|k| turned.row(k)) {
                let is_parallel = |known: &Vec<f64>, sign: f64| {
                    known.iter().zip(&wave).all(|(a, b)| (a - sign * b).abs() <= WALL * max_abs(known))
                };
                if !waves.iter().any(|known| is_parallel(known, 1.0) || is_parallel(known, -1.0)) {
                    waves.push(wave);
                }
            }
        }
        let share = (self.dual.rows() as f64 / waves.len() as f64).sqrt();
        let across = Matrix::identity(self.dual.cols()).minus(&mul_small(self.vectors.t(), self.dual.view()));
        Function::of_point(self.dual.cols(), |graph: &mut Graph, x| {
            let mut features: Vec<Id> = Vec::new();
            for wave in &waves {
                let factors: Vec<Id> = wave.iter().map(|entry| graph.constant(TAU * entry)).collect();
                let (phase, radius) = (graph.dot(&factors, x), share / (TAU * dot(wave, wave).sqrt()));
                for op in [Unary::Cos, Unary::Sin] {
                    let value = graph.unary(op, phase);
                    features.push(graph.scale(value, radius));
                }
            }
            if self.dual.rows() < self.dual.cols() {
                let across = graph.constants(&across);
                features.extend((0..across.rows()).map(|k| graph.dot(across.row(k), x)));
            }
            features
        })
    }
}
