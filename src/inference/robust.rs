//! The Student-t likelihood, as Gaussian noise whose variance each block of labels scales by a factor of its own
//! (Tipping and Lawrence, Variational Inference for Student-t Models, 2005).
//!
//! A block of d labels has the noise u σ², and 1 / u has a gamma prior with shape and rate ν / 2. The variational bound
//! on the log likelihood, and the update of u that raises it, are
//!
//! ```text
//! bound = log N(y; K + diag(u σ²)) − ½ ν Σ (log u + 1 / u) + constant        u ← (ν + E ‖noise‖² / σ²) / (ν + d)
//! ```
//!
//! The expected square follows from the derivative g of the first term by a row's noise τ: it is τ + 2 τ² g. So every method
//! with a gradient serves as it is, and an update costs one of its gradients.

use std::collections::HashMap;
use std::sync::Mutex;

use libm::lgamma;

use super::method::Method;
use super::problem::{Need, Problem, Score};
use super::reduced::{HeavyTails, Reduced, Setting};
use crate::error::{Error, Result, ensure};
use crate::runtime::{Progress, lock};

/// Without an earlier result, all noises start at this share of the prior variance. From a small noise, the posterior would
/// pass through the outliers and keep trusting them.
const FIRST_NOISE: f64 = 0.1;
/// The updates end when one raises the bound by less than this many nats.
const TOLERANCE: f64 = 1e-4;
const MOST_UPDATES: usize = 200;

/// The blocks of labels that share a factor u.
struct Blocks {
    /// For each part, the block of each row.
    of_row: Vec<Vec<usize>>,
    /// The number of labels in each block.
    sizes: Vec<f64>,
}

impl Blocks {
    fn new(problems: &[Problem], tails: &HeavyTails) -> Self {
        // Parts and copies each have some of a point's outputs in its frame, so they cannot tell its atoms apart.
        let is_whole = problems.len() == 1 && problems[0].copies == 1;
        let (mut known, mut sizes) = (HashMap::new(), Vec::new());
        let mut of_part = |problem: &Problem| {
            let observed = problem.observed();
            let block = |row: usize| {
                let label = observed.label(row);
                let within = tails.together[label.kind].filter(|_| is_whole).map(|size| label.component / size);
                let block = *known.entry((observed.layout().point_of(row), label.kind, within)).or_insert(sizes.len());
                sizes.resize(sizes.len().max(block + 1), 0.0);
                sizes[block] += problem.copies as f64;
                block
            };
            (0..problem.rows()).map(block).collect()
        };
        Self { of_row: problems.iter().map(&mut of_part).collect(), sizes }
    }
}

/// Some data with heavy-tailed noise, at one setting.
pub struct Robust<'a> {
    tails: &'a HeavyTails,
    noises: &'a [f64],
    /// With the factor 1 on every noise.
    problems: Vec<Problem>,
    blocks: Blocks,
}

impl<'a> Robust<'a> {
    pub fn new(data: &Reduced, tails: &'a HeavyTails, setting: &'a Setting) -> Result<Self> {
        ensure!(setting.noises.iter().all(|&noise| noise > 0.0), "student_t needs a noise above 0");
        let problems = data.problems(setting)?;
        Ok(Self { tails, noises: &setting.noises, blocks: Blocks::new(&problems, tails), problems })
    }

    /// σ² in the problem's units.
    fn noise(&self, problem: &Problem, row: usize) -> f64 {
        self.noises[problem.data.noise_index[row]] * problem.observed().factor(row).powi(2)
    }

    /// Each row of each part, with its block.
    fn rows(&self) -> impl Iterator<Item = (&Problem, usize, usize)> {
        let parts = self.problems.iter().zip(&self.blocks.of_row);
        parts.flat_map(|(problem, blocks)| blocks.iter().enumerate().map(move |(row, &block)| (problem, row, block)))
    }

    /// The problems with these factors on their noises.
    pub fn problems(&self, factors: &[f64]) -> Result<Vec<Problem>> {
        ensure!(factors.len() == self.blocks.sizes.len(), "it has the wrong number of factors on the noise");
        let mut problems = self.problems.clone();
        for (problem, blocks) in problems.iter_mut().zip(&self.blocks.of_row) {
            for (row, &block) in blocks.iter().enumerate() {
                problem.data.noise[row] += (factors[block] - 1.0) * self.noise(problem, row);
            }
        }
        Ok(problems)
    }

