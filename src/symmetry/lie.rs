//! Connected groups of rotations, from the skew-symmetric matrices that generate them.
//!
//! The group is all products of exp(t A), for A in the smallest space of matrices that holds the generators and is closed
//! under the bracket [A, B] = A B − B A. With −A² = V diag(ω²) Vᵀ, the flow of one matrix is
//!
//! ```text
//! exp(t A) = V diag(cos ω t) Vᵀ + A V diag(sin ω t / ω) Vᵀ
//! ```

use std::f64::consts::TAU;

use crate::error::{Result, bail, ensure};
use crate::linalg::{Matrix, dot, eigen, max_abs, mul, mul_small};
use crate::runtime::check_interrupt;
use crate::runtime::random::Random;
use crate::text;

const MOST_ROWS: usize = 128;
const LARGEST_DIMENSION: usize = 300;
/// A generator may differ from a skew-symmetric matrix by this share of its largest entry.
const SKEW_TOLERANCE: f64 = 1e-9;
/// A matrix of norm 1 lies in a span if it is at most this far from it.
const SPAN_TOLERANCE: f64 = 1e-8;
/// The most turns that the fastest plane may make before a flow closes.
const MOST_TURNS: usize = 100;
/// A plane is back at its start if its number of turns is this close to a whole one.
const TURN_TOLERANCE: f64 = 1e-9;
/// A random element is a product of at least this many random flows, which brings its law close to the uniform one.
const RANDOM_FACTORS: usize = 24;

/// The rotations exp(t A) of one skew-symmetric matrix A.
#[derive(Debug)]
pub(super) struct Flow {
    /// The ω of each column of V.
    frequencies: Vec<f64>,
    v: Matrix,
    a_v: Matrix,
}

impl Flow {
    fn new(a: &Matrix) -> Result<Self> {
        let (_, v) = eigen(mul(a.t(), a.view())?.view())?;
        let a_v = mul(a.view(), v.view())?;
        // Near zero, ‖A v‖ keeps the digits that the root of an eigenvalue would lose.
        let frequencies = a_v.column_squares().into_iter().map(f64::sqrt).collect();
        Ok(Self { frequencies, v, a_v })
    }

    /// exp(t A)
    pub fn at(&self, t: f64) -> Matrix {
        let turned = Matrix::from_fn(self.v.rows(), self.v.cols(), |i, j| {
            let frequency = self.frequencies[j];
            let (sin, cos) = (frequency * t).sin_cos();
            let sinc = if frequency == 0.0 { t } else { sin / frequency };
            cos * self.v[(i, j)] + sinc * self.a_v[(i, j)]
        });
        mul_small(turned.view(), self.v.t())
    }

    /// The first return to the identity, if there is one.
    fn period(&self) -> Option<Period> {
        let fastest = max_abs(&self.frequencies);
        let closes = |turns: &usize| {
            let mut counts = self.frequencies.iter().map(|frequency| frequency / fastest * *turns as f64);
            counts.all(|count| (count - count.round()).abs() < TURN_TOLERANCE)
        };
        let turns = (1..=MOST_TURNS).find(closes)?;
        Some(Period { time: TAU * turns as f64 / fastest, turns })
    }
}

pub(super) struct Period {
    pub time: f64,
    /// How often the fastest plane turns in that time.
    pub turns: usize,
}

/// A Lie algebra of skew-symmetric matrices, held as the flows of an orthonormal basis.
#[derive(Debug)]
pub(super) struct LieAlgebra {
    flows: Vec<Flow>,
}

