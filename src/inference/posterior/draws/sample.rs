//! Gaussian draws through pivoted Cholesky, which needs no jitter: samples keep every linear
//! constraint of the covariance, equivariance included. Where that factor would not fit, they come from paths.

use std::sync::Arc;

use super::path::{Path, PathOptions, prior_at};
use crate::data::Dataset;
use crate::error::{Result, ensure};
use crate::inference::posterior::arrangement::Arrangement;
use crate::inference::posterior::prediction::Prediction;
use crate::inference::posterior::target::Target;
use crate::inference::prior::Gp;
use crate::linalg::pivoted::{Entries, Limits, factorise};
use crate::linalg::{Matrix, mul};
use crate::observation::Quantity;
use crate::runtime::memory;
use crate::runtime::random::Random;

/// The draws of one target.
struct Draws<'a> {
    target: &'a Target,
    random: Random,
    /// For each draw, the rows of each part that has been drawn so far.
    parts: Vec<Vec<Matrix>>,
}

impl<'a> Draws<'a> {
    fn new(target: &'a Target, count: usize, seed: u64) -> Result<Self> {
        let reals = 2.0 * count as f64 * (target.points() * target.columns) as f64;
        memory::require(reals, "holding the samples", "draw fewer")?;
        Ok(Self { target, random: Random::new(seed), parts: vec![Vec::new(); count] })
    }

    /// `scale` is the size of the numbers that `covariance` was computed from.
    fn add_part(&mut self, part: usize, covariance: &dyn Entries, scale: f64) -> Result<()> {
        let rows = self.target.queries[part].at.rows();
        let rank = if memory::fits((rows as f64).powi(2)) {
            rows
        } else {
            (memory::available() / (16 * rows) as f64) as usize
        };
        let factor = factorise(covariance, Limits { scale, ..Limits::rank(rank) })?;
        // A covariance that is mostly rounding error also ends before it is complete, and then below the rank that fits.
        let is_cut_short = !factor.complete && factor.l.cols() == rank && rank < rows;
        ensure!(!is_cut_short, "a sample at so many points needs more memory than there is; draw it at fewer");
        for parts in &mut self.parts {
            let normal = Matrix::from_fn(factor.l.cols(), self.target.copies[part], |_, _| self.random.normal());
            parts.push(mul(factor.l.view(), normal.view())?);
        }
        Ok(())
    }

    fn around(self, mean: &Matrix) -> Vec<Matrix> {
        let draw = |parts: Vec<Matrix>| {
            let mut field = self.target.read(&parts);
            field.add_scaled(1.0, mean);
            field
        };
        self.parts.into_iter().map(draw).collect()
    }
}

/// Whether a dense factor would not fit, and paths can stand in for it.
fn needs_paths(target: &Target, of: &Quantity) -> bool {
    let reals = target.queries.iter().map(|query| 3.0 * (query.at.rows() as f64).powi(2)).sum();
    !memory::fits(reals) && *of != Quantity::Potential
}

/// Draws of a quantity of the noise-free field from the prior, each with a row for each point.
pub fn sample_prior(model: &Gp, data: &Dataset, of: &Quantity, count: usize, seed: u64) -> Result<Vec<Matrix>> {
    let (covariance, inputs, outputs) = prior_at(model, data, of)?;
    let target = Target::at(&covariance, &inputs, (of, outputs), None)?;
    let mut draws = Draws::new(&target, count, seed)?;
    if needs_paths(&target, of) {
        let options = PathOptions { near: Some(Arc::new(data.clone())), ..PathOptions::default() };
        return Path::of_prior(model, &options, seed, count).iter().map(|path| path.at(data, of, None)).collect();
    }
    for (part, query) in target.queries.iter().enumerate() {
        draws.add_part(part, &*query.k.entries(&query.at)?, 0.0)?;
    }
    let shape = Arrangement::new(&target, &inputs, of, data.is_mixed());
    let mean = if *of == Quantity::Potential {
        Matrix::zeros(target.points(), target.columns)
    } else {
        target.prior_mean(model, &covariance, &inputs)?
    };
    Ok(draws.around(&mean).iter().map(|draw| shape.arranged(draw)).collect())
}

/// Draws from the posterior, each with a row for each point.
pub fn sample_posterior(prediction: &Prediction, count: usize, seed: u64) -> Result<Vec<Matrix>> {
    let mut draws = Draws::new(&prediction.target, count, seed)?;
    if needs_paths(&prediction.target, &prediction.of) && prediction.derived.is_none() && !prediction.is_left_out {
        let paths = Path::of_posterior(&prediction.posterior, &PathOptions::default(), seed, count)?;
        return paths.iter().map(|path| path.of(prediction)).collect();
    }
    for (part, (joint, scale)) in prediction.joints()?.iter().zip(prediction.scales()?).enumerate() {
        draws.add_part(part, joint, scale)?;
    }
    Ok(draws.around(prediction.mean()?).iter().map(|draw| prediction.shape.arranged(draw)).collect())
}