    /// What the bound has besides the Gaussian log likelihood.
    pub fn penalty(&self, factors: &[f64]) -> f64 {
        let half = self.tails.dof / 2.0;
        let of_block = |(factor, size): (&f64, &f64)| {
            let shape = half + size / 2.0;
            half * (half.ln() - factor.ln() - factor.recip()) - lgamma(half)
                + lgamma(shape)
                + shape * (1.0 - shape.ln())
        };
        factors.iter().zip(&self.blocks.sizes).map(of_block).sum()
    }

    /// The bound with its gradient at these factors, and the factors after one update.
    pub fn score(&self, method: &dyn Method, factors: &[f64], need: Need) -> Result<(Score, Vec<f64>)> {
        let (mut scores, mut squares) = (Vec::new(), vec![0.0; factors.len()]);
        for (mut problem, blocks) in self.problems(factors)?.into_iter().zip(&self.blocks.of_row) {
            if problem.rows() == 0 {
                continue;
            }
            // With a noise of its own for each row, the method reports the derivative by each.
            let noise_index = std::mem::replace(&mut problem.data.noise_index, (0..blocks.len()).collect());
            let mut score =
                method.solve(&problem, need)?.score.ok_or_else(|| Error::invalid("the method gave no gradient"))?;
            let by_row = std::mem::replace(&mut score.noises, vec![0.0; self.noises.len()]);
            for ((slope, &block), index) in by_row.into_iter().zip(blocks).zip(noise_index) {
                let factor = factors[block];
                score.noises[index] += factor * slope;
                squares[block] += factor * (problem.copies as f64 + 2.0 * factor * self.noises[index] * slope).max(0.0);
            }
            scores.push(Ok(score));
        }
        let (mut score, dof) = (Score::total(scores)?, self.tails.dof);
        score.objective += self.penalty(factors);
        Ok((
            score,
            squares.iter().zip(&self.blocks.sizes).map(|(square, size)| (dof + square) / (dof + size)).collect(),
        ))
    }

    fn first_factors(&self) -> Vec<f64> {
        let mut factors = vec![1.0; self.blocks.sizes.len()];
        for (problem, row, block) in self.rows() {
            factors[block] = f64::max(factors[block], FIRST_NOISE * problem.variance / self.noise(problem, row));
        }
        factors
    }

    /// The factors that maximise the bound, and the bound there.
    pub fn maximise(&self, method: &dyn Method, start: Option<Vec<f64>>, need: Need) -> Result<(Score, Vec<f64>)> {
        let mut factors = start.unwrap_or_else(|| self.first_factors());
        let (mut before, mut progress) = (f64::NEG_INFINITY, Progress::new("student_t", None));
        let mut updates = 0;
        loop {
            let (mut score, next) = self.score(method, &factors, need)?;
            let gain = score.objective - before;
            if gain < TOLERANCE.max(0.1 * score.standard_error) || updates == MOST_UPDATES {
                score.standard_error = score.standard_error.max(TOLERANCE);
                return Ok((score, factors));
            }
            (before, factors, updates) = (score.objective, next, updates + 1);
            progress.step(|| format!("bound {before:.3}"))?;
        }
    }

    /// [`Self::maximise`] within a search for parameters, from where the call before ended.
    pub fn maximise_again(&self, method: &dyn Method, need: Need) -> Result<Score> {
        let last: &Mutex<_> = &self.tails.last;
        // An outlier's noise stays as it is when σ² falls, and that of other labels rises with σ².
        let start = lock(last).clone().map(|(factors, noises): (Vec<f64>, Vec<f64>)| {
            let mut start = factors.clone();
            for (problem, row, block) in self.rows() {
                let (index, distrust) = (problem.data.noise_index[row], (factors[block] - 2.0).max(0.0));
                start[block] = start[block].max(factors[block] + distrust * (noises[index] / self.noises[index] - 1.0));
            }
            start
        });
        let (score, factors) = self.maximise(method, start, need)?;
        *lock(last) = Some((factors, self.noises.to_vec()));
        Ok(score)
    }

    /// For each kind of label and each point, the least weight 1 / u of its blocks. It is NaN where there is no label.
    pub fn weights(&self, factors: &[f64]) -> Vec<Vec<f64>> {
        let mut weights = vec![vec![f64::NAN; self.problems[0].points()]; self.tails.together.len()];
        for (problem, row, block) in self.rows() {
            let observed = problem.observed();
            let weight = &mut weights[observed.label(row).kind][observed.layout().point_of(row)];
            *weight = weight.min(factors[block].recip());
        }
        weights
    }
}
