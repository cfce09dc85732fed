//! The posterior covariance of one problem at some points, kept as low-rank terms.

use crate::error::Result;
use crate::inference::problem::Query;
use crate::linalg::{Buffer, Matrix, Place, Placed, mul, mul_add, mul_add_lower, product};

/// The prior covariance, if `has_prior`, plus each term sign · aᵀ a.
pub struct PosteriorCovariance {
    has_prior: bool,
    /// Each term is its sign and a.
    terms: Vec<(f64, Buffer)>,
    /// The terms from this one on are due to the inducing values and the trend, and those before it give K − Q.
    first_of_weights: Option<usize>,
}

impl Placed for PosteriorCovariance {
    fn is_lost(&self) -> bool {
        self.terms.iter().any(|(_, a)| a.is_lost())
    }
}

impl PosteriorCovariance {
    pub fn prior() -> Self {
        Self { has_prior: true, terms: Vec::new(), first_of_weights: None }
    }

    pub fn zero() -> Self {
        Self { has_prior: false, terms: Vec::new(), first_of_weights: None }
    }

    /// Marks the terms so far as K − Q. The squares that follow are the uncertainty of the weights.
    pub fn then_weights(self) -> Self {
        Self { first_of_weights: Some(self.terms.len()), ..self }
    }

    /// Adds aᵀ a.
    pub fn plus_square(mut self, a: Buffer) -> Self {
        self.terms.push((1.0, a));
        self
    }

    /// Adds another that has no prior.
    pub fn plus(mut self, other: Self) -> Self {
        self.terms.extend(other.terms);
        self
    }

    /// Subtracts aᵀ a.
    pub fn minus_square(mut self, a: Buffer) -> Self {
        self.terms.push((-1.0, a));
        self
    }

    /// The block of each point, one below the other.
    pub fn blocks(&self, query: &Query) -> Result<Matrix> {
        let layout = query.at.layout();
        let mut blocks = if self.has_prior { query.k.blocks(&query.at)? } else { layout.diagonal(|_| 0.0) };
        for (sign, a) in &self.terms {
            blocks.add_scaled(*sign, &layout.product_blocks(a.view())?);
        }
        Ok(blocks)
    }

    /// The share that the uncertainty of the weights has in [`Self::blocks`]. It is zero for a method without K − Q.
    pub fn weight_blocks(&self, query: &Query) -> Result<Matrix> {
        let layout = query.at.layout();
        let mut blocks = layout.diagonal(|_| 0.0);
        for (_, a) in &self.terms[self.first_of_weights.unwrap_or(self.terms.len())..] {
            blocks.add_scaled(1.0, &layout.product_blocks(a.view())?);
        }
        Ok(blocks)
    }

    pub fn joint(&self, query: &Query) -> Result<Matrix> {
        let (size, place) = (query.at.rows(), self.terms.first().map_or(Place::HOST, |(_, a)| a.place()));
        let mut joint =
            if self.has_prior { query.k.gram_lower_at(&place, &query.at)? } else { Buffer::zeros(&place, size, size)? };
        for (sign, a) in &self.terms {
            mul_add_lower(joint.view_mut(), *sign, a.t(), a.view())?;
        }
        joint.mirror_lower()?;
        joint.into_matrix()
    }

    /// Some columns of the joint covariance, given the same columns of the prior covariance.
    pub fn columns(&self, prior: &Matrix, indices: &[usize]) -> Result<Matrix> {
        let mut columns = if self.has_prior { prior.clone() } else { Matrix::zeros(prior.rows(), prior.cols()) };
        for (sign, a) in &self.terms {
            mul_add(columns.view_mut(), *sign, a.t(), a.select_cols(indices)?.view())?;
        }
        Ok(columns)
    }

    /// The covariance of the sums that the columns of `weights` make of the rows, and the share of it that [`Self::weight_blocks`] has.
    pub fn of_sums(&self, query: &Query, weights: &Matrix) -> Result<[Matrix; 2]> {
        let mut of_weights = Matrix::zeros(weights.cols(), weights.cols());
        let mut all = if self.has_prior { prior_of_sums(query, weights)? } else { of_weights.clone() };
        for (index, (sign, a)) in self.terms.iter().enumerate() {
            let sums = product(a.view(), weights.view())?;
            let square = mul(sums.t(), sums.view())?;
            all.add_scaled(*sign, &square);
            if self.first_of_weights.is_some_and(|first| index >= first) {
                of_weights.add_scaled(1.0, &square);
            }
        }
        Ok([all, of_weights])
    }

    /// The covariance of some of its rows.
    pub fn select(&self, rows: &[usize]) -> Result<Self> {
        let terms = self.terms.iter().map(|(sign, a)| Ok((*sign, a.select_cols(rows)?)));
        Ok(Self { terms: terms.collect::<Result<_>>()?, ..*self })
    }
}

/// The prior covariance of the sums that the columns of `weights` make of a query's rows.
pub fn prior_of_sums(query: &Query, weights: &Matrix) -> Result<Matrix> {
    Ok(mul(weights.t(), query.k.multiply_symmetric(&query.at, weights.view())?.view())?.symmetrised())
}
