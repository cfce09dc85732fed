//! Connected groups of matrices, from their generators.
//!
//! The group is all products of exp(t A), for A in the smallest space of matrices that holds the generators and is closed
//! under the bracket [A, B] = A B − B A.

use std::f64::consts::TAU;

use crate::error::{Result, bail, ensure};
use crate::linalg::{Matrix, complex_eigenvalues, dot, exponential, mul, mul_small};
use crate::runtime::check_interrupt;
use crate::runtime::random::Random;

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
/// A random rotation is a product of at least this many random flows, which brings its law close to the uniform one.
const RANDOM_FACTORS: usize = 24;
/// In a group that is not compact, a random element follows each generator for a time with this standard deviation.
const RANDOM_TIME: f64 = 0.5;

/// The matrices exp(t A) of one generator A.
#[derive(Debug)]
pub(super) struct Flow {
    pub generator: Matrix,
    /// The angle by which each eigenvector turns in a unit of time. It is `None` if the flow is not bounded.
    frequencies: Option<Vec<f64>>,
}

impl Flow {
    fn new(generator: Matrix) -> Result<Self> {
        let values = complex_eigenvalues(generator.view())?;
        let mut flow = Self { generator, frequencies: Some(values.iter().map(|value| value.1.abs()).collect()) };
        // A shear or a translation has no real eigenvalue either, but it grows in proportion to the time.
        let size = |turns: f64| flow.at(turns / flow.fastest()).squared_norm();
        let is_bounded = is_skew(&flow.generator)
            || flow.fastest() > SPAN_TOLERANCE && size(1e6) + size(-1e6) < 1e4 * (size(1.0) + size(2.0));
        if !is_bounded {
            flow.frequencies = None;
        }
        Ok(flow)
    }

    pub fn at(&self, t: f64) -> Matrix {
        exponential(&self.generator.map(|entry| t * entry))
    }

    fn fastest(&self) -> f64 {
        self.frequencies.iter().flatten().copied().fold(0.0, f64::max)
    }

    /// The first return to the identity, if there is one.
    fn period(&self) -> Option<Period> {
        let (frequencies, fastest) = (self.frequencies.as_ref()?, self.fastest());
        let closes = |turns: &usize| {
            let mut counts = frequencies.iter().map(|frequency| frequency / fastest * *turns as f64);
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

/// A Lie algebra, held as the flows of an orthonormal basis.
#[derive(Debug)]
pub(super) struct LieAlgebra {
    pub flows: Vec<Flow>,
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
            extend_basis(
                &mut basis,
                normalised(if is_skew(&scaled) { scaled.minus(&scaled.transpose()) } else { scaled }),
            );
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
                let (a, b) = (basis[k].view(), basis[next].view());
                let bracket = mul(a, b)?.minus(&mul(b, a)?);
                extend_basis(&mut basis, bracket);
            }
            next += 1;
        }
        Ok(Self { flows: basis.into_iter().map(Flow::new).collect::<Result<_>>()? })
    }

    pub fn dimension(&self) -> usize {
        self.flows.len()
    }

    /// Whether the first `size` rows and columns of its elements are orthogonal.
    pub fn is_orthogonal(&self, size: usize) -> bool {
        self.flows.iter().all(|flow| is_skew(&Matrix::copy_of(flow.generator.view().get(..size, ..size))))
    }

    /// The flow and its period, if the group is a circle.
    pub fn circle(&self) -> Result<(&Flow, Period)> {
        ensure!(
            self.flows.iter().all(|flow| flow.frequencies.is_some()),
            "it is not compact, since it stretches, shears or translates without bound; use fundamental with a section"
        );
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

    /// A draw that is uniform on a circle. For other rotations it is the end of a long random walk, and otherwise of a short one.
    pub fn random(&self, random: &mut Random) -> Matrix {
        if let Ok((flow, period)) = self.circle() {
            return flow.at(period.time * (random.uniform() - 0.5));
        }
        let (size, times) =
            (self.flows[0].generator.rows(), |g: Matrix, step: Matrix| mul_small(g.view(), step.view()));
        if !self.is_orthogonal(size) {
            return self
                .flows
                .iter()
                .map(|flow| flow.at(RANDOM_TIME * random.normal()))
                .fold(Matrix::identity(size), times);
        }
        let flows = self.flows.iter().cycle().take(RANDOM_FACTORS.max(4 * self.dimension()));
        let g =
            flows.map(|flow| flow.at(2.0 * TAU * random.normal() / flow.fastest())).fold(Matrix::identity(size), times);
        // One Newton step, g (3 I − gᵀ g) / 2, removes the rounding errors that the product has gathered.
        let mut correction = mul_small(g.t(), g.view()).map(|entry| -entry / 2.0);
        correction.add_diagonal(|_| 1.5);
        times(g, correction)
    }
}

fn is_skew(a: &Matrix) -> bool {
    a.symmetrised().max_abs() <= SKEW_TOLERANCE * a.max_abs()
}

fn require_generator(a: &Matrix, k: usize, size: usize) -> Result<()> {
    let (rows, cols) = a.shape();
    let hint = if cols == 1 { "; a single generator goes in an array too" } else { "" };
    ensure!(rows == cols && rows > 0, "generator {k} must be square, and is {rows} x {cols}{hint}");
    ensure!(rows == size, "generator {k} has the size {rows} and generator 0 the size {size}");
    ensure!(rows <= MOST_ROWS, "a generator may have {MOST_ROWS} rows, and generator {k} has {rows}");
    ensure!(a.max_abs() > 0.0, "generator {k} is zero, so it moves nothing");
    Ok(())
}

fn normalised(mut a: Matrix) -> Matrix {
    a.scale(a.squared_norm().sqrt().recip());
    a
}

/// Adds the part of `a` that lies outside the span of the orthonormal `basis`, if there is one.
pub(super) fn extend_basis(basis: &mut Vec<Matrix>, mut a: Matrix) {
    // The second pass of Gram-Schmidt removes the rounding errors of the first.
    for known in basis.iter().chain(basis.iter()) {
        a.add_scaled(-dot(a.data(), known.data()), known);
    }
    if a.squared_norm().sqrt() > SPAN_TOLERANCE {
        basis.push(normalised(a));
    }
}