impl LieAlgebra {
    pub fn generated(generators: &[Matrix]) -> Result<Self> {
        ensure!(!generators.is_empty(), "a group needs at least one generator");
        let mut basis = Vec::new();
        for (k, generator) in generators.iter().enumerate() {
            require_generator(generator, k, generators[0].rows())?;
            // Dividing by the largest entry first keeps the norm from overflowing.
            let largest = generator.max_abs();
            let scaled = generator.map(|entry| entry / largest);
            extend_basis(&mut basis, normalised(scaled.minus(&scaled.transpose())));
        }
        // By the Jacobi identity, it is enough to take brackets with the generators.
        let independent = basis.len();
        let mut next = 0;
        while next < basis.len() {
            for k in 0..independent.min(next) {
                check_interrupt()?;
                ensure!(
                    basis.len() <= LARGEST_DIMENSION,
                    "a group may have {LARGEST_DIMENSION} dimensions, and this one has more"
                );
                let product = mul(basis[k].view(), basis[next].view())?;
                extend_basis(&mut basis, product.minus(&product.transpose()));
            }
            next += 1;
        }
        Ok(Self { flows: basis.iter().map(Flow::new).collect::<Result<_>>()? })
    }

    pub fn dimension(&self) -> usize {
        self.flows.len()
    }

    /// The flow and its period, if the group is a circle.
    pub fn circle(&self) -> Result<(&Flow, Period)> {
        let [flow] = &self.flows[..] else {
            bail!("it has {} independent generators, and the mean needs a single one", self.dimension());
        };
        let Some(period) = flow.period() else {
            bail!(
                "its flow does not close: the generator's frequencies must be in the ratio of whole numbers up to {MOST_TURNS}"
            );
        };
        Ok((flow, period))
    }

    /// A draw that is uniform on a circle. On any other group it is the end of a long random walk.
    pub fn random(&self, random: &mut Random) -> Matrix {
        if let Ok((flow, period)) = self.circle() {
            return flow.at(period.time * (random.uniform() - 0.5));
        }
        let steps = RANDOM_FACTORS.max(4 * self.dimension());
        let mut g = Matrix::identity(self.flows[0].v.rows());
        for flow in self.flows.iter().cycle().take(steps) {
            let step = flow.at(2.0 * TAU * random.normal() / max_abs(&flow.frequencies));
            g = mul_small(g.view(), step.view());
        }
        // One Newton step, g (3 I − gᵀ g) / 2, removes the rounding errors that the product has gathered.
        let mut correction = mul_small(g.t(), g.view()).map(|entry| -entry / 2.0);
        correction.add_diagonal(|_| 1.5);
        mul_small(g.view(), correction.view())
    }
}

fn require_generator(a: &Matrix, k: usize, size: usize) -> Result<()> {
    let (rows, cols) = a.shape();
    let hint = if cols == 1 { "; a single generator goes in an array too" } else { "" };
    ensure!(rows == cols && rows > 0, "generator {k} must be square, and is {rows} x {cols}{hint}");
    ensure!(rows == size, "generator {k} has the size {rows} and generator 0 the size {size}");
    ensure!(rows <= MOST_ROWS, "a generator may have {MOST_ROWS} rows, and generator {k} has {rows}");
    let largest = a.max_abs();
    ensure!(largest > 0.0, "generator {k} is zero, so it turns nothing");
    for i in 0..rows {
        for j in i..rows {
            ensure!(
                (a[(i, j)] + a[(j, i)]).abs() <= SKEW_TOLERANCE * largest,
                "generator {k} is not skew-symmetric: its entries [{i}][{j}] and [{j}][{i}] are {} and {}, which must sum \
                 to zero; the rotations of the plane have the generator [[0, -1], [1, 0]]",
                text::number(a[(i, j)]),
                text::number(a[(j, i)])
            );
        }
    }
    Ok(())
}

fn normalised(mut a: Matrix) -> Matrix {
    a.scale(a.squared_norm().sqrt().recip());
    a
}

/// Adds the part of `a` that lies outside the span of the orthonormal `basis`, if there is one.
fn extend_basis(basis: &mut Vec<Matrix>, mut a: Matrix) {
    // The second pass of Gram-Schmidt removes the rounding errors of the first.
    for known in basis.iter().chain(basis.iter()) {
        a.add_scaled(-dot(a.data(), known.data()), known);
    }
    if a.squared_norm().sqrt() > SPAN_TOLERANCE {
        basis.push(normalised(a));
    }
}
