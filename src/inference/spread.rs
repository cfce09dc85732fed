//! The posterior covariance of one problem at some points, kept as low-rank terms.

use rayon::prelude::*;

use crate::backend::Evaluator;
use crate::error::Result;
use crate::linalg::{Matrix, mul_add, mul_add_lower, mul_small};

/// K(x, x), if `has_prior`, plus the symmetric parts of sign · aᵀ b.
pub struct Spread {
    has_prior: bool,
    /// b is a where there is none.
    terms: Vec<(f64, Matrix, Option<Matrix>)>,
}

/// The b x b blocks on the diagonal of aᵀ c, one below the other.
pub fn diagonal_blocks(a: &Matrix, c: &Matrix, b: usize) -> Matrix {
    let row = |row: usize| (0..b).map(move |j| crate::linalg::dot(a.col(row), c.col(row - row % b + j)));
    Matrix::from_rows(
        a.cols(),
        b,
        &(0..a.cols()).into_par_iter().with_min_len(64).flat_map_iter(row).collect::<Vec<_>>(),
    )
}

impl Spread {
    pub fn new(has_prior: bool) -> Self {
        Self { has_prior, terms: Vec::new() }
    }

    /// Adds sign · aᵀ a.
    pub fn with_square(mut self, sign: f64, a: Matrix) -> Self {
        self.terms.push((sign, a, None));
        self
    }

    /// Subtracts the symmetric part of aᵀ b.
    pub fn less_product(mut self, a: Matrix, b: Matrix) -> Self {
        self.terms.push((-1.0, a, Some(b)));
        self
    }

    /// Each term as one or two products aᵀ b with their factors.
    fn products(&self) -> impl Iterator<Item = (f64, &Matrix, &Matrix)> {
        self.terms.iter().flat_map(|(sign, a, b)| match b {
            Some(b) => vec![(sign / 2.0, a, b), (sign / 2.0, b, a)],
            None => vec![(*sign, a, a)],
        })
    }

    /// The block of each point, one below the other.
    pub fn blocks(&self, k: &Evaluator, x: &Matrix) -> Result<Matrix> {
        let mut blocks =
            if self.has_prior { k.diagonal_blocks(x)? } else { Matrix::zeros(x.rows() * k.block(), k.block()) };
        self.products().for_each(|(factor, a, b)| blocks.add_scaled(factor, &diagonal_blocks(a, b, k.block())));
        Ok(blocks)
    }

    pub fn joint(&self, k: &Evaluator, x: &Matrix) -> Result<Matrix> {
        let size = x.rows() * k.block();
        let mut joint = if self.has_prior { k.gram_lower(x)? } else { Matrix::zeros(size, size) };
        self.products().try_for_each(|(factor, a, b)| mul_add_lower(joint.view_mut(), factor, a.t(), b.view()))?;
        joint.mirror_lower();
        Ok(joint)
    }

    /// Some columns of the joint covariance, given those of K(x, x).
    pub fn columns(&self, prior: Matrix, indices: &[usize]) -> Result<Matrix> {
        let mut columns = if self.has_prior { prior } else { Matrix::zeros(prior.rows(), prior.cols()) };
        self.products()
            .try_for_each(|(factor, a, b)| mul_add(columns.view_mut(), factor, a.t(), b.select_cols(indices).view()))?;
        Ok(columns)
    }
}

/// Each point's block times its rows of `v`.
pub fn blocks_times(blocks: &Matrix, v: &Matrix) -> Matrix {
    let (b, mut product) = (blocks.cols(), Matrix::zeros(v.rows(), v.cols()));
    for rows in crate::linalg::pieces(v.rows(), b) {
        let part = mul_small(blocks.view().get(rows.clone(), ..), v.view().get(rows.clone(), ..));
        product.view_mut().get_mut(rows, ..).copy_from(part.view());
    }
    product
}
